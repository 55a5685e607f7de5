"""What the modem works with. Only annotations name these, so no board has this module."""

from array import array
from collections.abc import Callable
from typing import Protocol

# The `line` section of the configuration.
Tuning = dict[str, int]
# Unsigned 16-bit words.
Samples = array[int] | memoryview

# kernels.py and modulator.py describe the arguments.
Correlate = Callable[[array[int], array[int], Samples, int], int]
Reject = Correlate
Probe = Callable[[array[int], Samples, int, int], int]
Envelopes = Callable[[array[int], int, int], int]
Search = Callable[[array[int], array[int], int], int]
Synthesize = Callable[[array[int], bytes, array[int], Samples, int, int], int]


class Kernels(Protocol):
    """The receiver's inner loops: the module `kernels`, or a board's faster one.

    It may also have a `probe`, and the `ROOM` in samples for what `reject` gives.
    """

    @property
    def reject(self) -> Reject: ...

    @property
    def correlate(self) -> Correlate: ...

    @property
    def envelopes(self) -> Envelopes: ...

    @property
    def search(self) -> Search: ...


class Call(Protocol):
    """A RepeaterCall, which lasts `slots` from `first_slot`."""

    first_slot: int
    slots: int
    position: int | None  # our sub-slot, if we have one
    percent: int  # of its noise, which a pattern's signal must exceed

    def hear(self, level: int) -> None:
        """A pattern was heard before our turn, at `level` dBuV."""

    def turn(self) -> bool:
        """Our sub-slot has come. Returns whether to send."""


class Station(Protocol):
    """The modem's user. It may also have `hold_grid` and `call` (docs/embedding.md)."""

    def receive(self, slot: int, psdu: bytearray, level: int) -> None:
        """Take a PSDU, heard at `level` dBuV. The buffer is reused."""

    def transmit(self, slot: int) -> bytes | None:
        """The PSDUs to send in consecutive slots from `slot` on, if any."""
