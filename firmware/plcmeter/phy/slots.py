"""The grid of timeslots, counted in samples."""

from micropython import const

from . import SLOT_BITS, SUBFRAME_BITS

_MEMORY = const(16)  # slots of evidence behind the slot length


class SlotClock:
    """`slot` is the slot under way. `length` is in samples, with 8 fractional bits."""

    def __init__(self, line: "dict[str, int]") -> None:
        self.length = (line["sample_rate"] * SLOT_BITS << 8) // line["baud"]
        self.slot = 0
        self.locked = False  # to the mains, which then gives the length
        self._elapsed = 0  # since the slot began, in the unit of `length`
        self._last_heard = 0
        self._evidence = 0

    def advance(self, samples: int) -> None:
        elapsed = self._elapsed + (samples << 8)
        self.slot += elapsed // self.length
        self._elapsed = elapsed % self.length

    def until_next(self) -> int:
        """The samples left in this slot."""
        return (self.length - self._elapsed + 128) >> 8

    def slot_of(self, age: int) -> int:
        """The number of the slot nearest to a subframe that ended `age` samples ago."""
        return self.slot + (self._start(age) + self.length // 2) // self.length

    def on_grid(self, age: int, bits: int) -> bool:
        """Whether a subframe that ended then is within `bits`, and 0.1 % drift, of our grid."""
        slot = self.slot_of(age)
        error = self._start(age) - (slot - self.slot) * self.length
        drift = min(slot - self._last_heard, 512) * (self.length >> 10)
        return abs(error) < bits * (self.length // SLOT_BITS) + drift

    def align(self, age: int, length: int) -> int:
        """Move the grid onto that subframe, whose own bits gave `length`. Returns its slot."""
        slot = self.slot_of(age)
        error = self._start(age) - (slot - self.slot) * self.length
        gap = slot - self._last_heard
        # Within a bit, and 0.1 % of the time since the last one, it is on the grid we know.
        bit = self.length // SLOT_BITS
        if self.locked:
            self._evidence = 0
        elif self._evidence and 0 < gap <= 200 and abs(error) < bit + gap * (self.length >> 10):
            self._evidence += gap
            self.length += error // self._evidence
            self._evidence = min(self._evidence, _MEMORY)
        else:
            self.length = length
            self._evidence = 1
        self.slot = self._last_heard = slot
        self._elapsed = self.length // SLOT_BITS * SUBFRAME_BITS
        self.advance(age)
        return slot

    def _start(self, age: int) -> int:
        return self._elapsed - (age << 8) - self.length // SLOT_BITS * SUBFRAME_BITS
