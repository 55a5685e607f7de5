"""Special days table (class 11) and Activity calendar (class 20)."""

from micropython import const

from ..codec.axdr import DATE, DATE_TIME, I8, OBIS, OCTETS, TIME, U8, U16, UNSPECIFIED, encode
from .class_ids import ACTIVITY_CALENDAR, SCRIPT_TABLE, SPECIAL_DAYS
from .clock import date
from .clock_setting import parse
from .dates import DAY, days, next_change, next_day, seconds, valid_date, valid_time
from .model import (
    OBJECT_UNDEFINED,
    READ,
    READ_WRITE,
    STATE,
    VALUE,
    AccessError,
    CosemObject,
    ensure,
)
from .references import EMPTY
from .scripts import (
    ACTIVE_DAYS,
    PASSIVE_DAYS,
    SCRIPTS,
    permit_calendars,
    permit_script,
    run_script,
)
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Data, Who

    Actions = list[tuple[int, bytes, int]]  # second of the day, script table, script

# Attributes
_ENTRIES = const(2)
_ACTIVE_NAME = const(2)
_ACTIVE_SEASONS = const(3)
_ACTIVE_WEEKS = const(4)
_PASSIVE_SEASONS = const(7)
_PASSIVE_WEEKS = const(8)
_ACTIVATION_TIME = const(10)
_ACTIVATE = const(1)  # the method

_MAX_ENTRIES = const(64)  # in any one table
_SLOT = const(900)
_SLOTS = const(96)
_PASSIVE = const(4)  # from an active attribute to its passive twin
_ACTIVATED = const(9)  # event code
_NO_NAME = encode(OCTETS, b"")
_SPECIAL_DAY = (U16, DATE, U8)
_SEASONS = [(OCTETS, DATE_TIME, OCTETS)]
_WEEKS = [(OCTETS, U8, U8, U8, U8, U8, U8, U8)]
_DAYS = [(U8, [(TIME, OBIS, U16)])]


def _limit(size: int) -> None:
    ensure(size <= _MAX_ENTRIES, "more than %d entries" % _MAX_ENTRIES)


class SpecialDays(CosemObject):
    class_id = SPECIAL_DAYS
    ATTRIBUTES = (("entries", [_SPECIAL_DAY], READ_WRITE, EMPTY),)
    METHODS = (("insert", _SPECIAL_DAY), ("delete", U16))
    METHOD_OFFSET = 0x10

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        _limit(len(value))
        ensure(all(valid_date(day) for _, day, _ in value), "no such date")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        self.model.steps.append((permit_calendars, self.device, who))
        self.put(attribute, encoded)
        self.model.replan()

    def insert(self, who: "Who", entry: "tuple[int, bytes, int]") -> None:
        """An entry replaces one with its index or its date."""
        entries = [old for old in self.get(_ENTRIES) if old[0] != entry[0] and old[1] != entry[1]]
        entries.append(entry)
        self.check(who, _ENTRIES, entries)
        self.write(who, _ENTRIES, encode([_SPECIAL_DAY], sorted(entries)))

    def delete(self, who: "Who", index: int) -> None:
        entries = self.get(_ENTRIES)
        if index not in [known for known, _, _ in entries]:
            raise AccessError(OBJECT_UNDEFINED, "no such entry")
        self.write(
            who, _ENTRIES, encode([_SPECIAL_DAY], [old for old in entries if old[0] != index])
        )


