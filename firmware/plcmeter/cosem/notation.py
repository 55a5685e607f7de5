"""Values as people write them, in the configuration and at the REPL. Mistakes raise ValueError."""

import struct

from micropython import const

from ..codec import axdr
from ..codec.hex import unhex
from ..trace import Drop
from .class_ids import CLOCK, PROFILE_GENERIC
from .model import SHAPE, VALUE, AccessError

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Data, Shape
    from .model import CosemObject, LogicalDevice, Model

_MAX_DEPTH = const(8)
# The names of IEC 62056-5-3 clause 8, by tag.
TYPES = const(
    "null-data array structure boolean bit-string double-long double-long-unsigned - - "
    "octet-string visible-string - utf8-string bcd - integer long unsigned long-unsigned - "
    "long64 long64-unsigned enum float32 float64 date-time date time"
)
_BITS = {5: -32, 6: 32, 13: -8, 15: -8, 16: -16, 17: 8, 18: 16, 20: -64, 21: 64, 22: 8}


def _expected(what: str, value: object) -> ValueError:
    shown = "null" if value is None else repr(value)
    return ValueError("expected %s, got %s%s" % (what, shown[:40], "..." * (len(shown) > 40)))


def _number(value: "Data") -> "Data":
    # "-60", "0x3C" and 60.0 are whole numbers too. What is no number stays as it is.
    try:
        number = value
        if isinstance(value, str):
            number = int(value, 16) if "x" in value.lower() else int(value)
    except ValueError:
        try:
            number = float(value)
        except ValueError:
            return value
    return int(number) if isinstance(number, float) and number % 1 == 0 else number


def _fields(text: str, separators: str) -> "list[str]":
    for separator in separators:
        text = text.replace(separator, " ")
    return text.split()


def obis(value: "Data") -> bytes:
    """A logical name from `1-0:1.8.0.255`, `1.0.1.8.0.255` or hex. F is 255 if left out."""
    name = value
    if isinstance(value, str):
        try:
            if "." in value:
                groups = [int(group) for group in _fields(value, "-:.*")]
                groups += [255] * (len(groups) == 5)
                name = bytes(groups) if max(groups) < 256 else None
            else:
                name = unhex(value)
        except ValueError:
            name = None
    if not isinstance(name, bytes) or len(name) != 6:
        raise _expected("an OBIS code such as 1-0:1.8.0.255", value)
    return name


def obis_text(name: bytes) -> str:
    return "%d-%d:%d.%d.%d.%d" % tuple(name)


def _moment(shape: int, text: str) -> bytes | None:
    # "2026-01-31 12:00:00", or its date or its time. `*` is a wildcard; a final Z means UTC.
    fields = _fields(text.upper(), "-/:TZ")
    if shape != axdr.DATE and len(fields) == (2 if shape == axdr.TIME else 5):
        fields.append("0")
    if len(fields) != (6 if shape == axdr.DATE_TIME else 3):
        return None
    numbers = [0xFFFF if field == "*" else int(field) for field in fields]
    limits = (9999, 12, 31, 23, 59, 59)[3 * (shape == axdr.TIME) :]
    if any(limit < number != 0xFFFF for number, limit in zip(numbers, limits)):
        return None
    if shape != axdr.TIME and numbers[0] < 100:  # 01/02/26 could be any of three days
        return None
    low = bytes([number & 0xFF for number in numbers])
    if shape == axdr.TIME:
        return low + b"\0"
    raw = bytes((numbers[0] >> 8,)) + low[:3] + b"\xff"
    if shape == axdr.DATE:
        return raw
    return raw + low[3:] + (b"\0\0\0\xff" if text[-1] in "Zz" else b"\0\x80\0\xff")


