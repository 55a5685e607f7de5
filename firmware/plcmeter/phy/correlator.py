"""Samples to the complex amplitude of each tone, eight times a bit.

A Goertzel resonator per tone runs over one chip, an eighth of a bit. Its result is turned to
a common phase, so that the sum of the last eight chips is the correlation over one bit,
wherever that bit begins. The input is differenced first, which removes DC and hum.

Pointer loads are unsigned on 64-bit MicroPython, so signed values are stored with a bias.
"""

from array import array

import micropython
from micropython import const

from .trig import cosine, sine, sine_table

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from micropython import ptr16, ptr32

    Resonate = Callable[[Any, Any, int, int], int]

_BATCH = const(96)  # chips per call
_BIAS = const(1 << 24)

# The state of `resonate`, which a board may replace with assembler. Mark comes before space.
_DELAYED = const(0)  # s[n-1] and s[n-2] of both tones
_LAST = const(4)  # the previous sample
_LEFT = const(5)  # samples until the chip ends
_FRACTION = const(6)  # of a sample, 14 bits
_CHIP = const(7)  # samples per chip, with 14 fractional bits
_COEFFICIENT = const(8)  # 2 cos(omega) of both tones, with _Q fractional bits
_Q = const(10)
_RESULTS = const(11)  # the delayed values at the end of each chip

# The state of `_rotate`.
_HEAD = const(0)
_POSITION = const(1)
_SHIFT = const(2)
_STEP = const(3)  # omega of both tones, in turns with 16 fractional bits
_HISTORY = const(5)  # the last eight chips


@micropython.viper
def resonate(state: ptr32, samples: ptr16, start: int, end: int) -> int:
    """Run both resonators over the samples. Returns how many chips ended."""
    # The first three locals get registers.
    i = start
    mark1 = state[_DELAYED] - _BIAS
    space1 = state[_DELAYED + 2] - _BIAS
    mark2 = state[_DELAYED + 1] - _BIAS
    space2 = state[_DELAYED + 3] - _BIAS
    mark = state[_COEFFICIENT] - _BIAS
    space = state[_COEFFICIENT + 1] - _BIAS
    q = state[_Q]
    last = state[_LAST]
    boundary = i + state[_LEFT]
    out = _RESULTS
    while True:
        stop = boundary if boundary < end else end
        while i < stop:
            sample = samples[i]
            step = sample - last
            last = sample
            new = (mark * mark1 >> q) + step - mark2
            mark2 = mark1
            mark1 = new
            new = (space * space1 >> q) + step - space2
            space2 = space1
            space1 = new
            i += 1
        at = out if i == boundary else _DELAYED
        state[at] = mark1 + _BIAS
        state[at + 1] = mark2 + _BIAS
        state[at + 2] = space1 + _BIAS
        state[at + 3] = space2 + _BIAS
        if i < boundary:
            break
        out += 4
        mark1 = mark2 = space1 = space2 = 0
        length = state[_FRACTION] + state[_CHIP]
        state[_FRACTION] = length & 0x3FFF
        boundary += length >> 14
    state[_LAST] = last
    state[_LEFT] = boundary - i
    return (out - _RESULTS) >> 2


