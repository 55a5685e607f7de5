"""The heap on the 64-bit MicroPython, as a guard for the Pico's where there is no image."""

import json

import pytest

from plcmeter_tools.deploy.bundle import ROOT, Bundle
from support.real_micropython import run_micropython

SOURCE = """
import gc, json, sys
settings, modules = json.load(open(sys.argv[1]))
for name in modules:
    __import__(name)
from plcmeter.meter import Meter
from plcmeter.phy.modem import Modem
meter = Meter(settings)
modem = Modem(meter.config["line"], meter.line)
del settings, modules
gc.collect()
print(gc.mem_alloc())
"""

# In KB: what this test and the emulated Pico measured for the same code, and the Pico's limit.
# Growth here is taken to scale likewise. The default meter must leave 40 of the 235 that are free
# after boot. The minimal meter is meant to take 110, takes 113, and must not grow further.
CALIBRATION = {"minimal.json": (229, 113, 115), "pico/meter.json": (382, 184, 195)}


@pytest.mark.parametrize("file", CALIBRATION)
def test_the_meter_fits(file, tmp_path):
    settings = json.loads((ROOT / "boards" / file).read_text())
    names = Bundle("pico", settings).preloaded()
    portable = [name for name in names if not name.startswith(("boards", "plcmeter.board"))]
    (tmp_path / "job").write_text(json.dumps([settings, portable]))
    here, on_the_pico, limit = CALIBRATION[file]
    used = int(run_micropython(SOURCE, tmp_path / "job")) / 1024
    assert used * on_the_pico / here <= limit, f"{used:.1f} KB here"
