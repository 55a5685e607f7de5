"""Subframes to samples, with no jump in phase between bits."""

from array import array

import micropython
from micropython import const

from . import PSDU_SIZE, SLOT_BITS
from .trig import sine_table

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr8, ptr16, ptr32

    from .interfaces import Samples, Synthesize, Tuning

_PHASE = const(0)  # in turns, with 24 fractional bits
LEFT = const(1)  # samples until the bit ends
_FRACTION = const(2)
_BIT_LENGTH = const(3)  # samples, with 14 fractional bits
_BIT = const(4)  # the number of the next bit in its slot
_TAIL = const(5)  # where the last two bytes of this subframe's PSDU are in the burst
_SIZE = const(6)  # of the burst
STEP = const(7)  # of the tone now sounding; 0 is silence
STEPS = const(8)  # of space and mark


@micropython.viper
def synthesize(state: ptr32, burst: ptr8, table: ptr16, out: ptr16, start: int, end: int) -> int:
    i = start
    phase = state[_PHASE]
    step = state[STEP]
    while True:
        stop = i + state[LEFT]
        stop = stop if stop < end else end
        state[LEFT] -= stop - i
        while i < stop:
            out[i] = table[phase >> 16]
            phase = (phase + step) & 0xFFFFFF
            i += 1
        bit = state[_BIT]
        if state[LEFT] or (bit == 336 and state[_TAIL] + 2 >= state[_SIZE]):
            break
        if bit == 360:
            bit = 0
            state[_TAIL] += 38
        if bit < 32:
            # The preamble and the start subframe delimiter.
            step = state[STEPS + ((0xAAAA if bit < 16 else 0x54C7) >> (15 - (bit & 15)) & 1)]
        elif bit < 336:
            step = state[STEPS + (burst[state[_TAIL] + (bit >> 3) - 40] >> (7 - (bit & 7)) & 1)]
        else:
            step = phase = 0
        state[_BIT] = bit + 1
        length = state[_FRACTION] + state[_BIT_LENGTH]
        state[_FRACTION] = length & 0x3FFF
        state[LEFT] = length >> 14
    state[_PHASE] = phase
    state[STEP] = step
    stop = i
    while i < end:
        out[i] = table[0]
        i += 1
    return stop


class Modulator:
    """Writes unsigned 16-bit samples that swing by `amplitude` about `middle`.

    `rate` is the sample rate of the output, which need not be that of the receiver.
    """

    def __init__(self, line: "Tuning", rate: int, middle: int, amplitude: int) -> None:
        self.table = sine_table(256, middle, amplitude)
        # A seam. A board calls it from a hard interrupt, so it may not allocate.
        self.kernel: Synthesize = synthesize
        self._middle = middle
        self._amplitude = amplitude
        self._attenuation = 0
        self._state = array("I", bytes(4 * (STEPS + 2)))
        self._state[STEPS] = (line["space_hz"] << 24) // rate
        self._state[STEPS + 1] = (line["mark_hz"] << 24) // rate
        self._state[_BIT] = 336
        self._burst = b""
        self._rate = rate
        self._input_rate = line["sample_rate"]

    def attenuate(self, decibels: int) -> None:
        """Send that far below `amplitude`. A change is slow: make it between bursts."""
        if decibels != self._attenuation:
            amplitude = self._amplitude << 8
            for _ in range(decibels):
                amplitude = amplitude * 58409 >> 16
            self.table = sine_table(256, self._middle, (amplitude + 128) >> 8)
            self._attenuation = decibels

    def start(self, burst: bytes, delay: int, slot_length: int) -> None:
        """Send the PSDUs in `burst` in consecutive slots, after `delay` samples of silence.

        Both times are in the receiver's samples, `slot_length` with 8 fractional bits.
        A burst of two bytes is the pattern of a RepeaterCall, and goes out bare.
        """
        bare = len(burst) == 2
        if not bare and (not burst or len(burst) % PSDU_SIZE):
            raise ValueError("a burst is a whole number of PSDUs")
        state = self._state
        state[_PHASE] = state[STEP] = 0
        # A pattern is sent as if it were the last 16 bits of a subframe.
        state[_BIT] = 320 if bare else 0
        state[_TAIL] = 0 if bare else PSDU_SIZE - 2
        state[_FRACTION] = 0x2000
        state[LEFT] = delay * self._rate // self._input_rate
        state[_BIT_LENGTH] = (slot_length * self._rate << 6) // (SLOT_BITS * self._input_rate)
        state[_SIZE] = len(burst)
        self._burst = burst

    def fill(self, out: "Samples", start: int, end: int) -> int:
        """Write out[start:end]. Returns where the burst ended; the rest is silence."""
        return self.kernel(self._state, self._burst, self.table, out, start, end)