def _octets(shape: int, value: "Data") -> bytes:
    if shape == axdr.OBIS:
        return obis(value)
    size = shape >> 8
    example = {
        axdr.TIME: "07:00:00",
        axdr.DATE: "2026-01-31",
        axdr.DATE_TIME: "2026-01-31 07:00:00",
    }
    raw = value
    if isinstance(value, dict) and len(value) == 1 and isinstance(value.get("text"), str):
        raw = value["text"].encode()
    elif isinstance(value, str):
        try:
            raw = unhex(value)
        except ValueError:
            raw = b"" if size else None
        try:
            if shape in example and len(raw) != size:
                raw = _moment(shape, value)
        except ValueError:
            raw = None
    if not isinstance(raw, (bytes, bytearray)) or size and len(raw) != size:
        what = "%d hex bytes" % size if size else 'hex bytes or {"text": "..."}'
        raise _expected(example[shape] + " or " + what if shape in example else what, value)
    return bytes(raw)


def _untyped(value: "Data", depth: int) -> bytes:
    # A Data whose type is named, as in {"long": -5}, or follows from the value.
    shape: Shape
    if isinstance(value, dict) and "text" not in value:
        names = TYPES.split()
        name = list(value)[0] if len(value) == 1 else "-"
        if name == "encoded":
            raw = _octets(axdr.OCTETS, value[name])
            try:
                axdr.decode(raw)
            except Drop as error:
                raise ValueError("not one A-XDR value: %s" % error)
            return raw
        if name == "-" or name not in names:
            raise _expected('one type and its value, such as {"long-unsigned": 5}', value)
        shape, value = names.index(name), value[name]
    elif isinstance(value, (list, tuple)):
        shape = axdr.ARRAY if isinstance(value, list) else axdr.STRUCTURE
    elif isinstance(value, int) and not isinstance(value, bool):
        shape = 6 if 0 <= value < 1 << 32 else 21 if value > 0 else 5 if value >= -1 << 31 else 20
    else:
        shape = {bool: 3, str: 10, float: 23, type(None): 0}.get(type(value), axdr.OCTETS)
    if shape in (axdr.ARRAY, axdr.STRUCTURE):
        return bytes((shape,)) + encode([axdr.ANY], value, depth)[1:]
    return encode(shape, value, depth)


def encode(shape: "Shape", value: "Data", depth: int = 0) -> bytes:
    """Like axdr.encode, with every value checked and strings converted."""
    if shape == axdr.ANY:
        return _untyped(value, depth)
    if not isinstance(shape, int):
        fixed = isinstance(shape, tuple)
        if not isinstance(value, (list, tuple)) or fixed and len(value) != len(shape):
            raise _expected("a list of %d items" % len(shape) if fixed else "a list", value)
        if depth >= _MAX_DEPTH:
            raise ValueError("nested deeper than %d" % _MAX_DEPTH)
        parts = []
        for i, item in enumerate(value):  # a comprehension would double the stack that this takes
            parts.append(encode(shape[i % len(shape)], item, depth + 1))
        return axdr.header(1 + fixed, len(parts)) + b"".join(parts)
    what = None
    if shape in _BITS:
        bits, value = _BITS[shape], _number(value)
        low = -1 << -bits - 1 if bits < 0 else 0
        high = low + (1 << abs(bits)) - 1
        if type(value) is not int or not low <= value <= high:
            what = "a whole number from %d to %d" % (low, high)
    elif shape & 0xFF == axdr.OCTETS:
        value = _octets(shape, value)
    elif 25 <= shape <= 27:
        value = _octets((axdr.DATE_TIME, axdr.DATE, axdr.TIME)[shape - 25], value)
    elif shape in (23, 24):
        value = _number(value) if isinstance(value, str) else value
        if type(value) not in (int, float) or abs(value) > float(
            "3.4e38" if shape == 23 else "1e308"
        ):
            what = "a number"
    elif shape == axdr.BOOLEAN:
        what = None if isinstance(value, bool) else "true or false"
    elif shape in (axdr.NULL, 255):
        what = None if value is None else "null"
    elif not isinstance(value, str):
        what = "a string"
    elif shape == axdr.BITS and value.strip("01"):
        what = "a string of 0 and 1"
    elif shape == axdr.VISIBLE and not all(" " <= c <= "~" for c in value):
        what = "printable ASCII"
    if what:
        raise _expected(what, value)
    return axdr.encode(shape, value)


