"""The ESP32 driver against a fake of the chip's registers. None of this has run on a chip."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from plcmeter import config
from plcmeter.config.fields import ConfigError, section
from plcmeter.phy.modem import Modem
from support import signals
from support.fake_esp32 import ACCESS, HZ, Chip, Refused
from support.modem import KERNELS
from support.real_micropython import run_micropython

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "boards" / "esp32"
WRAP = 1 << 28
ENABLE = 27
PSDUS = [np.random.default_rng(seed).bytes(38) for seed in range(3)]


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)


def settings(rate=192000, **keys):
    from boards.esp32.settings import FIELDS, check

    line = {**config.load()["line"], "sample_rate": rate}
    uart = keys.pop("uart", None)
    board = {**section(FIELDS)(keys), "name": "esp32", "uart": uart}
    check(board, line)
    return line, board


def started(chip, rate=192000, **keys):
    driver = chip.boot()[1].Driver(*settings(rate, **keys))
    driver.start()
    return driver


def counter(chip, rate=192000):
    """Make sample n read as n modulo 4093, which no power of two hides."""
    chip.line = lambda seconds: round((seconds - chip.sample_time(0)) * rate) % 4093
    return chip


def poll(chip, driver, seconds):
    for _ in range(round(seconds / 0.004)):
        chip.wait(0.004)
        driver.position()


def send(driver, psdus, notice=1000, rate=192000):
    at = (driver.position() + notice) % WRAP
    return driver.send(b"".join(psdus), at, rate * 360 * 256 // 2400), at


def assert_burst(chip, psdus, begins, amplitude=100):
    """The DAC gave these subframes from the time `begins` on, inside one pulse of the pin."""
    (up, _, high), (down, _, low) = chip.edges[-2:]
    times, codes = np.array([sample for sample in chip.dac if sample[0] >= up]).T
    rate = round(1 / np.median(np.diff(times)))
    loud = np.flatnonzero(codes != 128)
    first = loud[0] - 1  # a sine starts from the middle
    assert abs(times[first] - begins) < 0.05 / 2400
    assert (high, low) == (1, 0)
    assert up < begins - 0.0002 and 0 < down - times[loud[-1]] < 0.005
    for slot, psdu in enumerate(psdus):
        expected = signals.waveform([psdu], rate, lead=0) * amplitude
        start = first + slot * len(expected)
        got = codes[start : start + len(expected)] - 128
        assert len(got) >= len(expected) * 336 // 360
        assert np.abs(got - expected[: len(got)]).max() < 0.1 * amplitude


def assert_off(chip):
    assert not chip.dma_running() and not chip.dac_pins() and not chip.levels[ENABLE]
    assert not chip.field("sar1_dig_force") and not chip.field("dac_dig_force")
    assert chip.interrupts


class Echo:
    """Answers each subframe in the slot after next."""

    def __init__(self):
        self.heard = []

    def receive(self, slot, psdu, level):
        self.heard.append((slot, bytes(psdu)))

    def transmit(self, slot):
        return self.heard[0][1] if self.heard and slot == self.heard[0][0] + 2 else None


@pytest.mark.parametrize("rate", [160000, 192000])
def test_a_conversation_keeps_the_slot_grid_through_a_stall(rate):
    lead = 0.0213
    fine = 10 * rate
    wave = signals.adc(
        signals.waveform([PSDUS[0], None, None, PSDUS[1]], fine, lead=lead), 300
    ).tolist()
    chip = Chip(lambda seconds: wave[min(round(seconds * fine), len(wave) - 1)])
    driver, station = started(chip, rate), Echo()
    modem = Modem(settings(rate)[0], station, driver.kernels)
    done, stall = 0, 0.07
    while chip.seconds() < 0.64:
        chip.wait(0.004)
        if station.heard:  # as if preparing the answer took three laps of the ring
            chip.wait(stall)
            stall = 0
        now = driver.position()
        if now - done > driver.size // 2:
            modem.skip(now - done)
            done = now
        while done < now:
            start = done % driver.size
            count = min(now - done, driver.size - start)
            modem.listen(driver.ring, start, start + count)
            done += count
        if burst := modem.transmit(driver.margin):
            assert driver.send(burst, at := done + modem.slots.until_next(), modem.slots.length)

    slot = station.heard[0][0]
    assert station.heard == [(slot, PSDUS[0]), (slot + 3, PSDUS[1])]
    begins = next(seconds for seconds, code in chip.dac if code != 128)
    assert abs(begins - chip.sample_time(at)) < 0.05 / 2400
    assert abs(begins - (lead + 0.3)) < 0.25 / 2400
    listener = Echo()
    codes = [128] * 2000 + [code for _, code in chip.dac] + [128] * 2000
    samples = np.array(codes[::2], np.uint16) * 16
    Modem(settings(rate)[0], listener, KERNELS).listen(samples, 0, len(samples))
    assert [psdu for _, psdu in listener.heard] == [PSDUS[0]]


@pytest.mark.parametrize("rate", [128000, 160000, 192000, 240000, 500000])
@pytest.mark.parametrize("pin", [32, 35])
def test_samples_come_in_order_at_exactly_the_rate(rate, pin):
    chip = counter(Chip(), rate)
    driver = started(chip, rate, adc_pin=pin)
    cycles, per = chip.rx.period
    assert cycles * rate == HZ * per
    assert driver.size / rate >= 0.02 and driver.size & (driver.size - 1) == 0
    done = 0
    for _ in range(12):
        chip.wait(0.004)
        now = driver.position()
        assert 0 <= chip.rx.done - now < 64
        for n in range(done, now):
            assert driver.ring[n % driver.size] == n % 4093
        done = now


def test_stalls_lose_no_count():
    chip = counter(Chip())
    driver = started(chip)
    lap = driver.size / 192000
    near_laps = [laps * lap + k * 0.0002 for laps in (0.5, 1, 2) for k in range(-3, 4)]
    for stall in [*near_laps, 0, 0.3, 7.77, 600, 789.5, 0.004, 86400, 0.004]:
        chip.wait(stall)
        now = driver.position()
        exact = chip.rx.done // 64 * 64
        assert now == exact % WRAP
        for n in range(max(0, exact - driver.size + 64), exact):
            assert driver.ring[n % driver.size] == n % 4093
    assert exact > WRAP


@pytest.mark.parametrize("extra", [0, 1, 63, 1300])
def test_a_burst_begins_at_its_position(extra):
    chip = Chip()
    driver = started(chip)
    chip.wait(0.0071 + extra / 1e6)
    sent, at = send(driver, PSDUS[:1], driver.margin + extra)
    assert sent
    poll(chip, driver, 0.16)
    assert_burst(chip, PSDUS[:1], chip.sample_time(at))


def test_long_bursts_follow_each_other_across_the_wrap_and_short_stalls():
    chip = counter(Chip())
    driver = started(chip, dac_pin=26, amplitude=127)
    chip.wait((WRAP - 300) / 192000 - chip.seconds() + chip.sample_time(0))
    for psdus in (PSDUS, PSDUS[1:]):
        sent, at = send(driver, psdus)
        assert sent and chip.dac_pins() == [26]
        assert not send(driver, psdus)[0]
        while chip.levels[ENABLE]:
            chip.wait(0.018 if chip.sample_time(WRAP + at) + 0.2 > chip.seconds() else 0.004)
            assert driver.position() == chip.rx.done // 64 * 64 % WRAP
        assert_burst(chip, psdus, chip.sample_time(WRAP + at), 127)
    assert driver.cut == 0


def test_the_order_of_the_dacs_pairs_can_be_changed():
    chip = Chip()
    chip.upper_half_first = False
    driver = started(chip, dac_swap=False)
    _, at = send(driver, PSDUS[:1])
    poll(chip, driver, 0.16)
    assert_burst(chip, PSDUS[:1], chip.sample_time(at))


@pytest.mark.parametrize("notice", [-100000, -1, 0, 150])
def test_a_position_that_cannot_be_met_sends_nothing(notice):
    chip = Chip()
    driver = started(chip)
    assert not send(driver, PSDUS, notice)[0]
    poll(chip, driver, 0.04)
    assert not chip.edges and all(code == 128 for _, code in chip.dac)


@pytest.mark.parametrize("held", [0.0004, 0.003, 4096 / 192000])
def test_held_up_anywhere_in_send_it_is_on_time_or_silent(held):
    outcomes = set()
    for after in range(0, 2300, 70):  # microseconds into the call
        chip = Chip()
        driver = started(chip)
        when = chip.now + 160 * after

        def interrupt(chip=chip, when=when):
            if chip.now >= when:
                chip.interrupt = None
                chip.wait(held)

        chip.interrupt = interrupt
        sent, at = send(driver, PSDUS[:1], driver.margin)
        chip.interrupt = None
        poll(chip, driver, 0.008)
        outcomes.add(sent)
        assert chip.interrupts and len(chip.edges) == sent
        if sent:
            begins = next(seconds for seconds, code in chip.dac if code != 128)
            assert abs(begins - chip.sample_time(at)) < 0.05 / 2400
            assert chip.edges[0][0] < begins
        else:
            assert chip.dac_pins() and chip.tx.next == chip.tx.descriptor
    assert outcomes == {True, False}


@pytest.mark.parametrize("stall", [0.0205, 0.5])
def test_a_long_stall_cuts_the_burst_and_repeats_nothing(stall):
    chip = Chip()
    driver = started(chip)
    send(driver, PSDUS)
    poll(chip, driver, 0.04)
    began = chip.seconds()
    chip.wait(stall)
    poll(chip, driver, 0.008)
    assert max(seconds for seconds, code in chip.dac if code != 128) < began + 0.022
    assert driver.cut == 1 and not chip.levels[ENABLE]
    _, at = send(driver, PSDUS[:1])
    poll(chip, driver, 0.16)
    assert_burst(chip, PSDUS[:1], chip.sample_time(at))


def test_a_burst_is_whole_unless_it_is_counted_as_cut():
    cuts = []
    for stall in np.arange(0.019, 0.0215, 0.00025):
        chip = Chip()
        driver = started(chip)
        _, at = send(driver, PSDUS[:1])
        poll(chip, driver, 0.02)
        chip.wait(stall)
        driver.position()
        poll(chip, driver, 0.12)
        cuts.append(driver.cut)
        if not driver.cut:
            assert_burst(chip, PSDUS[:1], chip.sample_time(at))
    assert cuts[0] == 0 and cuts[-1] == 1


def test_a_dead_adc_hangs_nothing_and_leaves_the_transmitter_off():
    chip = Chip()
    driver = started(chip)
    assert send(driver, PSDUS)[0]
    chip.adc_works = False
    poll(chip, driver, 0.06)
    assert not chip.levels[ENABLE]
    assert not send(driver, PSDUS)[0]
    with pytest.raises(OSError, match="no samples"):
        driver.start()
    assert_off(chip)


def test_stop_leaves_all_off_and_start_counts_from_zero():
    chip = counter(Chip())
    driver = started(chip)
    send(driver, PSDUS)
    poll(chip, driver, 0.02)
    assert chip.levels[ENABLE] and chip.dma_running()
    driver.stop()
    assert_off(chip)
    writes = chip.writes
    driver.stop()
    driver.position()
    assert not send(driver, PSDUS)[0]
    chip.boot()[0].halt()
    assert chip.writes == writes

    driver.start()
    assert driver.position() == 128
    assert list(driver.ring[:128]) == list(range(128))
    assert driver.crossing() == -1


@pytest.mark.parametrize("soft", [True, False])
def test_halt_after_a_reset_leaves_all_off(soft):
    chip = Chip()
    driver = started(chip, dac_pin=26)
    send(driver, PSDUS)
    poll(chip, driver, 0.02)
    chip.reset(soft)
    chip.wait(0.1)  # after a soft reset, the fake refuses any DMA to the old heap
    assert chip.levels[ENABLE]
    chip.boot()[0].halt()
    assert_off(chip)
    assert started(chip).position() > 0


@pytest.mark.parametrize("scratch", [0, 0xFFFFFFFF, 0x191B])
def test_halt_touches_nothing_if_no_driver_ran(scratch):
    chip = Chip()
    chip.values[0x3FF4804C] = scratch
    chip.boot()[0].halt()
    assert chip.writes == 0 and chip.now == ACCESS


def test_a_heap_in_spiram_is_refused():
    with pytest.raises(OSError, match="SPIRAM"):
        started(Chip(heap=0x3F800000))


@pytest.mark.parametrize(
    ("address", "value"),
    [
        (0x3FF000C0, 0x10),  # DPORT, which needs a workaround that Python cannot give
        (0x3FF4F03C, 0),  # read-only
        (0x3FF4F0AC, 1 << 21),  # the audio PLL
        (0x3FF4F0A8, 0x21),  # camera mode
        (0x3FF4F014, 1 << 9),  # the port's interrupt
        (0x3FF4F030, 1 << 29),  # a second start without a reset
        (0x3FF66014, 0x3FF),  # the ADC's limit
    ],
)
def test_the_fake_refuses_what_the_sources_do_not_allow(address, value):
    chip = Chip()
    started(chip)
    with pytest.raises(Refused):
        chip[address] = value
        chip.wait(0.004)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"adc_pin": 4}, "adc_pin: expected one of 32, 33, 34, 35"),
        ({"tx_enable_pin": 12}, "tx_enable_pin: expected one of 4, "),
        ({"tx_enable_pin": 25}, "board.tx_enable_pin: GPIO25 is already the dac_pin"),
        ({"uart": {"tx": 22, "rx": 34}}, "board.uart.rx: GPIO34 is already the adc_pin"),
        ({"uart": {"tx": 35, "rx": 23}}, "board.uart.tx: expected one of"),
        ({"rate": 191000}, "line.sample_rate: .* exactly 191000 Hz; it can make 192000"),
        ({"rate": 96000}, "line.sample_rate: the ESP32 needs at least 128000 Hz"),
        ({"rate": 499999}, "it can make 500000"),
    ],
)
def test_bad_settings_get_one_line(keys, message):
    with pytest.raises(ConfigError, match=message):
        settings(**keys)


def test_the_defaults_fit_together_and_need_no_machine_module():
    from boards.esp32 import ARCH, PLATFORM
    from boards.esp32.settings import UART

    script = "import sys; sys.modules['machine'] = None; import boards.esp32.settings"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
    assert (ARCH, PLATFORM) == ("xtensawin", "esp32")
    assert json.loads((FOLDER / "meter.json").read_text())["board"]["name"] == "esp32"
    settings(uart={"tx": UART[1], "rx": UART[2]})


def test_it_compiles_for_the_chip(tmp_path):
    for source in FOLDER.glob("*.py"):
        target = tmp_path / (source.stem + ".mpy")
        command = [sys.executable, "-m", "mpy_cross", "-march=xtensawin", "-o", target, source]
        subprocess.run(command, check=True)
    assert (tmp_path / "pairs.mpy").read_bytes()[2] >> 2 == 10  # holds xtensawin code


ON_MICROPYTHON = """
import json, micropython, sys
sys.path.insert(0, sys.argv[1])
from support.fake_esp32 import IN_EOF, Chip

