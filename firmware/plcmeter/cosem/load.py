"""A seeded household, as a formula of the time: nothing runs while the meter waits.

The load is steady for each quarter of an hour, a *slot*. Its noise is a difference between one
day and the next, so sums over any number of days cancel to their two ends. That gives each
tariff's energy at any time in a few steps, in ints that stay small on a board.

An *epoch* begins whenever something else changes. It is a list, as JSON stores it.
"""

from array import array

from micropython import const

from .clock import SAVINGS_ENABLED, TIME_ZONE, Clock
from .model import FORMAT, STATE, CosemObject

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..interfaces import Json
    from .model import Model

    Epoch = list[Json]

# The places in an epoch.
START = const(0)
SHIFTS = const(1)  # the sum of all shifts of the clock so far
CONNECTED = const(2)
TARIFFS = const(3)  # [slot, tariff, slot, tariff, ...] over a UTC day, from slot 0
OFFSETS = const(4)  # of each quantity
# Since format 2 an epoch that has ended may go on, with None for what does not apply:
LEFT_FOR = const(5)  # the time to which the clock was set forward
_RULES = const(6)  # [the clock's attributes until then in hex, whether periods ignored summer]

SLOT = const(900)
SLOTS = const(96)
POWER = const(5)  # the first quantity that is not an energy; then voltage and current
_QUANTITIES = const(8)
_ALL = const((0, 1, 2, 3, 4))  # kinds of energy
FIRST_DAY = const(400)  # days before 2000 at which the registers stood at 0
# Wh in a slot, by hour: quiet nights, a morning peak and a higher one in the evening.
_HOURS = bytes(
    (44, 40, 40, 40, 42, 52, 100, 150, 120, 80, 70, 80)
    + (110, 100, 75, 75, 100, 160, 230, 240, 200, 160, 110, 65)
)


