"""GET requests per second over TCP: beside pydlms's simulator, and with many meters.

One bare client asks for the energy register and waits for each reply. It ciphers its requests
before the clock starts and checks every reply after it stops, so the time is the server's.
"""

import contextlib
import importlib.util
import re
import socket
import statistics
import struct
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from typing import cast

from plcmeter.meter import Meter

from ..concentrator import Ciphering, Client
from .figures import Row, mean

REPEATS = 10
_STUDENT_T = 2.262  # for 95 % with REPEATS samples
_BATCH = 50
_ONE_BATCH = 1e-9  # seconds
_TIMEOUT = 60

_KEY = bytes.fromhex("000102030405060708090A0B0C0D0E0F")
_AUTHENTICATION_KEY = bytes.fromhex("D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF")
_TITLE = b"BENCH001"
_GET = bytes.fromhex("C001C1 0003 0100010800FF 0200")
_GOT = bytes.fromhex("C401C100")


def _mean(name: str, samples: Sequence[float], unit: str) -> Row:
    return mean(name, samples, unit, _STUDENT_T)


class _Client:
    """The default reader (LLS) or, if `ciphered`, the default manager (HLS-GMAC)."""

    max_apdu = 0xFFFF

    def __init__(self, port: int, ciphered: bool) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), _TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A timeout of Python's own would add a system call to every send and receive.
        self.socket.settimeout(None)
        self.socket.setsockopt(
            socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", _TIMEOUT, 0)
        )
        self._ciphering = Ciphering(_TITLE, _KEY, _AUTHENTICATION_KEY) if ciphered else None

    def associate(self) -> None:
        Client(self, self._ciphering).associate(password=b"12345678")

    def request(self, apdu: bytes) -> bytes:
        return self.exchange(self._wrap(apdu))[8:]

    def prepare(self) -> bytes:
        """A GET, ready for `exchange`."""
        return self._wrap(self._ciphering.protect(_GET) if self._ciphering else _GET)

    def exchange(self, message: bytes) -> bytes:
        self.socket.sendall(message)
        reply = b""
        while len(reply) < 8 or len(reply) < 8 + (reply[6] << 8 | reply[7]):
            piece = self.socket.recv(512)
            if not piece:
                raise RuntimeError("the server closed the connection")
            reply += piece
        return reply

    def check(self, reply: bytes) -> None:
        apdu = self._ciphering.unprotect(reply[8:]) if self._ciphering else reply[8:]
        if not apdu.startswith(_GOT):
            raise RuntimeError(f"the server answered {reply.hex().upper()}")

    def _wrap(self, apdu: bytes) -> bytes:
        return struct.pack(">4H", 1, 1 if self._ciphering else 32, 1, len(apdu)) + apdu


def _rate(clients: Sequence[_Client], seconds: float) -> float:
    """Requests per second, with the clients taking turns."""
    turn = list(clients) * max(1, _BATCH // len(clients))
    spent, count = 0.0, 0
    while spent < seconds:
        requests = [(client, client.prepare()) for client in turn]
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


def measure_control(seconds: float = 20, servers: int = REPEATS) -> list[Row]:
    """Plain GETs with an idle control port, over those without one.

    Two processes of one program differ by a few percent, so each sample has a new pair. Its
    servers take many short turns, of which the median leaves out those that were interrupted.
    """
    ratios = []
    for _ in range(servers):
        with contextlib.ExitStack() as stack:
            started = _server(_ours()), _server(_ours("--control", "0"), 2)
            pair = [_connect(stack, stack.enter_context(each)[1][0], False) for each in started]
            end = time.perf_counter() + seconds / servers
            turns: list[float] = []
            while not turns or time.perf_counter() < end:
                without, idle = (_rate([client], _ONE_BATCH) for client in pair)
                turns.append(idle / without)
            ratios.append(statistics.median(turns))
    return [_mean("plain GET, with an idle control port over without", ratios, "times")]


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


def _cpu_seconds(pid: int) -> float:
    shown = subprocess.check_output(["ps", "-o", "time=", "-p", str(pid)], text=True)
    return sum(float(part) * 60**i for i, part in enumerate(reversed(shown.split(":"))))


def measure_preset(name: str = "smr5", count: int = 1000) -> list[Row]:
    """What `serve --preset` takes to start many meters, and to stream a year of one profile."""
    with _server(_ours("--preset", name)) as (pid, _):
        alone = _resident_kb(pid)
    with _server(_ours("--preset", name, "--count", str(count)), count) as (pid, _):
        seconds, added = _cpu_seconds(pid), (_resident_kb(pid) - alone) / (count - 1)
    label = f"{count} meters of {name}"
    rows = [Row(f"{label}, CPU to start", seconds, "s"), Row(f"{label}, each", added, "KB")]
    for days in 10, 366:
        profile = {"obis": "1-0:99.1.0.255", "profile_entries": 96 * days}
        device = Meter({"preset": name, "logical_devices": [{"objects": [profile]}]}).model.devices
        obj = device[1].find(bytes((1, 0, 99, 1, 0, 255)))
        assert obj
        tracemalloc.start()
        size = sum(len(piece) for piece in cast("Iterator[bytes]", obj.read(None, 2)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(Row(f"{days} days of profile ({size:,} bytes), memory", peak / 1024, "KB"))
    return rows
