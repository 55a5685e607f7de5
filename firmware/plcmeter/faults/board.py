"""Faults on a board: its carriers, and `meter.faults` at the REPL."""

import gc
import sys

from micropython import const

from ..unloading import unload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Protocol, TypeVar

    from ..interfaces import Json
    from . import Carriers, Faults
    from .active import Entry

    T = TypeVar("T")

    class Carried(Protocol):
        carriers: Carriers

        @property
        def faults(self) -> Faults: ...

    class Runner(Protocol):
        meter: Carried
        line: object
        ports: Sequence[object]

    class Held(Protocol):
        """Calls `function` while requests wait, and words a mistake."""

        def __call__(self, function: Callable[..., T], *args: object) -> T: ...


_CHECKER = (
    "plcmeter.checking",
    "plcmeter.faults.check",
    "plcmeter.faults.kind",
    "plcmeter.faults.names",
)


def attach(runner: "Runner") -> "Faults":
    """The meter's Faults. Raises ValueError if one of them could not show on this board."""
    meter = runner.meter
    if not hasattr(meter, "carriers"):
        meter.carriers = {"line": None, "signal": runner.line} if runner.line else {}
        for port in runner.ports:
            if hasattr(port, "ports"):
                meter.carriers["wrapper"] = port.ports
            else:
                meter.carriers["uart"] = port
        meter.faults.attach()
    _unload_checker()
    return meter.faults


def _unload_checker() -> None:
    if "plcmeter.faults.check" in sys.modules:
        for name in _CHECKER:
            unload(name)
        gc.collect()


class Repl:
    def __init__(self, runner: "Runner", held: "Held") -> None:
        self._faults = held(attach, runner)
        self._held = held
        self.list = self._faults.list

    def add(self, fault: "str | Entry | None" = None, **keys: "Json") -> None:
        try:
            checked = self._held(self._faults.checked, fault, keys)
        finally:
            self._held(_unload_checker)  # The hooks take its place: the heap stays in one piece.
        self._held(self._faults.start, checked)

    def clear(self, fault: str | None = None) -> None:
        self._held(self._faults.clear, fault)
