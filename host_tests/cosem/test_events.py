"""Events on request, and where the routes of docs/events.md take them."""

import json
import re
from pathlib import Path

import pytest

from cosem import rig as r
from plcmeter.config import ConfigError
from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.store import MemoryStore

PAGE = (Path(__file__).parents[2] / "docs" / "events.md").read_text()
FRAUD, SAGS = "0-0:99.98.1.255", "1-0:32.32.0.255"
ALARMS, FILTER = "0-0:97.98.0.255", "0-0:97.98.10.255"


def routed(*routes, store=None, **changes):
    settings = json.loads(re.search(r"```json\n(.*?)```", PAGE, re.DOTALL)[1])
    settings["events"]["routes"] += routes
    settings["events"] |= changes
    meter = Meter(settings, Environment(store=store))
    meter.pushes = []
    meter.model.notify = lambda client, sap, kind, body: meter.pushes.append(body.hex())
    return meter


def codes(meter, log=r.LOG):
    return [row[1] for row in meter.model.get(log)][1:]


def test_the_default_meter_logs_every_happening_of_the_page():
    table = PAGE.split("## Happenings")[1].split("## Routes")[0]
    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", table, re.M)
    assert len(rows) == 7
    for names, lists in rows:
        for i, name in enumerate(re.findall(r"\w+", names)):
            meter = Meter({"load": {"history_days": 0}})
            meter.event(name)
            listed = lists.split(";")[i * (";" in lists)]
            assert codes(meter) == [int(code) for code in listed.split(",")], name


@pytest.mark.parametrize("event", [-1, 256, True, 1.0, None, "nothing", [], b"sag"])
def test_a_mistake_lists_the_names(event):
    with pytest.raises(ValueError, match="0 to 255 or one of battery, "):
        Meter().event(event)


def test_a_meter_without_a_log_says_so():
    with pytest.raises(ValueError, match="no event log"):
        Meter({"logical_devices": [{}]}).event(1)


def test_each_event_reaches_its_log_and_counter():
    meter = routed({"on": [4], "counter": SAGS})
    for event in "door", "sag", 77, 7:
        meter.event(event)
    assert (codes(meter, FRAUD), codes(meter)) == ([48, 49], [77, 83, 77, 7])
    assert (meter.model.get(SAGS), meter.model.get(ALARMS), meter.pushes) == (1, 0, [])
    meter.model.set(SAGS, 0xFFFF)
    meter.model.set(r.CLOCK, "2026-01-01 00:01:00")
    assert meter.model.get(SAGS) == 0


def test_an_alarm_is_filtered_pushed_once_and_reported_on_the_line():
    meter = routed()
    meter.model.set(FILTER, 0xFFFFDFFF)
    meter.event("tamper")
    assert (meter.model.get(ALARMS), meter.pushes, meter.line.ciase.alarms) == (0, [], [])
    meter.model.set(FILTER, 0x2000)
    meter.event("tamper")
    meter.event("cover")
    assert (meter.model.get(ALARMS), meter.pushes) == (0x2000, ["02010600002000"])
    assert (meter.line.ciase.alarms, codes(meter, FRAUD)) == ([1], [40, 40, 44, 45])
    meter.model.set(ALARMS, 0)
    meter.event(44)
    assert len(meter.pushes) == 2


def test_a_route_pushes_every_time():
    meter = routed({"on": ["battery"], "push": r.PUSH})
    meter.event("battery")
    meter.event("battery")
    assert meter.pushes == ["02010600000000"] * 2


class FailingStore(MemoryStore):
    full = False

    def update(self, values):
        if self.full:
            raise OSError(28)
        super().update(values)


def test_an_event_is_stored_whole_or_has_no_effect():
    store = FailingStore()
    meter = routed({"on": [40], "counter": SAGS}, store=store)
    for store.full, count in (True, 0), (False, 1):
        try:
            meter.event("tamper")
        except ValueError as error:
            assert store.full and "cannot store" in str(error)
        assert len(meter.pushes) == count
        meter.poll(meter.env.now + 1)  # The line stores its alarms then.
        for each in meter, routed(store=store):
            seen = codes(each, FRAUD), each.model.get(SAGS), each.model.get(ALARMS) >> 13
            assert (*seen, each.line.ciase.alarms) == ([40] * count, count, count, [1] * count)


@pytest.mark.parametrize(
    "route, problem",
    [
        ({"on": ["49-40"]}, r"on\[0\]: expected a range"),
        ({"on": [256]}, "0 to 255"),
        ({"on": ["sagg"]}, "one of battery"),
        ({"on": ["sag"], "log": FRAUD}, "a log takes codes"),
        ({"on": [1], "log": r.PROFILE}, "log: there is no event_log at 1-0:99.1.0.255"),
        ({"on": [1], "counter": r.ENERGY}, "counter: there is no data object or register"),
        ({"on": [1], "counter": r.MESSAGE}, "unsigned"),
        ({"on": [1], "push": r.CLOCK}, "no push_setup"),
        ({"on": [1], "alarm": 32}, "has this bit"),
    ],
)
def test_a_wrong_route_is_named(route, problem):
    with pytest.raises(ConfigError, match=r"events\.routes\[3\].*" + problem):
        routed(route)


@pytest.mark.parametrize(
    "preset, fraud, quality", [("three-phase", r.LOG, r.LOG), ("smr5", FRAUD, "0-0:99.98.5.255")]
)
def test_the_presets_route_their_happenings(preset, fraud, quality):
    meter, pushes = Meter({"preset": preset}), []
    meter.model.notify = lambda *push: pushes.append(push)
    for name, log, expected in ("tamper", fraud, [40]), ("swell_l2", quality, [81, 84]):
        meter.event(name)
        assert codes(meter, log)[-len(expected) :] == expected
    assert (meter.model.get(ALARMS), len(pushes), meter.line.ciase.alarms) == (1 << 13, 1, [1])
    for name in "outage", "long_outage", "sag":
        meter.event(name)
    counters = "0-0:96.7.21.255", "0-0:96.7.9.255", SAGS, "1-0:52.36.0.255", "1-0:32.36.0.255"
    assert [meter.model.get(code) for code in counters] == [2, 1, 1, 1, 0]
