"""The Pico's assembler kernels give the numbers of the viper ones."""

import json

import numpy as np
import pytest

from plcmeter.phy import kernels
from plcmeter_tools.deploy.imports import ROOT
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico
from support.emulated import MARKS, minimal
from support.kernel_runs import checksums
from support.modem import LINE, subframes
from support.signals import adc, noise, waveform

pytestmark = MARKS

# Chips of 10 samples, of 6 or 7, of 104 or 105, and of 2 or 3.
LINES = {
    "default": LINE,
    "uneven": {**LINE, "baud": 2880, "sample_rate": 160000},
    "long": {"baud": 300, "sample_rate": 250000, "mark_hz": 9000, "space_hz": 95000},
    "short": {"baud": 2880, "sample_rate": 48000, "mark_hz": 9000, "space_hz": 21000},
}


def rough(line):
    """A header, and then the full-scale signals that are the worst for a resonator."""
    rng = np.random.default_rng(2)
    rate, baud, mark, space = (line[key] for key in ("sample_rate", "baud", "mark_hz", "space_hz"))
    header = waveform([bytes(38)], rate, baud, mark, space, lead=0.002)[: 40 * rate // baud]
    time = np.arange(3 * rate // baud) / rate
    squares = [np.cos(2 * np.pi * hz * time + 0.1) for hz in (mark, space, rate / 2)]
    loud = np.sign(np.concatenate([*squares, rng.normal(size=len(time))]))
    return adc(np.concatenate([0.3 * header + rng.normal(0, 0.02, len(header)), loud]), 2048)


def two_subframes():
    rng = np.random.default_rng(1)
    parts = waveform([rng.bytes(38)], gains=(1, 0.05)), 30 * waveform([rng.bytes(38)], baud=2420)
    signal = np.concatenate(parts)
    return adc(signal + noise(rng, len(signal), 17))


@pytest.fixture(scope="module")
def on_pico():
    """Evaluates an expression of `kernels`, and of the `samples` in a file."""
    files = minimal().files()
    del files["main.py"]
    for name in "modem.py", "kernel_runs.py":
        files[name] = (ROOT / "host_tests" / "support" / name).read_bytes()
    files |= {name: rough(line).tobytes() for name, line in LINES.items()}
    files["subframes"] = two_subframes().tobytes()
    pico = Pico(local_image(), files)
    pico.boot()
    pico.execute("from array import array; room = memoryview(array('H', range(64000)))")
    pico.execute("import json, kernel_runs, modem; from boards.pico import kernels")

    def evaluate(name, expression):
        pico.execute(f"samples = room[: open({name!r}, 'rb').readinto(room) // 2]")
        return json.loads(pico.execute(f"print(json.dumps({expression}))"))

    return evaluate


def test_whole_subframes(on_pico):
    expected = subframes(two_subframes(), LINE, 1001, kernels)
    assert len(expected) == 2
    assert on_pico("subframes", "modem.subframes(samples, modem.LINE, 1001, kernels)") == expected


@pytest.mark.parametrize("name", LINES)
def test_every_number(on_pico, name):
    expected = checksums(kernels, rough(LINES[name]), LINES[name])
    assert expected["headers"]
    assert on_pico(name, f"kernel_runs.checksums(kernels, samples, {LINES[name]})") == expected
