import json
import re
from pathlib import Path

import pytest

from dlms.peer import Bench
from plcmeter import config

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("associations", "message"),
    [
        ([{}], r"associations\[0\].client: this key is required"),
        ([{"client": 1}, {"client": 1}], r"\[1\].client: this client already"),
        ([{"client": 1, "sap": 2}], r"sap: there is no logical device 2"),
        ([{"client": n} for n in range(1, 16)], "at most 14"),
        ([{"client": 1, "naming": []}], "naming: expected LN, SN or both"),
        ([{"client": 1, "authentication": "low"}], "expected one of none, lls"),
        ([{"client": 1, "authentication": "lls"}], "password: lls needs"),
        ([{"client": 1, "authentication": "hls", "password": "x" * 17}], "1 to 16 bytes"),
        ([{"client": 1, "password": "x"}], "authentication: a password needs"),
        ([{"client": 1, "password": 12345678}], "password: expected a string in quotes$"),
        ([{"client": 1, "password": "\ud800"}], "password: it holds a .u escape"),
        ({"password": "x", "client": 1}, "expected a list of at most 64 items, got an object$"),
        ([[{"password": "x", "client": 1}]], r"\[0\]: expected an object in braces$"),
        ([{"client": 1, "secret": "1 2 3 4"}], "secret: expected a string of hex bytes"),
        ([{"client": 1, "password": "x", "secret": "00"}], "not both"),
        ([{"client": 1, "pre_established": True}], "naming: a pre-established"),
        ([{"client": 1, "pre_established": True, "authentication": "hls_gmac"}], "has none"),
    ],
)
def test_a_mistake_in_an_association_names_its_key(associations, message):
    with pytest.raises(config.ConfigError, match=message):
        config.load({"associations": associations})


@pytest.mark.parametrize("page", ["dlms.md", "security.md"])
def test_the_examples_in_the_docs_make_a_meter(page):
    examples = re.findall(r"```json\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert examples
    for example in map(json.loads, examples):
        server = Bench(**example).server
        assert all(server.serves(entry["client"], 1) for entry in example["associations"])


def test_the_docs_describe_every_key():
    loaded = config.load()
    pages = (DOCS / "dlms.md").read_text() + (DOCS / "security.md").read_text()
    for key in *loaded["dlms"], *loaded["security"], *loaded["associations"][0], "password":
        assert f"| `{key}` |" in pages
