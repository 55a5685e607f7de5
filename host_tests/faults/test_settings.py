"""One spelling everywhere, one line for a mistake, and triggers that repeat from a seed."""

import random
import runpy
from types import SimpleNamespace

import pytest

from dlms.peer import NUMBER, get
from faults.rig import Rig
from plcmeter import config
from plcmeter.meter import Meter
from plcmeter_tools.deploy import fault_names
from plcmeter_tools.deploy.bundle import ROOT, Bundle
from plcmeter_tools.inputs import UserError, check_settings

PLAIN = {"associations": [{"client": 16}]}
BARE = {**PLAIN, "logical_devices": [{"objects": []}]}


@pytest.fixture
def repl(monkeypatch):
    """The REPL's `meter`, with a running meter that is on the line."""
    names = runpy.run_path(str(ROOT / "firmware" / "meter.py"))["start"].__globals__
    port = SimpleNamespace(_send=None)
    at_once = SimpleNamespace(call=lambda function, *args: function(*args))
    names["_runner"] = SimpleNamespace(meter=Meter(), line=port, ports=[], scheduler=at_once)
    # It unloads the checker, which the other tests share.
    monkeypatch.setattr("plcmeter.faults.board.unload", lambda name: None)
    return SimpleNamespace(faults=names["__getattr__"]("faults"), error=names["MeterError"])


@pytest.mark.parametrize(
    "entry",
    [
        {"fault": "dlms.delay", "ms": "0x1F4", "nth": 2.0, "object": "1.0.1.8.0.255"},
        {"fault": "mac.drop", "chance": "0.25", "seed": 7},
        {"quirk": "transfer_aborts"},
    ],
)
def test_one_spelling(repl, entry):
    key = next(iter(entry))
    configured, called, given = Meter({key + "s": [entry]}), Meter(), Meter()
    called.faults.add(entry[key], **{name: entry[name] for name in entry if name != key})
    given.faults.add(entry)
    repl.faults.add(**entry)
    (listed,) = configured.faults.list()
    assert [listed] == called.faults.list() == given.faults.list() == repl.faults.list()
    assert listed.keys() >= entry.keys() | {"seen", "fired"}
    repl.faults.clear(entry[key])
    assert repl.faults.list() == []


@pytest.mark.parametrize(
    ("entry", "line"),
    [
        ({"fault": "hdlc.dorp"}, "fault: unknown name 'hdlc.dorp'; the nearest is 'hdlc.drop'"),
        ({"fault": "wrapper.corrupt"}, "fault: unknown name 'wrapper.corrupt'; the nearest"),
        ({"nth": 1}, "fault: expected a name in quotes"),
        ({"fault": ["mac.drop"]}, "fault: expected a name in quotes"),
        ({"fault": "mac.drop", "ms": 1}, "ms: unknown key; mac.drop takes chance, nth, seed, obj"),
        (
            {"fault": "mac.drop", "chance": 25},
            "chance: expected a number from 0.0001 to 1, got 25",
        ),
        ({"fault": "mac.drop", "chance": float("nan")}, "chance: expected a number"),
        ({"fault": "mac.drop", "nth": True}, "nth: expected a whole number from 1 to"),
        ({"fault": "mac.drop", "nth": float("inf")}, "nth: expected a whole number"),
        ({"fault": "mac.drop", "nth": 1.5}, "nth: expected a whole number"),
        ({"fault": "mac.drop", "seed": 1}, "seed: only a chance has a seed"),
        ({"fault": "mac.drop", "object": "1.2"}, "object: expected an OBIS code"),
        ({"fault": "mac.drop", "object": "9.9.9.9.9"}, "object: the meter has no object 9-9:9.9"),
        ({"fault": "mac.ignore", "object": "0.0.1.0.0"}, "object: unknown key"),
        ({"fault": "phy.mute", "tone": "high"}, "tone: expected one of mark, space, both"),
        ({"fault": "phy.shift", "bits": -9}, "bits: expected a number from -8 to 180"),
        ({"fault": "ciase.drop", "pdu": "register"}, "pdu: only discover and ping have a reply"),
        ({"quirk": "echo", "nth": 1}, "nth: unknown key; echo takes no keys"),
        ({"quirk": "sort_object_last", "object": "0.0.1.0.0"}, "quirk: sort_object_last needs a"),
        ({"quirk": "makers_hls"}, "quirk: makers_hls needs an association with hls"),
        ({"quirk": "push_encrypted_segments"}, "quirk: push_encrypted_segments needs a push_"),
    ],
)
def test_a_mistake_gets_the_same_line_everywhere(repl, entry, line):
    key, meter = "quirks" if "quirk" in entry else "faults", repl.faults._faults.meter
    with pytest.raises(config.ConfigError) as configured:
        Meter({key: [entry]})
    with pytest.raises(ValueError) as called:
        meter.faults.add(**entry)
    with pytest.raises(repl.error) as typed:
        repl.faults.add(**entry)
    assert str(called.value).startswith(line) and "\n" not in str(called.value)
    assert str(configured.value) == f"{key}[0].{called.value}" == f"{key}[0].{typed.value}"
    assert meter.faults.list() == [] and not meter.faults.hooks


