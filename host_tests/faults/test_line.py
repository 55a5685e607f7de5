"""Faults on the power line, seen in the frames that the meter sends."""

import json

import pytest

from plcmeter_tools.testing import Feeder
from support.command import plcmeter
from support.line_bench import AARQ, DISCOVER, NUMBER, PING, Bench, hdlc, managed, register
from support.stations import TITLE, fcs24, mac_frame

GET = f"900101C001C1{NUMBER}0200"
REPLY = "900101C401C1001107"
PONG = "9001001A" + TITLE
SNRM = hdlc(0x93)
OTHER = "900101C001C1000F0000280000FF0100"
SMALL = {"logical_devices": [{"objects": [{"class": "clock", "obis": "0-0:1.0.0.255"}]}]}

# By layer: a request, and the start of its reply.
EXCHANGES = {
    "mac": (GET, REPLY),
    "llc": (GET, REPLY),
    "dlms": (GET, REPLY),
    "ciase": (PING, PONG),
    "hdlc": (SNRM, "7EA01F03022373"),
}


def sdus(bench, sdu):
    return [frame.sdu for frame in bench.send(sdu, 1)]


def traced(bench):
    return [
        r["text"] for r in bench.meter.records if r["layer"] == "fault" and ", occ" in r["text"]
    ]


@pytest.mark.parametrize("layer", EXCHANGES)
@pytest.mark.parametrize(("action", "copies"), [("drop", 0), ("ignore", 0), ("duplicate", 2)])
def test_the_second_reply_is_lost_or_doubled(layer, action, copies):
    bench, (request, reply) = managed(), EXCHANGES[layer]
    bench.meter.faults.add(f"{layer}.{action}", nth=2)
    heard = [sdus(bench, request) for _ in range(3)]
    assert heard[0][0].startswith(reply)
    assert heard == [heard[0][:1], heard[0] * copies, heard[0]]
    (line,) = traced(bench)
    assert line.startswith(f"{layer}.{action}, occasion 2: ")


@pytest.mark.parametrize("layer", ["mac", "llc", "dlms"])
@pytest.mark.parametrize(("action", "value"), [("drop", 9), ("ignore", 7)])
def test_only_a_dropped_request_was_acted_on(layer, action, value):
    bench = managed()
    bench.meter.faults.add(f"{layer}.{action}")
    assert sdus(bench, f"900101C101C1{NUMBER}02001109") == []
    assert bench.meter.model.get("0-0:96.1.0.255") == value


@pytest.mark.parametrize("layer", ["llc", "hdlc", "ciase", "dlms"])
def test_a_layer_leaves_the_frames_of_others_alone(layer):
    bench = managed()
    bench.meter.faults.add(f"{layer}.drop")
    lost = {name for name in ("dlms", "hdlc", "ciase") if not sdus(bench, EXCHANGES[name][0])}
    assert lost == ({"dlms", "ciase"} if layer == "llc" else {layer})


@pytest.mark.parametrize("layer", EXCHANGES)
@pytest.mark.parametrize(("ms", "slots"), [(1, 1), (1500, 10), (1501, 11)])
def test_a_delay_is_rounded_up_to_slots(layer, ms, slots):
    bench = managed()
    bench.meter.faults.add(f"{layer}.delay", ms=ms, nth=1)
    idle = []
    for _ in range(2):
        bench.hear(EXCHANGES[layer][0], 1)
        end = bench.slot
        idle.append(bench.drain()[0].slot - end)
    assert idle == [slots, 0]


def test_a_notification_is_delayed_from_when_it_is_made():
    bench = Bench().register()
    bench.send(SNRM, 1)
    bench.send(hdlc(0x10, "E6E600" + AARQ), 1)
    bench.meter.faults.add("hdlc.delay", ms=1500)
    bench.send(PING, 1)
    end = bench.slot - 1
    bench.event()
    bench.wait(30)
    (frame,) = bench.drain()
    assert "E6E700C2" in frame.sdu and 210 <= frame.slot - end <= 211


def test_every_copy_of_a_corrupt_frame_fails_its_fcs():
    bench = managed()
    bench.meter.faults.add("mac.corrupt", nth=1)
    verdicts = []
    for _ in range(2):
        bench.hear(GET, 1, credit=2)
        burst = bench.line.transmit(bench.line.due())
        frames = [burst[i + 2 : i + 38] for i in range(0, len(burst), 38)]
        verdicts.append([fcs24(frame[2:-3]) == frame[-3:] for frame in frames])
        bench.drain()
    assert verdicts == [[False] * 3, [True] * 3]


