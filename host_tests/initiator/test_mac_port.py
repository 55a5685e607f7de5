"""`plcmeter network --mac`, in a process of its own."""

import contextlib
import json
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from plcmeter_tools.testing import Feeder
from support.command import plcmeter
from support.stations import mac_frame

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
PAGE = ROOT / "docs" / "frames.md"


class Served:
    """`states` has each meter's MAC address and whether it repeats, once it has ended."""

    def __init__(self, *args):
        command = [sys.executable, "-m", "plcmeter_tools", "network", *args, "--mac", "0"]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    def __enter__(self):
        self.port = int(re.fullmatch(r"mac 127.0.0.1:(\d+)\n", self._process.stdout.readline())[1])
        return self

    def __exit__(self, *error):
        self._process.send_signal(signal.SIGTERM)
        rows = [row.split() for row in self._process.communicate(timeout=60)[0].splitlines()[1:]]
        self.states = {name: (address, repeats == "yes") for name, _, address, repeats in rows}
        assert self._process.returncode == 0

    @contextlib.contextmanager
    def client(self):
        stream = socket.create_connection(("127.0.0.1", self.port), 120)
        with stream, stream.makefile("r") as replies:

            def ask(request):
                stream.sendall(request.encode() + b"\n")
                lines = [replies.readline().rstrip()]
                while not re.match("ok |error |$", lines[-1]):
                    lines.append(replies.readline().rstrip())
                return lines

            yield ask


def commission(ask, credits):
    """A concentrator that shares no code with ours."""
    address = 0
    for credit in range(credits):

        def send(pdu, destination=0xFFF, both=credit << 5 | credit << 2):
            frame = mac_frame("900001" + pdu, destination=destination, credit=both)
            assert ask("send " + frame.hex())[0].startswith("ok ")

        for _ in range(3):
            send(f"1D 64 0008 {credit:02X} 00")
            for line in ask(f"listen {10 + credit}")[:-1]:
                address += 1
                send(f"1C 4D4D4D0000000001 01 {line.split()[3][24:40]} {address:04X}")
        send(f"1F {address:04X} 00 00")


@pytest.mark.parametrize("fidelity", ["subframe", "waveform"])
def test_another_process_gets_the_repeaters_of_the_built_in_concentrator(fidelity):
    example = EXAMPLES / "two_repeaters.json"
    with Served(example, "--fidelity", fidelity) as served, served.client() as ask:
        commission(ask, 3)
        ask("listen 2")
    feeder = Feeder(example, fidelity=fidelity)
    records = feeder.commission()
    assert len(records) == 3
    assert served.states == {
        name: (f"{records[name].address:03X}", meter.line.mac.repeating)
        for name, meter in feeder.meters.items()
    }


def test_a_meter_near_the_client_is_no_repeater(tmp_path):
    path = tmp_path / "feeder.json"
    path.write_text(json.dumps({"meters": [{"loss": 3}, {"loss": 30}]}))
    with Served(path) as served, served.client() as ask:
        commission(ask, 1)
        ask("listen 2")
    assert [repeats for _, repeats in served.states.values()] == [False, True]


def test_time_passes_only_as_the_one_client_asks():
    with Served() as served:
        with served.client() as ask:
            assert ask("listen 7") + ask("listen 0") == ["ok 7", "ok 7"]
            assert ask("x" * 100000) == ["error a line has at most 1024 characters"]
            with socket.create_connection(("127.0.0.1", served.port), 60) as second:
                assert second.recv(100) == b"error another client is the concentrator\n"
            assert ask("listen 1") == ["ok 8"]
        with socket.create_connection(("127.0.0.1", served.port), 60) as stream:
            stream.sendall(b"listen 2\nlisten 3\nlisten 4")
            stream.shutdown(socket.SHUT_WR)
            assert stream.makefile().read() == "ok 10\nok 13\n"
        with served.client() as ask:
            assert ask("listen 0") == ["ok 13"]
    assert {address for address, _ in served.states.values()} == {"NEW"}


def test_the_conversation_on_the_page():
    shown = re.search(r"```text\n(.*?)```", PAGE.read_text(), re.S)[1]
    with Served(EXAMPLES / "two_repeaters.json") as served, served.client() as ask:
        for exchange in shown.split("> ")[1:]:
            request, *replies = exchange.splitlines()
            assert [re.sub(r"plcmeter=\S+", "", line) for line in ask(request)] == [
                re.sub(r"plcmeter=\S+", "", line) for line in replies
            ]


def test_the_python_on_the_page():
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S):
        exec(block, {})


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_example_in_c(tmp_path):
    program = tmp_path / "register"
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror"
    subprocess.run(["cc", *flags, "-o", program, EXAMPLES / "register.c"], check=True)
    with Served(EXAMPLES / "two_repeaters.json") as served:
        printed = subprocess.check_output([program, str(served.port)], text=True, timeout=120)
    assert printed == "4D4D4D0000BC614E is registered as 001\n"
    assert [address for address, _ in served.states.values()] == ["001", "NEW", "NEW"]


def test_mistakes():
    assert plcmeter("network", "--mac", 0, "--gateway", 0).refused("--gateway")
    assert plcmeter("network", "--mac", 0, "--modem", "x").refused("--mac")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert plcmeter("network", "--mac", taken.getsockname()[1]).refused("cannot listen")
