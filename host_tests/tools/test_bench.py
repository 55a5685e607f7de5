import numpy as np
import pytest
from matplotlib.image import imread

from plcmeter_tools.bench import figures, modem
from plcmeter_tools.bench.channel import Channel, ideal_loss, subframe_bits
from support.command import plcmeter


def test_wilsons_interval():
    assert figures.share("", 10, 100).interval == pytest.approx((5.52, 17.44), abs=0.01)
    assert figures.share("", 0, 400).interval == pytest.approx((0, 0.95), abs=0.01)


def test_theory_loses_a_tenth_at_11_6_db():
    assert ideal_loss(11.6) == pytest.approx(0.1, abs=0.01)


def test_no_receiver_beats_theory():
    assert modem.Trial(60, 0).loss("", Channel(10.5)).interval[1] > 100 * ideal_loss(10.5)


def test_the_channel_s_sines_are_as_strong_as_it_says():
    channel, rng = modem.jammed(36, 20), np.random.default_rng(0)
    samples = channel.samples(subframe_bits(bytes(38)), rng)
    before = samples[: 80 * 360] / channel.counts
    assert before.var() == pytest.approx((10**3.6 + 10**2) / 2, rel=0.005)


def test_the_command_prints_and_draws(tmp_path, monkeypatch):
    for name in ("NOISE", "FADED", "CASES"):
        monkeypatch.setattr(modem, name, dict(list(getattr(modem, name).items())[-1:]))
    for name, value in ("SWEEP_HZ", 63300), ("SINE_DB", 36), ("IMPULSE_DB", 20):
        monkeypatch.setattr(modem, name, (value,))
    monkeypatch.setattr(modem.shutil, "which", lambda name: None)
    result = plcmeter("bench", "modem", "--subframes", 4, "--plot", tmp_path / "curves.png")
    assert result.out.splitlines()[1].split()[-5:] == ["0.0", "%", "(0.0", "to", "49.0)"]
    assert imread(tmp_path / "curves.png").std() > 0
    assert plcmeter("bench", "radio").refused("there is no part 'radio'")
