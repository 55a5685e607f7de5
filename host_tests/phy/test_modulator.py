import numpy as np
import pytest

from plcmeter.phy.modulator import Modulator
from support.modem import LINE
from support.signals import HEADER

SLOT = 28800


def modulate(burst, delay=0, slot=SLOT, rate=192000, piece=10**6):
    modulator = Modulator(LINE, rate, 2048, 2000)
    modulator.start(burst, delay, slot << 8)
    out = np.zeros((len(burst) // 38 + 1) * SLOT * rate // 192000, np.uint16)
    for start in range(0, len(out), piece):
        end = min(start + piece, len(out))
        stop = modulator.fill(out, start, end)
        if stop < end:
            return out[:end] - 2048.0, stop
    raise AssertionError("the burst did not end")


def bits_of(signal, rate=192000):
    """A matched filter in floating point, given the timing."""
    rows = signal[: 336 * rate // 2400].reshape(336, -1)
    time = np.arange(rows.shape[1]) / rate
    mark, space = (abs(rows @ np.exp(2j * np.pi * hz * time)) for hz in (63300, 74000))
    assert np.maximum(mark, space) == pytest.approx(1000 * rows.shape[1], rel=0.03)
    return np.packbits(mark > space).tobytes()


def test_subframes_fill_their_slots_and_the_pause_is_silent():
    burst = np.random.default_rng(2).bytes(76)
    signal, stop = modulate(burst, delay=123)
    assert bits_of(signal[123:]) == HEADER + burst[:38]
    assert bits_of(signal[123 + SLOT :]) == HEADER + burst[38:]
    assert stop == 123 + SLOT + 336 * 80
    assert not signal[:123].any()
    assert not signal[123 + 336 * 80 : 123 + SLOT].any()
    assert not signal[stop:].any()


def test_the_phase_is_continuous():
    burst = np.random.default_rng(3).bytes(38)
    bits = np.unpackbits(np.frombuffer(HEADER + burst, np.uint8))
    steps = np.repeat(np.where(bits, 63300, 74000), 80) / 192000
    ideal = 2000 * np.sin(2 * np.pi * (np.cumsum(steps) - steps))
    assert abs(modulate(burst)[0][: len(ideal)] - ideal).max() < 80


def test_the_output_may_have_a_rate_of_its_own():
    signal, _ = modulate(bytes(range(38)), delay=100, rate=384000)
    assert bits_of(signal[200:], 384000) == HEADER + bytes(range(38))


def test_the_bit_clock_follows_the_slot_length():
    assert modulate(bytes(38), slot=29088)[1] == round(29088 * 336 / 360)


def test_how_the_output_is_cut_changes_nothing():
    whole, stop = modulate(bytes(range(76)))
    for piece in (1, 80, 999):
        signal, end = modulate(bytes(range(76)), piece=piece)
        assert end == stop
        assert np.array_equal(signal[:stop], whole[:stop])


def test_a_partial_psdu_is_refused():
    with pytest.raises(ValueError, match="whole number"):
        modulate(bytes(39))
