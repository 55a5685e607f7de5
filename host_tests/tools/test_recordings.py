"""`plcmeter modulate` and `plcmeter demodulate`."""

import shutil
import wave

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

from plcmeter_tools.bench import demodulate as bench
from support.command import plcmeter
from support.signals import HEADER, noise, waveform
from support.stations import psdus
from support.vectors import vectors

SNRM, UA = (vectors("sfsk_hdlc")[name]["mac_frame"] for name in ("snrm", "ua_to_snrm"))


def recording(*frames, rate=192000, **line):
    slots = [psdu for frame in frames for psdu in psdus(bytes.fromhex(frame))]
    signal = waveform(slots, rate, **line)
    return (signal + noise(np.random.default_rng(8), len(signal), 25, rate)) / 5


@pytest.fixture
def demodulate(tmp_path):
    def run(signal, rate=192000, subtype="PCM_16", *flags, format="WAV"):
        soundfile.write(tmp_path / "in.wav", signal, rate, subtype, format=format)
        return plcmeter("demodulate", tmp_path / "in.wav", *flags)

    return run


@pytest.mark.parametrize("rate", [160000, 176400, 192000, 250000, 384000, 1000000, 2400000])
def test_sample_rates(demodulate, rate):
    assert demodulate(recording(SNRM, UA, rate=rate), rate).out.split() == [SNRM, UA]


@pytest.mark.parametrize(
    ("subtype", "gain", "offset"),
    [
        ("PCM_U8", 0.3, 0.4),
        ("PCM_16", 0.002, -0.9),
        ("PCM_24", 1e-5, 0.5),
        ("PCM_32", 1e-7, 0),
        ("FLOAT", 30000, 1000),
        ("DOUBLE", 1e-9, 3),
    ],
)
def test_formats_levels_and_offsets(demodulate, subtype, gain, offset):
    assert demodulate(recording(SNRM) * gain + offset, 192000, subtype).out.split() == [SNRM]


def test_stereo(demodulate):
    signal = recording(SNRM, SNRM)
    hiss = np.random.default_rng(9).normal(0, 0.3, len(signal))
    for left, right in (
        (signal, signal),
        (signal, -signal),
        (0 * signal, signal),
        (hiss, signal / 50),
    ):
        result = demodulate(np.stack([left, right], axis=1), format="WAVEX")
        assert result.out.split() == [SNRM, SNRM]


def test_each_direction_in_a_channel_of_its_own(demodulate):
    slots = psdus(bytes.fromhex(SNRM)), psdus(bytes.fromhex(UA))
    channels = waveform([None, *slots[1]]), waveform([*slots[0], None, None])
    assert demodulate(np.stack(channels, axis=1) / 2).out.split() == [SNRM, UA]


def test_a_recording_cut_tightly_round_its_frame(demodulate):
    assert demodulate(recording(SNRM, lead=0)[: 336 * 80]).out.split() == [SNRM]


def test_a_recording_that_ends_too_soon(demodulate):
    assert "ends within a subframe" in demodulate(recording(SNRM)[:20000]).err


def test_a_click_or_a_nan_does_not_hide_the_rest(demodulate):
    signal = recording(SNRM, lead=0.1) / 100
    signal[100], signal[200] = 1, np.nan
    assert demodulate(signal, 192000, "FLOAT").out.split() == [SNRM]


def test_a_bad_fcs_is_explained_and_not_printed(demodulate):
    result = demodulate(recording(SNRM[:-2] + "00", UA))
    assert result.out.split() == [UA]
    assert "FCS is 3F9600, should be 3F96F1" in result.err


def test_other_line_settings(demodulate):
    signal = recording(SNRM, baud=1200, mark=42000, space=52000)
    assert "no preamble at 2400 baud" in demodulate(signal).err
    flags = "--baud", 1200, "--mark", 42000, "--space", 52000
    assert demodulate(signal, 192000, "PCM_16", *flags).out.split() == [SNRM]


