"""Kernels for a recording, whose samples are known before the modem asks for them."""

from array import array
from typing import TYPE_CHECKING

import numpy as np

from plcmeter.phy import kernels as viper

from . import kernels
from .kernels import AT, BIAS, HEAD, LAST, LEFT, MARK, SPACE, Chips, Steps

if TYPE_CHECKING:
    from plcmeter.phy.interfaces import Samples

_PAST = 504  # chips before the head, whose envelopes the ring can still give
_FIRST_STEPS = 256  # After a subframe, the next header often ends within these.


class Lookahead:
    """Computes a whole block at its first call, and hands it out a batch at a time.

    The buffers and states are those of the viper kernels after every call. It serves one modem.
    What the notch has filtered is not known ahead, and goes to the plain NumPy kernels.
    """

    probe = staticmethod(kernels.probe)
    reject = staticmethod(kernels.reject)

    def __init__(self) -> None:
        self._block: Samples | None = None
        self._forget()

    def expect(self, block: "Samples") -> None:
        """These samples will be fed next, and will not change meanwhile."""
        self._block = block
        self._forget()

    def _forget(self) -> None:
        self._next = -1  # the sample at which the next call must go on
        self._done = 0  # the chips handed out
        self._oldest = self._known = 0  # the chips whose envelopes may be looked up
        self._steps: Steps | None = None
        self._searched = array("I")  # the state in which the last search ended

    def _compute(self, state: "array[int]", sums: "array[int]", samples: "Samples") -> None:
        self._forget()
        self._chips = Chips(state, sums, samples, len(samples))
        self._ends = self._chips.ends + (state[AT] + state[LEFT])
        past = kernels.ring_rows(sums, state[HEAD] - _PAST - 2, _PAST + 3)
        rows = np.concatenate((past, self._chips.totals))
        plain, self._smooth = kernels.magnitudes(rows, 0), kernels.magnitudes(rows, 1)
        self._envelopes = [(m[:, 0] << 15 | m[:, 1]).data for m in (plain, self._smooth)]

    def correlate(
        self, state: "array[int]", sums: "array[int]", samples: "Samples", end: int
    ) -> int:
        at = state[AT]
        if samples is not self._block or at != self._next:
            if samples is not self._block or len(samples) - at < state[LEFT]:
                self._forget()
                return kernels.correlate(state, sums, samples, end)
            self._compute(state, sums, samples)
        done = int(self._ends.searchsorted(end, "right"))
        if done > self._done:
            self._chips.store(state, sums, self._done, done)
            state[AT] = start = self._ends.item(done - 1)
            state[LAST] = samples[start - 1]
            state[LEFT] = self._ends.item(done) - start
            state[MARK] = state[MARK + 1] = state[SPACE] = state[SPACE + 1] = BIAS
        head = viper.correlate(state, sums, samples, end)  # for the unfinished chip
        state[AT] = at
        self._next, self._done = end, done
        # The smooth window needs two later chips.
        self._oldest, self._known = head - _PAST, _PAST - 1
        return head

    def envelopes(self, ring: "array[int]", at: int, smooth: int) -> int:
        i = (at - self._oldest) & 0xFFFFFF
        if i < self._known:
            return self._envelopes[smooth][self._done + i]
        return kernels.envelopes(ring, at, smooth)

    def search(self, state: "array[int]", sums: "array[int]", head: int) -> int:
        at, steps = state[AT], self._steps
        count, i = kernels.steps_until(head, at), (at - self._oldest) & 0xFFFFFF
        if not count or i + 2 * count > self._known:
            return kernels.search(state, sums, head)
        going_on = state == self._searched
        taken = (at - steps.at & 0xFFFFFF) // 2 if steps and going_on else 0
        if not steps or not going_on or (taken + count > steps.count and not steps.found):
            ahead = self._smooth[self._done + i :: 2]
            steps, taken = Steps(state, ahead if going_on else ahead[:_FIRST_STEPS]), 0
        found = steps.take(state, taken + count)
        self._steps, self._searched = steps, array("I") if found else state[:]
        return found
