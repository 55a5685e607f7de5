"""Script table (class 9) and Single action schedule (class 22).

A client needs the right to every action of a script in order to execute it, to write it, or to
have it run later. What is due then runs with the owner's rights.
"""

from micropython import const

from ..codec.axdr import ANY, DATE, ENUM, I8, OBIS, TIME, U16, encode
from .class_ids import (
    ACTIVITY_CALENDAR,
    IMAGE_TRANSFER,
    LIMITER,
    PROFILE_GENERIC,
    PUSH_SETUP,
    REGISTER_MONITOR,
    SCRIPT_TABLE,
    SECURITY_SETUP,
    SINGLE_ACTION_SCHEDULE,
    SPECIAL_DAYS,
)
from .dates import next_match, saved, utc, valid_date, valid_time
from .model import INVOKE, OBJECT_UNDEFINED, READ_WRITE, WRITE, AccessError, CosemObject, ensure
from .references import EMPTY, target
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .interfaces import Data, Who
    from .model import LogicalDevice

    # Service, class, logical name, attribute or method, and the encoded parameter.
    Action = tuple[int, int, bytes, int, bytes]

# Attributes and methods: of a Script table,
SCRIPTS = const(2)
_EXECUTE = const(1)
# of a Single action schedule,
_SCRIPT = const(2)
_TYPE = const(3)
_TIMES = const(4)
# and of others.
ACTIVE_DAYS = const(5)
PASSIVE_DAYS = const(9)
_IMAGE_BLOCK_TRANSFER = const(2)

# Through these the owner's rights would reach what a script's check never sees.
_NEVER = (SCRIPT_TABLE, SECURITY_SETUP)
_NEVER_WRITTEN = (
    PROFILE_GENERIC,
    ACTIVITY_CALENDAR,
    SINGLE_ACTION_SCHEDULE,
    PUSH_SETUP,
    REGISTER_MONITOR,
    LIMITER,
)
_WRITE = const(1)
_INVOKE = const(2)
_MAX_ACTIONS = const(64)
_MAX_TIMES = const(16)


class ScriptTable(CosemObject):
    class_id = SCRIPT_TABLE
    ATTRIBUTES = (("scripts", [(U16, [(ENUM, U16, OBIS, I8, ANY)])], READ_WRITE, EMPTY),)
    METHODS = (("execute", U16),)
    METHOD_OFFSET = 0x20

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        size = sum([len(actions) or 1 for _, actions in value])
        ensure(size <= _MAX_ACTIONS, "more than %d actions" % _MAX_ACTIONS)
        ensure(len(dict(value)) == len(value), "two scripts have one identifier")
        for _, actions in value:
            self.permit(who, actions)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.replan()

    def permit(self, who: "Who", actions: "Sequence[Action]", calendars: bool = True) -> None:
        for service, class_id, logical_name, index, _ in actions:
            ensure(service in (_WRITE, _INVOKE), "a service is 1 (write) or 2 (invoke)")
            obj = target(self.device, class_id, logical_name)
            indirect = class_id in _NEVER or service == _WRITE and class_id in _NEVER_WRITTEN
            # An image block goes straight to the store, and could not be undone. The owner may.
            block = (service, class_id, index) == (_INVOKE, IMAGE_TRANSFER, _IMAGE_BLOCK_TRANSFER)
            barred = indirect or (who and block)
            ensure(not barred, "a script cannot do that to an object of class %d" % class_id)
            self.device.require(who, obj, index, WRITE if service == _WRITE else INVOKE)
            if calendars and class_id in (SPECIAL_DAYS, ACTIVITY_CALENDAR):
                permit_calendars(self.device, who)

    def actions(self, identifier: int) -> "Sequence[Action]":
        """Script 0 does nothing, unless it is defined."""
        actions: list[Action] | None = dict(self.get(SCRIPTS)).get(
            identifier, None if identifier else []
        )
        if actions is None:
            raise AccessError(OBJECT_UNDEFINED, "there is no script %d" % identifier)
        return actions

    def execute(self, who: "Who", identifier: int) -> None:
        device, actions = self.device, self.actions(identifier)
        self.permit(who, actions)
        for service, class_id, name, index, parameter in actions:
            act = device.write if service == _WRITE else device.invoke
            self.model.steps.append((act, who, device.find(name, class_id), index, parameter))


def permit_script(device: "LogicalDevice", who: "Who", table: bytes, identifier: int) -> None:
    if identifier or any(table):
        obj: ScriptTable = target(device, SCRIPT_TABLE, table)  # type: ignore[assignment]
        ensure(type(obj).class_id, "a recorded table runs no script")
        device.require(who, obj, _EXECUTE, INVOKE)
        obj.permit(who, obj.actions(identifier))


