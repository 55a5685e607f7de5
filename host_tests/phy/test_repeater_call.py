"""The sub-slots of a RepeaterCall (IEC 62056-8-3 10.5), against signals made by separate code."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from plcmeter.phy.modem import Modem
from plcmeter.phy.modulator import Modulator
from support.modem import LINE
from support.real_micropython import run_micropython
from support.signals import adc, noise, waveform
from support.stations import mac_frame, psdus
from support.sub_slots import answer

BIT, SLOT, LEAD = 80, 28800, 2111
PATTERN = np.unpackbits(np.array([0x2E, 0x5C], np.uint8))
COUNTS = 200  # 101 dBuV
CALL = psdus(mac_frame("9000011F001E00015F", destination=0xFFF))  # two slots, at 95 dBuV


def start(position):
    return LEAD + SLOT * (1 + position // 21) + 16 * BIT * (position % 21)


def line_with(address, patterns, disturbance=None):
    """The call, and then the pattern in some sub-slots, each with its amplitude."""
    signal = waveform([*CALL, None, None], lead=LEAD / 192000)
    pattern = np.sin(
        2 * np.pi * np.cumsum(np.repeat(np.where(PATTERN, 63300, 74000), BIT)) / 192e3
    )
    for position, amplitude in patterns.items():
        signal[start(position) : start(position) + 16 * BIT] += amplitude * pattern
    if disturbance:
        signal[start(0) :] += disturbance(len(signal) - start(0))
    signal = signal[: start(address + 2)]
    return adc(signal + noise(np.random.default_rng(5), len(signal), 25), COUNTS)


@pytest.mark.parametrize("board", [False, True])
@pytest.mark.parametrize("address", [1, 7, 20, 21, 22])
def test_10_5_a_meter_that_hears_nothing_strong_sends_in_its_sub_slot(address, board):
    samples = line_with(address, {0: 0.4, address - 1: 0.4, address + 1: 1})
    sent, repeating = answer(samples, address, board)
    assert sent == [["2e5c", pytest.approx(start(address), abs=20)]]
    assert repeating


@pytest.mark.parametrize("board", [False, True])
@pytest.mark.parametrize(
    ("heard", "address"), [(0, 1), (0, 30), (6, 7), (5, 7), (19, 20), (20, 21), (21, 22)]
)
def test_10_5_a_strong_pattern_even_just_before_our_turn_keeps_us_silent(heard, address, board):
    assert answer(line_with(address, {heard: 0.65}), address, board) == ([], False)


@pytest.mark.parametrize(
    "disturbance",
    [
        lambda count: np.random.default_rng(1).normal(0, 3, count),
        lambda count: 3 * np.sin(2 * np.pi * 63300 / 192000 * np.arange(count)),
        lambda count: 3 * np.sin(2 * np.pi * 74000 / 192000 * np.arange(count)),
    ],
    ids=["noise", "mark", "space"],
)
@pytest.mark.parametrize("board", [False, True])
def test_10_5_strong_noise_or_a_steady_tone_is_no_pattern(disturbance, board):
    assert answer(line_with(25, {}, disturbance), 25, board)[1]


@pytest.mark.parametrize("hz", [30000, 60000, 68650, 74000])
@pytest.mark.parametrize(("amplitude", "repeating"), [(0.4, True), (0.65, False)])
def test_the_notch_does_not_move_the_threshold(hz, amplitude, repeating):
    def sine(count):
        return 8 * np.sin(2 * np.pi * hz / 192000 * np.arange(count))

    assert answer(line_with(30, {27: amplitude}, sine), 30, False)[1] == repeating


@pytest.mark.parametrize("board", [False, True])
@pytest.mark.parametrize(("percent", "repeating"), [(100, False), (130, False), (200, True)])
def test_how_far_a_pattern_must_rise_above_its_noise_is_a_setting(percent, repeating, board):
    samples = line_with(2, {0: 1.3})
    # Its complement, at 1 / 1.6 of its level, is noise in each tone's pauses.
    hz = np.repeat(np.where(PATTERN, 74000, 63300), BIT)
    noise = COUNTS * 1.3 / 1.6 * np.sin(2 * np.pi * np.cumsum(hz) / 192e3)
    samples[start(0) : start(1)] = samples[start(0) : start(1)] + noise
    assert answer(samples, 2, board, pattern_percent=percent)[1] == repeating


@pytest.mark.parametrize(("amplitude", "repeating"), [(0.4, True), (0.65, False)])
def test_on_micropython(tmp_path, amplitude, repeating):
    samples = line_with(7, {6: amplitude})
    samples.tofile(tmp_path / "samples")
    source = """
import json, sys
from support.modem import read_samples
from support.sub_slots import answer
print(json.dumps(answer(read_samples(sys.argv[1]), 7, True)))
"""
    result = json.loads(run_micropython(source, tmp_path / "samples"))
    assert result == list(answer(samples, 7, True))
    assert result[1] == repeating


def caller(position):
    turns = []
    call = SimpleNamespace(first_slot=2, slots=1, position=position, threshold=104, hear=None)
    call.turn = lambda: not turns.append(position)
    station = SimpleNamespace(call=call, transmit=lambda slot: None)
    return Modem(LINE, station, follow=False), turns


def test_10_5_the_initiator_sends_at_position_0_and_only_once():
    modem, turns = caller(0)
    sent = []
    for at in range(640, 4 * SLOT, 640):
        modem.skip(640)
        if burst := modem.transmit():
            sent.append((burst, at + modem.delay))
    assert (sent, turns) == ([(b"\x2e\x5c", 2 * SLOT)], [0])


@pytest.mark.parametrize(("late", "settled"), [(BIT, [3]), (SLOT, [])])
def test_a_missed_sub_slot_is_not_sent_late(late, settled):
    modem, turns = caller(3)
    modem.skip(2 * SLOT + 48 * BIT + late)
    assert (modem.transmit(), turns) == (None, settled)


def modulated(modulator, burst):
    out = np.zeros(SLOT, np.uint16)
    modulator.start(burst, 100, SLOT << 8)
    return out[100 : modulator.fill(out, 0, SLOT)] - 2048.0


def test_the_pattern_is_sent_bare():
    rows = modulated(Modulator(LINE, 192000, 2048, 2000), b"\x2e\x5c").reshape(16, BIT)
    time = np.arange(BIT) / 192000
    mark, space = (abs(rows @ np.exp(2j * np.pi * hz * time)) for hz in (63300, 74000))
    assert list(mark > space) == list(PATTERN)


def test_attenuation():
    modulator = Modulator(LINE, 192000, 2048, 2000)
    for decibels in 6, 21, 0:
        modulator.attenuate(decibels)
        peak = modulated(modulator, bytes(38)).max()
        assert peak == pytest.approx(2000 * 10 ** (-decibels / 20), abs=1)
    modulator.attenuate(255)
    assert not modulated(modulator, bytes(38)).any()
