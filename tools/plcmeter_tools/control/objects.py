"""A meter's objects, attributes and profiles, as the API shows them."""

import contextlib
from collections.abc import Iterable
from datetime import datetime, timedelta

from plcmeter.codec import axdr
from plcmeter.cosem import notation
from plcmeter.cosem.class_ids import CLOCK, PROFILE_GENERIC
from plcmeter.cosem.model import SHAPE, VALUE, AccessError, CosemObject
from plcmeter.cosem.profile import CAPTURE_OBJECTS, CAPTURE_PERIOD, row_count
from plcmeter.cosem.references import BUFFER, REFERENCE
from plcmeter.interfaces import Json
from plcmeter.trace import Drop

from ..explain import cosem
from ..explain.object_names import object_name
from . import naming, values
from .secrets import SECRETS, is_secret

Shown = dict[str, Json]

MAX_ROWS = 10000
_LISTED = 256  # the bytes of the longest value in the list of all objects
_BY_ENTRY = 2


def _read(obj: CosemObject, attribute: int) -> bytes:
    encoded = obj.device.read(None, obj, attribute)
    return encoded if isinstance(encoded, bytes) else b"".join(encoded)


def _entries(obj: CosemObject) -> int:
    encoded = obj.device.read(None, obj, BUFFER)
    head = encoded if isinstance(encoded, bytes) else next(encoded)
    return row_count(head) if head[0] == axdr.ARRAY else 0


def _declared_type(obj: CosemObject, attribute: int) -> str | None:
    """Of a secret. That of a recorded one is the type of its value."""
    shape = obj.ATTRIBUTES[attribute - 2][SHAPE]
    if shape == axdr.ANY:
        return values.type_name(obj.values[attribute]) if attribute in obj.values else None
    return values.type_name(bytes([shape & 0xFF])) if isinstance(shape, int) else None


def _value(obj: CosemObject, attribute: int, longest: int | None = None) -> Shown:
    if is_secret(obj, attribute):
        return {"type": _declared_type(obj, attribute), "text": "(secret)"}
    try:
        if (obj.class_id, attribute) == (PROFILE_GENERIC, BUFFER):
            count = _entries(obj)
            return {"entries": count, "text": f"({count} row{'s' * (count != 1)})"}
        encoded = _read(obj, attribute)
    except AccessError as error:
        return {"text": f"({error.reason or 'refused'})"}
    if longest and len(encoded) > longest:
        return {"text": f"({len(encoded)} bytes)"}
    if (type(obj).class_id, attribute) == (CLOCK, VALUE):
        value = values.cell(encoded)  # A time to edit matters more than its weekday and status.
    else:
        shape = obj.ATTRIBUTES[attribute - 2][SHAPE] if attribute > 1 else axdr.OBIS
        value = values.to_json(shape, encoded)
    shown = values.shown(encoded, naming.scaler_unit(obj, attribute))
    return {"type": values.type_name(encoded), "value": value} | shown


def summary(obj: CosemObject) -> Shown:
    head = {
        "sap": obj.device.sap,
        "obis": notation.obis_text(obj.logical_name),
        "name": object_name(obj.logical_name) or "",
        "class_id": obj.class_id,
        "class": cosem.class_name(obj.class_id) or f"class {obj.class_id}",
        "version": obj.version,
        "short_name": obj.short_name if obj.short_name <= 0xFFFF else None,
    }
    return head | (_value(obj, VALUE, _LISTED) if obj.ATTRIBUTES else {"text": ""})


def attribute(obj: CosemObject, number: int) -> Shown:
    name = naming.attribute_name(obj, number)
    head = {"attribute": number, "name": name, "type": None, "secret": is_secret(obj, number)}
    return head | _value(obj, number)


def whole(obj: CosemObject) -> Shown:
    numbers = range(1, obj.attribute_count + 1)
    return summary(obj) | {"attributes": [attribute(obj, number) for number in numbers]}


def _column_name(class_id: int, logical_name: bytes, number: int) -> str:
    name = object_name(logical_name) or ""
    if not name or number == VALUE:
        return name
    part = cosem.attribute_name(class_id, number) or f"attribute {number}"
    return f"{name}, {part.replace('_', ' ')}"


class _Column:
    def __init__(self, profile: CosemObject, reference: tuple[int, bytes, int, int]) -> None:
        class_id, name, number, element = reference
        obj = profile.device.find(name, class_id)
        scaler_unit = naming.scaler_unit(obj, number) if obj and not element else None
        self.is_time = (class_id, number) == (CLOCK, VALUE)
        self._scaler = scaler_unit[0] if scaler_unit else 0
        self._secret = is_secret(obj, number) if obj else number in SECRETS.get(class_id, ())
        self.shown = {
            "obis": notation.obis_text(name),
            "attribute": number,
            "name": _column_name(class_id, name, number),
            "unit": values.unit_name(scaler_unit[1]) if scaler_unit else None,
            "time": self.is_time,
        }

    def cell(self, encoded: bytes) -> Json:
        return None if self._secret else values.cell(encoded, self._scaler)


def _last_rows(obj: CosemObject, entries: int, last: int) -> list[bytes]:
    if not entries:
        return []
    if _BY_ENTRY not in obj.selectors(BUFFER):
        return values.items(_read(obj, BUFFER))[-last:]
    shape = axdr.U32, axdr.U32, axdr.U16, axdr.U16
    wanted = axdr.encode(shape, (max(entries - last, 0) + 1, 0, 1, 0))
    encoded = obj.device.read(None, obj, BUFFER, _BY_ENTRY, wanted)
    return values.items(encoded if isinstance(encoded, bytes) else b"".join(encoded))


def _fill_times(rows: Iterable[list[Json]], column: int, period: int) -> None:
    """A time that is null follows from the row before (IEC 62056-6-2, Profile generic)."""
    before = None
    for row in rows:
        if row[column] is None and before:
            with contextlib.suppress(TypeError, ValueError, OverflowError):
                row[column] = str(datetime.fromisoformat(before) + timedelta(seconds=period))
        before = row[column]


def rows(obj: CosemObject, last: int) -> Shown:
    code = notation.obis_text(obj.logical_name)
    if obj.class_id != PROFILE_GENERIC:
        raise ValueError(f"{code} is not a profile")
    try:
        references = axdr.decode(_read(obj, CAPTURE_OBJECTS), [REFERENCE])
        columns = [_Column(obj, reference) for reference in references]
        entries = _entries(obj)
        table = [
            [column.cell(cell) for column, cell in zip(columns, values.items(row), strict=True)]
            for row in _last_rows(obj, entries, last)
        ]
        for i, column in enumerate(columns):
            if column.is_time and any(row[i] is None for row in table):
                _fill_times(table, i, axdr.decode(_read(obj, CAPTURE_PERIOD), axdr.U32))
    except (AccessError, Drop, IndexError, ValueError):  # A recorded one may hold anything.
        raise ValueError(f"{code} has no rows and columns that fit each other") from None
    return {"entries": entries, "columns": [column.shown for column in columns], "rows": table}
