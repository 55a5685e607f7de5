"""The kernels give the same numbers at any word size, and allocate nothing."""

import ast
import json
import sys
import types
from array import array
from pathlib import Path

import numpy as np
import pytest

from plcmeter import phy
from plcmeter.phy.correlator import Correlator
from plcmeter.phy.kernels import correlate
from plcmeter.phy.modulator import Modulator
from plcmeter.phy.trig import sine
from support.modem import LINE, subframes
from support.real_micropython import run_micropython
from support.signals import adc, noise, waveform


def rough_signal():
    rng = np.random.default_rng(5)
    jammed = waveform([rng.bytes(38)], lead=0.03)
    parts = [
        waveform([rng.bytes(38)] * 2, baud=2420),
        waveform([rng.bytes(38)], gains=(1, 0.05)),
        20 * waveform([rng.bytes(38)]),
        jammed + 8 * np.sin(2.2 * np.arange(len(jammed))),
    ]
    signal = np.concatenate(parts)
    return adc(signal + noise(rng, len(signal), 17))


def test_micropython_gives_the_same_numbers(tmp_path):
    samples = rough_signal()
    samples.tofile(tmp_path / "samples")
    printed = run_micropython(
        """
import json, sys
from array import array
from plcmeter.phy.correlator import Correlator
from plcmeter.phy.kernels import correlate
from plcmeter.phy.modulator import Modulator
from support.modem import LINE, read_samples, subframes
samples = read_samples(sys.argv[1])
correlator = Correlator(LINE, correlate)
for at in range(100000, 109000, 900):
    correlator.feed(samples, at, at + 900)
modulator = Modulator(LINE, 384000, 128, 127)
modulator.start(bytes(range(38)), 5, 7400000)
out = array("H", bytes(20000))
modulator.fill(out, 0, len(out))
print(json.dumps([subframes(samples), list(correlator.ring), list(out)]))
""",
        tmp_path / "samples",
    )
    correlator = Correlator(LINE, correlate)
    for at in range(100000, 109000, 900):
        correlator.feed(samples, at, at + 900)
    modulator = Modulator(LINE, 384000, 128, 127)
    modulator.start(bytes(range(38)), 5, 7400000)
    out = array("H", bytes(20000))
    modulator.fill(out, 0, len(out))
    heard = subframes(samples)
    assert len(heard) == 5
    assert json.loads(printed) == [heard, list(correlator.ring), list(out)]


def test_listening_allocates_nothing(tmp_path):
    rough_signal().tofile(tmp_path / "samples")
    printed = run_micropython(
        """
import micropython, sys
from plcmeter.phy.modem import Modem
from support.modem import LINE, read_samples
class Station:
    def receive(self, slot, psdu, level): pass
    def transmit(self, slot): pass
samples = read_samples(sys.argv[1])
modem = Modem(LINE, Station())
def listen():
    micropython.heap_lock()
    for at in range(0, len(samples), 768):
        modem.listen(samples, at, min(at + 768, len(samples)))
        modem.transmit()
    micropython.heap_unlock()
listen()
print(modem.subframes)
""",
        tmp_path / "samples",
    )
    assert int(printed) == 5


class _Watch(ast.NodeTransformer):
    """Wraps every arithmetic result of a viper function in a call of `watch`."""

    def visit_FunctionDef(self, node):
        is_viper = any("viper" in ast.unparse(decorator) for decorator in node.decorator_list)
        return self.generic_visit(node) if is_viper else node

    def visit_BinOp(self, node):
        return ast.Call(ast.Name("watch", ast.Load()), [self.generic_visit(node)], [])

    def visit_AugAssign(self, node):
        read = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([node.target], self.visit(ast.BinOp(read, node.op, node.value)))


@pytest.fixture
def watched(monkeypatch):
    """A copy of the PHY that records the largest intermediate value in `peak`."""
    package = types.ModuleType("watched")
    vars(package).update({k: v for k, v in vars(phy).items() if k.isupper()}, peak=0, __path__=[])
    monkeypatch.setitem(sys.modules, "watched", package)

    def watch(value):
        if abs(value) > package.peak:
            package.peak = abs(value)
        return value

    for name in (
        "trig",
        "kernels",
        "correlator",
        "notch",
        "header",
        "slicer",
        "demodulator",
        "modulator",
    ):
        tree = _Watch().visit(ast.parse(Path(phy.__file__).with_name(f"{name}.py").read_text()))
        module = types.ModuleType(f"watched.{name}")
        module.__package__, module.watch = "watched", watch
        monkeypatch.setitem(sys.modules, module.__name__, module)
        setattr(package, name, module)
        exec(compile(ast.fix_missing_locations(tree), name, "exec"), vars(module))
    return package


@pytest.mark.parametrize(
    ("baud", "rate", "mark", "space"),
    [
        (2400, 192000, 63300, 74000),
        (2880, 157500, 63300, 74000),
        (300, 500000, 9000, 95000),
        (300, 202200, 95000, 85000),
        (2880, 48000, 9000, 21000),
    ],
)
def test_full_scale_input_stays_within_32_bits(watched, baud, rate, mark, space):
    """Square waves at a tone are the worst case of its resonator, whatever their phase."""
    line = {"baud": baud, "sample_rate": rate, "mark_hz": mark, "space_hz": space}
    rng = np.random.default_rng(6)
    time = np.arange(12 * rate // baud) / rate
    squares = [np.cos(2 * np.pi * hz * time + 0.1) for hz in (mark, space, rate / 2, baud * 4)]
    squares += squares[2:3] * 3  # long enough to switch the notch on
    # At 300 baud the header and a few bytes are enough to reach every kernel.
    subframe = waveform([rng.bytes(38)], rate, baud * 1.01, mark, space)[:120000]
    samples = adc(np.sign(np.concatenate([*squares, rng.normal(size=len(time)), subframe])), 2048)
    demodulator = watched.demodulator.Demodulator(line)
    at, locked = 0, False
    while at < len(samples):
        # Anything stored out of range raises here, since the shim's pointers are checked.
        at = demodulator.feed(samples, at, min(at + 2000, len(samples)))
        locked |= demodulator.receiving
    modulator = watched.modulator.Modulator(line, 500000, 0x8000, 0x7FFF)
    modulator.start(bytes(38), 0, (rate * 364 << 8) // baud)
    modulator.fill(array("H", bytes(20000)), 0, 10000)
    assert locked
    assert 1 << 27 < watched.peak < 1 << 31


def test_integer_sines():
    errors = [sine(n, 997) - np.sin(2 * np.pi * n / 997) * 2**20 for n in range(-997, 2000)]
    assert max(map(abs, errors)) < 4
