"""The IP wrapper (IEC 62056-4-7) and the short wrapper (IEC 62056-5-3 Annex B)."""

from . import application
from .cursor import Cursor
from .words import count, noted

IP_VERSION = b"\x00\x01"


def _address(cursor: Cursor, name: str, size: int, names: dict[int, str]) -> int:
    address = cursor.number(size, name)
    cursor.add(name, noted(address, names.get(address)), address)
    return address


def _names(cursor: Cursor, header_size: int) -> tuple[dict[int, str], dict[int, str]]:
    return application.reserved_addresses(application.from_client(cursor.peek(1, header_size)))


def ip_wrapper(cursor: Cursor) -> None:
    with cursor.group("wrapper PDU", "TCP or UDP"):
        sources, destinations = _names(cursor, 8)
        version = cursor.number(2, "version")
        field = cursor.add("version", str(version), version)
        if field.raw != IP_VERSION:
            cursor.complain(field.offset, f"the wrapper's version is {version}, not 1")
        source = _address(cursor, "source wPort", 2, sources)
        cursor.route += ((source, _address(cursor, "destination wPort", 2, destinations)),)
        size = cursor.number(2, "length")
        cursor.add("length", count(size, "byte"), size)
        with cursor.region(size, "the wrapper's data"):
            application.carried(cursor)


def short_wrapper(cursor: Cursor) -> None:
    with cursor.group("short wrapper"):
        sources, destinations = _names(cursor, 2)
        destination = _address(cursor, "Dst_AP", 1, destinations)
        cursor.route += ((_address(cursor, "Src_AP", 1, sources), destination),)
        application.carried(cursor)
