"""A DLMS context: Initiate, Abort, and the way of every other PDU to its service (clause 5)."""

from micropython import const

from ...codec.axdr import Reader, length
from ...cosem import model
from ...cosem.model import AccessError
from ...dlms.errors import Refusal
from ...trace import Drop
from . import terms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .objects import Report, Vaa, Vde

    # Takes what follows the tag of a request, and gives what follows that of its response.
    Service = Callable[["Context", Reader], bytes]

# By the tag of a request: its conformance bit, and the last status of the VDE that allows it.
_RULES = {
    terms.GET_STATUS_REQUEST: (0, terms.INOPERABLE),
    terms.GET_NAME_LIST_REQUEST: (0, terms.NOCHANGE),
    terms.GET_VARIABLE_ATTRIBUTE_REQUEST: (terms.GET_VARIABLE_ATTRIBUTE, terms.NOCHANGE),
    terms.READ_REQUEST: (terms.READ, terms.NOCHANGE),
    terms.WRITE_REQUEST: (terms.WRITE, terms.READY),
    terms.UNCONFIRMED_WRITE_REQUEST: (terms.UNCONFIRMED_WRITE, terms.READY),
    terms.GET_DATA_SET_ATTRIBUTE_REQUEST: (terms.GET_DATA_SET_ATTRIBUTE, terms.NOCHANGE),
    terms.GET_TI_ATTRIBUTE_REQUEST: (terms.GET_TI_ATTRIBUTE, terms.NOCHANGE),
    terms.CHANGE_SCOPE_REQUEST: (terms.CHANGE_SCOPE, terms.READY),
    terms.START_REQUEST: (terms.START, terms.READY),
    terms.STOP_REQUEST: (terms.STOP_RESUME, terms.READY),
    terms.RESUME_REQUEST: (terms.STOP_RESUME, terms.READY),
    terms.MAKE_USABLE_REQUEST: (terms.MAKE_USABLE, terms.READY),
    terms.INITIATE_LOAD_REQUEST: (terms.LOAD, terms.READY),
    terms.LOAD_SEGMENT_REQUEST: (terms.LOAD, terms.READY),
    terms.TERMINATE_LOAD_REQUEST: (terms.LOAD, terms.READY),
    terms.INITIATE_UPLOAD_REQUEST: (terms.UPLOAD, terms.NOCHANGE),
    terms.UPLOAD_SEGMENT_REQUEST: (terms.UPLOAD, terms.NOCHANGE),
    terms.TERMINATE_UPLOAD_REQUEST: (terms.UPLOAD, terms.NOCHANGE),
}
_FIRST_WRAPPED = const(7)  # in a ConfirmedServiceRequest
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

    vaa: "Vaa"  # if the VDE has one of that name
    is_open = False
    malformed = False  # whether the last PDU could not be parsed
    accepted = False  # whether it was carried out, which an unconfirmed one does not show
    # As of the last Initiate that succeeded:
    conformance = max_pdu = 0
    response_allowed = True
    dedicated_key: bytes | None = None
    quality: int | None = None

    def __init__(
        self,
        vde: "Vde",
        services: "Callable[[int], Service]",
        name: int,
        limit: int,
        authenticated: bool,
    ) -> None:
        self.vde = vde
        self.name = name
        self._services = services
        if name in vde.vaas:
            self.vaa = vde.vaas[name]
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
            most = (
                self.max_pdu
                if self.is_open and tag != terms.INITIATE_REQUEST
                else self.vde.max_pdu
            )
            if len(pdu) > most:
                raise Refusal(
                    terms.PDU_SIZE, "%d bytes, and the PDU size is %d" % (len(pdu), most)
                )
            confirmed = tag < terms.ABORT_REQUEST
            self._silent = broadcast or not confirmed
            if tag == terms.INITIATE_REQUEST:
                reply = self._initiate(reader)
            elif confirmed and broadcast:
                raise Refusal(terms.OTHER, "a confirmed request by broadcast")
            else:
                self._permit(tag)
                service = _abort if tag == terms.ABORT_REQUEST else self._services(tag)
                reply = service(self, reader)
            self.accepted = True
            if self._silent:
                return None
            reply = b"\7" * (tag >= _FIRST_WRAPPED) + bytes((tag + _RESPONSE,)) + reply
            if len(reply) > self.size():
                raise Refusal(terms.PDU_SIZE, "the reply is longer than the PDU size")
            return reply
        except Exception as error:
            codes = self._failed(error)
        return None if self._silent else bytes((terms.CONFIRMED_SERVICE_ERROR, tag)) + codes

    def _failed(self, error: Exception) -> bytes:
        codes = terms.OTHER
        if isinstance(error, Refusal):
            codes = error.codes[-2:]
        elif isinstance(error, AccessError):
            codes = _ACCESS.get(error.code, terms.UNAVAILABLE)
        elif isinstance(error, MemoryError):
            codes = terms.NO_MEMORY
        else:
            self.malformed = isinstance(error, Drop)
        self.vde.trace.drop("vde", "VAA %04X: %s", self.name, terms.reason(error))
        return codes

    def _admitted(self) -> bool:
        return self.name in self.vde.vaas and (self.authenticated or self.vaa.anonymous)

    def _permit(self, tag: int) -> None:
        if not self.is_open:
            raise Refusal(terms.NO_CONTEXT, "request %d before an Initiate" % tag)
        if not self._admitted():
            raise Refusal(terms.NOT_AUTHORISED, "the caller is not authenticated")
        bit, last_status = _RULES.get(tag, (0, terms.INOPERABLE))  # else it is the Abort
        if bit & ~self.vde.offered:
            raise Refusal(terms.UNSUPPORTED, "this VDE has no service %d" % tag)
        self.require(bit)
        status = self.vde.status
        if status > last_status:
            raise Refusal(bytes((2, 2 + status)), "the status of the VDE is %d" % status)

    def _initiate(self, reader: Reader) -> bytes:
        vde = self.vde
        key, allowed = initiate_options(reader)
        self._silent = self._silent or not allowed
        quality = reader.take(1) if reader.u8() else b""
        version = reader.u8()
        if reader.take(3) != _CONFORMANCE:
            raise Refusal(_INCOMPATIBLE, "not the conformance block of IEC 61334-4-41")
        conformance = reader.u16() & vde.settings["conformance"] & vde.offered
        size = min(reader.u16(), vde.max_pdu, self.limit or 0xFFFF)
        reader.end()
        if version < vde.settings["dlms_version"]:
            raise Refusal(_VERSION_TOO_LOW, "the proposed version is too low")
        if size < _MIN_PDU:
            raise Refusal(_TOO_SHORT, "a PDU size of %d is too short" % size)
        if not self._admitted():
            known = self.name in vde.vaas
            raise Refusal(_REFUSED, "it needs authentication" if known else "no such VAA")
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

    def _report(self, queue: "list[Report]") -> bytes | None:
        # As many variables as the context allows. The others follow in further reports.
        time, left = queue[0]
        report, names, values, count = None, b"", b"", 0
        while left and (not count or self.conformance & terms.MULTIPLE):
            name, value = left[0]
            names += b"\2" + terms.u16(name)
            values += value
            count += 1
            longer = b"\x18" + time + length(count) + names + length(count) + values
            if len(longer) > self.size():
                break
            report = longer
            left.pop(0)
        if not report:
            text = "VAA %04X: the report of %04X is longer than the PDU size"
            name, _ = left.pop(0)
            self.vde.trace.drop("vde", text, self.name, name)
        if not left:
            queue.pop(0)
        return report


def initiate_options(reader: Reader) -> "tuple[bytes | None, bool]":
    """The Dedicated Key and Response Allowed, which follow the tag of an InitiateRequest."""
    key = reader.take(reader.length()) if reader.u8() else None
    return key, not reader.u8() or reader.u8() != 0


def reveals_key(pdu: bytes) -> bool:
    """Whether this is an InitiateRequest with a dedicated key, which no trace may show."""
    return pdu[0] == terms.INITIATE_REQUEST and pdu[1:2] != b"\0"


def _tag(reader: Reader) -> int:
    tag = reader.u8()
    if not tag:
        tag = reader.u8()
        if not _FIRST_WRAPPED <= tag <= terms.TERMINATE_UPLOAD_REQUEST:
            raise Drop("no confirmed service has the tag %d" % tag)
    elif tag >= _FIRST_WRAPPED and tag not in (
        terms.ABORT_REQUEST,
        terms.UNCONFIRMED_WRITE_REQUEST,
    ):
        raise Drop("no request has the tag %d" % tag)
    return tag


def _abort(context: Context, reader: Reader) -> bytes:
    reader.end()
    context.abort()
    return b""
