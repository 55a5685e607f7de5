"""The ways in which a configuration can hold an observed object, best first."""

import contextlib
import datetime
import functools
import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING

from plcmeter.codec import axdr
from plcmeter.config import classes
from plcmeter.cosem import notation
from plcmeter.cosem.class_ids import ASSOCIATION_LN, CLOCK, DATA, PROFILE_GENERIC, REGISTER
from plcmeter.cosem.model import OBJECT_UNAVAILABLE, VALUE, CosemObject
from plcmeter.cosem.references import REFERENCE
from plcmeter.trace import Drop

from ..explain import cosem
from . import values
from .observed import Object, Observed

if TYPE_CHECKING:
    from plcmeter.cosem.interfaces import Reference
    from plcmeter.interfaces import Json, Settings

CAPTURE_OBJECTS, CAPTURE_PERIOD, ENTRIES_IN_USE, PROFILE_ENTRIES = 3, 4, 7, 8
SCALER_UNIT = PARTNERS = 3
MOST_MEMBERS = 127
_LAST_OF_LN = 11  # attribute of an Association LN
_DEMAND = 5, 0, bytes((1, 0, 1, 4, 0, 255))  # the one that the load model has
_INTEGRAL = 8  # value group D
_ROOM = 8192  # a profile's max_bytes on a board


@functools.cache
def implemented() -> dict[tuple[int, int], tuple[str, type[CosemObject]]]:
    """By class and version, our class that keeps values instead of taking them from the load."""
    found: dict[tuple[int, int], tuple[str, type[CosemObject]]] = {}
    for name in classes.CLASSES:
        cls = classes.find(name)[0]
        if not hasattr(cls, "household"):
            found.setdefault((cls.class_id, cls.version), (name, cls))
    return found


def attribute_count(class_id: int, version: int) -> int:
    ours = implemented().get((class_id, version))
    return len(ours[1].ATTRIBUTES) + 1 if ours else cosem.attribute_count(class_id)


def _head(name: str, obj: Object) -> "Settings":
    head: Settings = {"class": name, "obis": notation.obis_text(obj.logical_name)}
    if obj.short_name is not None:
        head["short_name"] = f"0x{obj.short_name:04X}"
    return head | ({"note": obj.description} if obj.description else {})


def _partner(obj: Object, meter: Observed) -> int | None:
    """The client of the clone that an Association LN stands for."""
    with contextlib.suppress(Drop):
        if obj.class_id == ASSOCIATION_LN:
            client = axdr.decode(obj.values.get(PARTNERS, b""), (axdr.I8, axdr.U16))[0] & 0xFF
            own = (c for c in meter.clients if c.sap == obj.sap and "LN" in c.naming)
            return next((c.client for c in own if c.client == client), None)
    return None


def recorded(obj: Object, meter: Observed) -> "Settings":
    listed = [index for rights in obj.rights.values() for index in rights.attributes]
    methods = [index for rights in obj.rights.values() for index in rights.methods]
    count = min(max([1, *listed, *obj.values, *obj.refused]), MOST_MEMBERS)
    form = _head("recorded", obj) | {"class_id": obj.class_id, "version": obj.version}
    form["attributes"] = {str(i): values.written(obj.values[i]) for i in sorted(obj.values)}
    missing = [index for index in range(2, count + 1) if index not in obj.values]
    if client := _partner(obj, meter):
        form["client"] = client
        missing = [index for index in missing if index in obj.refused or index > _LAST_OF_LN]
    if missing:
        form["refused"] = {str(i): obj.refused.get(i) or OBJECT_UNAVAILABLE for i in missing}
    if methods:
        form["methods"] = min(max(0, *methods), MOST_MEMBERS)
    return form


def columns(obj: Object) -> "list[Reference]":
    """Those of a profile, or none if they are not known."""
    with contextlib.suppress(Drop):
        if obj.class_id == PROFILE_GENERIC:
            return list(axdr.decode(obj.values.get(CAPTURE_OBJECTS, b""), [REFERENCE]))
    return []


def time_column(obj: Object) -> int:
    """ValueError if the profile has none."""
    return [(column[0], column[2]) for column in columns(obj)].index((CLOCK, VALUE))


def _with_times(rows: list[list[bytes]], column: int, period: int) -> list[list[bytes]]:
    """A time that is null-data follows from the row before."""
    rows = [list(row) for row in rows]
    for before, row in zip(rows, rows[1:], strict=False):
        if row[column] == b"\0":
            old = before[column]
            year, month, day, weekday, *clock = struct.unpack_from(">H6B", old, 2)
            new = datetime.datetime(year, month, day, *clock) + datetime.timedelta(seconds=period)
            weekday = weekday if weekday == 0xFF else new.isoweekday()
            fields = new.year, new.month, new.day, weekday, new.hour, new.minute, new.second
            row[column] = old[:2] + struct.pack(">H6B", *fields) + old[10:]
    return rows


