"""The frame check sequences of the S-FSK MAC and of HDLC."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr8


@micropython.viper
def fcs24(data: ptr8, start: int, end: int) -> int:
    """The remainder by 15D6DCB, bit-reversed. Unlike a usual CRC, it appends no zero bits."""
    register = 0
    while start < end:
        byte = data[start]
        bit = 8
        while bit:
            bit -= 1
            feedback = register & 1
            register = register >> 1 | (byte >> bit & 1) << 23
            if feedback:
                register ^= 0xD3B6BA
        start += 1
    return register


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
