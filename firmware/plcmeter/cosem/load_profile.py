"""A Profile generic whose rows are computed from the load instead of being stored."""

from micropython import const

from ..codec.axdr import I8, U32
from .load import Driven
from .load_registers import LoadRegister, counter
from .model import READ_WRITE, ensure
from .profile import ProfileGeneric

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_TIME = const(-1)  # in place of a quantity
_CLEARED = const(254)
_MAX_ENTRIES = const(100000)


class LoadProfile(ProfileGeneric):
    """Its state is the time of the last reset, less all shifts of the clock before it."""

    ATTRIBUTES = (
        ProfileGeneric.ATTRIBUTES[:2]
        + (("capture_period", U32, READ_WRITE, b"\x06\0\0\x03\x84"),)
        + ProfileGeneric.ATTRIBUTES[3:6]
        + (("profile_entries", U32, READ_WRITE, b"\x06\0\0\x0f\0"),)
    )
    METHODS = (("reset", I8), None)
    START_ORDER = 1
    EVEN_ROWS = True  # All have one length, so ciphering can measure a buffer by its first.
    household = Driven.household

    def start(self) -> None:
        Driven.start(self)  # type: ignore[arg-type]

    def _quantity(self, column: "Any") -> int | None:
        obj = self.device.find(column[1])
        if obj and column[2:] == (2, 0):
            if obj is self.model.clock:
                return _TIME
            if isinstance(obj, LoadRegister):
                return obj.quantity
        return None

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        super().check(who, attribute, value)
        if attribute == 3:
            known = all(self._quantity(column) is not None for column in value)
            ensure(known, "it captures only the clock's time and the values of load registers")
        ensure(attribute != 4 or value and 86400 % value == 0, "a period must divide a day")
        ensure(attribute != 8 or value <= _MAX_ENTRIES, "at most %d entries" % _MAX_ENTRIES)

    def reset(self, who: "Any", _: int) -> None:
        self.put(0, self.model.clock.now() - self.model.load.epochs()[-1][1])
        self.model.event(_CLEARED)

    def _runs(self) -> "list[tuple[Any, int, int]]":
        # (epoch, time of its first row, number of rows). A row closes the period before it.
        period, zone = self.get(4), self.model.clock.zone()
        cleared, room = self.values.get(0), self.get(8)
        runs = []
        for epoch, start, end in reversed(self.model.load.spans()):
            if cleared is not None:
                start = max(start, cleared + epoch[1])
            last = (end - zone) // period
            count = min(last - (start - zone) // period, room)
            if count > 0:
                runs.append((epoch, (last - count + 1) * period + zone, count))
                room -= count
        runs.reverse()
        return runs

    def count(self) -> int:
        return sum([run[2] for run in self._runs()])

    def rows(self, chosen: "Any", first: int, last: int, limits: "Any") -> "tuple[int, Any]":
        period = self.get(4)
        quantities = [self._quantity(column) for column in self.columns()]
        column, earliest, latest = limits or (0, None, None)
        ensure(not limits or quantities[column] == _TIME, "its ranges are by the clock")
        runs = []
        for epoch, time, count in self._runs():
            low, high = max(first, 0), min(last, count)
            if earliest is not None:
                ensure(isinstance(earliest, int), "its ranges are by the clock")
                low = max(low, -((time - earliest) // period))
            if latest is not None:
                ensure(isinstance(latest, int), "its ranges are by the clock")
                high = min(high, (latest - time) // period + 1)
            if low < high:
                runs.append((epoch, time + low * period, high - low))
            first -= count
            last -= count
        cells = self._cells(runs, period, [quantities[i] for i in chosen])
        return sum([run[2] for run in runs]), cells

    def _cells(self, runs: "Any", period: int, quantities: "Any") -> "Iterator[list[bytes]]":
        clock, load = self.model.clock, self.model.load
        highest = max([0] + [quantity or 0 for quantity in quantities])
        for epoch, time, count in runs:
            for _ in range(count):
                values = load.quantities(epoch, time, highest)
                yield [
                    b"\0"
                    if q is None
                    else clock.format(time)
                    if q == _TIME
                    else counter(values[q])
                    for q in quantities
                ]
                time += period
