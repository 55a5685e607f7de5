"""Unmodified outside clients, through real sockets and the simulated line."""

import contextlib
import json
import signal
import socket
import struct
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest

from clients import outside
from clients.outside import CLIENTS, LEVELS
from plcmeter_tools.testing import Feeder, serve_feeder
from support.command import plcmeter
from support.stations import AARQ_PUBLIC, GET_CLOCK

EXAMPLE = Path(__file__).parents[2] / "examples" / "gateway.json"
CHAIN = {"meters": [{"count": 3, "loss": 28}], "config": {"load": {"history_days": 1}}}
OURS = {"concentrators": [{"title": outside.TITLE.hex()}]}
DAY = outside.utc(2025, 12, 31, 0, 30), outside.utc(2025, 12, 31, 23)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setattr(outside, "PATIENCE", 60)


@contextlib.contextmanager
def served(written):
    feeder = Feeder(written)
    feeder.commission()
    with serve_feeder(feeder) as gateway:
        yield feeder, gateway.ports


def energies(meter, start, end):
    """From the meter's own profile, which does not pass through the line."""
    rows = meter.model.get("1-0:99.1.0.255")
    return [row[1] for row in rows if start <= datetime.fromisoformat(row[0] + "+00:00") <= end]


def send(line, apdu, client=16, sap=1):
    apdu = bytes.fromhex(apdu)
    line.sendall(struct.pack(">4H", 1, client, sap, len(apdu)) + apdu)


def ask(line, apdu):
    send(line, apdu)
    return line.recv(2000)[8:]


def connect(port):
    return socket.create_connection(("127.0.0.1", port), 60)


def test_the_command_serves_a_ciphered_load_profile_at_waveform_fidelity():
    assert json.loads(EXAMPLE.read_text())["fidelity"] == "waveform"
    command = [sys.executable, "-m", "plcmeter_tools", "network", EXAMPLE, "--gateway", "0"]
    span = outside.utc(2025, 12, 31, 12), outside.utc(2025, 12, 31, 17)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            _, address, title, name = next(x for x in process.stdout if x[:4] == "tcp ").split()
            host, port = address.split(":")
            assert (host, title, name) == ("127.0.0.1", "4D4D4D0000BC614E", "house")
            with CLIENTS["dlms-cosem"]("tcp", int(port), LEVELS["gmac"]).session() as peer:
                rows = peer.rows(*span)
        finally:
            process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 0
    assert errors == "A ciphering client needs the title 434C49454E543031.\n"
    assert len(rows) == 21
    assert [row[1] for row in rows] == energies(Feeder(EXAMPLE).meters["house"], *span)


@pytest.mark.parametrize("client", CLIENTS)
def test_each_client_reads_a_ciphered_profile_over_three_hops(client):
    with served(CHAIN | OURS) as (feeder, ports):
        peer = CLIENTS[client]("tcp", ports["m3"], LEVELS["gmac"])
        with peer.session():
            rows = peer.rows(*DAY)
    assert len(rows) == 91
    assert [row[1] for row in rows] == energies(feeder.meters["m3"], *DAY)


def test_general_blocks_stream_in_both_directions():
    message = bytes(range(250)) * 3
    with served(CHAIN | OURS) as (feeder, ports):
        options = {"propose_gbt": True, "gbt_window": 3}
        with CLIENTS["pydlms"]("tcp", ports["m2"], LEVELS["gmac"], **options).session() as peer:
            peer.write_message(message)
            assert len(peer.rows(*DAY)) == 91
    assert feeder.meters["m2"].model.get("0-0:96.13.0.255") == message


def test_the_gateway_spends_a_spare_credit():
    feeder = Feeder({"meters": [{}]})
    feeder.commission()
    bursts = []
    feeder.medium.on_burst = lambda slot, place, burst: bursts.append(burst)
    with serve_feeder(feeder) as gateway, connect(gateway.ports["m1"]) as line:
        ask(line, AARQ_PUBLIC)
    assert {burst[4] >> 5 for burst in bursts} == {1}
    feeder.client("m1").release()
    assert bursts[-1][4] >> 5 == 0


def test_a_title_that_differs_is_explained(capsys):
    with served(CHAIN) as (_, ports):
        peer = CLIENTS["dlms-cosem"]("tcp", ports["m1"], LEVELS["gmac"])
        with pytest.raises(Exception, match="(?i)associat"), peer.session():
            pass
    errors = capsys.readouterr().err
    assert "m1: client 1 was refused. Its system title is 434C49454E543031" in errors
    assert "registered by 4D4D4D0000000001" in errors


def test_hanging_up_releases_the_association():
    with served(CHAIN) as (_, ports):
        for _ in range(2):
            with connect(ports["m2"]) as line:
                assert ask(line, AARQ_PUBLIC)[:1] == b"\x61"
                line.shutdown(socket.SHUT_WR)
                assert line.recv(1) == b""


def test_what_the_line_cannot_carry_is_dropped_and_said(capsys):
    with served(CHAIN) as (_, ports):
        with connect(ports["m1"]) as line:
            ask(line, AARQ_PUBLIC)
            send(line, "C0" * 240)
            send(line, "")
            send(line, GET_CLOCK, sap=256)
            send(line, GET_CLOCK, sap=9)
            assert ask(line, GET_CLOCK)[:4] == bytes.fromhex("C401C100")
        with connect(ports["m1"]) as line:
            line.sendall(bytes.fromhex("7EA0080223C993E4437E"))
            assert line.recv(1) == b""
    errors = capsys.readouterr().err
    for cause in "of 240 bytes", "of 0 bytes", "wPorts 16 and 256", "no reply from", "like HDLC":
        assert cause in errors


def test_a_port_in_use_is_refused_before_commissioning():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = plcmeter("network", EXAMPLE, "--gateway", taken.getsockname()[1])
    assert result.refused("--gateway: cannot listen on 127.0.0.1:")
    assert result.out == ""
    assert plcmeter("network", "--gateway", 65530).refused("would go past 65535")
