"""What a real chip asks of the firmware: slow flash, a small stack, and other ways to install."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from plcmeter_tools.bench import pico as bench_pico
from plcmeter_tools.concentrator import Client, ConnectionlessLink, HdlcLink
from plcmeter_tools.concentrator.tour import Tour
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.deploy.imports import ROOT
from plcmeter_tools.emulator.bench import Bench
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico
from support.emulated import MARKS, alongside, minimal
from support.stations import TITLE
from support.uart import Uart

pytestmark = MARKS

ENERGY = "1-0:1.8.0.255"
FROZEN = "PLCMETER_FROZEN_UF2"


def figures(rows):
    found = {}
    for row in rows:
        print(row)
        found.setdefault(row.name.partition(": ")[2], []).append(row.value)
    return found


def tour(bundle, pico):
    bench = Bench(bundle, pico)
    Tour(bench.concentrator, bundle.config, lambda text: None).run()
    print("free:", bench.free_heap())
    assert (bench.concentrator.lost, bench.evaluate("runner.last_error")) == (0, None)


def test_a_prompt_concentrator_loses_no_exchange():
    found = figures(bench_pico.associations(0, 6))
    assert found["exchanges lost"] == [0, 0]
    assert max(found["most idle slots"]) <= 2
    assert min(found["erases"]) > 0


def test_the_repl_damages_no_burst_and_drops_no_repetition():
    found = figures(bench_pico.repl(1, 24))
    assert found["dropped or damaged"] == [0]
    assert found["subframes to repeat"][0] > 24 and found["erases"][0] > 0


def test_under_a_strong_sine_it_hears_repeats_and_allocates_nothing():
    found = figures(bench_pico.jammed(1, 12))
    assert found["of its 2 frames, heard right"] == [2, 2]
    assert found["allocated in a second of listening"] == [0, 0]
    assert found["dropped or damaged"] == [0] and found["subframes to repeat"][0] > 3


def test_a_repeater_call_is_answered_in_our_sub_slot():
    bench = Bench(minimal(mac={"address": 1}))
    concentrator, line = bench.concentrator, bench.line
    # Address 1 hears the initiator, whom the others are deaf to at this threshold.
    for address, threshold in (2, 250), (9, 250), (22, 250), (1, 60):
        bench.evaluate(f"setattr(port.station.mac, 'address', {address})")
        bursts = len(line.coupler.bursts)
        concentrator.repeater_call(40, threshold)
        call = line.origin + 0.15 * (concentrator.exchanges[-1].first_slot + 1)
        bits = [(began - call) * 2400 for began, _ in line.coupler.bursts[bursts:]]
        wanted = [address // 21 * 360 + address % 21 * 16 - 0.6] * (address > 1)
        assert bits == pytest.approx(wanted, abs=0.3)
        assert bench.evaluate("port.station.mac.repeating") == (address > 1)


def test_what_was_answered_outlasts_a_power_cut_at_once():
    bundle = minimal()
    bench = Bench(bundle)
    pico = bench.pico
    bench.concentrator.register({bytes.fromhex(TITLE): 1})
    client = Client(ConnectionlessLink(bench.concentrator, 1, 32))
    client.associate(password=b"12345678")
    for value in 1234, 77:
        pico.cut_power()
        assert "plcmeter: running" in pico.boot()
        assert client.get(3, ENERGY) == value
        pico.execute(f"meter.set('{ENERGY}', 77)")


DEEP = """
import machine, time
def dive(calls):
    if calls:
        return dive(calls - 1)
    time.sleep_ms(wait)
most = wait = 0
try:
    while True:
        dive(most + 1)
        most += 1
except RuntimeError:
    wait = 200
