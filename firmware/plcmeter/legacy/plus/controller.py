"""Application+ for one transport connection: the server's Tables 8 and 10."""

from micropython import const

from ...codec import equal
from ...codec.axdr import Reader
from ...trace import Drop
from ..vde import terms
from . import apdu
from .management import MANAGEMENT
from .security import Mask, ciphered
from .transport import DTSAP, NORMAL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    from ...interfaces import Settings
    from ...trace import Trace
    from ..vde.context import Context
    from ..vde.handler import Handler
    from .management import Management
    from .security import Generator

    class Application(Protocol):
        """What all controllers share."""

        settings: Settings
        trace: Trace
        generator: Generator
        management: Management
        vdes: dict[int, Handler]  # by DTSAP

        def awaits(self, number: bytes) -> bool: ...
        def log(self, event: str, pdu: bytes) -> None: ...

    class Carrier(Protocol):
        address: bytes

        def send(
            self, connection: int, priority: int, tag: int, fields: tuple[object, ...]
        ) -> None: ...


# Table 14. The sub-states last no longer than a call.
LOCKED = const("Locked")
IR_E = const("IR.E")
CON_E = const("Con.E")
IDLE = const("Idle")
CS_E = const("CS.E")

# Table E.1
_MASKED_REQUESTS = terms.CONFIRMED_SERVICE_REQUEST, terms.READ_REQUEST, terms.WRITE_REQUEST
_CLEAR_REQUESTS = (
    terms.GET_STATUS_REQUEST,
    terms.GET_NAME_LIST_REQUEST,
    terms.GET_VARIABLE_ATTRIBUTE_REQUEST,
)
# An OCTET STRING's length, the APDU's tag, and the context's name in an initiateResponse.
_OVERHEAD = const(5)


class Controller:
    state = LOCKED
    client_type = 0
    challenge: bytes | None = None  # Ns, until it is answered
    context: "Context | None" = None  # the VDE's
    _mask: Mask
    _proof = b""  # Ns'
    _manages = False

    def __init__(self, profile: "Application", link: "Carrier", connection: int) -> None:
        self._link = link
        self._profile = profile
        self._connection = connection
        self.dtsap = connection & DTSAP

    def row(self, tag: int) -> "Callable[..., None]":
        """What to call with the fields of this APDU. Raises Drop, as that does on a violation."""
        state = self.state
        # IR.E has no such row, but a client whose T2 has run out could never get in again.
        if tag == apdu.AUTHENTICATION_REQUEST and state in (LOCKED, IR_E, IDLE):
            return self._authenticate
        if tag == apdu.INITIATE_REQUEST and state == IR_E:
            return self._initiate
        if tag == apdu.CONFIRMED_REQUEST and state == IDLE:
            return self._serve
        if tag == apdu.ABORT_REQUEST and state == IDLE:
            return lambda pdu: self.lock()
        raise Drop("%s is ignored in the state %s" % (apdu.name(tag), state))

    def lock(self) -> None:
        """To Locked, with the AbortIndication if there is a DLMS context."""
        context, self.context = self.context, None
        self.state, self.challenge = LOCKED, None
        if context:
            context.close(True)  # 4.7: VAAs are static
            self._profile.trace.info("plus", "client type %04X: AbortIndication", self.client_type)

    def _authenticate(self, client_type: int, client_number: bytes) -> None:
        profile, management = self._profile, self._profile.management
        if not management.admits(self.dtsap, client_type):
            raise Drop("EA-2: DTSAP %d admits no client type %04X" % (self.dtsap, client_type))
        if profile.awaits(client_number):
            raise Drop("the client's random number is a challenge of our own")
        self.lock()
        self.client_type = client_type
        self._manages = management.admits(MANAGEMENT, client_type)
        algorithm, key = management.secret(client_type)
        index1 = management.count(self.dtsap, client_type)
        while True:
            number = profile.generator.draw(index1)
            self._mask = Mask(profile.settings["mask"], algorithm, key, number)
            # C.3 bars identical octets. And nothing says whether a PDU is masked, so the mask
            # must turn each tag into something that is no tag of a confirmed service.
            if number not in (number[:1] * 8, client_number) and self._mask.apply(b"\0")[0] > 15:
                break
        self._proof = ciphered(algorithm, key, number)
        self.state, self.challenge = IR_E, number
        self._send(apdu.AUTHENTICATION_RESPONSE, ciphered(algorithm, key, client_number), number)

    def _initiate(self, proof: bytes, context_name: int, address: bytes, pdu: bytes) -> None:
        profile = self._profile
        self.lock()  # there is one try
        if not equal(proof, self._proof):
            raise Drop("EA-5: client type %04X failed to authenticate" % self.client_type)
        if not pdu or pdu[0] != terms.INITIATE_REQUEST:
            raise Drop("EA-5: the initiateRequest carries no InitiateRequest")
        if len(pdu) > 4:
            # 4.8 rules out unconfirmed services. The conformance and the PDU size come last.
            pdu = pdu[:-4] + bytes((pdu[-4] & ~(terms.UNCONFIRMED_WRITE >> 8),)) + pdu[-3:]
        limit = profile.settings["buffer_pool"] - _OVERHEAD
        context = profile.vdes[self.dtsap].open(self.client_type, limit, True)
        self.state, self.context = CON_E, context
        try:
            profile.log("rx", pdu)
            reply = context.receive(pdu)
            if self.state != CON_E or not reply:
                return
            profile.log("tx", reply)
            if reply[0] == terms.CONFIRMED_SERVICE_ERROR:
                self._send(apdu.INITIATE_ERROR, reply)
                return
            self.state = IDLE
        finally:
            if self.state != IDLE:
                self.context = None
                context.close(True)
                self.lock()
        self._link.address = address or self._link.address
        profile.trace.info("plus", "client type %04X is associated", self.client_type)
        known = context_name in profile.settings["contexts"]
        self._send(apdu.INITIATE_RESPONSE, context_name if known else 0, reply)

    def _serve(self, pdu: bytes) -> None:
        profile, context = self._profile, self.context
        assert context  # as it is Idle
        masked = not pdu or pdu[0] not in _CLEAR_REQUESTS
        if masked:
            pdu = self._mask.apply(pdu)
            if not pdu or pdu[0] not in _MASKED_REQUESTS:
                self.lock()
                raise Drop("EA-5: not a confirmed request that is masked as Table E.1 says")
        profile.log("rx", pdu)
        self.state = CS_E
        reply = context.receive(pdu)
        if self.state != CS_E:
            return
        if masked and context.malformed:
            self.lock()
            raise Drop("EA-5: the request is malformed once it is unmasked")
        self.state = IDLE
        if not reply:
            return
        profile.log("tx", reply)
        tag = reply[0]
        if tag == terms.WRITE_RESPONSE and _any_success(reply):
            profile.management.modified(self.dtsap, self.client_type)
        if tag == terms.READ_RESPONSE and self._manages:
            reply = self._mask.apply(reply)
        self._send(
            apdu.CONFIRMED_ERROR
            if tag == terms.CONFIRMED_SERVICE_ERROR
            else apdu.CONFIRMED_RESPONSE,
            reply,
        )

    def _send(self, tag: int, *fields: object) -> None:
        self._link.send(self._connection, NORMAL, tag, fields)


def _any_success(write_response: bytes) -> bool:
    """A success takes one byte, a failure two."""
    reader = Reader(write_response[1:])
    return 2 * reader.length() > len(reader.rest())
