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
        self._uart = UART(
            uart["id"], uart["baud"], tx=uart["tx"], rx=uart["rx"], rxbuf=_BUFFER, txbuf=_BUFFER
        )
        self._env = meter.env
        self._config = meter.config["hdlc"]
        self._station = HdlcStation(meter)
        self._stream = HdlcStream(meter.env.trace)
        self._unsent = b""
        self._heard = 0
        self._second = 0

    def poll(self) -> None:
        uart = self._uart
        if self._unsent:
            # The buffer is empty when this writes, so it never blocks.
            if uart.txdone():
                self._unsent = self._unsent[uart.write(self._unsent[: _BUFFER - 1]) or 0 :]
        elif uart.any():
            self._heard = time.ticks_ms()
            self._answer(self._stream.feed(uart.read(uart.any()) or b""))
        elif self._second != self._env.now and not self._heard:
            self._second = self._env.now
            self._station.poll()
            frames = self._station.notification()
            if frames:
                self._unsent = b"".join(frames)
        elif self._heard and self._quiet_for() > self._config["inter_octet_timeout"]:
            self._heard = 0
            self._answer(self._stream.expire())

    def stop(self) -> None:
        self._uart.deinit()

    def _quiet_for(self) -> int:
        return int(time.ticks_diff(time.ticks_ms(), self._heard))

    def _answer(self, frames: list[bytes]) -> None:
        for frame in frames:
            self._unsent += b"".join(self._station.receive(frame))
        if self._unsent:
            self.poll()
