"""A load profile with any columns, rows by the month, and rows that were given to it."""

from micropython import const

from .dates import period_ends
from .load import SHIFTS, START, Driven
from .load_profile import TIME, LoadProfile
from .model import STATE, VALUE
from .profile import CAPTURE_OBJECTS, CAPTURE_PERIOD, PROFILE_ENTRIES, ProfileGeneric, row_count
from .references import EMPTY, element_of, value_of
from .supply import Record, month_start
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..interfaces import Json
    from .clock import Clock
    from .interfaces import Data, Reference, Who
    from .load_profile import Runs
    from .model import CosemObject
    from .profile import Limits, Rows
    from .supply import Supply

_CLOCK_STATUS = const(4)
_MONTH = const(31 * 86400)  # at most
# The places in its record
_COLUMNS = const(0)
_SINCE = const(1)
_CHANGES = const(2)


class History(LoadProfile):
    """What the load drives is computed. Any other column is *held*: only its changes are kept.

    Its record is [the columns, the elapsed time after which it has rows or None,
    [[elapsed time, held cells in hex], ...]].
    """

    def start(self) -> None:
        super().start()
        Timed.start(self)
        self._load: Supply = self.model.load  # type: ignore[assignment]
        self._record = Record(self.model, self.key() + "/held")

    def _driven(self, column: "Reference") -> "CosemObject | None":
        obj = self.device.find(column[1], column[0])
        timely = obj is self.model.clock and column[2] in (VALUE, _CLOCK_STATUS)
        return obj if timely or isinstance(obj, Driven) and column[2] > 1 else None

    def source(self, column: "Reference") -> int:
        is_time = column[1:] == (self.model.clock.logical_name, VALUE, 0)
        return TIME if is_time else self.columns().index(column)

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        if attribute == CAPTURE_OBJECTS or attribute == CAPTURE_PERIOD and not value:
            ProfileGeneric.check(self, who, attribute, value)
        else:
            super().check(who, attribute, value)

    def refresh(self) -> None:
        columns: Data = self.read(None, CAPTURE_OBJECTS)
        state = self._record.values.get(STATE)
        self._held = [column for column in self.columns() if not self._driven(column)]
        self.EVEN_ROWS = not (self._held or self.null_times or self.first_rows != EMPTY)
        if not state or state[_COLUMNS] != columns.hex():
            since = self._load.elapsed() if self.first_rows != EMPTY else None
            if self._held or since or state:
                self._record.put(STATE, [columns.hex(), since, []])
                self.model.steps.append((self.fire, 0))

    def next_time(self, after: int) -> int | None:
        if not self._held:
            return None
        return super().next_time(after) or month_start(self.model.clock, after, 1)

    def leave(self, now: int, time: int) -> None:
        running = self.next_time(now - 1)
        if running is not None and now < running <= time:
            self.fire(now)

    def fire(self, time: int) -> bool:
        cells = []
        for column in self._held:
            cells.append(value_of(self.device, None, column).hex())
        columns, since, changes = self._record.values[STATE]
        if not changes or cells != changes[-1][1]:
            changes = changes + [[self._load.elapsed(), cells]]
            most = max(self.max_bytes // (len("".join(cells)) + 16 * len(cells) + 32), 1)
            extra = len(changes) - min(most, self.get(PROFILE_ENTRIES) + 1)
            if extra > 0:
                changes = changes[extra:]
                since = changes[0][0] - 1
            self._record.put(STATE, [columns, since, changes])
        return False

    def _state(self) -> "Json":
        return self._record.values.get(STATE) or ("", None, [])

    def cleared_at(self) -> int | None:
        times = [t for t in (self.values.get(STATE), self._state()[_SINCE]) if t is not None]
        return max(times) if times else None

    def spacing(self) -> int:
        return self.get(CAPTURE_PERIOD) or _MONTH

    @staticmethod
    def ends(clock: "Clock", after: int, until: int, period: int) -> "list[tuple[int, int]]":
        if period != _MONTH:
            return period_ends(clock, after, until, period)
        ends: list[tuple[int, int]] = []
        while True:
            after = month_start(clock, after, 1)
            if after > until:
                return ends
            ends.append((after, 1))

    def _given(self, computed: int) -> int:
        # How many of its first rows it still has.
        room: int = self.get(PROFILE_ENTRIES) - computed
        return 0 if self.values.get(STATE) else min(row_count(self.first_rows), room)

    def count(self) -> int:
        computed = super().count()
        return computed + self._given(computed)

    def rows(
        self, chosen: "Sequence[int]", first: int, last: int, limits: "Limits"
    ) -> "tuple[int, Rows]":
        given = 0 if self.first_rows == EMPTY else self._given(super().count())
        count, rows = super().rows(chosen, first - given, last - given, limits)
        if not given:
            return count, rows
        gone = row_count(self.first_rows) - given
        more, head = self.kept(self.first_rows, chosen, gone + first, gone + last, limits)
        return more + count, (row for part in (head, rows) for row in part)

    def cells(self, runs: "Runs", period: int, quantities: "list[int | None]") -> "Rows":
        # All is looked up now, for the rows may be asked for after a change.
        columns, load = self.columns(), self._load
        sources: list[Json] = []
        for index in quantities:
            column = columns[index or 0]
            obj = self._driven(column)
            if index == TIME:
                sources.append((self.model.clock, VALUE, 0))
            else:
                held = column in self._held and self._held.index(column)
                sources.append((obj, column[2], column[3]) if obj else (None, held, 0))
        every, epochs = self.runs(), load.epochs()
        plan = []
        for time, count, (epoch, end, clock) in runs:
            # The elapsed time of the row before this run, from which its status counts.
            elapsed = min(time, end) - epoch[SHIFTS]
            before = []
            for start, length, (other, stop, _) in every:
                earlier = min(length - 1, (elapsed + other[SHIFTS] - start - 1) // period)
                moment = min(start + max(earlier, 0) * period, stop) - other[SHIFTS]
                before += [moment] * (moment < elapsed)
            begun = epoch[START] - epoch[SHIFTS]
            past = [e for e in epochs if e[START] - e[SHIFTS] < begun] + [epoch]
            plan.append((time, count, past, end, clock, max(before or [elapsed - period])))
        marks = load.marks.values.get(STATE) or []
        return self._compute(plan, period, sources, marks, self._state()[_CHANGES])

    def _compute(
        self, plan: "Json", period: int, sources: "Json", marks: "list[int]", changes: "Json"
    ) -> "Rows":
        model, load, change = self.model, self._load, 0
        for time, count, epochs, end, clock, since in plan:
            for _ in range(count):
                elapsed = min(time, end) - epochs[-1][SHIFTS]
                while change + 1 < len(changes) and changes[change + 1][0] <= elapsed:
                    change += 1
                cells = []
                present, pinned = model.clock, clock.pinned
                load.view = epochs, marks, min(time, end), since
                model.clock, clock.pinned = clock, time
                try:
                    for obj, index, element in sources:
                        if obj:
                            cell = (clock if obj is present else obj).read(None, index)
                            cells.append(element_of(cell, element) if element else cell)
                        else:
                            cells.append(bytes.fromhex(changes[change][1][index]))
                finally:
                    load.view, model.clock, clock.pinned = None, present, pinned
                yield cells
                time += period
                since = elapsed
