"""Deciding the bits of one subframe while following its bit clock and its levels.

Every edge gives a timing measurement, and a least-squares line through all of them gives the
clock. A loop filter would not do: padding can run for 280 bits without an edge.
"""

from array import array

import micropython
from micropython import const

from . import PSDU_SIZE
from .header import clarity

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    # Viper knows no other name for a Python value.
    from typing import Any as object

    from micropython import ptr8, ptr16, ptr32

    from .interfaces import Envelopes

NOMINAL_PERIOD = const(8 << 12)  # chips per bit, with 12 fractional bits

_PATTERN = const(0xAAA54C7)
_BITS = const(336)

# The state starts with the four levels of `header.measure`, and then their deviations.
_MARK_SIGNAL = const(0)
_MARK_NOISE = const(1)
_SPACE_SIGNAL = const(2)
_SPACE_NOISE = const(3)
_DEVIATIONS = const(4)
_BIT = const(8)  # the number of the next bit
_PREVIOUS = const(9)  # the last decision
_SMOOTH = const(10)
_ORIGIN = const(11)  # the chip at which bit 0 was expected to end
_END = const(12)  # where the last bit ended, from the origin, in the unit of the period
_PERIOD = const(13)  # as expected
_SLOPE = const(14)  # what the edges add to the period
_EDGES = const(15)
_SUM_BITS = const(16)
_SUM_OFFSETS = const(17)  # from where the edges were expected, in 64ths of a chip
_SPREAD = const(18)  # the sum of squares of the edges' bit numbers, about their mean
_COVARIANCE = const(19)
_WEIGHT = const(20)  # of mark, out of 256
_SCALE = const(21)  # for each tone: twice its threshold, twice its contrast, and its gain
_SCALE_END = const(27)
_LOUD = const(27)  # more than both envelopes of an undisturbed bit add up to
_LAST_EDGE = const(28)
_QUIET = const(29)  # more than the four parts of an undisturbed chip add up to
_WARY = const(30)  # the bits in which to look for impulses, even if they seem clean
_HIT = const(31)  # the last bit that had one
_SCRATCH = const(32)
_WANTED = const(64)  # the edges that found the line well
_HISTORY = const(2048)  # in the sums: the chips themselves
_BIAS = const(1 << 28)


@micropython.viper
def _fit(state: ptr32, bit: int, end: int) -> int:
    """Welford's update, for an edge that shows `bit` ending at `end` 64ths of a chip.

    Returns where the line now says that it ended, in the unit of the period.
    """
    expected = bit * state[_PERIOD]
    offset = end - (expected >> 6)
    edges = state[_EDGES] + 1
    state[_EDGES] = edges
    state[_SUM_BITS] += bit
    state[_SUM_OFFSETS] += offset
    distance = (bit << 2) - (state[_SUM_BITS] << 2) // edges  # in quarters
    mean = (state[_SUM_OFFSETS] - _BIAS) // edges
    before = distance * edges // (edges - 1)
    state[_SPREAD] += before * distance >> 4
    state[_COVARIANCE] += before * (offset - mean) >> 2
    slope = ((state[_COVARIANCE] - _BIAS) << 2) // (state[_SPREAD] >> 4)
    slope = 655 if slope > 655 else -655 if slope < -655 else slope  # 2 %
    state[_SLOPE] = slope + _BIAS
    return int(expected + (mean << 6) + (slope * distance >> 2))


