"""A message names the real cause, and what the meter says of itself is true."""

import re
from pathlib import Path

import pytest

from cosem import rig as r
from cosem.rig import CLOCK, TIME_COLUMN, Rig, settings
from plcmeter import config
from plcmeter_tools.inputs import check_settings
from plcmeter_tools.network import scenario

CAPTURED = "1-0:99.2.0.255"
TWO_TIMES = [["01:00", "*-*-*"], ["02:00", "*-*-*"]]
FIRST = "logical_devices[0].objects[0]."


def message(written, load=check_settings):
    with pytest.raises(config.ConfigError) as caught:
        load(written)
    return str(caught.value)


def schedule(**keys):
    return settings({"obis": r.SWITCH_SCHEDULE, **keys})


@pytest.mark.parametrize(
    ("written", "start"),
    [
        ({"colour": 3}, "colour: unknown key; the keys are associations, board, ciase,"),
        ({"phases": 3}, "phases: unknown key; it belongs in 'load'"),
        ({"line": {"gain": 3}}, "line.gain: unknown key; the keys are"),
        ({"secuirty": {}}, "secuirty: unknown key; the nearest is 'security'"),
        ({"title": ""}, "title: unknown key; the nearest is 'system_title'"),
        ({"baud": 1200}, "baud: unknown key; it belongs in 'line'"),
        ({"objects": []}, "objects: unknown key; it belongs in 'logical_devices'"),
        (
            {"faults": [{"fault": "smoke"}]},
            "faults[0].fault: unknown name 'smoke'; docs/faults.md",
        ),
        ({"seed": 1, "meters": [{"count": 3}]}, "this is a scenario"),
        (schedule(type=1, execution_time=TWO_TIMES), FIRST + "type: the times do not fit type 1"),
        (schedule(type=3, execution_time=TWO_TIMES), FIRST + "type: the times do not fit type 3"),
        (schedule(type=9), FIRST + "type: a type is 1 to 5"),
        (schedule(execution_time=TWO_TIMES * 9), FIRST + "execution_time: more than 16"),
        (schedule(executed_script=[r.SWITCH_SCRIPTS, 9]), FIRST + "executed_script: there is no"),
        (
            settings(
                {"obis": r.CALENDAR, "day_profile_table_active": [[1, [["01:00", CAPTURED, 1]]]]}
            ),
            FIRST + "day_profile_table_active: there is no",
        ),
        (settings({"obis": r.LOG, "code": CAPTURED}), FIRST + "code: there is no data object"),
        (
            settings({"obis": CLOCK, "rate": 2}, default=False),
            FIRST + 'class: this key is required, or "default_objects": true',
        ),
        (
            settings({"obis": CAPTURED}),
            FIRST + "class: this key is required, as no default object",
        ),
        (settings({"obis": CLOCK, "time_zone": "CET"}), FIRST + "time_zone: expected a whole"),
        (settings({"obis": CLOCK, "time_zone": "1.5"}), FIRST + "time_zone: expected a whole"),
        (settings({"obis": CLOCK, "time_zone": "inf"}), FIRST + "time_zone: expected a whole"),
    ],
)
def test_a_message_names_the_cause(written, start):
    assert message(written).startswith(start)


def test_a_configuration_is_not_taken_for_a_scenario():
    assert "a meter's configuration" in message({"line": {"baud": 1200}}, scenario.load)


@pytest.mark.parametrize("zone", ["-60", " -060", "-0x3C", -60.0, "-60.0"])
def test_a_number_may_be_a_string(zone):
    assert Rig({"obis": CLOCK, "time_zone": zone}).get(CLOCK, 3) == -60


def test_a_date_begins_with_its_whole_year():
    assert Rig({"obis": CLOCK, "time": "2026/01/31 07:00"}).get(CLOCK) == "2026-01-31 07:00:00"
    for day in "01/02/26", "26-02-01", "01/02/2026":
        assert "expected 2026-01-31" in message(schedule(execution_time=[["07:00", day]]))


def test_a_string_of_digits_stays_text_unless_a_number_is_asked_for():
    values = "060", {"long": "060"}, {"float32": "1.5"}
    meter = Rig(
        *[{"class": "data", "obis": f"0-0:96.1.{n}", "value": v} for n, v in enumerate(values)]
    )
    assert [meter.get(f"0-0:96.1.{n}") for n in range(3)] == ["060", 60, 1.5]


def test_an_attribute_goes_by_name():
    meter = Rig()
    meter.set(CLOCK, -60, "time_zone")
    assert meter.get(CLOCK, "time_zone") == meter.get(CLOCK, 3) == -60
    assert meter.get(CLOCK, "logical_name") == CLOCK
    with pytest.raises(ValueError, match="one of logical_name, time, time_zone, .* got 'zone'"):
        meter.get(CLOCK, "zone")


@pytest.mark.parametrize(("registers", "asked", "kept"), [(1, 960, 390), (3, 960, 264), (3, 9, 9)])
def test_a_profile_keeps_as_many_rows_as_it_says(registers, asked, kept):
    columns = [TIME_COLUMN] + [(3, r.ENERGY, 2, 0)] * registers
    keys = {"capture_objects": columns, "capture_period": 60, "profile_entries": asked}
    meter = Rig({"class": "profile_generic", "obis": CAPTURED, "max_bytes": 8192, **keys})
    assert meter.get(CAPTURED, "profile_entries") == kept
    meter.wait(400 * 60, 600)
    for size in asked, kept:  # neither is a change, which would clear it
        meter.write(CAPTURED, 8, size)
        assert meter.get(CAPTURED, "profile_entries") == len(meter.get(CAPTURED)) == kept


def test_a_profile_may_capture_its_own_size():
    meter = Rig(
        {"class": "profile_generic", "obis": CAPTURED, "capture_objects": [(7, CAPTURED, 8, 0)]}
    )
    meter.invoke(CAPTURED, 2)
    assert meter.get(CAPTURED) == [(32,)]


def test_it_takes_as_many_associations_as_the_manual_says():
    page = (Path(__file__).parents[2] / "docs/dlms.md").read_text()
    each, total = map(
        int, re.search(r"(\d+) for each logical device, and (\d+) in all", page).groups()
    )

    def spread(count, each):
        entries = [{"client": n + 1, "sap": n // each + 1} for n in range(count)]
        return {"associations": entries, "logical_devices": [{"sap": n} for n in range(1, 7)]}

    assert len(config.load(spread(total, each))["associations"]) == total
    assert message(spread(total + 1, each)).endswith(f"at most {total} items, got {total + 1}")
    assert message(spread(each + 1, each + 1)).startswith(f"associations[{each}]: a device has")
