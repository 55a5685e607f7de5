"""An encoded Data as JSON that `model.set` takes back, and as a line for people."""

import math
from decimal import Decimal
from typing import TYPE_CHECKING

from plcmeter.codec import axdr
from plcmeter.cosem import notation
from plcmeter.interfaces import Json

from ..explain import words
from ..explain.cosem import UNITS

if TYPE_CHECKING:
    from plcmeter.codec.axdr import Data, Shape

_TYPES = dict(enumerate(notation.TYPES.split())) | {19: "compact-array", 255: "dont-care"}
_CONTAINERS = axdr.ARRAY, axdr.STRUCTURE
_MOMENTS = {12: axdr.DATE_TIME, 5: axdr.DATE, 4: axdr.TIME}
_FLOAT32 = 23
_NO_UNIT = 254, 255
_EXACT = 2**53  # JavaScript rounds beyond it
_LONGEST_TEXT = 200


def type_name(encoded: bytes) -> str:
    return _TYPES[encoded[0]]


def items(encoded: bytes) -> list[bytes]:
    """Those of an array or a structure, still encoded."""
    reader = axdr.Reader(encoded)
    reader.u8()
    return [reader.data() for _ in range(reader.length())]


def to_json(shape: "Shape", encoded: bytes) -> Json:
    """The plainest form that gives these bytes again, for an attribute of this shape."""
    if shape == axdr.ANY:
        # Such an attribute keeps its type unless a value names another.
        kept = notation.shape_of(axdr.Reader(encoded))
        try:
            value = _plain(kept, encoded)
        except ValueError:
            return _typed(encoded)
        if _gives(kept, value, encoded):
            return value
    return _plain(shape, encoded)


def _gives(shape: "Shape", value: Json, encoded: bytes) -> bool:
    try:
        return notation.encode(shape, value) == encoded
    except ValueError:
        return False


def _plain(shape: "Shape", encoded: bytes) -> Json:
    if shape == axdr.ANY:
        return _typed(encoded)
    if encoded[0] in _CONTAINERS:
        shapes = shape if isinstance(shape, list | tuple) and shape else [axdr.ANY]
        return [_plain(shapes[i % len(shapes)], item) for i, item in enumerate(items(encoded))]
    value = axdr.decode(encoded)
    if isinstance(value, list):
        return _typed(encoded)
    forms = _forms(shape, value)
    return next((form for form in forms if _gives(shape, form, encoded)), forms[-1])


def _typed(encoded: bytes) -> Json:
    tag = encoded[0]
    if tag in _CONTAINERS:
        return {_TYPES[tag]: [_typed(item) for item in items(encoded)]}
    if not isinstance(value := axdr.decode(encoded), list):
        for form in _forms(tag, value):
            if _gives(axdr.ANY, typed := {_TYPES[tag]: form}, encoded):
                return typed if tag else None
    return {"encoded": words.hex_text(encoded)}


def _forms(shape: "Shape", value: "Data") -> list[Json]:
    """The ways to write a simple value, the most readable first."""
    if isinstance(value, float):
        return [float(f"{value:.7g}"), value] if math.isfinite(value) else [str(value)]
    if not isinstance(value, bytes):
        return [_exact(value)]
    forms: list[Json] = []
    if shape == axdr.OBIS and len(value) == 6:
        forms.append(notation.obis_text(value))
    elif shape in (25, 26, 27, *_MOMENTS.values()) and len(value) in _MOMENTS:
        forms.append(_moment(value).replace("****", "*").replace("**", "*"))
    elif value and words.is_text(value):
        forms.append({"text": value.decode()})
    return [*forms, words.hex_text(value)]


def _exact(value: "Data") -> Json:
    return str(value) if isinstance(value, int) and abs(value) >= _EXACT else value


def _moment(raw: bytes) -> str:
    """A date-time, a date or a time, less its weekday, hundredths, deviation and status."""
    date = words.date(raw[:4] + b"\xff") if len(raw) > 4 else ""
    time = words.time(raw[-7:][:3] + b"\0") if len(raw) != 5 else ""
    return f"{date} {time}".strip()


def _scaled(value: float, scaler: int) -> Decimal:
    return Decimal(str(value)).scaleb(scaler)


def _number(encoded: bytes) -> int | float | None:
    value = None if encoded[0] in _CONTAINERS else axdr.decode(encoded)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        return None
    return float(f"{value:.7g}") if encoded[0] == _FLOAT32 else value


def unit_name(unit: int) -> str:
    return "" if unit in _NO_UNIT else UNITS.get(unit, f"unit {unit}")


def shown(encoded: bytes, scaler_unit: tuple[int, int] | None = None) -> dict[str, Json]:
    """`text`, and for a number with a scaler also `scaled` and `unit`."""
    number = _number(encoded)
    if number is None or scaler_unit is None:
        text = _text(encoded)
        return {"text": text[:_LONGEST_TEXT] + "..." * (len(text) > _LONGEST_TEXT)}
    scaler, unit = scaler_unit[0], unit_name(scaler_unit[1])
    text = f"{_scaled(number, scaler):f} {unit}".strip()
    return {"scaled": cell(encoded, scaler), "unit": unit, "text": text}


def cell(encoded: bytes, scaler: int = 0) -> Json:
    """For a table or a plot: a scaled number, a time to the second, null, or else text."""
    number = _number(encoded)
    if isinstance(number, int) and scaler >= 0:
        return _exact(number * 10**scaler)
    if number is not None:
        scaled = float(_scaled(number, scaler))
        return scaled if math.isfinite(scaled) else str(_scaled(number, scaler))
    value = axdr.decode(encoded)
    if isinstance(value, bytes) and words.is_date_time(value):
        return _moment(value)
    return None if value is None else shown(encoded)["text"]


def _text(encoded: bytes) -> str:
    if encoded[0] in _CONTAINERS:
        return "[" + ", ".join(map(_text, items(encoded)[:_LONGEST_TEXT])) + "]"
    value, number = axdr.decode(encoded), _number(encoded)
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, str):
        return value if encoded[0] == axdr.BITS else words.quoted(value)
    if not isinstance(value, bytes):
        return ascii(value if number is None else number)
    if encoded[0] in (26, 27) or words.is_date_time(value):
        return _moment(value)
    if words.is_obis_code(value):
        return notation.obis_text(value)
    return words.quoted(value.decode()) if words.is_text(value) else words.hex_text(value)
