"""The verbs of one meter of `plc_feeder`."""

import threading

import pytest

from clients import outside as o
from plcmeter_tools.testing import Feeder, ServedMeter, serve_feeder
from ports.served import Peer

SCENARIO = {"meters": [{"name": "near"}, {"name": "far"}]}
RATE_4 = "1-0:1.8.4.255"


def test_it_has_the_verbs_of_a_served_meter(plc_feeder):
    feeder = plc_feeder(SCENARIO)
    far = feeder.control("far")
    verbs = {name for name in dir(ServedMeter) if name[0] != "_"} - {"host", "control", "trace"}
    assert verbs <= set(dir(far))
    far.set(RATE_4, "4 kWh"), far.event("tamper"), far.alarm(3), far.clock("2030-01-01 00:00")
    far.wait(60)
    assert far.clock().startswith("2030-01-01 00:0") and far.status()["number"] == 2
    assert feeder.collect_alarms() == {"far": [3]}
    for name, expected in ("near", (0, 255)), ("far", (4000, 5)):
        reader = feeder.client(name, 32)
        reader.associate(password=b"12345678")
        assert (reader.get(3, RATE_4), reader.get(1, "0-0:96.11.0.255")) == expected
    assert [each["open"] for each in far.associations()] == [0, 1, 0]
    with pytest.raises(ValueError, match="no meter is named 'nowhere'"):
        feeder.control("nowhere")


def test_a_reset_goes_back_to_the_last_commissioning():
    feeder = Feeder(SCENARIO)
    far = feeder.control("far")
    address = feeder.commission()["far"].address
    far.faults.add("dlms.refuse"), far.reset()
    assert far.faults.list() == [] and far.meter is feeder.meters["far"]
    assert far.status()["line"]["address"] == address
    feeder.client("far").associate()


def test_behind_the_gateway_a_verb_waits_for_its_turn(plc_feeder):
    feeder = plc_feeder(SCENARIO)
    far = feeder.control("far")
    with serve_feeder(feeder) as gateway:
        order = threading.Thread(target=far.set, args=[RATE_4, 44])
        with gateway.turn():
            order.start()
            order.join(0.1)
            assert far.get(RATE_4) == 0
        order.join()
        with o.DlmsCosem("tcp", gateway.ports["far"], o.LEVELS["lls"]).session() as peer:
            assert peer.read(3, "1.0.1.8.4.255", 2) == 44
        with Peer(gateway.ports["far"]) as peer:
            peer.associate()
            far.reset()
            assert peer.recv() == b""
    assert far.status()["ports"] == {}
