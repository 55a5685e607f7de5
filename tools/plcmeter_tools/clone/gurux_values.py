"""Gurux's texts for values, as A-XDR. A text that cannot be read raises `Unreadable`."""

import calendar
import ipaddress
import math
import re
import struct
from collections.abc import Callable, Iterable
from decimal import Decimal

from plcmeter.codec import axdr

from .xml_tree import Node

NULL = b"\0"
UTF8, FLOAT32, FLOAT64, DATE_TIME, DATE, TIME = 12, 23, 24, 25, 26, 27
MOMENTS = DATE_TIME, DATE, TIME
_INTEGERS = 5, 6, 13, 15, 16, 17, 18, 20, 21, 22
_MAX_DEPTH = 8


def numbered(names: str) -> dict[str, int]:
    return {name.lower(): number for number, name in enumerate(names.split()) if name != "-"}


_TYPES = numbered(
    "None Array Structure Boolean BitString Int32 UInt32 - - OctetString String - StringUTF8 Bcd "
    "- Int8 Int16 UInt8 UInt16 - Int64 UInt64 Enum Float32 Float64 DateTime Date Time"
)
_UNITS = {"otherunit": 254, "nounit": 255} | numbered(
    "None Year Month Week Day Hour Minute Second PhaseAngleDegree Temperature LocalCurrency "
    "Length Speed VolumeCubicMeter CorrectedVolume VolumeFluxHour CorrectedVolumeFluxHour "
    "VolumeFluxDay CorrectedVolumeFluxDay VolumeLiter MassKg Force Energy PressurePascal "
    "PressureBar EnergyJoule ThermalPower ActivePower ApparentPower ReactivePower ActiveEnergy "
    "ApparentEnergy ReactiveEnergy Current ElectricalCharge Voltage ElectricalFieldStrength "
    "Capacity Resistance Resistivity MagneticFlux Induction Magnetic Inductivity Frequency Active "
    "Reactive Apparent V260 A260 MassKgPerSecond Conductance Kelvin RU2h RI2h CubicMeterRV "
    "Percentage AmpereHour"
)
_WORDS = {"BEGIN": 0xFE, "END": 0xFD, "LASTDAY": 0xFE, "LASTDAY2": 0xFD, "*": 0xFF}
_MOMENT = re.compile(
    r"(?:(?P<month>\d\d?|\*|BEGIN|END)/(?P<day>\d\d?|\*|LASTDAY2?)/(?P<year>\d{4}|\*))?\s?"
    r"(?:(?P<hour>\d\d?|\*):(?P<minute>\d\d?|\*)(?:[:.](?P<second>\d\d?|\*))?"
    r"(?:\.(?P<part>\d{1,7}|\*))?"
    r"(?:\s(?P<half>[AP])M)?)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d))?(?P<utc>Z)?"
)
_ISO_DATE = re.compile(r"\A(\d{4})-(\d\d)-(\d\d)T?")
# Some versions cut six characters from a time in UTC, to make room for the Z.
CUT_TIME = re.compile(r"(\A|\s)(\d\d|\*)Z\Z")
_CUT_DATE = re.compile(r"(\d\d/)?\d?Z")
_SPACED_HEX = re.compile("[0-9A-F]{2}( [0-9A-F]{2}){2,}")


class Unreadable(Exception):
    """Its text ends a sentence about an element, and never repeats the value."""


def integer(text: str, names: dict[str, int] | None = None) -> int:
    """Gurux leaves out a zero."""
    text = text.strip().lower()
    if names and text in names:
        return names[text]
    if not re.fullmatch(r"([+-]?[0-9]{1,20}(\.0)?)?", text):
        raise Unreadable("is not a whole number")
    return int(text.removesuffix(".0") or 0)


def _real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise Unreadable("is not a number") from None


def number(tag: int, value: float) -> bytes:
    try:
        return axdr.encode(tag, value)
    except (struct.error, OverflowError):
        raise Unreadable("does not fit its type") from None


def hex_bytes(text: str) -> bytes:
    try:
        return bytes.fromhex(re.sub("[;:-]", " ", text))
    except ValueError:
        raise Unreadable("is not hex") from None


def logical_name(text: str) -> bytes:
    """An empty reference is all zeros, as on the wire."""
    text = text.strip()
    if re.fullmatch(r"([0-9]{1,3}\.){5}[0-9]{1,3}", text):
        if max(groups := [int(group) for group in text.split(".")]) < 256:
            return bytes(groups)
    elif re.fullmatch("(([0-9A-F]{2} ?){6})?", text):
        return bytes.fromhex(text) or bytes(6)
    raise Unreadable("is not a logical name")


def container(tag: int, items: Iterable[bytes]) -> bytes:
    parts = list(items)
    return axdr.header(tag, len(parts)) + b"".join(parts)


def octets(raw: bytes, tag: int = axdr.OCTETS) -> bytes:
    return axdr.header(tag, len(raw)) + raw


