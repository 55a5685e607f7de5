"""Faults on a board's UART. This stands in for the UART, and so takes no request's stack."""

import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from . import Faults
    from .kind import Kind

_clock: "Any" = time  # The type checker knows only CPython's, which has no ticks.


def kinds() -> "list[Kind]":
    from .kind import SOCKETS, Kind

    return [Kind("echo", None, (SOCKETS,), ("uart", "hdlc"), always=True)]


class Hooks:
    _since = _delay = 0

    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        self._port = faults.carriers()["uart"]
        self._uart = self._port._uart
        self.deinit = self._uart.deinit
        self._port._uart = self

    def any(self) -> "Any":
        faults = self._faults
        faults.begin()
        if "hdlc" in faults.hooks:
            faults.hooks["hdlc"].adopt(self._port._station)
        return self._uart.any()

    def read(self, count: int) -> "Any":
        data = self._uart.read(count)
        if self._faults.dark:
            return None
        if data and self._faults.fire("echo", "sent back"):
            self._uart.write(data)
        return data

    def txdone(self) -> "Any":
        """The port asks as soon as it has a reply, and again until this says yes."""
        faults = self._faults
        if faults.delay:
            self._since, self._delay, faults.delay = _clock.ticks_ms(), faults.delay, 0
        if self._delay and _clock.ticks_diff(_clock.ticks_ms(), self._since) < self._delay:
            return False
        self._delay = 0
        return self._uart.txdone()

    def write(self, data: bytes) -> "Any":
        return len(data) if self._faults.dark else self._uart.write(data)

    def restart(self) -> None:
        self._delay = 0
        self._port._unsent = b""
        self._port._station.reset()
