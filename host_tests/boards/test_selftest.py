"""`meter.selftest()` on the fake of an ESP32's registers, with a wire from the DAC to the ADC."""

import bisect
import errno
import gc
import math
import random
import sys

import pytest

import meter
from plcmeter.board.line import LinePort
from plcmeter.config.fields import section
from plcmeter_tools.deploy.bundle import ROOT, Bundle
from support.fake_esp32 import Chip
from support.signals import waveform
from support.stations import TITLE, mac_frame, psdus, traced_meter

NAME = "plcmeter.board.selftest"
DELAY = 0.002  # The fake's DAC plays only after its ADC has captured.


class Board:
    """A running meter. A step of the DAC arrives as `gain` counts."""

    def __init__(self, folder, monkeypatch, capsys):
        self.gain, self.resting, self.noise = 4, 1600, 2
        self.echo = None  # DAC samples after which the signal arrives a second time
        self.other = lambda seconds: 0
        self._random, self._capsys = random.Random(1), capsys
        self.chip = chip = Chip(self._input)
        self.drivers = chip.boot()[1]
        chip.load("plcmeter.board.scheduler")
        self._runners = chip.load("plcmeter.board.runner")
        self.module = chip.load(NAME)
        self.module._SCRATCH = str(folder / "scratch")
        self.module._FRAMES, self.module._LOOKS = 2, 6  # for speed
        self._patch = monkeypatch

    def _input(self, seconds):
        dac, steps = self.chip.dac, 0
        if dac and dac[0][0] < seconds - DELAY < dac[-1][0]:
            at = bisect.bisect(dac, (seconds - DELAY + 1e-6,)) - 1
            steps = dac[at][1] - 128 + (dac[at - self.echo][1] - 128 if self.echo else 0)
        level = self._random.gauss(self.resting, self.noise) + self.other(seconds)
        return min(4095, max(0, round(level + self.gain * steps)))

    def start(self, **line):
        from boards.esp32.settings import FIELDS

        built = traced_meter({"mac": {"address": 1}, "line": line})
        driver = self.drivers.Driver(built.config["line"], section(FIELDS)({}))
        self.runner = self._runners.Runner(built, driver, LinePort(built.line, driver), [])
        self.runner.start()
        self._patch.setattr(meter, "_runner", self.runner)

    def selftest(self):
        """The rows of the report by name, and what has failed."""
        if not meter._runner:
            self.start()
        meter.selftest()
        rows = [(row[:15].strip(), row[15:]) for row in self._capsys.readouterr().out.splitlines()]
        failed = [text for name, text in rows if name == "FAILED"]
        assert ("PASSED" in dict(rows)) != bool(failed)
        return dict(rows), failed


@pytest.fixture
def board(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setattr(gc, "mem_free", lambda: 12345, raising=False)
    monkeypatch.setattr(gc, "collect", lambda: None)
    yield Board(tmp_path, monkeypatch, capsys)
    for name in "runner", "scheduler", "selftest":  # They are bound to the fake.
        sys.modules.pop("plcmeter.board." + name, None)


def number(text):
    return float(text.split()[0])


def answers_a_ping(board):
    chip, port = board.chip, board.runner.line
    signal, began = waveform(psdus(mac_frame("90000119" + TITLE)), lead=0.02), chip.seconds()
    board.other = lambda time: 300 * signal[min(round((time - began) * 192000), len(signal) - 1)]
    edges = len(chip.edges)
    chip.idle(0.7)
    counts = port.modem.subframes, port.overruns, port.late, board.runner.errors
    return len(chip.edges) == edges + 2 and counts == (1, 0, 0, 0)


def test_it_passes_with_the_wire_and_the_meter_goes_on_as_it_was(board, tmp_path):
    board.module._LOOKS = 24
    board.start()
    port = board.runner.line
    port.station.attenuation = 30
    port.adjust()
    table = port.driver.modulator.table
    rows, failed = board.selftest()
    assert not failed
    assert number(rows["sample rate"]) == pytest.approx(192000, rel=0.001)
    assert number(rows["resting level"]) == pytest.approx(1600, abs=1)
    assert number(rows["noise"]) == pytest.approx(2, abs=0.15)
    for tone in "mark", "space":  # 400 counts, at 55 dBuV for one
        assert number(rows[tone]) == pytest.approx(107, abs=1)
    assert rows["frames lost"].startswith("0 of 2") and rows["free heap"].startswith("12345")
    assert NAME not in sys.modules and not list(tmp_path.iterdir())
    assert not board.chip.levels[27] and not port.driver.cut
    assert port.driver.modulator.table == table and not any(port.modem.demodulator.quality)
    assert answers_a_ping(board)
    assert board.runner.meter.env.now == int(board.chip.seconds())


def test_it_passes_with_other_tones_at_another_speed(board):
    board.start(mark_hz=40000, space_hz=30000, baud=1200, sample_rate=160000)
    rows, failed = board.selftest()
    assert not failed and rows["mark"].startswith("107 dBuV") and "40000 Hz" in rows["mark"]


def sine(counts, hz):
    return lambda seconds: counts * math.sin(2 * math.pi * hz * seconds)


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        ({"gain": 0}, "check the wire"),
        ({"gain": 0.1}, "check the wire"),  # Crosstalk, which is enough for frames.
        ({"resting": 10}, "rests at ground"),
        ({"resting": 4095, "gain": 0}, "rests at the supply"),
        ({"gain": 18}, "clips"),
        ({"gain": 10, "resting": 3300}, "clips"),
        ({"echo": 3, "noise": 0}, "the mark tone is weak"),
        ({"noise": 250, "gain": 3}, "too much noise"),
        ({"other": sine(60, 74100)}, "too much noise"),
        ({"other": sine(300, 50)}, None),
        ({"resting": 1536}, None),  # Only the RP2040 has a wide code there.
    ],
)
def test_it_names_the_one_thing_that_is_wrong_with_the_circuit(board, circuit, cause):
    vars(board).update(circuit)
    failed = board.selftest()[1]
    assert [cause in text for text in failed] == [True] * bool(cause), failed


