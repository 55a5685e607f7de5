"""I2S keeps the earlier of two 16-bit samples in the upper half of a word."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr16


@micropython.viper
def tidy(ring: ptr16, start: int, count: int, mask: int) -> int:
    """Put the ADC's pairs in order and strip the channel number from their top four bits.

    The channel is never 0, so it also tells which pairs the DMA has written since last time.
    """
    i = start & mask
    while count > 0:
        later = ring[i]
        if later >> 12:
            ring[i] = ring[i + 1] & 0xFFF
            ring[i + 1] = later & 0xFFF
        i = (i + 2) & mask
        count -= 2
    return i


@micropython.viper
def swap(samples: ptr16, start: int, end: int) -> int:
    i = start
    while i < end:
        earlier = samples[i]
        samples[i] = samples[i + 1]
        samples[i + 1] = earlier
        i += 2
    return i
