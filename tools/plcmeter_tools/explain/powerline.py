"""The PSDU and MAC frame of IEC 61334-5-1, and the connectionless LLC of IEC 61334-4-32."""

from plcmeter.codec.checksums import fcs24
from plcmeter.link import connectionless, hdlc_frame
from plcmeter.link.mac_frame import SUBFRAME_SIZE, MacFrame

from . import application, ciase, hdlc
from .cursor import Cursor, Malformed
from .tree import Piece
from .words import count, hex_text, mac_address, noted

PSDU_SIZE = 2 + SUBFRAME_SIZE
_OVERHEAD = 10

# The number of subframes by NS code, as the firmware sends it.
SUBFRAMES = {
    MacFrame(0, 0, bytes(n * SUBFRAME_SIZE - _OVERHEAD)).emit()[:2]: n for n in range(1, 8)
}
# IEC 62056-8-3 Tables 7, 8 and 11.
_CIASE_LSAPS = {
    connectionless.CIASE_LSAP: "CIASE",
    0x01: "initiator's CIASE",
    connectionless.REPORT_LSAP: "DiscoverReport",
}


def llc_pdu(cursor: Cursor) -> None:
    with cursor.group("LLC PDU", "connectionless, IEC 61334-4-32"):
        control = cursor.number(1, "LLC control")
        if control < 0x80:
            raise Malformed(cursor.position - 1, f"the LLC control {control:02X} lacks bit 7")
        is_data = control & connectionless.COMMAND_BITS == connectionless.DL_DATA
        cursor.add("control", "DL-Data" if is_data else "a command other than DL-Data", control)
        tag = cursor.peek(1, skip=2)
        if tag and tag[0] in ciase.TAGS:
            sources = destinations = _CIASE_LSAPS
        else:
            sources, destinations = application.reserved_addresses(application.from_client(tag))
        lsaps = cursor.peek(2)
        cursor.route += ((lsaps[1:], lsaps[:1]),)
        for name, names in ("destination L-SAP", destinations), ("source L-SAP", sources):
            lsap = cursor.number(1, name)
            known = "all L-SAPs" if lsap == connectionless.ALL_LSAP else names.get(lsap)
            cursor.add(name, noted(lsap, known), lsap)
        if is_data:
            application.carried(cursor)
        elif cursor.left and cursor.attempt(application.carried):
            cursor.rest("data")


def sdu(cursor: Cursor) -> None:
    """IEC 62056-8-3 Figure 3: the top bit tells the two LLCs apart."""
    first = cursor.peek(1)
    if not first or first[0] & 0x80:
        llc_pdu(cursor)
    elif first[0] == hdlc_frame.FLAG:
        hdlc.frame(cursor)
    else:
        raise Malformed(cursor.position, f"no LLC starts with {first[0]:02X}")


def mac_header(cursor: Cursor) -> int:
    """From the credits to the pad length, which it returns."""
    credits = cursor.number(1, "credits")
    initial, current = credits >> 5, credits >> 2 & 7
    meaning = f"initial {initial}, current {current}, delta {credits & 3}"
    field = cursor.add("credits", meaning, credits)
    if current > initial:
        cursor.complain(field.offset, f"current credit {current} exceeds initial credit {initial}")

    source, destination = divmod(cursor.number(3, "the pair of addresses"), 0x1000)
    cursor.add("source address", mac_address(source), source)
    cursor.add("destination address", mac_address(destination), destination)
    cursor.route += ((source, destination),)

    pad = cursor.number(1, "pad length")
    cursor.add("pad length", count(pad, "byte"), pad)
    return pad


def mac_frame(cursor: Cursor) -> None:
    with cursor.group("MAC frame"):
        start = cursor.position
        code = cursor.take(2, "NS")
        if code not in SUBFRAMES:
            raise Malformed(start, f"{hex_text(code)} is no NS code")
        cursor.add("NS", count(SUBFRAMES[code], "subframe"), SUBFRAMES[code])

        pad = mac_header(cursor)
        size = SUBFRAMES[code] * SUBFRAME_SIZE - _OVERHEAD - pad
        if size < 0 or pad >= SUBFRAME_SIZE:
            cursor.complain(start + 6, f"a pad length of {pad} does not fit the frame")
            size, pad = size + pad, 0
            cursor.take(size, "data and pad")
            cursor.add("data and pad", count(size, "byte"))
        elif size:
            with cursor.region(size, "the MAC frame's data"):
                sdu(cursor)
        if pad:
            cursor.add("pad", "not all zero" * any(cursor.take(pad, "pad")))
        cursor.checksum("FCS", fcs24(cursor.data, start + 2, cursor.position).to_bytes(3, "big"))


def psdu(cursor: Cursor) -> None:
    with cursor.group("PSDU", "one time slot"):
        indicator = cursor.number(2, "frame indicator")
        cursor.add("frame indicator", f"{indicator:04X}", indicator)
        subframes = SUBFRAMES.get(cursor.peek(2), 0)
        subframe, first = cursor.peek(SUBFRAME_SIZE), bool(subframes)
        cursor.pieces.append(
            Piece("subframe", (), subframe, first, subframes == 1, (mac_frame,), total=subframes)
        )
        with cursor.region(SUBFRAME_SIZE, "the subframe", "subframe" * (subframes > 1)):
            if subframes:
                mac_frame(cursor)
            else:
                cursor.rest("subframe", "no NS code: a later part of a MAC frame")