@pytest.mark.parametrize(("resting", "volts"), [(500, "0.41"), (1560, "1.24"), (2560, "2.06")])
def test_it_knows_the_wide_codes_of_an_rp2040(board, monkeypatch, resting, volts):
    monkeypatch.setattr(sys.implementation, "_machine", "A board with RP2040", raising=False)
    board.resting = resting
    (failed,) = board.selftest()[1]
    assert f"near {volts} V" in failed


def test_it_tells_another_station_from_noise(board):
    board.module._LOOKS = 12
    signal = waveform([bytes(38)], lead=0.05)
    board.other = lambda time: 300 * signal[min(round(time * 192000), len(signal) - 1)]
    (failed,) = board.selftest()[1]
    assert "another station" in failed


def test_frames_that_are_lost_at_good_levels_fail_too(board):
    board.start()
    edges = board.chip.edges  # The wire comes loose 70 ms into each burst.
    board.other = lambda time: setattr(board, "gain", 4 * (time < edges[-1][0] + 0.07)) or 0
    edges.append((0, 27, 0))
    rows, (failed,) = board.selftest()
    assert "loose wire" in failed and rows["frames lost"].startswith("2 of 2")


def test_it_measures_a_wrong_sample_rate(board):
    board.module._LOOKS = 24
    board.drivers.divider = lambda rate: (25, 0, 1)
    rows, failed = board.selftest()
    assert number(rows["sample rate"]) == pytest.approx(200000, rel=0.001)
    assert len(failed) == 1 and "sample rate is wrong" in failed[0]


def test_it_sends_nothing_while_the_converter_stands_still(board):
    board.start()
    board.runner.line.driver.position = lambda: 0
    rows, (failed,) = board.selftest()
    assert rows["sample rate"].startswith("0 Hz") and "sample rate is wrong" in failed
    assert not board.chip.edges


def test_it_says_when_the_processor_is_taken_away(board):
    def hog():
        if board.chip.levels.get(27) and board.chip.seconds() > board.chip.edges[-1][0] + 0.06:
            board.chip.wait(0.03)

    board.chip.interrupt = hog
    (failed,) = board.selftest()[1]
    assert "fell behind" in failed


@pytest.mark.parametrize(("seconds", "cause"), [(0.3, "flash is slow"), (None, "make room")])
def test_it_times_the_flash(board, tmp_path, seconds, cause):
    def opening(*args):
        if not seconds:
            raise OSError(errno.ENOSPC)
        board.chip.wait(seconds)
        return open(*args)

    board.module.open = opening
    rows, (failed,) = board.selftest()
    assert cause in failed and rows["flash stall"] == ("300 ms" if seconds else "unknown")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seconds", [0.1, 0.135, 0.2])
def test_ctrl_c_leaves_the_transmitter_off_and_the_meter_running(board, seconds):
    def press():
        if board.chip.seconds() > seconds:
            board.chip.interrupt = None
            raise KeyboardInterrupt

    board.chip.interrupt = press
    with pytest.raises(KeyboardInterrupt):
        board.selftest()
    assert [level for _, _, level in board.chip.edges] == [1, 0] * (seconds > 0.1)
    assert NAME not in sys.modules and answers_a_ping(board)


@pytest.mark.parametrize("name", ["pico", "esp32"])
def test_every_board_has_it_and_no_running_meter_holds_it(name):
    bundle = Bundle(name, {})
    assert NAME in bundle.modules() and NAME not in bundle.preloaded()
