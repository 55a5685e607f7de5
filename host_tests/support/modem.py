"""Small drivers of the modem that run on CPython and on MicroPython."""

import sys
from array import array

from plcmeter.phy.demodulator import Demodulator

# The quicker kernels for each runtime. None stands for the viper ones.
if sys.implementation.name == "cpython":
    from plcmeter_tools.waveforms import kernels as KERNELS
else:
    KERNELS = None

LINE = {
    "mark_hz": 63300,
    "space_hz": 74000,
    "baud": 2400,
    "sample_rate": 192000,
    "dbuv_per_count": 55,
}


def subframes(samples, line=LINE, piece=4096, kernels=None):
    """For each subframe: PSDU, method, quality, the sample at which it ended, slot length."""
    demodulator = Demodulator(line, kernels)
    heard = []
    at = 0
    while at < len(samples):
        at = demodulator.feed(samples, at, min(at + piece, len(samples)))
        if demodulator.ready:
            heard.append(
                [
                    demodulator.psdu.hex(),
                    demodulator.method(),
                    list(demodulator.quality),
                    at - demodulator.age(),
                    demodulator.slot_length(),
                ]
            )
    return heard


def read_samples(path):
    with open(path, "rb") as file:
        return array("H", file.read())
