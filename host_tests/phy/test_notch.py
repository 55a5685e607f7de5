"""The notch, against sines and waveforms from the floating-point generator."""

import json

import numpy as np
import pytest

from plcmeter.phy.demodulator import Demodulator
from support.modem import KERNELS, LINE, subframes
from support.real_micropython import run_micropython
from support.signals import adc, noise, waveform

RATE, BIT, SLOT = 192000, 80, 28800
# Far off, at multiples of the probes' rate, on each tone, beside each, midway, and by the alias.
FREQUENCIES = 20000, 48000, 58000, 62000, 63300, 64100, 68650, 72500, 74000, 76800, 95000


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def sine(count, hz, db=36, drift=0):
    time = np.arange(count) / RATE
    return 10 ** (db / 20) * np.sin(2 * np.pi * (hz + drift * time / 2) * time + 1)


def notched(samples, piece=4 * BIT):
    """The notch's frequency after each piece, or 0 while it is off."""
    demodulator = Demodulator(LINE, KERNELS)
    found = []
    for at in range(0, len(samples), piece):
        end = min(at + piece, len(samples))
        while at < end:
            at = demodulator.feed(samples, at, end)
        twice = demodulator.notch.coefficient()
        found.append(0 if twice is None else np.arccos(twice / 2**15) * RATE / 2 / np.pi)
    return np.array(found)


@pytest.fixture
def heard(tmp_path):
    def run(samples):
        samples.tofile(tmp_path / "samples")
        program = """
import json, sys
from support.modem import read_samples, subframes
print(json.dumps(subframes(read_samples(sys.argv[1]))))
"""
        printed = run_micropython(program, tmp_path / "samples", heap=1 << 27)
        return {bytes.fromhex(psdu): rest for psdu, *rest in json.loads(printed)}

    return run


@pytest.mark.parametrize(("db", "drift"), [(26, 0), (36, 0), (40, 0), (36, -3000)])
def test_a_strong_sine_costs_nothing_and_leaves_the_level_true(rng, heard, db, drift):
    sent, parts = [], []
    for hz in FREQUENCIES:
        psdus = [rng.bytes(38), rng.bytes(9) + bytes(26) + rng.bytes(3), rng.bytes(38)]
        signal = waveform([None, *psdus], lead=0)
        parts.append(signal + noise(rng, len(signal), 25) + sine(len(signal), hz, db, drift))
        sent += psdus
    got = heard(adc(np.concatenate(parts), 19))
    assert list(got) == sent
    levels = [max(quality[::2]) for _, quality, *_ in got.values()]
    assert levels == pytest.approx([8 * 19] * len(sent), rel=0.25)


@pytest.mark.parametrize("bit", [337, 359])
def test_a_sine_that_comes_and_goes_between_subframes_costs_at_most_one(rng, heard, bit):
    needed, parts = set(), []
    for hz in FREQUENCIES:
        psdus = [rng.bytes(38) for _ in range(6)]
        signal = waveform(psdus, lead=0)
        signal[bit * BIT :][: 3 * SLOT] += sine(3 * SLOT, hz)
        parts.append(signal + noise(rng, len(signal), 25))
        needed |= {psdus[0], *psdus[2:]}
    assert needed <= set(heard(adc(np.concatenate(parts), 30)))


@pytest.mark.parametrize("hz", FREQUENCIES)
def test_it_finds_a_sine_within_a_slot_and_lets_go_within_a_pause(rng, hz):
    signal = noise(rng, 2 * SLOT, 25)
    signal[: SLOT + 40 * BIT] += sine(SLOT + 40 * BIT, hz)
    found = notched(adc(signal, 30))
    # The filter's depth goes by the cosine, which is flat near half the sample rate.
    turn = 2 * np.pi / RATE
    assert np.cos(turn * found[89:100]) == pytest.approx(np.cos(turn * hz), abs=0.003)
    assert not found[106:].any()


def test_it_follows_a_sine_across_a_tone(rng):
    signal = noise(rng, 4 * SLOT, 25) + sine(4 * SLOT, 60000, drift=10000)
    found = notched(adc(signal, 30))
    expected = 60000 + 10000 * np.arange(1, len(found) + 1) * 4 * BIT / RATE
    assert found[6:] == pytest.approx(expected[6:], abs=120)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("gains", [(1, 1), (1, 0.05), (0.05, 1)])
@pytest.mark.parametrize(("ebn0", "error"), [(200, 1), (30, 0.995), (45, 1.005)])
def test_a_long_run_of_one_tone_is_no_sine(rng, header, gains, ebn0, error):
    """Not even if the receiver misses every header, and so does not know that it is data."""
    psdus = [bytes(38), bytes(38), b"\xff" * 38, b"\xff" * 38]
    signal = waveform(psdus, RATE, 2376, 63300 * error, 74000 * error, gains, lead=0)
    if not header:
        signal[np.arange(len(signal)) * 2376 / RATE % 360 < 14] = 0
    samples = adc(signal + noise(rng, len(signal), ebn0), 1000)
    assert len(subframes(samples, kernels=KERNELS)) == 4 * header
    assert not notched(samples).any()


def test_nor_are_two_runs_whose_pause_was_skipped():
    run = adc(waveform([bytes(38)], lead=0))[40 * BIT : 330 * BIT]
    demodulator = Demodulator(LINE, KERNELS)
    for _ in range(3):
        demodulator.feed(run, 0, len(run))
        assert demodulator.notch.coefficient() is None
        demodulator.interrupt()


def test_noise_is_no_sine(rng):
    assert not notched(adc(noise(rng, 30 * SLOT, 13)), 24 * BIT).any()


def test_strong_subframes_do_not_shake_it_off_a_weak_sine(rng):
    signal = 10 * waveform([None, rng.bytes(38), bytes(38), rng.bytes(38)], lead=0)
    found = notched(adc(signal + noise(rng, len(signal), 40) + sine(len(signal), 50000, 0), 100))
    assert found[10:] == pytest.approx(50000, abs=1500)


def test_a_board_s_kernels_need_not_have_the_notch_s(rng):
    class Three:
        correlate, envelopes, search = KERNELS.correlate, KERNELS.envelopes, KERNELS.search

    psdu = rng.bytes(38)
    signal = waveform([psdu], lead=0.03)
    samples = adc(signal + sine(len(signal), 68000), 30)
    assert [subframe[0] for subframe in subframes(samples, kernels=Three)] == [psdu.hex()]
