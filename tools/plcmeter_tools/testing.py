"""A meter or a feeder for your own tests. docs/testing.md shows how.

pytest loads this module in every run, so the rest is imported only when it is used.
"""

import contextlib
import json
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from .handle import Handle

if TYPE_CHECKING:
    from plcmeter.trace import Record, Trace

    from .control.feeder_fixture import Feeder
    from .network.gateway import Gateway
    from .serving.rack import Device, Entry, Plan

__all__ = ["Feeder", "ServedMeter", "serve_feeder", "serve_meter"]

_HOST = "127.0.0.1"
_POLL_MS = 20


def __getattr__(name: str) -> Any:
    if name != "Feeder":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .control.feeder_fixture import Feeder

    return Feeder


@contextlib.contextmanager
def _in_background(poll: Callable[[], object]) -> Iterator[None]:
    stop = threading.Event()

    def loop() -> None:
        while not stop.is_set():
            poll()

    thread = threading.Thread(target=loop, name="plcmeter", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


class ServedMeter(Handle):
    """`meter` at `host`, on `ports` by kind. Its time passes only in `wait`."""

    host = _HOST
    control: str | None = None  # the URL of its control port

    def __init__(
        self,
        settings: dict[str, Any],
        seed: int,
        *,
        ports: str | Iterable[str] = (),
        serial: str | None = None,
        trace: bool = False,
        trace_file: str | os.PathLike[str] | None = None,
        control: bool = False,
    ) -> None:
        from .control.in_rack import of_rack
        from .serving.turns import SharedRack

        self._fraction = 0.0  # of a second, waited but not yet shown
        self._lines: list[str] | None = [] if trace else None
        with contextlib.ExitStack() as held:
            traced = _trace(self._lines, trace_file, held)
            opened = _open_ports(settings, ports, serial, held)
            entry: Entry = {"changes": {}, "state": None, "ports": opened}
            plan: Plan = {
                "settings": settings,
                "host": _HOST,
                "real_time": False,
                "seed": seed,
                "trace": False,
                "trace_file": None,
                "meters": [entry],
            }
            self._rack = held.enter_context(contextlib.closing(SharedRack(plan)))
            self._place = self._rack.add(entry, traced)
            (controlled,) = of_rack(self._rack)
            if control:
                from .control.server import ControlServer

                server = held.enter_context(contextlib.closing(ControlServer(_HOST, 0)))
                server.start("serve", [controlled], self._rack.turn)
                self.control = f"http://{server.address}"
            self._held = held.pop_all()
        self.ports = self._place.ports
        self.port = next(iter(self.ports.values()))
        super().__init__(controlled, self._rack.turn)

    @property
    def trace(self) -> "list[Record]":
        """The records so far, as the lines of a trace file have them."""
        if self._lines is None:
            raise ValueError("no trace is kept: start the meter with trace=True")
        with self._rack.turn():
            return [json.loads(line) for line in self._lines]

    def wait(self, seconds: float) -> None:
        """Let time pass. The meter counts whole seconds, and fractions add up."""
        from .inputs import check_seconds

        with self._rack.turn():
            whole, self._fraction = divmod(self._fraction + check_seconds(seconds), 1)
            if self._fraction > 1 - 1e-6:  # as after ten times 0.1
                whole, self._fraction = whole + 1, self._fraction - 1
            self._rack.wait(int(whole))
            self._rack.poll(0)  # What that time brings about is done before the next request.

    def reset(self, counters: bool = False) -> None:
        with self._rack.turn():
            super().reset(counters)
            self._fraction = 0.0
            if self._lines:
                self._lines.clear()


def _open_ports(
    settings: dict[str, Any],
    ports: str | Iterable[str],
    serial: str | None,
    held: contextlib.ExitStack,
) -> "list[tuple[str, int | Device]]":
    from plcmeter import config

    from .serving.rack import SOCKET_KINDS
    from .serving.serial_port import serial_port, terminal

    kinds = list(dict.fromkeys([ports] if isinstance(ports, str) else ports))
    for kind in kinds:
        if kind not in SOCKET_KINDS and kind != "pty":
            known = ", ".join(SOCKET_KINDS)
            raise ValueError(f"ports: expected {known} or pty, got {kind!r}")
    devices = {}
    line = config.load(settings).get("serial", {}) if serial is not None or "pty" in kinds else {}
    if serial is not None:
        kinds.append("serial")
        devices["serial"] = serial_port(os.fspath(serial), None, line, held)
    if "pty" in kinds:
        devices["pty"] = terminal(line)
    return [(kind, devices.get(kind, 0)) for kind in kinds or ["tcp"]]


def _trace(
    lines: list[str] | None, path: str | os.PathLike[str] | None, held: contextlib.ExitStack
) -> "Trace | None":
    from plcmeter.jsonl import JsonLines
    from plcmeter.trace import Trace

    from .options import trace_file

    file = held.enter_context(trace_file(None if path is None else os.fspath(path)))

    def keep(line: str) -> None:
        if lines is not None:
            lines.append(line)
        if file:
            file.add(line)

    return Trace(JsonLines(keep)) if file or lines is not None else None


@contextlib.contextmanager
def serve_meter(
    config: "dict[str, Any] | str | os.PathLike[str] | None" = None,
    *,
    seed: int = 0,
    preset: str | None = None,
    ports: str | Iterable[str] = (),
    serial: str | None = None,
    trace: bool = False,
    trace_file: str | os.PathLike[str] | None = None,
    control: bool = False,
) -> Iterator[ServedMeter]:
    """Serve a meter on free ports. `config` is a configuration file or its contents.

    `ports` names any of tcp, udp, hdlc, short-wrapper and pty, and `serial` a serial port. With
    neither, it is served on tcp.
    """
    from .inputs import read_settings

    if not isinstance(config, dict):
        config = read_settings(None if config is None else os.fspath(config), preset)
    elif preset is not None:
        config = config | {"preset": preset}
    served = ServedMeter(
        config,
        seed,
        ports=ports,
        serial=serial,
        trace=trace,
        trace_file=trace_file,
        control=control,
    )
    # It also wakes unasked, to notice what a test has done to `meter` directly.
    with served._held, _in_background(lambda: served._rack.poll(_POLL_MS)):
        yield served


@contextlib.contextmanager
def serve_feeder(feeder: "Feeder") -> Iterator["Gateway"]:
    """Serve each registered meter through the line.

    Use the feeder only in the gateway's `turn`, which the verbs of `control` take by themselves.
    """
    from .network.gateway import Gateway

    gateway = Gateway(feeder, _HOST)
    with (
        contextlib.closing(gateway),
        # One that comes straight from network/ has no verbs.
        feeder.served_by(gateway) if hasattr(feeder, "served_by") else contextlib.nullcontext(),
        _in_background(lambda: gateway.poll(_POLL_MS)),
    ):
        yield gateway


with contextlib.suppress(ImportError):
    import pytest

    @pytest.fixture
    def plc_meter() -> Iterator[Callable[..., ServedMeter]]:
        """plc_meter(config=None, preset=, ports=, trace=, ...) serves until the test ends."""
        with contextlib.ExitStack() as stack:
            yield lambda *args, **options: stack.enter_context(serve_meter(*args, **options))

    @pytest.fixture
    def plc_feeder() -> Callable[..., "Feeder"]:
        """plc_feeder(scenario=None, seed=None, fidelity=None, preset=None), commissioned."""
        from .control.feeder_fixture import Feeder

        def commissioned(*args: Any, **options: Any) -> Feeder:
            feeder = Feeder(*args, **options)
            feeder.commission()
            return feeder

        return commissioned
