"""The frames between a modem and its host, as IEC 62056-8-3 Annex A prints them."""

import re

from . import powerline
from .asn1 import octets
from .cursor import Cursor, Malformed
from .words import count

START = re.compile(rb"\x02(?:[\x08-\xfa][\x50\x51]|\x35\xb0)")
SPY = 0xB0
NO_SUM = b"\0\0"  # A.1 prints this
_COMMANDS = {0x50: "data indication", 0x51: "data request", SPY: "spy subframe"}
_SPY_DATA = 12
_OVERHEAD = 8  # the command, the MAC header and the sum


def checksum(covered: bytes) -> bytes:
    """Of the bytes from the length to the end of the data."""
    return (sum(covered) & 0xFFFF).to_bytes(2, "little")


def frame(cursor: Cursor) -> None:
    with cursor.group("modem frame") as whole:
        start = cursor.position
        if not START.match(cursor.peek(3)):
            raise Malformed(start, "a modem frame starts with 02, its length, and 50, 51 or B0")
        _, length, command = cursor.peek(3)
        whole.meaning = _COMMANDS[command]
        for name, meaning in ("STX", ""), ("length", count(length, "byte")), ("command", ""):
            cursor.add(name, meaning, cursor.number(1, name))
        if command == SPY:
            octets(size=_SPY_DATA)(cursor, "spy data")
            powerline.psdu(cursor)
        else:
            powerline.mac_header(cursor)
            if length > _OVERHEAD:
                with cursor.region(length - _OVERHEAD, "the MAC frame's data"):
                    powerline.sdu(cursor)
        if cursor.peek(2) == NO_SUM:
            cursor.add("sum", "not given", cursor.take(2, "sum"))
        else:
            cursor.checksum("sum", checksum(cursor.data[start + 1 : cursor.position]))
