"""The machine code of the viper kernels gives on an Xtensa core what their source gives here."""

import contextlib
import importlib
import shutil
import sys
from array import array

import numpy as np
import pytest

from plcmeter.codec import checksums, kernels
from plcmeter.faults.tones import Tones
from plcmeter.phy.modulator import Modulator
from plcmeter_tools.deploy.bundle import ROOT, board_package
from support.modem import LINE, subframes
from support.signals import adc, noise, waveform
from support.stations import mac_frame, psdus
from support.sub_slots import answer
from support.xtensa import QEMU, Xtensa, viper_names

pytestmark = pytest.mark.skipif(
    not shutil.which(QEMU), reason=f"{QEMU} is missing: apt install qemu-user"
)


def pairs():
    return importlib.import_module(board_package("esp32").__name__ + ".pairs")


@pytest.fixture(scope="module")
def xtensa():
    modules = [pairs()]
    for path in sorted(ROOT.glob("firmware/plcmeter/**/*.py")):
        if viper_names(path.read_text("utf-8")):
            parts = path.relative_to(ROOT / "firmware").with_suffix("").parts
            modules.append(importlib.import_module(".".join(parts)))
    with contextlib.closing(Xtensa(modules)) as core:
        yield core


def replace(by_id):
    for module in [m for name, m in sys.modules.items() if name.startswith("plcmeter")]:
        for name, value in list(vars(module).items()):
            if id(value) in by_id:
                setattr(module, name, by_id[id(value)])


@contextlib.contextmanager
def compared(xtensa):
    """Make each outermost call of a kernel on both sides. Yields the kernels that were reached."""
    reached, active, originals = set(), [], {}

    def twin(function):
        def call(*args):
            reached.add(function)
            if active:
                return function(*args)
            there = xtensa.call(function, [originals.get(id(arg), arg) for arg in args])
            active.append(function)
            result = function(*args)
            active.pop()
            buffers = [bytes(arg) for arg in args if not (isinstance(arg, int) or callable(arg))]
            if there != (result, buffers):
                raise AssertionError(f"{function.__name__} differs, giving {there[0]}, {result}")
            return result

        originals[id(call)] = function
        return call

    twins = {id(function): twin(function) for function in xtensa.functions}
    replace(twins)
    try:
        yield reached
    finally:
        replace(originals)  # also in the modules that were imported meanwhile


def rough_subframes(rng):
    """Off the bit rate, with one weak tone, clipped, with impulses, and under a sine."""
    sent = [rng.bytes(38) for _ in range(5)]
    jammed = waveform(sent[4:], lead=0.03)
    jammed += 8 * np.sin(2.2 * np.arange(len(jammed)))
    spiky = waveform(sent[3:4])
    spiky[4000::611] += 9
    parts = waveform(sent[:1], baud=2420), waveform(sent[1:2], gains=(1, 0.05))
    signal = np.concatenate([*parts, 20 * waveform(sent[2:3]), spiky, jammed])
    heard = subframes(adc(signal + noise(rng, len(signal), 20)))
    assert [subframe[0] for subframe in heard] == [psdu.hex() for psdu in sent]


def full_scale(rng):
    """Square waves at a tone are the worst case of its resonator."""
    for baud, rate, mark, space in (
        (2400, 192000, 63300, 74000),
        (2880, 128000, 9000, 21000),
        (300, 500000, 9000, 95000),
    ):
        line = {"baud": baud, "sample_rate": rate, "mark_hz": mark, "space_hz": space}
        time = np.arange(12 * rate // baud) / rate
        parts = [np.cos(2 * np.pi * hz * time + 0.1) for hz in (mark, space, rate / 2, baud * 4)]
        parts += [waveform([rng.bytes(38)], rate, baud * 1.01, mark, space)[:120000]]
        subframes(adc(np.sign(np.concatenate(parts)), 2048), line)


def repeater_call(rng):
    call = psdus(mac_frame("9000011F001E00015F", destination=0xFFF))
    signal = waveform([*call, None], lead=0.01)[: 1920 + 28800 + 5 * 1280]
    tones = np.where(np.unpackbits(np.array([0x2E, 0x5C], np.uint8)), 63300, 74000)
    signal[30720:32000] += np.sin(2 * np.pi * np.cumsum(np.repeat(tones, 80)) / 192000)
    assert answer(adc(signal + noise(rng, len(signal), 25)), 3, True) == ([], False)


def bursts(rng):
    for rate, amplitude in (384000, 100 << 8), (1000000, 0x7FFF):
        modulator = Modulator(LINE, rate, 0x8000, amplitude)
        modulator.start(rng.bytes(76), 5, 7400000)
        out = array("H", bytes(8192))
        while modulator.fill(out, 1, len(out)) == len(out):
            pass
        Tones(modulator.table, 1, 32767)


def contents(rng, size):
    return [bytes(size), b"\xff" * size, b"\x80" * size, *(rng.bytes(size) for _ in range(5))]


def ciphering(rng):
    for subkey in contents(rng, 16):
        for data in contents(rng, 48):
            state = bytearray(data[:16])
            kernels.ghash(state, kernels.prepare(subkey), data, 48)
            kernels.xor(state, data, 15)


def frames(rng):
    for size in 0, 1, 2, 255, 2048:
        for data in contents(rng, size):
            for start in {0, min(size, 1)}:
                checksums.fcs16(data, start, size)
                checksums.fcs24(data, start, size)
    for credit in range(8):
        for size in 1, 27, 242:
            frame = bytearray(mac_frame(rng.bytes(size).hex(), credit=0xFC))
            burst = bytearray(len(frame) // 36 * 38 * (credit + 1))
            checksums.fill_copies(burst, frame, credit, credit + 1, 0xFFFF * (credit & 1))


def sample_pairs(rng):
    for data in contents(rng, 512):
        for start, count in (0, 0), (0, 256), (192, 128), (-64, 64), ((1 << 28) - 2, 256):
            pairs().tidy(array("H", data), start, count, 255)
        pairs().swap(array("H", data), 2, 256)


def test_every_kernel_gives_the_same_results_and_buffers(xtensa):
    rng = np.random.default_rng(5)
    with compared(xtensa) as reached:
        for exercise in (
            rough_subframes,
            full_scale,
            repeater_call,
            bursts,
            ciphering,
            frames,
            sample_pairs,
        ):
            exercise(rng)
    missed = [function.__name__ for function in xtensa.functions if function not in reached]
    assert not missed, "add an exercise for each new kernel"


def test_the_core_gives_the_published_check_value(xtensa):
    assert xtensa.call(checksums.fcs16, [b"123456789", 0, 9])[0] == 0x906E


def test_a_kernel_that_relies_on_a_wider_word_is_found_out(tmp_path, monkeypatch):
    source = """import micropython
@micropython.viper
def ratio(a: int, b: int) -> int:
    return a * a // b
"""
    (tmp_path / "plcmeter_sample.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    sample = importlib.import_module("plcmeter_sample")
    with contextlib.closing(Xtensa([sample])) as core, compared(core):
        assert [sample.ratio(7, b) for b in (2, -2, -7)] == [24, -25, -7]
        with pytest.raises(AssertionError, match="ratio differs"):
            sample.ratio(1 << 16, 1 << 10)
