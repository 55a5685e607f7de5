"""The examples in the README and the general pages work, and all links lead somewhere."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from plcmeter import config
from plcmeter.meter import Meter
from plcmeter_tools.inputs import parse_json
from support.command import plcmeter

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES.append(ROOT / "examples" / "README.md")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]


def run_shell(page, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = blocks(page, "sh")[0]
    environment = {**os.environ, "PATH": path}
    return subprocess.check_output(["sh", "-ec", script], cwd=folder, env=environment, text=True)


def test_the_configuration_page(tmp_path):
    strict, lenient = (blocks("docs/configuration.md", kind)[0] for kind in ("json", "jsonc"))
    assert Meter(json.loads(strict)).config["line"]["baud"] == 1200
    assert config.load(parse_json(lenient.encode(), "")) == config.load(json.loads(strict))
    page = (ROOT / "docs/configuration.md").read_text()
    for mistake in '{"line": {"buad": 1}}', '{"hdlc": {"window_receive": 8}}':
        (tmp_path / "meter.json").write_text(mistake)
        line = plcmeter("replay", "--config", tmp_path / "meter.json").err
        assert line and line.replace(f"{tmp_path}{os.sep}", "") in page


def test_the_trace_page(tmp_path):
    sinks = [block for block in blocks("docs/embedding.md", "python") if "trace" in block]
    assert len(sinks) == 2
    exec("".join(sinks), {})
    printed = run_shell("docs/trace.md", tmp_path)
    assert "as the meter traced it" in printed and "deciphered" in printed
    assert plcmeter("decode", stdin=blocks("docs/trace.md", "jsonl")[0]).status == 0
    keys = {
        key
        for line in (tmp_path / "demo.jsonl").read_text().splitlines()
        for key in json.loads(line)
    }
    page = (ROOT / "docs/trace.md").read_text()
    assert [key for key in keys if f"`{key}`" not in page] == []


def test_the_pipeline_of_the_waveforms_page(tmp_path):
    printed = run_shell("docs/waveforms.md", tmp_path)
    assert "discoverreport" in printed.lower().replace("-", "")


def test_the_log_of_the_decode_page(tmp_path):
    assert run_shell("docs/decode.md", tmp_path) == blocks("docs/decode.md", "text")[0]


def test_the_decode_page():
    command, *shown = blocks("docs/decode.md", "")[0].splitlines()
    assert command.startswith("$ plcmeter decode ") and shown
    assert plcmeter(*command.split()[2:]).out.splitlines() == shown
