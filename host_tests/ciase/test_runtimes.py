"""The frame-level tests again on MicroPython, and what the station allocates and imports."""

import json
from pathlib import Path

import pytest

from plcmeter import config
from plcmeter.config.links import modules
from plcmeter_tools.deploy.imports import closure
from support.real_micropython import run_micropython

# Just enough of pytest for the modules beside this one.
RUNNER = """
import sys

cases = {}

class pytest:
    class mark:
        @staticmethod
        def parametrize(names, values):
            rows = [{names: v} if isinstance(names, str) else dict(zip(names, v)) for v in values]
            def note(test):
                cases[test] = [dict(a, **b) for a in cases.get(test, [{}]) for b in rows]
                return test
            return note

    class raises:
        def __init__(self, kind, match):
            self.kind, self.match = kind, match
        def __enter__(self):
            pass
        def __exit__(self, kind, error, _):
            assert kind is self.kind and self.match in str(error)
            return True

sys.modules["pytest"] = pytest
sys.path.append(sys.argv[1])
module = __import__(sys.argv[2])
for name in dir(module):
    if name.startswith("test_"):
        test = getattr(module, name)
        for arguments in cases.get(test, [{}]):
            test(**arguments)
            print(name)
"""


@pytest.mark.parametrize("name", ["services", "states", "profiles", "sfsk_objects"])
def test_on_micropython(name):
    path = Path(__file__).with_name(f"test_{name}.py")
    passed = run_micropython(RUNNER, path.parent, path.stem, heap="8M").split()
    assert len(set(passed)) == path.read_text().count("\ndef test_")


def test_idle_listening_and_polling_allocate_nothing():
    source = """
import micropython
from array import array
from plcmeter.phy.modem import Modem
from support.line_bench import AARQ, Bench, hdlc, managed, PING

def idle(bench):
    modem = Modem(bench.meter.config["line"], bench.line)
    samples = array("H", [2048 + i * i % 37 for i in range(640)])
    line, env = bench.line, bench.meter.env
    micropython.heap_lock()
    for step in range(100):
        env.now = step // 10
        modem.listen(samples, 0, 640)
        modem.until_pause()
        modem.transmit(400)
        line.process()
        line.poll()
    micropython.heap_unlock()
    print(line.status()["synchronisation"])

bench = managed(mac={"synchronization_locked": True})
bench.send(hdlc(0x93), 1)
bench.send("B00101", 1)
idle(bench)
bench = Bench(ciase={"search_timeout": 600})
bench.send(PING)
idle(bench)
"""
    assert run_micropython(source).split() == ["confirmed", "none"]


LOWER = tuple(f"plcmeter.{layer}" for layer in ("codec.checksums", "phy", "link", "station"))
MINIMAL = {"llc": ["connectionless"], "mac": {"objects": False, "repeater": "never"}}


def imported(settings):
    """The lower layers' modules that are loaded at the start, and after using everything."""
    source = """
import json, sys
from plcmeter.phy import mains, modem, modulator
from support.line_bench import *

bench = Bench(**json.loads(sys.argv[1]))
print(" ".join(sys.modules))
bench.register().open()
bench.send("B00101", 1)
bench.send(CIASE + "390000")
bench.hear(CIASE + "1F00630000")
modem.Modem(bench.meter.config["line"], bench.line).transmit()
bench.set(sfsk(52), 2, "120258")
bench.wait(360 * 60)
bench.status()
print(" ".join(sys.modules))
"""
    return [
        {name for name in line.split() if name.startswith(LOWER)} - {"plcmeter.phy.kernels"}
        for line in run_micropython(source, json.dumps(settings)).splitlines()
    ]


@pytest.mark.parametrize("settings", [{}, MINIMAL, {"ciase": {"report_to_all": True}}])
def test_modules_names_what_is_imported_and_the_seldom_used_wait(settings):
    at_start, in_the_end = imported(settings)
    named = closure(modules(config.load(settings)))
    assert in_the_end == {name for name in named if name.startswith(LOWER)}
    for name in "station.search", "phy.repeater_call", "link.dl_reply":
        assert f"plcmeter.{name}" not in at_start


def test_a_meter_off_the_line_needs_no_lower_layer():
    assert modules(config.load({"llc": []})) == []


@pytest.mark.parametrize("codes", [{"request": 0x90}, {"no_data": 0xA0}, {"request": 0x7E}])
def test_dl_reply_codes_that_clash_are_refused(codes):
    with pytest.raises(config.ConfigError, match=r"mac\.dl_reply"):
        config.load({"mac": {"dl_reply": codes}})
