"""How often the firmware's modem loses a subframe: the measured figures, and their method.

`python -m plcmeter_tools.network.losses` measures them again.
"""

import numpy as np
from numpy.typing import NDArray

from plcmeter import config
from plcmeter.phy import PSDU_SIZE
from plcmeter.phy.demodulator import Demodulator
from plcmeter.phy.slots import SlotClock

from ..waveforms import kernels
from ..waveforms.transceiver import Sender, convert
from .waveform import white_noise

SUBFRAMES = 400  # behind each point
# In white noise: Eb/N0 in dB, the share whose header was found, and the share without an error.
NOISE = (
    (4, 0.0, 0.0),
    (6, 0.045, 0.0),
    (7, 0.23, 0.0),
    (8, 0.5975, 0.0),
    (9, 0.89, 0.0275),
    (10, 0.9975, 0.2775),
    (11, 1.0, 0.7075),
    (12, 1.0, 0.925),
    (13, 1.0, 0.99),
    (14, 1.0, 1.0),
    (15, 1.0, 1.0),
)
# Under a different subframe in the same slot: dB above it, and the share without an error.
CAPTURE = ((2, 0.065), (3, 0.205), (4, 0.4425), (5, 0.69), (6, 0.85), (8, 0.98))

_COUNTS = 100


def measure(
    ebn0: float, above: float | None = None, subframes: int = SUBFRAMES, seed: int = 0
) -> tuple[float, float]:
    """The shares found and intact, of random subframes sent one by one with the default tones.

    With `above`, a second subframe that is so many dB weaker starts within a tenth of a bit.
    """
    line = config.load()["line"]
    rng = np.random.default_rng(seed)
    length = SlotClock(line).length
    count, bit = length >> 8, line["sample_rate"] // line["baud"]
    sender, demodulator = Sender(line), Demodulator(line, kernels)
    found = intact = 0
    for _ in range(subframes):
        psdu, delay = rng.bytes(PSDU_SIZE), int(rng.integers(4 * bit, 12 * bit))
        sender.start(psdu, delay, length)
        signal = sender.output(count) + white_noise(rng, count, line, ebn0)
        if above is not None:
            delay += int(rng.integers(-bit // 10, bit // 10))
            sender.start(rng.bytes(PSDU_SIZE), delay, length)
            signal += sender.output(count) * rng.choice((-1, 1)) * 10 ** (-above / 20)
        demodulator.interrupt()
        demodulator.feed(convert(_COUNTS * signal), 0, count)
        found += demodulator.ready
        intact += demodulator.ready and demodulator.psdu == psdu
    return found / subframes, intact / subframes


_EBN0, _FOUND, _INTACT = np.array(NOISE).T


def _halfway(decibels: NDArray[np.float64], shares: NDArray[np.float64]) -> float:
    return float(np.interp(0.5, shares, decibels))


# Another subframe does far less harm than noise of its power. This weight makes the curve for
# noise lose one half where the capture measurement did.
_INTERFERENCE = 10 ** ((_halfway(*np.array(CAPTURE).T) - _halfway(_EBN0, _INTACT)) / 10)


def chances(
    signal: NDArray[np.float64], interference: NDArray[np.float64] | float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """That a subframe is found, and that it is intact. Powers are in units of the noise."""
    ebn0 = 10 * np.log10(signal / (1 + _INTERFERENCE * interference) + 1e-9)
    return np.interp(ebn0, _EBN0, _FOUND), np.interp(ebn0, _EBN0, _INTACT)


if __name__ == "__main__":
    print("NOISE =", tuple((point[0], *measure(point[0])) for point in NOISE))
    print("CAPTURE =", tuple((point[0], measure(40, point[0])[1]) for point in CAPTURE))
