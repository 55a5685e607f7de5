"""M-Bus long frames (EN 13757-2) that carry DLMS/COSEM (IEC 62056-7-3)."""

import re

from . import application
from .asn1 import U8, integer, octets
from .cursor import Cursor, Malformed
from .tree import Piece
from .words import count, noted

START = re.compile(rb"\x68(.)\1\x68", re.DOTALL)
OVERHEAD = 6
SHORTEST = 3  # control, address and CI
STOP = 0x16
_FINAL = 0x10
_LAST_SEGMENTED_CI = 0x1F
# By CI: the size of the header before an APDU that comes whole.
_DATA_HEADERS = {0x60: 12, 0x61: 4, 0x7C: 12, 0x7D: 4}
_CONTROLS = {0x08: "RSP_UD", 0x43: "SND_UD2", 0x44: "SND_NR", 0x53: "SND_UD", 0x73: "SND_UD"}


def _length(cursor: Cursor) -> int:
    length = cursor.number(1, "length")
    if cursor.number(1, "length") != length:
        cursor.complain(cursor.position - 1, "the two length bytes differ")
    # Some meters send more than 255 bytes, and the low byte of that number.
    overflows = length < SHORTEST or cursor.left == length + 256 + 3
    length += 256 * overflows
    cursor.add("length", count(length, "byte") + ", sent modulo 256" * overflows, length)
    return length


def _mark(cursor: Cursor, name: str, expected: int) -> None:
    found = cursor.number(1, name)
    if found != expected:
        raise Malformed(cursor.position - 1, f"the {name} is {found:02X}, not {expected:02X}")
    cursor.add(name)


def _user_data(cursor: Cursor, address: int, ci: int) -> None:
    if ci in _DATA_HEADERS:
        octets(size=_DATA_HEADERS[ci])(cursor, "data header")
    saps = cursor.peek(2)
    U8(cursor, "source SAP")
    U8(cursor, "destination SAP")
    cursor.route += ((address, address), (saps[0], saps[1]))
    number, last = (0, True) if ci in _DATA_HEADERS else (ci & 15, bool(ci & _FINAL))
    data, readers = cursor.peek(cursor.left), (application.carried,)
    cursor.pieces.append(
        Piece("M-Bus segment", cursor.route, data, number == 0, last, readers, number, 16)
    )
    if not number and last:
        application.carried(cursor)
    # After 15 the numbers start again.
    elif number or cursor.attempt(application.carried, "frame"):
        cursor.rest("data", "continued from earlier frames" if number else "no start of an APDU")


def frame(cursor: Cursor) -> None:
    with cursor.group("M-Bus frame", "long frame"):
        _mark(cursor, "start", 0x68)
        length = _length(cursor)
        _mark(cursor, "start", 0x68)
        start = cursor.position
        integer(1, lambda code: noted(f"{code:02X}", _CONTROLS.get(code)))(cursor, "control")
        address = cursor.number(1, "address")
        cursor.add("address", noted(address, "broadcast" * (address >= 0xFE)), address)
        ci = cursor.number(1, "CI")
        segmented = ci <= _LAST_SEGMENTED_CI
        more = segmented and not ci & _FINAL
        place = f"segment {ci & 15}, {'more follow' if more else 'the last'}"
        cursor.add("CI", place if segmented else f"{ci:02X}", ci)
        with cursor.region(length - SHORTEST, "the user data", "frame" * more):
            if segmented or ci in _DATA_HEADERS:
                _user_data(cursor, address, ci)
            elif cursor.left:
                cursor.rest("data", "unknown: not DLMS/COSEM")
        cursor.checksum("checksum", bytes((sum(cursor.data[start : cursor.position]) & 255,)))
        _mark(cursor, "stop", STOP)
