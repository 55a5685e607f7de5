"""A meter's end of a pseudo-terminal or a serial port. It runs on MicroPython."""

import os
import select
import sys
from errno import EIO

from plcmeter.ports.hdlc import serial_link
from plcmeter.ports.sockets import Connection, Ports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from io import FileIO

    from plcmeter.meter import Meter
    from plcmeter.ports.interfaces import Stream

    from .rack import Device


class Line(Connection):
    """A stream that outlives its clients and its meter. `on_gone` is told if it is unplugged."""

    def __init__(
        self,
        ports: Ports,
        meter: "Meter",
        stream: "Stream",
        device: "Device",
        on_gone: "Callable[[], object]",
    ) -> None:
        link = serial_link(meter, device["baud"], device["set_line"] or _no_speed)
        super().__init__(ports, meter.env, stream, link, device["path"], [])
        self.file: FileIO = stream  # type: ignore[assignment]
        self.on_gone = on_gone
        self.hold()

    def hold(self) -> None:
        """Take what it needs besides its stream."""

    def let_go(self) -> None:
        """Give that up again."""

    def close(self) -> None:
        self.let_go()
        super().close()


class Terminal(Line):
    """The master side of a pseudo-terminal.

    With nobody on the other side it reports a hang-up without end. So we hold that side open
    ourselves until a client speaks, and let go of it then, to learn when the client leaves.
    """

    layer = "pty"
    _held: "FileIO | None" = None

    def read(self) -> bytes | None:
        try:
            data = self.file.read(1024)
        except OSError as error:
            if error.errno != EIO:
                raise
            return b""
        if data:
            self.let_go()
        return data

    def write(self, data: memoryview) -> int:
        if self._held:  # A push. A client that only listens shows when we let go.
            self.let_go()
            if events(self.file) & select.POLLHUP:
                self.hold()
                return len(data)  # As on a wire, it is not kept for whoever comes later.
        written = self.file.write(data) or 0
        if not written and events(self.file) & select.POLLHUP:
            while self.read():  # Its other requests go with it.
                pass
            raise OSError("it left without reading")
        return written

    def hang_up(self) -> None:
        self.let_go()
        self.hold()
        # What the last client left unread is not for the next.
        while self._held and events(self._held) & select.POLLIN and self._held.read(1):
            pass
        self.restart()
        self.env.trace.info("pty", "%s is free for the next client", self.name)

    def hold(self) -> None:
        self._held = open_file(self.name)

    def let_go(self) -> None:
        if self._held:
            self._held.close()
            self._held = None


class Serial(Line):
    """A serial port, through the socket that `serial_port` has joined to it."""

    layer = "uart"
    _gone = False

    def take(self) -> bytes | None:
        return super().read()

    def read(self) -> bytes | None:
        data = self.take()
        self._gone = data == b""
        return data

    def hang_up(self) -> None:
        if not self._gone:
            self.restart()
            return
        print(f"plcmeter: {self.name} has gone, and is served no longer", file=sys.stderr)
        self.on_gone()
        self.close()


class SerialFile(Serial):
    """A serial port, through its own descriptor."""

    def take(self) -> bytes | None:
        # As pyserial sets it up, it gives no bytes both when none has come and when it has gone.
        if not events(self.file):
            return None
        try:
            return self.file.read(1024)
        except OSError:
            return b""

    def write(self, data: memoryview) -> int:
        return self.file.write(data) or 0


def _no_speed(baud: int, seven: bool) -> None:
    """A pseudo-terminal has none."""


def open_file(file: int | str) -> "FileIO":
    if isinstance(file, str) and hasattr(os, "O_NOCTTY"):
        file = os.open(file, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    return open(file, "r+b", buffering=0)


def events(stream: "Stream") -> int:
    """What a file is ready for now. POSIX only."""
    poller = select.poll()
    poller.register(stream, select.POLLIN)
    return sum(found for _, found in poller.poll(0))
