"""Orders as people type them, and objects that only a class or a standard's name can reach."""

import pytest

from clients import outside as o
from control.rig import ENERGY, MESSAGE, controlled, with_objects
from plcmeter_tools import presets
from plcmeter_tools.testing import serve_meter

VOLTAGE, FACTOR, SHARED = "1-0:32.7.0.255", "1-0:13.7.0.255", "1-0:9.9.9.255"
READER, GPRS = "0-0:40.0.2.255", "0-0:25.4.0.255"


def recorded(class_id, value, scaler, unit):
    scaler_unit = {"structure": [{"integer": scaler}, {"enum": unit}]}
    keys = {"class_id": class_id, "attributes": {"2": value, "3": scaler_unit}}
    return {"class": "recorded", "obis": SHARED} | keys


@pytest.fixture(scope="module")
def shared():
    config = with_objects(
        {"class": "register", "obis": FACTOR, "value": {"long": 0}, "scaler_unit": [-3, 255]},
        {"class": "gprs_setup", "obis": GPRS},
        recorded(3, {"long": 7}, -2, 33),
        recorded(4, {"float32": 8}, 3, 27),
    )
    other = {"sap": 17, "objects": [{"class": "data", "obis": MESSAGE, "value": 17}]}
    config["logical_devices"].append(other)
    with controlled(config) as api:
        yield api


@pytest.fixture
def api(shared):
    shared("POST", "reset")
    return shared


def read(api, class_id, code, level=o.LEVELS["lls"]):
    with o.DlmsCosem("tcp", api.served.port, level).session() as peer:
        return peer.read(class_id, code.replace("-", ".").replace(":", "."), 2)


@pytest.mark.parametrize(
    "code, words, number",
    [
        (VOLTAGE, ["230.5 V"], 2305),
        (VOLTAGE, ["230", "V"], 2300),
        (VOLTAGE, ["0.2301kV"], 2301),
        (VOLTAGE, ["0x900"], 2304),
        (VOLTAGE, ["2e3"], 2000),
        (ENERGY, ["1.001", "MWh"], 1001000),
        (SHARED, ["-1.15", "A"], -115),
        (SHARED, ["-20 mA"], -2),
        (FACTOR, ["-950"], -950),
    ],
)
def test_a_value_with_its_unit_is_scaled(api, code, words, number):
    assert api.ctl("set", code, *words).status == 0
    assert api.served.get(code) == number
    # dlms-cosem reads a negative long as unsigned.
    assert (read(api, 3, code) - number) % 0x10000 == 0


@pytest.mark.parametrize(
    "args, cause",
    [
        (["set", VOLTAGE, "230.5"], "a whole number of 0.1 V, or add the unit V"),
        (["set", VOLTAGE, "230.0"], "not scaled"),
        (["set", FACTOR, "0.95"], "a whole number of 0.001"),
        (["set", FACTOR, "95 %"], "expected no unit"),
        (["set", VOLTAGE, "230.55 V"], "no whole number of 0.1 V"),
        (["set", VOLTAGE, "230 A"], "expected the unit V"),
        (["set", VOLTAGE, "-1", "V"], "from 0"),
        (["set", VOLTAGE, "2", "2305"], "whole number"),
        (["set", READER, "87654321", "-a", "secret"], '{"text": "1234"}'),
        (["set", READER, "password", "-a", "secret"], '{"text": "..."}'),
        (["set", SHARED, "1", "--class", "5"], "of class 5"),
        (["clock", "2026-02-30T00:00+01:00"], "no such time"),
        (["--sap", "17", "event", "40"], "--sap goes only with"),
        (["objects", "--sap", "18"], "no logical device 18"),
        (["fault", "add", "dlms.delay", "--ms", "3"], "unrecognized"),
        (["get", VOLTAGE, "3"], "unrecognized"),
    ],
)
def test_a_slip_is_explained_and_changes_nothing(api, args, cause):
    before = api.get("objects"), api.get("")
    assert api.ctl(*args).refused(cause)
    assert (api.get("objects"), api.get("")) == before
    assert read(api, 3, ENERGY)  # with the old password


