"""One meter's HDLC on each of its carriers, with time in the test's hands.

`send` gives the frames that come back before the next silence has passed.
"""

import contextlib
import importlib
import select
import socket
import sys
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

from plcmeter.ports import sockets

from .line_bench import Bench, hdlc

SNRM, UA, DISC, DM, FRMR, UI, RR = 0x93, 0x73, 0x53, 0x1F, 0x97, 0x13, 0x11
SILENCE_MS = 250
CARRIERS = "uart", "tcp", "line"
STREAMS = CARRIERS[:2]


class Reply(NamedTuple):
    control: int
    info: str
    client: str
    server: str


def _cut(data):
    """Each frame is checked by building it again."""
    while data:
        size = 2 + (int.from_bytes(data[1:3], "big") & 0x7FF)
        frame, data = data[:size], data[size:]
        end = next(i for i in range(4, size) if frame[i] & 1) + 1
        fields = frame[end + 3 : -3], frame[3:4], frame[4:end]
        reply = Reply(frame[end], *(field.hex().upper() for field in fields))
        assert frame[1] & 8 or frame.hex().upper() == hdlc(*reply)
        yield reply


class Carrier(contextlib.ExitStack):
    ms = 1

    def __init__(self, **settings):
        super().__init__()
        self.bench = Bench(**settings)
        self.meter = self.bench.meter
        self._vs = self._vr = 0

    def send(self, frame, silence=SILENCE_MS):
        return list(_cut(self._exchange(bytes.fromhex(frame), silence)))

    def wait(self, seconds):
        """The frames that come unasked."""
        frames = []
        for step in (seconds - 3, 1, 1, 1) if seconds > 3 else (1,) * seconds:
            self.bench.wait(step)
            frames += self.send("")
        return frames

    def command(self, control, info="", server="0223", client="03"):
        if control == SNRM:
            self._vs = self._vr = 0
        return self.send(hdlc(control, info, server, client))

    def controls(self, *args, **addresses):
        return [reply.control for reply in self.command(*args, **addresses)]

    def ask(self, apdu, **addresses):
        """The APDU that answers one in an I frame, or None if only RR does."""
        control = self._vr << 5 | 0x10 | self._vs << 1
        (reply,) = self.command(control, "E6E600" + apdu, **addresses)
        self._vs = (self._vs + 1) % 8
        if reply.control == self._vs << 5 | RR:
            return None
        assert (reply.control, reply.info[:6]) == (self._vs << 5 | 0x10 | self._vr << 1, "E6E700")
        self._vr = (self._vr + 1) % 8
        return reply.info[6:]

    def unnumbered(self, apdu, **addresses):
        return [reply.info[6:] for reply in self.command(UI, "E6E600" + apdu, **addresses)]


class _Line(Carrier):
    def __init__(self, **settings):
        super().__init__(mac={"frame_not_ok_timeout": 0}, **settings)
        self.bench.register()

    def _exchange(self, data, silence):
        frames = self.bench.send(data, 1) if data else self.bench.drain()
        return bytes.fromhex("".join(frame.sdu for frame in frames))


class _Uart(Carrier):
    _input = _output = b""

    def __init__(self, **settings):
        super().__init__(**settings)
        machine = SimpleNamespace(UART=lambda *args, **keys: self)
        with mock.patch.dict(sys.modules, machine=machine):
            sys.modules.pop("plcmeter.board.serial", None)
            serial = importlib.import_module("plcmeter.board.serial")
        serial.time = SimpleNamespace(ticks_ms=lambda: self.ms, ticks_diff=int.__sub__)
        self.port = serial.SerialPort(self.meter, {"id": 0, "baud": 9600, "tx": 0, "rx": 1})

    def any(self):
        return len(self._input)

    def read(self, count):
        data, self._input = self._input[:count], self._input[count:]
        return data

    def write(self, data):
        self._output += data
        return len(data)

    def txdone(self):
        return True

    def _exchange(self, data, silence):
        self._input, self._output = data, b""
        for step in 0, 0, 0, silence, 0, 0:
            self.ms += step
            self.port.poll()
        return self._output


class _Tcp(Carrier):
    def __init__(self, **settings):
        super().__init__(**settings)
        self.enter_context(mock.patch.object(sockets, "ticks_ms", lambda: self.ms))
        self._ports = sockets.Ports("127.0.0.1")
        self.callback(self._ports.close)
        address = "127.0.0.1", self._ports.add_tcp(self.meter, 0, hdlc=True)
        self._socket = self.enter_context(socket.create_connection(address))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        assert self._ports.poll(30000)

    def _exchange(self, data, silence):
        if data:
            self._socket.sendall(data)
            while not self._ports.poll(100):
                pass
        for step in 0, silence:
            self.ms += step
            while self._ports.poll(0):
                pass
        output = b""
        while select.select([self._socket], [], [], 0.005)[0]:
            output += self._socket.recv(4096)
        return output


def carrier(name, **settings):
    return {"uart": _Uart, "tcp": _Tcp, "line": _Line}[name](**settings)
