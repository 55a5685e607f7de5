"""The mains cycle, from the zero crossings: the initiator's bit clock is locked to it."""

from micropython import const

from . import SLOT_BITS
from .slicer import NOMINAL_PERIOD

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Tuning
    from .modem import Modem

_SETTLED = const(8)  # cycles
_MEMORY = const(32)
_MASK = const(0xFFFFFFF)


class Mains:
    """Locks `modem` to rising zero crossings. Positions count samples, modulo 2 ** 28."""

    def __init__(self, line: "Tuning", modem: "Modem") -> None:
        self._hz = 60 if line["baud"] % 360 == 0 else 50
        self._bits = line["baud"] // self._hz  # in a cycle
        self._nominal = self._cycle = (line["sample_rate"] << 8) // self._hz
        self._modem = modem
        self._cycles = 0  # behind the estimate
        self._last = -1

    def update(self, crossing: int, position: int) -> None:
        """`crossing` is the latest one, or -1, and `position` is now."""
        if crossing != self._last:
            gap = (crossing - self._last) & _MASK
            count = (gap + (self._nominal >> 9)) // (self._nominal >> 8)
            cycle = (gap << 8) // count if 0 < count < _MEMORY and self._last >= 0 else 0
            if abs(cycle - self._nominal) < self._nominal >> 5:
                self._cycles = min(self._cycles + count, _MEMORY)
                self._cycle += (cycle - self._cycle) * count // self._cycles
            self._last = crossing
        elif (
            self._cycles and _MEMORY * self._nominal >> 8 < (position - crossing) & _MASK < 1 << 27
        ):
            self._cycles = 0
        else:
            return
        modem = self._modem
        modem.slots.locked = locked = self._cycles >= _SETTLED
        modem.demodulator.mains_period = 0
        if locked:
            modem.slots.length = self._cycle * (SLOT_BITS // 6) // (self._bits // 6)
            change = ((self._cycle - self._nominal) << 7) // (self._nominal >> 8)
            modem.demodulator.mains_period = NOMINAL_PERIOD + change

    def lead(self, position: int) -> None:
        """Move an initiator's grid half way to the crossings. Call it well within a slot."""
        slots = self._modem.slots
        if slots.locked and not self._modem.sending:
            step = self._cycle >> 1 if SLOT_BITS % self._bits else self._cycle
            start = (position + slots.until_next() - self._last) & _MASK
            error = ((start << 8) + (step >> 1)) % step - (step >> 1)
            slots.elapsed = max(0, slots.elapsed + (error >> 1))

    def frequency(self) -> float | None:
        return self._hz * self._nominal / self._cycle if self._cycles >= _SETTLED else None

    def phase(self, position: int) -> int | None:
        """The degrees by which the initiator's crossings follow ours, to the nearest 60.

        `position` is the sample that the modem takes next. Where a slot is 7.5 cycles, slots
        start on rising and falling crossings in turn, so only the angle modulo 180 is known.
        """
        if self._cycles < _SETTLED or not self._modem.subframes:
            return None
        start = (position + self._modem.slots.until_next() - self._last) & _MASK
        steps = ((start * 6 << 8) + self._cycle // 2) // self._cycle
        return 60 * (steps % (3 if SLOT_BITS % self._bits else 6))
