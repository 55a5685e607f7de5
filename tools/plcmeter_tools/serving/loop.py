"""Builds the meters of a plan and serves them. MicroPython runs this file as a script.

A plan has `settings`, `host`, `trace`, `trace_file` as [descriptor, path] or None, and `meters`.
Each of those has `changes` to the settings, a `state` directory or None, and `ports` as
[kind, number], ["pty", [descriptor, path]] or ["serial", [descriptor, path, baud, set_line]].
"""

import gc
import json
import os
import select
import sys
import time
from errno import EIO, errorcode

from plcmeter import config
from plcmeter.config.sibling import sibling
from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.ports.exposure import warning
from plcmeter.ports.hdlc import serial_link
from plcmeter.ports.sockets import Connection, Endpoint, Ports, describe
from plcmeter.ports.trace_file import TraceFile
from plcmeter.store import FileStore
from plcmeter.trace import Trace, format_record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from plcmeter.ports.interfaces import SetLine
    from plcmeter.trace import Record

MAX_PEERS = 256
BAUD = 9600
_UNIX_2000 = 946684800


class StartError(Exception):
    """Why the meters cannot be served, in one line."""


class _Stop(Endpoint):
    """A stream that becomes readable when it is time to end."""

    asked = False

    def serve(self) -> None:
        self.asked = True


class _Terminal(Connection):
    """The master side of a pseudo-terminal, which outlives its clients.

    With nobody on the other side it reports a hang-up without end. So we hold that side open
    ourselves until a client speaks, and let go of it then, to learn when the client leaves.
    """

    layer = "pty"

    def __init__(self, ports: Ports, meter: Meter, descriptor: int, path: str) -> None:
        self._file = _open(descriptor)
        link = serial_link(meter, meter.config.get("serial", {}).get("baud") or BAUD, _no_speed)
        super().__init__(ports, meter.env, self._file, link, path, [])
        self._held: Any = _open(path)

    def read(self) -> bytes | None:
        try:
            data: bytes | None = self._file.read(1024)
        except OSError as error:
            if error.errno != EIO:
                raise
            return b""
        if data:
            self._let_go()
        return data

    def write(self, data: memoryview) -> int:
        if self._held:  # A push. A client that only listens shows when we let go.
            self._let_go()
            if _events(self._file) & select.POLLHUP:
                self._held = _open(self.name)
                return len(data)  # As on a wire, it is not kept for whoever comes later.
        written = self._file.write(data) or 0
        if not written and _events(self._file) & select.POLLHUP:
            while self.read():  # Its other requests go with it.
                pass
            raise OSError("it left without reading")
        return written

    def hang_up(self) -> None:
        self._let_go()
        self._held = _open(self.name)
        # What the last client left unread is not for the next.
        while _events(self._held) & select.POLLIN and self._held.read(1):
            pass
        self.restart()
        self.env.trace.info("pty", "%s is free for the next client", self.name)

    def close(self) -> None:
        self._let_go()
        super().close()

    def _let_go(self) -> None:
        if self._held:
            self._held.close()
            self._held = None


class _Serial(Connection):
    """A serial port, which `serial_port` has set up."""

    layer = "uart"

    def __init__(
        self,
        ports: Ports,
        meter: Meter,
        descriptor: int,
        path: str,
        baud: int,
        set_line: "SetLine | None",
    ) -> None:
        self._file = _open(descriptor)
        link = serial_link(meter, baud, set_line or _no_speed)
        super().__init__(ports, meter.env, self._file, link, path, [])
        self._gone = False

    def read(self) -> bytes | None:
        # As pyserial sets it up, it gives no bytes both when none has come and when it has gone.
        if not _events(self._file):
            return None
        try:
            data: bytes | None = self._file.read(1024)
        except OSError:
            data = b""
        self._gone = data == b""
        return data

    def write(self, data: memoryview) -> int:
        return self._file.write(data) or 0

    def hang_up(self) -> None:
        if not self._gone:
            self.restart()
            return
        print(f"plcmeter: {self.name} has gone, and is served no longer", file=sys.stderr)
        self.close()


def _no_speed(baud: int, seven: bool) -> None:
    """A pseudo-terminal has none."""


