"""The waveform fidelity: each station's modem hears the sum of all signals, and white noise."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from plcmeter.meter import Meter
from plcmeter.phy import SLOT_BITS

from ..waveforms.transceiver import Sender, Signal, convert, host_modem
from .medium import SimulatedMedium
from .wiring import Wiring

if TYPE_CHECKING:
    from plcmeter.phy.interfaces import Station

STEP_BITS = 8
_CLOCK_ERROR = 25e-6  # the most by which a station's tones are off, as of a cheap crystal
_INAUDIBLE = -10  # dB over the noise
_GRID_OFFSET = 0.382  # of a slot, from one concentrator's grid to the next one's

Analytic = NDArray[np.complex128]


def steps(line: dict[str, int]) -> Iterator[list[int]]:
    """The sample counts of each slot's steps. A slot is cut a step early, within its pause."""
    done = 0
    last = SLOT_BITS // STEP_BITS - 1
    while True:
        marks = [
            i * STEP_BITS * line["sample_rate"] // line["baud"] for i in range(done, last + 1)
        ]
        yield np.diff(marks).tolist()
        done, last = last, last + SLOT_BITS // STEP_BITS


def white_noise(rng: np.random.Generator, count: int, line: dict[str, int], ebn0: float) -> Signal:
    """Noise at which a bit of amplitude 1 has the given Eb/N0, in dB."""
    return rng.normal(
        0, (line["sample_rate"] / line["baud"] / 4 / 10 ** (ebn0 / 10)) ** 0.5, count
    )


def _analytic(signal: Signal) -> Analytic:
    """The complex signal whose real part this is, so that its carrier can be turned."""
    size = 1 << len(signal).bit_length()
    return np.fft.ifft(2 * np.fft.rfft(signal, size), size)[: len(signal)]


class _Port:
    """A station's modem, and what is left of the burst that it is sending."""

    def __init__(
        self, line: dict[str, int], station: "Station", follow: bool, error: float
    ) -> None:
        self.line = dict(line)
        self.station = station
        self.modem = host_modem(self.line, station, follow)
        self.retuned = getattr(station, "retuned", 0)
        self.rest: Analytic = np.zeros(0, np.complex128)
        self.gains: Analytic = self.rest  # to every place, in the counts of its converter
        self.reach: set[int] = set()
        self.error = error
        self.alert = 0  # steps for which it goes on listening

    def start(self, burst: bytes) -> None:
        sender = Sender(self.line)
        if distort := getattr(self.station, "distort", None):  # The transmitter has faults.
            distort(self.modem, sender.modulator)
        sender.start(burst, self.modem.delay, self.modem.slots.length)
        pieces = []
        while sender.busy:
            pieces.append(sender.output(8192))
        signal = _analytic(np.trim_zeros(np.concatenate(pieces), "b"))
        turns = self.error * self.line["mark_hz"] / self.line["sample_rate"]
        self.rest = signal * np.exp(2j * np.pi * turns * np.arange(len(signal)))

    def take(self, count: int) -> Analytic:
        piece, self.rest = self.rest[:count], self.rest[count:]
        return piece


class WaveformMedium(SimulatedMedium):
    """Every burst reaches every place with a carrier phase of its own, so copies can fade.

    Demodulating takes nearly all the time, so a modem skips what is noise alone.
    """

    def __init__(
        self, wiring: Wiring, meters: Sequence[Meter], settings: dict[str, int], seed: int
    ) -> None:
        super().__init__(wiring, meters, settings, seed)
        self._steps = steps(settings)
        self._samples = 0
        lines = [settings] * self._initiators + [meter.config["line"] for meter in meters]
        self._one_count = np.array([line["dbuv_per_count"] for line in lines])
        self._ports: dict[int, _Port] = {}
        for place, meter in self._meters.items():
            error = self._rng.uniform(-_CLOCK_ERROR, _CLOCK_ERROR)
            port = self._ports[place] = _Port(
                meter.config["line"], self._lines[place], True, error
            )
            # A meter starts out knowing nothing of the initiator's slots.
            port.modem.skip(int(self._rng.integers(port.modem.slots.until_next())))

    def attach(self, initiator: "Station", place: int | None = None) -> None:
        super().attach(initiator, place)
        place = self._stations.index(initiator)
        port = self._ports[place] = _Port(self.settings, initiator, False, 0)
        offset = place * _GRID_OFFSET % 1 * port.modem.slots.until_next()
        port.modem.skip(self._samples + int(offset))

    def replace(self, place: int, meter: Meter) -> None:
        super().replace(place, meter)
        self._renew(place)

    def _renew(self, place: int) -> _Port:
        """Give a meter a new modem, which has yet to find the slots."""
        old, line = self._ports[place], self._meters[place].config["line"]
        port = self._ports[place] = _Port(line, self._lines[place], True, old.error)
        port.modem.slots.slot = old.modem.slots.slot + 1
        return port

    def run_slot(self) -> None:
        for count in next(self._steps):
            self._samples += count
            for meter in self._meters.values():
                meter.poll(self._samples // self.settings["sample_rate"])
            for place in self._ports:
                self._transmit(place)
            sounding = [
                (port, port.take(count)) for port in self._ports.values() if len(port.rest)
            ]
            for place in self._ports:
                self._listen(place, count, sounding)
            for line in self._lines.values():
                line.process()
        self.slot += 1

    def _transmit(self, place: int) -> None:
        port = self._ports[place]
        if port.retuned != getattr(port.station, "retuned", 0) and not len(port.rest):
            port = self._renew(place)
        burst = port.modem.transmit()
        if not burst:
            return
        port.start(burst)
        levels = self.wiring.levels(place) - self._attenuation(place)
        phases = np.exp(2j * np.pi * self._rng.random(len(levels)))
        port.gains = 10 ** ((levels - self._one_count) / 20) * phases
        port.reach = set(np.flatnonzero(levels - self.wiring.noise > _INAUDIBLE).tolist())
        port.reach.discard(place)
        if self.on_burst:
            begins = self._samples / self.settings["sample_rate"] / self.slot_seconds
            self.on_burst(int(begins + 0.1), place, burst)

    def _listen(self, place: int, count: int, sounding: list[tuple[_Port, Analytic]]) -> None:
        port = self._ports[place]
        # In a RepeaterCall, a modem ignores any sub-slot that it has not heard from the start.
        calling = getattr(port.station, "call", None)
        if calling or any(place in sender.reach for sender, _ in sounding):
            port.alert = 2
        elif port.alert:
            port.alert -= 1
        elif not port.modem.demodulator.receiving:
            port.modem.skip(count)
            return
        ebn0 = self._one_count[place] - self.wiring.noise[place]
        counts = white_noise(self._rng, count, self.settings, ebn0)
        for sender, piece in sounding:
            if sender is not port:
                counts[: len(piece)] += (sender.gains[place] * piece).real
        port.modem.listen(convert(counts), 0, count)
