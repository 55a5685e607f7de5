"""The emulator itself: what it charges for flash, and that its quick core is exact."""

import pytest

from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.emulator import engine
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico, Silicon
from plcmeter_tools.inputs import UserError
from support.emulated import emulated

WRITE = """
import machine, rp2, time
ticks = []
timer = machine.Timer(period=5, callback=lambda _: ticks.append(time.ticks_us()))
time.sleep_ms(20)
rp2.Flash().ioctl(6, 300)
time.sleep_ms(20)
timer.deinit()
print(max(b - a for a, b in zip(ticks, ticks[1:])) // 1000)
"""
WORK = """
import hashlib, time
began = time.ticks_us()
text = repr(sorted([(-7) ** i // 3 ^ i for i in range(90)], key=str)) + "%f" % (2.5 ** 0.3)
digest = hashlib.sha256(text).digest().hex()
print(digest, time.ticks_diff(time.ticks_us(), began))
"""


def booted(silicon):
    pico = Pico(local_image(), {}, silicon)
    pico.boot()
    return pico


@emulated
@pytest.mark.parametrize("erase_ms", [45, 400])
def test_an_erase_holds_up_interrupts_for_as_long_as_is_set(erase_ms):
    pico = booted(Silicon(erase_ms=erase_ms))
    assert erase_ms <= int(pico.execute(WRITE)) <= erase_ms + 6
    assert len(pico.erases) == 1


@emulated
def test_cache_misses_cost_time_and_the_quick_core_agrees_with_rp2040js():
    def work(**keys):
        digest, microseconds = booted(Silicon(**keys)).execute(WORK).split()
        return digest, int(microseconds)

    (digest, quick), (plain_digest, plain) = work(), work(plain=True)
    assert digest == plain_digest
    assert quick == pytest.approx(plain, rel=0.002)
    assert work(miss_cycles=0)[1] < quick - 5000


@emulated
def test_a_write_to_flash_behind_the_meters_back_starves_its_transmitter():
    from plcmeter_tools.emulator.bench import Bench
    from support.stations import TITLE

    bench = Bench(Bundle("pico", {"llc": ["connectionless"], "mac": {"address": 1}}))
    pico, concentrator = bench.pico, bench.concentrator
    pico.execute("import machine, rp2")
    enabled = "machine.mem32[0xD0000010] & 1 << 16"
    pico.type(f"\x01while not {enabled}: pass\nrp2.Flash().ioctl(6, 300)\x04".encode())
    concentrator.send(1, bytes.fromhex("90000119" + TITLE))
    assert concentrator.listen(1) is None
    began, ended = bench.line.coupler.bursts[-1]
    assert began < pico.erases[-1] < ended


def test_a_missing_node_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UserError, match="needs Node.js 18 or later with npm, and node is missing"):
        engine.Engine()
