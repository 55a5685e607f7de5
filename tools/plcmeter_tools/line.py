"""A simulated power line: waveforms that add up, with white noise, in simulated time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from plcmeter.meter import Meter
from plcmeter.phy import SLOT_BITS

from .transceiver import Signal, Transceiver

if TYPE_CHECKING:
    from plcmeter.phy.modem import Station

STEP_BITS = 8
COUNTS = 200  # the amplitude of a received tone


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


class Line:
    """One meter and one initiator. Each hears the other with noise of its own."""

    def __init__(self, meter: Meter, ebn0: float = 20, seed: int = 0) -> None:
        if meter.line is None:
            raise ValueError("the meter has no LLC, so it is not on the power line")
        self.settings: dict[str, int] = meter.config["line"]
        self.slot = -1  # the initiator's last slot that has been heard
        self._meter, self._station = meter, meter.line
        self._ebn0 = ebn0
        self._rng = np.random.default_rng(seed)
        self._steps = steps(self.settings)
        self._samples = 0
        self._ends = [Transceiver(self.settings, meter.line)]
        self.modem = self._ends[0].modem
        # The meter starts out knowing nothing of the initiator's slots.
        self.modem.skip(int(self._rng.integers(self.modem.slots.until_next())))

    def attach(self, initiator: "Station") -> None:
        self._ends.append(Transceiver(self.settings, initiator, follow=False))

    def run_slot(self) -> None:
        for count in next(self._steps):
            signal = np.sum([end.output(count) for end in self._ends], axis=0)
            for end in self._ends:
                noise = white_noise(self._rng, count, self.settings, self._ebn0)
                end.input(COUNTS * (signal + noise))
            self._samples += count
            self._meter.poll(self._samples // self.settings["sample_rate"])
            self._station.process()
        self.slot += 1
