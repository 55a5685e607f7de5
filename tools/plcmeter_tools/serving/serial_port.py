"""Opens a pseudo-terminal or a real serial port, as a plan has them."""

import contextlib
import os
import socket
import sys
import threading
from typing import TYPE_CHECKING

import serial

from ..inputs import UserError

if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

    from .rack import Device

if sys.platform == "win32":
    _REFUSALS = (OSError, ValueError)
else:
    import termios
    import tty

    _REFUSALS = (OSError, ValueError, termios.error)

BAUD = 9600
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_READ_SECONDS = 0.1
_BUFFER = 4096  # as a driver's, so that little waits for a slow line


def terminal(settings: "Settings") -> "Device":
    """A new pseudo-terminal that passes bytes unchanged. `settings` is the key `serial`."""
    if sys.platform == "win32":
        raise UserError("--pty: Windows has no pseudo-terminals; use --hdlc or --serial")
    master, slave = os.openpty()
    tty.setraw(slave)
    path = os.ttyname(slave)
    os.close(slave)
    os.set_blocking(master, False)
    return {"stream": master, "path": path, "baud": settings.get("baud") or BAUD, "set_line": None}


def serial_port(
    path: str, baud: int | None, settings: "Settings", held: contextlib.ExitStack
) -> "Device":
    """It stays open until `held` ends. `settings` is the key `serial`."""
    baud = baud or settings.get("baud") or BAUD
    if settings.get("mode_e") and baud not in [300 << step for step in range(7)]:
        raise UserError("--baud: mode E has 300, 600, 1200, 2400, 4800, 9600 and 19200")
    try:
        port = held.enter_context(serial.Serial(path, baud, timeout=_READ_SECONDS, exclusive=True))
    except _REFUSALS as error:
        raise UserError(f"--serial: cannot open {path!r}: {_cause(error)}") from None
    _set(port, parity=_PARITIES[settings.get("parity", "none")])

    def set_line(baud: int, seven: bool) -> None:
        size, parity = (7, serial.PARITY_EVEN) if seven else (8, serial.PARITY_NONE)
        _set(port, bytesize=size, parity=parity, baudrate=baud)

    if sys.platform == "win32":
        stream = held.enter_context(contextlib.closing(_Bridge(port))).stream
    else:
        stream = os.dup(port.fileno())
    return {"stream": stream, "path": path, "baud": baud, "set_line": set_line}


def _cause(error: Exception) -> str:
    # On Windows, pyserial gives the system's error only as text.
    if isinstance(error.__context__, BlockingIOError) or "PermissionError(" in str(error):
        return "another program is using it"
    if "FileNotFoundError(" in str(error):
        return "there is no such port"
    number = getattr(error, "errno", None)
    return os.strerror(number) if number else "it is no serial port, or lacks that speed"


def _set(port: serial.Serial, **settings: object) -> None:
    for name, value in settings.items():
        # A pseudo-terminal refuses all but 8N1, and an unplugged port is noticed in reading.
        with contextlib.suppress(*_REFUSALS):
            if getattr(port, name) != value:
                setattr(port, name, value)


class _Bridge:
    """Windows can wait only for sockets, so a thread for each direction joins one to the port."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        self._closing = False
        self.stream, self._inner = socket.socketpair()
        self.stream.setblocking(False)
        self.stream.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)
        self._inner.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        for each in self.stream, self._inner:
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._threads = [
            threading.Thread(target=job, name="plcmeter serial", daemon=True)
            for job in (self._receive, self._send)
        ]
        for thread in self._threads:
            thread.start()

    def _receive(self) -> None:
        with contextlib.suppress(OSError):
            while not self._closing:
                self._inner.sendall(self._port.read(self._port.in_waiting or 1))
        with contextlib.suppress(OSError):
            self._inner.shutdown(socket.SHUT_WR)  # which tells the meter that the port has gone

    def _send(self) -> None:
        with contextlib.suppress(OSError):
            while (data := self._inner.recv(_BUFFER)) and not self._closing:
                with contextlib.suppress(OSError):  # An unplugged port is noticed in reading.
                    self._port.write(data)

    def close(self) -> None:
        self._closing = True
        self.stream.close()
        for thread in self._threads:
            while thread.is_alive():
                self._port.cancel_write()
                thread.join(_READ_SECONDS)
        self._inner.close()
