"""A level of its own for each tone of a Modulator."""

from array import array

import micropython
from micropython import const

from ..phy.modulator import LEFT, STEP, STEPS, synthesize

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr16

    from ..phy.interfaces import Samples

FULL = const(32768)


@micropython.viper
def _scale(out: ptr16, table: ptr16, gain: int) -> int:
    middle = table[0]
    i = 0
    while i < 256:
        out[i] = middle + ((table[i] - middle) * gain + 16384 >> 15)
        i += 1
    return gain


class Tones:
    """Has a kernel for a modulator with this `table`. A gain of FULL leaves a tone as it is."""

    def __init__(self, table: "array[int]", space: int, mark: int) -> None:
        self.table = table
        self.gains = space, mark
        self._space = array("H", bytes(512))
        self._mark = array("H", bytes(512))
        _scale(self._space, table, space)
        _scale(self._mark, table, mark)

    # A Pico calls this from a hard interrupt: it must not allocate, nor look for a Ctrl-C.
    @micropython.native
    def synthesize(
        self,
        state: "array[int]",
        burst: bytes,
        table: "array[int]",
        out: "Samples",
        start: int,
        end: int,
    ) -> int:
        while True:
            stop = min(start + state[LEFT], end)
            table = self._mark if state[STEP] == state[STEPS + 1] else self._space
            synthesize(state, burst, table, out, start, stop)
            start = stop
            if start == end or not state[LEFT]:
                return synthesize(state, burst, table, out, start, end)