def permit_calendars(device: "LogicalDevice", who: "Who") -> None:
    """Whoever chooses among the day profiles needs the right to all that they run."""
    for calendar in device.objects:
        if who and type(calendar).class_id == ACTIVITY_CALENDAR:
            profiles = calendar.get(ACTIVE_DAYS) + calendar.get(PASSIVE_DAYS)
            for table, identifier in {entry[1:] for _, day in profiles for entry in day}:
                obj = device.find(table)
                if isinstance(obj, ScriptTable):
                    device.require(who, obj, _EXECUTE, INVOKE)
                    obj.permit(who, dict(obj.get(SCRIPTS)).get(identifier, ()), False)


def run_script(device: "LogicalDevice", table: bytes, identifier: int) -> None:
    """Run a script that is due. If it fails, it alone is undone."""
    try:
        if identifier or any(table):
            device.invoke(
                None, target(device, SCRIPT_TABLE, table), _EXECUTE, encode(U16, identifier)
            )
    except AccessError as error:
        trace = device.model.env.trace
        trace.info("cosem", "script %d failed: %s", identifier, error.reason or error.code)


class SingleActionSchedule(Timed):
    class_id = SINGLE_ACTION_SCHEDULE
    ATTRIBUTES = (
        ("executed_script", (OBIS, U16), READ_WRITE, (bytes(6), 0)),
        ("type", ENUM, READ_WRITE, 5),
        ("execution_time", [(TIME, DATE)], READ_WRITE, EMPTY),
    )
    # When its times were last written or the clock set, and the clock's mark if the former.
    _since = 0
    _mark: int | None = None

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        script, kind, times = [
            value if i == attribute else self.get(i) for i in (_SCRIPT, _TYPE, _TIMES)
        ]
        # A configuration is checked one attribute at a time, and each answers for its own fault.
        if who or attribute == _SCRIPT:
            permit_script(self.device, who, *script)
        if attribute == _SCRIPT:
            return
        ensure(attribute != _TYPE or 1 <= kind <= 5, "a type is 1 to 5")
        if attribute == _TIMES:
            ensure(len(times) <= _MAX_TIMES, "more than %d times" % _MAX_TIMES)
            ensure(all(valid_time(t) and valid_date(d) for t, d in times), "no such date or time")
        unfit = "the times do not fit type %d, which has " % kind
        ensure(kind != 1 or len(times) < 2, unfit + "only one")
        for time, day in times:
            ensure(kind not in (2, 3) or time == times[0][0], unfit + "one time of day")
            ensure(kind not in (2, 4) or not _recurs(day[:4]), unfit + "no wildcard in a date")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if encoded != self.read(None, attribute):
            self._since, self._mark = self.model.clock.now(), self.model.clock.mark()
        self.put(attribute, encoded)
        self.model.replan()

    def resumes(self, after: int) -> int:
        # Times that were written while the clock repeats itself have not been acted on.
        mark = self.model.clock.mark()
        return after if mark == self._mark else max(after, mark)

    def leave(self, now: int, time: int) -> None:
        self._since, self._mark = time, None

    def _next(self, after: int) -> "tuple[int, bool] | None":
        # The next time, and whether it comes only once.
        clock = self.model.clock
        found = []
        for time, day in self.get(_TIMES):
            hourly, once = time[0] == 0xFF, not _recurs(day[:4] + time[:3])
            # A time that daylight saving skips is late by as much, and may still be to come.
            back = 0 if hourly else abs(saved(clock))
            local = next_match(
                day, time, min(clock.local(after), clock.local(after - back) + back)
            )
            while local is not None:
                # One that it repeats comes in the first pass, unless that was missed.
                due = utc(clock, local)
                if due <= (after if hourly else self._since):
                    due = utc(clock, local, False)
                if due > after:
                    found.append((due, once))
                    break
                local = next_match(day, time, local)
            # Every hour includes the second pass.
            local = next_match(day, time, after - clock.zone()) if hourly else None
            if local is not None and not clock.saving(local + clock.zone()):
                found.append((local + clock.zone(), once))
        return min(found) if found else None

    def next_time(self, after: int) -> int | None:
        found = self._next(after)
        return found[0] if found else None

    def fire(self, time: int) -> bool:
        found = self._next(time - 1)
        self.model.steps.append((run_script, self.device) + self.get(_SCRIPT))
        return bool(found and found[1])


def _recurs(fields: bytes) -> bool:
    # The year's low byte may be FF in earnest.
    return b"\xff" in fields[:1] + fields[2:]
