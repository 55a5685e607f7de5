"""One open association: its context, and the way of a request to the objects and back."""

from micropython import const

from ..codec.axdr import Reader
from ..cosem.class_ids import (
    ASSOCIATION_LN,
    ASSOCIATION_SN,
    G3_MAC_SETUP,
    GPRS_SETUP,
    LOCAL_PORT_SETUP,
    MBUS_CLIENT,
    NTP_SETUP,
    PPP_SETUP,
    SECURITY_SETUP,
    SMTP_SETUP,
    ZIGBEE_STARTUP,
)
from ..cosem.model import OTHER_REASON, READ_WRITE_DENIED, TEMPORARY_FAILURE, AccessError
from . import acse, errors
from .conformance import ALL_LN, ALL_SN, GENERAL_PROTECTION
from .errors import Refusal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import TypeVar

    from ..cosem.model import CosemObject
    from .gbt import Exchange
    from .interfaces import Ciphering, Device, Reply, Sealer, Transfer
    from .server import Account, Channel

    T = TypeVar("T")

# The classes whose attributes and methods carry secrets.
SECRETIVE = (
    ASSOCIATION_SN,
    ASSOCIATION_LN,
    SECURITY_SETUP,
    LOCAL_PORT_SETUP,
    GPRS_SETUP,
    MBUS_CLIENT,
    # These are only ever recorded, as in a clone.
    PPP_SETUP,
    SMTP_SETUP,
    G3_MAC_SETUP,
    NTP_SETUP,
    ZIGBEE_STARTUP,
)
_KEY_TRANSFER = const(2)


