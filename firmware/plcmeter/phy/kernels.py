"""The kernels that take most of the receiver's time. A board may bring its own.

`correlator.py` and `notch.py` describe and fill their buffers. Pointer loads are unsigned on the
64-bit MicroPython, so signed values are stored with a bias.
"""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr16, ptr32

_BIAS = const(1 << 24)
_AT = const(0)
_LAST = const(1)
_LEFT = const(2)
_POSITION = const(3)
_CHIP = const(4)
_HEAD = const(5)
_Q = const(6)
_SHIFT = const(7)
_MARK = const(8)
_SPACE = const(12)
_HISTORY = const(2048)
_TABLES = const(3072)

# The search's state: the next chip to look at, the mean of both envelopes times 16, and 28
# decisions for each quarter of a bit and each of the three detectors.
_MEAN = const(1)
_DECISIONS = const(3)
# AAAA 54C7 without its first four bits, during which the means settle.
_PATTERN = const(0xAAA54C7)

# The notch's state: where to begin, 2 cos(omega) + 2, and the last three samples, newest first.
_APPLIED = const(1)
_BEFORE = const(2)
# Its probe's: the coefficient to test, the samples left, the last three, and the three sums.
_FITTED = const(8)
_DUE = const(9)
_PROBED = const(10)
_SIZE = const(13)
_RESIDUE = const(14)
_ERROR = const(15)
_POINTS = const(16)


@micropython.viper
def probe(state: ptr32, samples: ptr16, i: int, end: int) -> int:
    """Go from `i` to `end` or the probe's end, and sum its last samples. Returns how far."""
    due = i + state[_DUE]
    end = due if due < end else end
    state[_DUE] = due - end
    due -= _POINTS
    i = i if i > due - 3 else due - 3
    coefficient = state[_FITTED] - 0x8000
    x1 = state[_PROBED]
    x2 = state[_PROBED + 1]
    x3 = state[_PROBED + 2]
    while i < end:
        x0 = samples[i]
        if i >= due:
            middle = x1 - x2
            rest = x0 - x3 - middle - ((coefficient * middle + 0x2000) >> 14)
            if middle < 0:
                middle = 0 - middle
                rest = 0 - rest
            state[_SIZE] += middle
            state[_ERROR] += rest
            state[_RESIDUE] += rest if rest > 0 else 0 - rest
        x3 = x2
        x2 = x1
        x1 = x0
        i += 1
    state[_PROBED] = x1
    state[_PROBED + 1] = x2
    state[_PROBED + 2] = x3
    return end


@micropython.viper
def reject(state: ptr32, filtered: ptr16, samples: ptr16, count: int) -> int:
    """Filter `count` samples from `state[_AT]` on: difference, notch, and clip to 12 bits."""
    coefficient = state[_APPLIED] - 0x8000
    x1 = state[_BEFORE]
    x2 = state[_BEFORE + 1]
    x3 = state[_BEFORE + 2]
    at = state[_AT]
    i = 0
    while i < count:
        x0 = samples[at + i]
        rest = 2048 + x0 - x1 + x2 - x3 - (coefficient * (x1 - x2) >> 14)
        filtered[i] = 0 if rest < 0 else 4095 if rest > 4095 else rest
        x3 = x2
        x2 = x1
        x1 = x0
        i += 1
    state[_BEFORE] = x1
    state[_BEFORE + 1] = x2
    state[_BEFORE + 2] = x3
    return count