class ActivityCalendar(Timed):
    """Its state is [the tariffs last given to the load, the last script run]."""

    class_id = ACTIVITY_CALENDAR
    ATTRIBUTES = (
        ("calendar_name_active", OCTETS, READ, _NO_NAME),
        ("season_profile_active", _SEASONS, READ, EMPTY),
        ("week_profile_table_active", _WEEKS, READ, EMPTY),
        ("day_profile_table_active", _DAYS, READ, EMPTY),
        ("calendar_name_passive", OCTETS, READ_WRITE, _NO_NAME),
        ("season_profile_passive", _SEASONS, READ_WRITE, EMPTY),
        ("week_profile_table_passive", _WEEKS, READ_WRITE, EMPTY),
        ("day_profile_table_passive", _DAYS, READ_WRITE, EMPTY),
        ("activate_passive_calendar_time", DATE_TIME, READ_WRITE, UNSPECIFIED),
    )
    METHODS = (("activate_passive_calendar", I8),)
    METHOD_OFFSET = 0x50
    # Until something changes: (day, its actions) and (actions, deviation, the tariffs they give).
    _today: "tuple[int, Actions] | None" = None
    _planned: "tuple[Actions, int, list[int]] | None" = None

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        _limit(len(value))
        if attribute in (_ACTIVE_SEASONS, _PASSIVE_SEASONS):
            ensure(all(valid_date(start) for _, start, _ in value), "no such date")
        elif attribute == _ACTIVATION_TIME and value[:2] != b"\xff\xff":
            parse(self.model.clock, value)
        # Whoever shapes the calendar decides which of its scripts run.
        days_of = ACTIVE_DAYS if attribute <= ACTIVE_DAYS else PASSIVE_DAYS
        if not who and attribute != days_of:
            return
        profiles = value if attribute == days_of else self.get(days_of)
        actions = [action for _, day in profiles for action in day]
        _limit(len(actions))
        for time, _, _ in actions:
            ensure(valid_time(time) and time[0] < 24, "no such time")
        for table, identifier in {action[1:] for action in actions}:
            permit_script(self.device, who, table, identifier)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.replan()

    def activate_passive_calendar(self, who: "Who", _: int) -> None:
        self.model.steps.append((self.check, who, PASSIVE_DAYS, self.get(PASSIVE_DAYS)))
        weeks, profiles = self.get(_PASSIVE_WEEKS), dict(self.get(PASSIVE_DAYS))
        names = [week[0] for week in weeks]
        ensure(
            all(week in names for _, _, week in self.get(_PASSIVE_SEASONS)),
            "a season's week is missing",
        )
        ensure(all(day in profiles for w in weeks for day in w[1:]), "a week's day is missing")
        for attribute in range(_ACTIVE_NAME, _ACTIVE_NAME + _PASSIVE):
            self.put(attribute, self.read(None, attribute + _PASSIVE))
        self.write(who, _ACTIVATION_TIME, UNSPECIFIED)
        self.model.event(_ACTIVATED)

    def _profile(self, day: int) -> "Data":
        # A special day's, or else that of the season which began last.
        for obj in self.device.objects:
            if type(obj).class_id == SPECIAL_DAYS:
                for _, special, profile in obj.get(_ENTRIES):
                    if next_day(special, day, 2) == day:
                        return profile
        year, _, _, weekday = date(day)
        begun = []
        for _, start, week in self.get(_ACTIVE_SEASONS):
            if start[0] < 0xFF:
                firsts = [next_day(start, days(start[0] << 8 | start[1], 1, 1), 13)]
            else:
                firsts = [next_day(start, days(y, 1, 1), 13) for y in (year - 1, year)]
            begun += [(first, week) for first in firsts if first is not None and first <= day]
        for week in self.get(_ACTIVE_WEEKS):
            if begun and week[0] == max(begun)[1]:
                return week[weekday]
        return None

    def _actions(self, day: int) -> "Actions":
        """Those of a day, from the one carried over at second -1."""
        if not self._today or self._today[0] != day:
            profiles = dict(self.get(ACTIVE_DAYS))
            yesterday, today = [
                sorted(
                    [
                        (seconds(at), table, script)
                        for at, table, script in profiles.get(self._profile(d), ())
                    ]
                )
                for d in (day - 1, day)
            ]
            self._today = day, [(-1,) + action[1:] for action in yesterday[-1:]] + today
        return self._today[1]

    def _activation(self) -> int | None:
        raw = (self.values.get(_ACTIVATION_TIME) or UNSPECIFIED)[-12:]
        return None if raw[:2] == b"\xff\xff" else parse(self.model.clock, raw)

    def next_time(self, after: int) -> int | None:
        clock = self.model.clock
        day, second = divmod(clock.local(after), DAY)
        later = [at for at, _, _ in self._actions(day) if at > second] + [DAY]
        time: int = after + later[0] - second
        # Local time may jump before then.
        if clock.saving(time) != clock.saving(after):
            time = next_change(clock, after)
        activation = self._activation()
        return time if activation is None else min(time, activation)

    def fire(self, time: int) -> bool:
        activation = self._activation()
        due = activation is not None and activation <= time
        if due:
            try:
                self.device.invoke(None, self, _ACTIVATE, None)
            except AccessError as error:
                self.model.env.trace.info("cosem", "calendar not activated: %s", error.reason)
                self.put(_ACTIVATION_TIME, UNSPECIFIED)
            self._today = None
        self._follow(time, True)
        return due

    def refresh(self) -> None:
        self._today = self._planned = None
        self._follow(self.model.clock.now(), False)

    def _follow(self, time: int, firing: bool) -> None:
        time = self.resumes(time)
        local = self.model.clock.local(time)
        day, second = divmod(local, DAY)
        actions = self._actions(day)
        past = [action for action in actions if action[0] <= second]
        switching = [action for action in past if firing and action[0] == second]
        tariffs, last = self.values.get(STATE) or (None, None)
        load = self.model.load
        if load:
            if not self._planned or self._planned[:2] != (actions, time - local):
                self._planned = actions, time - local, self._tariffs(actions, time - local)
            _, _, planned = self._planned
            if planned and (switching or planned != tariffs):
                load.follow(planned)
            tariffs, load.fresh = planned, False
        # After a jump or a change, the script that should have run last runs now.
        script = [past[-1][1].hex(), past[-1][2]] if past else None
        self.put(STATE, [tariffs, script])
        for _, table, identifier in switching or (past[-1:] if script != last else ()):
            self.model.steps.append((run_script, self.device, table, identifier))

    def _tariffs(self, actions: "Actions", deviation: int) -> "list[int]":
        # The day as the load counts it: [UTC slot, tariff, ...], from what the scripts write.
        scripts = {}
        slots = bytearray(_SLOTS)
        midnight = deviation // _SLOT
        for second, table, identifier in actions:
            if table not in scripts:
                obj = self.device.find(table)
                scripts[table] = (
                    dict(obj.get(SCRIPTS)) if obj and type(obj).class_id == SCRIPT_TABLE else {}
                )
            for _, _, name, index, value in scripts[table].get(identifier, ()):
                is_tariff = index == VALUE and hasattr(type(self.device.find(name)), "is_tariff")
                if is_tariff and value[0] == U8 and 1 <= value[1] <= 4:
                    first = (max(second, 0) + deviation) // _SLOT - midnight
                    slots[first:] = value[1:] * (_SLOTS - first)
        if not any(slots):
            return []
        tariffs: list[int] = []
        for slot in range(_SLOTS):
            tariff = slots[(slot - midnight) % _SLOTS] or 1
            if not slot or tariff != tariffs[-1]:
                tariffs += [slot, tariff]
        return tariffs
