"""One AE-invocation: its ACSE, its server DASE and its DLMS context (IEC 61334-4-42 7.2)."""

from micropython import const

from ...codec.axdr import Reader
from ...dlms.errors import explain
from ...trace import Drop
from ..vde import terms
from ..vde.context import initiate_options, reveals_key
from . import audt, ciphering, tables
from .ciphering import DEDICATED, GLOBAL, PLAIN

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from ...dlms.interfaces import Channel
    from ..vde.context import Context
    from ..vde.handler import Handler
    from .ciphering import Algorithm

    class ApplicationContext(Protocol):
        vde: Handler
        context_names: list[bytes]
        audt_tag: int
        global_key: bytes | None
        algorithm: Algorithm


_UNCONFIRMED = terms.UNCONFIRMED_SERVICE_REQUEST, terms.UNCONFIRMED_WRITE_REQUEST
_FORMS = const(("plain", "global key", "dedicated key"))
_INITIATE_ERROR = const(b"\x0e\x01\x06\0")  # initiate: other


def _is_confirmed(tag: int) -> bool:
    return 0 <= tag <= terms.WRITE_REQUEST and tag != terms.INITIATE_REQUEST


class Invocation:
    """Serves `client` at the meter's own address or, if `broadcast`, at those that it shares."""

    state = "NoCon"
    _context: "Context | None" = None  # the VDE's
    _proposed: "Context | None" = (
        None  # the one that an Initiate has opened, until Set_Dlms_Context
    )
    _opened = PLAIN  # the form of the context's InitiateRequest
    # While an event is handled: the PDU in hand, the form of the request, and what is to be sent.
    _pdu = b""
    _form = PLAIN
    _lsdu: bytes | None = None

    def __init__(
        self, profile: "ApplicationContext", channel: "Channel", client: int, broadcast: bool
    ) -> None:
        self._profile = profile
        self._trace = profile.vde.trace
        self._channel = channel
        self._client = client
        self._broadcast = broadcast
        self._vaa = profile.vde.vaa_for(client)

    def receive(self, lsdu: bytes) -> bytes | None:
        """DL_Data.ind. Returns the L_SDU of the DL_Data.req that follows, if one does."""
        tag = lsdu[0] & 31 if lsdu[0] < 96 else -1
        unit_data = lsdu[0] == self._profile.audt_tag
        if unit_data:
            event = "A_Unit_Data.ind"
        elif tag == terms.ABORT_REQUEST:
            event = "AbortReq"
        elif _is_confirmed(tag):
            event = "ConfServiceReq"
        elif tag in _UNCONFIRMED:
            event = "UnconfServiceReq"
        else:
            self._drop("DL_Data does not carry the tag %02X to a server", lsdu[0])  # 8.2.1
            return None
        if not (self._context or unit_data):
            self._drop("%s with no DLMS context", event)
            return None
        try:
            self._extract(lsdu, event)
        except Exception as error:  # A user's algorithm can fail in any way.
            self._drop("%s is discarded: %s", event, explain(error))
            event = "bad " + event
        return self._run(event)

    def report(self) -> bytes | None:
        """The L_SDU of a DL_Update_Reply.req, if the VDE has a report. Else allocates nothing."""
        if not self._context:
            return None
        self._form = self._opened
        self._prepare(self._context)
        self._pdu = self._context.notification() or b""
        return self._run("InformationReport.req") if self._pdu else None

    def close(self) -> None:
        self.delete_context()
        self.state = "NoCon"

    def _run(self, event: str | None) -> bytes | None:
        try:
            while event:
                _, _, actions, final = tables.find(self.state, event)
                event = None
                for action in actions:
                    event = getattr(self, action)()
                self.state = final
        except Exception:  # such as MemoryError, which must not leave it in a passing state
            self.close()
            raise
        finally:
            lsdu, self._lsdu, self._pdu = self._lsdu, None, b""
        return lsdu

    # The event functions (8.3.5).

    def _extract(self, lsdu: bytes, event: str) -> None:
        """Check_Parameters, Deciphering and Extract_Field."""
        profile, context, apdu = self._profile, self._context, lsdu
        secret = False
        if lsdu[0] == profile.audt_tag:
            name, apdu = audt.parse(lsdu, profile.audt_tag)
            if name not in profile.context_names:
                raise Drop("the application context %s is unknown" % name[:16].hex().upper())
            if not apdu or apdu[0] not in (
                terms.INITIATE_REQUEST,
                terms.INITIATE_REQUEST + GLOBAL,
            ):
                raise Drop("it holds no InitiateRequest, plain or under the global key")
            secret = reveals_key(apdu)
        self._form = form = apdu[0] & 96
        self._log("rx", None if secret else lsdu, event, form)
        if form:
            key = self._key(form)
            apdu = ciphering.decipher(profile.algorithm, key, apdu)
        elif context and not profile.vde.vaas[self._vaa].anonymous:
            # The VDE would refuse it, but a stranger's Abort or Initiate would end the context.
            raise Drop("VAA %04X takes only ciphered PDUs" % self._vaa)
        if apdu[0] == terms.ABORT_REQUEST and len(apdu) > 1:
            raise Drop("an AbortRequest has no contents")
        if apdu[0] == terms.INITIATE_REQUEST and self._broadcast:
            _, response_allowed = initiate_options(Reader(apdu[1:]))
            if response_allowed:
                raise Drop("a broadcast cannot get the response that it asks for")
        if _is_confirmed(apdu[0]) and context and not context.response_allowed:
            raise Drop("the context allows no response")  # 7.2.5.2
        self._pdu = apdu

    # The actions (8.3.6), by their names in the tables.

    def initiate(self) -> str:
        """Initiate.ind, to a new context: the one in force must outlast an invalid request."""
        profile = self._profile
        self._proposed = proposed = profile.vde.open(self._vaa)
        reply = self._indicate(proposed)
        key = proposed.dedicated_key if proposed.is_open else None
        if key is not None and not profile.algorithm.accepts(key):
            self._drop("the algorithm does not take this dedicated key of %d bytes", len(key))
            reply = reply and _INITIATE_ERROR
        elif proposed.is_open:
            return "rsp(+)" if reply else "accepted in silence"
        self._proposed = None
        proposed.close()
        self._pdu = reply
        return "rsp(-)" if reply else "no rsp"

    def set_context(self) -> None:
        former, self._context, self._proposed = self._context, self._proposed, None
        self._opened = self._form
        if former:
            former.close(True)
        self._trace.info("dase", "client %d has a DLMS context, VAA %04X", self._client, self._vaa)

    def delete_context(self) -> None:
        contexts = self._proposed, self._context
        self._proposed = self._context = None
        for context in contexts:
            if context:
                context.close()
                self._trace.info("dase", "client %d: the DLMS context is deleted", self._client)

    def abort(self) -> None:
        self._in_force().abort()

    def serve(self) -> str:
        """ConfService.ind."""
        reply = self._indicate(self._in_force())
        return (
            "no rsp"
            if not reply
            else "rsp(-)"
            if reply[0] == terms.CONFIRMED_SERVICE_ERROR
            else "rsp(+)"
        )

    def deliver(self) -> None:
        self._indicate(self._in_force())

    def respond(self) -> str:
        return self._send(self._reply_form(self._in_force()))

    def refuse(self) -> str:
        return self._send(self._form)

    def _in_force(self) -> "Context":
        assert self._context  # in every state whose actions ask for it
        return self._context

    def _key(self, form: int) -> bytes:
        key = self._profile.global_key if form == GLOBAL else self._in_force().dedicated_key
        if not key:
            raise Drop("there is no " + _FORMS[form >> 5])
        return key

    def _reply_form(self, context: "Context") -> int:
        return DEDICATED if context.dedicated_key else self._form

    def _prepare(self, context: "Context") -> None:
        size = self._channel.max_apdu  # It may change between frames.
        if size and self._reply_form(context):
            size = ciphering.room(self._profile.algorithm, size)
        context.limit = size
        context.authenticated = self._form != PLAIN

    def _indicate(self, context: "Context") -> bytes:
        """Give the VDE the PDU in hand, and take its response in its place."""
        self._prepare(context)
        self._pdu = context.receive(self._pdu, self._broadcast) or b""
        if context.malformed:
            self._pdu = b""  # An invalid PDU gets no answer here, not even an error (8.2.4).
        return self._pdu

    def _send(self, form: int) -> str:
        """Build_APDU and DL_Data.req. The local confirm says whether the link can take it."""
        lsdu = self._pdu
        try:
            if form:
                lsdu = ciphering.encipher(self._profile.algorithm, form, self._key(form), lsdu)
            if 0 < self._channel.max_apdu < len(lsdu):
                raise Drop("%d bytes exceed the link's %d" % (len(lsdu), self._channel.max_apdu))
        except Exception as error:
            self._drop("PDU %02X is not sent: %s", self._pdu[0], explain(error))
            return "cnf(-)"
        self._log("tx", lsdu, "PDU %02X" % self._pdu[0], form)
        self._lsdu = lsdu
        return "cnf(+)"

    def _log(self, event: str, data: bytes | None, what: str, form: int) -> None:
        self._trace.log(
            "dase", event, data, "client %d: %s, %s", self._client, what, _FORMS[form >> 5]
        )

    def _drop(self, text: str, *args: object) -> None:
        self._trace.drop("dase", "client %d: " + text, self._client, *args)
