"""HDLC on a UART. It needs no registration and no coupler."""

import time

from machine import UART

from micropython import const

from ..ports.hdlc import serial_link

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..ports.interfaces import Pushing

_BUFFER = const(512)


class SerialPort:
    def __init__(self, meter: "Pushing", uart: "dict[str, int]") -> None:
        settings = meter.config.get("serial", {})
        baud = settings.get("baud") or uart["baud"]
        parity = {"even": 0, "odd": 1}.get(settings.get("parity"))
        self.uart = port = UART(
            uart["id"], baud, 8, parity, tx=uart["tx"], rx=uart["rx"], rxbuf=_BUFFER, txbuf=_BUFFER
        )

        def set_line(baud: int, seven: bool) -> None:
            port.init(baud, 8 - seven, 0 if seven else None, rxbuf=_BUFFER, txbuf=_BUFFER)

        self._env = meter.env
        self._link = serial_link(meter, baud, set_line)
        self.station = self._link.station
        self._unsent = b""
        self._heard = 0
        self._second = 0

    def listen(self) -> bool:
        """Take what has come, which is quick. Returns whether `poll` has work.

        The inter-octet timeout needs it often.
        """
        uart, link = self.uart, self._link
        if self._unsent or link.frames:
            return True
        if uart.any():
            self._heard = time.ticks_ms() or 1  # 0 stands for none
            link.feed(uart.read(uart.any()) or b"")
        elif self._heard and time.ticks_diff(time.ticks_ms(), self._heard) > link.patience():
            link.expire()
            # The link may now have something to say, and a further step to wait for.
            self._second = -1
            self._heard = link.patience() and (time.ticks_ms() or 1)
        return True if link.frames else self._second < 0

    def poll(self) -> bool:
        uart, link = self.uart, self._link
        self.listen()
        busy = len(link.frames) > 0
        due = self._second < 0 or not self._heard and self._second != self._env.now
        if due and not (self._unsent or busy):
            self._second = self._env.now
            link.tick()
            self._unsent = link.output() or b""
            busy = len(self._unsent) > 0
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
