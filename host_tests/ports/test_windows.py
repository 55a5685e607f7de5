"""The real commands and fixtures, in a process that behaves as Windows (support/windows.py)."""

import json
import os
import select
import signal
import subprocess
import sys
import termios
import tty
from pathlib import Path

import pytest

from clients import outside as o
from ports.served import (
    CONTROL,
    GET_NAME,
    NAME,
    NAME_REPLY,
    PATIENCE,
    SNRM,
    UA,
    Peer,
    Served,
    aarq,
    hdlc,
    wrap,
)
from push.rig import TCP, UDP, HeadEnd, read_apdu, settings
from support.command import Result

SCRIPT = Path(__file__).parents[1] / "support" / "windows.py"
WINDOWS = [sys.executable, "-X", "warn_default_encoding", str(SCRIPT)]
PLCMETER = [*WINDOWS, "plcmeter_tools"]
CTRL_BREAK = signal.SIGQUIT
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Windows is simulated on Linux")


def served_on_windows(*args, **keys):
    return Served(*args, command=[*PLCMETER, "serve"], **keys)


def with_libraries(names="numpy soundfile soxr tqdm"):
    return {**os.environ, "IMPORT_FIRST": names}


def run(*command, **keys):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, encoding="cp1252", timeout=120, **keys
    )
    return Result(done.returncode, done.stdout, done.stderr)


@pytest.fixture(scope="module")
def served():
    with served_on_windows("--tcp", 0, "--udp", 0, "--hdlc", 0, "--trace") as served:
        yield served


def test_every_command_loads():
    result = run(*PLCMETER, "--help", env=with_libraries())
    assert (result.status, result.err) == (0, "") and "serve" in result.out


@pytest.mark.parametrize("kind", ["tcp", "udp", "hdlc"])
def test_an_outside_client_reads_a_ciphered_profile(served, kind):
    with o.Pydlms(kind, served.port(kind), o.LEVELS["gmac"]).session() as peer:
        assert len(peer.read(7, o.PROFILE, 2)) > 90


def test_a_reply_waits_for_room_in_the_socket():
    large = {"class": "data", "obis": "0-0:42.0.0.255", "public": True, "value": "AB" * 1500}
    configuration = {"logical_devices": [{"objects": [large]}], "dlms": {"block_size": 65535}}
    with (
        served_on_windows("--tcp", 0, settings=configuration) as served,
        Peer(served.port("tcp")) as peer,
    ):
        peer.associate().send(wrap(GET_NAME) * 3)
        assert all(len(peer.apdu()) > 1500 for _ in range(3))


def test_udp_takes_no_notice_of_a_peer_that_has_left_and_names_a_long_datagram(served):
    since = len(served.errors())
    with Peer(served.port("udp"), udp=True) as peer:
        served.process.send_signal(signal.SIGSTOP)
        with Peer(served.port("udp"), udp=True) as leaving:
            leaving.send(wrap(aarq()))
        served.process.send_signal(signal.SIGCONT)
        assert served.traced("is a new peer", since)
        peer.associate().send(bytes(5000))
        assert peer.ask(GET_NAME) == NAME_REPLY
    (drop,) = served.drops(since)
    assert "sent more than" in drop


def test_more_sockets_than_select_takes():
    name = {"class": "data", "obis": "0-0:42.0.0.255", "public": True, "value": 1}
    small = {"logical_devices": [{"objects": [name]}], "llc": []}
    with served_on_windows("--tcp", 0, "--udp", 0, "--count", 270, settings=small) as served:
        for kind, ports in served.ports.items():
            for port in ports[:20] + ports[-20:]:
                with Peer(port, udp=kind == "udp") as peer:
                    assert peer.associate().ask(GET_NAME) == bytes.fromhex("C401C100 0600000001")


@pytest.mark.parametrize("service", [TCP, UDP], ids=["tcp", "udp"])
def test_it_dials_and_learns_of_a_refusal(service):
    with HeadEnd(service, listening=False) as head:
        pushing = settings(service, head.address, period=1, client=16)
        with served_on_windows("--tcp", 0, "--trace", settings=pushing) as served:
            if service == TCP:
                assert served.traced("WSAECONNREFUSED")
                head.socket.listen()
            assert read_apdu(head.accept().apdu(16)).value[0] == NAME


def test_state_is_locked_and_survives_a_kill(tmp_path):
    state = tmp_path / "счётчик"
    with served_on_windows("--tcp", 0, "--state", state) as first:
        port = first.port("tcp")
        with o.Pydlms("tcp", port, o.LEVELS["gmac"]).session() as peer:
            peer.write_message(b"kept")
        assert run(*PLCMETER, "serve", "--tcp", 0, "--state", state).refused("another plcmeter")
        first.stop(signal.SIGKILL)
    with (
        served_on_windows("--tcp", port, "--state", state) as again,
        o.Pydlms("tcp", again.port("tcp"), o.LEVELS["gmac"]).session() as peer,
    ):
        assert peer.read(1, o.MESSAGE, 2) == b"kept"


