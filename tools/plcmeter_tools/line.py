"""A simulated power line with one meter: the waveform fidelity at its smallest."""

import math

from plcmeter.meter import Meter
from plcmeter.phy.modem import Modem

from .network.waveform import STEP_BITS, WaveformMedium, steps, white_noise
from .network.wiring import Place, Wiring

__all__ = ["COUNTS", "STEP_BITS", "Line", "steps", "white_noise"]

COUNTS = 200  # the amplitude of a received tone


class Line(WaveformMedium):
    """One meter and one initiator. Each hears the other with noise of its own."""

    def __init__(self, meter: Meter, ebn0: float = 20, seed: int = 0) -> None:
        settings = meter.config["line"]
        level = settings["dbuv_per_count"] + 20 * math.log10(COUNTS)
        places = Place("initiator", level - ebn0), Place("meter", level - ebn0, parent=0)
        super().__init__(Wiring(places, level), [meter], dict(settings), seed)

    @property
    def modem(self) -> Modem:
        """The meter's."""
        return self._ports[1].modem