def moment(tag: int, text: str) -> bytes:
    """The bytes of a date-time, date or time. The weekday and the status are not saved."""
    text = _ISO_DATE.sub(r"\2/\3/\1 ", text.strip().upper())
    if tag != TIME and text != "Z" and _CUT_DATE.fullmatch(text):
        raise Unreadable("has a date that Gurux cut short")
    found = _MOMENT.fullmatch(CUT_TIME.sub(r"\1\2:00:00", text))
    if not found:
        raise Unreadable("is not a time such as 12/31/2025 23:59:00")

    def part(name: str, least: int, most: int, unspecified: int = 0xFF) -> int:
        word = found[name] or "*"
        if word in _WORDS:
            return unspecified if word == "*" else _WORDS[word]
        if not least <= int(word) <= most:
            raise Unreadable(f"has an impossible {name}; the month comes before the day")
        return int(word)

    year, hour = part("year", 0, 9999, 0xFFFF), part("hour", 0, 23)
    if found["half"] and hour != 0xFF:
        hour = hour % 12 + 12 * (found["half"] == "P")
    hundredths = int((found["part"] + "0")[:2]) if (found["part"] or "*") != "*" else 0xFF
    date = struct.pack(">HBBB", year, part("month", 1, 12), part("day", 1, 31), 0xFF)
    time = bytes((hour, part("minute", 0, 59), part("second", 0, 59), hundredths))
    # A time that recurs is saved without its deviation, and with a Z on a computer at UTC.
    deviation = 0 if found["utc"] and year != 0xFFFF else -0x8000
    if found["sign"]:  # IEC 62056-6-2 counts from local time to UTC
        deviation = int(found["hours"]) * 60 + int(found["minutes"])
        deviation *= -1 if found["sign"] == "+" else 1
    return {DATE: date, TIME: time}.get(tag, date + time + struct.pack(">hB", deviation, 0xFF))


def _unix_time(text: str) -> int:
    year, month, day, _, *clock, _, deviation, _ = struct.unpack(">H7BhB", moment(DATE_TIME, text))
    if not (1970 <= year <= 9999 and month <= 12 and day <= 31 and max(clock) < 60):
        raise Unreadable("does not fit its type")
    minutes = 0 if deviation == -0x8000 else deviation
    return calendar.timegm((year, month, day, *clock)) + 60 * int(minutes)


def _string(text: str, tag: int) -> bytes:
    narrow = tag != UTF8 and all(character <= "\xff" for character in text)
    return octets(text.encode("latin-1" if narrow else "utf-8"), tag)


def simple(tag: int, text: str) -> bytes:
    if tag == axdr.NULL:
        return NULL
    if tag == axdr.BOOLEAN:
        return bytes((tag, integer(text, {"true": 1, "false": 0}) != 0))
    if tag == axdr.BITS:
        if text.strip().strip("01"):
            raise Unreadable("is not a string of bits")
        return axdr.encode(tag, text.strip())
    if tag == axdr.OCTETS:
        return octets(hex_bytes(text))
    if tag in (axdr.VISIBLE, UTF8):
        return _string(text, tag)
    if tag in MOMENTS:
        return bytes((tag,)) + moment(tag, text)
    if tag in (FLOAT32, FLOAT64):
        return number(tag, _real(text))
    if tag in _INTEGERS:
        return number(tag, integer(text))
    raise Unreadable("has an unknown type")


def exponent(text: str) -> int:
    """Gurux saves a scaler as the factor: 0.01 for -2. People also write 0 or -2 there."""
    if re.fullmatch("0|-[0-9]{1,2}", text):
        return int(text)
    factor = _real(text or "1")
    if not 0 < factor < math.inf or abs(math.log10(factor) - round(math.log10(factor))) > 1e-6:
        raise Unreadable("is not a power of ten")
    return round(math.log10(factor))


def _unscaled(tag: int, text: str, scaler: int) -> bytes:
    value = _real(text)
    if not math.isfinite(value) and tag in _INTEGERS:
        raise Unreadable("does not fit its type")
    exact = Decimal(repr(value)).scaleb(-scaler)
    if tag not in _INTEGERS:
        return number(tag, float(exact))
    if abs(exact - round(exact)) > Decimal("0.001") + abs(exact).scaleb(-14):
        raise Unreadable("has more decimals than its scaler allows")
    return number(tag, round(exact))


def _untyped(text: str) -> bytes:
    """Only a file that was edited has such a value."""
    if re.fullmatch("-?[0-9]{1,9}", text):
        return number(axdr.I32 if text[0] == "-" else axdr.U32, int(text))
    if re.fullmatch(r"-?[0-9]+\.[0-9]+", text):
        return number(FLOAT64, float(text))
    return _string(text, axdr.VISIBLE) if text else NULL


