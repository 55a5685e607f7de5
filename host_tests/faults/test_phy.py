"""Faults of the transmitter, measured on its samples with NumPy alone."""

import numpy as np
import pytest

from plcmeter.board.line import LinePort
from plcmeter.config.fields import section
from plcmeter_tools.deploy.bundle import ROOT
from plcmeter_tools.testing import Feeder
from support.fake_esp32 import Chip
from support.line_bench import PING
from support.signals import HEADER, adc, waveform
from support.stations import AARQ_PUBLIC, GET_CLOCK, TITLE, mac_frame, psdus, traced_meter

PONG = mac_frame("9001001A" + TITLE, 1, 0xC00)
BITS = np.unpackbits(np.frombuffer(HEADER + psdus(PONG)[0], np.uint8))


def levels(signal, start, rate):
    """The amplitudes of mark and of space in the PONG that begins at sample `start`."""
    size = rate // 2400
    cells = signal[start : start + size * len(BITS)].reshape(-1, size)[:, size // 10 : -size // 10]
    power = np.mean(cells**2, axis=1)
    return np.sqrt(2 * np.array([power[BITS == 1].mean(), power[BITS == 0].mean()]))


def simulated(*faults):
    """What the waveform simulator puts on the line for a Ping, and what the far end hears."""
    config = {"mac": {"address": 1}, "faults": list(faults)}
    feeder = Feeder({"meters": [{"config": config}]}, fidelity="waveform")
    port, sent = feeder.plug(), []
    feeder.medium.on_burst = lambda slot, place, burst: sent.append(
        feeder.medium._ports[place].rest.real
    )
    port.send(mac_frame(PING))
    heard = port.listen(3)
    return sent[1], heard


@pytest.fixture(scope="module")
def start():
    signal, heard = simulated()
    start = len(signal) - 80 * len(BITS)
    assert heard == [PONG] and levels(signal, start, 192000) == pytest.approx([1, 1], abs=0.02)
    return start


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"fault": "phy.weaken"}, [0.1, 1]),
        ({"fault": "phy.weaken", "tone": "both", "db": 6}, [0.5, 0.5]),
        ({"fault": "phy.mute", "tone": "space"}, [1, 0]),
    ],
)
def test_a_tone_is_weakened_and_the_other_carries_the_frame(start, fault, expected):
    signal, heard = simulated(fault)
    assert levels(np.pad(signal, (0, 1000)), start, 192000) == pytest.approx(expected, abs=0.02)
    assert heard == [PONG]


def test_nothing_is_heard_of_two_mute_tones():
    signal, heard = simulated({"fault": "phy.mute", "tone": "both"})
    assert not signal.any() and heard == []


@pytest.mark.parametrize("bits", [-8, 0.5, 40])
def test_a_burst_is_shifted(start, bits):
    signal, _ = simulated({"fault": "phy.shift", "bits": bits})
    assert len(signal) - 80 * len(BITS) - start == pytest.approx(80 * bits, abs=2)


def test_one_object():
    config = {"mac": {"address": 1}}
    config["faults"] = [{"fault": "phy.mute", "tone": "both", "object": "0-0:1.0.0.255"}]
    port = Feeder({"meters": [{"config": config}]}, fidelity="waveform").plug()
    heard = []
    for apdu in AARQ_PUBLIC, GET_CLOCK:
        port.send(mac_frame("900110" + apdu))
        heard.append(len(port.listen(2)))
    assert heard == [1, 0]


def test_on_a_board(monkeypatch):
    """The fake ESP32. Only the first of two replies is faulty."""
    monkeypatch.syspath_prepend(ROOT)
    from boards.esp32.settings import FIELDS

    ping, lead = psdus(mac_frame(PING)), 0.0321
    samples = adc(waveform([*ping, None, None, *ping, None], lead=lead))
    chip = Chip(lambda time: int(samples[min(round(time * 192000), len(samples) - 1)]))
    meter = traced_meter({"mac": {"address": 1}})
    driver = chip.boot()[1].Driver(meter.config["line"], section(FIELDS)({}))
    port = LinePort(meter.line, driver)
    meter.carriers = {"line": None, "signal": port}
    meter.faults.add("phy.weaken", tone="space", db=12, nth=1)
    meter.faults.add("phy.shift", bits=5, nth=1)
    meter.faults.add("phy.mute", object="1-0:1.8.0.255")
    driver.start()
    while chip.seconds() < 0.95:
        wait = min(port.serve(), driver.PERIOD) / 1000
        if not port.modem.sending:
            meter.line.process()
        chip.wait(wait)
    times, codes = np.array(chip.dac).T
    sent = codes[np.searchsorted(times[:-1], np.arange(0, 0.95, 1 / 384000))] - 128
    loud = np.flatnonzero(np.abs(sent) > 20)
    starts = loud[np.diff(loud, prepend=-10000) > 5000]
    late = [((start / 384000 - lead) * 2400 + 180) % 360 - 180 for start in starts]
    assert late == pytest.approx([5, 0], abs=0.25)
    faulty, sound = (levels(sent, start, 384000) for start in starts)
    assert faulty / sound == pytest.approx([1, 0.25], abs=0.03)
