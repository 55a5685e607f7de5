"""The DLMS/COSEM server, as the lower layers see it. docs/embedding.md describes it."""

from micropython import const

from . import control, errors
from .association import Association
from .association_objects import add_associations
from .conformance import ACTION, GENERAL_BLOCKS
from .errors import Refusal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from ..cosem.interfaces import Encoded
    from ..cosem.model import CosemObject, LogicalDevice, Model
    from ..environment import Environment
    from ..interfaces import Json, Settings
    from .hls import Hls
    from .interfaces import Ciphering, Counters, Hooks, Router, Service, Tap
    from .keys import Keys
    from .notifications import Queued

_AARQ = const(0x60)
_RLRQ = const(0x62)
_GENERAL_BLOCK = const(0xE0)
_GMAC = const(5)
# In `services`, which an association's `short_names` indexes.
_LN = const(0)
_SN = const(1)
# An AARQ comes before any size is agreed. With HLS and ciphering it has up to 200 bytes.
_MAX_ACSE = const(256)
# Gurux overshoots the PDU size by a few bytes of header in the general APDUs, from this tag on.
_GENERAL = const(0xDB)
_SLACK = const(16)
_STORE_VERSION = const(1)


class Account:
    """One configured association: what a client may open with a logical device."""

    authenticated = False  # so that it can stand for `who`
    queue: "Sequence[Queued]" = ()  # its latest notifications
    keys: "Keys" = None  # type: ignore[assignment]  # the server's, or its own
    setup_name = b"\0\0\x2b\0\0\xff"  # of the Security setup that shows them
    open = 0  # how many associations clients have opened with it, and not ended
    queued = 0  # how many there have ever been
    notified = 0  # how many of those have gone out

    def __init__(self, settings: "Settings", device: "LogicalDevice") -> None:
        self.device = device
        self.client: int = settings["client"]
        self.role: str = settings["role"]
        self.mechanism: int = settings["authentication"]
        self.title: bytes | None = settings["client_title"]
        self.users: list[int] = settings["users"]
        self.pre_established: bool = settings["pre_established"]
        self.events: bool = settings["events"]
        self._namings: list[int] = settings["naming"]
        self.store_key = "security.%d.%d" % (device.sap, self.client)
        stored = device.model.env.store.get(self.store_key, {"version": _STORE_VERSION})
        if stored["version"] != _STORE_VERSION:
            raise ValueError("the stored %s needs a newer plcmeter" % self.store_key)
        self.secret: bytes = settings["secret"]
        if "secret" in stored:
            self.secret = bytes.fromhex(stored["secret"])
        if "users" in stored:
            self.users = [user[0] for user in stored["users"]]
        self.ciphers = settings["ciphering"] is not None
        # The bits of the security control byte that every request must have.
        self.policy: int = settings["ciphering"] | stored.get("policy", 0) if self.ciphers else 0

    @property
    def contexts(self) -> "list[int]":
        ciphered = [naming + 2 for naming in self._namings] if self.ciphers else []
        return ciphered if self.policy else self._namings + ciphered

    def save(self, name: str, value: object) -> None:
        store = self.device.model.env.store
        record = dict(store.get(self.store_key, {"version": _STORE_VERSION}))
        record[name] = value
        store.update({self.store_key: record})


