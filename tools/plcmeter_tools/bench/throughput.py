"""GET requests per second over TCP: beside pydlms's simulator, and with many meters.

One bare client asks for the energy register and waits for each reply. It ciphers its requests
before the clock starts and checks every reply after it stops, so the time is the server's.
"""

import contextlib
import importlib.util
import os
import re
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from .figures import Row, mean

REPEATS = 10
_STUDENT_T = 2.262  # for 95 % with REPEATS samples
_BATCH = 50
_TIMEOUT = 60

_KEY = bytes.fromhex("000102030405060708090A0B0C0D0E0F")
_AUTHENTICATION_KEY = bytes.fromhex("D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF")
_TITLE = b"BENCH001"
_OID = bytes.fromhex("6085740508")
_INITIATE = bytes.fromhex("01000000 06 5F1F0400001019 FFFF")
_GET = bytes.fromhex("C001C1 0003 0100010800FF 0200")
_GOT = bytes.fromhex("C401C100")


def _mean(name: str, samples: Sequence[float], unit: str) -> Row:
    return mean(name, samples, unit, _STUDENT_T)


def _ber(tag: int, contents: bytes) -> bytes:
    return bytes((tag, len(contents))) + contents


def _fields(data: bytes) -> dict[int, bytes]:
    fields = {}
    while data:
        fields[data[0]], data = data[2 : 2 + data[1]], data[2 + data[1] :]
    return fields


class _Client:
    """The default reader (LLS) or, if `ciphered`, the default manager (HLS-GMAC)."""

    def __init__(self, port: int, ciphered: bool) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), _TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A timeout of Python's own would add a system call to every send and receive.
        self.socket.settimeout(None)
        self.socket.setsockopt(
            socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", _TIMEOUT, 0)
        )
        self._ciphered = ciphered
        self._counter = 0
        self._server = b""

    def associate(self) -> None:
        secret = os.urandom(16) if self._ciphered else b"12345678"
        aarq = _ber(0xA1, _ber(6, _OID + bytes((1, 3 if self._ciphered else 1))))
        aarq += _ber(0xA6, _ber(4, _TITLE)) if self._ciphered else b""
        aarq += _ber(0x8A, b"\x07\x80") + _ber(0x8B, _OID + bytes((2, 5 if self._ciphered else 1)))
        aarq += _ber(0xAC, _ber(0x80, secret))
        aarq += _ber(0xBE, _ber(4, self._protect(0x21, _INITIATE)))
        aare = _fields(self.exchange(self._wrap(_ber(0x60, aarq)))[10:])
        if aare.get(0xA2) != b"\x02\x01\x00":
            raise RuntimeError("the association was refused")
        if self._ciphered:
            self._server = aare[0xA4][2:]
            proof = _ber(9, self._seal(0x10, b"", aare[0xAA][2:]))
            action = bytes.fromhex("C301C1 000F 0000280000FF 0101") + proof
            self.check(self.exchange(self._wrap(self._protect(0xCB, action))), b"\xc7\x01\xc1\x00")

    def request(self) -> bytes:
        return self._wrap(self._protect(0xC8, _GET))

    def exchange(self, message: bytes) -> bytes:
        self.socket.sendall(message)
        reply = b""
        while len(reply) < 8 or len(reply) < 8 + (reply[6] << 8 | reply[7]):
            piece = self.socket.recv(512)
            if not piece:
                raise RuntimeError("the server closed the connection")
            reply += piece
        return reply

    def check(self, reply: bytes, start: bytes = _GOT) -> None:
        apdu = reply[8:]
        if self._ciphered and len(apdu) > 19:
            mode = modes.GCM(self._server + apdu[3:7], apdu[-12:], 12)
            cipher = Cipher(algorithms.AES(_KEY), mode).decryptor()
            cipher.authenticate_additional_data(apdu[2:3] + _AUTHENTICATION_KEY)
            apdu = cipher.update(apdu[7:-12]) + cipher.finalize()
        elif self._ciphered:
            apdu = b""
        if not apdu.startswith(start):
            raise RuntimeError(f"the server answered {reply.hex().upper()}")

    def _wrap(self, apdu: bytes) -> bytes:
        return struct.pack(">4H", 1, 1 if self._ciphered else 32, 1, len(apdu)) + apdu

    def _protect(self, tag: int, apdu: bytes) -> bytes:
        return _ber(tag, self._seal(0x30, apdu)) if self._ciphered else apdu

    def _seal(self, control: int, text: bytes, associated: bytes = b"") -> bytes:
        self._counter += 1
        header = struct.pack(">BI", control, self._counter)
        cipher = Cipher(algorithms.AES(_KEY), modes.GCM(_TITLE + header[1:])).encryptor()
        cipher.authenticate_additional_data(header[:1] + _AUTHENTICATION_KEY + associated)
        return header + cipher.update(text) + cipher.finalize() + cipher.tag[:12]


