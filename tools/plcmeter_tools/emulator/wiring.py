"""The line between a concentrator on the host and the emulated Pico's pins."""

from typing import TYPE_CHECKING, Any

import numpy as np
from rp2040py.gpio_pin import GPIOPinState

from plcmeter.phy import PSDU_SIZE

from ..line import COUNTS, steps, white_noise
from ..waveforms.transceiver import Signal, Transceiver, convert
from .pico import Pico

if TYPE_CHECKING:
    from plcmeter.phy.modem import Station

_OVERSAMPLING = 8
_TAPS = 65
_FILTER_DELAY = _TAPS // 2 // _OVERSAMPLING  # samples


class Coupler:
    """Rebuilds the transmitted signal from the edges on the output pins and the enable pin."""

    def __init__(self, pico: Pico, board: dict[str, Any], rate: int) -> None:
        self.bursts: list[list[float]] = []  # when the enable pin rose, and fell
        self._clock = pico.mcu.clock
        self._rate = rate
        self._levels = [0.0] * (board["ladder_bits"] if board["output"] == "ladder" else 1)
        self._enabled = False
        self._times: list[float] = [0.0]
        self._values = [0.0]
        self._tail = np.zeros(_TAPS - 1)
        taps = np.sinc((np.arange(_TAPS) - _TAPS // 2) * 1.2 / _OVERSAMPLING) * np.hanning(_TAPS)
        self._filter = taps / taps.sum()
        for bit in range(len(self._levels)):
            self._watch(pico.mcu.gpio[board["output_pin"] + bit], bit)
        pico.mcu.gpio[board["tx_enable_pin"]].add_listener(self._on_enable)

    def signal(self, start: float, count: int) -> Signal:
        """`count` samples from `start` seconds on, where 1 is full swing."""
        edges = (start + np.arange(count * _OVERSAMPLING + 1) / (self._rate * _OVERSAMPLING)) * 1e9
        times = np.array([*self._times, max(edges[-1], self._times[-1])])
        area = np.concatenate([[0], np.cumsum(np.diff(times) * self._values)])
        means = np.concatenate(
            [self._tail, np.diff(np.interp(edges, times, area)) / np.diff(edges)]
        )
        self._tail = means[1 - _TAPS :]
        used = max(0, int(np.searchsorted(times[:-1], edges[-1])) - 1)
        del self._times[:used], self._values[:used]
        return np.convolve(means, self._filter, "valid")[::_OVERSAMPLING]

    def _watch(self, pin: Any, bit: int) -> None:
        weight = 2**bit / (2 ** len(self._levels) - 1)

        def on_change(state: GPIOPinState, _: object) -> None:
            self._levels[bit] = weight * (state == GPIOPinState.HIGH)
            self._record()

        pin.add_listener(on_change)

    def _on_enable(self, state: GPIOPinState, _: object) -> None:
        if self._enabled != (state == GPIOPinState.HIGH):
            self._enabled = not self._enabled
            if self._enabled:
                self.bursts.append([])
            self.bursts[-1].append(self._clock.nanos / 1e9)
            self._record()

    def _record(self) -> None:
        self._times.append(self._clock.nanos)
        self._values.append(2 * sum(self._levels) - 1 if self._enabled else 0.0)


class EmulatedLine:
    """A medium for the concentrator. It also counts how often the Pico's core is awake."""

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
        self.conversions = self.awake = 0
        self._ebn0 = ebn0
        self._rng = np.random.default_rng(seed)
        self._steps = steps(line)
        self._done = 0
        self._samples = convert(np.zeros(1))
        self._first = 0.0
        self._channel = board["adc_pin"] - 26
        self._convert = pico.mcu.adc.on_adc_read
        pico.mcu.adc.on_adc_read = self._on_conversion

    def attach(self, initiator: "Station") -> None:
        self._station = initiator
        self._initiator = Transceiver(self.settings, self, follow=False)
        self.pico.step = self.run_slot

    def receive(self, slot: int, psdu: bytearray, level: int) -> None:
        self._station.receive(slot, psdu, level)

    def transmit(self, slot: int) -> bytes | None:
        burst = self._station.transmit(slot)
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
            sent = self._initiator.output(count)
            self._samples = convert(COUNTS * (sent + self._noise(count)))
            self._first = start * rate
            self._done += count
            self.pico.run_until(self.origin + self._done / rate)
            self._initiator.input(
                COUNTS * (self.coupler.signal(start, count) + self._noise(count))
            )
        self.slot += 1

    def _noise(self, count: int) -> Signal:
        return white_noise(self._rng, count, self.settings, self._ebn0)

    def _on_conversion(self, channel: int) -> None:
        mcu = self.pico.mcu
        index = int(mcu.clock.nanos * self.settings["sample_rate"] / 1e9 - self._first)
        mcu.adc.channel_values[self._channel] = self._samples[min(index, len(self._samples) - 1)]
        self.conversions += 1
        self.awake += not mcu.core.waiting
        self._convert(channel)