def _cell(cell: bytes, tag: int | None) -> "Json":
    """`tag` is the type of its column's present value, which a cell need not name."""
    if cell[0] == tag and (tag in values.INTEGERS or tag == axdr.OCTETS):
        value = axdr.decode(cell)
        if axdr.encode(tag, value) == cell:
            return value.hex().upper() if isinstance(value, bytes) else value
    value = values.written(cell)
    named = value is None or (isinstance(value, dict) and "text" not in value)
    return value if named else {"encoded": cell.hex().upper()}


def _profiles(form: "Settings", obj: Object, meter: Observed) -> "Iterator[Settings]":
    buffer = obj.values.get(VALUE, b"\1\0")
    rows = [values.parts(row) for row in values.parts(buffer)]
    tags, times = [], []
    for index, (class_id, name, attribute, element) in enumerate(columns(obj)):
        source = meter.find(name, obj.sap, class_id)
        present = source.values.get(attribute) if source and not element else None
        tags.append(present[0] if present else None)
        times += [index] * ((class_id, attribute) == (CLOCK, VALUE))
    entries = form.setdefault("profile_entries", max(len(rows), 32))
    # Until it has rows, a profile takes them to be like the present values.
    longest = max([sum(map(len, row)) + 16 for row in rows] or [16 * len(tags) + 64])
    if entries * longest > _ROOM:
        form["max_bytes"] = min(entries * longest, 1 << 26)

    def holding(rows: list[list[bytes]]) -> "Settings":
        return {"buffer": [[_cell(*pair) for pair in zip(row, tags, strict=True)] for row in rows]}

    if times and form.get("capture_period") and any(row[times[0]] == b"\0" for row in rows):
        with contextlib.suppress(ValueError, struct.error, OverflowError):
            whole = _with_times(rows, times[0], form["capture_period"])
            yield form | {"null_times": True} | holding(whole)
    yield form | holding(rows)


def _kept(obj: Object, meter: Observed) -> "Iterator[Settings]":
    name, cls = implemented()[obj.class_id, obj.version]
    if max(obj.values, default=0) > len(cls.ATTRIBUTES) + 1:
        return
    if obj.refused and obj.class_id in (DATA, REGISTER):
        return  # They do little that a recorded object does not, and that can refuse.
    form = _head(name, obj)
    for index, (key, shape, _, default) in enumerate(cls.ATTRIBUTES, 2):
        if index in obj.values and default is not None:
            form[key] = values.written(obj.values[index], shape)
    if obj.class_id == PROFILE_GENERIC:
        yield from _profiles(form, obj, meter)
        return
    if obj.class_id == CLOCK and len(obj.values.get(VALUE, b"")) in (13, 14):
        yield form | {"time": obj.values[VALUE][-12:].hex().upper()}
    yield form


def _measured(obj: Object) -> "Iterator[Settings]":
    value, scaler_unit = obj.values.get(VALUE), obj.values.get(SCALER_UNIT)
    if (obj.class_id, obj.version) == (REGISTER, 0) and value and scaler_unit:
        scaler = axdr.decode(scaler_unit, (axdr.I8, axdr.ENUM))[0]
        form = _head("measurement", obj) | {"type": values.NAMES.get(value[0]), "scaler": scaler}
        yield form | ({"value": axdr.decode(value)} if obj.logical_name[3] == _INTEGRAL else {})
    if (obj.class_id, obj.version, obj.logical_name) == _DEMAND:
        periods = {"period": 8, "number_of_periods": 9}
        given = {key: axdr.decode(obj.values[i]) for key, i in periods.items() if i in obj.values}
        yield _head("demand_register", obj) | given


def behaving(obj: Object, meter: Observed, carry_on: bool) -> "list[Settings]":
    """Those of our own classes that may suit. Only a trial shows whether they do."""
    found: list[Settings] = []
    with contextlib.suppress(Drop):
        if carry_on and obj.logical_name[0] == 1:
            found += _measured(obj)
    with contextlib.suppress(ValueError, IndexError, Drop):
        if (obj.class_id, obj.version) in implemented():
            found += _kept(obj, meter)
    metering = any(c[0] == REGISTER and c[1][0] == 1 for c in columns(obj))
    if carry_on and metering and found and found[0].get("capture_period"):
        found = [form | {"class": "load_profile"} for form in found] + found
    return found
