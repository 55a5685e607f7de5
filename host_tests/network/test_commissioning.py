from pathlib import Path

import pytest

from plcmeter.meter import Meter
from plcmeter.trace import Trace
from plcmeter_tools.bench import network as bench
from plcmeter_tools.concentrator import ConversationError
from plcmeter_tools.inputs import UserError
from plcmeter_tools.network import table
from plcmeter_tools.network.feeder import Feeder
from support.vectors import vectors

EXAMPLES = Path(__file__).parents[2] / "examples"
both = pytest.mark.parametrize("fidelity", ["subframe", "waveform"])


def statuses(feeder, key):
    return {name: meter.line.status()[key] for name, meter in feeder.meters.items()}


@both
def test_a_meter_out_of_reach_is_read_through_two_repeaters(fidelity):
    heard = []
    feeder = Feeder(
        EXAMPLES / "two_repeaters.json",
        fidelity=fidelity,
        trace=lambda name: Trace(heard.append) if name == "far" else None,
    )
    far = feeder.commission()["far"]
    assert far.problem is None
    assert far.reading == pytest.approx(feeder.meters["far"].model.get("1-0:1.8.0.255"), abs=3)
    assert far.concentrator.hops[far.address] == 3
    requests = [r["text"] for r in heard if r["event"] == "rx" and "C00 to" in r["text"]]
    assert requests and all("credit 0 of 2" in text for text in requests)
    counters = statuses(feeder, "counters")
    assert counters["near"]["repetitions"] > 0 < counters["middle"]["repetitions"]


def test_without_repeaters_it_is_not_found():
    never = {"mac": {"repeater": "never"}}
    feeder = Feeder({"meters": [{"count": 3, "loss": 32, "config": never}]})
    assert list(feeder.commission()) == ["m1"]
    with pytest.raises(ConversationError, match="m3 is not registered"):
        feeder.client("m3")


@both
def test_meters_lock_to_the_stronger_of_two_concentrators(fidelity):
    # Both concentrators reach both meters, and neither strongly enough for a fast lock.
    meters = [{"name": "a", "from": "A", "loss": 25}, {"name": "b", "from": "B", "loss": 25}]
    written = {
        "concentrators": [{}, {}],
        "meters": meters,
        "crosstalk": [{"from": "A", "to": "B", "loss": 8}],
    }
    unsearched = Feeder(written)
    unsearched.concentrators["A"].reports(40)
    assert len(unsearched.concentrators["A"].discover(40)) == 2

    feeder = Feeder(written | {"config": {"ciase": {"search_timeout": 5}}}, fidelity=fidelity)
    records = feeder.commission()
    assert statuses(feeder, "initiator") == {"a": 0xC00, "b": 0xC01}
    assert set(statuses(feeder, "state").values()) == {"REGISTERED and LOCKED"}
    assert [records[name].concentrator.address for name in "ab"] == [0xC00, 0xC01]
    assert table.failures(feeder) == 0


@both
def test_repeater_call_spares_a_meter_that_hears_a_stronger_station(fidelity):
    meters = [{"loss": 10}, {"loss": 20}, {"loss": 5}]
    for address, meter in enumerate(meters, 1):
        meter["config"] = {"mac": {"address": address, "repeater_status": address != 2}}
    feeder = Feeder({"meters": meters}, fidelity=fidelity)
    feeder.concentrators["A"].repeater_call(3)
    assert statuses(feeder, "repeater_status") == {"m1": False, "m2": True, "m3": False}
    feeder.concentrators["A"].repeater_call(3, threshold=80)
    assert not any(statuses(feeder, "repeater_status").values())


def test_requests_are_those_of_annex_a():
    feeder = Feeder({"config": {"system_title": "040890000001"}, "meters": [{}]})
    concentrator, sent = feeder.concentrators["A"], []
    concentrator.send = lambda destination, sdu: sent.append(sdu)
    concentrator.repeater_call(0x63)
    concentrator.clear_alarms({bytes.fromhex("040967000001"): 0})
    assert sent[0] == bytes.fromhex(vectors("sfsk_llc")["repeater_call"]["llc_pdu"])
    assert sent[1][3:] == bytes.fromhex(vectors("clear_alarm")["one_alarm_per_server"]["apdu"])


