"""The firmware on an emulated Pico with the stock image. These take minutes each."""

import subprocess
import sys
from functools import partial

import pytest

from plcmeter.link.mac_frame import MacFrame, split
from plcmeter_tools.bench import pico as bench_pico
from plcmeter_tools.concentrator import Ciphering, Client, ConnectionlessLink, HdlcLink
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.deploy.flashing import flash
from plcmeter_tools.emulator.bench import Bench
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import EmulationError, Pico
from support.command import plcmeter
from support.emulated import MARKS, MINIMAL, alongside, minimal
from support.stations import TITLE
from support.uart import Uart

pytestmark = MARKS

ENERGY = "1-0:1.8.0.255"


def is_quiet(pico):
    chip = pico.inspect()
    return [chip.pins[8], chip.pins[16], chip.streaming] == ["Low", "Low", False]


def test_the_command():
    result = plcmeter("emulate", "--config", MINIMAL)
    print(result.out)
    assert result.status == 0
    assert "energy 1,234 Wh" in result.out
    assert (
        " 0 exchanges lost, 0 subframes missed, 0 bytes allocated" in result.out.splitlines()[-1]
    )


def test_the_default_meter_over_both_llcs_and_a_day_of_profile():
    rows = {row.name.partition(": ")[2]: row.value for row in bench_pico.default(0)}
    print(rows)
    assert rows["rows of a day's profile, ciphered"] == 96
    assert rows["heap free"] >= 70  # of a Pico with MicroPython 1.28
    assert (
        rows["exchanges lost"] == rows["subframes missed"] == rows["errors and late bursts"] == 0
    )
    assert rows["allocated in a second of listening"] == 0


def test_mpremote_flashes_and_changes_a_register():
    pico = Pico(local_image(), {"main.py": b"print('mine')", "state/note": b"kept"})
    pico.boot()
    said = []
    alongside(pico, flash, pico.open_pty(), "pico", str(MINIMAL), said.append)
    pico.close_pty()
    pico.wait_for(lambda: pico.resets, 1)
    assert "plcmeter: running" in pico.boot()
    assert said[1] == "The board's main.py is kept as main.py.1.bak."

    bench = Bench(minimal(), pico)
    bench.concentrator.register({bytes.fromhex(TITLE): 1})
    client = Client(ConnectionlessLink(bench.concentrator, 1, 32))
    client.associate(password=b"12345678")
    assert client.get(3, ENERGY) == 1234
    code = f"meter.set('{ENERGY}', 98765); print(open('state/note').read())"
    command = [
        sys.executable,
        "-m",
        "mpremote",
        "connect",
        pico.open_pty(),
        "resume",
        "exec",
        code,
    ]
    assert alongside(pico, subprocess.check_output, command).strip() == b"kept"
    assert client.get(3, ENERGY) == 98765


def test_ladder_zero_crossing_and_repetition():
    board = {"output": "ladder", "zero_cross_pin": 17}
    bench = Bench(minimal(board=board, mac={"address": 1, "repeater": "always"}))
    pico, line = bench.pico, bench.line

    # Our phase lags the initiator's by 120 degrees.
    for i in range(200):
        pico.at(line.origin + 0.02 / 3 + i / 100, partial(pico.set_pin, 17, i % 2 == 0))
    for _ in range(3):
        line.run_slot()

    frame = MacFrame(0xC00, 0x002, bytes(range(40)), 1, 1)
    bursts, heard = [split(frame.emit())], []
    line.transmit = lambda slot: bursts.pop() if bursts else None
    line.receive = lambda slot, psdu, level: heard.append((slot, bytes(psdu), line.lateness()))
    first = line.slot + 1
    for _ in range(5):
        line.run_slot()
    frame.cc = 0
    assert [slot for slot, _, _ in heard] == [first + 2, first + 3]
    assert b"".join(psdu[2:] for _, psdu, _ in heard) == frame.emit()
    print("bits late:", [bits for _, _, bits in heard])
    assert all(abs(bits) < 0.15 for _, _, bits in heard), heard
    quality = pico.execute("meter.quality()")
    assert "50.00 Hz" in quality and "60 degrees" in quality, quality


