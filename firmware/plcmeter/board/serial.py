"""HDLC on a UART. It needs no registration and no coupler."""

import time

from machine import UART

from micropython import const

from ..link.hdlc import HdlcStation
from ..link.hdlc_stream import HdlcStream

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..meter import Meter

_BUFFER = const(512)


class SerialPort:
    def __init__(self, meter: "Meter", uart: "dict[str, int]") -> None:
        self.uart = UART(
            uart["id"], uart["baud"], tx=uart["tx"], rx=uart["rx"], rxbuf=_BUFFER, txbuf=_BUFFER
        )
        self._env = meter.env
        self._config = meter.config["hdlc"]
        self.station = HdlcStation(self._config, meter.env, meter.server)
        self._stream = HdlcStream(meter.env.trace)
        self._frames: list[bytes] = []
        self._unsent = b""
        self._heard = 0
        self._second = 0

    def poll(self) -> bool:
        uart, frames = self.uart, self._frames
        if not (self._unsent or frames):
            if uart.any():
                self._heard = time.ticks_ms() or 1  # 0 stands for none
                frames += self._stream.feed(uart.read(uart.any()) or b"")
            elif self._heard:
                quiet = time.ticks_diff(time.ticks_ms(), self._heard)
                if quiet > self._config["inter_octet_timeout"]:
                    frames += self._stream.expire()
                    self._heard = 0
            elif self._second != self._env.now:
                self._second = self._env.now
                self.station.poll()
                for frame in self.station.notification() or ():
                    self._unsent += frame
        busy = len(frames) > 0
        # One answer at a time: a few short polls could else ask for more than the heap holds.
        while frames and not self._unsent:
            self._unsent = b"".join(self.station.receive(frames.pop(0)))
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
        self.station.reset()

    def stop(self) -> None:
        self.uart.deinit()