@micropython.viper
def correlate(state: ptr32, sums: ptr16, samples: ptr16, end: int) -> int:
    """Take the samples from `state[_AT]` to `end`. Returns the number of the last whole chip."""
    # The first three locals get registers.
    i = state[_AT]
    s1 = 0
    s2 = 0
    q = state[_Q]
    shift = state[_SHIFT]
    while i < end:
        start = i
        stop = start + state[_LEFT]
        stop = stop if stop < end else end
        left = state[_LEFT] - (stop - start)
        tone = _MARK
        while tone <= _SPACE:
            s1 = state[tone] - _BIAS
            s2 = state[tone + 1] - _BIAS
            coefficient = state[tone + 2] - _BIAS
            last = state[_LAST]
            i = start
            while i < stop:
                sample = samples[i]
                s0 = (coefficient * s1 >> q) + sample - last - s2
                last = sample
                s2 = s1
                s1 = s0
                i += 1
            if not left:
                # The chip's DFT is s1 e^-jp - s2 e^-j(p + omega), where p is the phase now.
                step = state[tone + 3]
                phase = step * (state[_POSITION] >> 14)
                table = _TABLES + 80 * (tone - _MARK)
                now = table + (phase >> 8 & 255) + 64
                then = table + ((phase + step) >> 8 & 255) + 64
                part = (state[_HEAD] << 2) + 4 + ((tone - _MARK) >> 1)
                for _ in range(2):
                    chip = (sums[now] - 0x8000) * s1 - (sums[then] - 0x8000) * s2
                    # Rounded to nearest: a floor would show as a steady tone.
                    chip = (((chip >> (shift - 1)) + 1) >> 1) + 0x8000
                    sums[_HISTORY + (part & 1023)] = chip
                    chip -= sums[_HISTORY + ((part - 32) & 1023)]
                    sums[part & 2047] = sums[(part - 4) & 2047] + chip
                    now -= 64
                    then -= 64
                    part += 1
                s1 = s2 = 0
            state[tone] = s1 + _BIAS
            state[tone + 1] = s2 + _BIAS
            tone += _SPACE - _MARK
        state[_LAST] = last
        if not left:
            state[_HEAD] = (state[_HEAD] + 1) & 0xFFFFFF
            position = state[_POSITION]
            left = ((position & 0x3FFF) + state[_CHIP]) >> 14
            state[_POSITION] = (position + state[_CHIP]) & 0x3FFFFFFF
        state[_LEFT] = left
    return int(state[_HEAD])


@micropython.viper
def envelopes(ring: ptr16, at: int, smooth: int) -> int:
    """Both tones' magnitudes for the bit that ends at chip `at`, as mark << 15 | space.

    The plain window is the matched filter. The smooth one tapers over half a bit more, and
    needs two later chips: it costs a little in white noise, but wherever a sine lies, it
    keeps it some 30 dB down on one of the default tones.
    """
    part = 0
    both = 0
    first = 0
    at <<= 2
    while part < 4:
        i = at + part
        value = ring[i & 2047]
        if smooth:
            value += ring[(i - 4) & 2047] + ring[(i + 4) & 2047]
            value = (value + value + ring[(i - 8) & 2047] + ring[(i + 8) & 2047]) >> 3
        value -= 0x8000
        if value < 0:
            value = 0 - value
        if part & 1:
            if value > first:
                first, value = value, first
            # Within 3 % of the hypotenuse.
            value = first - (first >> 3) + (value >> 1)
            both = both << 15 | (value if value > first else first)
        first = value
        part += 1
    return both


@micropython.viper
def search(state: ptr32, sums: object, head: int) -> int:
    """Look for the header up to `head`, allowing three wrong bits.

    Three detectors run side by side: mark alone, space alone, and their difference. Returns
    which tones showed the header (1 mark, 2 space, 3 both), and leaves `state[_AT]` just after it.
    """
    at = state[_AT]
    found = 0
    # Ten chips stay ahead, so that the caller can look for the best timing.
    while not found and (head - at - 10) & 0x800000 == 0:
        both = int(envelopes(sums, at, 1))
        mark = both >> 15
        space = both & 0x7FFF
        state[_MEAN] += mark - (state[_MEAN] >> 4)
        state[_MEAN + 1] += space - (state[_MEAN + 1] >> 4)
        # One decision per detector, from the sign bit of a difference.
        bits = (((state[_MEAN] >> 4) - mark) >> 16) & 1
        bits |= ((space - (state[_MEAN + 1] >> 4)) >> 16) & 2
        bits |= ((space - mark) >> 16) & 4
        i = _DECISIONS + (at >> 1 & 3)
        detector = 1
        while detector < 4:
            wrong = (state[i] << 1 | bits & 1) & 0xFFFFFFF
            state[i] = wrong
            wrong ^= _PATTERN
            wrong &= wrong - 1
            wrong &= wrong - 1
            if wrong & (wrong - 1) == 0:
                found = detector
            bits >>= 1
            i += 4
            detector += 1
        at = (at + 2) & 0xFFFFFF
    state[_AT] = at
    return found
