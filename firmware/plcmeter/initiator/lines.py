"""Frames as lines of text, for a modem's USB and for `--mac` (docs/frames.md)."""

from micropython import const

from .. import __version__
from ..codec.hex import unhex
from ..trace import Drop
from .mac import FRAME

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..phy.interfaces import Tuning
    from .mac import InitiatorMac

PROTOCOL = const(1)
MAX_LINE = const(1024)  # bytes: the longest frame fits, even with a space after each byte
MAX_SLOTS = const(10000)
_MAX_FRAME = const(252)
CANCEL = const(0x18)  # Ctrl-X

KINDS = "frame", "copy", "damaged"


class Lines:
    """One request at a time. Its owner gives it bytes and, while it is `busy`, the time.

    `slot` is always the last slot that has passed. `write` takes each line without its end.
    """

    def __init__(
        self, mac: "InitiatorMac", line: "Tuning", time: str, write: "Callable[[str], object]"
    ) -> None:
        """`time` is "real" if it passes by itself, and otherwise "simulated"."""
        self.busy = False
        self._mac = mac
        self._write = write
        tuning = line["mark_hz"], line["space_hz"], line["baud"]
        self._hello = "hello plcmeter=%s protocol=%d time=%s" % (__version__, PROTOCOL, time)
        self._hello += " mark_hz=%d space_hz=%d baud=%d" % tuning
        self._line = bytearray(MAX_LINE)
        self._size = self._previous = 0
        self._until: int | None = None  # the last slot of a `listen`; None for a `send`
        self._first = False

    def take(self, byte: int, slot: int) -> None:
        """The next byte of input. While `busy`, give it none but CANCEL."""
        previous, self._previous = self._previous, byte
        if byte == CANCEL:
            self._mac.cancel()
            self._size = 0
            if self.busy:
                self._finish("error cancelled")
        elif byte == 13 or (byte == 10 and previous != 13):
            size, self._size = self._size, 0
            try:
                self._begin(size, slot)
            except ValueError as error:
                self._finish("error %s" % error)
            self.poll(slot)
        elif byte != 10 and self._size <= MAX_LINE:
            if self._size < MAX_LINE:
                self._line[self._size] = byte if 32 <= byte < 127 else 32 if byte == 9 else 63
            self._size += 1

    def poll(self, slot: int) -> None:
        """Say what there is to say, and end the request if its time has come."""
        if not self.busy:
            return
        mac = self._mac
        if self._until is None:
            try:
                done = mac.gone(slot)
            except Drop as reason:
                self._finish("error %s" % reason)
                return
        else:
            done = slot >= self._until
            mac.settle(slot)
            if mac.lost:
                self._write("lost %d" % mac.lost)
                mac.lost = 0
            while mac.heard:
                kind, first, level, data = mac.heard.pop(0)
                if kind == FRAME or mac.sniffing:
                    self._write("%s %d %d %s" % (KINDS[kind], first, level, data.hex().upper()))
                    done = done or self._first
        if done:
            self._finish("ok %d" % slot)

    def _finish(self, reply: str) -> None:
        self.busy = False
        self._write(reply)

    def _begin(self, size: int, slot: int) -> None:
        """Raises ValueError before it changes anything."""
        if size > MAX_LINE:
            raise ValueError("a line has at most %d characters" % MAX_LINE)
        words = self._line[:size].decode().lower().split(None, 1) + ["", ""]
        verb, rest = words[:2]
        if verb == "hello" and not rest:
            self._write(self._hello)
            self._write("ok %d" % slot)
            return
        if verb == "send":
            try:
                frame = unhex(rest)
            except ValueError:
                raise ValueError("expected pairs of hex digits after send")
            if len(frame) > _MAX_FRAME:
                raise ValueError("a frame has at most %d bytes" % _MAX_FRAME)
            self._mac.send(frame, slot)
            self._until = None
        elif verb in ("listen", "sniff"):
            words = rest.split() or [""]
            slots = int(words[0]) if words[0].isdigit() and len(words[0]) < 10 else -1
            if not 0 <= slots <= MAX_SLOTS or words[1:] not in ([], ["first"]):
                raise ValueError("expected %s SLOTS [first], with 0 to %d" % (verb, MAX_SLOTS))
            self._until, self._first = slot + slots, len(words) > 1
        else:
            raise ValueError("expected send HEX, listen SLOTS, sniff SLOTS or hello")
        self._mac.sniffing = verb == "sniff"
        self.busy = True
