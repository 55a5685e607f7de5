"""A Pico as a modem, in the emulator."""

import json
import math
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from clients import outside
from plcmeter_tools.concentrator.mac import SimulatedPort
from plcmeter_tools.deploy.bundle import default_settings
from plcmeter_tools.deploy.imports import ROOT
from plcmeter_tools.deploy.modem_bundle import ModemBundle
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico
from plcmeter_tools.emulator.wiring import EmulatedLine, Wire
from support.emulated import MARKS
from support.stations import mac_frame

pytestmark = MARKS

COMMAND = sys.executable, "-m", "plcmeter_tools"
READY = b"plcmeter: a modem; Ctrl-C gives the REPL"
SETTINGS = default_settings("pico")


def alongside(pico, function, *args, **options):
    """Run something that talks to the pty while the Pico runs."""
    with ThreadPoolExecutor() as pool:
        future = pool.submit(function, *args, **options)
        pico.wait_for(lambda: wait([future], 0.0002).done, math.inf)
        return future.result()


def flash(pico, *flags):
    resets = pico.resets
    command = [*COMMAND, "flash", "--port", pico.open_pty(), *flags]
    alongside(pico, subprocess.run, command, check=True, timeout=1800)
    pico.close_pty()
    pico.wait_for(lambda: pico.resets > resets, 1)


def ask(pico, request):
    pico.type(request.encode() + b"\n")
    return (pico.expect(b"ok ") + "ok " + pico.expect(b"\r\n")).splitlines()


def greet(pico):
    """What it prints at its start may come before USB does."""
    while b"hello plcmeter" not in pico.output:
        assert b">>>" not in pico.output and pico.seconds < 600, pico.output
        pico.type(b"\x18hello\n")
        pico.run_until(pico.seconds + 1)
    pico.run_until(pico.seconds + 0.1)
    pico.output.clear()


def modem(**board):
    bundle = ModemBundle("pico", SETTINGS | {"board": SETTINGS.get("board", {}) | board})
    pico = Pico(local_image(), bundle.files())
    greet(pico)
    return pico, bundle


def test_two_picos_make_a_bench(monkeypatch):
    monkeypatch.setattr(outside, "PATIENCE", 900)
    picos = ours, meter = Pico(local_image(), {}), Pico(local_image(), {})
    for pico, flags in (ours, ["--role", "modem"]), (meter, []):
        pico.boot()
        flash(pico, *flags)
    assert "plcmeter: running" in meter.boot()
    greet(ours)
    bundle = ModemBundle("pico", SETTINGS)
    Wire(picos, bundle.config["line"], bundle.board, ppm=50)
    erases = len(meter.erases)
    flags = ["--modem", ours.open_pty(), "--timeout", "900", "--max-credit", "0"]
    flags += ["--title", outside.TITLE.hex()]

    demo = alongside(
        ours, subprocess.run, [*COMMAND, "demo", *flags], capture_output=True, text=True
    )
    print(demo.stdout, demo.stderr)
    assert demo.returncode == 0 and "1 of 1 meters were found, registered and read" in demo.stdout

    def read_through_the_gateway():
        command = [*COMMAND, "network", *flags, "--gateway", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                line = next(line for line in process.stdout if line.startswith("tcp "))
                port = int(re.match(r"tcp 127.0.0.1:(\d+) 4D4D4D0000BC614E 001", line)[1])
                next(outside._counters)  # The demo has used the first frame counters.
                with outside.DlmsCosem("tcp", port, outside.LEVELS["gmac"]).session() as peer:
                    return peer.read(3, outside.ENERGY, 2)
            finally:
                process.send_signal(signal.SIGINT)

    energy = alongside(ours, read_through_the_gateway)
    ours.close_pty()
    assert 0 <= int(meter.execute("print(meter.get('1-0:1.8.0.255'))")) - energy < 10
    assert len(meter.erases) > erases
    print(meter.execute("meter.status()"))


def test_flash_turns_a_modem_back_into_the_meter_that_it_was():
    with open(ROOT / "boards" / "minimal.json") as file:
        files = ModemBundle("pico", json.load(file)).files()
    pico = Pico(local_image(), files | {"state/note": b"kept"})
    greet(pico)
    flash(pico)
    assert "plcmeter: running" in pico.boot()
    code = "print(open('state/note').read(), meter.get('1-0:1.8.0.255'))"
    assert pico.execute(code) == "kept 1234\n"


def test_a_sniffer_follows_the_grid_that_it_hears_and_ctrl_c_stops_it():
    pico, bundle = modem()
    line = EmulatedLine(pico, bundle.config["line"], bundle.board)
    other = SimulatedPort(line)
    line.attach(other.mac)
    frames = [mac_frame(bytes(range(242))), mac_frame("90", credit=0x24)]
    frames.append(frames[1][:-1] + b"\0")
    pico.type(b"sniff 20\nlisten 0\n")
    other.hear(1)
    for frame in frames:
        other.send_frame(frame)
    heard = [line.split() for line in pico.expect(b"ok ").splitlines()]
    first = int(heard[0][1])
    assert [(kind, int(slot) - first, bytes.fromhex(data)) for kind, slot, _, data in heard] == [
        ("frame", 0, frames[0]),
        ("frame", 7, frames[1]),
        ("copy", 8, mac_frame("90", credit=0x20)),
        ("damaged", 9, frames[2]),
    ]
    assert all(abs(int(level) - 101) <= 1 for _, _, level, _ in heard)
    assert not pico.edges
    pico.expect(b"ok ")
    pico.expect(b"\r\n")

    # Its grid is now the other's, so a frame of its own starts with one of the other's slots.
    ask(pico, "send " + frames[2].hex())
    assert abs((pico.edges[0] + 0.00025 - line.origin + 0.075) % 0.15 - 0.075) < 0.0004

    pico.type(b"listen 10000\n\x03")
    pico.expect(b"the modem has stopped")
    pico.expect(b">>> ")
    assert not pico.inspect().streaming
    pico.type(b"\x04")
    pico.expect(READY)


def test_the_pattern_and_the_slots_keep_to_the_mains():
    pico, bundle = modem(zero_cross_pin=17)
    board = bundle.board
    pico.wire(board["adc_pin"], board["tx_enable_pin"], board["output_pin"], 1)
    origin, half = pico.seconds + 0.0037, 0.5 / 50.2
    for i in range(1200):
        pico.at(origin + i * half, lambda high=i % 2 == 0: pico.set_pin(17, high))
    pico.run_until(origin + 4)
    for _ in range(8):
        pico.edges.clear()
        ask(pico, "send " + mac_frame("900001 1F 0001 00 00", destination=0xFFF).hex())
        ask(pico, "listen 2")
        frame, _, pattern, end = pico.edges
        assert pattern - frame == pytest.approx(15 * half, abs=0.0001)
        assert end - pattern == pytest.approx(16 / 2400, abs=0.0015)
        assert abs((frame + 0.00025 - origin + half / 2) % half - half / 2) < 0.0002
