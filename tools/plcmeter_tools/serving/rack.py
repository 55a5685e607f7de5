"""The meters of a plan on their ports, for `serve` and the fixtures. It runs on MicroPython."""

import socket
import sys
import time
from errno import EACCES, errorcode

from plcmeter import config
from plcmeter.config.sibling import sibling
from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.ports.sockets import Listener, Ports, describe
from plcmeter.ports.trace_file import TraceFile
from plcmeter.store import FileStore
from plcmeter.trace import Trace, format_record

from .lines import Line, Serial, SerialFile, Terminal, open_file

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypedDict

    from plcmeter.interfaces import Json, Settings, Store
    from plcmeter.ports.interfaces import SetLine, Stream
    from plcmeter.trace import Record

    class Device(TypedDict):
        """A terminal or a serial port that is open. The rack takes over its stream."""

        stream: int | socket.socket  # a descriptor, or a socket that is joined to the port
        path: str
        baud: int
        set_line: SetLine | None

    class Entry(TypedDict):
        """One meter. `ports` has a number or a device for each kind."""

        changes: Settings  # to the plan's settings
        state: str | None  # a directory
        ports: list[tuple[str, int | Device]]

    class Plan(TypedDict):
        settings: Settings
        host: str  # numeric
        real_time: bool  # If not, time passes only in `Rack.wait`, and runs repeat from `seed`.
        seed: int
        trace: bool  # to standard error
        trace_file: tuple[int, str] | None  # its descriptor and its path
        meters: list[Entry]


MAX_PEERS = 256
SOCKET_KINDS = {
    "tcp": socket.SOCK_STREAM,
    "udp": socket.SOCK_DGRAM,
    "hdlc": socket.SOCK_STREAM,
    "short-wrapper": socket.SOCK_DGRAM,
}
_HDLC_KINDS = "hdlc", "pty", "serial"
_UNIX_2000 = 946684800


class StartError(ValueError):
    """Why the meters cannot be served, in one line."""


class _WindowsStore(FileStore):
    """Windows replaces no file that is open, as a virus scanner has a new one for a moment."""

    def update(self, values: "dict[str, Json]") -> None:
        for pause in 0.01, 0.03, 0.1, 0.3:
            try:
                return super().update(values)
            except OSError as error:
                if error.errno != EACCES:
                    raise
            time.sleep(pause)
        return super().update(values)


class _KeptPorts(Ports):
    """A port that is asked for again is the same socket, so nobody can take it in between."""

    def __init__(self, host: str) -> None:
        super().__init__(host, MAX_PEERS)
        self.bound: dict[tuple[int, int], socket.socket] = {}

    def bind(self, kind: int, port: int) -> "tuple[socket.socket, int]":
        if (kind, port) not in self.bound:
            stream, port = super().bind(kind, port)
            self.bound[kind, port] = stream
        return self.bound[kind, port], port


class Place:
    """What stays when a meter is replaced. `ports` has a number or a path for each kind."""

    meter: Meter
    store: "Store | None" = None

    def __init__(self, entry: "Entry", trace: Trace) -> None:
        self.entry = entry
        self.trace = trace
        self.ports: dict[str, int | str] = {}
        self.streams: dict[str, Stream] = {}  # by kind
        for kind, port in entry["ports"]:
            if not isinstance(port, int):
                stream = port["stream"]
                self.streams[kind] = open_file(stream) if isinstance(stream, int) else stream


