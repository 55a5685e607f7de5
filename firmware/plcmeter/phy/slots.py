"""The grid of timeslots, counted in samples."""

from micropython import const

from . import SLOT_BITS, SUBFRAME_BITS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Tuning

_MEMORY = const(16)  # slots of evidence behind the slot length


class SlotClock:
    """`slot` is the slot under way. `length` is in samples, with 8 fractional bits.

    `slot` and `elapsed` are the whole time: putting both back undoes an `advance`.
    """

    def __init__(self, line: "Tuning") -> None:
        self.length = (line["sample_rate"] * SLOT_BITS << 8) // line["baud"]
        self.slot = 0
        self.locked = False  # to the mains, which then gives the length
        self.elapsed = 0  # since the slot began, in the unit of `length`
        self._last_heard = 0
        self._evidence = 0

    def advance(self, samples: int) -> None:
        elapsed = self.elapsed + (samples << 8)
        if not 0 <= elapsed < self.length:
            self.slot += elapsed // self.length
            elapsed %= self.length
        self.elapsed = elapsed

    def until_next(self) -> int:
        """The samples left in this slot."""
        return (self.length - self.elapsed + 128) >> 8

    def slot_of(self, age: int) -> int:
        """The number of the slot nearest to a subframe that ended `age` samples ago."""
        return self.slot + self._locate(age) // self.length

    def on_grid(self, age: int, bits: int) -> bool:
        """Whether that subframe is within `bits` of our grid, and what it may have drifted."""
        return self._near(self._locate(age), bits)

    def align(self, age: int, length: int, within: int = 0) -> int | None:
        """Move the grid onto that subframe, whose own bits gave `length`. Returns its slot.

        Given `within`, a subframe more bits than that off the grid moves nothing and has none.
        """
        place = self._locate(age)
        if within and not self._near(place, within):
            return None
        slot = self.slot + place // self.length
        error = place % self.length - (self.length >> 1)
        gap = slot - self._last_heard
        if self.locked:
            self._evidence = 0
        elif self._evidence and 0 < gap <= 200 and self._near(place, 1):
            evidence = self._evidence + gap
            self.length += error // evidence
            self._evidence = evidence if evidence < _MEMORY else _MEMORY
        else:
            self.length = length
            self._evidence = 1
        self.slot = self._last_heard = slot
        self.elapsed = self.length // SLOT_BITS * SUBFRAME_BITS
        self.advance(age)
        return slot

    def _locate(self, age: int) -> int:
        """Where the subframe began, counted from half a slot before this slot did."""
        length = self.length
        return self.elapsed - (age << 8) - length // SLOT_BITS * SUBFRAME_BITS + (length >> 1)

    def _near(self, place: int, bits: int) -> bool:
        # The grid may have drifted by 0.1 % of the time since the last subframe.
        length = self.length
        gap = self.slot + place // length - self._last_heard
        most = bits * (length // SLOT_BITS) + (gap if gap < 512 else 512) * (length >> 10)
        return -most < place % length - (length >> 1) < most
