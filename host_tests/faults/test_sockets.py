"""Faults on TCP, UDP and terminals, under `serve` on both runtimes and under the fixture."""

import json
import time

import pytest
import serial

from clients import outside as o
from ports.served import (
    ACCEPTED,
    ALL_PORTS,
    CONTROL,
    GET_NAME,
    GET_TIME,
    NAME_REPLY,
    RUNTIMES,
    SNRM,
    UA,
    Peer,
    Served,
    aarq,
    crc,
    eventually,
    hdlc,
    wrap,
)
from support.command import plcmeter

CLOCK, ASSOCIATION, LOG = "0-0:1.0.0.255", "0-0:40.0.0.255", "0-0:99.98.0.255"
GET_ASSOCIATION = bytes.fromhex("C001C1 000F 0000280000FF 0100")
NOT_ASSOCIATED = bytes.fromhex("D80101")
DELAY = 1.5


@pytest.fixture(scope="module", params=RUNTIMES)
def served(request):
    faults = [
        {"fault": "dlms.delay", "ms": 1000 * DELAY, "object": CLOCK},
        {"fault": "wrapper.duplicate", "object": ASSOCIATION},
        {"fault": "hdlc.corrupt", "object": ASSOCIATION, "nth": 1},
    ]
    flags = *ALL_PORTS, "--count", 2, "--trace", *RUNTIMES[request.param]
    with Served(*flags, settings={"faults": faults}) as served:
        yield served


def test_a_delay_holds_one_reply_and_nothing_else(served):
    with (
        Peer(served.port("tcp")) as tcp,
        Peer(served.port("udp"), udp=True) as udp,
        Peer(served.port("hdlc")) as framed,
        serial.Serial(served.port("pty"), timeout=30) as terminal,
        Peer(served.port("tcp")) as neighbour,
        Peer(served.ports["tcp"][1]) as other_meter,
    ):
        for peer in tcp, udp, neighbour, other_meter:
            peer.associate()
        framed.send(hdlc(SNRM) + hdlc(0x10, aarq()))
        assert framed.frame() and ACCEPTED in framed.frame()
        terminal.write(hdlc(SNRM) + hdlc(0x10, aarq()))
        assert terminal.read_until(b"\x00\x07").count(ACCEPTED) and terminal.read(3)

        since, began = len(served.errors()), time.monotonic()
        tcp.send(wrap(GET_TIME) + wrap(GET_NAME))
        udp.send(wrap(GET_TIME))
        framed.send(hdlc(0x32, GET_TIME))
        terminal.write(hdlc(0x32, GET_TIME))
        assert eventually(lambda: served.errors()[since:].count("dlms.delay, occasion") == 4)
        assert neighbour.ask(GET_NAME) == NAME_REPLY and other_meter.ask(GET_NAME)[0] == 0xC4
        early = tcp.readable() or udp.readable() or framed.readable() or terminal.in_waiting
        assert time.monotonic() - began < DELAY and not early

        start = bytes.fromhex("C401C1 00 090C")
        assert tcp.apdu().startswith(start) and time.monotonic() - began > DELAY - 0.01
        assert tcp.apdu() == NAME_REPLY
        assert udp.apdu().startswith(start) and start in framed.frame()
        assert terminal.read_until(start).endswith(start)


@pytest.mark.parametrize("kind", ["tcp", "udp"])
def test_a_message_comes_twice(served, kind):
    with Peer(served.port(kind), udp=kind == "udp") as peer:
        assert peer.associate().ask(GET_ASSOCIATION) == peer.apdu()
        assert peer.ask(GET_NAME) == NAME_REPLY


def test_a_corrupt_frame_is_sent_again_at_the_next_poll(served):
    with Peer(served.port("hdlc")) as peer:
        peer.send(hdlc(SNRM) + hdlc(0x10, aarq()) + hdlc(0x32, GET_ASSOCIATION) + hdlc(0x31))
        frames = [peer.frame() for _ in range(4)]
    assert [crc(frame[1:-3]) == frame[-3:-1] for frame in frames] == [True, True, False, True]
    assert frames[2][:-3] == frames[3][:-3]


def test_hdlc_frames_are_lost_and_doubled_on_a_stream():
    faults = [{"fault": f"hdlc.{name}", "nth": 1} for name in ("ignore", "drop", "duplicate")]
    with Served("--hdlc", 0, settings={"faults": faults}) as served:
        with Peer(served.port("hdlc")) as peer:
            peer.send(
                hdlc(SNRM, client=32) + hdlc(SNRM) + hdlc(0x10, aarq()) + hdlc(0x31, client=32)
            )
            first, second, third = (peer.frame() for _ in range(3))
        assert ACCEPTED in first and first == second
        assert third[CONTROL] == 0x1F  # DM: the first SNRM was not acted on