chip = Chip(lambda seconds: round((seconds - chip.sample_time(0)) * 192000) % 4093)
package, module = chip.boot()
from boards.esp32 import settings
settings.check(board, line)
driver = module.Driver(line, board)
driver.start()
chip.wait(0.1)
now = driver.position()
assert [driver.ring[n % 4096] for n in range(now - 4000, now)] == [
    n % 4093 for n in range(now - 4000, now)
]
assert driver.send(burst, now + 777, 28800 << 8)
for _ in range(40):
    chip.wait(0.004)
    driver.position()
print(json.dumps([chip.sample_time(now + 777), chip.edges, chip.dac]))

# The fake allocates, so a recording of its registers stands in while the heap is locked.
assert driver.send(burst, driver.position() + 777, 28800 << 8)
moments = []
for _ in range(40):
    chip.wait(0.004)
    moments.append((chip[IN_EOF], module.ticks_ms()))
registers, clock = {IN_EOF: 0}, [0]
module.chip.mem32 = registers
module.ticks_ms = lambda: clock[0]
driver._enable = type("Pin", (), {"value": lambda self, level: clock.pop()})()
clock.append("high")
micropython.heap_lock()
try:
    for registers[IN_EOF], clock[0] in moments:
        now = driver.position()
finally:
    micropython.heap_unlock()
assert now == chip.rx.done // 64 * 64 and "high" not in clock and not driver.cut
module.chip.mem32 = chip
package.halt()
assert not chip.dma_running() and not chip.levels[27]
"""


def test_on_real_micropython_it_works_and_position_allocates_nothing():
    inputs = f"line, board, burst = {(*settings(), PSDUS[0])!r}"
    output = run_micropython(inputs + ON_MICROPYTHON, ROOT, heap=40_000_000)
    chip = Chip()
    begins, chip.edges, chip.dac = json.loads(output)
    assert_burst(chip, PSDUS[:1], begins)
