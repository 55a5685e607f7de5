"""The customer port and the mode E opening: on a board's UART, a terminal and a serial port."""

import contextlib
import importlib
import itertools
import json
import os
import select
import sys
import termios
import time
import tty
from types import SimpleNamespace
from unittest import mock

import pytest

from plcmeter import config
from plcmeter.environment import Environment, MemoryStore
from plcmeter.meter import Meter
from plcmeter.trace import Trace
from ports.served import (
    CONTROL,
    DISC,
    NAME,
    PATIENCE,
    RUNTIMES,
    SNRM,
    UA,
    Served,
    aarq,
    crc,
    eventually,
    hdlc,
)
from push.rig import (
    AUTHENTICATION_KEY,
    ENERGY,
    HDLC,
    KEY,
    MBUS,
    deciphered,
    gurux,
    hdlc_frames,
    read_apdu,
    settings,
)
from support.command import plcmeter
from support.real_micropython import run_micropython

PUSHING = {"serial": {"pushes": True, "baud": 2400, "parity": "even"}}
MODE_E = {"llc": [], "serial": {"mode_e": True, "address": "0042"}}
IDENTIFICATION = b"/MMM5\\2plcmeter\r\n"
ACK = b"\x06252\r\n"
KEYS = "--key", KEY.hex(), "--auth-key", AUTHENTICATION_KEY.hex()
MANY = [[3, ENERGY, 2, 0]] * 65


