"""Starting and stopping `plcmeter serve`, its state, and many meters."""

import json
import os
import re
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from clients import outside as o
from plcmeter.ports.sockets import Ports
from plcmeter.store import FileStore
from plcmeter_tools.serving import launch
from ports.served import (
    ALL_PORTS,
    COMMAND,
    GET_NAME,
    GET_TIME,
    NAME_REPLY,
    PATIENCE,
    RUNTIMES,
    Peer,
    Served,
)
from support.command import Result, plcmeter
from support.real_micropython import need_micropython

GET_ENERGY = bytes.fromhex("C001C1 0003 0100010800FF 0200")
STOPPED = {"obis": o.CLOCK, "time": "2026-03-10 12:00:00Z", "rate": 0}
runtimes = pytest.mark.parametrize("runtime", RUNTIMES.values(), ids=RUNTIMES)


def refusal(*args, **popen):
    if "--micropython" in args:
        need_micropython()
    command = COMMAND + [str(arg) for arg in args]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **popen)
    assert done.stdout == ""
    return Result(done.returncode, done.stdout, done.stderr)


def planned(*args):
    """What `serve` would run. It binds no port."""
    with (
        mock.patch.object(launch, "free_ports", lambda host, wanted, count: wanted),
        mock.patch.object(launch, "on_cpython", return_value=0) as serve,
    ):
        assert plcmeter("serve", *args).status == 0
    return serve.call_args.args[0]


def test_the_default_is_tcp_4059_on_loopback():
    plan = planned()
    assert (plan["host"], [m["ports"] for m in plan["meters"]]) == ("127.0.0.1", [[("tcp", 4059)]])
    assert planned("--udp", 5000)["meters"][0]["ports"] == [("udp", 5000)]


@runtimes
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["INT", "TERM"])
@pytest.mark.parametrize("group", [False, True], ids=["process", "group"])
def test_it_names_its_ports_and_a_signal_ends_it_cleanly(runtime, number, group):
    with Served(*ALL_PORTS, *runtime, start_new_session=True) as served:
        pattern = (
            r"((tcp|udp|hdlc|short-wrapper) 127\.0\.0\.1:[1-9]\d*|pty /dev/\S+) 4D4D4D0000BC614E"
        )
        assert len(served.lines) == 5 and all(re.fullmatch(pattern, line) for line in served.lines)
        with Peer(served.port("tcp")) as peer:
            assert peer.associate().ask(GET_NAME) == NAME_REPLY
            (os.killpg if group else os.kill)(served.process.pid, number)
            assert served.process.wait(PATIENCE) == 0 and peer.recv() == b""
        assert (served.process.stdout.read(), served.errors()) == (b"", "")
        with pytest.raises(ProcessLookupError):
            os.killpg(served.process.pid, 0)


def test_micropython_ends_when_its_parent_is_killed():
    with Served("--tcp", 0, "--micropython") as served, Peer(served.port("tcp")) as peer:
        peer.associate()
        served.process.kill()
        assert peer.recv() == b""


