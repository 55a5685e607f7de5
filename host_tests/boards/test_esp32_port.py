"""What the ESP32's MicroPython asks of the board: the right chip, and few calls of Timer.init."""

import itertools
import sys

import numpy as np
import pytest

from plcmeter.board.line import LinePort
from plcmeter.config.fields import section
from plcmeter_tools.deploy.bundle import ROOT, board_package
from support.fake_esp32 import Chip
from support.modem import KERNELS, LINE, subframes
from support.real_micropython import run_micropython
from support.signals import adc, waveform
from support.stations import TITLE, mac_frame, psdus, traced_meter

VERSIONS = [(1, 27), (1, 28), (1, 29)]


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    yield
    for name in "runner", "scheduler":  # They are bound to the fake.
        sys.modules.pop("plcmeter.board." + name, None)


def running(chip, port=LinePort):
    meter = traced_meter({"mac": {"address": 1}})
    driver, line = chip.boot()[1].Driver, None
    if port:
        from boards.esp32.settings import FIELDS

        driver = driver(meter.config["line"], section(FIELDS)({}))
        line = port(meter.line, driver)
    chip.load("plcmeter.board.scheduler")
    runner = chip.load("plcmeter.board.runner").Runner(meter, driver, line, [])
    runner.start()
    return runner


class Restless(LinePort):
    """Wants another delay at every call. A real line does so twice in each slot."""

    def __init__(self, station, driver):
        super().__init__(station, driver)
        self.delays, self.calls = itertools.cycle([1, 4, 2, 1000, 3]), 0

    def quiet(self):
        return True

    def serve(self, resumed=False):
        if not resumed:
            self.calls += 1
            self.delay = next(self.delays)
        return self.delay


@pytest.mark.parametrize("version", VERSIONS)
def test_the_fake_stops_its_clock_as_the_port_does(version):
    chip = Chip(version=version)
    timer = chip.timers.timer(0)
    for _ in range(255):
        timer.init(period=4, callback=print)
    assert chip.timers.ticks_ms()
    chip.reset(soft=True)
    timer.init(period=4, callback=print)
    assert bool(chip.timers.ticks_ms()) == (version == (1, 29))


@pytest.mark.parametrize("version", VERSIONS)
def test_time_goes_on_however_often_the_period_changes(version):
    chip = Chip(version=version)
    runner = running(chip, Restless)
    began = runner.meter.env.now
    chip.idle(2.1)
    assert runner.meter.env.now == began + 2
    assert runner.line.calls == pytest.approx(2100 / 14 * 5, rel=0.02)
    assert (chip.timers.inits, chip.timers.lost, runner.errors) == (1, 0, 0)


def test_time_goes_on_after_any_number_of_restarts():
    chip = Chip()
    clock = chip.boot()[1].Driver.Clock
    for start in range(600):
        calls = []
        timer = clock(calls.append)
        timer.every(4)
        timer.every(1)
        chip.idle(0.0025)
        if start % 2:
            timer.stop()
        else:
            chip.reset(soft=True)
        chip.idle(0.005)
        assert len(calls) == 2
    assert chip.timers.clock_runs


def test_a_meter_without_a_line_keeps_time_until_it_is_stopped():
    chip = Chip()
    runner = running(chip, None)
    env = runner.meter.env
    began = env.now
    chip.idle(3.1)
    runner.stop()
    chip.idle(2)
    assert env.now == began + 3 and not runner.errors


def test_the_runner_answers_a_ping_on_the_grid():
    lead = 0.0321
    samples = adc(waveform([*psdus(mac_frame("90000119" + TITLE)), None], lead=lead))
    chip = Chip(lambda time: int(samples[min(round(time * 192000), len(samples) - 1)]))
    runner = running(chip)
    chip.idle(0.7)
    times, codes = np.array(chip.dac).T
    sent = np.interp(np.arange(0, 0.7, 1 / 384000), times, codes) * 8 + 1024
    (heard,) = subframes(sent.astype(np.uint16), {**LINE, "sample_rate": 384000}, kernels=KERNELS)
    assert heard[0] == psdus(mac_frame("9001001A" + TITLE, 1, 0xC00))[0].hex()
    slot = (heard[3] / 384000 - lead - 0.14) / 0.15
    assert abs(slot - round(slot)) < 0.2 / 360
    assert (chip.timers.inits, runner.errors) == (1, 0)


def test_changing_the_period_allocates_nothing():
    source = """
import micropython, sys
sys.path.insert(0, sys.argv[1])
from support.fake_esp32 import Chip
module = Chip().boot()[1]
clock = module.Driver.Clock(print)
clock.every(4)
module.chip.mem32 = registers = {0x3FF60034: 0, 0x3FF60044: 0}  # The fake allocates.
micropython.heap_lock()
clock.every(3)
micropython.heap_unlock()
print(registers[0x3FF60034])
"""
    assert int(run_micropython(source, ROOT)) == 30000


# As the port's boards spell them, from 1.27 to 1.29.
@pytest.mark.parametrize(
    "chip", ["ESP32", "ESP32-D2WD", "ESP32-UNICORE", "ESP32-PICO-D4", "ESP32-PICO-V3-02"]
)
def test_the_original_chip_suits_in_any_package(chip):
    assert board_package("esp32").suits(f"Generic ESP32 module with OTA with {chip}")


@pytest.mark.parametrize(
    "name",
    [
        *(
            f"ESP32{dash}{kind}"
            for dash in ("", "-")
            for kind in ["S2", "S3", "C2", "C3", "C5", "C6", "H2", "P4"]
        ),
        *("ESP32-S2FN4R2", "ESP32-S3-PICO-1-N8R2", "ESP32-C3FH4", "RP2040"),
    ],
)
def test_another_chip_is_named_and_no_register_is_touched(name):
    chip = Chip()
    chip.machine = f"ESP32 module with SPIRAM with {name}"
    package = chip.boot()[0]
    assert not package.suits(chip.machine)
    assert package.check() == name
    package.halt()
    assert chip.now == 0


def test_the_right_chip_passes_the_check_and_a_host_does_not():
    assert Chip().boot()[0].check() is None
    assert board_package("esp32").check() == sys.platform