@pytest.mark.parametrize(
    ("settings", "line"),
    [
        ({"faults": "mac.drop"}, "faults: expected a list"),
        ({"faults": [7]}, r"faults\[0\]: expected a name, or an object"),
        ({"faults": ["echo"]}, r"faults\[0\]: 'echo' is a quirk"),
        ({"quirks": ["mac.drop"]}, r"quirks\[0\]: 'mac.drop' is a fault"),
        ({"faults": ["mac.drop"] * 33}, "at most 32"),
        ({"llc": [], "faults": ["phy.mute"]}, "needs the power line"),
        ({"llc": ["hdlc"], "faults": ["llc.drop"]}, "needs the connectionless LLC"),
        ({**PLAIN, "faults": ["security.tag"]}, "needs an association with ciphering"),
        ({**PLAIN, "faults": ["security.jump"]}, "needs an association with ciphering or"),
        ({"dlms": {"conformance": "000010"}, "faults": ["dlms.abort"]}, "a block transfer"),
        ({**BARE, "quirks": ["range_excludes_start"]}, "needs a profile"),
        ({**BARE, "quirks": ["reversed_deviation"]}, "needs a clock"),
        ({**BARE, "quirks": ["push_time_tag"]}, "needs a push_setup"),
    ],
)
def test_what_cannot_apply_is_refused(settings, line):
    with pytest.raises(config.ConfigError, match=line):
        Meter(settings)
    with pytest.raises(UserError, match=line):
        Bundle("pico", settings)
    with pytest.raises(config.ConfigError, match=line):
        check_settings(settings)


def test_what_the_host_cannot_show_is_refused(plc_meter):
    with pytest.raises(ValueError, match="mac.drop cannot show here: it needs the power line"):
        plc_meter({"faults": ["mac.drop"]})
    with pytest.raises(ValueError, match="hdlc.drop cannot show here: it needs an HDLC port"):
        Meter({"llc": ["connectionless"]}).faults.add("hdlc.drop")
    with pytest.raises(UserError, match=r"faults\[0\]: wrapper.drop cannot show here"):
        Bundle("pico", {"faults": ["wrapper.drop"]})


def test_the_list_of_names_is_up_to_date():
    assert fault_names.PATH.read_text() == fault_names.source(), "run `make names`"


def test_limits_of_add_and_clear():
    faults = Rig(faults=["dlms.drop"] * 32).meter.faults
    with pytest.raises(ValueError, match="32 faults and quirks are set already"):
        faults.add("dlms.drop")
    with pytest.raises(ValueError, match="dlms.dorp is not set"):
        faults.clear("dlms.dorp")


def pattern(*others, dice=0, title="4D4D4D0000BC614E", **trigger):
    rig = Rig(system_title=title).open()
    rig.meter.env.random = random.Random(dice).randbytes
    for fault in {"fault": "dlms.drop", "chance": 0.25, **trigger}, *others:
        rig.meter.faults.add(fault)
    return [rig.send(get(NUMBER)) is None for _ in range(400)], rig.meter.faults.list()[0]


def test_chance_repeats_from_its_seed():
    lost, listed = pattern(seed=5)
    assert 70 < sum(lost) == listed["fired"] < 130
    assert pattern({"fault": "dlms.duplicate", "chance": 0.5}, seed=5, dice=1)[0] == lost
    assert pattern(seed=6)[0] != lost != pattern(seed=5, title="4D4D4D0000BC614F")[0]


def test_without_a_seed_the_run_gives_one_and_lists_it():
    lost, listed = pattern()
    assert pattern()[0] == lost == pattern(seed=listed["seed"], dice=1)[0] != pattern(dice=1)[0]


def test_a_fault_stays_with_its_meter():
    faulty, sound = Rig(faults=["dlms.drop"], quirks=["long_aare_length"]), Rig().open()
    assert faulty.send(get(NUMBER)) is None and sound.send(get(NUMBER))


def test_flashing_copies_all_of_it_and_preloads_none():
    bundle = Bundle("pico", {})
    folder = ROOT / "firmware" / "plcmeter" / "faults"
    assert set(folder.glob("*.py")) <= {path.resolve() for path in bundle.sources().values()}
    assert not [name for name in bundle.preloaded() if "faults" in name]
