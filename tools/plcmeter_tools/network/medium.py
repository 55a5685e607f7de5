"""What the two fidelities have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from plcmeter.meter import Meter
from plcmeter.phy import SLOT_BITS

from .wiring import Wiring

if TYPE_CHECKING:
    from plcmeter.phy.interfaces import Station


class SimulatedMedium(ABC):
    """A power line in simulated time. The wiring's first places are the concentrators'.

    `on_burst(slot, place, burst)` is told of all that is sent.
    """

    def __init__(
        self, wiring: Wiring, meters: Sequence[Meter], settings: dict[str, int], seed: int
    ) -> None:
        if not all(meter.line for meter in meters):
            raise ValueError("the meter has no LLC, so it is not on the power line")
        self.wiring = wiring
        self.settings = settings  # of the concentrators' modems
        self.slot = -1  # the first concentrator's last slot that has been heard
        self.slot_seconds = SLOT_BITS / settings["baud"]
        self.on_burst: Callable[[int, int, bytes], None] | None = None
        self._initiators = len(wiring.places) - len(meters)
        self._meters = dict(enumerate(meters, self._initiators))
        self._lines = {place: meter.line for place, meter in self._meters.items() if meter.line}
        self._stations: list[Station | None] = [None] * self._initiators
        self._stations += self._lines.values()
        self._rng = np.random.default_rng(seed)

    @property
    def seconds(self) -> float:
        return (self.slot + 1) * self.slot_seconds

    def meter(self, place: int, hold: bool = True) -> Meter:
        """The meter there, up to date. Unless you `hold` it, that lasts only until time passes."""
        return self._meters[place]

    def replace(self, place: int, meter: Meter) -> None:
        """Put a new meter in the place of the one there. What that was sending is cut off."""
        assert meter.line
        self._meters[place] = meter
        self._stations[place] = self._lines[place] = meter.line

    def attach(self, initiator: "Station", place: int | None = None) -> None:
        """Put an initiator in the first empty place, or in `place` instead of the one there."""
        if place is None:
            if None not in self._stations:
                raise ValueError("every concentrator's place is taken")
            place = self._stations.index(None)
        self._stations[place] = initiator

    @abstractmethod
    def run_slot(self) -> None:
        """Let the next slot pass, up to the pause in which its subframe has been heard."""

    def wait(self, seconds: float) -> None:
        for _ in range(round(seconds / self.slot_seconds)):
            self.run_slot()

    def _attenuation(self, place: int) -> int:
        return getattr(self._stations[place], "attenuation", 0)