@pytest.mark.parametrize("seed", range(3))
def test_a_village_is_registered_and_each_reading_is_its_meter_s(seed):
    feeder = Feeder(EXAMPLES / "village.json", seed=seed)
    records = feeder.commission()
    assert statuses(feeder, "address") == {name: r.address for name, r in records.items()}
    assert len({record.address for record in records.values()}) == 62
    for name, meter in feeder.meters.items():
        assert records[name].reading == pytest.approx(meter.model.get("1-0:1.8.0.255"), abs=500)
    assert {name: r.alarms for name, r in records.items() if r.alarms} == {"pump": [130]}


@pytest.mark.parametrize(
    "config",
    [
        {"line": {"baud": 300}},
        {"ciase": {"search_timeout": 600}},
        {"ciase": {"report_to_all": True, "report_subframes": 2, "new_alarm": 1}},
        {"mac": {"repeat_own_frames": False, "frame_indicator": 0xFF00}},
    ],
    ids=str,
)
def test_other_configurations_are_commissioned(config):
    feeder = Feeder({"config": config, "meters": [{"count": 6, "loss": 15}]})
    feeder.commission()
    assert table.failures(feeder) == 0


def test_a_crowd_behind_one_repeater_is_found():
    feeder = Feeder({"meters": [{"loss": 35}, {"branches": 60, "loss": 20}], "read": None})
    assert len(feeder.commission()) == 61


def test_a_run_repeats_from_its_seed():
    def run(seed):
        feeder = Feeder(seed=seed)
        feeder.commission()
        return table.table(feeder), feeder.medium.slot

    assert run(1) == run(1) != run(2)


def test_every_alarm_is_collected_and_cleared():
    feeder = Feeder({"meters": [{"count": 3, "loss": 30, "config": {"ciase": {"alarms": [7]}}}]})
    assert [record.alarms for record in feeder.commission().values()] == [[7]] * 3
    for alarm in 1, 2, 7:
        feeder.meters["m3"].line.raise_alarm(alarm)
    assert sorted(feeder.collect_alarms()["m3"]) == [1, 2, 7]
    assert not any(statuses(feeder, "alarms").values())
    assert feeder.collect_alarms() == {}


def test_a_configured_address_is_kept_and_not_given_again():
    meters = [{"loss": 30}, {"loss": 30, "config": {"mac": {"address": 1}}}]
    records = Feeder({"meters": meters}).commission()
    assert {name: record.address for name, record in records.items()} == {"m1": 2, "m2": 1}
    assert records["m2"].reading > 0


def test_a_second_commissioning_finds_meters_that_have_forgotten():
    feeder = Feeder({"config": {"mac": {"not_addressed_timeout": 5}}, "meters": [{"count": 2}]})
    addresses = {name: record.address for name, record in feeder.commission().items()}
    feeder.wait(400)
    assert set(statuses(feeder, "address").values()) == {0xFFE}
    feeder.commission()
    assert statuses(feeder, "address") == addresses
    assert table.failures(feeder) == 0


def test_a_refused_read_is_reported():
    feeder = Feeder({"meters": [{}], "read": {"password": "wrong"}})
    assert "refused" in feeder.commission()["m1"].problem
    assert table.failures(feeder) == 1


def test_mistakes_with_the_feeder():
    feeder = Feeder({"meters": [{}]})
    assert isinstance(feeder.meters["m1"], Meter)
    with pytest.raises(UserError, match="no meter is named 'x'"):
        feeder.client("x")
    with pytest.raises(UserError, match="no concentrator is named 'B'"):
        feeder.plug("B")
    feeder.plug()
    with pytest.raises(UserError, match="after plug"):
        feeder.commission()


def test_the_benchmark_s_feeder_needs_three_hops():
    figures = bench.measure(30)
    assert figures["registered"] == figures["read"] == 30
    assert figures["most_hops"] >= 3
    assert figures["cpu_seconds"] > figures["build_cpu_seconds"] > 0