class Load(CosemObject):
    """Its state is the list of epochs. No client sees this object."""

    NEWEST = b"\2"
    switch: "CosemObject | None" = None  # the disconnector that feeds it

    def __init__(self, model: "Model", seed: int, history_days: int, most: int) -> None:
        super().__init__(b"")
        self.model = model
        self.seed = seed
        self.most = most
        self._last: tuple[int, object, list[int]] = 0, None, []
        # The mean use from midnight to each slot, and how far a day may stray from it there.
        self.mean = array("H", bytes(2 * SLOTS + 2))
        self.spread = bytearray(SLOTS + 1)
        size = 100 + self.noise(0, 0) // 2
        before = 0
        for slot in range(SLOTS):
            use = _HOURS[slot >> 2] * size >> 7
            self.mean[slot + 1] = self.mean[slot] + use
            self.spread[slot] = min(before, use) >> 2
            before = use
        self.restore()
        self.fresh = STATE not in self.values
        if self.fresh:
            start = model.clock.now() - history_days * SLOTS * SLOT
            self.put(STATE, [[start, 0, True, [0, 1], [0] * _QUANTITIES]])
        elif FORMAT not in self.values and model.clock.get(SAVINGS_ENABLED):
            # In format 1 periods counted from standard midnight, and its rows stay as they are.
            model.clock.pinned = model.clock.resumed
            self.most += 1
            self.keep_rules(standard=True)
            self.most, model.clock.pinned = most, None
        self.put(FORMAT, self.NEWEST)

    def key(self) -> str:
        return "load"

    def epochs(self) -> "list[Epoch]":
        return self.values[STATE]  # type: ignore[no-any-return]

    def beginning(self) -> int:
        return self.epochs()[0][START]  # type: ignore[no-any-return]

    def now(self) -> int:
        """The clock's time, except that it waits for a clock that was synchronised back."""
        clock = self.model.clock
        return max(clock.now(), clock.mark(), self.values[STATE][-1][START])

    def spans(self) -> "list[tuple[Epoch, int, int]]":
        """(epoch, first time, last time), oldest first."""
        epochs = self.epochs()
        ends = [new[START] - new[SHIFTS] + old[SHIFTS] for old, new in zip(epochs, epochs[1:])]
        ends.append(self.now())
        return [(epoch, epoch[START], end) for epoch, end in zip(epochs, ends)]

    def noise(self, day: int, slot: int) -> int:
        # 0 to 255. Each product is of two 15-bit numbers.
        x = (day * 97 + slot + self.seed & 0x7FFF) * 21011 & 0x7FFF
        x = (x ^ x >> 7 ^ self.seed) * 13627 & 0x7FFF
        return (x ^ x >> 8) * 26261 >> 7 & 0xFF

    def summed(self, day: int, slot: int, level: int) -> int:
        # What was used before `slot`, summed over all days before `day`, whose noise is `level`.
        mean = self.mean[slot]
        return day * mean + (level * mean >> 10) + (self.noise(day, slot) * self.spread[slot] >> 8)

    def energies(self, epoch: "Epoch", time: int, kinds: "Sequence[int]" = ()) -> "list[int]":
        """The total, then each tariff's, in Wh and without the epoch's offsets.

        Only a Supply has other `kinds` of energy.
        """
        result = [0] * POWER
        tariffs = epoch[TARIFFS]
        if epoch[CONNECTED]:
            # A client reads many registers within one second.
            if time == self._last[0] and tariffs is self._last[1]:
                return self._last[2][:]
            day, second = divmod(time, SLOTS * SLOT)
            day += FIRST_DAY
            now, second = divmod(second, SLOT)
            past, level = self.noise(day, 0), self.noise(day + 1, 0)
            today = self.summed(day + 1, now, level) - self.summed(day, now, past)
            if second:
                later = self.summed(day + 1, now + 1, level) - self.summed(day, now + 1, past)
                today += (later - today) * second // SLOT
            total = 0
            for i in range(0, len(tariffs), 2):
                end = tariffs[i + 2] if i + 2 < len(tariffs) else SLOTS
                if end <= now:
                    upto = self.summed(day + 1, end, level)
                else:
                    upto = self.summed(day, end, past) + today
                result[tariffs[i + 1]] += upto - total
                total = upto
            result[0] = total
            self._last = time, tariffs, result[:]
        return result

    def quantities(self, epoch: "Epoch", time: int, last: int) -> "list[int]":
        """The quantities up to `last`: energies in Wh, then W, 0.1 V and 0.01 A."""
        values = self.energies(epoch, time)
        if last >= POWER:
            time -= time % SLOT
            power = 4 * (self.energies(epoch, time + SLOT)[0] - self.energies(epoch, time)[0])
            voltage = 2320 + self.noise(time // SLOT & 0x7FFF, 0) // 8 - power // 40
            values += [power, voltage, (power * 1000 + voltage // 2) // voltage]
        offsets = epoch[OFFSETS]
        for i in range(len(values)):
            value = values[i] + offsets[i]
            values[i] = value if value > 0 else 0
        return values

    def used(self, first: int, last: int) -> int:
        """The Wh used between two times, as the clock last passed them."""
        total = 0
        for epoch, start, end in reversed(self.spans()):
            low, high = max(first, start), min(last, end)
            if low < high:
                total += self.energies(epoch, high)[0] - self.energies(epoch, low)[0]
            last = min(last, start)
        return total

    def cut(
        self,
        time: int | None = None,
        connected: bool | None = None,
        tariffs: "list[int] | None" = None,
    ) -> "list[int]":
        """Begin an epoch, at the `time` the clock is set to. Returns its offsets to change."""
        now, epochs = self.now(), self.epochs()
        shift = 0 if time is None else time - now
        old = epochs[-1]
        offsets: list[int] = list(old[OFFSETS])
        new = [now + shift, old[SHIFTS] + shift, old[CONNECTED], tariffs or old[TARIFFS], offsets]
        if connected is not None:
            new[CONNECTED] = connected
        before, after = self.energies(old, now, _ALL), self.energies(new, now + shift, _ALL)
        for i in range(len(before)):
            offsets[i] += before[i] - after[i]
        # An epoch in which no time passed has no rows, and the next one still marks its start.
        kept = epochs[:-1] if old[START] == now else epochs
        # Not put(): the caller may yet change the offsets of an epoch that looks the same.
        self.model.undo.append((self, STATE, epochs))
        self.values[STATE] = kept[1 - self.most :] + [new]
        if shift > 0:
            self._note(LEFT_FOR, time)
        return offsets

    def _note(self, place: int, value: "Json") -> None:
        # On the epoch that the last cut ended. What it has noted already has been shown.
        epochs = self.epochs()
        if len(epochs) > 1:
            ended = epochs[-2] = epochs[-2] + [None] * (place + 1 - len(epochs[-2]))
            known = ended[place] or value
            ended[place] = max(known, value) if place == LEFT_FOR else known

    def keep_rules(self, standard: bool = False) -> None:
        """Have the past keep the clock's zone and daylight saving, which are about to change."""
        values = self.model.clock.values
        rules = {str(i): values[i].hex() for i in values if i >= TIME_ZONE and values[i]}
        self.cut()
        self._note(_RULES, [rules, standard])

    def clocks(self, epoch: "Epoch") -> "tuple[Clock, Clock] | None":
        """If the rules changed as it ended: a clock to show its times, and one for its periods."""
        if len(epoch) <= _RULES:
            return None
        rules, standard = epoch[_RULES]
        shown, plain = Clock(b""), Clock(b"")
        shown.style = self.model.clock.style
        shown.values = {int(i): bytes.fromhex(rules[i]) for i in rules}
        plain.values[TIME_ZONE] = shown.values.get(TIME_ZONE)
        return shown, plain if standard else shown

    def follow(self, tariffs: "list[int]") -> None:
        """Count by these tariffs from now on. A fresh meter has always done so."""
        epochs = self.epochs()
        if self.fresh:
            self.put(STATE, [epochs[0][:TARIFFS] + [tariffs, epochs[0][OFFSETS]]])
            self.fresh = False
            if not epochs[-1][CONNECTED]:
                self.cut(connected=False)
        elif tariffs != epochs[-1][TARIFFS]:
            self.cut(tariffs=tariffs)


def tariff_at(tariffs: "list[int]", time: int) -> int:
    slot = time // SLOT % SLOTS
    return [tariffs[i + 1] for i in range(0, len(tariffs), 2) if tariffs[i] <= slot][-1]


class Driven(CosemObject):
    """An object that shows the load, of which a meter has one."""

    START_ORDER = 1
    # From the configuration: the load's class, and its seed, days of history and so on.
    supply = Load
    household: "tuple[Json, ...]" = (0, 0, 0)

    def start(self) -> None:
        self.model.load = self.model.load or self.supply(self.model, *self.household)
