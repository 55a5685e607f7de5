"""HDLC frames and the LLC header within them (IEC 62056-46)."""

from plcmeter.codec.checksums import fcs16
from plcmeter.link import hdlc_frame
from plcmeter.link.hdlc_frame import DISC, DM, FRMR, RNR, RR, SNRM, UA, UI

from . import application
from .asn1 import integer
from .cursor import Cursor, Malformed
from .tree import Field, Piece
from .words import count, noted

_I = 0
_KINDS = {
    _I: "I (information)",
    RR: "RR (receive ready)",
    RNR: "RNR (receive not ready)",
    UI: "UI (unnumbered information)",
    SNRM: "SNRM (set normal response mode)",
    DISC: "DISC (disconnect)",
    UA: "UA (unnumbered acknowledge)",
    DM: "DM (disconnected mode)",
    FRMR: "FRMR (frame reject)",
}
_FROM_CLIENT = {SNRM: True, DISC: True, UA: False, DM: False, FRMR: False}
_PARAMETERS = {
    5: "max info length, transmit",
    6: "max info length, receive",
    7: "window size, transmit",
    8: "window size, receive",
}
# Bits W, X, Y and Z of ISO/IEC 13239.
_REJECTIONS = (
    "undefined control field",
    "information field not allowed",
    "information field too long",
    "invalid N(R)",
)
_SMALLEST = 7  # format, two addresses, control and FCS
# Some meters push with an LLC header before the first block only, or with none.
_PUSHED = b"\xe0", b"\xdb", b"\x0f"


def _kind(control: int) -> int:
    return hdlc_frame.HdlcFrame(b"", b"", control).kind()


def _control(control: int) -> str:
    kind = _kind(control)
    parts = [_KINDS.get(kind, "UNDEFINED").partition(" ")[0]]
    if kind == _I:
        parts.append(f"N(S)={control >> 1 & 7}")
    if kind in (_I, RR, RNR):
        parts.append(f"N(R)={control >> 5}")
    return ", ".join([*parts, f"P/F={control >> 4 & 1}"])


def _address(raw: bytes, names: dict[int, str]) -> str:
    if len(raw) not in (1, 2, 4):
        return f"{len(raw)} BYTES, not 1, 2 or 4"
    upper, lower = (
        "all stations" if part == hdlc_frame.ALL_STATIONS else part
        for part in hdlc_frame.split_address(raw)
    )
    if lower is not None:
        return f"upper {upper}, lower {lower}"
    return noted(upper, names.get(raw[0] >> 1) if isinstance(upper, int) else None)


def _take_address(cursor: Cursor, name: str) -> Field:
    start = cursor.position
    while not cursor.number(1, name) & 1:
        if cursor.position - start == 4:
            raise Malformed(start, f"the {name} is longer than 4 bytes")
    raw = cursor.data[start : cursor.position]
    if len(raw) == 3:
        cursor.complain(start, f"the {name} has 3 bytes, not 1, 2 or 4")
    return cursor.add(name, _address(raw, {}), raw)


def _parameters(cursor: Cursor) -> None:
    start = cursor.position
    if cursor.take(2, "the parameters") != b"\x81\x80":
        raise Malformed(start, "the HDLC parameters do not start with 81 80")
    size = cursor.number(1, "the length of the parameters")
    with cursor.group("parameters", count(size, "byte")), cursor.region(size, "the parameters"):
        while cursor.left:
            identifier = cursor.number(1, "a parameter")
            name = _PARAMETERS.get(identifier, f"parameter {identifier:02X}")
            integer(cursor.number(1, name))(cursor, name)


def _rejection(cursor: Cursor) -> None:
    def state(byte: int) -> str:
        return f"V(S)={byte >> 1 & 7}, V(R)={byte >> 5}, C/R={byte >> 4 & 1}"

    def reasons(byte: int) -> str:
        return ", ".join(text for bit, text in enumerate(_REJECTIONS) if byte >> bit & 1) or "none"

    with cursor.group("rejection"):
        integer(1, _control)(cursor, "rejected control")
        integer(1, state)(cursor, "state variables")
        integer(1, reasons)(cursor, "reason")


