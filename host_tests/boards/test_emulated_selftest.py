"""`meter.selftest()` on an emulated Pico. test_selftest.py has each of its findings."""

import re

import pytest

from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.emulator.bench import Bench
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico
from plcmeter_tools.emulator.wiring import Loop
from support.emulated import MARKS, minimal
from support.stations import TITLE

pytestmark = MARKS

FILES = "import os; print(os.listdir(), [open('state/' + n).read() for n in os.listdir('state')])"
FREE = "import gc; gc.collect(); print(gc.mem_free())"
COUNTERS = "r = meter._runner; print(r.line.modem.subframes, r.line.overruns, r.errors)"
LOADED = "import sys; print([name for name in sys.modules if 'selftest' in name])"


def looped(bundle):
    pico = Pico(local_image(), bundle.files())
    assert "plcmeter: running" in pico.boot()
    return pico, Loop(pico, bundle.config["line"], bundle.board)


def selftest(pico):
    printed = pico.execute("meter.selftest()")
    print(printed)
    return {line[:15].strip(): line[15:] for line in printed.splitlines()}


def number(text):
    return float(re.match(r"[\d.]+", text)[0])


def interrupt_a_burst(pico):
    pico.type(b"meter.selftest()\r")
    pico.wait_for(lambda: len(pico.edges) % 2, 3)
    edges = len(pico.edges)
    pico.type(b"\x03")
    pico.expect(b"KeyboardInterrupt", 0.3)
    assert len(pico.edges) == edges + 1
    pico.expect(b">>> ")
    chip = pico.inspect()
    assert chip.pins[8] == chip.pins[16] == "Low"
    assert pico.execute(LOADED) == "[]\n"
    return chip


def test_the_default_meter_passes_with_the_wire_names_its_lack_and_goes_on():
    bundle = Bundle("pico", {"mac": {"address": 1}})
    pico, loop = looped(bundle)
    pico.execute(f"meter.set('0-0:1.0.0.255', '2030-05-06 07:08:09'); {LOADED}; {FILES}")
    files, free = pico.execute(FILES), int(pico.execute(FREE))

    counters = pico.execute(COUNTERS)
    report = selftest(pico)
    assert "PASSED" in report and "FAILED" not in report
    assert report["chip"].endswith("RP2040") and "MicroPython v1." in report["version"]
    assert number(report["sample rate"]) == pytest.approx(192000, rel=0.001)
    assert number(report["resting level"]) == pytest.approx(2048, abs=1)
    assert number(report["noise"]) == pytest.approx(2, abs=0.2)
    for tone in "mark", "space":  # 90 % of 400 counts, at 55 dBuV for one
        assert number(report[tone]) == pytest.approx(106, abs=1.5)
    assert report["frames lost"].startswith("0 of 8")
    assert 45 < number(report["flash stall"]) < 130

    loop.counts = 0
    report = selftest(pico)
    assert "check the wire" in report["FAILED"] and "PASSED" not in report
    assert report["frames lost"].startswith("8 of 8")

    loop.counts = 400
    assert interrupt_a_burst(pico).streaming
    assert pico.execute(COUNTERS) == counters
    after = int(pico.execute(FREE))
    print("free heap:", free, after)
    assert after > free - 3000  # MicroPython keeps the names that it has met.
    assert pico.execute(FILES) == files
    Bench(bundle, pico).concentrator.ping(1, bytes.fromhex(TITLE))


def test_a_stopped_meter_stays_stopped():
    pico, loop = looped(minimal())
    pico.type(b"\x01\x04")  # mpremote's soft reset
    pico.expect(b"soft reboot")
    pico.execute("import meter")
    loop.resting = 1.24 / 3.3 * 4096
    report = selftest(pico)
    assert "near 1.24 V" in report["FAILED"] and report["frames lost"].startswith("0 of 8")
    assert not pico.inspect().streaming
    assert not interrupt_a_burst(pico).streaming
    printed = pico.execute("meter.status(); meter.start()")
    assert printed == "stopped\nplcmeter: running; try meter.help()\n"


def test_a_meter_without_the_line_says_so():
    pico, _ = looped(minimal(llc=[], board={"uart": {}}))
    running, stopped = pico.execute(
        "meter.selftest(); meter.stop(); meter.selftest()"
    ).splitlines()
    assert running == stopped and '"llc": []' in running
