"""Turns for other threads, and new meters on the same ports."""

import threading
from unittest import mock

import pytest
import serial

from clients import outside as o
from plcmeter_tools.serving import rack as racks
from plcmeter_tools.serving.turns import SharedRack
from plcmeter_tools.testing import serve_meter
from ports.served import CONTROL, DISC, DM, GET_NAME, NAME_REPLY, PATIENCE, SNRM, UA, Peer, hdlc

MESSAGE = "0-0:96.13.0.255"


def plan(count=1, state=None, real_time=False):
    titles = [f"4D4D4D00000000{i:02X}" for i in range(count)]
    meters = [
        {"changes": {"system_title": t}, "state": state, "ports": [("tcp", 0)]} for t in titles
    ]
    keys = {"host": "127.0.0.1", "real_time": real_time, "seed": 0, "meters": meters}
    return {"settings": {}, "trace": False, "trace_file": None, **keys}


@pytest.fixture
def filled():
    made = []

    def fill(**keys):
        made.append(SharedRack(plan(**keys)))
        for entry in made[-1].plan["meters"]:
            made[-1].add(entry)
        return made[-1]

    yield fill
    for rack in made:
        rack.close()


def test_a_turn_ends_the_wait_and_holds_the_next_poll_back(filled):
    rack, polls, waiting = filled(), [], threading.Event()
    ipoll = rack.ports.poller.ipoll
    rack.ports.poller.ipoll = lambda ms: waiting.set() or ipoll(ms)

    def poll_twice():
        for timeout in 10000 * PATIENCE, 0:
            rack.poll(timeout)
            polls.append(timeout)

    thread = threading.Thread(target=poll_twice, daemon=True)
    thread.start()
    assert waiting.wait(PATIENCE)
    with rack.turn(), rack.turn():
        thread.join(0.1)
        assert 0 not in polls
    thread.join(PATIENCE)
    assert len(polls) == 2


def test_a_new_meter_takes_over_every_port():
    kinds = "tcp", "udp", "hdlc", "pty"
    with serve_meter({"quirks": ["bare_refusal"]}, ports=kinds, trace=True) as served:
        old, ports, before = served.meter, dict(served.ports), served.meter.model.get(MESSAGE)
        with Peer(served.port) as peer, serial.Serial(ports["pty"], timeout=PATIENCE) as line:
            with o.Gurux("udp", ports["udp"], o.LEVELS["gmac"]).session() as client:
                client.write_message(b"old")
            peer.associate()
            line.write(hdlc(SNRM))
            start = line.read(3)
            assert (start + line.read(start[2] - 1))[CONTROL] == UA
            served.wait(100)
            served.faults.add("dlms.drop")
            with served._rack.turn():
                watched = len(served._rack.ports.endpoints)
                served._rack.replace(served._place)
                assert len(served._rack.ports.endpoints) == watched - 1
            assert peer.recv() == b""
            line.write(hdlc(DISC))
            assert line.read(10)[CONTROL] == DM
        assert served.meter is not old and served.ports == ports
        assert (served.meter.env.now, served.meter.model.get(MESSAGE)) == (0, before)
        assert [entry["quirk"] for entry in served.faults.list()] == ["bare_refusal"]
        traced = len(served.trace)
        for kind in kinds:
            with o.Pydlms(kind, ports[kind], o.LEVELS["lls"]).session() as client:
                assert client.read(1, o.NAME, 2) == b"MMM0000012345678"
        served.wait(181)  # The ports' timeouts follow the new meter.
        assert any("silent" in record.get("text", "") for record in served.trace[traced:])


def test_the_others_are_left_alone_and_a_failure_keeps_the_old_meter(filled):
    rack = filled(count=2, real_time=True)
    first, second = rack.places
    with Peer(second.ports["tcp"], pump=rack.poll) as peer:
        peer.associate()
        rack.wait(50)
        rack.replace(first)
        rack.wait(5)
        assert second.meter.env.now - first.meter.env.now == 50
        assert peer.ask(GET_NAME)[:6] == NAME_REPLY[:6]
    old = first.meter
    with mock.patch.object(racks, "Meter", side_effect=OSError), pytest.raises(OSError):
        rack.replace(first)
    with Peer(first.ports["tcp"], pump=rack.poll) as peer:
        assert first.meter is old and peer.associate()


def test_what_is_stored_outlives_a_meter(filled, tmp_path):
    rack = filled(state=str(tmp_path))
    rack.places[0].meter.model.set(MESSAGE, "6B657074")
    value = rack.places[0].meter.model.get(MESSAGE)
    assert value and rack.replace(rack.places[0]).model.get(MESSAGE) == value
