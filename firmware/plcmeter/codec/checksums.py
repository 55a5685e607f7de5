"""The frame check sequences of the S-FSK MAC and of HDLC."""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    # Viper knows no other name for a Python value.
    from typing import Any as object

    from micropython import ptr8, ptr16, ptr32

# For each top byte, the multiple of the generator that cancels it.
_MULTIPLES = array("I", bytes(1024))
for _byte in range(1, 256):
    _multiple = _MULTIPLES[_byte >> 1] << 1
    _MULTIPLES[_byte] = _multiple ^ 0x15D6DCB * ((_multiple >> 24 ^ _byte) & 1)


@micropython.viper
def fcs24(data: ptr8, start: int, end: int) -> int:
    """The remainder by 15D6DCB, bit-reversed. Unlike a usual CRC, it appends no zero bits."""
    rest = 0
    multiples = ptr32(_MULTIPLES)
    for i in range(start, end):
        rest = (rest << 8 | data[i]) ^ multiples[rest >> 16]
    rest = (rest & 0x555555) << 1 | rest >> 1 & 0x555555
    rest = (rest & 0x333333) << 2 | rest >> 2 & 0x333333
    rest = (rest & 0x0F0F0F) << 4 | rest >> 4 & 0x0F0F0F
    return (rest & 255) << 16 | rest & 0xFF00 | rest >> 16


@micropython.viper
def fill_copies(burst: object, scratch: object, credit: int, copies: int, indicator: int) -> int:
    """Write the PSDUs of a good MAC frame's copies, from current credit `credit` downwards."""
    at = 0
    out, out_words = ptr8(burst), ptr16(burst)
    frame, words = ptr8(scratch), ptr16(scratch)
    end = int(len(scratch)) - 3  # noqa: RUF046
    # The FCS is linear: one pass tells what the credit's lowest bit does to it.
    lowest = frame[end] << 16 | frame[end + 1] << 8 | frame[end + 2]
    frame[2] ^= 4
    fcs = int(fcs24(scratch, 2, end))
    lowest ^= fcs
    while copies:
        change = frame[2] >> 2 & 7 ^ credit
        frame[2] ^= change << 2
        effect = lowest
        while change:
            fcs ^= effect * (change & 1)
            effect = effect >> 1 ^ 0xD3B6BA * (effect & 1)  # that of the next higher bit
            change >>= 1
        frame[end] = fcs >> 16
        frame[end + 1] = fcs >> 8 & 255
        frame[end + 2] = fcs & 255
        for start in range(0, end >> 1, 18):
            out[2 * at] = indicator >> 8
            out[2 * at + 1] = indicator & 255
            at += 1
            for i in range(18):
                out_words[at + i] = words[start + i]
            at += 18
        credit -= 1
        copies -= 1
    return at


@micropython.viper
def fcs16(data: ptr8, start: int, end: int) -> int:
    """CRC-16/X-25, a byte at a time."""
    register = 0xFFFF
    while start < end:
        byte = (data[start] ^ register) & 255
        byte = (byte ^ byte << 4) & 255
        register = register >> 8 ^ byte << 8 ^ byte << 3 ^ byte >> 4
        start += 1
    return register ^ 0xFFFF