def shape_of(reader: axdr.Reader) -> "Shape":
    """The type that a Data has now. An array's is that of its first element."""
    encoded = reader.data()
    if encoded[0] not in (axdr.ARRAY, axdr.STRUCTURE):
        return axdr.ANY if encoded[0] in (axdr.NULL, 19) else encoded[0]
    inner = axdr.Reader(encoded[1:])
    parts = [shape_of(inner) for _ in range(inner.length())]
    return (parts[:1] or [axdr.ANY]) if encoded[0] == axdr.ARRAY else tuple(parts)


def _friendly(shape: "Shape", value: "Data") -> "Data":
    if isinstance(value, (list, tuple)):
        shape = shape if isinstance(shape, (list, tuple)) else [axdr.ANY]
        return type(value)([_friendly(shape[i % len(shape)], v) for i, v in enumerate(value)])
    if shape == axdr.OBIS:
        return obis_text(value)
    if shape == axdr.DATE_TIME and value:
        year, month, day, _, hour, minute, second = struct.unpack_from(">H6B", value)
        if year < 0xFFFF and max(month, day, hour, minute, second) < 60:
            return "%04d-%02d-%02d %02d:%02d:%02d" % (year, month, day, hour, minute, second)
    return value


def device_of(model: "Model", sap: int) -> "LogicalDevice":
    if type(sap) is not int or sap not in model.devices:
        raise ValueError("there is no logical device %r" % (sap,))
    return model.devices[sap]


def find(
    model: "Model", code: str, given: int | str, sap: int
) -> "tuple[LogicalDevice, CosemObject, int, Shape]":
    device = device_of(model, sap)
    obj = device.find(obis(code))
    if not obj:
        raise ValueError("there is no object %s" % obis_text(obis(code)))
    names = ["logical_name"] + [name for name, _, _, _ in obj.ATTRIBUTES]
    attribute = names.index(given) + 1 if given in names else _number(given)
    if type(attribute) is not int or not 1 <= attribute <= obj.attribute_count:
        what = "an attribute from 1 to %d, or one of %s" % (obj.attribute_count, ", ".join(names))
        raise _expected(what, given)
    shape = obj.ATTRIBUTES[attribute - 2][SHAPE] if attribute > 1 else axdr.OBIS
    return device, obj, attribute, shape


def _refusal(obj: "CosemObject", attribute: int, error: AccessError) -> ValueError:
    reason = error.reason or "refused with result %d" % error.code
    return ValueError("%s attribute %d: %s" % (obis_text(obj.logical_name), attribute, reason))


def get(model: "Model", code: str, given: int | str, sap: int) -> "Data":
    device, obj, attribute, shape = find(model, code, given, sap)
    try:
        encoded = device.read(None, obj, attribute)
    except AccessError as error:
        raise _refusal(obj, attribute, error)
    try:
        if isinstance(encoded, bytes):
            return _friendly(shape, axdr.decode(encoded))
        if obj.class_id != PROFILE_GENERIC or not hasattr(obj, "columns"):
            return _friendly(shape, axdr.decode(b"".join(encoded)))
        # A profile's pieces are a header and then its rows.
        next(encoded)
        times = [(c[0],) + c[2:] == (CLOCK, VALUE, 0) for c in obj.columns()]
        shape = [axdr.DATE_TIME if time else axdr.NULL for time in times]
        return [_friendly(shape, axdr.decode(row)) for row in encoded]
    except MemoryError:
        raise ValueError("too long for this board's memory: read it with a client")


def set_value(model: "Model", code: str, value: "Data", given: int | str, sap: int) -> None:
    device, obj, attribute, shape = find(model, code, given, sap)
    if attribute == 1:
        raise ValueError("a logical name cannot be changed")
    try:
        if shape == axdr.ANY and not isinstance(value, dict):
            current = device.read(None, obj, attribute)
            if not isinstance(current, bytes):
                raise ValueError("this attribute is computed")
            shape = shape_of(axdr.Reader(current))
        device.write(None, obj, attribute, encode(shape, value))
    except AccessError as error:
        raise _refusal(obj, attribute, error)