def is_llc_header(start: bytes) -> bool:
    """The destination may also be FF, for a broadcast (5.3)."""
    headers = hdlc_frame.LLC_COMMAND, hdlc_frame.LLC_RESPONSE
    return start[:1] in (b"\xe6", b"\xff") and b"\xe6" + start[1:3] in headers


def llc_pdu(cursor: Cursor) -> None:
    header = cursor.take(3, "LLC header")
    direction = "command" if header[1] == hdlc_frame.LLC_COMMAND[1] else "response"
    cursor.add("LLC header", direction + ", broadcast" * (header[0] == 0xFF), header)
    application.carried(cursor)


def _information(cursor: Cursor, kind: int, segmented: bool) -> None:
    if kind in (SNRM, UA):
        _parameters(cursor)
    elif kind == FRMR:
        _rejection(cursor)
    elif kind not in (_I, UI):
        cursor.rest("information")
    elif is_llc_header(cursor.peek(3)):
        llc_pdu(cursor)
    elif cursor.peek(1) not in _PUSHED or cursor.attempt(application.carried):
        which = "a middle" if segmented else "the last"
        cursor.rest("information", f"no LLC header: {which} segment of a longer PDU")


def _flag(cursor: Cursor, name: str) -> None:
    flag = cursor.number(1, name)
    if flag != hdlc_frame.FLAG:
        raise Malformed(cursor.position - 1, f"the {name} is {flag:02X}, not 7E")
    cursor.add(name)


def _note_segment(cursor: Cursor, control: int, size: int, segmented: bool) -> None:
    info = cursor.peek(size)
    number = control >> 1 & 7 if _kind(control) == _I else None
    first = is_llc_header(info[:3])
    cursor.pieces.append(
        Piece("HDLC segment", cursor.route, info, first, not segmented, (llc_pdu,), number, 8)
    )


def _check(cursor: Cursor, name: str, start: int) -> None:
    cursor.checksum(name, fcs16(cursor.data, start, cursor.position).to_bytes(2, "little"))


def _header(cursor: Cursor) -> int:
    """The addresses and the control field. Returns the latter."""
    destination = _take_address(cursor, "destination address")
    source = _take_address(cursor, "source address")
    control = cursor.number(1, "control")
    field = cursor.add("control", _control(control), control)
    kind = _kind(control)
    if kind not in _KINDS:
        cursor.complain(field.offset, f"the control field {control:02X} is undefined")

    client_sends = _FROM_CLIENT.get(kind)
    if len(destination.raw) != len(source.raw):
        client_sends = len(source.raw) == 1
    elif is_llc_header(cursor.peek(3, skip=2)):
        client_sends = cursor.peek(1, skip=3)[0] == hdlc_frame.LLC_COMMAND[1]
    sources, destinations = application.reserved_addresses(client_sends)
    destination.meaning = _address(destination.raw, destinations)
    source.meaning = _address(source.raw, sources)
    cursor.route += ((source.raw, destination.raw),)
    return control


def frame(cursor: Cursor) -> None:
    with cursor.group("HDLC frame") as whole:
        # Frames may share a flag, and some programs log a frame without its flags.
        flagged = not b"\xa0" <= cursor.peek(1) <= b"\xaf"
        if flagged:
            _flag(cursor, "opening flag")
        start = cursor.position
        form = cursor.number(2, "frame format")
        if form >> 12 != 0xA:
            raise Malformed(start, f"the frame format starts with {form >> 12:X}, not A")
        length, segmented = form & 0x7FF, bool(form & 0x800)
        cursor.add("frame format", f"length {length}" + ", more segments follow" * segmented, form)
        if length < _SMALLEST:
            raise Malformed(start, f"the frame's length is {length}, below {_SMALLEST}")
        control = _header(cursor)
        kind = _kind(control)
        whole.meaning = _KINDS.get(kind, "")
        size = start + length - 2 - cursor.position
        if size < 0 or size == 1:
            raise Malformed(start, f"a length of {length} does not fit the frame's header")
        if size:
            _check(cursor, "HCS", start)
        if size > 2:
            if kind in (_I, UI):
                _note_segment(cursor, control, size - 2, segmented)
            with cursor.region(size - 2, "the information field", "segment" * segmented):
                _information(cursor, kind, segmented)
        _check(cursor, "FCS", start)
        if flagged or cursor.left:
            _flag(cursor, "closing flag")
