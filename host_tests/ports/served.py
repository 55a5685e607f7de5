"""`plcmeter serve` in a process of its own, and a bare client for it."""

import json
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from support.real_micropython import need_micropython

PATIENCE = 30  # seconds; only a failure waits this long
KINDS = ("--tcp", "--udp", "--hdlc", "--short-wrapper", "--pty", "--serial")
ALL_PORTS = ("--tcp", 0, "--udp", 0, "--hdlc", 0, "--short-wrapper", 0, "--pty")
RUNTIMES = {"cpython": (), "micropython": ("--micropython",)}
COMMAND = [sys.executable, "-m", "plcmeter_tools", "serve"]

NAME = b"MMM0000012345678"
GET_NAME = bytes.fromhex("C001C1 0001 00002A0000FF 0200")
GET_TIME = bytes.fromhex("C001C1 0008 0000010000FF 0200")
NAME_REPLY = bytes.fromhex("C401C1 00 0910") + NAME
RLRQ = bytes.fromhex("6203800100")
ACCEPTED = bytes.fromhex("A203020100")


def aarq(password=None, conformance="001E9D", size=0xFFFF):
    fields = bytes.fromhex("A109060760857405080101")
    if password:
        fields += bytes.fromhex("8A020780 8B0760857405080201 AC0A8008") + password
    fields += bytes.fromhex(f"BE10040E 01000000 06 5F1F0400{conformance} {size:04X}")
    return bytes((0x60, len(fields))) + fields


def wrap(apdu, client=16, sap=1):
    return struct.pack(">4H", 1, client, sap, len(apdu)) + apdu


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return result


class Served:
    """`ports` gives each kind's port numbers or paths, in the order of the meters."""

    def __init__(self, *args, settings=None, command=COMMAND, **popen):
        if "--micropython" in args:
            need_micropython()
        self._folder = tempfile.TemporaryDirectory()
        args = [str(arg) for arg in args]
        if settings is not None:
            path = Path(self._folder.name, "meter.json")
            path.write_text(json.dumps(settings))
            args += ["--config", str(path)]
        self._log = Path(self._folder.name, "stderr")
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                command + args,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                **popen,
            )
        count = int(args[args.index("--count") + 1]) if "--count" in args else 1
        expected = count * sum(arg in KINDS for arg in args) + ("--control" in args)
        text = b""
        while text.count(b"\n") < expected:
            ready = select.select([self.process.stdout], [], [], PATIENCE)[0]
            piece = os.read(self.process.stdout.fileno(), 65536) if ready else b""
            if not piece:
                self.process.kill()
                raise AssertionError(f"it did not start: {self.errors()}")
            text += piece
        self.lines = text.decode().splitlines()
        self.ports = {}
        for line in self.lines:
            kind, where, *_ = line.split()
            port = where if kind in ("pty", "serial") else int(where.rpartition(":")[2])
            self.ports.setdefault(kind, []).append(port)

    def port(self, kind):
        return self.ports[kind][0]

    def errors(self):
        return self._log.read_text()

    def drops(self, since=0):
        return [line for line in self.errors()[since:].splitlines() if " drop " in line]

    def traced(self, text, since=0):
        return eventually(lambda: text in self.errors()[since:])

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            if self.process.poll() is None:
                self.stop()
        finally:
            self.process.kill()
            self.process.stdout.close()
            self._folder.cleanup()


class Peer:
    """A TCP or UDP client on loopback. `pump` runs a server that shares its thread."""

    def __init__(self, port, udp=False, pump=None, buffer=None):
        self.socket = socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM)
        self.socket.settimeout(PATIENCE)
        if buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
        if not udp:
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.connect(("127.0.0.1", port))
        self.send = self.socket.sendall
        self._udp, self._pump = udp, pump

    def recv(self, size=65536):
        deadline = time.monotonic() + PATIENCE
        while self._pump and not self.readable() and time.monotonic() < deadline:
            self._pump()
        try:
            return self.socket.recv(size)
        except ConnectionResetError:
            return b""

    def readable(self):
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        return bool(poller.poll(0))

    def exactly(self, size):
        data = b""
        while len(data) < size:
            piece = self.recv(size - len(data))
            assert piece, "the meter closed the connection"
            data += piece
        return data

    def apdu(self, client=16):
        message = self.recv() if self._udp else self.exactly(8)
        version, source, destination, size = struct.unpack_from(">4H", message)
        apdu = message[8:] if self._udp else self.exactly(size)
        assert (version, source, destination, size) == (1, 1, client, len(apdu))
        return apdu

    def ask(self, apdu, client=16):
        self.send(wrap(apdu, client))
        return self.apdu(client)

    def associate(self, client=16, **options):
        password = b"12345678" if client == 32 else None
        assert ACCEPTED in self.ask(aarq(password, **options), client)
        return self

    def frame(self):
        start = self.exactly(3)
        return start + self.exactly((int.from_bytes(start[1:], "big") & 0x7FF) - 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0x8408 if value & 1 else 0)
    return (value ^ 0xFFFF).to_bytes(2, "little")


def hdlc(control, apdu=b"", client=16, server=b"\x02\x23"):
    """A command frame, made without the firmware's code."""
    info = apdu and b"\xe6\xe6\x00" + apdu
    header = server + bytes((client << 1 | 1, control))
    body = (0xA000 + len(header) + 4 + (len(info) + 2 if info else 0)).to_bytes(2, "big") + header
    body += crc(body) + info
    return b"\x7e" + body + (crc(body) if info else b"") + b"\x7e"


SNRM, DISC, UA, DM = 0x93, 0x53, 0x73, 0x1F
CONTROL = 6  # where a reply to `hdlc` has it
