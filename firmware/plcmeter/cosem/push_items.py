"""The items of a push. Besides what a profile can capture, these are whole objects and rows."""

from micropython import const

from ..codec.axdr import ANY, STRUCTURE, U16, U32, decode, encode, header
from .class_ids import CLOCK, PROFILE_GENERIC
from .clock import date
from .dates import days, utc
from .model import READ, AccessError, ensure
from .references import BUFFER, REFERENCE, target, value_of

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .interfaces import Data, Encoded, Who
    from .model import LogicalDevice
    from .profile import ProfileGeneric

    # A reference. Version 1 of the class adds a restriction, and version 2 the columns.
    Item = tuple[Data, ...]

_MAX_ITEMS = const(128)
# The selectors of a buffer, which are also the types of a restriction.
_BY_RANGE = const(1)
_BY_ENTRY = const(2)
# For a buffer, data_index has four bits that say which rows, four that count the columns, and
# a number. Recalled, but for the codes, which Gurux's C library lists too.
_ENTRIES = const(1)
_UNTIL_NOW = const(7)  # from here: whole minutes, hours, days or months, and the present one
_SECONDS = const(11)  # after it: those four again, without the present one


def check_items(device: "LogicalDevice", who: "Who", items: "list[Item]") -> None:
    ensure(len(items) <= _MAX_ITEMS, "more than %d objects" % _MAX_ITEMS)
    for item in items:
        class_id, logical_name, attribute, index = item[:4]
        obj = target(device, class_id, logical_name)
        for each in (attribute,) if attribute else range(1, obj.attribute_count + 1):
            device.require(who, obj, each, READ)
        if class_id == PROFILE_GENERIC and attribute == BUFFER:
            ensure(type(obj).class_id, "a recorded profile is not pushed")
            ensure(not _ENTRIES < index >> 12 < _UNTIL_NOW, "no rows go by the last confirmation")


def item_values(device: "LogicalDevice", who: "Who", item: "Item") -> "list[Encoded]":
    """The parts of its encoded value, with null-data for what `who` cannot have."""
    class_id, logical_name, attribute, index = item[:4]
    try:
        obj: ProfileGeneric = target(device, class_id, logical_name)  # type: ignore[assignment]
        if class_id == PROFILE_GENERIC and attribute == BUFFER:
            return [device.read(who, obj, BUFFER, *_selection(obj, item))]
    except AccessError:
        return [b"\0"]
    if attribute:
        return [value_of(device, who, item[:4])]
    parts: list[Encoded] = [header(STRUCTURE, obj.attribute_count)]
    for each in range(1, obj.attribute_count + 1):
        parts += item_values(device, who, (class_id, logical_name, each, 0))
    return parts


def chained(parts: "list[Encoded]") -> "Iterator[bytes]":
    for part in parts:
        yield from (part,) if isinstance(part, bytes) else part


def _selection(profile: "ProfileGeneric", item: "Item") -> "tuple[int, bytes]":
    index: int = item[3]
    rows, width, number = index >> 12, index >> 8 & 15, index & 255
    kind, limits = item[4] if len(item) > 4 else (0, b"")
    columns, clock = profile.columns(), profile.model.clock
    first, last = 1, 0
    if kind == _BY_ENTRY:
        first, last = decode(limits)
    elif kind:
        low, high = limits[2:16], limits[16:]
    elif rows == _ENTRIES:
        first = max(profile.count() - number, 0) + 1
    elif rows >= _UNTIL_NOW:
        now = clock.now()
        size = (rows - _UNTIL_NOW + 1) % 5  # 0 for seconds, up to 4 for months
        unit, end = 60**size if size < 3 else 86400 * (size == 3), clock.local(now)
        year, month, _, _ = date(end // 86400)
        end = end - end % unit if unit else 86400 * days(year, month, 1)
        start = end - number * unit if unit else 86400 * days(year, month - number, 1)
        low = clock.format(max(utc(clock, start) + 1, 0))
        high = clock.format(utc(clock, end) if rows > _SECONDS else now)
    if kind == _BY_RANGE or not kind and rows >= _UNTIL_NOW:
        times = [column for column in columns if column[0] == CLOCK]
        ensure(times, "the profile has no times")
        return _BY_RANGE, encode(
            (REFERENCE, ANY, ANY, [REFERENCE]), (times[0], low, high, columns[:width])
        )
    return _BY_ENTRY, encode((U32, U32, U16, U16), (first, last, 1, width))
