"""The receiver against waveforms from the floating-point generator."""

import json

import numpy as np
import pytest

from support.modem import LINE, subframes
from support.real_micropython import run_micropython
from support.signals import adc, noise, waveform

ON_MICROPYTHON = """
import json, sys
from support.modem import read_samples, subframes
print(json.dumps(subframes(read_samples(sys.argv[1]))))
"""


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def lost(rng, tmp_path):
    """The share of subframes lost, each at an offset of its own. Viper does the work."""

    def measure(
        count, ebn0, counts=200, jam=None, impulses=None, psdu=lambda: rng.bytes(38), **line
    ):
        sent = [psdu() for _ in range(count)]
        signal = np.concatenate(
            [waveform([p], lead=rng.uniform(0.02, 0.03), **line) for p in sent]
        )
        signal += noise(rng, len(signal), ebn0)
        if jam:
            signal += 10 * np.sin(2 * np.pi * jam / 192000 * np.arange(len(signal)))
        if impulses is not None:  # of 100 us, a hundred times a second
            during = np.arange(len(signal)) % 1920 < 19
            signal[during] += rng.normal(0, 10 ** (impulses / 20), during.sum())
        adc(signal, counts).tofile(tmp_path / "samples")
        heard = json.loads(run_micropython(ON_MICROPYTHON, tmp_path / "samples", heap=1 << 27))
        return len({p.hex() for p in sent} - {h[0] for h in heard}) / count

    return measure


def test_white_noise_at_16_db(lost):
    assert lost(300, 16) < 0.02


def test_white_noise_at_13_5_db(lost):
    assert lost(100, 13.5) <= 0.1


def test_white_noise_at_12_1_db(lost):
    assert lost(400, 12.1) <= 0.1


@pytest.mark.parametrize("db", [10, 15, 20, 30, 40])
def test_impulses_of_100_us(lost, db):
    assert lost(60, 20, counts=30, impulses=db) < 0.1


def test_the_measure_sees_losses(lost):
    assert lost(20, 8) > 0.9


@pytest.mark.parametrize("gains", [(1, 0.1), (0.1, 1)])
def test_one_tone_20_db_down(lost, gains):
    assert lost(50, 18, gains=gains) <= 0.1


@pytest.mark.parametrize("hz", [20000, 45000, 57500, 63300, 66000, 68650, 71000, 74000, 94000])
def test_a_sine_20_db_above_the_signal(lost, hz):
    assert lost(20, 25, counts=100, jam=hz) <= 0.1


@pytest.mark.parametrize("baud", [2376, 2424])
def test_the_bit_clock_is_held_through_padding(lost, rng, baud):
    assert lost(40, 16, baud=baud, psdu=lambda: rng.bytes(12) + bytes(23) + rng.bytes(3)) <= 0.1


@pytest.mark.parametrize("factor", [0.995, 1.005])
def test_tones_off_by_half_a_percent(lost, factor):
    assert lost(40, 13.5, mark=63300 * factor, space=74000 * factor) <= 0.1


@pytest.mark.parametrize("counts", [4, 5000])
def test_levels_from_a_few_counts_to_clipping(lost, counts):
    assert lost(40, 13.5, counts=counts) <= 0.1


@pytest.mark.parametrize(
    ("baud", "rate", "mark", "space"),
    [
        *[(baud, 192000, 63300, 74000) for baud in (300, 360, 600, 720, 1200, 1440, 2880)],
        *[(2400, rate, 63300, 74000) for rate in (160000, 176400, 240000, 500000)],
        (2400, 192000, 74000, 63300),
        (1200, 48000, 9000, 20000),
        (300, 500000, 9000, 95000),
        (300, 202200, 95000, 85000),
    ],
)
def test_settings(rng, baud, rate, mark, space):
    psdu = rng.bytes(38)
    signal = waveform([psdu], rate, baud, mark, space, lead=0.0123)
    signal += noise(rng, len(signal), 25, rate, baud)
    line = {"baud": baud, "sample_rate": rate, "mark_hz": mark, "space_hz": space}
    ((heard, _, (s1, _, s0, _), end, length),) = subframes(adc(signal, 100), line)
    assert heard == psdu.hex()
    assert (s1, s0) == pytest.approx((800, 800), rel=0.2)
    assert end == pytest.approx((0.0123 + 336 / baud) * rate, abs=0.1 * rate / baud)
    assert length / 256 == pytest.approx(360 * rate / baud, rel=0.0005)


@pytest.mark.parametrize(("gains", "method"), [((1, 1), 3), ((1, 0.02), 2), ((0.02, 1), 1)])
def test_a_dead_tone_is_ignored(rng, gains, method):
    signal = waveform([rng.bytes(38)], gains=gains)
    assert subframes(adc(signal + noise(rng, len(signal), 22)))[0][1] == method


def test_how_the_samples_are_cut_changes_nothing(rng):
    signal = waveform([rng.bytes(38), rng.bytes(38)])
    samples = adc(signal + noise(rng, len(signal), 14))
    whole = subframes(samples, piece=len(samples))
    assert len(whole) == 2
    for piece in (1, 77):
        pieces = subframes(samples, piece=piece)
        assert [heard[:3] for heard in pieces] == [heard[:3] for heard in whole]


def test_a_header_in_the_data_is_data():
    psdus = [bytes.fromhex("AAAA54C7") * 9 + bytes(2), bytes(38), b"\xff" * 38]
    assert [heard[0] for heard in subframes(adc(waveform(psdus)))] == [p.hex() for p in psdus]


def test_offset_and_hum_do_not_matter(rng):
    psdu = rng.bytes(38)
    signal = waveform([psdu])
    hum = 100 * np.sin(2 * np.pi * 50 / 192000 * np.arange(len(signal)))
    assert subframes(adc(signal + hum + 90, 10))[0][0] == psdu.hex()


def test_ten_minutes_of_noise_give_no_frame(rng, tmp_path):
    with open(tmp_path / "noise", "wb") as file:
        for counts in (1, 3, 10, 30, 100, 300, 600, 1000, 2000, 5000):
            for _ in range(6):
                adc(rng.standard_normal(10 * LINE["sample_rate"], np.float32), counts).tofile(file)
    printed = run_micropython(
        """
import sys
from array import array
from plcmeter import config
from plcmeter.meter import Meter
from plcmeter.phy.modem import Modem
meter = Meter()
modem = Modem(meter.config["line"], meter.line)
samples = array("H", bytes(65536))
with open(sys.argv[1], "rb") as file:
    while count := file.readinto(samples) // 2:
        modem.listen(samples, 0, count)
print(modem.slots.slot, meter.line.mac.frames_ok, modem.subframes)
""",
        tmp_path / "noise",
    )
    (tmp_path / "noise").unlink()
    slots, frames, false_headers = map(int, printed.split())
    assert slots == pytest.approx(4000, abs=30)
    assert frames == 0
    assert false_headers <= 10
