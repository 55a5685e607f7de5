"""A DLMS context: Initiate, Abort, and the way of every other PDU to its service (clause 5)."""

from micropython import const

from ...codec.axdr import Reader, length
from ...cosem import model
from ...cosem.model import AccessError
from ...dlms.errors import Refusal, explain
from ...trace import Drop
from . import terms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .handler import Vde

# Tags of DLMSpdu (A.3). Those of ConfirmedServiceRequest (A.4) carry on from 7 to 19.
_INITIATE = const(1)
_FIRST_WRAPPED = const(7)
_LAST_WRAPPED = const(19)
_ABORT = const(21)
_UNCONFIRMED_WRITE = const(22)
_RESPONSE = const(7)  # added to the tag of a request

_CONFORMANCE = const(b"\x5e\3\0")  # [APPLICATION 30] in BER, and no unused bits
_MIN_PDU = const(13)  # the longest InitiateResponse
_VERSION_TOO_LOW = const(b"\6\1")
_INCOMPATIBLE = const(b"\6\2")
_TOO_SHORT = const(b"\6\3")
_REFUSED = const(b"\6\4")
# By data access error, when that fails a service as a whole.
_ACCESS = {
    model.HARDWARE_FAULT: terms.HARDWARE_FAULT,
    model.OBJECT_UNDEFINED: terms.UNDEFINED,
    model.READ_WRITE_DENIED: terms.NOT_AUTHORISED,
    model.SCOPE_OF_ACCESS_VIOLATED: terms.NOT_AUTHORISED,
}


