"""The board's side of the line, on the fake ESP32, and what it does with zero crossings."""

import numpy as np
import pytest

from plcmeter import config
from plcmeter.board.line import LinePort
from plcmeter.config.fields import section
from plcmeter.phy.mains import Mains
from plcmeter.phy.modem import Modem
from plcmeter_tools.deploy.bundle import ROOT
from support.fake_esp32 import Chip
from support.modem import KERNELS, LINE, subframes
from support.signals import adc, waveform
from support.stations import TITLE, mac_frame, psdus, traced_meter

LEAD = 0.0321


@pytest.fixture
def board(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from boards.esp32.settings import FIELDS

    def run(frames, seconds, stall=None, **mac):
        """Returns the port, and each PSDU sent with the slot at which it began."""
        samples = adc(waveform(frames, lead=LEAD))
        chip = Chip(lambda time: int(samples[min(round(time * 192000), len(samples) - 1)]))
        meter = traced_meter({"mac": {"address": 1, **mac}})
        driver = chip.boot()[1].Driver(meter.config["line"], section(FIELDS)({}))
        port = LinePort(meter.line, driver)
        driver.start()
        while chip.seconds() < seconds:
            wait = min(port.serve(), driver.PERIOD) / 1000
            if stall and chip.seconds() > stall:
                wait, stall = 0.1, None
            if not port.modem.sending:
                meter.line.process()
            chip.wait(wait)
        times, codes = np.array(chip.dac).T
        sent = np.interp(np.arange(0, seconds, 1 / 384000), times, codes) * 8 + 1024
        heard = subframes(sent.astype(np.uint16), {**LINE, "sample_rate": 384000}, kernels=KERNELS)
        return port, [(h[0], (h[3] / 384000 - LEAD - 0.14) / 0.15) for h in heard]

    return run


def test_a_ping_is_answered_on_the_grid(board):
    _, ((psdu, slot),) = board([*psdus(mac_frame("90000119" + TITLE)), None], 0.55)
    assert psdu == psdus(mac_frame("9001001A" + TITLE, 1, 0xC00))[0].hex()
    assert round(slot) in (1, 2)
    assert abs(slot - round(slot)) < 0.2 / 360


def test_a_frame_is_repeated_in_the_next_slot(board):
    request = psdus(mac_frame("90", destination=2, credit=0x24))
    _, ((psdu, slot),) = board([*request, None], 0.4, repeater="always")
    assert psdu == psdus(mac_frame("90", destination=2, credit=0x20))[0].hex()
    assert slot == pytest.approx(1, abs=0.2 / 360)


def test_a_stall_is_counted_and_costs_only_its_subframe(board):
    ping = psdus(mac_frame("90000119" + TITLE))
    port, ((_, slot),) = board([*ping, None, *ping, None], 0.85, stall=0.06)
    assert (port.overruns, port.modem.subframes) == (1, 1)
    assert round(slot) in (3, 4)


@pytest.mark.parametrize(("baud", "hz"), [(2400, 50.4), (1200, 49.6), (2880, 60.3)])
@pytest.mark.parametrize("lag", [0, 120, 240])
def test_zero_crossings_lock_the_clock_and_give_the_phase(baud, hz, lag):
    line = {**config.load()["line"], "baud": baud}
    modem = Modem(line, traced_meter().line)
    mains = Mains(line, modem)
    true_baud = baud * hz / round(hz, -1)
    samples = adc(waveform([bytes(range(38)), None], baud=true_baud, lead=(15 + lag / 360) / hz))
    first = (1 << 28) - 30000  # The positions wrap on the way.
    for at in range(0, len(samples) - 2000, 2000):
        modem.listen(samples, at, at + 2000)
        crossing = int((at + 2000) * hz // 192000 * 192000 / hz)
        position = (first + at + 2000) % (1 << 28)
        mains.update((first + crossing) % (1 << 28), position)
    assert mains.frequency() == pytest.approx(hz, abs=0.005)
    assert modem.slots.length / 256 == pytest.approx(192000 * 360 / true_baud, abs=2)
    assert mains.phase(position) == lag % (360 if baud == 1200 else 180)

    mains.update((first + crossing) % (1 << 28), position + 192000)
    assert mains.frequency() is None
    assert not modem.slots.locked