def _rate(clients: Sequence[_Client], seconds: float) -> float:
    """Requests per second, with the clients taking turns."""
    turn = list(clients) * max(1, _BATCH // len(clients))
    spent, count = 0.0, 0
    while spent < seconds:
        requests = [(client, client.request()) for client in turn]
        start = time.perf_counter()
        replies = [client.exchange(request) for client, request in requests]
        spent += time.perf_counter() - start
        count += len(replies)
        for client, reply in zip(turn, replies, strict=True):
            client.check(reply)
    return count / spent


@contextlib.contextmanager
def _server(arguments: Sequence[str], count: int = 1) -> Iterator[tuple[int, list[int]]]:
    """Runs Python with `arguments`. Gives its process id and the ports that it prints."""
    pipe, joined = subprocess.PIPE, subprocess.STDOUT
    with subprocess.Popen([sys.executable, *arguments], stdout=pipe, stderr=joined) as process:
        try:
            assert process.stdout
            ports: list[int] = []
            line = b""
            for line in process.stdout:
                ports += map(int, re.findall(rb"127\.0\.0\.1:(\d+)", line))
                if len(ports) == count:
                    break
            else:
                raise RuntimeError(f"the server did not start: {line.decode().strip()}")
            # A log that nobody read would fill the pipe and stop the server.
            with subprocess.Popen(["cat"], stdin=process.stdout, stdout=subprocess.DEVNULL):
                try:
                    yield process.pid, ports
                finally:
                    process.terminate()
        finally:
            process.terminate()


def _ours(*flags: str) -> list[str]:
    return ["-m", "plcmeter_tools", "serve", "--tcp", "0", *flags]


def _simulator(ciphered: bool) -> list[str]:
    keys = ["--key", _KEY.hex(), "--auth-key", _AUTHENTICATION_KEY.hex(), "--client", "1:5"]
    options = keys if ciphered else ["--client", "32:1:12345678"]
    return ["-m", "pydlms.simulator", "--host", "127.0.0.1", "--port", "0", *options]


def _connect(stack: contextlib.ExitStack, port: int, ciphered: bool) -> _Client:
    client = _Client(port, ciphered)
    stack.enter_context(client.socket)
    client.associate()
    return client


def measure(seconds: float = 20) -> list[Row]:
    """Plain and ciphered, on CPython. Without pydlms there are only plcmeter's rows.

    The servers take turns REPEATS times, so both meet the same load on the machine.
    """
    rows = []
    for ciphered in False, True:
        label = "ciphered GET" if ciphered else "plain GET"
        commands = {"plcmeter": _ours()}
        if importlib.util.find_spec("pydlms"):
            commands["pydlms simulator"] = _simulator(ciphered)
        each = seconds / (2 * len(commands) * (REPEATS + 1))
        with contextlib.ExitStack() as stack:
            clients = {
                name: _connect(stack, stack.enter_context(_server(command))[1][0], ciphered)
                for name, command in commands.items()
            }
            rates: dict[str, list[float]] = {name: [] for name in clients}
            for repeat in range(REPEATS + 1):
                for name in sorted(clients, reverse=repeat % 2 == 1):
                    rates[name].append(_rate([clients[name]], each))
        samples = [series[1:] for series in rates.values()]  # The first round only warms up.
        rows += [_mean(f"{label}, {n}", s, "/s") for n, s in zip(rates, samples, strict=True)]
        if len(samples) > 1:
            ratios = [ours / theirs for ours, theirs in zip(*samples, strict=True)]
            rows.append(_mean(f"{label}, plcmeter over pydlms", ratios, "times"))
    return rows


def _resident_kb(pid: int) -> int:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)]))


def measure_many(seconds: float = 10, counts: Sequence[int] = (100, 1000)) -> list[Row]:
    """`serve --count`: plain GETs to each meter in turn, with a client associated to every one.

    It also gives the resident memory that each meter adds, with its client.
    """
    from ..serving.launch import allow_files

    allow_files(max(counts))
    rows, alone = [], 0
    for count in (1, *counts):
        flags = ["--count", str(count)]
        label = f"{count} meter{'s' * (count > 1)}"
        with contextlib.ExitStack() as stack:
            start = time.perf_counter()
            pid, ports = stack.enter_context(_server(_ours(*flags), count))
            rows.append(Row(f"{label}, start", time.perf_counter() - start, "s"))
            clients = [_connect(stack, port, False) for port in ports]
            each = seconds / ((len(counts) + 1) * (REPEATS + 1))
            rates = [_rate(clients, each) for _ in range(REPEATS + 1)]
            rows.append(_mean(f"{label}, plain GET", rates[1:], "/s"))
            alone = alone or _resident_kb(pid)
            if count > 1:
                added = (_resident_kb(pid) - alone) / (count - 1)
                rows.append(Row(f"{label}, memory per meter", added, "KB"))
    return rows
