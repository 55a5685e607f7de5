"""Quirks of profiles and times. They change what a client sees, and nothing that is stored."""

from micropython import const

from ..codec.axdr import ANY, ARRAY, I16, STRUCTURE, U16, U32, Reader, decode, encode, header
from ..cosem.class_ids import CLOCK, PROFILE_GENERIC
from ..cosem.model import READ, ensure
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..cosem.interfaces import Data, Encoded, Who
    from ..cosem.model import CosemObject, LogicalDevice
    from ..cosem.profile import ProfileGeneric
    from ..dlms.interfaces import Device
    from . import Faults, Subject
    from .kind import Kind

# Attributes and selectors, of a Profile generic and of the Clock.
_BUFFER = const(2)
_CAPTURE_OBJECTS = const(3)
_SORT_OBJECT = const(6)
_BY_RANGE = const(1)
_BY_ENTRY = const(2)
_TIME_ZONE = const(3)
_LONG64 = const(20)
_RANGE = ANY, ANY, ANY, [ANY]  # the column, from, to, and the columns wanted
_ENTRIES = U32, U32, U16, U16


def kinds() -> "list[Kind]":
    from .kind import DLMS, PUSH, Kind

    def clock(meter: "Subject", objects: "list[CosemObject]") -> str:
        return "" if meter.model.clock else "a clock"

    def profile(meter: "Subject", objects: "list[CosemObject]") -> str:
        return "" if PROFILE_GENERIC in [obj.class_id for obj in objects] else "a profile"

    def sorted_profile(meter: "Subject", objects: "list[CosemObject]") -> str:
        found = [
            obj
            for obj in objects
            if type(obj).class_id == PROFILE_GENERIC and _sorts_by_first(obj)
        ]
        return "" if found else "a profile whose sort_object is the first of several columns"

    return [
        Kind("range_refuses_deviation", profile, (DLMS,), per_object=True),
        Kind("range_needs_deviation", profile, (DLMS,), per_object=True),
        Kind("range_excludes_start", profile, (DLMS,), per_object=True),
        Kind("sort_object_last", sorted_profile, (DLMS,), per_object=True, always=True),
        Kind("reversed_deviation", clock, (DLMS, PUSH), always=True),
    ]


def _sorts_by_first(profile: "CosemObject") -> bool:
    columns = profile.columns()  # type: ignore[attr-defined]
    return bool(len(columns) > 1 and profile.get(_SORT_OBJECT) == columns[0])


class Hooks:
    def __init__(self, faults: "Faults") -> None:
        self.faults = faults

    def device(self, device: "LogicalDevice", obj: "CosemObject", verb: str) -> "Device":
        """What a service is to call for one access. Scripts need all the stack that there is."""
        if verb == "invoke" and obj.class_id != CLOCK:
            return device
        if obj.class_id == PROFILE_GENERIC or self.faults.has("reversed_deviation"):
            return _View(self, device, obj)
        return device

    def reverse(self, data: bytes) -> bytes:
        """Encoded Data, with the other sign in the deviation of each date-time."""
        reader, result = Reader(data), bytearray(data)
        try:
            while reader.position < len(data):
                if data[reader.position] in (ARRAY, STRUCTURE):
                    reader.u8()
                    reader.length()
                elif _is_time(reader.data()):
                    at = reader.position - 3
                    result[at : at + 2] = _negate(data[at : at + 2])
        except Drop:
            return data  # The object says what is wrong with it.
        return bytes(result)


def _is_time(data: bytes) -> bool:
    # Nothing but its contents tells a date-time from another string of 12 bytes.
    if data[:2] != b"\x09\x0c" and data[0] != 25:
        return False
    raw = data[-12:]
    deviation = (raw[9] << 8 | raw[10]) + 960 & 0xFFFF
    return raw[0] in (7, 8, 0xFF) and (raw[2] <= 12 or raw[2] >= 0xFD) and deviation <= 1920


def _negate(two: bytes) -> bytes:
    return (-(two[0] << 8 | two[1]) & 0xFFFF).to_bytes(2, "big")


