"""Faults on a board's UART. This stands in for the UART, and so takes no request's stack."""

import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from ..link.hdlc import HdlcStation
    from . import Faults
    from .kind import Kind

    class Uart(Protocol):
        def any(self) -> int: ...
        def read(self, count: int) -> bytes | None: ...
        def write(self, data: bytes) -> int | None: ...
        def txdone(self) -> bool: ...
        def deinit(self) -> None: ...

    class SerialPort(Protocol):
        uart: Uart
        station: HdlcStation

        def reset(self) -> None: ...


def kinds() -> "list[Kind]":
    from .kind import SOCKETS, Kind

    return [Kind("echo", None, (SOCKETS,), ("uart", "hdlc"), always=True)]


class Hooks:
    _since = _delay = 0

    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        self._port: SerialPort = faults.carriers()["uart"]
        self._uart: Uart = self._port.uart
        self._port.uart = self

    def any(self) -> int:
        faults = self._faults
        faults.begin()
        if "hdlc" in faults.hooks:
            faults.hooks["hdlc"].adopt(self._port.station)
        return self._uart.any()

    def read(self, count: int) -> bytes | None:
        data = self._uart.read(count)
        if self._faults.dark:
            return None
        if data and self._faults.fire("echo", "sent back"):
            self._uart.write(data)
        return data

    def txdone(self) -> bool:
        """The port asks as soon as it has a reply, and again until this says yes."""
        faults = self._faults
        if faults.delay:
            self._since, self._delay, faults.delay = time.ticks_ms(), faults.delay, 0
        if self._delay and time.ticks_diff(time.ticks_ms(), self._since) < self._delay:
            return False
        self._delay = 0
        return self._uart.txdone()

    def write(self, data: bytes) -> int | None:
        return len(data) if self._faults.dark else self._uart.write(data)

    def deinit(self) -> None:
        self._uart.deinit()

    def restart(self) -> None:
        self._delay = 0
        self._port.reset()
