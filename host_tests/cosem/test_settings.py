"""The configuration of objects, the owner's get and set, and the examples in the manual."""

import ast
import importlib.util
import json
import re
from pathlib import Path

import pytest

from cosem import rig as r
from cosem.rig import Rig
from plcmeter import config
from plcmeter.codec import axdr
from plcmeter.config.classes import CLASSES
from plcmeter.config.objects import modules
from plcmeter.cosem.model import CosemObject, Model
from plcmeter.environment import Environment
from plcmeter_tools.deploy.imports import closure

MANUAL = Path(__file__).parents[2] / "docs" / "objects.md"
CODE = "0-0:128.0.0.255"


def data(value=None, **keys):
    return {"class": "data", "obis": CODE, "value": value, **keys}


@pytest.mark.parametrize(
    "value, encoded",
    [
        (5, "0600000005"),
        (-5, "05fffffffb"),
        (2**40, "150000010000000000"),
        ("A", "0a0141"),
        (True, "0301"),
        (1.5, "173fc00000"),
        ({"text": "A"}, "090141"),
        ({"octet-string": "0x1 Ab"}, "090201ab"),
        ({"bit-string": "101"}, "0403a0"),
        ({"utf8-string": "é"}, "0c02c3a9"),
        ({"date": "2026-*-05"}, "1a07eaff05ff"),
        ({"structure": [{"long": -2}, [None]]}, "020210fffe010100"),
        ({"encoded": "13 11 02 01 02"}, "1311020102"),
    ],
)
def test_values(value, encoded):
    assert Rig(data(value), default=False).read(CODE).hex() == encoded


@pytest.mark.parametrize(
    "objects, message",
    [
        ([data(vaule=1)], "[0].vaule: unknown key; the nearest is"),
        ([data({"unsigned": 256})], "[0].value: expected a whole number from 0 to 255"),
        ([data({"u8": 1})], "[0].value: expected one type"),
        ([data({"encoded": "0905"})], "[0].value: not one A-XDR value"),
        ([data(json.loads("[" * 20 + "]" * 20))], "[0].value: nested deeper than 8"),
        ([data(obis="1.2.3")], "[0].obis: expected an OBIS code"),
        ([data(obis="1.2.3.4.5.256")], "[0].obis: expected an OBIS code"),
        ([data(obis="0-0:40.0.0.255")], "[0].obis: 0-0:26, 0-0:40 and 0-0:43"),
        ([data(), data()], "[1].obis: the same code as objects[0]"),
        ([data(short_name=0x1C88)], ": the short names of 0-0:1.0.0.255 run into " + CODE),
        ([data(short_name=0xE000)], "[0].short_name: expected a whole number"),
        ([data(access={"guest": {}})], "[0].access.guest: unknown key"),
        ([data(access={"public": {"1": "write"}})], "[0].access.public.1: expected one of"),
        ([{"class": "clok", "obis": CODE}], "[0].class: expected module.Class or one of"),
        ([{"class": "no_such.Thing", "obis": CODE}], "[0].class: cannot import Thing"),
        (
            [{"class": "json.JSONDecoder", "obis": CODE}],
            "[0].class: JSONDecoder is not a subclass",
        ),
        ([{"class": "data"}], "[0].obis: this key is required"),
        ([{"obis": r.CLOCK, "time": "2026-02-30 00:00"}], "[0].time: no such date"),
        ([{"obis": r.TARIFF, "value": 5}], "[0].value: this attribute is computed"),
        ([{"obis": r.POWER, "value": 5}], "[0].value: only a register that counts"),
        (
            [{"obis": r.LOG, "capture_objects": [[1, CODE, 2, 0]]}],
            "[0].capture_objects: there is no",
        ),
    ],
)
def test_a_mistake_names_its_key(objects, message):
    with pytest.raises(config.ConfigError) as caught:
        config.load(r.settings(*objects))
    assert str(caught.value).startswith("logical_devices[0].objects" + message)