@micropython.viper
def _weigh(state: ptr32) -> int:
    """Set the thresholds and gains from the levels. Returns 0 if neither tone is of any use."""
    mark = int(clarity(state, 0))
    total = mark + int(clarity(state, 1))
    if not total:
        return 0
    # Each tone counts by its clarity, and not at all if the other is ten times clearer.
    weight = (mark << 8) // total
    state[_WEIGHT] = weight = 0 if weight < 24 else 256 if weight > 232 else weight
    signals = state[_MARK_SIGNAL] + state[_SPACE_SIGNAL]
    noises = state[_MARK_NOISE] + state[_SPACE_NOISE]
    strong = _MARK_SIGNAL if state[_MARK_SIGNAL] > state[_SPACE_SIGNAL] else _SPACE_SIGNAL
    loud = state[strong] + state[3 - strong]
    state[_LOUD] = loud + (loud >> 2)
    state[_QUIET] = (state[strong] + (noises << 3)) >> 7
    state[_WANTED] = _BITS if 6 * noises > state[_LOUD] else 32
    # Within a decibel, the levels are known too roughly to be worth telling apart.
    alike = weight > 64 and weight < 192 and 2 * state[strong] - signals < signals >> 4
    if alike:
        state[_WEIGHT] = weight = 128
    for tone in range(2):
        on = signals >> 1 if alike else state[2 * tone]
        off = noises >> 1 if alike else state[2 * tone + 1]
        i = _SCALE + 3 * tone
        state[i] = on + off
        state[i + 1] = (on - off) << 1 if weight else 0
        state[i + 2] = (weight << 20) // (on - off) if weight else 0
        weight = 256 - weight
    return 1


@micropython.viper
def _evidence(state: ptr32, both: int) -> int:
    """About 256 for a clean mark and -256 for a clean space."""
    total = 0
    value = both >> 15
    i = _SCALE
    while i < _SCALE_END:
        value = (value << 5) - state[i]
        limit = state[i + 1]
        value = limit if value > limit else 0 - limit if value + limit < 0 else value
        total = value * state[i + 2] - total
        value = both & 0x7FFF
        i += 3
    return (0 - total) >> 20


@micropython.viper
def _blank(state: ptr32, sums: ptr16, at: int, spare: int) -> int:
    """Sum the bit that ends at `at` into entry `spare`, each chip by the inverse of its power.

    Returns 0, and sums nothing, unless an impulse stands out in some of the eight.
    """
    loudest = 0
    quietest = 0x3FFFF
    for chip in range(8):
        first = _HISTORY + ((at - chip) << 2 & 1023)
        size = 0
        for part in range(4):
            value = sums[first + part] - 0x8000
            size += value if value > 0 else 0 - value
        state[_SCRATCH + chip] = size
        loudest = size if size > loudest else loudest
        quietest = size if size < quietest else quietest
    # A steady sine makes chips loud too, but all of them.
    limit = state[_QUIET] if state[_QUIET] > quietest else quietest
    if loudest <= limit + (limit >> 2):
        return 0
    if loudest > limit << 1:
        state[_WARY] = _BITS
    total = 0
    for chip in range(8):
        size = state[_SCRATCH + chip]
        weight = (limit << 5) // size if size > limit else 32
        state[_SCRATCH + chip] = weight = weight * weight
        total += weight
    for part in range(4):
        value = 0
        for chip in range(8):
            value += state[_SCRATCH + chip] * (
                sums[_HISTORY + ((at - chip) << 2 & 1023) + part] - 0x8000
            )
        value //= total >> 3
        value = 20000 if value > 20000 else -20000 if value < -20000 else value
        sums[(spare << 2 & 2047) + part] = value + 0x8000
    return 1