def _open(file: int | str) -> "Any":
    if isinstance(file, str) and hasattr(os, "O_NOCTTY"):
        file = os.open(file, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    return open(file, "r+b", buffering=0)


def _events(stream: "Any") -> int:
    poller = select.poll()
    poller.register(stream, select.POLLIN)
    return sum(events for _, events in poller.poll(0))


def _trace(plan: "dict[str, Any]", title: str, file: TraceFile | None) -> Trace:
    prefix = title + " " if len(plan["meters"]) > 1 else ""

    def show(record: "Record") -> None:
        print(prefix + format_record(record), file=sys.stderr)

    shown = show if plan["trace"] else None
    return Trace(file.sink(title, shown) if file else shown)


def _trace_file(descriptor: int, path: str) -> TraceFile:
    if sys.implementation.name == "micropython":
        return TraceFile(open(descriptor, "ab"), path)  # noqa: SIM115
    return TraceFile(open(descriptor, "ab", buffering=0, closefd=False), path)  # noqa: SIM115


def _build(plan: "dict[str, Any]", entry: "dict[str, Any]", utc: int, trace: Trace) -> Meter:
    settings = dict(plan["settings"])
    settings.update(entry["changes"])
    state = entry["state"]
    try:
        store = FileStore(state) if state else None
        env = Environment(trace, None, store, utc)
        if len(plan["meters"]) == 1 or "legacy" in settings:
            return Meter(settings, env)
        if "checked" not in plan:
            plan["checked"] = config.load(plan["settings"])
        seed = entry["changes"].get("load", plan["checked"]["load"])["seed"]
        title = bytes.fromhex(settings["system_title"])
        return Meter(sibling(plan["checked"], title, seed), env, checked=True)
    except OSError as error:
        raise StartError(str(error)) from None
    except Exception as error:
        # The settings have been checked, so this is a stored value or a class of the user's.
        where = f"{state}: the state does not suit this meter; it is kept: " if state else ""
        raise StartError(f"{where}{type(error).__name__}: {error}") from None


def _listen(ports: Ports, meter: Meter, kind: str, port: "Any") -> str:
    if kind == "pty":
        return _Terminal(ports, meter, *port).name
    if kind == "serial":
        return _Serial(ports, meter, *port).name
    try:
        if kind in ("tcp", "hdlc"):
            port = ports.add_tcp(meter, port, kind == "hdlc")
        else:
            port = ports.add_udp(meter, port, kind != "udp")
    except OSError as error:
        cause = errorcode.get(error.errno or 0, error)
        where = describe((ports.host, port))
        raise StartError(f"--{kind}: cannot listen on {where}: {cause}") from None
    return describe((ports.host, port))


def _attach_faults(ports: Ports, meter: "Any", kinds: "list[str]") -> None:
    """Hands the sockets to the faults of the links, and refuses one that no port can show."""
    hdlc = "hdlc", "pty", "serial"
    meter.carriers = {"hdlc" if kind in hdlc else "wrapper": ports for kind in kinds}
    try:
        meter.faults.attach()
    except ValueError as error:
        raise StartError(str(error)) from None


def serve(plan: "dict[str, Any]", stop_stream: "Any") -> None:
    """Serve until `stop_stream` is readable."""
    ports = Ports(plan["host"], MAX_PEERS)
    last = time.time_ns() // 1000000
    utc, elapsed = divmod(last, 1000)
    file = _trace_file(*plan["trace_file"]) if plan["trace_file"] else None
    meters, lines, warnings = [], [], set()
    try:
        for entry in plan["meters"]:
            if _events(stop_stream):
                return
            title = entry["changes"]["system_title"]
            meter = _build(plan, entry, utc - _UNIX_2000, _trace(plan, title, file))
            meters.append(meter)
            warnings.add(warning(meter, plan["host"]))
            for kind, port in entry["ports"]:
                address = _listen(ports, meter, kind, port)
                lines.append(f"{kind} {address} {title}")
            ports.add_dialler(meter)
            if meter.loaded_faults:
                _attach_faults(ports, meter, [kind for kind, _ in entry["ports"]])
        for text in warnings:
            if text:
                print("plcmeter:", text, file=sys.stderr)
        for line in lines:
            print(line)
        if sys.implementation.name != "micropython":  # which has no buffer
            sys.stdout.flush()
        stop = _Stop(ports, meters[0].env, stop_stream)
        second = 0
        while not stop.asked:
            # The system's clock also runs while the host sleeps. A step back is ignored.
            now = time.time_ns() // 1000000
            elapsed += max(0, now - last)
            last = now
            if elapsed // 1000 != second:
                second = elapsed // 1000
                for meter in meters:
                    meter.poll(second)
            ports.poll(1000 - elapsed % 1000)
    finally:
        ports.close()


if __name__ == "__main__":
    # Building a meter leaves much garbage, which would scatter the meters over the whole heap.
    gc.threshold(4 << 20)  # type: ignore[attr-defined]
    # The plan holds keys, so it comes on standard input, whose end is then the signal to stop.
    try:
        serve(json.loads(sys.stdin.readline()), sys.stdin)
    except StartError as problem:
        print("plcmeter:", problem, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        pass