def test_what_cannot_be_read_is_named(demodulate, tmp_path):
    assert demodulate(np.zeros(9999), 44100).refused("44100 Hz is too low")
    assert demodulate(np.zeros(0)).refused("no samples")
    assert demodulate(np.zeros(9), 192000, "PCM_16", "--baud", 1000).refused(
        "--baud: expected one of"
    )
    assert "no preamble" in demodulate(np.zeros(9999)).err
    (tmp_path / "text.wav").write_text("hello")
    assert plcmeter("demodulate", tmp_path / "text.wav").refused("not a WAV file")
    assert plcmeter("demodulate", tmp_path / "absent.wav").refused("absent.wav: No such file")
    assert plcmeter("demodulate", tmp_path).refused("Is a directory")


def test_modulate_is_read_by_a_separate_receiver(tmp_path):
    assert plcmeter("modulate", SNRM, UA, "-o", tmp_path / "out.wav").status == 0
    with wave.open(str(tmp_path / "out.wav")) as file:
        assert (file.getframerate(), file.getsampwidth(), file.getnchannels()) == (192000, 2, 1)
        bits = np.frombuffer(file.readframes(10**6), "<i2").reshape(-1, 80)[24:]
    mark, space = (
        abs(bits @ np.exp(2j * np.pi * hz / 192000 * np.arange(80))) for hz in (63300, 74000)
    )
    slots = [np.packbits(slot[:336]).tobytes() for slot in (mark > space).reshape(3, 360)]
    assert slots == [HEADER + psdu for psdu in psdus(bytes.fromhex(SNRM + UA))]


@pytest.mark.parametrize(
    "typed",
    [
        [SNRM.lower()],
        ["0x" + SNRM],
        [bytes.fromhex(SNRM).hex(":")],
        [bytes.fromhex(SNRM).hex(" ")],
        bytes.fromhex(SNRM).hex(" ").split(),
        [", ".join(hex(byte) for byte in bytes.fromhex(SNRM))],
        ["-"],
    ],
)
def test_hex_as_people_type_it(tmp_path, typed):
    assert (
        plcmeter("modulate", *typed, "-o", tmp_path / "out.wav", stdin=SNRM + "\r\n").status == 0
    )
    assert plcmeter("demodulate", tmp_path / "out.wav").out.split() == [SNRM]


def test_modulate_names_mistakes(tmp_path):
    out = tmp_path / "out.wav"
    assert plcmeter("modulate", SNRM[:-1], "-o", out).refused("odd number")
    assert plcmeter("modulate", "6G", "-o", out).refused("'g' is not a hex digit")
    assert plcmeter("modulate", SNRM[:-2], "-o", out).refused("frame 1 has 35 bytes")
    assert plcmeter("modulate", SNRM, "-o", out, "--rate", 48000).refused("at least 157446 Hz")
    assert plcmeter("modulate", SNRM).refused("-o")
    assert plcmeter("modulate", SNRM, "-o", tmp_path / "no" / "out.wav").refused("No such file")
    assert not out.exists()
    assert "warning: frame 1: FCS" in plcmeter("modulate", SNRM[:-2] + "00", "-o", out).err


def test_the_plot_shows_good_and_dropped_frames(demodulate, tmp_path):
    def colours(*frames):
        assert demodulate(recording(*frames), 192000, "PCM_16", "--plot", picture).status == 0
        red, green = imread(picture)[330:560, 100:1200, :2].transpose(2, 0, 1)
        return (green > red + 0.05).mean() > 0.2, (abs(red - green - 0.12) < 0.02).mean() > 0.2

    picture = tmp_path / "out.png"
    assert colours(SNRM, UA) == (True, False)
    assert colours(SNRM[:-2] + "00", UA) == (True, True)
    for samples in (np.zeros(5), np.zeros(50000), recording(UA)[:40000]):
        assert demodulate(samples, 192000, "PCM_16", "--plot", picture).status == 0
    assert demodulate(np.zeros(5), 192000, "PCM_16", "--plot", "x.doc").refused("must end in .png")


def test_the_benchmark_counts_the_frames_found(monkeypatch):
    monkeypatch.setattr(bench, "CASES", {"few": bench.Case(slots=4, every=2)})
    monkeypatch.setattr(bench, "_ROUNDS", 2)
    rows = [row.split() for row in plcmeter("bench", "demodulate").out.splitlines()]
    assert rows[1] == ["few:", "frames", "found,", "of", "2", "2"]
    assert len(rows) == (5 if shutil.which("minimodem") else 3)