@pytest.mark.parametrize("number", [signal.SIGINT, CTRL_BREAK], ids=["Ctrl-C", "Ctrl-Break"])
def test_a_key_ends_it_cleanly_and_the_trace_file_is_whole(number, tmp_path):
    path = tmp_path / "trace.jsonl"
    with served_on_windows("--tcp", 0, "--trace-file", path) as served:
        with Peer(served.port("tcp")) as peer:
            peer.associate()
        assert (served.stop(number), served.errors()) == (0, "")
    assert any("wire" in json.loads(line) for line in path.read_bytes().splitlines())


def test_what_cannot_work_gets_one_line(served):
    for args, cause in (
        (["--pty"], "Windows has no pseudo-terminals"),
        (["--tcp", 0, "--micropython"], "does not run on Windows"),
        (["--tcp", served.port("tcp")], "cannot listen"),
        (["--serial", "COM99"], "'COM99': there is no such port"),
    ):
        assert run(*PLCMETER, "serve", *args).refused(cause)


def test_a_serial_port_opens_in_mode_e_and_may_be_unplugged():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    path, optical = os.ttyname(theirs), {"serial": {"mode_e": True}}

    def exchange(request, end):
        line.write(request)
        reply = b""
        while len(reply) < 2 or not reply.endswith(end):
            assert select.select([line], [], [], PATIENCE)[0]
            reply += line.read(99)
        return reply

    with (
        open(ours, "r+b", buffering=0) as line,
        served_on_windows("--tcp", 0, "--serial", path, settings=optical) as served,
    ):
        os.close(theirs)
        assert run(*PLCMETER, "serve", "--serial", path).refused("another program")
        assert exchange(b"/?!\r\n", b"\n").startswith(b"/MMM5")
        assert exchange(b"\x06252\r\n", b"\n") == b"\x06252\r\n"
        assert exchange(hdlc(SNRM), b"\x7e")[CONTROL] == UA
        assert termios.tcgetattr(line)[4] == termios.B9600
        line.close()
        assert served.traced("has gone")
        with Peer(served.port("tcp")) as peer:
            assert peer.associate().ask(GET_NAME) == NAME_REPLY
        assert served.stop(signal.SIGINT) == 0 and served.errors().count("\n") == 1


@pytest.mark.parametrize("option", ["--gateway", "--mac"])
def test_a_feeder_is_served(option, tmp_path):
    scenario = tmp_path / "feeder.json"
    scenario.write_text('{"meters": [{"name": "house"}]}')
    command = [*PLCMETER, "network", str(scenario), option, "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=with_libraries()) as process:
        try:
            line = next(x for x in process.stdout if x.startswith((b"tcp ", b"mac ")))
            with Peer(int(line.split()[1].partition(b":")[2])) as peer:
                if option == "--mac":
                    peer.send(b"listen 1\r\n")
                    assert peer.recv().startswith(b"ok ")
                else:
                    assert peer.associate().ask(GET_NAME)[:9] == NAME_REPLY[:9]
            process.send_signal(CTRL_BREAK)
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()


USER = """
import socket, sys
from plcmeter_tools.testing import Feeder, serve_feeder, serve_meter

def answered(port):
    with socket.create_connection(("127.0.0.1", port), 30) as line:
        line.sendall(bytes.fromhex(sys.argv[1]))
        return line.recv(99)[8:9].hex()

with serve_meter(ports=["tcp", "udp", "hdlc", "short-wrapper"], trace=True) as served:
    served.faults.add("wrapper.delay", ms=20)
    served.wait(60)
    print(answered(served.port), served.faults.list()[0]["fired"])
feeder = Feeder({"meters": [{"name": "house"}]})
with serve_feeder(feeder) as gateway:  # With no meter registered, it has no socket.
    gateway.poll(1)
feeder.commission()
with serve_feeder(feeder) as gateway:
    print(answered(gateway.ports["house"]))
"""


def test_the_fixtures_work(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    result = run(*WINDOWS, "user", wrap(aarq()).hex(), cwd=tmp_path, env=with_libraries("numpy"))
    assert (result.out.split(), result.err) == (["61", "1", "61"], "")


def test_a_feeder_is_measured_without_its_memory():
    result = run(*WINDOWS, "plcmeter_tools.bench.network", 2, env=with_libraries())
    figures = json.loads(result.out)
    assert figures["read"] == 2 and "peak_megabytes" not in figures
