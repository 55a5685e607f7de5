"""Values in words."""

import struct
from collections.abc import Mapping

from plcmeter.link import mac_frame

_WEEKDAYS = dict(enumerate(("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"), 1))
_MONTHS = {0xFD: "(DST end)", 0xFE: "(DST begin)"}
_DAYS = {0xFD: "(second last)", 0xFE: "(last)"}
_CLOCK_STATUS = {
    0x01: "invalid",
    0x02: "doubtful",
    0x04: "different base",
    0x08: "invalid status",
    0x80: "daylight saving",
}
_ANY = 0xFF
_MAC_ADDRESSES = {
    mac_frame.NO_BODY: "NO-BODY",
    mac_frame.ALL_CONFIGURED: "all configured",
    0xFFD: "reserved",
    mac_frame.NEW: "NEW",
    mac_frame.ALL_PHYSICAL: "all physical",
}


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def hex_text(raw: bytes) -> str:
    return raw.hex().upper()


def named(number: int, names: Mapping[int, str]) -> str:
    """An enumerated value, whose name matters more than its number."""
    return f"{names.get(number, 'unknown')} ({number})"


def noted(shown: object, note: str | None) -> str:
    return f"{shown} ({note})" if note else str(shown)


def quoted(text: str) -> str:
    """Control characters are escaped: bytes from the wire must not drive the terminal."""
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text) + '"'


def is_text(raw: bytes) -> bool:
    return all(0x20 <= byte < 0x7F for byte in raw)


def text_or_size(raw: bytes) -> str:
    return quoted(raw.decode()) if raw and is_text(raw) else count(len(raw), "byte")


def system_title(raw: bytes) -> str:
    """Titles of 8 bytes usually start with the maker's three letters."""
    maker = raw[:3]
    known = len(raw) == 8 and maker.isalpha() and maker.isupper()
    return noted(hex_text(raw), f"maker {maker.decode()}" if known else None) or "empty"


def mac_address(address: int) -> str:
    """IEC 62056-8-3 Table 6."""
    if address < mac_frame.FIRST_INITIATOR:
        kind = "server"
    else:
        kind = "initiator" if address <= mac_frame.LAST_INITIATOR else "group"
    return noted(f"{address:03X}", _MAC_ADDRESSES.get(address, kind))


def _two_digits(number: int) -> str:
    return "**" if number == _ANY else f"{number:02}"


def date(raw: bytes) -> str:
    """An asterisk stands for "not specified"."""
    year, month, day, weekday = struct.unpack(">H3B", raw)
    parts = (
        "****" if year == 0xFFFF else f"{year:04}",
        _MONTHS.get(month, _two_digits(month)),
        _DAYS.get(day, _two_digits(day)),
    )
    prefix = "" if weekday == _ANY else _WEEKDAYS.get(weekday, f"weekday {weekday},") + " "
    return prefix + "-".join(parts)


def time(raw: bytes) -> str:
    hundredths = "" if raw[3] in (0, _ANY) else f".{raw[3]:02}"
    return ":".join(map(_two_digits, raw[:3])) + hundredths


def date_time(raw: bytes) -> str:
    parts = [f"{date(raw[:5])} {time(raw[5:9])}"]
    deviation, status = struct.unpack(">hB", raw[9:])
    if deviation != -0x8000:
        parts.append(f"deviation {deviation} min")
    if status not in (0, _ANY):
        flags = ", ".join(name for bit, name in _CLOCK_STATUS.items() if status & bit)
        parts.append(noted(f"status {status:02X}", flags))
    return ", ".join(parts)


def is_obis_code(raw: bytes) -> bool:
    """Whether it is likely to be one: A has four bits, and F is 255 but for billing periods."""
    return len(raw) == 6 and raw[0] < 16 and raw[5] == 255


def is_date_time(raw: bytes) -> bool:
    """Whether an octet string is likely to be one."""
    if len(raw) != 12:
        return False
    year, month, day, weekday, hour, minute, second = struct.unpack_from(">H6B", raw)
    return bool(
        (1900 <= year <= 2200 or year == 0xFFFF)
        and (1 <= month <= 12 or month >= min(_MONTHS))
        and (1 <= day <= 31 or day >= min(_DAYS))
        and weekday % _ANY <= 7
        and hour % _ANY < 24
        and max(minute % _ANY, second % _ANY) < 60
    )