@pytest.mark.parametrize("name", sorted(CLASSES))
def test_each_class_works_alone_or_says_what_it_needs(name):
    codes = {"measurement": "1-0:2.8.0.255", "maximum_demand": "1-0:1.6.0.255"}
    given = [{"class": name, "obis": codes.get(name, CODE)}]
    for needed in {"class": "clock", "obis": r.CLOCK}, data(obis="0-0:96.11.0.255"):
        try:
            config.load(r.settings(*given, default=False))
        except config.ConfigError as error:
            assert "needs a clock" in str(error) or "there is no 0-0:96.11.0.255" in str(error)
            given.append(needed)
    meter = Rig(*given, default=False)
    meter.wait(r.DAY)
    assert all(meter.everything())
    # Flashing copies these, so nothing else may be imported, at once or later.
    listed = closure(modules(meter.config))
    by_key = ["plcmeter.cosem.events", "plcmeter.cosem.null_times"]  # imported only if it is given
    for module in listed:
        if module.startswith("plcmeter.cosem."):
            tree = ast.parse(Path(importlib.util.find_spec(module).origin).read_text())
            tree.body = [node for node in tree.body if not isinstance(node, ast.If)]  # annotations
            for node in ast.walk(tree):
                if isinstance(node, ast.ImportFrom) and node.level == 1:
                    assert (
                        "plcmeter.cosem." + (node.module or node.names[0].name) in listed + by_key
                    )


def test_logical_devices():
    second = {"sap": 17, "objects": [data({"text": "gas"}, obis=r.NAME)]}
    loaded = config.load({"logical_devices": [{"default_objects": True}, second]})
    model = Model(loaded, Environment())
    assert model.get("0-0:41.0.0.255") == [(1, b"MMM0000012345678"), (17, b"gas")]
    assert model.get(r.NAME, sap=17) == b"gas"


def test_an_added_object_gets_a_free_short_name():
    meter = Rig(data(short_name=0x100), data(obis=r.NAME, short_name=0x118), default=False)
    names = []
    for _ in range(2):
        meter.device.add(CosemObject(bytes(6)))
        names.append(meter.device.objects[-1].short_name)
    assert names == [0x110, 0x128]


@pytest.mark.parametrize(
    ("shape", "plain", "encoded"),
    [
        (axdr.U8, 0, "1100"),
        (axdr.BOOLEAN, True, "0301"),
        (axdr.VISIBLE, "on", "0a026f6e"),
        ((axdr.I8, axdr.OCTETS), (-1, b""), "02020fff0900"),
        ([axdr.U16], [900], "0101120384"),
    ],
)
def test_a_default_is_a_value_or_encoded(shape, plain, encoded):
    for default in plain, bytes.fromhex(encoded):
        obj = type("Own", (CosemObject,), {"ATTRIBUTES": (("a", shape, 1, default),)})(bytes(6))
        assert (obj.read(None, 2).hex(), obj.get(2)) == (encoded, plain)


def test_the_owner_keeps_types_and_may_write_obis_codes_any_way():
    meter = Rig(data({"structure": [{"long": 1}, {"text": "a"}]}), default=False)
    meter.set("0.0.128.0.0.255", [-7, b"xy"])
    assert meter.read(CODE).hex() == "020210fff909027879"
    assert meter.get("00 00 80 00 00 ff") == (-7, b"xy")


@pytest.mark.parametrize(
    "args, message",
    [
        ((r.ENERGY, -1), "expected a whole number from 0 to 4294967295, got -1"),
        ((r.ENERGY, 1, 9), "expected an attribute from 1 to 3"),
        ((r.ENERGY, [0, 1], 3), "attribute 3: it is computed"),
        ((r.ENERGY, 1, 2, 5), "there is no logical device 5"),
        ((CODE, 1), "there is no object " + CODE),
        ((r.CLOCK, "noon"), "expected 2026-01-31 07:00:00 or 12 hex bytes"),
        ((r.TARIFF, 9), "a tariff is 1 to 4"),
        ((r.PROFILE, []), "computed"),
    ],
)
def test_the_owners_mistakes(args, message):
    with pytest.raises(ValueError, match=message):
        Rig().set(*args)


def test_the_manuals_examples(tmp_path, monkeypatch):
    text = MANUAL.read_text()
    (source,) = re.findall(r"```python\n(# valve.py.*?)```", text, re.S)
    (tmp_path / "valve.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    for example in re.findall(r"```json\n(.*?)```", text, re.S):
        model = Model(config.load(json.loads(example)), Environment())
    device = model.devices[1]
    valve = device.find(bytes([0, 0, 128, 1, 0, 255]))
    assert model.get("0-0:128.1.0.255") == 40
    assert r.refusal(device.write, r.MANAGER, valve, 2, b"\x11\x65") == 250
    device.invoke(r.MANAGER, valve, 1, None)
    assert model.get("0-0:128.1.0.255") == 0
    for obj in Rig().device.objects:
        assert "{}-{}:{}.{}.{}.{}".format(*obj.logical_name) in text
        assert all(f"`{row[0]}`" in text for row in obj.ATTRIBUTES + obj.METHODS if row), obj
