"""The firmware's modem and modulator, wired to NumPy arrays."""

from array import array
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from plcmeter.phy.modem import Modem
from plcmeter.phy.modulator import Modulator

from . import kernels

if TYPE_CHECKING:
    from plcmeter.phy.interfaces import Kernels, Station

Signal = NDArray[np.float64]

_MIDDLE = 0x8000
_AMPLITUDE = 0x7FFF


def convert(counts: Signal) -> "array[int]":
    """What a 12-bit converter makes of a signal given in counts about its middle."""
    levels = counts + 2048.0
    np.rint(levels, levels).clip(0.0, 4095.0, levels)
    return array("H", levels.astype(np.uint16).tobytes())


def host_modem(
    line: dict[str, int], station: "Station", follow: bool = True, fast: "Kernels" = kernels
) -> Modem:
    """The firmware's modem on NumPy's kernels, which gain from taking a batch in one call."""
    modem = Modem(line, station, fast, follow)
    modem.demodulator.notch.filtered = array("H", bytes(2 * modem.demodulator.correlator.batch))
    return modem


class Sender:
    """A modulator whose output has amplitude 1."""

    def __init__(self, line: dict[str, int]) -> None:
        self.modulator = Modulator(line, line["sample_rate"], _MIDDLE, _AMPLITUDE)
        self.modulator.kernel = kernels.synthesize
        self.busy = False

    def start(self, burst: bytes, delay: int, slot_length: int) -> None:
        self.modulator.start(burst, delay, slot_length)
        self.busy = True

    def output(self, count: int) -> Signal:
        if not self.busy:
            return np.zeros(count)
        samples = array("H", bytes(2 * count))
        self.busy = self.modulator.fill(samples, 0, count) == count
        return (np.frombuffer(samples, np.uint16) - float(_MIDDLE)) / _AMPLITUDE


class Transceiver:
    """Call `output` and then `input` for each stretch of at most 16 bits."""

    def __init__(self, line: dict[str, int], station: "Station", follow: bool = True) -> None:
        self.modem = host_modem(line, station, follow)
        self._sender = Sender(line)

    def output(self, count: int) -> Signal:
        burst = self.modem.transmit()
        if burst:
            self._sender.start(burst, self.modem.delay, self.modem.slots.length)
        return self._sender.output(count)

    def input(self, counts: Signal) -> None:
        self.modem.listen(convert(counts), 0, len(counts))
