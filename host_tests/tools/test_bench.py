import pytest
from matplotlib.image import imread

from plcmeter_tools.bench import figures, modem
from plcmeter_tools.bench.channel import Channel, ideal_loss
from support.command import plcmeter


def test_wilsons_interval():
    assert figures.share("", 10, 100).interval == pytest.approx((5.52, 17.44), abs=0.01)
    assert figures.share("", 0, 400).interval == pytest.approx((0, 0.95), abs=0.01)


def test_theory_loses_a_tenth_at_11_6_db():
    assert ideal_loss(11.6) == pytest.approx(0.1, abs=0.01)


def test_no_receiver_beats_theory():
    assert modem.Trial(60, 0).loss("", Channel(10.5)).interval[1] > 100 * ideal_loss(10.5)


def test_strong_impulses_are_blanked():
    channel = Channel(20, counts=30, impulse_us=100, impulse_db=30)
    assert modem.Trial(40, 0).loss("", channel).value <= 15


def test_the_command_prints_and_draws(tmp_path, monkeypatch):
    for name in ("NOISE", "FADED", "SINES", "CASES"):
        monkeypatch.setattr(modem, name, dict(list(getattr(modem, name).items())[-1:]))
    monkeypatch.setattr(modem, "SWEEP_HZ", (63300,))
    monkeypatch.setattr(modem.shutil, "which", lambda name: None)
    result = plcmeter("bench", "modem", "--subframes", 4, "--plot", tmp_path / "curves.png")
    assert result.out.splitlines()[1].split()[-5:] == ["0.0", "%", "(0.0", "to", "49.0)"]
    assert imread(tmp_path / "curves.png").std() > 0
    assert plcmeter("bench", "radio").refused("there is no part 'radio'")
