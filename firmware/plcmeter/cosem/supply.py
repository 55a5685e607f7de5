"""The household with its phases, solar panels, reactive energy and gas.

Each *kind* of energy is a series that has a closed sum over days, as the released load has, and
flows in two stretches of the day. Tariffs and phases are cut from that one sum, so they add up.
"""

from micropython import const

from .clock import date
from .dates import DAY, MOST_SAVED, days, period_ends, utc
from .load import (
    CONNECTED,
    FIRST_DAY,
    OFFSETS,
    POWER,
    SHIFTS,
    SLOT,
    SLOTS,
    START,
    TARIFFS,
    Load,
)
from .model import STATE, VALUE, CosemObject

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .clock import Clock
    from .load import Epoch
    from .model import Model


# Kinds, in the order of value group C
IMPORT = const(0)
EXPORT = const(1)
REACTIVE_IMPORT = const(2)
REACTIVE_EXPORT = const(3)
GAS = const(4)
# A kind's parts are its total, four tariffs and three phases.
L1 = const(5)
_COUNTERS = const(36)

# Bits of a profile's status
DAYLIGHT_SAVING = const(0x08)
CLOCK_ADJUSTED = const(0x20)
_POWER_DOWN = const(0x80)
_DARK = const(0x100)  # in a mark: the power is off from then on
# Event codes
_DOWN = const(1)
_UP = const(2)
_OLD_TIME = const(4)
_NEW_TIME = const(5)

_DAWN = const(24)  # in slots of the UTC day
_NOON = const(48)
_SUN = const(12)  # either side of noon, the panels cover the household and export the rest
_YEAR = const(1461)  # in quarters of a day
_AREA = const(1067260)  # half its square
_SWING = const(17)  # what the season adds to a day's weight
_CALM = const(8)  # the weight out of season


def place(kind: int, part: int) -> int:
    """Where a counter is, in an epoch's offsets. The first eight are the released load's."""
    return part if kind == IMPORT and part < L1 else 3 + 8 * kind + part


def last_end(clock: "Clock", time: int, period: int) -> int:
    """The last end of a period up to `time`."""
    first, count = period_ends(clock, time - period - MOST_SAVED, time, period)[-1]
    return first + (count - 1) * period