def test_a_corrupt_hdlc_frame_differs_in_its_fcs_alone():
    bench = managed()
    (good,) = sdus(bench, SNRM)
    bench.meter.faults.add("hdlc.corrupt")
    (bad,) = sdus(bench, SNRM)
    assert bad[:-6] == good[:-6] and bad[-6:-2] != good[-6:-2] and bad.endswith("7E")


@pytest.mark.parametrize("name", ["mac.drop", "llc.drop", "dlms.drop"])
def test_one_object(name):
    bench = managed()
    bench.meter.faults.add(name, object="0.0.96.1.0.255")
    counts = [len(sdus(bench, request)) for request in (OTHER, GET, PING, OTHER, GET)]
    assert counts == [1, 0, 1, 1, 0]


def test_the_later_segments_of_a_reply_concern_its_object():
    bench = Bench().register()
    bench.meter.faults.add("hdlc.drop", object="0-0:40.0.0.255", nth=2)
    assert sdus(bench, SNRM) and sdus(bench, hdlc(0x10, "E6E600" + AARQ))
    assert sdus(bench, hdlc(0x32, "E6E600C001C1000F0000280000FF0200"))[0].startswith("7EA8")
    assert sdus(bench, hdlc(0x51)) == []
    assert sdus(bench, hdlc(0x51))[0].startswith("7EA8")


def test_one_ci_pdu():
    bench = Bench(faults=[{"fault": "ciase.ignore", "pdu": "register", "nth": 1}])
    assert bench.send(DISCOVER)
    bench.send(register())
    assert bench.status("address") == 0xFFE
    bench.send(register())
    assert bench.status("address") == 1


def test_a_faulty_repeater_still_repeats_the_frames_of_others():
    bench = Bench(mac={"address": 1, "repeater": "always"}, faults=["mac.drop", "mac.corrupt"])
    bench.send(PING, 2, credit=1)
    assert len(bench.repeated) == 1 and not traced(bench)


@pytest.mark.parametrize("keep", [True, False])
def test_the_power_fails(keep):
    """IEC 62056-8-3 10.8: the registration comes back, and the associations if they are kept."""
    bench = managed(ciase={"keep_associations": keep}, mac={"repeater": "always"})
    bench.meter.faults.add("power.lose", nth=1, seconds=5)
    assert bench.ask(f"C101C1{NUMBER}02001109") is None
    bench.wait(4)
    assert bench.send(PING, 1, credit=1) == [] and bench.repeated == []
    bench.wait(1)
    assert sdus(bench, PING) == [PONG]
    assert bench.get(NUMBER) == ("1109" if keep else None)
    assert bench.meter.model.get("0-0:96.1.0.255") == 9


def test_replay(tmp_path):
    faults = [{"fault": "ciase.drop", "nth": 1}, {"fault": "mac.duplicate", "nth": 1}]
    faults.append({"fault": "mac.corrupt", "nth": 3})
    (tmp_path / "m.json").write_text(json.dumps({"mac": {"address": 1}, "faults": faults}))
    pings = (mac_frame(PING).hex() + "\n") * 3
    result = plcmeter("replay", "--config", tmp_path / "m.json", stdin=pings)
    pong = mac_frame(PONG, 1, 0xC00).hex().upper()
    lost, doubled, corrupt = result.out.splitlines()
    assert (lost, doubled) == ("-", f"{pong} {pong}")
    assert corrupt[:-2] == pong[:-2] and corrupt != pong
    assert "ciase.drop, occasion 1" in result.err


@pytest.mark.parametrize("name", ["phy.mute", "wrapper.drop"])
def test_commands_refuse_what_they_cannot_show(tmp_path, name):
    (tmp_path / "m.json").write_text(json.dumps({"faults": [name]}))
    (tmp_path / "s.json").write_text(json.dumps({"config": {"faults": [name]}, "meters": [{}]}))
    assert plcmeter("replay", "--config", tmp_path / "m.json").refused(f"{name} cannot show")
    assert plcmeter("network", tmp_path / "s.json").refused(f"{name} cannot show")


def test_a_concentrator_copes_with_one_faulty_meter_of_a_feeder():
    def run(seed):
        flaky = {"faults": [{"fault": "mac.corrupt", "chance": 0.3}]}
        deaf = {"faults": [{"fault": "ciase.ignore", "pdu": "register"}]}
        meters = [{"name": "a", "config": flaky}, {"name": "b", "config": deaf}, {"name": "c"}]
        feeder = Feeder({"config": SMALL, "meters": meters}, seed=seed)
        assert set(feeder.commission()) == {"a", "c"}
        assert not feeder.meters["c"].loaded_faults
        return feeder.medium.slot, feeder.meters["a"].faults.list()

    first = run(1)
    assert first == run(1) != run(2)