class Server:
    """Loads only the services that `config` needs, and adds its own objects to `model`."""

    # Each of these is there if an association needs it.
    keys: "Keys" = None  # type: ignore[assignment]
    counters: "Counters" = None  # type: ignore[assignment]
    ciphering: "Ciphering" = None  # type: ignore[assignment]
    hls: "Hls" = None  # type: ignore[assignment]
    # Seams, which interfaces.py describes.
    hooks: "Hooks | None" = None
    router: "Router | None" = None
    on_push: "Callable[[bytes], bytes] | None" = None  # rewords the body of a DataNotification
    broadcast: bytes | None = None  # the APDU that a link is giving to each logical device
    takers: "tuple[object, ...]" = ()  # its frame counter, and the SAPs that have accepted it
    restarts = 0  # how often a power failure has been acted out

    def __init__(self, config: "Settings", env: "Environment", model: "Model") -> None:
        settings, security = config["dlms"], config["security"]
        self.trace = env.trace
        self.saps = model.devices
        self.title: bytes = (config["system_title"] + b"\0\0")[:8]
        self.conformance = int.from_bytes(settings["conformance"], "big")
        self.max_pdu: int = settings["max_pdu"]
        self.max_request = max(self.max_pdu + _SLACK, _MAX_ACSE)
        self.max_transfer: int = settings["max_transfer"]
        self.block_size: int = settings["block_size"]
        self.window: int = settings["window"]
        self.quality: int | None = settings["quality_of_service"]
        self.check_called_title: bool = settings["check_called_title"]
        self.single_set_result: bool = settings["single_set_result"]
        self.protected_release: bool = security["protected_release"]
        self.accounts = accounts = [
            Account(entry, model.devices[entry["sap"]]) for entry in config["associations"]
        ]
        self.services: list[Service] = [None, None]  # type: ignore[list-item]
        for account in accounts:
            for context in account.contexts:
                if context & 1:
                    from . import ln

                    self.services[_LN] = ln
                    # HLS needs ACTION: spare it the wait. A board has it only if it is offered.
                    if account.mechanism > 1 and self.conformance & ACTION:
                        from . import ln_write  # noqa: F401
                else:
                    from . import sn

                    self.services[_SN] = sn
        if any(account.ciphers or account.mechanism == _GMAC for account in accounts):
            from .keys import Keys
            from .security_setup import add_security

            self.keys = self.counters = Keys(security, env.store)
            add_security(self, config)
        if any(account.ciphers for account in accounts):
            from . import ciphering

            self.ciphering = ciphering
        if any(account.mechanism > 1 for account in accounts):
            from .hls import Hls

            self.hls = Hls(env.random, security["challenge_size"])
        add_associations(self, settings["numbered_associations"], settings["association_version"])
        model.notify = self.notify
        if any(account.events for account in accounts):
            model.on_event = self.report

    def account(self, client: int, sap: int) -> Account | None:
        for account in self.accounts:
            if account.client == client and account.device.sap == sap:
                return account
        return None

    def serves(self, client: int, sap: int) -> bool:
        return bool(self.account(client, sap) or self.router and self.router.serves(client, sap))

    def open_channel(self, max_apdu: int = 0) -> "Channel":
        """For one lower-layer connection, which carries APDUs up to `max_apdu` (0: any)."""
        return self.router.open_channel(self, max_apdu) if self.router else Channel(self, max_apdu)

    def notify(self, client: int, sap: int, kind: int, body: "Encoded") -> bool:
        """Queue an unsolicited APDU with the tag `kind`; False if it cannot be.

        `body` is all that follows the tag, or for a DataNotification its one Data.
        """
        from . import notifications

        return notifications.enqueue(self, client, sap, kind, body)

    def report(self, sap: int, obj: "CosemObject", attribute: int) -> None:
        """Queue an attribute's value for every association that is configured for events."""
        from . import notifications

        notifications.report(self, sap, obj, attribute)


