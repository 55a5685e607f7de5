"""HDLC on a UART. It needs no registration and no coupler."""

import time

from machine import UART

from micropython import const

from ..ports.hdlc import HdlcLink

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..ports.interfaces import Served

_BUFFER = const(512)


class SerialPort:
    def __init__(self, meter: "Served", uart: "dict[str, int]") -> None:
        self.uart = UART(
            uart["id"], uart["baud"], tx=uart["tx"], rx=uart["rx"], rxbuf=_BUFFER, txbuf=_BUFFER
        )
        self._env = meter.env
        self._link = HdlcLink(meter.config["hdlc"], meter.env, meter.server)
        self.station = self._link.station
        self._unsent = b""
        self._heard = 0
        self._second = 0

    def listen(self) -> None:
        """Take what has come. This is quick, and the inter-octet timeout needs it often."""
        uart, link = self.uart, self._link
        if self._unsent or link.frames:
            return
        if uart.any():
            self._heard = time.ticks_ms() or 1  # 0 stands for none
            link.feed(uart.read(uart.any()) or b"")
        elif self._heard and time.ticks_diff(time.ticks_ms(), self._heard) > link.patience():
            link.expire()
            self._heard = 0

    def poll(self) -> bool:
        uart, link = self.uart, self._link
        self.listen()
        if not (self._unsent or link.frames or self._heard) and self._second != self._env.now:
            self._second = self._env.now
            link.tick()
            self._unsent = link.output() or b""
        busy = len(link.frames) > 0
        # One answer at a time: a few short polls could else ask for more than the heap holds.
        while link.frames and not self._unsent:  # `link.output` would deepen the stack.
            self._unsent = b"".join(self.station.receive(link.frames.pop(0)))
        # The buffer is empty when this writes, so it never blocks.
        if self._unsent and uart.txdone():
            piece, self._unsent = self._unsent[: _BUFFER - 1], self._unsent[_BUFFER - 1 :]
            written = uart.write(piece) or 0
            if written < len(piece):
                self._unsent = piece[written:] + self._unsent
        return busy

    def reset(self) -> None:
        """As after a power cut."""
        self._unsent = b""
        self._link.close()

    def stop(self) -> None:
        self.uart.deinit()
