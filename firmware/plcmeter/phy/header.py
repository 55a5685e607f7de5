"""Measuring the timing and both tones over a preamble and delimiter that the search found."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    # Viper knows no other name for a Python value.
    from typing import Any as object

    from micropython import ptr32

_PATTERN = const(0xAAA54C7)  # the last 28 bits of AAAA 54C7


@micropython.viper
def best_end(envelopes: object, sums: object, near: int, tones: int) -> int:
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
def measure(state: object, envelopes: object, sums: object, end: int, smooth: int) -> int:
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
