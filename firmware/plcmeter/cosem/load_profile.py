"""A Profile generic whose rows are computed from the load instead of being stored."""

from micropython import const

from ..codec.axdr import I8, U32
from .dates import MOST_SAVED, period_ends
from .load import LEFT_FOR, SHIFTS, Driven
from .load_registers import LoadRegister, counter
from .model import READ_WRITE, STATE, VALUE, ensure
from .profile import CAPTURE_OBJECTS, CAPTURE_PERIOD, PROFILE_ENTRIES, ProfileGeneric

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .clock import Clock
    from .interfaces import Data, Reference, Who
    from .load import Epoch
    from .profile import Limits, Rows

    # The time of the first row, how many, and their epoch with its end and its clock.
    Runs = list[tuple[int, int, tuple[Epoch, int, Clock]]]

TIME = const(-1)  # in place of a quantity
_CLEARED = const(254)
_MAX_ENTRIES = const(1000000)


class LoadProfile(ProfileGeneric):
    """Its state is the time of the last reset, less all shifts of the clock before it."""

    ATTRIBUTES = (
        ProfileGeneric.ATTRIBUTES[:2]
        + (("capture_period", U32, READ_WRITE, 900),)
        + ProfileGeneric.ATTRIBUTES[3:6]
        + (("profile_entries", U32, READ_WRITE, 3840),)
    )
    METHODS = (("reset", I8), None)
    START_ORDER = 1
    EVEN_ROWS = True  # All have one length, so ciphering can measure a buffer by its first.
    supply, household = Driven.supply, Driven.household
    ends = staticmethod(period_ends)

    def start(self) -> None:
        Driven.start(self)  # type: ignore[arg-type]

    def source(self, column: "Reference") -> int | None:
        _, logical_name, attribute, element = column
        obj = self.device.find(logical_name)
        if obj and attribute == VALUE and not element:
            if obj is self.model.clock:
                return TIME
            if isinstance(obj, LoadRegister):
                return obj.quantity
        return None

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        super().check(who, attribute, value)
        if attribute == CAPTURE_OBJECTS:
            known = all(self.source(column) is not None for column in value)
            ensure(known, "it captures only the clock's time and the values of load registers")
        ensure(
            attribute != CAPTURE_PERIOD or value and 86400 % value == 0,
            "a period must divide a day",
        )
        ensure(
            attribute != PROFILE_ENTRIES or value <= _MAX_ENTRIES,
            "at most %d entries" % _MAX_ENTRIES,
        )

    def reset(self, who: "Who", _: int) -> None:
        self.put(STATE, self.model.load.now() - self.model.load.epochs()[-1][SHIFTS])
        self.model.event(_CLEARED)

    def cleared_at(self) -> int | None:
        return self.values.get(STATE)

    def spacing(self) -> int:
        return self.get(CAPTURE_PERIOD)  # type: ignore[no-any-return]

    def runs(self) -> "Runs":
        # A row closes the period before it.
        period, load = self.spacing(), self.model.load
        clocks = self.model.clock, self.model.clock
        cleared, room = self.cleared_at(), self.get(PROFILE_ENTRIES)
        runs = []
        for epoch, start, end in reversed(load.spans()):
            clocks = shown, grid = load.clocks(epoch) or clocks
            start = max(start, end - (room + 1) * period - MOST_SAVED)
            if cleared is not None:
                start = max(start, cleared + epoch[SHIFTS])
            ends = self.ends(grid, start, end, period)
            if start < end and len(epoch) > LEFT_FOR and epoch[LEFT_FOR]:
                running = self.ends(grid, end - 1, end + period + MOST_SAVED, period)[0][0]
                if end < running <= epoch[LEFT_FOR]:
                    ends.append((running, 1))
            for first, count in reversed(ends):
                kept = min(count, room)
                if kept:
                    runs.append((first + (count - kept) * period, kept, (epoch, end, shown)))
                    room -= kept
        runs.reverse()
        return runs

    def count(self) -> int:
        return sum([count for _, count, _ in self.runs()])

    def rows(
        self, chosen: "Sequence[int]", first: int, last: int, limits: "Limits"
    ) -> "tuple[int, Rows]":
        period = self.spacing()
        quantities = [self.source(column) for column in self.columns()]
        column, earliest, latest = limits or (0, None, None)
        ensure(not limits or quantities[column] == TIME, "its ranges are by the clock")
        runs = []
        for time, count, source in self.runs():
            low, high = max(first, 0), min(last, count)
            if earliest is not None:
                ensure(isinstance(earliest, int), "its ranges are by the clock")
                low = max(low, -((time - earliest) // period))
            if latest is not None:
                ensure(isinstance(latest, int), "its ranges are by the clock")
                high = min(high, (latest - time) // period + 1)
            if low < high:
                runs.append((time + low * period, high - low, source))
            first -= count
            last -= count
        cells = self.cells(runs, period, [quantities[i] for i in chosen])
        return sum([count for _, count, _ in runs]), cells

    def cells(self, runs: "Runs", period: int, quantities: "list[int | None]") -> "Rows":
        load = self.model.load
        highest = max([0] + [quantity or 0 for quantity in quantities])
        for time, count, (epoch, end, clock) in runs:
            for _ in range(count):
                values = load.quantities(epoch, min(time, end), highest)
                yield [
                    b"\0" if q is None else clock.format(time) if q == TIME else counter(values[q])
                    for q in quantities
                ]
                time += period
