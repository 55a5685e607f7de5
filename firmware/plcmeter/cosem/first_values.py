"""Gives a fresh meter's counters the values that its configuration asks for."""

from micropython import const

from .load import OFFSETS
from .model import STATE
from .supply import GAS, L1, Supply, last_end, place
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json
    from .model import Model

    Given = dict[int, tuple[int, int]]  # by place: the value, and the period of its capture


class Started(Supply):
    def __init__(self, model: "Model", *household: "Json") -> None:
        """After a Supply's arguments comes what is given."""
        super().__init__(model, *household[:-1])
        if self.fresh:
            FirstValues(self, household[-1]).start()


class FirstValues(Timed):
    """Acts once, when the calendar has said how the tariffs have always been counted."""

    def __init__(self, load: Supply, given: "Given") -> None:
        super().__init__(b"")
        self.model, self._load, self._given = load.model, load, given

    def next_time(self, after: int) -> int | None:
        return after if self._given else None

    def fire(self, time: int) -> bool:
        load, given = self._load, self._given
        self._given, load.fresh = {}, False
        epochs, now = load.epochs(), load.now()
        counted = load.energies(epochs[-1], now, range(GAS + 1))
        old = [value + offset for value, offset in zip(counted, epochs[-1][OFFSETS])]
        new = list(old)
        for index, (value, period) in given.items():
            since = load.used(last_end(self.model.clock, now, period), now, GAS) if period else 0
            new[index] = value + since
        for kind in range(GAS):
            tariffs = [place(kind, part) for part in range(1, L1)]
            phases = [place(kind, L1 + phase) for phase in range(load.phases)]
            total = place(kind, 0)
            for parts in phases, tariffs:
                if total not in given and any(part in given for part in parts):
                    new[total] = sum([new[part] for part in parts])
            for parts in phases, tariffs:
                # Those not given share the rest of the total as they would have.
                free = [part for part in parts if part not in given]
                rest = max(new[total] - sum([new[part] for part in parts if part in given]), 0)
                weight = sum([old[part] for part in free])
                for part in free:
                    new[part] = rest * old[part] // weight if weight else 0
                    rest, weight = rest - new[part], weight - old[part]
        shifted = [list(epoch) for epoch in epochs]
        for epoch in shifted:
            epoch[OFFSETS] = [offset + b - a for offset, a, b in zip(epoch[OFFSETS], old, new)]
        load.put(STATE, shifted)
        return True  # Stored, or a restart would take the registers back.
