"""A board as an initiator's modem: the lines of docs/frames.md on its console.

It runs in the foreground, since the console is its port. Ctrl-C ends it and gives the REPL.
"""

import select
import sys
import time

from micropython import const

from ..environment import Environment
from ..initiator.lines import CANCEL, MAX_LINE, Lines
from ..initiator.mac import InitiatorMac

# Imported now, as there is no time for it when the first RepeaterCall comes.
from ..phy import SLOT_BITS, SUBFRAME_BITS, repeater_call  # noqa: F401
from .line import LinePort
from .scheduler import Scheduler

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings
    from .interfaces import Driver

_COLLECTION = const(60)  # ms that must be free for one
_SHARE = const(4000)  # microseconds that the console gets at a time


class _Station(InitiatorMac):
    """With the rest of what a LinePort asks of a meter's station."""

    retuned = attenuation = 0
    repeating = False
    delta_phase: float | None = None

    def __init__(self, config: "Settings") -> None:
        super().__init__(config["mac"]["frame_indicator"])
        self.speak(config["mac"])
        self.config = config
        self.env = Environment()
        self.mac = self


class ModemRole:
    def __init__(self, config: "Settings", driver: "Driver") -> None:
        self._station = station = _Station(config)
        self.port = LinePort(station, driver)  # type: ignore[arg-type]
        self.port.modem.follow = False
        self._output: list[bytes] = []
        self._written = 0  # of the first line
        self._lines = Lines(station, config["line"], "real", self._queue)
        self._held: list[int] = []  # input that came during a request
        self._byte = bytearray(1)
        self._readable = select.poll()
        self._readable.register(sys.stdin, select.POLLIN)
        self._writable = select.poll()
        self._writable.register(sys.stdout, select.POLLOUT)
        # A console that cannot tell is a UART, which never waits for its reader.
        self._always_writable = not _ready(self._writable)
        self._passed = 0
        self._scheduler = Scheduler(self.port)
        self._scheduler.garbage = True

    def run(self) -> None:
        port, station, scheduler = self.port, self._station, self._scheduler
        modem = port.modem
        nominal = modem.slots.length
        adjusted = 0
        port.driver.start()
        while True:
            period = scheduler.attend(port, port.serve())
            slots = modem.slots
            if modem.follow != station.sniffing:
                modem.follow = station.sniffing
                if not slots.locked:
                    slots.length = nominal
            # A slot has passed once its subframe has been heard.
            ended = slots.elapsed >= slots.length // SLOT_BITS * SUBFRAME_BITS
            receiving = modem.demodulator.receiving
            self._passed = max(self._passed, slots.slot - (receiving or not ended))
            if period > _COLLECTION and not ended and slots.slot != adjusted:
                adjusted = slots.slot
                port.adjust()
                if scheduler.littered(port):
                    scheduler.collect()
            elif not self._console():
                time.sleep_ms(min(period, 5))

    def _queue(self, line: str) -> None:
        self._output.append(line.encode() + b"\r\n")
        self._scheduler.garbage = True

    def _console(self) -> bool:
        """Move some bytes, and never wait. Returns whether there may be more."""
        lines, held, output, byte = self._lines, self._held, self._output, self._byte
        if not output:  # Otherwise frames wait in the MAC, which has a limit.
            lines.poll(self._passed)
        began = time.ticks_us()
        while time.ticks_diff(time.ticks_us(), began) < _SHARE:
            if output and (self._always_writable or _ready(self._writable)):
                # One byte is all that a writable console is sure to take.
                byte[0] = output[0][self._written]
                sys.stdout.buffer.write(byte)
                self._written += 1
                if self._written == len(output[0]):
                    self._written = 0
                    output.pop(0)
            elif held and not (lines.busy or output):
                lines.take(held.pop(0), self._passed)
                if lines.busy:  # It may be a frame for the very next slot.
                    break
            elif len(held) < 2 * MAX_LINE and _ready(self._readable):
                sys.stdin.buffer.readinto(byte)  # type: ignore[union-attr]
                if byte[0] == CANCEL:
                    held.clear()
                    lines.take(CANCEL, self._passed)
                else:
                    held.append(byte[0])
            else:
                return False
        return True


def _ready(poller: "select.poll") -> bool:
    for _ in poller.ipoll(0):  # Unlike poll, it allocates nothing.
        return True
    return False