@runtimes
@pytest.mark.parametrize("kind", ["tcp", "udp"])
def test_a_busy_port_is_refused(runtime, kind, tmp_path):
    with socket.socket(type=socket.SOCK_STREAM if kind == "tcp" else socket.SOCK_DGRAM) as taken:
        taken.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        taken.bind(("127.0.0.1", 0))
        if kind == "tcp":
            taken.listen()
        port = taken.getsockname()[1]
        result = plcmeter("serve", f"--{kind}", port, "--state", tmp_path / "new", *runtime)
    assert result.refused(f"--{kind}: cannot listen on 127.0.0.1:{port}: Address already in use")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "args, cause",
    [
        (["--tcp", 65536], "from 0 to 65535"),
        (["--tcp", "x"], "from 0 to 65535"),
        (["--count", 0], "from 1 to 10000"),
        (["--tcp", 65535, "--count", 2], "past 65535"),
        (["--tcp", 5000, "--hdlc", 5000], "both use port 5000"),
        (["--udp", 5009, "--short-wrapper", 5000, "--count", 10], "both use port 5009"),
        (["--tcp", 0, "--config", "missing.json"], "missing.json"),
        (["--tcp", 0, "--state", ""], "empty"),
        (["--tcp", 0, "--state", __file__], "not a directory"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_gets_one_line(args, cause):
    assert plcmeter("serve", *args).refused(cause)


def test_an_unknown_host_is_refused():
    with mock.patch("socket.getaddrinfo", side_effect=socket.gaierror):
        assert plcmeter("serve", "--host", "nowhere").refused("'nowhere' is no address")


@pytest.mark.parametrize("host, warnings", [("0.0.0.0", 1), ("127.0.0.1", 0)])
def test_default_keys_beyond_loopback_draw_one_warning(host, warnings):
    """Nothing is bound here."""
    with (
        mock.patch.object(launch, "free_ports", lambda host, wanted, count: wanted),
        mock.patch.object(Ports, "add_tcp", return_value=1),
        mock.patch.object(Ports, "poll", side_effect=KeyboardInterrupt),
    ):
        result = plcmeter("serve", "--host", host, "--count", 2)
    assert result.out.count(f"tcp {host}:1 ") == 2
    assert result.err.count("\n") == result.err.count("public default encryption key") == warnings


@runtimes
def test_state_survives_a_kill_and_is_not_shared(runtime, tmp_path):
    state, key = tmp_path / "Zähler 1", bytes(range(100, 116))
    args = "--tcp", 0, "--state", state, *runtime
    with Served(*args, start_new_session=True) as served:
        with o.Pydlms("tcp", served.port("tcp"), o.LEVELS["gmac"]).session() as peer:
            peer.write_message(b"kept")
            peer.change_key(key)
        (tmp_path / "alias").symlink_to(state)
        assert plcmeter("serve", "--tcp", 0, "--state", tmp_path / "alias").refused(
            "another plcmeter"
        )
        os.killpg(served.process.pid, signal.SIGKILL)
        served.process.stdout.read()
    # It comes back on the same port, and on the other runtime.
    other = () if runtime else RUNTIMES["micropython"]
    with (
        Served("--tcp", served.port("tcp"), "--state", state, *other) as again,
        o.Pydlms("tcp", again.port("tcp"), o.LEVELS["gmac"], key=key).session() as peer,
    ):
        assert peer.read(1, o.MESSAGE, 2) == b"kept"


@runtimes
@pytest.mark.parametrize("damage", ["bytes", "version"])
def test_a_store_that_cannot_be_used_is_refused_and_kept(runtime, damage, tmp_path):
    FileStore(tmp_path).update({"security": {"version": 99}})
    file = tmp_path / "state"
    if damage == "bytes":
        file.write_bytes(file.read_bytes()[:-3])
    before = file.read_bytes()
    result = refusal("--tcp", 0, "--state", tmp_path, *runtime)
    assert result.refused("is damaged" if damage == "bytes" else "newer plcmeter")
    assert str(tmp_path) in result.err and file.read_bytes() == before


@runtimes
def test_a_configured_clock_and_a_class_of_the_users_own(runtime, tmp_path):
    (tmp_path / "gauge.py").write_text(
        "from plcmeter.cosem.model import READ, CosemObject\n"
        "from plcmeter.dlms.axdr import U8\n"
        "class Gauge(CosemObject):\n"
        "    class_id, public = 8192, True\n"
        "    ATTRIBUTES = (('level', U8, READ, b'\\x11\\x2a'),)\n"
    )
    objects = [{"class": "clock", **STOPPED}, {"class": "gauge.Gauge", "obis": "0-0:128.1.0.255"}]
    settings = {"logical_devices": [{"objects": objects}]}
    with (
        Served("--tcp", 0, *runtime, settings=settings, cwd=tmp_path) as served,
        Peer(served.port("tcp")) as peer,
    ):
        assert peer.associate().ask(GET_TIME)[6:14] == bytes.fromhex("07EA030A020C0000")
        assert peer.ask(bytes.fromhex("C001C1 2000 0000800100FF 0200"))[4:] == b"\x11\x2a"


@runtimes
@pytest.mark.parametrize("load", [{}, {"seed": 7}], ids=["", "seeded"])
def test_meters_are_distinct_and_keep_their_own_state(runtime, load, tmp_path):
    settings = {"logical_devices": [{"default_objects": True, "objects": [STOPPED]}], "load": load}
    args = "--tcp", 0, "--udp", 0, "--count", 5, "--state", tmp_path, "--trace", *runtime
    with Served(*args, settings=settings) as served:
        for ports in served.ports.values():
            assert ports == list(range(ports[0], ports[0] + 5))
        energies = set()
        for i, port in enumerate(served.ports["udp"]):
            with Peer(port, udp=True) as peer:
                assert peer.associate(32).ask(GET_NAME, 32)[6:] == b"MMM%013d" % (12345678 + i)
                energies.add(peer.ask(GET_ENERGY, 32))
        assert len(energies) == 5
        with o.Pydlms("tcp", served.ports["tcp"][2], o.LEVELS["gmac"]).session() as peer:
            assert peer.client.association.security.server_system_title.hex() == "4d4d4d0000bc6150"
            peer.write_message(b"third")
        assert re.search("^4D4D4D0000BC6150 .* write 0-0:96.13", served.errors(), re.M)
        assert plcmeter("serve", "--tcp", 0, "--state", tmp_path / "meter-5").refused("another")
    written = [p for p in tmp_path.rglob("state") if b"third".hex() in p.read_text()]
    assert written == [tmp_path / "meter-3" / "state"]


def test_titles_wrap_round_within_their_maker(tmp_path):
    (tmp_path / "c.json").write_text(json.dumps({"system_title": "414243FFFFFF"}))
    meters = planned("--config", tmp_path / "c.json", "--count", 2)["meters"]
    assert [m["changes"]["system_title"] for m in meters] == ["414243FFFFFF", "414243000000"]


def limited(soft, hard):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))}


def test_a_thousand_meters_with_a_client_each():
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    launch.allow_files(2100)
    name = {"class": "data", "obis": "0-0:42.0.0.255", "public": True, "value": 1}
    settings = {"logical_devices": [{"objects": [name]}], "llc": []}
    with Served("--tcp", 0, "--count", 1000, settings=settings, **limited(1024, hard)) as served:
        assert len({line.split()[2] for line in served.lines}) == 1000
        peers = [Peer(port).associate() for port in served.ports["tcp"]]
        for peer in peers:
            with peer:
                assert peer.ask(GET_NAME) == bytes.fromhex("C401C100 0600000001")


def test_too_few_descriptors_are_named():
    assert refusal("--tcp", 0, "--count", 1000, **limited(256, 256)).refused(
        "'ulimit -n' allows 256"
    )


def test_the_example_in_the_docs_runs():
    page = (Path(__file__).parents[2] / "docs" / "serve.md").read_text()
    example = re.search(r"```python\n(.*?)```", page, re.S)[1]
    with Served("--tcp", 0) as served:
        command = [sys.executable, "-c", example.replace("4059", str(served.port("tcp")))]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "MMM0000012345678" in printed and "Wh" in printed
