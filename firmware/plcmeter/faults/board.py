"""Faults on a board: its carriers, and `meter.faults` at the REPL."""

import gc
import sys

from micropython import const

from ..unloading import unload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_CHECKER = (
    "plcmeter.checking",
    "plcmeter.faults.check",
    "plcmeter.faults.kind",
    "plcmeter.faults.names",
)


def attach(runner: "Any") -> "Any":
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
    """`held(function)` keeps requests waiting meanwhile, and words a mistake."""

    def __init__(self, runner: "Any", held: "Any") -> None:
        self._faults = held(attach, runner)
        self._held = held
        self.list = self._faults.list

    def add(self, fault: "Any" = None, **keys: "Any") -> None:
        try:
            checked = self._held(self._faults.checked, fault, keys)
        finally:
            _unload_checker()  # The hooks take its place, which keeps the heap in one piece.
        self._held(self._faults.start, checked)

    def clear(self, fault: str | None = None) -> None:
        self._held(self._faults.clear, fault)
