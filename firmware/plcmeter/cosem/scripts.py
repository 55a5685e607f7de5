"""Script table (class 9) and Single action schedule (class 22).

A client needs the right to every action of a script in order to execute it, to write it, or to
have it run later. What is due then runs with the owner's rights.
"""

from micropython import const

from ..codec.axdr import ANY, ENUM, I8, OBIS, OCTETS, U16, encode
from .dates import next_match, utc, valid_date, valid_time
from .model import OBJECT_UNDEFINED, READ_WRITE, WRITE, AccessError, CosemObject, ensure
from .references import EMPTY, target
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .model import LogicalDevice

DATE = OCTETS | 5 << 8
TIME = OCTETS | 4 << 8
_WRITE = const(1)
_INVOKE = const(2)
_MAX_ACTIONS = const(64)
_MAX_TIMES = const(16)


class ScriptTable(CosemObject):
    class_id = 9
    ATTRIBUTES = (("scripts", [(U16, [(ENUM, U16, OBIS, I8, ANY)])], READ_WRITE, EMPTY),)
    METHODS = (("execute", U16),)
    METHOD_OFFSET = 0x20

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        size = sum([len(actions) or 1 for _, actions in value])
        ensure(size <= _MAX_ACTIONS, "more than %d actions" % _MAX_ACTIONS)
        ensure(len(dict(value)) == len(value), "two scripts have one identifier")
        for _, actions in value:
            self.permit(who, actions)

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.replan()

    def permit(self, who: "Any", actions: "list[Any]", calendars: bool = True) -> None:
        for service, class_id, logical_name, index, _ in actions:
            ensure(service in (_WRITE, _INVOKE), "a service is 1 (write) or 2 (invoke)")
            obj = target(self.device, class_id, logical_name)
            # Through these the owner's rights would reach what this check never sees.
            indirect = class_id in (9, 64) or service == _WRITE and class_id in (7, 20, 22, 40)
            # An image block goes straight to the store, and could not be undone. The owner may.
            barred = indirect or (who and (service, class_id, index) == (_INVOKE, 18, 2))
            ensure(not barred, "a script cannot do that to an object of class %d" % class_id)
            self.device.require(who, obj, index, WRITE if service == _WRITE else 0)
            if calendars and class_id in (11, 20):
                permit_calendars(self.device, who)

    def actions(self, identifier: int) -> "list[Any]":
        """Script 0 does nothing, unless it is defined."""
        actions: Any = dict(self.get(2)).get(identifier, None if identifier else [])
        if actions is None:
            raise AccessError(OBJECT_UNDEFINED, "there is no script %d" % identifier)
        return actions  # type: ignore[no-any-return]

    def execute(self, who: "Any", identifier: int) -> None:
        device, actions = self.device, self.actions(identifier)
        self.permit(who, actions)
        for service, _, logical_name, index, parameter in actions:
            act = device.write if service == _WRITE else device.invoke
            self.model.steps.append((act, who, device.find(logical_name), index, parameter))


def permit_script(device: "LogicalDevice", who: "Any", table: bytes, identifier: int) -> None:
    if identifier or any(table):
        obj = target(device, 9, table)
        device.require(who, obj, 1, 0)
        obj.permit(who, obj.actions(identifier))


def permit_calendars(device: "LogicalDevice", who: "Any") -> None:
    """Whoever chooses among the day profiles needs the right to all that they run."""
    for calendar in device.objects:
        if who and calendar.class_id == 20:
            profiles = calendar.get(5) + calendar.get(9)  # active and passive
            for table, identifier in {entry[1:] for day in profiles for entry in day[1]}:
                obj = device.find(table)
                if obj and obj.class_id == 9:
                    device.require(who, obj, 1, 0)
                    obj.permit(who, dict(obj.get(2)).get(identifier, ()), False)


def run_script(device: "LogicalDevice", table: bytes, identifier: int) -> None:
    """Run a script that is due. If it fails, it alone is undone."""
    try:
        if identifier or any(table):
            device.invoke(None, target(device, 9, table), 1, encode(U16, identifier))
    except AccessError as error:
        trace = device.model.env.trace
        trace.info("cosem", "script %d failed: %s", identifier, error.reason or error.code)


class SingleActionSchedule(Timed):
    class_id = 22
    ATTRIBUTES = (
        ("executed_script", (OBIS, U16), READ_WRITE, b"\x02\x02\x09\x06\0\0\0\0\0\0\x12\0\0"),
        ("type", ENUM, READ_WRITE, b"\x16\x05"),
        ("execution_time", [(TIME, DATE)], READ_WRITE, EMPTY),
    )

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        script, kind, times = [value if i == attribute else self.get(i) for i in (2, 3, 4)]
        permit_script(self.device, who, *script)
        ensure(len(times) <= _MAX_TIMES, "more than %d times" % _MAX_TIMES)
        ensure(all(valid_time(t) and valid_date(d) for t, d in times), "no such date or time")
        # 1: one time. 2 and 3: all at one time of day. 2 and 4: no wildcard in a date.
        ensure(1 <= kind <= 5, "a type is 1 to 5")
        fits = kind != 1 or len(times) < 2
        for time, day in times:
            if kind in (2, 3) and time != times[0][0] or kind in (2, 4) and _recurs(day[:4]):
                fits = False
        ensure(fits, "the times do not fit type %d" % kind)

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.replan()

    def _next(self, after: int) -> "tuple[int, bool] | None":
        # The next time, and whether it comes only once.
        clock = self.model.clock
        found = []
        for time, day in self.get(4):
            local = next_match(day, time, clock.local(after))
            if local is not None:
                # In the hour that comes twice, the first pass may be over.
                due = utc(clock, local)
                due = max(due if due > after else utc(clock, local, False), after + 1)
                found.append((due, not _recurs(day[:4] + time[:3])))
        return min(found) if found else None

    def next_time(self, after: int) -> int | None:
        found = self._next(after)
        return found[0] if found else None

    def fire(self, time: int) -> bool:
        found = self._next(time - 1)
        self.model.steps.append((run_script, self.device) + self.get(2))
        return bool(found and found[1])


def _recurs(fields: bytes) -> bool:
    # The year's low byte may be FF in earnest.
    return b"\xff" in fields[:1] + fields[2:]