print("ready")
while not machine.mem32[0xD0000010] & 1 << 16: pass  # until the enable pin rises
dive(most - %d)
"""


@pytest.mark.parametrize("spare", [0, 2, 3])
def test_code_that_fills_the_stack_cannot_leave_the_transmitter_on(spare):
    bench = Bench(minimal(mac={"address": 1}))
    pico, concentrator = bench.pico, bench.concentrator
    pico.type(b"\x01" + (DEEP % spare).encode() + b"\x04")
    pico.expect(b"ready")
    concentrator.send(1, bytes.fromhex("90000119" + TITLE))
    concentrator.listen(1)
    began, ended = bench.line.coupler.bursts[-1]
    assert ended - began < 0.151
    if spare:
        concentrator.ping(1, bytes.fromhex(TITLE))


QUEUE = """
import machine, micropython, time
full = [0]
def later(_): pass
def interrupt(_):
    try:
        micropython.schedule(later, 0)
    except RuntimeError:
        full[0] += 1
micropython.alloc_emergency_exception_buf(100)
timer = machine.Timer(period=100, callback=interrupt, hard=True)
machine.mem32[0x4005800C] = 1234  # machine.mem_backup's first word
"""


def test_a_long_request_leaves_the_queue_and_the_scratch_registers_to_the_user():
    bundle = Bundle("pico", {"mac": {"address": 1}})
    bench = Bench(bundle)
    bench.pico.execute(QUEUE)
    Tour(bench.concentrator, bundle.config, lambda text: None).visit(
        "connectionless", bundle.config["associations"][-1], 1, ()
    )
    assert len(bench.pico.erases) >= 3
    after = "meter.stop(); print(full[0], machine.mem32[0x4005800C])"
    assert bench.pico.execute(after) == "0 1234\n"


def test_another_chip_gets_one_line_and_a_working_repl(tmp_path):
    image = local_image().read_bytes()
    assert b" with RP2040" in image
    (tmp_path / "other.uf2").write_bytes(image.replace(b" with RP2040", b" with RP2350"))
    pico = Pico(tmp_path / "other.uf2", minimal().files())
    line, banner, *_ = pico.boot().splitlines()
    assert line.startswith("plcmeter: not started: this chip is RP2350")
    assert banner.startswith("MicroPython")
    code = "import sys; print([name for name in sys.modules if name.startswith('boards.pico.')])"
    assert pico.execute(code) == "[]\n"


def test_a_deaf_meter_does_not_start():
    files = minimal().files()
    source = (ROOT / "boards" / "pico" / "kernels.py").read_text()
    files["lib/boards/pico/kernels.py"] = source.encode() + b"\ndef search(*args): return 0\n"
    pico = Pico(local_image(), files)
    assert "not started: the modem's kernels give wrong answers" in pico.boot()
    assert not pico.inspect().streaming


def test_the_estimate_of_the_heap_is_close():
    for bundle in minimal(), Bundle("pico", {}), Bundle("pico", {"llc": []}):
        pico = Pico(local_image(), bundle.files())
        assert "plcmeter: running" in pico.boot()
        held = int(pico.execute("import gc; gc.collect(); print(gc.mem_alloc())"))
        print(bundle.heap(), held)
        assert bundle.heap() == pytest.approx(held, rel=0.06)


def test_mip_installs_a_working_meter():
    pico = Pico(local_image(), {})
    pico.boot()
    command = [sys.executable, "-m", "mpremote", "connect", pico.open_pty()]
    alongside(pico, subprocess.check_call, [*command, "mip", "install", ROOT / "package.json"])
    pico.close_pty()
    pico.cut_power()
    assert "plcmeter: running" in pico.boot()
    tour(minimal(), pico)
    # A configuration of the user's own comes before the one that was installed.
    own = '{"llc": [], "associations": [{"client": 16, "naming": "LN"}], "logical_devices": [{}]}'
    pico.execute(f"f = open('/meter.json', 'w'); f.write({own!r}); f.close()")
    pico.step = lambda: pico.run_until(pico.seconds + 0.002)
    pico.cut_power()
    assert "plcmeter: running" in pico.boot()
    HdlcLink(Uart(pico), 0, 16).connect()


@pytest.mark.skipif(FROZEN not in os.environ, reason=f"no image with manifest.py: set {FROZEN}")
def test_a_frozen_image_is_a_working_meter():
    pico = Pico(Path(os.environ[FROZEN]), {})
    assert "plcmeter: running" in pico.boot()
    tour(Bundle("pico", {}), pico)