def typed(node: Node, scaler: int = 0, like: int | None = None, depth: int = 0) -> bytes:
    """An element with a Type, and a UIType if Gurux has converted the value for showing.

    It converts a register's value to a float when it applies the scaler, which is undone here.
    Where that has cost the value its type too, `like` is the tag that it had.
    """
    node.used = True
    if "type" not in node.attributes:
        if node.children:
            raise Unreadable("has no Type")
        return _untyped(node.text.strip())
    tag, shown = (integer(node.attributes.get(key, ""), _TYPES) for key in ("type", "uitype"))
    if tag in (axdr.ARRAY, axdr.STRUCTURE):
        if depth >= _MAX_DEPTH:
            raise Unreadable(f"is nested deeper than {_MAX_DEPTH} levels")
        return container(tag, (typed(item, depth=depth + 1) for item in node.children))
    text = node.text
    if tag == axdr.NULL and text.strip():
        tag, shown = shown, 0
        if not tag:
            raise Unreadable("has no Type")
    if tag in MOMENTS and like == axdr.OCTETS:
        tag, shown = like, tag
    if tag == axdr.OCTETS and shown in MOMENTS and not _SPACED_HEX.fullmatch(text):
        return octets(moment(shown, text))
    if tag == axdr.OCTETS and shown in (axdr.VISIBLE, UTF8):
        # Bytes that are not ASCII stay hex, although the UIType says text.
        if _SPACED_HEX.fullmatch(text) and not re.fullmatch(b"[ -~]*", hex_bytes(text)):
            return simple(tag, text)
        return octets(text.encode()) if shown == UTF8 else _string(text, tag)
    if tag in _INTEGERS and shown == DATE_TIME and "/" in text:
        return number(tag, _unix_time(text))
    if tag in _INTEGERS and (shown in (FLOAT32, FLOAT64) or (scaler and "." in text)):
        return _unscaled(tag, text, scaler)
    if tag in (FLOAT32, FLOAT64) and scaler and FLOAT64 in (tag, shown):
        if like in (*_INTEGERS, FLOAT32):
            try:
                return _unscaled(like, text, scaler)
            except Unreadable:
                pass  # then it had another type
        return _unscaled(tag, text, scaler)
    return simple(tag, text)


def _address(kind: type[ipaddress.IPv4Address | ipaddress.IPv6Address], text: str) -> bytes:
    try:
        return kind(text.strip()).packed if text.strip() else b""
    except ValueError:
        raise Unreadable("is not an IP address") from None


def _flags(text: str, size: int) -> bytes:
    """A bit string that is saved as a number, with its first bit lowest."""
    if not 0 <= (value := integer(text)) < 1 << size:
        raise Unreadable("does not fit its type")
    return axdr.encode(axdr.BITS, f"{value:0{size}b}"[::-1])


def _place(text: str) -> bytes:
    """A push's destination is text, or the logical name of a port."""
    is_name = re.fullmatch(r"([0-9]{1,3}\.){5}[0-9]{1,3}", text)
    return octets(logical_name(text)) if is_name else _string(text, axdr.OCTETS)


def _of(tag: int) -> Callable[[str], bytes]:
    return lambda text: simple(tag, text)


def _moment_of(tag: int) -> Callable[[str], bytes]:
    return lambda text: octets(moment(tag, text))


def _named(names: dict[str, int]) -> Callable[[str], bytes]:
    return lambda text: number(axdr.ENUM, integer(text, names))


# The types of gurux_classes.py, for elements that do not name their own.
CONVERTERS: dict[str, Callable[[str], bytes]] = {
    "bool": _of(axdr.BOOLEAN),
    "bits": _of(axdr.BITS),
    "enum": _of(axdr.ENUM),
    "i8": _of(axdr.I8),
    "i16": _of(axdr.I16),
    "i32": _of(axdr.I32),
    "u8": _of(axdr.U8),
    "u16": _of(axdr.U16),
    "u32": _of(axdr.U32),
    "hex": _of(axdr.OCTETS),
    "visible": _of(axdr.VISIBLE),
    "utf8": _of(UTF8),
    "stamp": _of(DATE_TIME),
    "when": _moment_of(DATE_TIME),
    "date": _moment_of(DATE),
    "time": _moment_of(TIME),
    "text": lambda text: _string(text, axdr.OCTETS),
    "place": _place,
    "name": lambda text: octets(logical_name(text)),
    "scaler": lambda text: number(axdr.I8, exponent(text.strip())),
    "unit": _named(_UNITS),
    "service": _named(numbered("Tcp Udp Ftp Smtp Sms Hdlc MBus ZigBee")),
    "message": _named(numbered("CosemApdu CosemApduXml")),
    "ip4": lambda text: b"\x06" + _address(ipaddress.IPv4Address, text).rjust(4, b"\0"),
    "ip6": lambda text: octets(_address(ipaddress.IPv6Address, text)),
    "flags2": lambda text: _flags(text, 2),
    "flags3": lambda text: _flags(text, 3),
    "flags5": lambda text: _flags(text, 5),
    "flags7": lambda text: _flags(text, 7),
    "flags8": lambda text: _flags(text, 8),
    "texts": lambda text: container(
        axdr.ARRAY, (_string(part, axdr.OCTETS) for part in text.split(";") if text)
    ),
    "bytes": lambda text: container(axdr.ARRAY, (number(axdr.U8, b) for b in hex_bytes(text))),
}
