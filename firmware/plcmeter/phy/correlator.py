"""Samples to the complex amplitude of each tone, eight times a bit.

A Goertzel resonator per tone runs over one chip, an eighth of a bit. Its result is turned to
a common phase, so that the sum of the last eight chips is the correlation over one bit,
wherever that bit begins. The input is differenced first, which removes DC and hum.
"""

from array import array

from micropython import const

from .trig import cosine, sine, sine_table

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Correlate, Samples, Tuning

# The ring must hold a header of 256 chips, the search's look-ahead, and one batch.
_BATCH = const(224)
_BIAS = const(1 << 24)

# The kernel's state, in 32-bit words.
_AT = const(0)  # the next sample to take
_LEFT = const(2)  # samples until the chip ends
_POSITION = const(3)  # where it ends, in samples with 14 fractional bits, modulo 2 ** 30
# Word 1 is the previous sample. From word 4: a chip's length, in the unit of _POSITION; the
# head; the fractional bits of the coefficients; the shift of a turned chip; and for mark, then
# space: s[n-1], s[n-2], 2 cos(omega), and omega in turns with 16 fractional bits.


def _peak(hz: int, rate: int, length: int) -> int:
    """The most that a resonator can hold after `length` samples of 12 bits."""
    # Its response to the differenced input is cos((k + 1/2) omega) / cos(omega / 2), and the
    # sample before the chip adds 1 / sin(omega). Each step's floor counts as one more count.
    ringing = (length << 20) // cosine(hz, 2 * rate) + 1
    edge = (1 << 20) // sine(hz, rate) + 1
    return 2048 * (ringing + edge) + length * edge


class Correlator:
    """`ring` holds I and Q of mark, then of space, for the bits ending at the last 512 chips.

    A tone of one count gives a magnitude of 8. `head` counts chips, modulo 2 ** 24. Behind the
    ring, the kernel keeps the last 256 chips themselves, and a sine table for each tone.
    """

    def __init__(self, line: "Tuning", kernel: "Correlate") -> None:
        rate, baud = line["sample_rate"], line["baud"]
        tones = line["mark_hz"], line["space_hz"]
        self.chip = chip = ((rate << 11) + baud // 2) // baud
        self.batch = _BATCH * chip >> 14  # the most samples that `feed` takes
        self.head = 0
        self._kernel = kernel

        # As many fractional bits as keep the products within 32 bits, with a tenth to spare
        # for the rounding of the coefficient.
        peak = max(_peak(hz, rate, (chip >> 14) + 1) for hz in tones) * 11 // 10
        q = 14
        while peak << (q + 1) >= 1 << 31:
            q -= 1
        # The tables also undo the gain of the difference and of the sum over a bit.
        gains = [(8 * baud << 44) // (rate * sine(hz, 2 * rate)) for hz in tones]
        shift = 24
        while max(gains) >> (24 - shift) > 1 << q:
            shift -= 1

        self.ring = array("H", range(3712))  # A range needs no second buffer.
        silence = array("H", [0x8000] * 64)
        for i in range(0, 3072, 64):
            self.ring[i : i + 64] = silence
        self._state = array("I", (0, 2048, chip >> 14, chip, chip, 0, q, shift))
        for i, hz in enumerate(tones):
            table = sine_table(320, 0x8000, gains[i] >> (24 - shift))
            self.ring[3072 + 320 * i : 3392 + 320 * i] = table
            coefficient = ((cosine(hz, rate) >> (18 - q)) + 1) >> 1
            omega = ((hz << 16) + rate // 2) // rate
            self._state.extend(array("I", (_BIAS, _BIAS, coefficient + _BIAS, omega)))

    def feed(self, samples: "Samples", start: int, end: int) -> None:
        self._state[_AT] = start
        self.head = self._kernel(self._state, self.ring, samples, end)

    def since_head(self) -> int:
        """The samples taken since the last chip ended."""
        fraction = (self._state[_POSITION] - self.chip) & 0x3FFF
        return ((fraction + self.chip) >> 14) - self._state[_LEFT]