def month_start(clock: "Clock", time: int, later: int = 0) -> int:
    """When the month of `time` began, or one so many later."""
    year, month, _, _ = date(clock.local(time) // DAY)
    return utc(clock, days(year, month + later, 1) * DAY)


class Record(CosemObject):
    """A state with a stored record of its own. No client sees it."""

    def __init__(self, model: "Model", name: str) -> None:
        super().__init__(b"")
        self.model, self._name = model, name
        self.restore()

    def key(self) -> str:
        return self._name


class Supply(Load):
    """`marks` holds [time, status bits, time, ...] of clock steps and outages.

    Their times, like a profile's, are *elapsed*: the clock's, less all its shifts before.
    """

    # While a profile computes a row: the epochs and marks up to it, its time, and the elapsed
    # time of the row before. Every object that shows the load then shows it as it was.
    view: "tuple[list[Epoch], list[int], int, int] | None" = None
    _old = (0, 0)  # the elapsed and the clock's time before a step

    def __init__(
        self, model: "Model", seed: int, history_days: int, most: int, phases: int, solar: int
    ) -> None:
        super().__init__(model, seed, history_days, most)
        for epoch in self.epochs():
            epoch[OFFSETS] += [0] * (_COUNTERS - len(epoch[OFFSETS]))
        self.phases = phases
        self._solar = solar
        self._known: dict[tuple[int, int], tuple[Epoch, list[int]]] = {}
        sun = _SUN if solar else 0
        self._stretches = (
            (0, _NOON - sun, _NOON + sun, SLOTS),
            (_NOON - sun, _NOON, _NOON, _NOON + sun),
            (_DAWN, _NOON, _NOON, SLOTS),  # motors by day
            (0, _DAWN // 2, _DAWN // 2, _DAWN),  # electronics by night
            (0, _NOON, _NOON, SLOTS),
        )
        self.marks = Record(model, "load/marks")
        model.watcher = self.notice
        if self.is_down():
            self.notice(_UP)

    def epochs(self) -> "list[Epoch]":
        return self.view[0] if self.view else self.values[STATE]

    def now(self) -> int:
        if self.view:
            return self.view[2]
        clock = self.model.clock
        return max(clock.now(), clock.mark(), self.values[STATE][-1][START])

    def elapsed(self) -> int:
        return self.now() - self.epochs()[-1][SHIFTS]  # type: ignore[no-any-return]

    def _level(self, kind: int, day: int) -> int:
        # For all kinds but import, the weights of the days before. A day's is from 1 to 32.
        if kind == IMPORT:
            return self.noise(day, 0)
        if kind in (REACTIVE_IMPORT, REACTIVE_EXPORT):
            return 4 * day + (self.noise(day, 0) >> 7)
        # The season is a triangle from 21 December for the sun, and from mid-July for gas.
        years, part = divmod(4 * (day + (133 if kind == GAS else 340)), _YEAR)
        area = part * part if 2 * part < _YEAR else _AREA - (_YEAR - part) ** 2
        season = _SWING * (years * _AREA + area) // (4 * _YEAR)
        return _CALM * day + season + (self.noise(day, kind) >> 5)

    def _shape(self, kind: int, slot: int) -> int:
        # What a day of weight 1 brings before a slot.
        if kind != EXPORT:
            return self.mean[slot] // (50 if kind == GAS else 16)
        x = min(max(slot - _NOON + _SUN, 0), 2 * _SUN)
        return self._solar * x * x * (3 * _SUN - x) // (384 * _SUN * _SUN)

    def energies(
        self, epoch: "Epoch", time: int, kinds: "Sequence[int]" = (IMPORT,)
    ) -> "list[int]":
        """The counters of some kinds, each at its `place`, without the epoch's offsets."""
        result = [0] * _COUNTERS
        day, second = divmod(time, DAY)
        day += FIRST_DAY
        now, second = divmod(second, SLOT)
        tariffs = epoch[TARIFFS]
        for kind in kinds:
            if not epoch[CONNECTED] and kind != GAS:
                continue
            stretches = self._stretches[kind]
            past, level = self._level(kind, day), self._level(kind, day + 1)
            # Before each slot that matters: the sum up to yesterday, and that up to today.
            sums = {}
            for slot in stretches + (now, now + 1) + tuple(tariffs[::2]):
                if slot in sums:
                    continue
                if kind == IMPORT:
                    sums[slot] = self.summed(day, slot, past), self.summed(day + 1, slot, level)
                else:
                    shape = self._shape(kind, slot)
                    sums[slot] = past * shape, level * shape
            today = sums[now][1] - sums[now][0]
            today += (sums[now + 1][1] - sums[now + 1][0] - today) * second // SLOT
            upto = {}
            for slot, (before, after) in sums.items():
                upto[slot] = after if slot <= now else before + today
            total, first = place(kind, 0), place(kind, L1)
            for i in 0, 2:
                low, high = stretches[i], stretches[i + 1]
                rest = upto[high] - upto[low]
                result[total] += rest
                if kind == GAS:
                    continue
                for j in range(0, len(tariffs), 2):
                    start = max(tariffs[j], low)
                    end = min(tariffs[j + 2] if j + 2 < len(tariffs) else SLOTS, high)
                    if start < end:
                        result[total + tariffs[j + 1]] += upto[end] - upto[start]
                # Each phase takes a share of what is left, so none ever counts down.
                for j in range(self.phases - 1):
                    uneven = 0 if kind == EXPORT else (self.seed >> 3 * j + i & 7) - 4
                    share = rest * (11 + 5 * j + uneven) >> 5
                    result[first + (i + j) % 3] += share
                    rest -= share
                result[first + (i + 2) % self.phases] += rest
        return result

    def counter(self, epoch: "Epoch", time: int, kind: int, part: int) -> int:
        """One of `energies`. A row asks for the same again and again, so a few are kept."""
        known = self._known.get((time, kind))
        if not known or known[0] is not epoch:
            if len(self._known) > 7:
                self._known.clear()
            known = self._known[time, kind] = epoch, self.energies(epoch, time, (kind,))
        return known[1][place(kind, part)]

    def power(self, epoch: "Epoch", time: int, kind: int, part: int) -> int:
        """In W or var."""
        time -= time % SLOT
        later = self.counter(epoch, time + SLOT, kind, part)
        return 4 * (later - self.counter(epoch, time, kind, part))

    def voltage(self, time: int, phase: int, power: int) -> int:
        """In 0.1 V, under a load of `power`, which is negative for export."""
        return 2320 + self.noise(time // SLOT & 0x7FFF, 31 * phase) // 8 - power // 40

    def quantities(self, epoch: "Epoch", time: int, last: int) -> "list[int]":
        values = self.energies(epoch, time)[:POWER]
        if last >= POWER:
            net = self.power(epoch, time, IMPORT, L1) - self.power(epoch, time, EXPORT, L1)
            voltage = self.voltage(time, 0, net)
            current = (abs(net) * 1000 + voltage // 2) // voltage
            values += [self.power(epoch, time, IMPORT, 0), voltage, current]
        return [max(value + offset, 0) for value, offset in zip(values, epoch[OFFSETS])]

    def passed(self, first: int, last: int) -> "list[tuple[Epoch, int, int]]":
        """The spans between two times, as the clock last passed them, newest first."""
        found, epochs, end = [], self.epochs(), self.now()
        for i in range(len(epochs) - 1, -1, -1):
            start = epochs[i][START]
            if max(first, start) < min(last, end):
                found.append((epochs[i], max(first, start), min(last, end)))
            last = min(last, start)
            if last <= first:
                break
            end = start - epochs[i][SHIFTS] + epochs[i - 1][SHIFTS]
        return found

    def used(self, first: int, last: int, kind: int = IMPORT, part: int = 0) -> int:
        total = 0
        for epoch, low, high in self.passed(first, last):
            total += self.counter(epoch, high, kind, part) - self.counter(epoch, low, kind, part)
        return total

    def in_slot(self, kind: int, time: int, floor: int) -> int:
        """What a connected meter counts in a slot, or 0 if that cannot be above `floor`."""
        day, slot = divmod(time // SLOT, SLOTS)
        day += FIRST_DAY
        a, b, c, d = self._stretches[kind]
        if not (a <= slot < b or c <= slot < d):
            return 0
        if kind != IMPORT:
            shape = self._shape(kind, slot + 1) - self._shape(kind, slot)
            return shape * (self._level(kind, day + 1) - self._level(kind, day))
        mean, spread = self.mean[slot + 1] - self.mean[slot], self.spread
        if mean + (mean >> 2) + spread[slot] + spread[slot + 1] + 4 < floor:
            return 0
        past, level = self.noise(day, 0), self.noise(day + 1, 0)
        today = self.summed(day + 1, slot + 1, level) - self.summed(day + 1, slot, level)
        return today - self.summed(day, slot + 1, past) + self.summed(day, slot, past)

    def is_down(self) -> bool:
        marks = self.marks.values.get(STATE)
        return bool(marks and marks[-1] & _DARK)

    def notice(self, code: int) -> None:
        """Mark an event that a profile's status tells of. Nothing is used without power."""
        marks, now = self.marks.values.get(STATE) or [], self.elapsed()
        if code == _OLD_TIME:
            self._old = now, self.model.clock.now()
        elif code == _NEW_TIME and self._old[1] not in (0, self.model.clock.now()):
            bits = CLOCK_ADJUSTED | (_DARK if self.is_down() else 0)
            marks = marks + [self._old[0], bits] + [now, bits] * (now != self._old[0])
            self._old = 0, 0
        elif code == _UP or code == _DOWN and not self.is_down():
            marks = marks + [now, _POWER_DOWN | (_DARK if code == _DOWN else 0)]
            fed = code == _UP and (not self.switch or self.switch.get(VALUE))
            if fed != self.epochs()[-1][CONNECTED]:
                self.model.steps.append((self.cut, None, fed))
        if marks:
            self.marks.put(STATE, marks[-8 * self.most :])

    def status(self, period: int) -> int:
        """The bits for the row in view, or else for the last `period` seconds."""
        now = self.elapsed()
        marks, since, until = self.marks.values.get(STATE) or [], now - period, now
        if self.view:
            _, marks, _, since = self.view
        elif self.model.clock.pinned is None:
            until += 1  # A captured row ends before this second, but a client sees it too.
        bits = DAYLIGHT_SAVING if self.model.clock.saving(self.now()) else 0
        low, high = 0, len(marks) // 2
        while low < high:  # to the first mark from `since` on
            middle = (low + high) // 2
            low, high = (middle + 1, high) if marks[2 * middle] < since else (low, middle)
        if low and marks[2 * low - 1] & _DARK:
            bits |= _POWER_DOWN
        for i in range(2 * low, len(marks), 2):
            if marks[i] >= until:
                break
            bits |= marks[i + 1] & ~_DARK
        # A row that a step of the clock has closed early bears a later time.
        if self.view and self.model.clock.now() > self.now():
            bits |= CLOCK_ADJUSTED
        return bits
