"""The fixtures that users' own tests get."""

import contextlib
import json
import os
import socket
import struct
import termios
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial

from clients import outside as o
from plcmeter_tools.concentrator import ConversationError
from plcmeter_tools.testing import Feeder, serve_feeder, serve_meter
from ports.served import GET_NAME, NAME, PATIENCE, Peer, aarq
from push.rig import gurux
from support.stations import AARQ_PUBLIC


@pytest.fixture
def feeder():
    feeder = Feeder({"meters": [{"name": "house"}]})
    feeder.commission()
    return feeder


def all_are_answered(host, port, count):
    aarq = bytes.fromhex(AARQ_PUBLIC)
    with contextlib.ExitStack() as stack:
        lines = [
            stack.enter_context(socket.create_connection((host, port), 30)) for _ in range(count)
        ]
        for line in lines:
            line.sendall(struct.pack(">4H", 1, 16, 1, len(aarq)) + aarq)
            assert line.recv(999)[:6] == struct.pack(">3H", 1, 1, 16)


def test_a_served_meter_takes_many_clients():
    with serve_meter() as served:
        all_are_answered(served.host, served.port, 40)


def test_the_gateway_takes_many_clients(feeder):
    with serve_feeder(feeder) as gateway:
        all_are_answered(gateway.host, gateway.ports["house"], 8)


@pytest.mark.parametrize(
    ("step", "count", "time"), [(0.5, 2, "01"), (0.1, 30, "03"), (1.5, 3, "04")]
)
def test_fractions_of_a_second_add_up(step, count, time):
    with serve_meter() as served:
        for _ in range(count):
            served.wait(step)
        assert served.meter.model.get("0-0:1.0.0.255") == "2026-01-01 00:00:" + time


def test_fractions_of_a_slot_add_up(feeder):
    before = feeder.medium.seconds
    for _ in range(300):
        feeder.wait(0.01)
    assert feeder.medium.seconds - before == pytest.approx(3)


@pytest.mark.parametrize("seconds", [-1, float("nan"), float("inf")])
def test_time_only_goes_forward(feeder, seconds):
    with serve_meter() as served:
        for each in served, feeder:
            with pytest.raises(ValueError, match="0 or more seconds"):
                each.wait(seconds)


def test_a_refusal_gives_its_reason(feeder):
    with pytest.raises(ConversationError, match="refused: .*authentication-failure"):
        feeder.client("house", 32).associate(password=b"wrong")
    public = feeder.client("house")
    with pytest.raises(ConversationError, match="service-not-allowed"):
        public.get(8, "0-0:1.0.0.255")
    public.associate()
    with pytest.raises(ConversationError, match="read-write-denied"):
        public.get(3, "1-0:1.8.0.255")
    public.release()
    public.associate(short_names=True)
    with pytest.raises(ConversationError, match="read-write-denied"):
        public.read(0x128)


@pytest.mark.parametrize(
    ("client", "kind"),
    [(client, kind) for client in o.CLIENTS for kind in ("hdlc", "pty")]
    + [("gurux", "udp"), ("pydlms", "udp")],
)
def test_outside_clients_on_the_other_ports(plc_meter, client, kind):
    served = plc_meter(ports=kind)
    assert list(served.ports) == [kind]
    with o.CLIENTS[client](kind, served.port, o.LEVELS["lls"]).session() as peer:
        if client == "gurux":
            peer.know(1, o.NAME, 0)
        assert peer.read(1, o.NAME, 2) in (NAME, NAME.decode())


def test_the_short_wrapper_and_a_serial_port_at_its_configured_speed(plc_meter):
    ours, theirs = os.openpty()
    with open(ours, "r+b", buffering=0) as line, open(theirs, "rb"):
        path = os.ttyname(theirs)
        with serve_meter({"serial": {"baud": 2400}}, ports="short-wrapper", serial=path) as served:
            assert served.ports == {"short-wrapper": served.port, "serial": path}
            assert termios.tcgetattr(line)[4] == termios.B2400
            with Peer(served.port, udp=True) as peer:
                peer.send(b"\x01\x10" + aarq())
                assert peer.recv()[:3] == b"\x10\x01\x61"
            wire = SimpleNamespace(send=line.write, recv=lambda: line.read(999), close=line.flush)
            with o.Gurux("pty", path, o.LEVELS["lls"], wire=lambda *_: wire).session() as peer:
                peer.know(1, o.NAME, 0)
                assert peer.read(1, o.NAME, 2) in (NAME, NAME.decode())
        assert plc_meter(serial=path).ports == {"serial": path}  # It was given back.


def test_a_presets_customer_port_pushes_on_a_terminal(plc_meter):
    served = plc_meter(preset="han", ports="pty")
    with serial.Serial(served.port, timeout=PATIENCE) as line:
        served.wait(10)
        frames = []
        while not frames or frames[-1][1] & 8:  # More segments follow.
            start = line.read(3)
            frames.append(start + line.read((int.from_bytes(start[1:], "big") & 0x7FF) - 1))
        assert gurux(*frames).value


def test_the_trace_is_kept_and_written(tmp_path):
    path = tmp_path / "trace.jsonl"
    with (
        serve_meter({"quirks": ["bare_refusal"]}, trace=True, trace_file=path) as served,
        Peer(served.port) as peer,
    ):
        peer.associate(32).ask(GET_NAME, 32)
    assert served.trace == [json.loads(line) for line in path.read_text().splitlines()]
    assert served.trace[0]["text"] == "set: bare_refusal"
    assert GET_NAME.hex().upper() in [record.get("wire") for record in served.trace]
    assert "8008" + b"12345678".hex() not in path.read_text()


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it counts open files in /proc")
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ports": ["tcp", "serial"]}, "expected tcp, udp, hdlc, short-wrapper or pty"),
        ({"ports": ["udp", "pty"], "config": {"faults": ["mac.drop"]}}, "needs the power line"),
        ({"ports": ["tcp", "pty"], "config": {"colour": 1}}, "colour"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_open(plc_meter, keys, cause):
    def ports():
        links = {os.path.realpath(path) for path in Path("/proc/self/fd").iterdir()}
        return {link for link in links if "socket:" in link or link.startswith("/dev/pt")}

    before = ports()
    with pytest.raises(ValueError, match=cause) as kept:
        plc_meter(**keys)
    assert kept.traceback and ports() <= before


def test_a_trace_that_was_not_asked_for_says_so(plc_meter):
    with pytest.raises(ValueError, match="trace=True"):
        len(plc_meter().trace)