@micropython.viper
def _rotate(state: ptr32, results: ptr32, count: int, tables: ptr16, ring: ptr16) -> int:
    """Turn `count` chips to a common phase and add each to the running sums. Returns the head."""
    shift = state[_SHIFT]
    # Rounds to nearest. A floor would show as a steady tone.
    half = 1 << (shift - 1)
    head = state[_HEAD]
    position = state[_POSITION]
    source = _RESULTS
    while count:
        count -= 1
        position = (position + results[_CHIP]) & 0x3FFFFFFF
        previous = (head & 511) << 2
        head = (head + 1) & 0xFFFFFF
        target = (head & 511) << 2
        oldest = _HISTORY + ((head & 7) << 2)
        tone = 0
        while tone < 2:
            step = state[_STEP + tone]
            phase = step * (position >> 14)
            now = ((phase >> 8) & 255) + 320 * tone
            then = (((phase + step) >> 8) & 255) + 320 * tone
            s1 = results[source] - _BIAS
            s2 = results[source + 1] - _BIAS
            chip = (tables[now + 64] - 0x8000) * s1 - (tables[then + 64] - 0x8000) * s2
            chip = ((chip + half) >> shift) + 0x8000
            ring[target] = ring[previous] + chip - state[oldest]
            state[oldest] = chip
            chip = (tables[now] - 0x8000) * s1 - (tables[then] - 0x8000) * s2
            chip = ((chip + half) >> shift) + 0x8000
            ring[target + 1] = ring[previous + 1] + chip - state[oldest + 1]
            state[oldest + 1] = chip
            source += 2
            previous += 2
            target += 2
            oldest += 2
            tone += 1
    state[_HEAD] = head
    state[_POSITION] = position
    return int(head)


def _peak(hz: int, rate: int, length: int) -> int:
    """The most that a resonator can hold after `length` samples of 12 bits."""
    # Its response to the differenced input is cos((k + 1/2) omega) / cos(omega / 2), and the
    # sample before the chip adds 1 / sin(omega). Each step's floor counts as one more count.
    ringing = (length << 20) // cosine(hz, 2 * rate) + 1
    edge = (1 << 20) // sine(hz, rate) + 1
    return 2048 * (ringing + edge) + length * edge


class Correlator:
    """`ring` holds I and Q of mark, then of space, for the bits ending at the last 512 chips.

    A tone of one count gives a magnitude of 8. `head` counts chips, modulo 2 ** 24.
    """

    def __init__(self, line: "dict[str, int]", kernel: "Resonate | None" = None) -> None:
        rate, baud = line["sample_rate"], line["baud"]
        tones = line["mark_hz"], line["space_hz"]
        self.chip = ((rate << 11) + baud // 2) // baud  # samples, with 14 fractional bits
        self.batch = (_BATCH - 1) * self.chip >> 14  # the most samples that `feed` takes
        self.ring = array("H", b"\x00\x80" * 2048)
        self.head = 0
        self._kernel = kernel or resonate

        # As many fractional bits as keep the products within 32 bits, with a tenth to spare
        # for the rounding of the coefficient.
        peak = max(_peak(hz, rate, (self.chip >> 14) + 1) for hz in tones) * 11 // 10
        q = 14
        while peak << (q + 1) >= 1 << 31:
            q -= 1
        # The tables also undo the gain of the difference and of the sum over a bit.
        gains = [(8 * baud << 44) // (rate * sine(hz, 2 * rate)) for hz in tones]
        shift = 24
        while max(gains) >> (24 - shift) > 1 << q:
            shift -= 1
        self._tables = sine_table(320, 0x8000, gains[0] >> (24 - shift))
        self._tables.extend(sine_table(320, 0x8000, gains[1] >> (24 - shift)))

        self._resonators = state = array("I", bytes(4 * (_RESULTS + 4 * _BATCH)))
        for i in range(4):
            state[_DELAYED + i] = _BIAS
        state[_LAST] = 2048
        state[_LEFT] = self.chip >> 14
        state[_FRACTION] = self.chip & 0x3FFF
        state[_CHIP] = self.chip
        state[_Q] = q
        self._sums = array("I", [0, 0, shift, 0, 0] + [0x8000] * 32)
        for i, hz in enumerate(tones):
            state[_COEFFICIENT + i] = ((cosine(hz, rate) >> (18 - q)) + 1 >> 1) + _BIAS
            self._sums[_STEP + i] = ((hz << 16) + rate // 2) // rate

    def feed(self, samples: "Any", start: int, end: int) -> None:
        count = self._kernel(self._resonators, samples, start, end)
        self.head = _rotate(self._sums, self._resonators, count, self._tables, self.ring)

    def since_head(self) -> int:
        """The samples taken since the last chip ended."""
        return (((self._sums[_POSITION] & 0x3FFF) + self.chip) >> 14) - self._resonators[_LEFT]
