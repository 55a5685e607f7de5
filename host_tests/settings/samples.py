"""Configurations and scenarios that work, and the keys that each of their objects accepts."""

import copy
import json
import re
import sys
from pathlib import Path
from unittest import mock

from faults.catalogue import FAULTS, KINDS, QUIRKS
from plcmeter.config import classes, fields
from plcmeter.faults.check import keys_of
from plcmeter.meter import Meter
from plcmeter_tools.deploy.bundle import Bundle, board_names
from plcmeter_tools.inputs import check_settings
from plcmeter_tools.network import scenario
from plcmeter_tools.network.feeder import Feeder

ROOT = Path(__file__).parents[2]
_OWN = [
    {"llc": ["hdlc"], "associations": [{"client": 1, "users": [1], "naming": ["LN"]}]},
    {"mac": {"groups": [0xE00]}, "ciase": {"alarms": [1]}},
    {"legacy": {"vde": {}, "dase": {}, "plus": {}}},
    *({"board": {"name": name, "wifi": {}}} for name in board_names()),
    {"meters": [{"name": "a"}], "concentrators": [{}], "read": {}}
    | {"crosstalk": [{"from": "A", "to": "a", "loss": 50}]},
]


def _objects():
    """Each default object, as a user's change to it, and the classes that it lacks."""
    from plcmeter.config.default_meter import default_objects

    def written(value):
        return value.hex()

    seen = {}
    for entry in json.loads(json.dumps(default_objects(), default=written)):
        seen.setdefault(entry["class"], entry)
    for name in classes.CLASSES:
        code = "1-0:2.6.0.255" if name == "maximum_demand" else "1-0:2.8.0.255"
        entry = seen.get(name, {"class": name, "obis": code})
        yield {"logical_devices": [{"default_objects": True, "objects": [entry]}]}


def _faults():
    """Each fault and quirk, on a meter that has all that they need."""
    manager = {"client": 32, "role": "manager", "ciphering": "authenticated_encrypted"}
    associations = [manager | {"authentication": "hls", "password": "secret"}]
    for kind, names in ("fault", FAULTS), ("quirk", QUIRKS):
        for name in names:
            yield {"associations": associations, kind + "s": [{kind: name}]}
    yield {"meters": [{"config": {"faults": ["mac.drop"], "quirks": ["bare_refusal"]}}]}


def is_scenario(sample):
    return isinstance(sample, dict) and "meters" in sample


def check(sample):
    if is_scenario(sample):
        scenario.load(sample)
    elif isinstance(sample.get("board"), dict):
        name = sample["board"].get("name")
        Bundle(name if name in board_names() else "pico", sample)
    else:
        check_settings(sample)


def start(sample):
    """Builds what the sample describes, and lets a little time pass."""
    check(sample)
    for meter in Feeder(sample).meters.values() if is_scenario(sample) else [Meter(sample)]:
        meter.poll(1)


def documented():
    """The configurations and scenarios in the docs, but for those that need a user's module."""
    for page in sorted(ROOT.glob("docs/*.md")):
        for block in re.findall(r"```json\n(.*?)```", page.read_text(), re.DOTALL):
            sample = json.loads(block)
            own_class = re.search(r'"[a-z_]+\.[A-Z]\w+"', block)
            if not own_class and "class" not in sample:
                yield sample


def samples():
    files = [*sorted(ROOT.glob("examples/*.json")), *sorted(ROOT.glob("boards/**/*.json"))]
    found = [json.loads(path.read_text()) for path in files]
    found += documented()
    return copy.deepcopy(_OWN + [*_objects(), *_faults()] + found)


def accepted(sample):
    """The keys of each object by its id. Objects that were left to their default are put in."""
    keys, within = {}, fields.within

    def spy(key, checker, *args):
        caller = sys._getframe(1).f_locals
        if "fields" in caller and isinstance(caller.get("value"), dict):
            keys.setdefault(id(caller["value"]), (caller["value"], {}))[1][key] = caller["default"]
        return within(key, checker, *args)

    for _ in range(3):
        keys.clear()
        with mock.patch.object(fields, "within", spy):
            check(sample)
        for _, node in places(sample):
            for key, default in keys.get(id(node), (None, {}))[1].items():
                if default == {} and key != "config":
                    node.setdefault(key, {})
    found = {id(node): set(keys.get(id(node), (None, {}))[1]) for _, node in places(sample)}
    for _, node in places(sample):
        if isinstance(node, dict) and node.get("class") in classes.CLASSES and "obis" in node:
            cls, options = classes.find(node["class"])
            found[id(node)] |= {*options, "short_name", "public", "access"}
            found[id(node)] |= {row[0] for row in cls.ATTRIBUTES if row[3] is not None}
        if isinstance(node, dict) and (name := node.get("fault") or node.get("quirk")):
            found[id(node)] |= set(keys_of(KINDS[name]))
    return found


def places(node, path=()):
    yield path, node
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*path, key))
