import fcntl
import json
import os
import pty
import re
import struct
import subprocess
import sys
import termios
from pathlib import Path

import pytest
from matplotlib.image import imread

from plcmeter_tools.network import pictures
from plcmeter_tools.network.feeder import Feeder
from support.command import plcmeter

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M)
    return [body for kind, body in found if kind == language]


def saved(tmp_path, written):
    path = tmp_path / "feeder.json"
    path.write_text(written if isinstance(written, str) else json.dumps(written))
    return path


def test_the_built_in_feeder():
    result = plcmeter("network")
    assert (result.status, result.err) == (0, "")
    assert re.search(
        r"^farm +4D4D4D0000BC615C +1 +A +0\w\w +3 +yes +130 +[\d,]+$", result.out, re.M
    )
    assert "15 of 15 meters registered and 15 read" in result.out


def test_a_meter_out_of_reach_fails_the_run(tmp_path):
    path = saved(tmp_path, {"meters": [{}, {"name": "$island$", "loss": 90}]})
    result = plcmeter("network", path, "--trace", "m1", "--topology", tmp_path / "map.svg")
    assert result.status == 1
    assert re.search(r"island.* not registered", result.out)
    assert "registered as 001 by C00" in result.err
    assert "not registered" in (tmp_path / "map.svg").read_text()


def test_both_pictures_are_drawn(tmp_path):
    paths = tmp_path / "map.png", tmp_path / "slots.png"
    example = ROOT / "examples" / "two_concentrators.json"
    assert plcmeter("network", example, "--topology", paths[0], "--timeline", paths[1]).status == 0
    for path in paths:
        pixels = imread(path)[..., :3]
        assert (abs(pixels - (0, 0x72 / 255, 0xB2 / 255)).max(axis=2) < 0.01).sum() > 100


def test_the_timeline_shows_a_frame_and_its_repetitions():
    meters = [{"count": 2, "loss": 30, "config": {"mac": {"repeater": "always"}}}]
    feeder = Feeder({"meters": meters})
    timeline = pictures.Timeline(feeder, range(10))
    concentrator = feeder.concentrators["A"]
    concentrator.credit = 2
    concentrator.register(dict.fromkeys([bytes(8), b"\1" * 8], 5))
    assert {bar.kind for bar in timeline.bars} == {"Register"}
    assert sorted((bar.place, bar.slot, bar.slots, bar.repeated) for bar in timeline.bars) == [
        (0, 0, 2, False),
        (0, 2, 2, True),
        (0, 4, 2, True),
        (1, 2, 2, True),
        (1, 4, 2, True),
        (2, 4, 2, True),
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.json"], "missing.json: No such file"),
        (["--topology", "map.bmp"], "must end in .png"),
        (["--timeline", "nowhere/x.png"], "no directory 'nowhere'"),
        (["--slots", "9-1"], "expected FIRST-LAST"),
        (["--trace", "nobody"], "no meter is named 'nobody'"),
        (["--fidelity", "high"], "invalid choice"),
    ],
)
def test_mistakes(arguments, cause):
    assert plcmeter("network", *arguments).refused(cause)


def test_a_mistake_names_the_file(tmp_path):
    path = saved(tmp_path, {"meters": [{"los": 3}]})
    assert plcmeter("network", path).refused(f"{path}: meters[0].los: unknown key")
    assert plcmeter("network", saved(tmp_path, "[]")).refused("expected an object in braces")


def test_progress_shows_on_a_terminal_and_matplotlib_stays_unloaded():
    code = (
        "import sys; from plcmeter_tools.cli import main; main(['network']); print(*sys.modules)"
    )
    master, slave = pty.openpty()
    try:
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
        done = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=slave)
        os.set_blocking(master, False)
        assert b"% |" in os.read(master, 4096)
    finally:
        os.close(master)
        os.close(slave)
    assert b"plcmeter_tools.network.feeder" in done.stdout
    assert b"matplotlib" not in done.stdout and b"% |" not in done.stdout


def test_the_manual_s_run_and_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, _, output = blocks("network.md", "")[0].partition("\n")
    # The readings, the slots and the requests may move with the firmware.
    figures = re.compile(r"[\d,]+$| in \d.*", re.M)
    assert figures.sub("", plcmeter(*command.split()[2:]).out) == figures.sub("", output)
    (written,) = blocks("network.md", "json")
    assert plcmeter("network", saved(tmp_path, written)).status == 0


def test_the_manual_s_tests_pass_in_a_project_of_their_own(tmp_path):
    source = "\n".join(blocks("testing.md", "python"))
    (tmp_path / "test_mine.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "plcmeter_tools.testing"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert f"{source.count('def test_')} passed" in done.stdout, done.stdout


def test_the_plugin_loads_nothing_else():
    code = "import sys, plcmeter_tools.testing; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "plcmeter", "micropython"} & set(modules)