class Board:
    """A board's serial port on a UART that this stands in for, in steps of 10 ms."""

    ms = 1
    input = output = b""

    def __init__(self, settings, store=None):
        self.records = []
        self.meter = Meter(settings, Environment(Trace(self.records.append), store=store))
        with mock.patch.dict(sys.modules, machine=SimpleNamespace(UART=self.open)):
            sys.modules.pop("plcmeter.board.serial", None)
            serial = importlib.import_module("plcmeter.board.serial")
        serial.time = SimpleNamespace(ticks_ms=lambda: self.ms, ticks_diff=int.__sub__)
        self.port = serial.SerialPort(self.meter, {"id": 0, "baud": 9600, "tx": 0, "rx": 1})
        self.meter.carriers = {"uart": self.port}

    def open(self, number, *line, **keys):
        self.init(*line)
        return self

    def init(self, *line, **keys):
        self.line = line

    def any(self):
        return len(self.input)

    def read(self, count):
        data, self.input = self.input, b""
        return data

    def write(self, data):
        self.output += data
        self.written_at = self.line
        return len(data)

    def txdone(self):
        return True

    def run(self, ms, data=b""):
        self.input, self.output = data, b""
        for _ in range(ms // 10):
            self.ms += 10
            self.meter.poll(self.ms // 1000)
            self.port.poll()
        return self.output


def customer(service=HDLC, **keys):
    return settings(service, top=PUSHING, period=5, **keys)


@pytest.mark.parametrize("client", [32, 1])
def test_ui_frames_come_every_period_in_plain_segments(client):
    board = Board(customer(client=client, push_object_list=MANY))
    assert board.line == (2400, 8, 0) and board.run(4900) == b""
    for _ in range(2):
        frames = hdlc_frames(board.run(5000))
        assert [frame[1] & 8 for frame in frames] == [8, 8, 0]
        assert all(frame[-3:-1] == crc(frame[1:-3]) and frame[6] == 0x13 for frame in frames)
        assert frames[0][9:13] == b"\xe6\xe7\0" + (b"\xdb" if client == 1 else b"\x0f")
        assert len(gurux(*frames).value) == 65
    assert board.run(100, hdlc(SNRM))[CONTROL] == UA  # It still serves.


@pytest.mark.parametrize("client", [32, 1])
def test_m_bus_long_frames(client):
    data = Board(customer(MBUS, client=client, push_object_list=MANY)).run(5100)
    assert data[:9] == bytes([0x68, 250, 250, 0x68, 0x53, 0xFF, 0x00, 1, client])
    first, second = data[:256], data[256:]
    assert second[1:9] == bytes([len(second) - 6] * 2 + [0x68, 0x53, 0xFF, 0x11, 1, client])
    assert all(frame[-2:] == bytes([sum(frame[4:-2]) % 256, 0x16]) for frame in (first, second))
    apdu = first[9:-2] + second[9:-2]
    assert len(read_apdu(deciphered(apdu) if client == 1 else apdu).value) == 65


@pytest.mark.parametrize("service", [HDLC, MBUS])
@pytest.mark.parametrize("keys", [{"client": 1}, {"array": True, "timestamp": False}])
def test_decode_reads_them(service, keys):
    board = Board(customer(service, push_object_list=MANY, **keys))
    result = plcmeter("decode", *KEYS, stdin=board.run(5100).hex(" "))
    assert result.status == 0, result
    assert result.out.count(str(board.meter.model.get(ENERGY))) >= 65


def test_faults_and_quirks_reach_the_customer_port():
    board = Board(customer())
    whole = board.run(5100)
    board.meter.faults.add("hdlc.lose_byte", at=9, nth=1)
    short = board.run(5000)
    assert len(short) == len(whole) - 1 and short[:11] == whole[:9] + whole[10:12]
    board.meter.faults.add("push_in_general_blocks")
    frames = hdlc_frames(board.run(5000))
    assert frames[0][12] == frames[1][9] == 0xE0 and gurux(*frames).value[0] == NAME


def test_the_opening_changes_the_line_at_each_step():
    board = Board(MODE_E)
    assert board.line == (300, 7, 0) and board.run(500, hdlc(SNRM)) == b""
    for request in b"/?!\r\n", b"\0\0/?42!\r\n":
        assert board.run(190, request) == b""  # the least reaction time
        assert (board.run(100), board.written_at) == (IDENTIFICATION, (300, 7, 0))
        assert (board.run(400, b"\x06242\r\n"), board.written_at) == (b"\x06242\r\n", (4800, 7, 0))
        assert board.line == (4800, 8, None)
        assert board.run(3000, hdlc(DISC))[CONTROL] != UA  # which does not end the session
        assert board.run(3000, hdlc(SNRM))[CONTROL] == UA
        assert b"\xa2\3\2\1\0" in board.run(100, hdlc(0x10, aarq()))
        assert (board.run(1000, hdlc(DISC))[CONTROL], board.written_at) == (UA, (4800, 8, None))
        assert board.line == (300, 7, 0) and board.run(500, hdlc(SNRM)) == b""


@pytest.mark.parametrize(
    ("answer", "why"),
    [
        (b"", "no acknowledgement"),
        (b"\x06050\r\n", "only HDLC"),
        (b"\x06262\r\n", "only HDLC"),
        (b"hello\r\n", "neither"),
        (b"/?43!\r\n", "another address"),
    ],
)
def test_a_wrong_opening_starts_afresh(answer, why):
    board = Board(MODE_E)
    board.run(300, b"/?!\r\n")
    assert board.run(4000, answer) == b"" and board.line == (300, 7, 0)
    assert [r for r in board.records if why in r["text"] and r["event"] == "drop"]
    assert board.run(300, b"/?!\r\n") == IDENTIFICATION


def test_a_client_need_not_wait_and_a_silent_one_loses_the_line():
    board = Board(MODE_E)
    board.run(300, b"/?!\r\n")
    assert board.run(100, ACK + hdlc(SNRM))[CONTROL] == UA
    board.run(119000)
    assert board.line == (9600, 8, None)
    board.run(2000)
    assert board.line == (300, 7, 0)


def test_an_idle_port_allocates_nothing():
    source = f"""
import gc, sys
class UART:
    def __init__(self, *args, **keys): pass
    def init(self, *args, **keys): pass
    def any(self): return 0
class machine:
    UART = UART
sys.modules["machine"] = machine
import json
from plcmeter.board.serial import SerialPort
from plcmeter.meter import Meter
def idle(meter, port):
    before = gc.mem_alloc()
    for second in range(2, 5):
        meter.poll(second)
        port.poll()
        port.poll()
    return gc.mem_alloc() - before
for settings in json.loads({json.dumps([customer(), MODE_E])!r}):
    meter = Meter(settings)
    port = SerialPort(meter, dict(id=0, baud=9600, tx=0, rx=1))
    meter.poll(1)
    gc.collect()
    gc.disable()
    print(idle(meter, port))
    gc.enable()
"""
    assert run_micropython(source).split() == ["0", "0"]


@contextlib.contextmanager
def line_to(kind, settings, *args):
    """The server, and our end of its terminal, or of a terminal that it takes for a port."""
    with contextlib.ExitStack() as stack:
        if kind == "pty":
            served = stack.enter_context(Served("--pty", *args, settings=settings))
            ours = os.open(served.port("pty"), os.O_RDWR | os.O_NOCTTY)
        else:
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            path = os.ttyname(theirs)
            served = stack.enter_context(Served("--serial", path, *args, settings=settings))
            os.close(theirs)
        yield served, stack.enter_context(open(ours, "r+b", buffering=0))


def read(line, size):
    data = b""
    while len(data) < size:
        assert select.select([line], [], [], PATIENCE)[0]
        data += line.read(size - len(data))
    return data


def frame_from(line):
    start = read(line, 3)
    return start + read(line, start[2] - 1)


@pytest.mark.parametrize("runtime", RUNTIMES)
@pytest.mark.parametrize("kind", ["pty", "serial"])
def test_serve_pushes_to_a_client_that_only_listens(kind, runtime):
    configuration = settings(HDLC, top=PUSHING, period=1, client=1)
    with line_to(kind, configuration, *RUNTIMES[runtime]) as (served, line):
        assert gurux(frame_from(line)).value[0] == NAME
        if kind == "serial":
            assert termios.tcgetattr(line)[4] == termios.B2400
        line.write(hdlc(SNRM))
        assert UA in [frame_from(line)[CONTROL] for _ in range(2)]
        assert served.stop() == 0 and served.errors() == ""


def test_a_terminal_keeps_no_push_for_a_later_client():
    with Served("--pty", "--trace", settings=settings(HDLC, top=PUSHING, period=1)) as served:
        assert eventually(lambda: served.errors().count("UI (13)") >= 2)
        with open(os.open(served.port("pty"), os.O_RDWR | os.O_NOCTTY), "r+b", 0) as line:
            assert frame_from(line)[16] >= 2  # its invoke id


@pytest.mark.parametrize("kind", ["pty", "serial"])
def test_serve_opens_in_mode_e(kind):
    with line_to(kind, {**MODE_E, "quirks": ["ua_without_windows"]}) as (_, line):
        for _ in range(2):
            began = time.monotonic()
            line.write(b"/?!\r\n")
            assert read(line, len(IDENTIFICATION)) == IDENTIFICATION
            assert time.monotonic() - began > 0.19
            assert kind == "pty" or termios.tcgetattr(line)[4] == termios.B300
            line.write(ACK)
            assert read(line, len(ACK)) == ACK
            line.write(hdlc(SNRM))
            assert frame_from(line)[CONTROL] == UA
            assert kind == "pty" or termios.tcgetattr(line)[4] == termios.B9600


def test_a_port_that_is_unplugged_leaves_the_others_served():
    with line_to("serial", {}, "--baud", 19200) as (served, line):
        assert termios.tcgetattr(line)[4] == termios.B19200
        second = plcmeter("serve", "--serial", served.port("serial"))
        assert second.status == 2 and "another program" in second.err
        line.close()
        assert served.traced("has gone") and served.stop() == 0
        assert served.errors().count("\n") == 1


def test_mistakes(tmp_path):
    (tmp_path / "file").touch()
    for args, cause in (
        (("--serial", tmp_path / "none"), "No such file"),
        (("--serial", tmp_path / "file"), "no serial port"),
        (("--serial", tmp_path / "file", "--count", 2), "one meter"),
        (("--baud", 300), "--serial"),
    ):
        result = plcmeter("serve", *args)
        assert result.status == 2 and cause in result.err and result.err.count("\n") == 1
    for keys in {"pushes": True}, {"baud": 38400}, {"parity": "odd"}, {"address": "a!"}:
        with pytest.raises(config.ConfigError, match=f"^serial.{next(iter(keys))}: "):
            config.load({"serial": {"mode_e": True, **keys}})


def test_no_power_cut_makes_a_ciphered_push_repeat_a_frame_counter():
    class Cut(BaseException):
        pass

    class Disk(MemoryStore):
        def update(self, values):
            self.left -= 1
            if self.left == 0:
                raise Cut  # before the write
            super().update(values)
            if self.left == 1 and self.late:
                raise Cut

    configuration = customer(client=1) | {"security": {"counter_reserve": 2}}
    disk, counters = Disk(), []
    for disk.left, disk.late in itertools.product((2, 3, 4), (False, True)):
        with contextlib.suppress(Cut):
            board = Board(configuration, disk)
            for _ in range(20):
                counters.append(board.run(5000)[24:28])
            pytest.fail("it never stored its counter")
    assert len(counters) > 12 and counters == sorted(set(counters))