class Context:
    """One client's use of a VAA. Its carrier may change `limit` and `authenticated` at will."""

    is_open = False
    malformed = False  # whether the last PDU could not be parsed
    accepted = False  # whether it was carried out, which an unconfirmed one does not show
    # As of the last Initiate that succeeded:
    conformance = max_pdu = 0
    response_allowed = True
    dedicated_key: bytes | None = None
    quality: int | None = None

    def __init__(self, vde: "Vde", name: int, limit: int, authenticated: bool) -> None:
        self.vde = vde
        self.name = name
        self.vaa: Any = vde.vaas.get(name)
        self.limit = limit
        self.authenticated = authenticated
        self._silent = False

    def size(self) -> int:
        """The longest PDU that can be sent now."""
        size = self.max_pdu or self.vde.max_pdu
        return self.limit if 0 < self.limit < size else size

    def require(self, bit: int) -> None:
        if bit & ~self.conformance:
            raise Refusal(terms.UNSUPPORTED, "conformance %04X is not negotiated" % bit)

    def receive(self, pdu: bytes, broadcast: bool = False) -> bytes | None:
        """The reply to a DLMS PDU, if it has one."""
        self.malformed = self.accepted = False
        self._silent = True
        reader, tag = Reader(pdu), 0
        try:
            tag = _tag(reader)
            most = self.max_pdu if self.is_open and tag != _INITIATE else self.vde.max_pdu
            if len(pdu) > most:
                raise Refusal(
                    terms.PDU_SIZE, "%d bytes, and the PDU size is %d" % (len(pdu), most)
                )
            confirmed = tag < _ABORT
            self._silent = broadcast or not confirmed
            if tag == _INITIATE:
                reply = self._initiate(reader)
            elif confirmed and broadcast:
                raise Refusal(terms.OTHER, "a confirmed request by broadcast")
            else:
                reply = self._service(tag)(self, reader)
            self.accepted = True
            if self._silent:
                return None
            reply = b"\7" * (tag >= _FIRST_WRAPPED) + bytes((tag + _RESPONSE,)) + reply
            if len(reply) > self.size():
                raise Refusal(terms.PDU_SIZE, "the reply is longer than the PDU size")
            return reply
        except Exception as error:
            codes = self._failed(error)
        return None if self._silent else bytes((14, tag)) + codes

    def _failed(self, error: Exception) -> bytes:
        reason, codes = explain(error), terms.OTHER
        if isinstance(error, Refusal):
            codes = error.codes[-2:]
        elif isinstance(error, AccessError):
            reason, codes = error.reason, _ACCESS.get(error.code, terms.UNAVAILABLE)
        elif isinstance(error, MemoryError):
            codes = terms.NO_MEMORY
        else:
            self.malformed = isinstance(error, Drop)
        self.vde.trace.drop("vde", "VAA %04X: %s", self.name, reason)
        return codes

    def _admitted(self) -> bool:
        return self.vaa is not None and (self.authenticated or self.vaa.anonymous)

    def _service(self, tag: int) -> "Any":
        if not self.is_open:
            raise Refusal(terms.NO_CONTEXT, "request %d before an Initiate" % tag)
        if not self._admitted():
            raise Refusal(terms.NOT_AUTHORISED, "the caller is not authenticated")
        if tag == _ABORT:
            return _abort
        if tag not in self.vde.services:
            raise Refusal(terms.UNSUPPORTED, "this VDE has no service %d" % tag)
        function, bit, last_status = self.vde.services[tag]
        self.require(bit)
        status = self.vde.status
        if status > last_status:
            raise Refusal(bytes((2, 2 + status)), "the status of the VDE is %d" % status)
        if isinstance(function, str):
            module = __import__("plcmeter.legacy.vde." + function, None, None, ["FUNCTIONS"])
            return module.FUNCTIONS[tag]
        return function

    def _initiate(self, reader: Reader) -> bytes:
        vde = self.vde
        key, allowed = initiate_options(reader)
        self._silent = self._silent or not allowed
        quality = reader.take(1) if reader.u8() else b""
        version = reader.u8()
        if reader.take(3) != _CONFORMANCE:
            raise Refusal(_INCOMPATIBLE, "not the conformance block of IEC 61334-4-41")
        conformance = reader.u16() & vde.conformance
        size = min(reader.u16(), vde.max_pdu, self.limit or 0xFFFF)
        reader.end()
        if version < vde.settings["dlms_version"]:
            raise Refusal(_VERSION_TOO_LOW, "the proposed version is too low")
        if size < _MIN_PDU:
            raise Refusal(_TOO_SHORT, "a PDU size of %d is too short" % size)
        if not self._admitted():
            raise Refusal(_REFUSED, "it needs authentication" if self.vaa else "no such VAA")
        if key is not None and not self.authenticated:
            raise Refusal(_REFUSED, "a dedicated key in an Initiate that is not ciphered")
        if not self.is_open:
            self.vaa.contexts.append(self)
        self.is_open = self.vaa.created = True
        self.conformance, self.max_pdu, self.dedicated_key = conformance, size, key
        self.response_allowed = allowed
        self.quality = (quality[0] ^ 0x80) - 0x80 if quality else None
        vde.trace.info("vde", "VAA %04X: initiated, as %s", self.name, self.vaa.role)
        head = bytes((len(quality),)) + quality + bytes((vde.settings["dlms_version"],))
        return (
            head + _CONFORMANCE + terms.u16(conformance) + terms.u16(size) + terms.u16(self.name)
        )

    def abort(self) -> None:
        """The Abort indication (5.3.4)."""
        if self.is_open and self.vaa.abortable:
            self.close()
        elif self.is_open:
            self.vde.trace.info("vde", "VAA %04X: not abortable", self.name)

    def close(self, keep: bool = False) -> None:
        """End the context. An abortable VAA goes with its last one, unless it is to be kept."""
        if self.is_open:
            vaa = self.vaa
            vaa.contexts.remove(self)
            self.is_open, self.dedicated_key = False, None
            self.conformance = self.max_pdu = 0
            if vaa.abortable and not (keep or vaa.contexts):
                self.vde.delete(vaa)
            self.vde.trace.info("vde", "VAA %04X: the context has ended", self.name)

    def notification(self, initiated: bool = True) -> bytes | None:
        """The next InformationReport. Unless it must be `initiated`, no Initiate is needed."""
        while self._admitted() and self.vaa.reports and (self.is_open or not initiated):
            report = self._report(self.vaa.reports)
            if report:
                return report
        return None

    def _report(self, queue: "list[Any]") -> bytes | None:
        # As many variables as the context allows. The others follow in further reports.
        time, left = queue[0]
        report, names, values, count = None, b"", b"", 0
        while left and (not count or self.conformance & terms.MULTIPLE):
            names += b"\2" + terms.u16(left[0][0])
            values += left[0][1]
            count += 1
            longer = b"\x18" + time + length(count) + names + length(count) + values
            if len(longer) > self.size():
                break
            report = longer
            left.pop(0)
        if not report:
            text = "VAA %04X: the report of %04X is longer than the PDU size"
            self.vde.trace.drop("vde", text, self.name, left.pop(0)[0])
        if not left:
            queue.pop(0)
        return report


def initiate_options(reader: Reader) -> "tuple[bytes | None, bool]":
    """The Dedicated Key and Response Allowed, which follow the tag of an InitiateRequest."""
    key = reader.take(reader.length()) if reader.u8() else None
    return key, not reader.u8() or reader.u8() != 0


def _tag(reader: Reader) -> int:
    tag = reader.u8()
    if not tag:
        tag = reader.u8()
        if not _FIRST_WRAPPED <= tag <= _LAST_WRAPPED:
            raise Drop("no confirmed service has the tag %d" % tag)
    elif tag >= _FIRST_WRAPPED and tag not in (_ABORT, _UNCONFIRMED_WRITE):
        raise Drop("no request has the tag %d" % tag)
    return tag


def _abort(context: Context, reader: Reader) -> bytes:
    reader.end()
    context.abort()
    return b""
