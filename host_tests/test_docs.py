"""The examples in the README and the general pages work, and all links lead somewhere."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from plcmeter.meter import Meter

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_configuration_page():
    meter = Meter(json.loads(blocks("docs/configuration.md", "json")[0]))
    assert meter.config["line"]["baud"] == 1200
    exec(blocks("docs/configuration.md", "python")[0], {})


def test_the_pipeline_of_the_waveforms_page(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = blocks("docs/waveforms.md", "sh")[0]
    environment = {**os.environ, "PATH": path}
    printed = subprocess.check_output(
        ["sh", "-ec", script], cwd=tmp_path, env=environment, text=True
    )
    assert "discoverreport" in printed.lower().replace("-", "")
