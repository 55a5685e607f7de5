"""The slot grid, from the samples heard to the moment of sending."""

import numpy as np
import pytest

from plcmeter.phy.modem import Modem
from support.line_bench import Bench
from support.modem import LINE
from support.signals import adc, noise, waveform
from support.stations import mac_frame, psdus


class Station:
    def __init__(self, wait=None):
        self.heard = []
        self.wait = wait

    def receive(self, slot, psdu, level):
        self.heard.append((slot, bytes(psdu), level))

    def transmit(self, slot):
        if self.heard and self.wait is not None and slot == self.heard[-1][0] + 1 + self.wait:
            return bytes(38)
        return None


def run(signal, station):
    """Returns the samples at which the modem would have begun to send."""
    modem = Modem(LINE, station)
    samples = adc(signal + noise(np.random.default_rng(4), len(signal), 20))
    starts = []
    for at in range(0, len(samples), 768):
        end = min(at + 768, len(samples))
        modem.listen(samples, at, end)
        if modem.transmit():
            starts.append(end + modem.delay)
    return starts


@pytest.mark.parametrize("baud", [2376, 2400, 2424])
def test_slots_are_numbered_across_silence(baud):
    station = Station()
    psdu = bytes(range(38))
    run(waveform([psdu, psdu, None, None, None, psdu, None], baud=baud, lead=0.081), station)
    assert [slot - station.heard[0][0] for slot, _, _ in station.heard] == [0, 1, 5]


@pytest.mark.parametrize("baud", [2376, 2400, 2424])
@pytest.mark.parametrize("wait", [0, 4])
def test_sending_starts_on_the_grid(baud, wait):
    psdu = bytes(range(100, 138))
    signal = waveform([psdu] * 3 + [None] * 6, baud=baud, lead=0.0567)
    station = Station(wait)
    if not wait:
        signal = waveform([psdu, None], baud=baud, lead=0.0567)
    (start,) = run(signal, station)
    slots = len(station.heard) + wait
    assert start == pytest.approx((0.0567 + slots * 360 / baud) * 192000, abs=20)


def test_it_does_not_hear_while_it_sends():
    station = Station(0)
    run(waveform([bytes([n] * 38) for n in (1, 2, 3)]), station)
    assert [psdu[0] for _, psdu, _ in station.heard] == [1, 3]


def test_skipped_samples_keep_the_grid():
    station = Station()
    modem = Modem(LINE, station)
    samples = adc(waveform([bytes(range(38))] * 4))
    modem.listen(samples, 0, 40000)
    modem.skip(47000)
    modem.listen(samples, 87000, len(samples))
    assert [slot - station.heard[0][0] for slot, _, _ in station.heard] == [0, 3]


@pytest.mark.parametrize("counts", [4, 40, 1900])
def test_the_level_is_in_dbuv(counts):
    station = Station()
    samples = adc(waveform([bytes(38)]), counts)
    Modem(LINE, station).listen(samples, 0, len(samples))
    assert station.heard[0][2] == pytest.approx(55 + 20 * np.log10(counts), abs=1.5)


def mix(*signals):
    size = max(map(len, signals))
    return sum(np.pad(signal, (0, size - len(signal))) for signal in signals)


@pytest.mark.parametrize("bits_off", [3, 40, 180, -10])
@pytest.mark.parametrize("hold", [False, True])
def test_a_station_that_holds_the_grid_ignores_subframes_off_it(hold, bits_off):
    class Holder(Station):
        def receive(self, slot, psdu, level):
            super().receive(slot, psdu, level)
            self.hold_grid = hold

    ours = waveform([b"\1" * 38, None, None, None, None, b"\3" * 38, None])
    strangers = waveform([None, None, b"\2" * 38], lead=0.01 + bits_off / 2400)
    station = Holder()
    run(mix(ours, strangers), station)
    assert [psdu[0] for _, psdu, _ in station.heard] == ([1, 3] if hold else [1, 2, 3])


def test_a_strangers_subframe_does_not_hide_ours_which_starts_within_it():
    station = Station()
    modem = Modem(LINE, station)
    ours = waveform([b"\1" * 38, None, b"\3" * 38, None])
    samples = adc(mix(ours, 0.1 * waveform([None, b"\2" * 38], lead=0.1)))
    modem.listen(samples, 0, 31000)
    station.hold_grid = True
    modem.listen(samples, 31000, len(samples))
    assert [psdu[0] for _, psdu, _ in station.heard] == [1, 3]


def test_a_repeater_starts_in_the_next_slot_on_the_bit():
    line = Bench(mac={"repeater": "always"}).line
    signal = waveform([*psdus(mac_frame(bytes(40), credit=0xFC)), None], lead=0.0567)
    assert run(signal, line) == [pytest.approx((0.0567 + 0.3) * 192000, abs=20)]
    assert line.mac.repetitions == 1
