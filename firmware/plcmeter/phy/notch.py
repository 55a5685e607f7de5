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
    # Viper knows no other name for a Python value.
    from typing import Any as object

    from micropython import ptr16, ptr32

    from .correlator import Correlator
    from .interfaces import Probe, Reject, Samples, Tuning

BOTH = const(2)

_PROBE_BITS = const(5)  # between probes: odd, so that they meet both tones of a preamble
_POINTS = const(16)
# Probes in a row that prove a sine. No subframe keeps one tone so long, yet it is under a slot.
_PROOF = const(66)
_QUICKLY = const(22)  # what a probe counts for if it leaves no doubt

# Coefficients are 2 cos(omega) with 14 fractional bits, plus 2. `reject` has the first 5 words,
# and `probe` those from _FITTED to _ERROR.
_AT = const(0)
_APPLIED = const(1)
_HOLD = const(5)  # the probes for which the filter stays on unless the sine is seen again
_LEVEL = const(6)  # of the sine when it was last seen
_STREAK = const(7)
_FITTED = const(8)
_LEFT = const(9)  # samples until the probe ends. Its last three samples follow.
_SIZE = const(13)  # the sum of |d|
_RESIDUE = const(14)  # the sum of what the fitted coefficient leaves, without its sign
_ERROR = const(15)  # the same with the sign of d, and a bias
_INTERVAL = const(16)
_MARGIN = const(17)  # within this of a tone's coefficient, a sine may be a sender
_CLOSE = const(18)  # a third of the distance between the tones' coefficients
_RECEIVING = const(19)
_TONES = const(20)  # the coefficients of mark and space
_SLOPES = const(22)  # the gain of a difference at each, with 8 fractional bits
_TWO = const(0x8000)
_BIAS = const(1 << 20)


@micropython.viper
def _judge(state: ptr32, receiving: int) -> int:
    """Conclude a probe. The filter is never switched or thrown under a subframe."""
    size = state[_SIZE]
    tested = fitted = state[_FITTED]
    ratio = _TWO
    if size > _POINTS:
        ratio = (state[_RESIDUE] << 12) // size << 2
        fitted += ((state[_ERROR] - _BIAS) << 12) // size << 2
        state[_FITTED] = fitted = 0 if fitted < 0 else 0xFFFF if fitted > 0xFFFF else fitted
    # Any mixture of the two tones leaves at least as much as the nearer one would, and noise
    # leaves about all of itself.
    close = state[_CLOSE]
    streak = 0
    if ratio < _TWO >> 2:
        nearest = int(_distance(state[_TONES], tested))
        other = int(_distance(state[_TONES + 1], tested))
        nearest = other if other < nearest else nearest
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
def _watch(words: object, probe: object, samples: object, i: int, end: int) -> int:
    """Watch the samples from `i` to `end`. Returns nonzero while the filter is on."""
    state = ptr32(words)
    source = ptr16(samples)
    while i < end:
        i = int(probe(state, source, i, end))
        if not state[_LEFT]:
            _judge(state, state[_RECEIVING])
            state[_SIZE] = state[_RESIDUE] = 0
            state[_ERROR] = _BIAS
            # While there is no sign of a sine, every other probe will do.
            state[_LEFT] = state[_INTERVAL] << (0 if state[_STREAK] | state[_HOLD] else 1)
    return int(state[_HOLD])


@micropython.viper
def _restore(state: ptr32, envelope: int, tone: int) -> int:
    if not state[_HOLD]:
        return envelope
    mark = int(_distance(state[_TONES], state[_APPLIED])) * state[_SLOPES] >> 10
    space = int(_distance(state[_TONES + 1], state[_APPLIED])) * state[_SLOPES + 1] >> 10
    gain = space if tone == 1 else (mark + space) >> 1 if tone else mark
    least = (mark + space) >> 3 if mark + space > 7 else 1
    envelope = (envelope << 12) // (gain if gain > least else least)
    return envelope if envelope < 0x7FFF else 0x7FFF


class Notch:
    def __init__(
        self, line: "Tuning", probe: "Probe", reject: "Reject", correlator: "Correlator", room: int
    ) -> None:
        rate, baud = line["sample_rate"], line["baud"]
        tones = line["mark_hz"], line["space_hz"]
        self._probe, self._reject = probe, reject
        self._correlator = correlator
        self.filtered = array("H", range(room))  # A seam: a host has room for a whole batch.
        self._state = state = array("I", bytes(4 * (_SLOPES + 2)))
        state[_LEFT] = state[_INTERVAL] = _PROBE_BITS * rate // baud
        state[_ERROR] = _BIAS
        for i, hz in enumerate(tones):
            state[_TONES + i] = _TWO + (cosine(hz, rate) >> 5)
            state[_SLOPES + i] = sine(hz, 2 * rate) >> 11
            off = _TWO + (cosine(hz - 2 * baud // 5, rate) >> 5)
            state[_MARGIN] = max(state[_MARGIN], off - state[_TONES + i])
        state[_CLOSE] = abs(state[_TONES] - state[_TONES + 1]) // 3

    def feed(self, samples: "Samples", start: int, end: int) -> int:
        """Pass on a batch at most, without the sine if there is one. Returns where it stopped."""
        if end - start > self._correlator.batch:
            end = start + self._correlator.batch
        if _watch(self._state, self._probe, samples, start, end):
            self._filter(samples, start, end)
        else:
            self._correlator.feed(samples, start, end)
        return end

    def _filter(self, samples: "Samples", start: int, end: int) -> None:
        count = len(self.filtered)
        while start < end:
            if count > end - start:
                count = end - start
            self._state[_AT] = start
            self._reject(self._state, self.filtered, samples, count)
            self._correlator.feed(self.filtered, 0, count)
            start += count

    def keep(self, receiving: bool) -> None:
        """Say whether a subframe is under way, and needs the filter to stay as it is."""
        self._state[_RECEIVING] = receiving

    def interrupt(self) -> None:
        """Samples were skipped. A pause among them would have told a long run from a sine."""
        self._state[_STREAK] = 0

    def coefficient(self) -> int | None:
        """2 cos(omega) of the sine that is being taken out, with 14 fractional bits."""
        return self._state[_APPLIED] - _TWO if self._state[_HOLD] else None

    def restore(self, envelope: int, tone: int) -> int:
        """What an envelope of mark (0), of space (1) or of `BOTH` was before the filter."""
        return _restore(self._state, envelope, tone)