def test_the_repl_and_resets():
    bench = Bench(minimal(mac={"address": 1}))
    pico, concentrator = bench.pico, bench.concentrator
    title = bytes.fromhex(TITLE)
    assert "meter.stop()" in pico.execute("meter.help()")
    assert "meter.stop()" in pico.execute("help(meter)")
    with pytest.raises(EmulationError, match="MeterError: .*9-9:9.9.9.9"):
        pico.execute("meter.get('9-9:9.9.9.9')")

    # It answers while the user's code runs, and after Ctrl-C has ended that.
    pico.type(b"meter.trace()\rwhile True: pass\r\r")
    concentrator.ping(1, title)
    # As mpremote's, it lands anywhere.
    for milliseconds in (3, 50, 97):
        pico.at(pico.seconds + milliseconds / 1000, lambda: pico.type(b"\x03"))
    assert "PingResponse" in pico.expect(b"KeyboardInterrupt", 0.2)
    concentrator.ping(1, title)
    assert TITLE in pico.execute("meter.trace(False); meter.status()")

    # A soft reset at the raw REPL, as mpremote does it, in the middle of a reply.
    concentrator.credit = 1
    concentrator.send(1, bytes.fromhex("90000119" + TITLE))
    pico.wait_for(lambda: len(pico.edges) % 2, 1)
    pico.type(b"\x01\x04")
    bench.line.run_slot()
    assert is_quiet(pico)
    began, ended = bench.line.coupler.bursts[-1]
    assert ended - began < 0.28
    pico.step = lambda: pico.run_until(pico.seconds + 0.002)
    pico.type(b"\x02")
    pico.expect(b'Type "help()"')

    code = "import meter; meter.start(); meter.stop(); meter.status()"
    assert pico.execute(code).splitlines() == ["plcmeter: running; try meter.help()", "stopped"]
    assert is_quiet(pico)
    broken = '{"board": {"name": "pico", "output_pin": 16}}'
    printed = pico.execute(
        f"f = open('meter.json', 'w'); f.write('{broken}'); f.close(); meter.start()"
    )
    assert printed == (
        "plcmeter: not started: /meter.json: board.tx_enable_pin: GP16 is already the output_pin\n"
    )


def test_the_default_meter_starts_again():
    bundle = Bundle("pico", {"mac": {"address": 1}})
    pico = Pico(local_image(), bundle.files())
    assert "plcmeter: running" in pico.boot()
    pico.run_until(pico.seconds + 0.1)
    free = "import gc; gc.collect(); print(gc.mem_free())"
    before = int(pico.execute(free))
    for _ in range(2):
        assert pico.execute("meter.start()") == "plcmeter: running; try meter.help()\n"
        pico.run_until(pico.seconds + 0.1)
        after = int(pico.execute(free))
        print("free:", before, after)
        assert after > before - 4096
    Bench(bundle, pico).concentrator.ping(1, bytes.fromhex(TITLE))


def test_the_deepest_requests_over_the_uart():
    """No path to the objects takes more stack than this one."""
    bundle = Bundle("pico", {"llc": [], "board": {"uart": {"baud": 115200}}})
    pico = Pico(local_image(), bundle.files())
    assert "plcmeter: running" in pico.boot()
    link = HdlcLink(Uart(pico), 0, 1)
    link.connect()
    keys = bundle.config["security"]
    client = Client(link, Ciphering(bytes(8), keys["encryption_key"], keys["authentication_key"]))
    client.associate()
    assert len(client.get(7, "1-0:99.1.0.255", access=bench_pico.day_range(2025, 12, 31))) == 96
    assert len(client.get(15, "0-0:40.0.0.255")) > 30
    disconnect_script = bytes.fromhex("C301C1 0009 00000A006AFF 01 01 120001")
    client._expect(disconnect_script, bytes.fromhex("C701C1 00"))
    assert client.get(70, "0-0:96.3.10.255") is False
    assert client.get(7, "0-0:99.98.0.255")
    # The tariff changes at seven, from the timer.
    pico.execute("meter.set('0-0:1.0.0.255', '2026-01-01 06:59:59')")
    pico.run_until(pico.seconds + 3)
    assert (
        pico.execute("print(meter.get('0-0:96.14.0.255'), meter._runner.last_error)") == "1 None\n"
    )

    # The JSON trace takes one more call.
    pico.execute("meter.trace(json=True)")
    client._expect(disconnect_script[:-1] + b"\2", bytes.fromhex("C701C1 00"))
    assert '"layer": "apdu"' in pico.expect(b'"plain": "C701C10000"', 3)