class Association:
    """This is the `who` that objects see. Contexts 1 and 3 are LN; 3 and 4 are ciphered."""

    # Defaults live on the class, where they cost an association no memory.
    confirmed = True
    broadcast = 0  # the address that it was opened to, as in Channel.receive
    client_size = 0  # client-max-receive-pdu-size; 0 is no limit
    title: bytes | None = None  # the client's system title, padded to 8 bytes
    challenges: "tuple[bytes, bytes] | None" = None  # CtoS and StoC, until HLS is done
    dedicated_key: bytes | None = None
    dedicated_counter = -1
    user = 0  # its id, if the account lists users
    opening: "Sealer | None" = None  # the protection of the AARQ
    # The unicast and authentication keys that it replaced, and its last counter under them.
    former: "tuple[bytes, bytes, int] | None" = None
    general: "Exchange | None" = None  # the general block transfer under way
    outbox: "Iterator[bytes] | None" = None  # the blocks of a notification under way
    restored = False  # after a power cut, until it is used: an AARQ may take its place
    # Until it is open, counters in doubt are accepted. This names its sender, as Keys does.
    unproven: str | None = None
    restarts = 0  # the server's, when it was opened
    named: "set[bytes] | None" = None  # for the server's hooks to keep
    # Of the request being served:
    protection: "Sealer | None" = None
    control = 0  # the authenticated and encrypted bits of its security control byte
    authenticated = False
    in_general_blocks = False
    confirming = False  # its link has made it a confirmed one
    exhausted = False  # no frame counter is left for its reply
    secret = False  # its reply stays out of the trace
    room = 0  # for its reply, before ciphering
    lane = 0  # its index into `transfers`

    def __init__(self, channel: "Channel", account: "Account", context: int) -> None:
        self.channel = channel
        self.server = channel.server
        self.account = account
        self.client = account.client
        self.role = account.role
        self.context = context
        self.short_names = not context & 1
        self.conformance = self.server.conformance & (ALL_SN if self.short_names else ALL_LN)
        if context < 3:
            self.conformance &= ~GENERAL_PROTECTION
        # The long transfers under way: of normal priority, of high priority, and unconfirmed.
        self.transfers: list[Transfer | None] = [None, None, None]
        self.notified = account.notified
        if self.server.restarts:
            self.restarts = self.server.restarts

    def initiate_response(self) -> bytes:
        return acse.initiate_response(
            self.conformance, self.channel.max_request, self.short_names, self.server.quality
        )

    def max_reply(self) -> int:
        return min(self.client_size or 0xFFFF, self.channel.max_apdu or 0xFFFF)

    def ciphering(self) -> "Ciphering":
        if self.context < 3:
            raise Refusal(errors.UNCIPHERED_CONTEXT, "a ciphered APDU in an unciphered context")
        return self.server.ciphering

    def require(self, bit: int) -> None:
        if not self.conformance & bit:
            number = 26 - len(bin(bit))
            raise Refusal(errors.NOT_NEGOTIATED, "conformance bit %d is not negotiated" % number)

    def check_policy(self, control: int) -> None:
        if self.account.policy & ~control:
            raise Refusal(errors.UNPROTECTED, "less protected than the security policy")

    def prove(self) -> None:
        """It is open, so its frames have been no replays."""
        if self.unproven:
            self.account.keys.settle(self.unproven)
            self.unproven = None

    def serve(self, apdu: bytes, in_general_blocks: bool = False) -> "Reply":
        """The reply to an xDLMS request: bytes, None, or a Stream for general blocks."""
        server = self.server
        self.protection = None
        self.in_general_blocks = in_general_blocks
        self.confirming = self.confirmed and self.channel.confirming
        self.authenticated = False
        # The answer to a challenge may go out in several blocks.
        self.secret = self.secret and any(self.transfers)
        self.control = self.lane = 0
        self.room = self.max_reply()
        try:
            tag = apdu[0]
            if 0x20 < tag < 0x60 or 0xC8 <= tag < 0xD8 or tag in (0xDB, 0xDC):
                apdu, self.protection = self.ciphering().decipher(self, apdu)
                self.control = self.protection.control
                self.authenticated = self.control & 0x10 != 0
                self.room = self.protection.room(self.room)
            self.check_policy(self.control)
            if self.restored:
                self.restored = False
            # Other requests may hold a secret. Their items are traced one by one.
            shown = apdu if apdu[0] == 0xC0 else None
            # So may a GET that is longer than its descriptors: a faulty client's SET, say.
            if len(apdu) > 13 and len(apdu) != 4 + 10 * apdu[3]:
                shown = shown if apdu[1] == 1 and apdu[12] and apdu[4] not in SECRETIVE else None
            text = "client %d: request %02X, security %02X"
            server.trace.log("dlms", "rx", shown, text, self.client, apdu[0], self.control)
            silent = errors.unconfirmed(apdu, self.confirming)
            if not (silent or self.confirmed):
                raise Refusal(errors.SILENCE, "a confirmed request in an unconfirmed association")
            answered = not (silent or server.broadcast)
            self.exhausted = bool(answered and self.protection and not self.protection.ready())
            reply = server.services[self.short_names].serve(self, Reader(apdu))
            if silent:
                server.trace.info("dlms", "client %d: unconfirmed, so no reply", self.client)
                return None
        except Exception as error:
            server.trace.drop("dlms", "client %d: %s", self.client, errors.explain(error))
            reply = errors.error_apdu(error, apdu, self.short_names, self.confirming)
        if reply is None or not self.confirmed:
            return None
        shown = reply if isinstance(reply, bytes) and not self.secret else None
        server.trace.log("dlms", "tx", shown, "client %d: reply", self.client)
        return self.protection.apply(reply) if self.protection else reply

    def access(self, function: "Callable[..., T]", *args: object) -> "T | int":
        """What function(self, *args) returns, or else a data-access-result as an int."""
        try:
            return function(self, *args)
        except AccessError as error:
            code, reason = error.code, error.reason
        except Exception as error:
            code = TEMPORARY_FAILURE if isinstance(error, MemoryError) else OTHER_REASON
            reason = errors.explain(error)
        self.server.trace.drop("dlms", "client %d: result %d: %s", self.client, code, reason)
        return code

    def enter(
        self, obj: "CosemObject", index: int, verb: str, value: bytes | None = None
    ) -> "Device":
        """Trace an access and return the logical device, unless HLS still bars the way."""
        trace = self.server.trace
        if obj.class_id in SECRETIVE and (verb != "read" or (value and index > 3)):
            self.secret, value = True, None
        if trace.sink:
            name = "%d-%d:%d.%d.%d.%d" % tuple(obj.logical_name)
            trace.log("dlms", "info", value, "client %d: %s %s/%d", self.client, verb, name, index)
        hooks = self.server.hooks
        device = hooks.access(self, obj, verb) if hooks else self.account.device
        if self.challenges and (verb != "invoke" or index != getattr(obj, "HLS_METHOD", None)):
            raise AccessError(READ_WRITE_DENIED, "HLS is not complete")
        if self.exhausted and (obj.class_id, verb, index) != (
            SECURITY_SETUP,
            "invoke",
            _KEY_TRANSFER,
        ):
            raise AccessError(TEMPORARY_FAILURE, "the frame counter has run out")
        return device
