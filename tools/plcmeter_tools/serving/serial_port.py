"""A real serial port. pyserial opens it and sets it up; the loop reads and writes it."""

import contextlib
import os
import termios

import serial

from ..inputs import UserError

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class SerialPort:
    def __init__(self, path: str, baud: int, parity: str) -> None:
        try:
            self._port = serial.Serial(path, baud, timeout=0, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            number = getattr(error, "errno", None)
            cause = os.strerror(number) if number else "it is no serial port, or lacks that speed"
            if isinstance(error.__context__, BlockingIOError):
                cause = "another program is using it"
            raise UserError(f"--serial: cannot open {path!r}: {cause}") from None
        self.fileno = self._port.fileno
        self.close = self._port.close
        self._set(parity=_PARITIES[parity])

    def set_line(self, baud: int, seven: bool) -> None:
        size, parity = (7, serial.PARITY_EVEN) if seven else (8, serial.PARITY_NONE)
        self._set(bytesize=size, parity=parity, baudrate=baud)

    def _set(self, **settings: object) -> None:
        for name, value in settings.items():
            # A pseudo-terminal refuses all but 8N1, and an unplugged port is noticed in reading.
            with contextlib.suppress(termios.error, OSError):
                if getattr(self._port, name) != value:
                    setattr(self._port, name, value)
