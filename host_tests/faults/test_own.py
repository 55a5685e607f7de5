"""A user's fault: the example of docs/faults.md, and mistakes in such a class."""

import json
import sys

import pytest

from dlms.peer import NUMBER, get
from faults.rig import Rig
from plcmeter.config import ConfigError
from plcmeter.meter import Meter
from plcmeter_tools.deploy.bundle import Bundle
from support.real_micropython import run_micropython
from test_docs import blocks

SETTINGS = json.loads(blocks("docs/faults.md", "json")[-1])
WRONG = """
class Silent(Fault):
    def reply(self, apdu):
        return None
class Idle(Fault):
    pass
class Taken(Cut):
    KEYS = {"nth": (1, 1, 2)}
class Loose(Cut):
    KEYS = {"keep": 4}
class Plain:
    pass
"""


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    path = tmp_path / "cutting.py"
    path.write_text(blocks("docs/faults.md", "python")[-1] + WRONG)
    monkeypatch.syspath_prepend(tmp_path)
    yield path
    sys.modules.pop("cutting", None)


def test_the_example():
    whole = Rig().open().send(get(NUMBER))
    rig = Rig(**SETTINGS).open()
    assert [rig.send(get(NUMBER)) for _ in range(3)] == [whole, whole[:3], whole]
    faults = rig.meter.faults
    assert faults.list() == [SETTINGS["faults"][0] | {"seen": 3, "fired": 1}]
    faults.add("cutting.Cut")
    assert rig.send(get(NUMBER)) == whole[:4]
    faults.add("cutting.Silent", nth=1)
    assert rig.send(get(NUMBER)) is None
    faults.clear("cutting.Cut")
    assert rig.send(get(NUMBER)) == whole


def test_on_micropython(module):
    source = f"""
import sys
sys.path.append({str(module.parent)!r})
from faults.everything import converse
print(converse({{"fault": "cutting.Cut", "nth": 1}})[1][-1])
"""
    assert run_micropython(source).strip() == "cutting.Cut, occasion 1: the reply is changed"


def test_flashing_copies_it(module):
    assert Bundle("pico", SETTINGS).sources()["cutting"] == module


@pytest.mark.parametrize(
    ("entry", "line"),
    [
        ({"fault": "cutting.Cut", "keep": 0}, r"\.keep: expected a whole number from 1 to 65535"),
        ("cutting.Missing", "cannot import Missing from cutting"),
        ("cutting.Plain", "Plain is not a subclass of Fault"),
        ("cutting.Idle", "has no method reply"),
        ("cutting.Taken", "a key of its own named nth"),
        ("cutting.Loose", "keep needs a default"),
        ("hdlc.Drop", "the nearest is 'hdlc.drop'"),
    ],
)
def test_a_mistake(entry, line):
    with pytest.raises(ConfigError, match=line):
        Meter({"faults": [entry]})
