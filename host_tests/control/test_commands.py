"""`serve --control` in a process of its own, with `ctl` and curl."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from clients import outside as o
from control.rig import ENERGY, MESSAGE, PROFILE, Api
from ports.served import GET_NAME, PATIENCE, Peer, Served
from ports.test_windows import served_on_windows, with_libraries
from support.command import plcmeter

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def served():
    with Served("--tcp", 0, "--count", 3, "--control", 0) as served:
        yield served
        assert (served.stop(), served.errors()) == (0, "")


@pytest.fixture
def ctl(served):
    def run(*args):
        result = Api(served.port("control")).ctl(*args)
        assert (result.status, result.err) == (0, "")
        return result.out

    run("reset")
    return run


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_example_drives_it_with_curl(served, ctl):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["sh", "examples/control.sh", str(served.port("tcp")), str(served.port("control"))]
    printed = subprocess.check_output(
        command, cwd=ROOT, env=os.environ | {"PATH": path}, text=True
    )
    seen = [line.partition(": ")[2] for line in printed.splitlines()]
    assert seen == ["123456", "40", "refused", "123456", "0"]


def test_a_meter_is_chosen_by_number_or_title(served, ctl):
    assert served.lines[-1] == f"control 127.0.0.1:{served.port('control')}"
    ctl("--meter", 2, "set", "1-0:1.8.4.255", 22)
    ctl("set", "1-0:1.8.4.255", 33, "--meter", served.lines[2].split()[2].lower())

    def read():
        for port in served.ports["tcp"]:
            with o.DlmsCosem("tcp", port, o.LEVELS["lls"]).session() as peer:
                yield peer.read(3, "1.0.1.8.4.255", 2)

    assert list(read()) == [0, 22, 33]
    ctl("reset", "--meter", 3)
    assert list(read()) == [0, 22, 0]
    assert [line.split()[-1] for line in ctl("status").splitlines()[1:]] == [
        f"127.0.0.1:{port}" for port in served.ports["tcp"]
    ]


@pytest.mark.parametrize(
    "args, printed",
    [
        (["1-0:32.7.0.255", "2305"], "230.5 V"),
        ([MESSAGE, "1234"], "1234"),
        ([MESSAGE, '{"text": "hi"}'], '"hi"'),
        (["0-0:1.0.0.255", "-60", "-a", "time_zone"], "-60"),
        (["0-0:1.0.0.255", "true", "-a", "8"], "true"),
        (["0-0:15.0.1.255", '[["07:00", "*-*-01"]]', "-a", "4"], "[[07000000, FFFFFF01FF]]"),
    ],
)
def test_set_reads_its_value_as_the_attribute_needs(ctl, args, printed):
    assert ctl("set", *args) == printed + "\n"


def test_the_other_verbs(ctl):
    assert "active energy import" in ctl("objects") and "scaler_unit" in ctl("objects", ENERGY)
    assert len(ctl("get", PROFILE, "--last", 4).splitlines()) == 5
    assert ctl("clock", "2030-01-01", "00:00:00").startswith("2030-01-01 00:00:0")
    assert ctl("clock", "--advance", -3600).startswith("2029-12-31 23:00:0")
    assert ctl("wait", 7200).startswith("2030-01-01 01:00:0")
    assert ctl("event", "battery") == ctl("alarm", 1) == ctl("push") == ""
    assert json.loads(ctl("--json", "get", "0-0:96.11.0.255"))["value"] == 7
    assert ctl("associations").splitlines()[2].split() == ["32", "1", "reader", "lls", "0"]
    ctl("fault", "add", "dlms.delay", "ms=5", "chance=0.5", "seed=1")
    assert ctl("fault", "list") == "dlms.delay chance=0.5 seed=1 ms=5 seen=0 fired=0\n"
    assert ctl("fault", "clear") == ctl("fault", "list") == ""
    assert "wrapper.close" in ctl("fault", "names") and "hdlc.drop" not in ctl("fault", "names")


def test_the_trace_is_followed_until_ctrl_c(served, ctl):
    ctl("trace", "on")
    command = [sys.executable, "-m", "plcmeter_tools", "ctl", "trace", "--port"]
    with subprocess.Popen([*command, str(served.port("control"))], stdout=subprocess.PIPE) as it:
        try:
            assert it.stdout.readline()
            with Peer(served.port("tcp")) as peer:
                peer.associate().ask(GET_NAME)
            assert any(b"read 0-0:42.0.0.255/2" in line for line in it.stdout)
        finally:
            it.send_signal(signal.SIGINT)
        assert it.wait(PATIENCE) == 130


def test_a_follower_is_told_that_the_server_has_stopped():
    with Served("--tcp", 0, "--control", 0) as served:
        port, pipe = served.port("control"), subprocess.PIPE
        Api(port).ctl("trace", "on")
        command = [sys.executable, "-m", "plcmeter_tools", "ctl", "trace", "--port", str(port)]
        with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as it:
            assert it.stdout.readline() and served.stop() == 0
            assert it.communicate(timeout=PATIENCE)[1].endswith(f":{port} has stopped\n")


@pytest.mark.parametrize(
    "args, cause",
    [
        (["get", "1.2/3?"], "OBIS code"),
        (["get", ""], "OBIS"),
        (["set", ENERGY, "[1"], "not JSON"),
        (["set", ENERGY, "many"], "whole number"),
        (["--meter", "4", "objects"], "from 1 to 3"),
        (["fault", "add", "dlms.drop", "nth"], "key=value"),
        (["fault", "clear", ""], "NAME"),
        (["fault"], "ACTION"),
    ],
)
def test_a_mistake_is_one_line(served, args, cause):
    assert Api(served.port("control")).ctl(*args).refused(cause)


def test_a_wrong_port_is_one_line(served, monkeypatch):
    assert plcmeter("ctl", "status").refused("--port")
    assert Api(served.port("tcp")).ctl("status").refused("does not answer as a control port")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert Api(unused.getsockname()[1]).ctl("status").refused("nothing listens")
    serve = "serve", "--tcp", 0, "--control"
    assert plcmeter(*serve, served.port("control")).refused("--control: cannot listen")
    assert plcmeter(*serve, 0, "--micropython").refused("leave out --micropython")
    monkeypatch.setenv("PLCMETER_TOKEN", "short")
    assert plcmeter(*serve, 0).refused("16 to 256")


@pytest.mark.skipif(sys.platform != "linux", reason="Windows is simulated on Linux")
def test_on_a_simulated_windows():
    libraries = with_libraries("aiohttp.web")
    with served_on_windows("--tcp", 0, "--control", 0, env=libraries) as served:
        api = Api(served.port("control"))
        assert api.set(ENERGY, 5)["text"] == "5 Wh" and api("POST", "reset")["running"] == 0
        assert (served.stop(signal.SIGINT), served.errors()) == (0, "")


def test_with_a_state_directory_a_reset_is_a_restart(tmp_path):
    with Served("--tcp", 0, "--control", 0, "--state", tmp_path) as served:
        api, key = Api(served.port("control")), bytes(range(100, 116))
        api.set(MESSAGE, {"text": "kept"})
        with o.DlmsCosem("tcp", served.port("tcp"), o.LEVELS["gmac"]).session() as peer:
            peer.change_key(key)
        api("POST", "faults", {"fault": "dlms.drop"})
        stored = (tmp_path / "state").read_bytes()
        assert api.ctl("reset", "--counters").refused("--state")
        assert api("POST", "reset")["keeps_state"] and (tmp_path / "state").read_bytes() == stored
        with o.DlmsCosem("tcp", served.port("tcp"), o.LEVELS["gmac"], key=key).session() as peer:
            assert peer.read(1, o.MESSAGE, 2) == b"kept"
