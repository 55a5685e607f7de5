"""Finds a steady sine, and takes it out before the correlator.

A sine of angle omega obeys d[n] + d[n-2] = 2 cos(omega) d[n-1]. A short probe fits that
coefficient, and the next probe tests it: what is left over is both the test and the filter's
output. The filter has no feedback, so it settles at once and cannot ring.
"""

from array import array

import micropython
from micropython import const

from .trig import cosine, sine

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr16, ptr32

    from .correlator import Correlator
    from .interfaces import Reject, Samples, Tuning

BOTH = const(2)

_PROBE_BITS = const(5)  # between probes: odd, so that they meet both tones of a preamble
_POINTS = const(16)
# Probes in a row that prove a sine. No subframe keeps one tone so long, yet it is under a slot.
_PROOF = const(66)
_QUICKLY = const(22)  # what a probe counts for if it leaves no doubt
_ROOM = const(512)  # filtered samples

# Coefficients are 2 cos(omega) with 14 fractional bits, plus 2. The kernel has the first 5 words.
_AT = const(0)
_APPLIED = const(1)
_HOLD = const(5)  # the probes for which the filter stays on unless the sine is seen again
_LEVEL = const(6)  # of the sine when it was last seen
_STREAK = const(7)
_FITTED = const(8)
_LEFT = const(9)  # samples until the probe ends
_BEFORE = const(10)  # the probe's last three samples
_SIZE = const(13)  # the sum of |d|
_RESIDUE = const(14)  # the sum of what the fitted coefficient leaves, without its sign
_ERROR = const(15)  # the same with the sign of d, and a bias
_INTERVAL = const(16)
_MARGIN = const(17)  # within this of a tone's coefficient, a sine may be a sender
_TONES = const(18)  # the coefficients of mark and space
_SLOPES = const(20)  # the gain of a difference at each, with 8 fractional bits
_TWO = const(0x8000)
_BIAS = const(1 << 20)


@micropython.viper
def _judge(state: ptr32, receiving: int) -> int:
    """Conclude a probe. The filter is never switched or thrown under a subframe."""
    size = state[_SIZE]
    fitted = state[_FITTED]
    nearest = int(_distance(state[_TONES], fitted))
    other = int(_distance(state[_TONES + 1], fitted))
    nearest = other if other < nearest else nearest
    ratio = _TWO
    if size > _POINTS:
        ratio = (state[_RESIDUE] << 12) // size << 2
        fitted += ((state[_ERROR] - _BIAS) << 12) // size << 2
        state[_FITTED] = fitted = 0 if fitted < 0 else 0xFFFF if fitted > 0xFFFF else fitted
    # Any mixture of the two tones leaves at least as much as the nearer one would, and noise
    # leaves about all of itself.
    close = int(_distance(state[_TONES], state[_TONES + 1])) // 3
    streak = 0
    if ratio < _TWO >> 2:
        if nearest > state[_MARGIN] + 2 * ratio:
            streak = state[_STREAK] + _QUICKLY
        elif ratio < close:
            streak = state[_STREAK] + 1
    state[_STREAK] = streak if streak < _PROOF else _PROOF
    hold = state[_HOLD]
    if streak and hold and int(_distance(fitted, state[_APPLIED])) < close >> 1:
        fitted = (3 * state[_APPLIED] + fitted + 2) >> 2
    elif streak < _PROOF or receiving:
        # A strong subframe can hide a sine that is still there, but only until its pause.
        # Anything steady, and not much stronger than the sine was, has taken its place.
        least = state[_LEVEL] << 1 if streak else state[_LEVEL] >> 1
        hold -= _QUICKLY if size < least else 1
        state[_HOLD] = hold if hold > 0 else 1 if receiving and state[_HOLD] else 0
        return 0
    state[_APPLIED] = fitted
    state[_HOLD] = _PROOF + 8
    state[_LEVEL] = size
    return 1


@micropython.viper
def _distance(a: int, b: int) -> int:
    return a - b if a > b else b - a


@micropython.viper
def _probe(state: ptr32, samples: ptr16, i: int, end: int, receiving: int) -> int:
    """Watch the samples from `i` to `end`. Returns nonzero while the filter is on."""
    due = i + state[_LEFT]  # where the probe ends
    x1 = state[_BEFORE]
    x2 = state[_BEFORE + 1]
    x3 = state[_BEFORE + 2]
    while i < end:
        if due - i > _POINTS + 3:
            i = due - (_POINTS + 3)
            continue
        x0 = samples[i]
        if due - i <= _POINTS:
            middle = x1 - x2
            rest = x0 - x3 - middle - (((state[_FITTED] - _TWO) * middle + 0x2000) >> 14)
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
        if i == due:
            _judge(state, receiving)
            state[_SIZE] = state[_RESIDUE] = 0
            state[_ERROR] = _BIAS
            due += state[_INTERVAL]
    state[_LEFT] = due - end
    state[_BEFORE] = x1
    state[_BEFORE + 1] = x2
    state[_BEFORE + 2] = x3
    return int(state[_HOLD])


class Notch:
    def __init__(self, line: "Tuning", kernel: "Reject", correlator: "Correlator") -> None:
        rate, baud = line["sample_rate"], line["baud"]
        tones = line["mark_hz"], line["space_hz"]
        self._kernel = kernel
        self._correlator = correlator
        self.filtered = array("H", range(_ROOM))  # A seam: a host has room for a whole batch.
        self._state = state = array("I", bytes(4 * (_SLOPES + 2)))
        state[_LEFT] = state[_INTERVAL] = _PROBE_BITS * rate // baud
        state[_ERROR] = _BIAS
        for i, hz in enumerate(tones):
            state[_TONES + i] = _TWO + (cosine(hz, rate) >> 5)
            state[_SLOPES + i] = sine(hz, 2 * rate) >> 11
            off = _TWO + (cosine(hz - 2 * baud // 5, rate) >> 5)
            state[_MARGIN] = max(state[_MARGIN], off - state[_TONES + i])

    def feed(self, samples: "Samples", start: int, end: int, receiving: bool) -> None:
        """Pass a batch on to the correlator, without the sine if there is one."""
        if not _probe(self._state, samples, start, end, receiving):
            self._correlator.feed(samples, start, end)
            return
        filtered = self.filtered
        room = len(filtered)
        while start < end:
            count = end - start if end - start < room else room
            self._state[_AT] = start
            self._kernel(self._state, filtered, samples, count)
            self._correlator.feed(filtered, 0, count)
            start += count

    def interrupt(self) -> None:
        """Samples were skipped. A pause among them would have told a long run from a sine."""
        self._state[_STREAK] = 0

    def coefficient(self) -> int | None:
        """2 cos(omega) of the sine that is being taken out, with 14 fractional bits."""
        return self._state[_APPLIED] - _TWO if self._state[_HOLD] else None

    def restore(self, envelope: int, tone: int) -> int:
        """What an envelope of mark (0), of space (1) or of `BOTH` was before the filter."""
        state = self._state
        if not state[_HOLD]:
            return envelope
        mark = abs(state[_TONES] - state[_APPLIED]) * state[_SLOPES] >> 10
        space = abs(state[_TONES + 1] - state[_APPLIED]) * state[_SLOPES + 1] >> 10
        gain = (mark + space) >> 1 if tone == BOTH else space if tone else mark
        return min((envelope << 12) // max(gain, (mark + space) >> 3, 1), 0x7FFF)
