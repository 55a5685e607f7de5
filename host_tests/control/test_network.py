"""`network --control`: alone, beside the gateway, and beside another program's concentrator."""

import contextlib
import json
import signal
import subprocess
import sys

from clients import outside as o
from control.rig import Api
from plcmeter_tools.concentrator import Client, ConnectionlessLink
from plcmeter_tools.control.on_feeder import of_feeder
from plcmeter_tools.network.feeder import Feeder
from ports.served import PATIENCE, Peer, eventually
from support.command import plcmeter

DISCOVER = "6C6C00C00FFF119000011D64000A0000000000000000000000000000000000000013F954"
RATE_4 = "1-0:1.8.4.255"


@contextlib.contextmanager
def network(folder, *args, meters=({"name": "near"}, {"name": "far / 2"}), status=0):
    """Gives the API, and the ports by kind."""
    path = folder / "feeder.json"
    path.write_text(json.dumps({"meters": meters}))
    command = [sys.executable, "-m", "plcmeter_tools", "network", path, "--control", "0", *args]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            ports = {}
            for line in process.stdout:
                if " 127.0.0.1:" in line:
                    kind, address = line.split()[:2]
                    ports.setdefault(kind, []).append(int(address.partition(":")[2]))
                    if kind == "control":
                        break
            assert "control" in ports, process.stderr.read()
            yield Api(ports["control"][0]), ports
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=PATIENCE)[1]
            assert process.returncode == status
        finally:
            process.kill()


def test_alone_it_shows_the_states_and_lets_time_pass(tmp_path):
    meters = [{"count": 30}, {"name": "lost", "loss": 200}]
    with network(tmp_path, meters=meters, status=1) as (api, _):
        before = api.get("/api/meters")["meters"]
        assert [each["line"]["registered"] for each in before] == [True] * 30 + [False]
        assert (before[0]["line"]["hops"], before[-1]["line"]["hops"]) == (1, None)
        assert "NEW" in api.ctl("status", "--meter", "lost").out
        api("POST", "wait", {"seconds": 60})
        api("POST", "wait", {"seconds": 3601}, 400)
        after = api.get("/api/meters")["meters"]
        assert 59 <= after[20]["running"] - before[20]["running"] <= 70
        assert api("POST", "/api/reset") == {"reset": 31}
        api("POST", "wait", {"seconds": 20})
        for then, now in zip(before, api.get("/api/meters")["meters"], strict=True):
            assert now["line"]["address"] == then["line"]["address"] and now["running"] > 80


def test_through_the_gateway_a_meter_is_changed_and_reset(tmp_path):
    with network(tmp_path, "--gateway", "0") as (api, ports):

        def read():
            with o.DlmsCosem("tcp", ports["tcp"][1], o.LEVELS["lls"]).session() as peer:
                return peer.read(3, "1.0.1.8.4.255", 2)

        def ctl(*args):
            return api.ctl("--meter", "far / 2", *args).out

        before = api.get("/api/meters/2")
        assert before["ports"] == {"tcp": f"127.0.0.1:{ports['tcp'][1]}"}
        ctl("set", RATE_4, 44), ctl("alarm", 3), ctl("trace", "on")
        assert read() == 44 and " mac " in ctl("trace", "show")
        assert api.get("/api/meters/2")["line"]["alarms"] == [3]
        with Peer(ports["tcp"][1]) as peer:
            peer.associate()
            ctl("fault", "add", "mac.drop"), ctl("reset")
            assert peer.recv() == b""
        assert read() == 0
        after = api.get("/api/meters/2")["line"]
        assert (after["address"], after["alarms"]) == (before["line"]["address"], [])


def test_a_meter_that_is_reset_finds_the_waveform_again():
    feeder = Feeder({"meters": [{"config": {"mac": {"address": 1}}}]}, fidelity="waveform")
    (controlled,) = of_feeder(feeder)
    (concentrator,) = feeder.concentrators.values()
    for _ in range(2):
        old = controlled.meter
        Client(ConnectionlessLink(concentrator, 1, 16, 1)).associate()
        assert controlled.status()["associations"] == 1
        controlled.reset()
        assert controlled.meter is not old and controlled.status()["associations"] == 0


def test_under_mac_it_answers_in_the_middle_of_a_request(tmp_path):
    with network(tmp_path, "--mac", "0") as (api, ports), Peer(ports["mac"][0]) as peer:
        lines = peer.socket.makefile()

        def reports():
            peer.send(f"send {DISCOVER}\nlisten 30\n".encode())
            assert lines.readline().startswith("ok")
            return len(list(iter(lambda: lines.readline()[:2], "ok")))

        assert not api.get("")["line"]["registered"]
        for meter in "1", "2":
            api("POST", f"/api/meters/{meter}/faults", {"fault": "ciase.ignore"})
        assert reports() == 0
        api("POST", "reset")
        assert reports() == 1
        assert "--mac" in api("POST", "wait", {"seconds": 1}, 400)["error"]
        start = api.get("")["running"]
        peer.send(b"listen 10000\n" * 300)  # 450,000 s, in one piece
        assert eventually(lambda: start < api.get("")["running"] < start + 400000)


def test_a_real_line_has_no_control():
    assert plcmeter("network", "--modem", "loop://", "--control", 0).refused("--control")
