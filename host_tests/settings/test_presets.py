"""A preset lies under the file's keys, and `plcmeter config` writes all of it out."""

import json

import pytest

from plcmeter import config
from plcmeter.config.sibling import sibling
from plcmeter_tools import presets
from plcmeter_tools.inputs import read_settings
from plcmeter_tools.network.feeder import Feeder
from plcmeter_tools.testing import serve_meter
from support.command import plcmeter


def test_sections_merge_by_key_devices_by_sap_and_objects_by_code():
    a = {"class": "data", "obis": "0-0:96.1.1.255", "value": {"long": 1}}
    b = {"class": "register", "obis": "1-0:9.8.0.255", "scaler_unit": [0, 31]}
    under = {"line": {"baud": 300, "mark_hz": 1}, "llc": ["hdlc"]}
    over = {"line": {"baud": 600}, "llc": ["connectionless"]}
    changes = [{"obis": "1.0.9.8.0", "class": "data"}, {"obis": a["obis"], "value": {"enum": 2}}]
    under["logical_devices"] = [{"objects": [a, b]}]
    over["logical_devices"] = [{"sap": 2}, {"sap": "1", "objects": [*changes, 7]}]
    assert presets.overlay(under, over) == {
        "line": {"baud": 600, "mark_hz": 1},
        "llc": ["connectionless"],
        "logical_devices": [
            {"sap": "1", "objects": [a | {"value": {"enum": 2}}, changes[0], 7]},
            {"sap": 2},
        ],
    }


@pytest.mark.parametrize("name", [None, *presets.names()])
def test_what_config_prints_is_the_same_meter(name, tmp_path):
    path = tmp_path / "meter.json"
    path.write_text('{"line": {"baud": 1200}}')
    printed = json.loads(
        plcmeter("config", "--config", path, *["--preset", name] * bool(name)).out
    )
    assert "preset" not in printed and printed["line"]["mark_hz"] == 63300
    whole, short = config.load(printed), config.load(read_settings(path, name))
    for device in short["logical_devices"]:
        device["default_objects"] = False
    assert whole == short and whole["line"]["baud"] == 1200


@pytest.mark.parametrize("seed", [None, 9])
@pytest.mark.parametrize("name", [None, *presets.names()])
def test_the_meters_of_one_server_are_as_if_each_were_checked(name, seed):
    own = [{"obis": "1-0:1.8.0", "value": 5}, {"obis": "0-0:42.0.0", "value": "fixed"}]
    settings = {"preset": name, "logical_devices": [{"default_objects": True, "objects": own}]}
    other = settings | {"system_title": "4142430000000007", "load": {"seed": seed}}
    first = config.load(settings)
    assert sibling(first, b"ABC\0\0\0\0\7", seed) == config.load(other)
    assert first == config.load(settings)


def test_the_key_the_flag_and_the_fixtures_agree(tmp_path):
    path = tmp_path / "meter.json"
    path.write_text('{"preset": "Three-Phase"}')
    expanded = read_settings(path)
    assert "preset" not in expanded and expanded == read_settings(None, "three-phase")
    assert config.load({"preset": "three-phase"}) == config.load(expanded)
    codes = {obj[1] for obj in config.load(expanded)["logical_devices"][0]["objects"]}
    with serve_meter({"line": {"baud": 1200}}, preset="three-phase") as served:
        meters = [served.meter, *Feeder({"meters": [{}]}, preset="three-phase").meters.values()]
    for meter in meters:
        assert codes <= {obj.logical_name for obj in meter.model.devices[1].objects}


@pytest.mark.parametrize(
    "text, cause",
    [
        ('{"preset": "../x"}', "preset: expected one of "),
        ('{"preset": ["smr5"]}', "preset: expected one of "),
        ('{"preset": "three-phase", "logical_devices": [5]}', "expected an object"),
        (
            '{"preset": "three-phase", "logical_devices": [{"objects": [{"obis": "1.2.3.4.5"}]}]}',
            "objects[1.2.3.4.5].class",
        ),
    ],
)
def test_a_mistake_gives_one_line(text, cause, tmp_path):
    (tmp_path / "meter.json").write_text(text)
    result = plcmeter("config", "--config", tmp_path / "meter.json")
    assert result.status == 2 and cause in result.err and result.err.count("\n") == 1
