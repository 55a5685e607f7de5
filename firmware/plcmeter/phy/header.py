"""Finding the preamble and delimiter, and measuring both tones over them."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr16, ptr32

# AAAA 54C7 without its first four bits, during which the thresholds settle.
_PATTERN = const(0xAAA54C7)

# The state of `search`.
AT = const(0)  # the next chip to look at
_MEAN = const(1)  # of both envelopes, times 16
_DECISIONS = const(3)  # 28 bits for each quarter of a bit and each of the three detectors
SEARCH_SIZE = const(15)


@micropython.viper
def envelopes(sums: object, at: int, smooth: int) -> int:
    """Both tones' magnitudes for the bit that ends at chip `at`, as mark << 15 | space.

    The plain window is the matched filter. The smooth one tapers over half a bit more, and
    needs two later chips: it costs a little in white noise, but wherever a sine lies, it
    keeps it at least 35 dB down on one of the default tones.
    """
    ring = ptr16(sums)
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
    which tones showed the header (1 mark, 2 space, 3 both), and leaves AT just after it.
    """
    at = state[AT]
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
    state[AT] = at
    return found


@micropython.viper
def best_end(sums: object, near: int, tones: int) -> int:
    """The chip, from `near` - 3 to `near` + 4, at which the header's contrast is greatest."""
    best = near
    most = 0
    for end in range(near - 3, near + 5):
        contrast = 0
        for bit in range(28):
            both = int(envelopes(sums, end - 8 * bit, 0 if tones == 3 else 1))
            value = (both >> 15 if tones & 1 else 0) - (both & 0x7FFF if tones & 2 else 0)
            contrast += value if _PATTERN >> bit & 1 else 0 - value
        if contrast > most:
            most = contrast
            best = end
    return best & 0xFFFFFF


@micropython.viper
def measure(state: object, sums: object, end: int, smooth: int) -> int:
    """Measure the header that ends at chip `end`. Returns the sum of both tones' clarity.

    `state` gets the mean envelopes S1, N1, S0, N0 (mark when on and off, then space), and
    then their mean deviations in the same order, all times 16.
    """
    levels = ptr32(state)
    for i in range(8):
        levels[i] = 0
    for kind in range(2):
        for bit in range(32):
            both = int(envelopes(sums, end - 8 * bit, smooth))
            one = (_PATTERN >> bit if bit < 28 else bit) & 1
            for tone in range(2):
                i = 2 * tone + (one if tone else 1 - one)
                value = both & 0x7FFF if tone else both >> 15
                if kind:
                    value -= levels[i] >> 4
                    levels[4 + i] += value if value > 0 else 0 - value
                else:
                    levels[i] += value
    return int(clarity(state, 0)) + int(clarity(state, 1))


@micropython.viper
def clarity(levels: ptr32, tone: int) -> int:
    """The square of how far a tone's S stands above its N, in units of a tenth of sigma."""
    i = 2 * tone
    contrast = levels[i] - levels[i + 1]
    if contrast <= 0:
        return 0
    # The floor on the deviation stands for rounding, and keeps the ratio below 512.
    ratio = (contrast << 4) // (levels[4 + i] + levels[5 + i] + (contrast >> 5) + 16)
    return int(ratio * ratio)
