"""The same faults on the real MicroPython: what they do, what they load, what they allocate."""

import json

import pytest

from faults.catalogue import FAULTS, QUIRKS
from faults.everything import converse
from support.real_micropython import run_micropython

# The others need a port. test_sockets.py has those, on both runtimes.
ON_THE_LINE = [
    name
    for name in [*FAULTS, *QUIRKS]
    if "wrapper" not in name and name not in ("echo", "hdlc.close")
]
EXTRA = {
    "service_not_allowed": [{"quirk": "service_not_allowed", "nth": 2}],
    "long_block_length": ["long_block_length", "blocks_of_126"],
}


def test_each_fires_and_gives_the_same_bytes_on_both_runtimes():
    runs = [EXTRA.get(name, [name]) for name in ON_THE_LINE]
    runs.append([{"fault": "mac.drop", "chance": 0.3}])
    source = f"""
import json
from faults.everything import converse
for entries in {runs!r}:
    print(json.dumps(converse(*entries)))
"""
    printed = run_micropython(source).splitlines()
    usual = converse()[0]
    for name, entries, line in zip([*ON_THE_LINE, "mac.drop"], runs, printed, strict=True):
        heard, trace = converse(*entries)
        assert json.loads(line) == [heard, trace], name
        assert [text for text in trace if text.startswith(name + ", occasion")], name
        # A wrong answer to a challenge stays wrong under another function.
        assert (heard == usual) == (name == "makers_hls"), name


def test_hooks_that_do_not_fire_change_nothing():
    idle = [{"fault": name, "nth": 999} for name in ON_THE_LINE if name in FAULTS]
    for some in idle[:32], idle[-32:]:  # A meter takes 32.
        assert converse(*some)[0] == converse()[0]


@pytest.mark.parametrize(
    ("entries", "modules"),
    [
        ([], []),
        (["mac.drop"], ["", ".active", ".check", ".kind", ".line", ".names"]),
        (["security.tag"], ["", ".active", ".check", ".dlms", ".kind", ".names", ".security"]),
    ],
)
def test_only_the_layers_with_a_fault_are_imported(entries, modules):
    source = f"""
import json
from faults.everything import converse, loaded
converse(*{entries!r})
print(json.dumps([name for name in loaded() if name.startswith("plcmeter")]))
"""
    assert json.loads(run_micropython(source)) == ["plcmeter.faults" + name for name in modules]


UART = """
import gc, json, micropython, sys, time
from array import array

class UART:
    def __init__(self, *args, **keys):
        self.input = self.output = b""
    def any(self):
        return len(self.input)
    def read(self, count):
        data, self.input = self.input, b""
        return data
    def write(self, data):
        self.output += data
        return len(data)
    def txdone(self):
        return True
    def deinit(self):
        pass

class machine:
    UART = UART

sys.modules["machine"] = machine
from plcmeter.board.serial import SerialPort
from plcmeter.meter import Meter
from support.line_bench import AARQ, hdlc

meter = Meter()
port = SerialPort(meter, {"id": 0, "baud": 9600, "tx": 0, "rx": 1})
uart = port.uart
meter.carriers = {"line": None, "signal": None, "uart": port}

def ask(frame, ms=0):
    uart.input, uart.output, began = bytes.fromhex(frame), b"", time.ticks_ms()
    port.poll()
    while not uart.output and time.ticks_diff(time.ticks_ms(), began) < ms:
        port.poll()
    return uart.output.hex().upper(), time.ticks_diff(time.ticks_ms(), began)
"""


def test_a_board_s_uart():
    source = """
snrm = hdlc(0x93, source="21")
results = [ask(snrm)]
for name in "hdlc.drop", "hdlc.ignore", "hdlc.duplicate", "echo", "ua_without_windows":
    meter.faults.add(name)
    results.append(ask(snrm))
    meter.faults.clear()
meter.faults.add("dlms.delay", ms=100)
results.append(ask(hdlc(0x10, "E6E600" + AARQ, source="21"), 30000))
meter.faults.add("power.lose", nth=1)
results += [ask(hdlc(0x32, "E6E600" + AARQ, source="21")), ask(snrm)]
meter.poll(10)
results.append(ask(hdlc(0x11, source="21")))
print(json.dumps([snrm, results]))
"""
    snrm, results = json.loads(run_micropython(UART + source))
    (ua, *faulty, short, aare, cut, dark, after), times = zip(*results, strict=True)
    assert faulty == ["", "", ua * 2, snrm + ua] and "8180080502008006020080" in short
    assert "A203020100" in aare and times[6] >= 100
    assert (cut, dark, after[12:14]) == ("", "", "1F")


def test_an_idle_meter_with_faults_allocates_nothing():
    source = """
from plcmeter.phy.modem import Modem
from plcmeter.phy.modulator import Modulator
for name in "phy.weaken", "mac.drop", "hdlc.drop", "power.lose", "push_in_general_blocks":
    meter.faults.add(name)
line, out = meter.config["line"], array("H", bytes(2000))
modem, modulator = Modem(line, meter.line), Modulator(line, 384000, 163, 150)
meter.line.distort(modem, modulator)
modulator.start(bytes(38), 0, modem.slots.length)

def idle():
    for second in range(1, 60):
        meter.poll(second)
        port.poll()
        meter.line.transmit(second)
        meter.line.process()
        end = modulator.fill(out, 0, 1000)
    return end

port.poll()
micropython.heap_lock()
end = idle()
micropython.heap_unlock()
print(end)
"""
    assert run_micropython(UART + source).strip() == "0"
