"""The examples of docs/faults.md and docs/quirks.md work, and their tables are complete."""

import inspect
import json
import re

import pytest

from faults.catalogue import FAULTS, QUIRKS
from plcmeter.meter import Meter
from test_docs import ROOT, blocks

EXAMPLES = {}
exec(blocks("docs/faults.md", "python")[0], EXAMPLES)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.startswith("test_")])
def test_the_how_to(request, name):
    example = EXAMPLES[name]
    example(*map(request.getfixturevalue, inspect.signature(example).parameters))


def test_the_example_of_a_quirk():
    exec(blocks("docs/quirks.md", "python")[0], {})


@pytest.mark.parametrize("key", ["faults", "quirks"])
def test_the_configurations(key):
    settings = json.loads(blocks(f"docs/{key}.md", "json")[0])
    assert len(Meter(settings).faults.list()) == len(settings[key])


def test_the_tables_name_all_that_there_is():
    def first_column(page):
        return set(re.findall(r"^\| `([\w.]+)` \|", (ROOT / page).read_text(), re.MULTILINE))

    assert first_column("docs/quirks.md") == set(QUIRKS)
    named = first_column("docs/faults.md")
    for name in FAULTS:
        assert name in named or set(name.split(".")) <= named
    assert {name for name in named if "." in name} <= set(FAULTS)
