"""The line between a concentrator on the host and the emulated Pico's pins."""

from typing import TYPE_CHECKING, Any

import numpy as np

from plcmeter.phy import PSDU_SIZE

from ..line import COUNTS, steps, white_noise
from ..waveforms.transceiver import Signal, Transceiver, convert
from .pico import Pico

if TYPE_CHECKING:
    from plcmeter.phy.interfaces import Station

_OVERSAMPLING = 8
_TAPS = 65
_FILTER_DELAY = _TAPS // 2 // _OVERSAMPLING  # samples


class Coupler:
    """Filters the level on the output pins, which counts only while the enable pin is high."""

    def __init__(self, pico: Pico, board: dict[str, Any], rate: float) -> None:
        bits = board["ladder_bits"] if board["output"] == "ladder" else 1
        pico.wire(board["adc_pin"], board["tx_enable_pin"], board["output_pin"], bits)
        self._pico = pico
        self._rate = rate
        self._steps = np.zeros((1, 2))
        self._tail = np.zeros(_TAPS - 1)
        taps = np.sinc((np.arange(_TAPS) - _TAPS // 2) * 1.2 / _OVERSAMPLING) * np.hanning(_TAPS)
        self._filter = taps / taps.sum()

    @property
    def bursts(self) -> list[list[float]]:
        """When the enable pin rose, and fell."""
        edges = self._pico.edges
        return [edges[i : i + 2] for i in range(0, len(edges), 2)]

    def signal(self, start: float, count: int) -> Signal:
        """`count` samples from `start` seconds on, where 1 is full swing."""
        steps = np.concatenate([self._steps, *self._pico.signal])
        self._pico.signal.clear()
        edges = start + np.arange(count * _OVERSAMPLING + 1) / (self._rate * _OVERSAMPLING)
        times = np.append(steps[:, 0], max(edges[-1], steps[-1, 0]))
        area = np.concatenate([[0], np.cumsum(np.diff(times) * steps[:, 1])])
        means = np.concatenate(
            [self._tail, np.diff(np.interp(edges, times, area)) / np.diff(edges)]
        )
        self._tail = means[1 - _TAPS :]
        self._steps = steps[max(0, int(np.searchsorted(times[:-1], edges[-1])) - 1) :]
        return np.convolve(means, self._filter, "valid")[::_OVERSAMPLING]


class EmulatedLine:
    """A medium for the concentrator.

    A tone reaches the Pico with an amplitude of `counts`. `sine` is None, or a jammer at the
    Pico: its frequency, and its dB above a tone. These and `ebn0` may be changed at any time.
    """

    def __init__(
        self,
        pico: Pico,
        line: dict[str, int],
        board: dict[str, Any],
        ebn0: float = 20,
        seed: int = 0,
    ) -> None:
        self.pico = pico
        self.settings = line
        self.slot = -1
        self.coupler = Coupler(pico, board, line["sample_rate"])
        self.origin = pico.seconds  # of the initiator's slot 0
        self.subframes = 0  # that the initiator has sent
        self.counts, self.ebn0 = COUNTS, ebn0
        self.sine: tuple[float, float] | None = None
        self._rng = np.random.default_rng(seed)
        self._steps = steps(line)
        self._done = 0

    def attach(self, initiator: "Station") -> None:
        self.station = initiator
        self._initiator = Transceiver(self.settings, self, follow=False)
        self.pico.step = self.run_slot

    @property
    def call(self) -> object:
        return getattr(self.station, "call", None)

    def receive(self, slot: int, psdu: bytearray, level: int) -> None:
        self.station.receive(slot, psdu, level)

    def transmit(self, slot: int) -> bytes | None:
        burst = self.station.transmit(slot)
        self.subframes += len(burst or b"") // PSDU_SIZE
        return burst

    def lateness(self) -> float:
        """Within `receive`: the bits by which this subframe lags the initiator's own grid."""
        modem = self._initiator.modem
        bit = self.settings["sample_rate"] / self.settings["baud"]
        ended = modem.demodulator.age() + modem.slots.until_next() + _FILTER_DELAY
        return 24 - ended / bit

    def run_slot(self) -> None:
        rate = self.settings["sample_rate"]
        for count in next(self._steps):
            start = self.origin + self._done / rate
            heard = self._initiator.output(count) + self._noise(count)
            if self.sine:
                hz, decibels = self.sine
                turns = hz / rate * (self._done + np.arange(count))
                heard += 10 ** (decibels / 20) * np.sin(2 * np.pi * turns)
            self.pico.feed(convert(self.counts * heard), start, rate)
            self._done += count
            self.pico.run_until(self.origin + self._done / rate)
            self._initiator.input(
                COUNTS * (self.coupler.signal(start, count) + self._noise(count))
            )
        self.slot += 1

    def _noise(self, count: int) -> Signal:
        return white_noise(self._rng, count, self.settings, self.ebn0)


class Wire:
    """Two Picos, joined by their pins alone. The second one's crystal is `ppm` faster.

    They take turns to run, and the one that is sending goes first. So the first Pico may miss up
    to two bits at the start of a burst from the second.
    """

    def __init__(
        self,
        picos: tuple[Pico, Pico],
        line: dict[str, int],
        board: dict[str, Any],
        ppm: float = 0,
        ebn0: float = 25,
        seed: int = 0,
    ) -> None:
        self._picos = picos
        self._line = line
        self._ebn0 = ebn0
        self._rng = np.random.default_rng(seed)
        self._origins = [pico.seconds for pico in picos]
        self._speeds = 1, 1 + ppm / 1e6
        self._taken = [0, 0]  # samples, by each
        self._seconds = 0.0
        # Each one's output is sampled by the other's clock.
        self._rates = [line["sample_rate"] * self._speeds[1 - i] / self._speeds[i] for i in (0, 1)]
        self._couplers = [Coupler(picos[i], board, self._rates[i]) for i in (0, 1)]
        for pico in picos:
            pico.step = self.step

    def step(self) -> None:
        rate = self._line["sample_rate"]
        sending = [len(pico.edges) % 2 for pico in self._picos]
        self._seconds += (8 if any(sending) else 2.4) / self._line["baud"]
        counts = [int(self._seconds * self._speeds[i] * rate) - self._taken[i] for i in (0, 1)]
        first = int(sending == [0, 1])
        heard = np.zeros(counts[first])
        for i in first, 1 - first:
            pico, origin, taken = self._picos[i], self._origins[i], self._taken[i]
            heard += white_noise(self._rng, counts[i], self._line, self._ebn0)
            pico.feed(convert(COUNTS * heard), origin + taken / rate, rate)
            pico.run_until(origin + (taken + counts[i]) / rate)
            start = origin + self._taken[1 - i] / self._rates[i]
            heard = self._couplers[i].signal(start, counts[1 - i])
        self._taken = [taken + count for taken, count in zip(self._taken, counts, strict=True)]


class Loop:
    """A wire from a Pico's output filter to its own input, which hears it four bits later.

    A full swing arrives as `counts`, about `resting`, with white noise of `noise` counts rms.
    These may be changed at any time, and `counts = 0` takes the wire away.
    """

    def __init__(
        self, pico: Pico, line: dict[str, int], board: dict[str, Any], seed: int = 0
    ) -> None:
        self.counts, self.resting, self.noise = 400.0, 2048.0, 2.0
        self._pico = pico
        self._rate = line["sample_rate"]
        self._rng = np.random.default_rng(seed)
        self._coupler = Coupler(pico, board, self._rate)
        self._sent: Signal = np.zeros(4 * self._rate // line["baud"])
        self._origin = pico.seconds
        self._taken = 0
        pico.step = self.step

    def step(self) -> None:
        count, start = len(self._sent), self._origin + self._taken / self._rate
        heard = self.counts * self._sent + self._rng.normal(self.resting - 2048, self.noise, count)
        self._pico.feed(convert(heard), start, self._rate)
        self._taken += count
        self._pico.run_until(self._origin + self._taken / self._rate)
        self._sent = self._coupler.signal(start, count)