def test_an_optical_head_echoes():
    with Served("--hdlc", 0, settings={"quirks": ["echo"]}) as served:
        with Peer(served.port("hdlc")) as peer:
            peer.send(hdlc(SNRM))
            assert peer.frame() == hdlc(SNRM) and peer.frame()[CONTROL] == UA
        with o.Gurux("hdlc", served.port("hdlc"), o.LEVELS["none"]).session() as client:
            client.know(1, o.NAME, 0)
            assert bytes(client.read(1, o.NAME, 2)) == NAME_REPLY[6:]


@pytest.mark.parametrize(
    ("entry", "port"), [("mac.drop", "--tcp"), ("hdlc.drop", "--udp"), ("wrapper.drop", "--hdlc")]
)
def test_serve_refuses_a_fault_that_no_port_shows(tmp_path, entry, port):
    (tmp_path / "m.json").write_text(json.dumps({"faults": [entry]}))
    result = plcmeter("serve", port, 0, "--config", tmp_path / "m.json")
    assert result.refused(f"{entry} cannot show here")


def test_faults_come_and_go_on_a_connection_that_is_open(plc_meter):
    served = plc_meter()
    with Peer(served.port) as peer:
        peer.associate(32)
        for name in "wrapper.drop", "wrapper.ignore", "dlms.drop", "dlms.ignore":
            served.faults.add(name, nth=1)
            peer.send(wrap(GET_TIME, 32))
            assert peer.ask(GET_NAME, 32) == NAME_REPLY
            assert served.faults.list() == [{"fault": name, "nth": 1, "seen": 2, "fired": 1}]
            served.faults.clear()
        served.faults.add("dlms.duplicate")
        assert peer.ask(GET_NAME, 32) == peer.apdu(32) == NAME_REPLY
        served.faults.clear("dlms.duplicate")
        assert peer.ask(GET_NAME, 32) == NAME_REPLY and peer.ask(GET_TIME, 32) != NAME_REPLY


def test_an_outside_client_times_out_on_a_delay(plc_meter, monkeypatch):
    served = plc_meter()
    monkeypatch.setattr(o, "PATIENCE", 0.3)
    served.faults.add("wrapper.delay", ms=60000)
    with pytest.raises(TimeoutError), o.Gurux("tcp", served.port, o.LEVELS["none"]).session():
        pass


def test_only_so_many_replies_are_held(plc_meter):
    served, records = plc_meter({"faults": [{"fault": "wrapper.delay", "ms": 60000}]}), []
    served.meter.env.trace.sink = lambda record: records.append(record["text"])
    with Peer(served.port) as peer:
        peer.send(wrap(GET_NAME) * 70)
        assert eventually(lambda: records.count("64 replies are held already") == 6)


def test_the_power_fails(plc_meter):
    served = plc_meter()
    with o.Pydlms("tcp", served.port, o.LEVELS["gmac"]).session():
        pass
    assert served.meter.server.keys.sent < 10
    served.faults.add("power.lose", object=CLOCK, seconds=60, nth=1)
    with Peer(served.port) as peer, Peer(served.port) as bystander:
        bystander.associate()
        peer.associate().send(wrap(GET_TIME))
        assert eventually(lambda: served.faults.list()[0]["fired"])
        served.wait(59)
        bystander.send(wrap(GET_NAME))
        time.sleep(0.1)
        assert not peer.readable() and not bystander.readable()
        served.wait(3)
        assert peer.recv() == bystander.recv() == b""
    with Peer(served.port) as peer:
        assert peer.ask(GET_NAME) == NOT_ASSOCIATED
    client = o.DlmsCosem("tcp", served.port, o.LEVELS["gmac"])
    with client.session():
        down, up = client.read(7, "0.0.99.98.0.255", 2)[-2:]
        assert client.client.dlms_connection.meter_invocation_counter > 1000
    assert (down[1], up[1], up[0][6] - down[0][6]) == (1, 2, 1)


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_the_power_fails_under_serve(runtime):
    settings = {"faults": [{"fault": "power.lose", "object": CLOCK, "seconds": 1}]}
    flags = "--udp", 0, "--pty", "--trace", *RUNTIMES[runtime]
    with (
        Served(*flags, settings=settings) as served,
        Peer(served.port("udp"), udp=True) as peer,
        serial.Serial(served.port("pty"), timeout=30) as terminal,
    ):
        terminal.write(hdlc(SNRM))
        assert terminal.read(33)[CONTROL] == UA
        peer.associate().send(wrap(GET_TIME))
        assert served.traced("is free for the next client")
        assert peer.ask(GET_NAME) == NOT_ASSOCIATED
        terminal.write(hdlc(0x11))
        assert terminal.read(10)[CONTROL] == 0x1F  # DM