class Rack:
    """Has a place for each entry of the plan that is added. Only `poll` serves them."""

    def __init__(self, plan: "Plan") -> None:
        self.plan = plan
        self.places: list[Place] = []
        self.ports = _KeptPorts(plan["host"])
        self._checked: Settings = {}
        self._trace_file = _trace_file(*plan["trace_file"]) if plan["trace_file"] else None
        self._last_ms = time.time_ns() // 1000000
        self._utc, self._ms = divmod(self._last_ms - 1000 * _UNIX_2000, 1000)

    def add(self, entry: "Entry", trace: Trace | None = None) -> Place:
        """Build a meter and listen for its clients. After an error, close the rack.

        `trace` takes the place of the one that the plan asks for.
        """
        place = Place(entry, trace or self._trace(entry["changes"].get("system_title")))
        self.places.append(place)
        if entry["state"]:
            place.store = (_WindowsStore if sys.platform == "win32" else FileStore)(entry["state"])
        self._install(place, self._build(place))
        return place

    def replace(self, place: Place) -> Meter:
        """Put a new meter on the same ports and the same trace. Its clients are cut off.

        It starts as the first did: from the plan, and from what `place.store` holds, if any.
        If it cannot be built, the old one stays.
        """
        endpoints = [each for each in self.ports.endpoints.values() if each.env is place.meter.env]
        for each in endpoints:
            if isinstance(each, Line):
                each.restart()
            while isinstance(each, Listener) and each.peers:
                each.peers[0].close()
        meter = self._build(place)
        for each in endpoints:
            if isinstance(each, Line):
                each.let_go()
            each.set_timer(0)
            self.ports.forget(each)
        place.trace.time = place.trace.drops = 0
        self._install(place, meter)
        return meter

    def poll(self, timeout_ms: int = 1000) -> None:
        """Keep the meters' time, wait up to `timeout_ms`, and serve all that is ready."""
        if self.plan["real_time"]:
            # The system's clock also runs while the host sleeps. A step back is ignored.
            now = time.time_ns() // 1000000
            self._ms += max(0, now - self._last_ms)
            self._last_ms = now
            if self._ms >= 1000:
                seconds, self._ms = divmod(self._ms, 1000)
                self._utc += seconds
                self.wait(seconds)
            timeout_ms = min(timeout_ms, 1000 - self._ms)
        self.ports.poll(timeout_ms)

    def wait(self, seconds: int) -> None:
        """Let this much time pass for every meter, at once."""
        for place in self.places:
            place.meter.poll(place.meter.env.now + seconds)

    def close(self) -> None:
        self.ports.close()
        for place in self.places:
            for stream in place.streams.values():
                stream.close()

    def _trace(self, title: str | None) -> Trace:
        prefix = f"{title} " if len(self.plan["meters"]) > 1 else ""

        def show(record: "Record") -> None:
            print(prefix + format_record(record), file=sys.stderr)

        shown = show if self.plan["trace"] else None
        return Trace(self._trace_file.sink(title, shown) if self._trace_file else shown)

    def _build(self, place: Place) -> Meter:
        plan, changes = self.plan, place.entry["changes"]
        if plan["real_time"]:
            env = Environment(place.trace, None, place.store, self._utc)
        else:
            import random

            env = Environment(place.trace, random.Random(plan["seed"]).randbytes, place.store)
        settings = dict(plan["settings"])
        settings.update(changes)
        if len(plan["meters"]) == 1 or "legacy" in settings:
            return Meter(settings, env)
        checked = self._checked = self._checked or config.load(plan["settings"])
        seed = (changes.get("load") or checked["load"])["seed"]
        title = bytes.fromhex(settings["system_title"])
        return Meter(sibling(checked, title, seed), env, checked=True)

    def _install(self, place: Place, meter: Meter) -> None:
        place.meter = meter
        if place is self.places[0]:
            self.ports.env = meter.env
        for kind, port in place.entry["ports"]:
            if isinstance(port, int):
                self._listen(place, kind, int(place.ports.get(kind, port)))
            elif kind in place.streams:
                self._connect(place, kind, port)
        self.ports.add_dialler(meter)
        meter.carriers = {
            "hdlc" if kind in _HDLC_KINDS else "wrapper": self.ports for kind in place.ports
        }
        if meter.loaded_faults:
            try:
                meter.faults.attach()
            except ValueError as error:  # No port can show one of them.
                raise StartError(str(error)) from None

    def _listen(self, place: Place, kind: str, port: int) -> None:
        try:
            if SOCKET_KINDS[kind] == socket.SOCK_STREAM:
                port = self.ports.add_tcp(place.meter, port, kind == "hdlc")
            else:
                port = self.ports.add_udp(place.meter, port, kind != "udp")
        except OSError as error:
            cause = errorcode.get(error.errno or 0, error)
            where = describe((self.ports.host, port))
            raise StartError(f"--{kind}: cannot listen on {where}: {cause}") from None
        place.ports[kind] = port

    def _connect(self, place: Place, kind: str, device: "Device") -> None:
        place.ports[kind] = device["path"]
        line: type[Line] = Terminal
        if kind == "serial":
            line = SerialFile if isinstance(device["stream"], int) else Serial
        line(self.ports, place.meter, place.streams[kind], device, lambda: place.streams.pop(kind))


def _trace_file(descriptor: int, path: str) -> TraceFile:
    if sys.implementation.name == "micropython":
        return TraceFile(open(descriptor, "ab"), path)  # noqa: SIM115
    return TraceFile(open(descriptor, "ab", buffering=0, closefd=False), path)  # noqa: SIM115