class Channel:
    """The associations on one lower-layer connection."""

    initiator_title: bytes | None = None
    # Whether requests are confirmed whatever they say, as those in HDLC's I frames are (6.6).
    confirming = False
    # Where channels share a link, this gives the one that a client and a SAP belong to.
    owner: "Callable[[int, int], object] | None" = None
    changes = 0  # rises whenever an association opens or ends, or a ciphered AARQ is refused
    # For the server's hooks and the trace's tap to keep.
    again: bytes | None = None
    tapped: "object" = None

    def __init__(self, server: Server, max_apdu: int) -> None:
        self.server = server
        self.resize(max_apdu)
        self.associations: list[Association] = []
        self.close()

    def resize(self, max_apdu: int) -> None:
        self.max_apdu = max_apdu
        self.max_request = min(self.server.max_pdu, max_apdu or 0xFFFF)

    def in_use(self) -> bool:
        """Whether the peer has opened an association that has not ended."""
        return any(not who.account.pre_established for who in self.associations)

    def close(self) -> None:
        """The lower layer is gone. Pre-established associations only lose their transfers."""
        for who in self.associations[:]:
            self.remove(who)
        for account in self.server.accounts:
            if account.pre_established:
                who = Association(self, account, account.contexts[-1])
                who.client_size = self.server.max_pdu
                self.associations.append(who)

    def hand_over(self, heir: "Channel", client: int, sap: int) -> None:
        """Their association ends here, but a pre-established one goes on in `heir`."""
        who = self.find(client, sap, 0)
        if who and not who.account.pre_established:
            self.remove(who)
        successor = heir.find(client, sap, 0)
        if who and successor:
            successor.notified, successor.outbox, who.outbox = who.notified, who.outbox, None

    def add(self, who: Association) -> None:
        self.associations.append(who)
        who.account.open += not who.account.pre_established
        self.changed(who, "awaits HLS" if who.challenges else "is associated")

    def remove(self, who: Association) -> None:
        self.associations.remove(who)
        who.dedicated_key = None
        if not who.account.pre_established:
            who.account.open -= 1
            self.changed(who, "is released")

    def changed(self, who: Association, text: str) -> None:
        self.changes += 1
        self.server.trace.info("dlms", "client %d %s, context %d", who.client, text, who.context)

    def find(self, client: int, sap: int, broadcast: int) -> Association | None:
        for who in self.associations:
            account = who.account
            addressed = who.client == client and account.device.sap == sap
            if addressed and (who.broadcast == broadcast or account.pre_established):
                return who
        return None

    def receive(self, client: int, sap: int, apdu: bytes, broadcast: int = 0) -> bytes | None:
        """Serve one APDU and return the reply, if there is one. Never raises.

        `broadcast` is true for all stations, or a group's address: each has its own associations.
        Give each logical device the very same `apdu`, or a ciphered one counts as a replay.
        """
        who, hooks = None, self.server.hooks
        tap: Tap | None = getattr(self.server.trace.sink, "apdu_tap", None)
        seen = tap and tap.note(self, "rx", client, sap, apdu, broadcast)
        try:
            try:
                if not broadcast or apdu is not self.server.broadcast:
                    self.server.broadcast, self.server.takers = apdu if broadcast else None, ()
                apdu = bytes(apdu)
                who = self.find(client, sap, broadcast)
                if hooks:
                    hooks.receive(self, who, apdu)
                reply = self._dispatch(who, client, sap, apdu, broadcast)
            except Exception as error:
                self.server.trace.drop("dlms", "client %d: %s", client, errors.explain(error))
                short_names = who.short_names if who else apdu < b"\x60"
                reply = errors.error_apdu(error, apdu, short_names, self.confirming)
                if who and not who.confirmed:
                    reply = None
            if hooks:
                reply = hooks.answer(self, who, reply)
        except Exception:  # Not even the failure could be reported.
            self.server.trace.drops += 1
            reply = None
        if tap and seen and reply and not broadcast:
            tap.note(self, "tx", client, sap, reply, False, seen)
        return None if broadcast else reply

    def _dispatch(
        self, who: Association | None, client: int, sap: int, apdu: bytes, broadcast: int
    ) -> bytes | None:
        server = self.server
        account = who.account if who else server.account(client, sap)
        if not account:
            raise Refusal(errors.SILENCE, "no association is configured with device %d" % sap)
        tag = apdu[0] if apdu else 0
        most = server.max_request if tag in (_AARQ, _RLRQ) else self.max_request
        if not 0 < len(apdu) <= most + (_SLACK if tag >= _GENERAL else 0):
            raise Refusal(
                errors.TOO_LONG, "a request of %d bytes, not 1 to %d" % (len(apdu), most)
            )
        if tag == _AARQ:
            if who and who.challenges:
                self.remove(who)
            elif who and not who.restored:
                control.overhear(who, apdu)
                raise Refusal(errors.NO_ASSOCIATION, "an AARQ for an association that is open")
            reply = control.associate(self, account, apdu, broadcast)
        elif tag == _RLRQ:
            reply = control.release(who, apdu)
        elif not who:
            raise Refusal(errors.NO_ASSOCIATION, "request %02X outside an association" % tag)
        else:
            if tag == _GENERAL_BLOCK:
                who.require(GENERAL_BLOCKS)
            else:
                served = who.serve(apdu)
                if served is None or isinstance(served, bytes):
                    return served
            from . import gbt

            reply = gbt.receive(who, apdu) if tag == _GENERAL_BLOCK else gbt.send(who, served)  # type: ignore[arg-type]
            if broadcast and who.general and who.general.stream:
                who.general = None
            return reply
        if reply:
            server.trace.log("dlms", "tx", reply, "client %d: ACSE reply", client)
        return reply

    def pending(self, client: int, sap: int) -> bytes | None:
        """The next general block of the burst that `receive` began."""
        who = self.find(client, sap, False)
        if self.server.hooks:
            block = self.server.hooks.pending(self, who)
        else:
            block = who.general.next_block() if who and who.general else None
        return self._sent(client, sap, block) if block else None

    def _sent(self, client: int, sap: int, apdu: bytes) -> bytes:
        tap: Tap | None = getattr(self.server.trace.sink, "apdu_tap", None)
        if tap:
            tap.note(self, "tx", client, sap, apdu, False)
        return apdu

    def notification(self) -> "tuple[int, int, bytes] | None":
        """The next unsolicited APDU as (client, sap, apdu). Allocates nothing if there is none."""
        for who in self.associations:
            if (who.outbox or who.notified < who.account.queued) and not who.challenges:
                sap = who.account.device.sap
                if self.owner and self.owner(who.client, sap) is not self:
                    continue
                from . import notifications

                apdu = notifications.next_apdu(who)
                if apdu:
                    return who.client, sap, self._sent(who.client, sap, apdu)
        return None

    def snapshot(self) -> "Json":
        """The open associations as a JSON value, for `restore` after a power cut."""
        from . import snapshot

        return snapshot.take(self)

    def restore(self, value: "Json") -> None:
        from . import snapshot

        snapshot.restore(self, value)