class _View:
    """Stands in for a logical device during one access."""

    def __init__(self, hooks: Hooks, device: "LogicalDevice", obj: "CosemObject") -> None:
        self.model = device.model
        self._objects = (obj.logical_name,)
        self._device = device
        self._hooks = hooks
        self._reversed = hooks.faults.has("reversed_deviation")
        self._decided: dict[str, bool] = {}

    def _fires(self, name: str, effect: str) -> bool:
        # A long value is read twice if it is ciphered, and must come out the same.
        if name not in self._decided:
            faults = self._hooks.faults
            named, faults.objects = faults.objects, self._objects  # A list names others too.
            self._decided[name] = bool(faults.fire(name, effect))
            faults.objects = named
        return self._decided[name]

    def _turn(self, data: "Data", obj: "CosemObject | None" = None, attribute: int = 0) -> "Data":
        """Between the standard's sign and the client's."""
        if not (data and self._reversed):
            return data
        if attribute == _TIME_ZONE and obj and obj.class_id == CLOCK and data[0] == I16:
            turned = data[:1] + _negate(data[1:])
        else:
            turned = self._hooks.reverse(data)
        if turned != data:
            self._fires("reversed_deviation", "the sign is reversed")
        return turned

    def write(
        self,
        who: "Who",
        obj: "CosemObject",
        attribute: int,
        encoded: bytes,
        selector: int | None,
        parameters: bytes | None,
    ) -> None:
        self._device.write(
            who, obj, attribute, self._turn(encoded, obj, attribute), selector, parameters
        )

    def invoke(
        self, who: "Who", obj: "CosemObject", method: int, encoded: bytes | None
    ) -> bytes | None:
        return self._device.invoke(who, obj, method, self._turn(encoded))

    def read(
        self,
        who: "Who",
        obj: "CosemObject",
        attribute: int,
        selector: int | None,
        parameters: bytes | None,
    ) -> "Encoded":
        self._device.require(who, obj, attribute, READ)
        profile: ProfileGeneric | None = None
        if obj.class_id == PROFILE_GENERIC and attribute in (_BUFFER, _CAPTURE_OBJECTS):
            profile = obj  # type: ignore[assignment]
        order = self._order(profile) if profile else None
        if profile and attribute == _BUFFER:
            try:
                if selector == _BY_RANGE:
                    parameters, wanted = self._range(profile, self._turn(parameters))
                    order = None if wanted else order
                elif selector == _BY_ENTRY and order:
                    first, last, left, right = decode(parameters or b"", _ENTRIES)
                    order = order[max(left - 1, 0) : right or None]
                    ensure(order, "no such column")
                    parameters = encode(_ENTRIES, (first, last, 1, 0))
            except Drop:
                pass  # The object says what is wrong with them.
        value = self._device.read(who, obj, attribute, selector, parameters)
        if isinstance(value, (bytes, bytearray)):
            return _pick(value, order) if order else self._turn(value, obj, attribute)
        return self._rows(value, order) if profile else value

    def _order(self, obj: "ProfileGeneric") -> "list[int] | None":
        first = self._hooks.faults.has("sort_object_last") and type(obj).class_id
        if (
            first
            and _sorts_by_first(obj)
            and self._fires("sort_object_last", "the first column comes last")
        ):
            return list(range(1, len(obj.columns()))) + [0]
        return None

    def _range(self, obj: "ProfileGeneric", parameters: bytes) -> "tuple[bytes, list[bytes]]":
        by, low, high, wanted = decode(parameters, _RANGE)
        limits = [decode(low), decode(high)]
        times = [raw for raw in limits if isinstance(raw, bytes) and len(raw) == 12]
        local = [raw for raw in times if raw[9:11] == b"\x80\0"]
        refused = (local and self._fires("range_needs_deviation", "refused")) or (
            len(local) < len(times) and self._fires("range_refuses_deviation", "refused")
        )
        ensure(not refused, "the range is refused on request")
        start = obj.sort_key(low)
        if isinstance(start, int) and self._fires("range_excludes_start", "it starts later"):
            timed = isinstance(limits[0], bytes)
            low = self.model.clock.format(start + 1) if timed else encode(_LONG64, start + 1)
        return encode(_RANGE, (by, low, high, wanted)), wanted

    def _rows(self, pieces: "Iterator[bytes]", order: "list[int] | None") -> "Iterator[bytes]":
        yield next(pieces)  # the array's header; each row is a piece
        for row in pieces:
            yield self._turn(_pick(row, order) if order else row)


def _pick(data: bytes, order: "list[int]") -> bytes:
    reader = Reader(data)
    tag = reader.u8()
    items = [reader.data() for _ in range(reader.length())]
    return header(tag, len(order)) + b"".join([items[i] for i in order])
