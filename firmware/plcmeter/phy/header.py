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
    """The chip, from `near` - 2 to `near` + 4, at which the header's contrast is greatest."""
    smooth = 0 if tones == 3 else 1
    mark_mask = 0x7FFF if tones & 1 else 0
    space_mask = 0x7FFF if tones & 2 else 0
    best = near
    most = before = after = previous = 0
    # Every other chip, and then the one between the best two if they are nearly alike.
    for i in range(4):
        end = near - 2 + 2 * i
        contrast = 0
        bit = 0
        while bit < 28:
            both = int(envelopes(sums, end - (bit << 3), smooth))
            value = (both >> 15 & mark_mask) - (both & space_mask)
            contrast += value if _PATTERN >> bit & 1 else 0 - value
            bit += 1
        if contrast > most:
            most, best = contrast, end
            before, after = previous, 0
        elif end == best + 2:
            after = contrast
        previous = contrast
    # Contrast falls by about a fifth of its peak a chip.
    if after > before and after > most - (most >> 3):
        best += 1
    elif before > most - (most >> 3):
        best -= 1
    return best & 0xFFFFFF


@micropython.viper
def measure(state: object, envelopes: object, sums: object, end: int, smooth: int) -> int:
    """Measure the header that ends at chip `end`. Returns the sum of both tones' clarity.

    `state` gets the mean envelopes S1, N1, S0, N0 (mark when on and off, then space), and
    then their mean deviations in the same order, all times 16. Words 32 to 63 are scratch.
    """
    levels = ptr32(state)
    bit = 32
    while bit < 64:
        levels[bit] = int(envelopes(sums, end, smooth))
        end -= 8
        bit += 1
    for _ in range(7):
        for i in range(8):
            levels[i] = 0
        worst = most = worst_zero = 0
        for deviations in range(2):
            zeros = _PATTERN ^ 0xFFFFFFF
            bit = 32
            while bit < 64:
                # The first four bits are like the four that follow them.
                zero = zeros & 1 if bit < 60 else (bit & 1) ^ 1
                zeros >>= 1
                mark = levels[bit] >> 15
                space = levels[bit] & 0x7FFF
                if deviations:
                    mark -= levels[zero] >> 4
                    space -= levels[3 - zero] >> 4
                    mark = mark if mark > 0 else 0 - mark
                    space = space if space > 0 else 0 - space
                    if mark + space > most:
                        most, worst, worst_zero = mark + space, bit, zero
                levels[4 * deviations + zero] += mark
                levels[4 * deviations + 3 - zero] += space
                bit += 1
        if 9 * most <= levels[4] + levels[5] + levels[6] + levels[7]:
            break
        # An impulse hit that bit. The mean of its kind takes its place.
        mark = (levels[worst_zero] - (levels[worst] >> 15)) // 15
        levels[worst] = mark << 15 | (levels[3 - worst_zero] - (levels[worst] & 0x7FFF)) // 15
    return int(clarity(state, 0)) + int(clarity(state, 1))


@micropython.viper
def clarity(levels: ptr32, tone: int) -> int:
    """The square of how far a tone's S stands above its N, in units of a tenth of sigma."""
    i = 2 * tone
    contrast = levels[i] - levels[i + 1]
    if contrast <= 0:
        return 0
    deviation = levels[4 + i] + levels[5 + i]
    # N beyond what noise explains is a sine. It will beat with the tone, even if it happened to
    # keep step during the header.
    steady = levels[i + 1] - (levels[5 + i] << 2)
    if steady > contrast >> 3:
        deviation += steady >> 1
    # The floor stands for rounding, and keeps the ratio below 512.
    ratio = (contrast << 4) // (deviation + (contrast >> 5) + 16)
    return int(ratio * ratio)