@micropython.viper
def _slice(state: ptr32, envelopes: object, sums: ptr16, head: int, psdu: ptr8) -> int:
    """Decide the bits that have ended by `head`. Returns 1 at the end, -1 if the signal went."""
    bit = state[_BIT]
    smooth = state[_SMOOTH]
    while bit < _BITS:
        end = state[_END] + state[_PERIOD] + state[_SLOPE] - _BIAS
        chips = (end + 2048) >> 12
        at = state[_ORIGIN] + chips
        if (head - at - 2) & 0x800000:
            break
        if bit & 15 == 4 and not int(_weigh(state)):
            return -1
        both = int(envelopes(sums, at, smooth))
        if bit < 32:
            one = _PATTERN >> (31 - bit) & 1
        else:
            evidence = int(_evidence(state, both))
            loud = ((both >> 15) + (both & 0x7FFF)) << 4 > state[_LOUD]
            doubtful = loud or evidence * evidence < 168 * 168
            if state[_WARY]:
                state[_WARY] -= 1
                doubtful = True
            # The ring's entry after the head is its oldest, and of no more use.
            if doubtful and not smooth and int(_blank(state, sums, at, head + 1)):
                both = int(envelopes(sums, head + 1, 0))
                evidence = int(_evidence(state, both))
                state[_HIT] = bit
            one = 1 if evidence > 0 else 0
            i = (bit - 32) >> 3
            psdu[i] = (psdu[i] << 1 | one) & 255
            # Follow the levels: of mark on even bits, of space on odd ones.
            tone = (bit & 1) << 1
            i = tone + (one if tone else 1 - one)
            error = ((both & 0x7FFF if tone else both >> 15) << 4) - state[i]
            # An impulse must not drag them along.
            limit = (state[tone] >> 1) + state[_DEVIATIONS + i] + 16
            error = limit if error > limit else error
            state[i] += error >> 4
            state[_DEVIATIONS + i] += (
                (error if error > 0 else 0 - error) - state[_DEVIATIONS + i]
            ) >> 5
        # Once the line is well founded, an edge every few bits keeps it so.
        due = state[_EDGES] < state[_WANTED] or bit > state[_LAST_EDGE] + 7
        if one != state[_PREVIOUS] and due and bit > state[_HIT] + 1:
            # Half a bit back the evidence should be zero. It moves by 64 a chip.
            late = int(_evidence(state, envelopes(sums, at - 4, smooth)))
            late = 192 if late > 192 else -192 if late < -192 else late
            end = int(_fit(state, bit, (chips << 6) - (late if one else 0 - late)))
            state[_LAST_EDGE] = bit
        state[_PREVIOUS] = one
        state[_END] = end
        bit += 1
    state[_BIT] = bit
    return 1 if bit == _BITS else 0


class Slicer:
    def __init__(self, ring: "array[int]", envelopes: "Envelopes") -> None:
        self.levels = array("I", bytes(4 * (_WANTED + 1)))
        self.psdu = bytearray(PSDU_SIZE)
        self._ring = ring
        self._envelopes = envelopes

    def start(self, header_end: int, smooth: int, period: int) -> None:
        """Begin with `levels` measured. `period` is 0 unless it is known from elsewhere."""
        state = self.levels
        # A known period counts as much as half a subframe's own edges would.
        state[_SPREAD] = 160000 if period else 400
        state[_PERIOD] = period = period or NOMINAL_PERIOD
        state[_SMOOTH] = smooth
        # The header's timing is right at its middle, bit 17, whatever the period.
        state[_ORIGIN] = (header_end - 14 * 8 - ((17 * period + 2048) >> 12)) & 0xFFFFFF
        state[_EDGES] = 2
        state[_SUM_BITS] = 2 * 17
        state[_SUM_OFFSETS] = state[_COVARIANCE] = state[_SLOPE] = _BIAS
        state[_BIT] = 4
        state[_END] = 3 * period
        state[_PREVIOUS] = state[_LAST_EDGE] = state[_HIT] = 0

    def run(self, head: int) -> int:
        return _slice(self.levels, self._envelopes, self._ring, head, self.psdu)

    def bits_left(self) -> int:
        return _BITS - self.levels[_BIT]

    def since(self, head: int) -> int:
        """The time from the end of the last bit to chip `head`, in 64ths of a chip."""
        return (((head - self.levels[_ORIGIN]) & 0xFFFFFF) << 6) - (self.levels[_END] >> 6)

    def period(self) -> int:
        return self.levels[_PERIOD] + self.levels[_SLOPE] - _BIAS

    def weight(self) -> int:
        return self.levels[_WEIGHT]