def test_the_api_and_the_fixture_take_units_too(api):
    assert api.set(VOLTAGE, "231.2 V")["value"] == api.set(VOLTAGE, 2312.0)["value"] == 2312
    assert "0.1 V" in api("PUT", f"objects/{VOLTAGE}/2", {"value": 230.5}, 400)["error"]
    api.served.set(ENERGY, "5 kWh")
    assert read(api, 3, ENERGY) == 5000


def test_a_secret_is_set_as_text_as_hex_or_as_a_number(api):
    for value, secret in (
        ('{"text": "8765"}', b"8765"),
        ('"8765"', b"\x87\x65"),
        ("41AB", b"A\xab"),
    ):
        assert api.ctl("set", READER, value, "-a", "secret").out == "(secret)\n"
        assert read(api, 3, ENERGY, o.Level(32, 1, secret))
    assert api.ctl("set", GPRS, "1234", "-a", "pin_code").out == "(secret)\n"
    assert api.served.get(GPRS, "pin_code") == 1234


@pytest.mark.parametrize(
    "given, local",
    [
        ("2030-06-01", "2030-06-01 00:00:00"),
        ("2030-06-01T12:00:05.123456", "2030-06-01 12:00:05"),
        ("2030-06-01T12:00:05.123Z", "2030-06-01 13:00:05"),
        ("2030-06-01T00:30:00+02:00", "2030-05-31 23:30:00"),
        ("2030-06-01 12:00:00 +0530", "2030-06-01 07:30:00"),
        ("2030-06-01T12:00-05", "2030-06-01 18:00:00"),
    ],
)
def test_the_clock_takes_what_other_programs_print(api, given, local):
    api.set("0-0:1.0.0.255", -60, "time_zone")
    assert api.ctl("clock", *given.split()).out == local + "\n"


def test_options_stand_anywhere(api):
    assert api.ctl("--sap", 17, "get", MESSAGE).out == "17\n"
    assert api.ctl("objects", MESSAGE, "--sap", 17).out.split()[-1] == "17"
    assert {line[:2] for line in api.ctl("objects", "--sap", 17).out.splitlines()} == {"SA", "17"}
    assert api.ctl("set", "0-0:96.3.10", "--meter", 1, "False").out == "false\n"
    assert api.ctl("fault", "add", "dlms.delay", "--meter", 1, "ms=3", "--json", "nth=2").out
    assert api.ctl("fault", "list").out.startswith("dlms.delay nth=2 ms=3 ")


def test_two_classes_under_one_code_are_both_reached(api):
    listed = [each["text"] for each in api.get("objects")["objects"] if each["obis"] == SHARED]
    assert listed == ["0.07 A", "8000 W"]
    assert api.ctl("set", SHARED, "--class", 4, "2.5 kW").out == "2500 W\n"
    with o.Pydlms("tcp", api.served.port, o.LEVELS["lls"]).session() as peer:
        assert [peer.client.get("1.0.9.9.9.255", i, 2).to_python() for i in (3, 4)] == [7, 2.5]
    assert (api.served.get(SHARED), api.served.get(SHARED, class_id=4)) == (7, 2.5)


def test_recorded_attributes_have_their_standard_names(api):
    assert api.ctl("get", SHARED, "-a", "scaler_unit").out == "[-2, 33]\n"
    assert api.get(f"objects/{SHARED}?class=4")["attributes"][1]["name"] == "value"


@pytest.mark.parametrize("preset", [None, *presets.names()])
def test_every_object_and_column_of_a_preset_has_a_name(preset):
    with controlled(preset=preset) as api:
        for each in api.get("objects")["objects"]:
            assert each["name"] and not each["class"].startswith("class"), each
            if each["class_id"] == 7:
                columns = api.get(f"objects/{each['obis']}/rows?last=1")["columns"]
                assert len({column["name"] for column in columns} - {""}) == len(columns)


def test_a_fixture_refuses_with_value_errors():
    with serve_meter() as served:
        for order in lambda: served.get("1-0:9.9.9"), lambda: served.set(VOLTAGE, "1 A"):
            with pytest.raises(ValueError):
                order()
