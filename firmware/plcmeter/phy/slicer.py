"""Deciding the bits of one subframe while following its bit clock and its levels.

Every edge gives a timing measurement, and a least-squares line through all of them gives the
clock. A loop filter would not do: padding can run for 280 bits without an edge.
"""

from array import array

import micropython
from micropython import const

from . import PSDU_SIZE
from .header import clarity, envelopes

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr8, ptr32

NOMINAL_PERIOD = const(8 << 12)  # chips per bit, with 12 fractional bits

_PATTERN = const(0xAAA54C7)
_BITS = const(336)

# The state starts with the eight levels of `header.measure`. Offsets are in 64ths of a chip.
_BIT = const(8)  # the number of the next bit
_PREVIOUS = const(9)  # the last decision
_SMOOTH = const(10)
_ORIGIN = const(11)  # the chip at which bit 0 was expected to end
_PERIOD = const(12)  # the expected period
_EDGES = const(13)
_SUM_BITS = const(14)
_SUM_OFFSETS = const(15)
_SPREAD = const(16)  # the sum of squares of the edges' bit numbers, about their mean
_COVARIANCE = const(17)
_SLOPE = const(18)  # of the offset, per 64 bits
_WEIGHT = const(19)  # of mark, out of 256
_BIAS = const(1 << 28)


@micropython.viper
def _offset(state: ptr32, bit: int) -> int:
    """Where `bit` ends, counted from the origin."""
    edges = state[_EDGES]
    distance = (bit << 2) - (state[_SUM_BITS] << 2) // edges
    mean = (state[_SUM_OFFSETS] - _BIAS) // edges
    return int((bit * state[_PERIOD] >> 6) + mean + ((state[_SLOPE] - _BIAS) * distance >> 8))


@micropython.viper
def _fit(state: ptr32, bit: int, offset: int) -> int:
    """Welford's update, for an edge that shows `bit` ending at `offset`. Returns the slope."""
    offset -= bit * state[_PERIOD] >> 6
    distance = bit - state[_SUM_BITS] // state[_EDGES]
    edges = state[_EDGES] + 1
    state[_EDGES] = edges
    state[_SUM_BITS] += bit
    state[_SUM_OFFSETS] += offset
    state[_SPREAD] += distance * (bit - state[_SUM_BITS] // edges)
    state[_COVARIANCE] += distance * (offset - (state[_SUM_OFFSETS] - _BIAS) // edges)
    slope = ((state[_COVARIANCE] - _BIAS) << 2) // (state[_SPREAD] >> 4)
    # No further than 2 % from the expected period.
    return 655 if slope > 655 else -655 if slope < -655 else slope


@micropython.viper
def _soft(state: ptr32, both: int) -> int:
    """The evidence for a one: about 256 for a clean mark and -256 for a clean space."""
    total = 0
    weight = state[_WEIGHT]
    if weight:
        contrast = state[0] - state[1]
        total = (((both >> 15) << 5) - state[0] - state[1]) * weight // contrast
    if weight < 256:
        contrast = state[2] - state[3]
        total -= (((both & 0x7FFF) << 5) - state[2] - state[3]) * (256 - weight) // contrast
    return total


@micropython.viper
def _slice(levels: object, sums: object, head: int, psdu: ptr8) -> int:
    """Decide the bits that have ended by `head`. Returns 1 at the end, -1 if the signal went."""
    state = ptr32(levels)
    smooth = state[_SMOOTH]
    origin = state[_ORIGIN]
    bit = state[_BIT]
    while bit < _BITS:
        offset = int(_offset(levels, bit))
        end = (offset + 32) >> 6
        if (head - origin - end - 2) & 0x800000:
            state[_BIT] = bit
            return 0

        mark = int(clarity(levels, 0))
        space = int(clarity(levels, 1))
        if mark + space == 0:
            return -1
        # Each tone counts by its clarity, and not at all if the other is ten times clearer.
        weight = (mark << 8) // (mark + space)
        state[_WEIGHT] = 0 if weight < 24 else 256 if weight > 232 else weight

        both = int(envelopes(sums, origin + end, smooth))
        evidence = _PATTERN >> (31 - bit) & 1 if bit < 32 else int(_soft(levels, both))
        one = 1 if evidence > 0 else 0
        if one != state[_PREVIOUS]:
            # Half a bit back the evidence should be zero. It moves by 64 a chip.
            late = int(_soft(levels, envelopes(sums, origin + end - 4, smooth)))
            late = 192 if late > 192 else -192 if late < -192 else late
            late = late if one else 0 - late
            state[_SLOPE] = int(_fit(levels, bit, (end << 6) - late)) + _BIAS
            state[_PREVIOUS] = one

        if bit >= 32:
            i = (bit - 32) >> 3
            psdu[i] = (psdu[i] << 1 | one) & 255
            for tone in range(2):
                i = 2 * tone + (one if tone else 1 - one)
                error = ((both & 0x7FFF if tone else both >> 15) << 4) - state[i]
                # An impulse must not drag the levels along.
                limit = (state[2 * tone] >> 1) + state[4 + i] + 16
                error = limit if error > limit else error
                state[i] += error >> 4
                state[4 + i] += ((error if error > 0 else 0 - error) - state[4 + i]) >> 5
        bit += 1
    return 1


class Slicer:
    def __init__(self, ring: "array[int]") -> None:
        self.levels = array("I", bytes(4 * (_WEIGHT + 1)))
        self.psdu = bytearray(PSDU_SIZE)
        self._ring = ring

    def start(self, header_end: int, smooth: int, period: int) -> None:
        """Begin with `levels` measured. `period` is that of the previous slot, or 0."""
        state = self.levels
        # A period known from the slot grid counts as much as a subframe's own edges would.
        state[_SPREAD] = 160000 if period else 400
        state[_PERIOD] = period = period or NOMINAL_PERIOD
        state[_SMOOTH] = smooth
        # The header's timing is right at its middle, bit 17, whatever the period.
        state[_ORIGIN] = (header_end - 14 * 8 - ((17 * period + 2048) >> 12)) & 0xFFFFFF
        state[_EDGES] = 2
        state[_SUM_BITS] = 2 * 17
        state[_SUM_OFFSETS] = state[_COVARIANCE] = state[_SLOPE] = _BIAS
        state[_BIT] = 4
        state[_PREVIOUS] = 0

    def run(self, head: int) -> int:
        return _slice(self.levels, self._ring, head, self.psdu)

    def since(self, bit: int, head: int) -> int:
        """The time from the end of `bit` to chip `head`, in 64ths of a chip."""
        return (((head - self.levels[_ORIGIN]) & 0xFFFFFF) << 6) - _offset(self.levels, bit)

    def period(self) -> int:
        return self.levels[_PERIOD] + self.levels[_SLOPE] - _BIAS

    def weight(self) -> int:
        return self.levels[_WEIGHT]
