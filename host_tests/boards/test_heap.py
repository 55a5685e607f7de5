"""A guard for the Pico's heap where there is no image. An emulated test checks the estimate."""

import pytest

from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.deploy.imports import ROOT
from plcmeter_tools.inputs import read_json

PICO = 245888  # bytes, with MicroPython 1.28
LIMITS = {"minimal.json": 110 * 1024, "pico/meter.json": PICO - 70 * 1024}


@pytest.mark.parametrize("file", LIMITS)
def test_the_meter_fits(file):
    assert Bundle("pico", read_json(ROOT / "boards" / file)).heap() <= LIMITS[file]
