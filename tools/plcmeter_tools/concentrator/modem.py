"""A modem on a serial port, or whatever else speaks the lines of docs/frames.md."""

import contextlib
import os
import re
import time
from collections.abc import Iterator

import serial

from plcmeter.initiator.lines import CANCEL, KINDS, MAX_LINE, PROTOCOL
from plcmeter.initiator.mac import DAMAGED, MAX_WAIT
from plcmeter.link import mac_frame
from plcmeter.phy import SLOT_BITS
from plcmeter.trace import Drop

from ..inputs import UserError
from .mac import Heard

TIMEOUT = 3.0

_LONGEST_LISTEN = 16  # slots, so that a modem that has fallen silent is soon noticed
_LONGEST_BURST = 56
_HEARD = re.compile(rf"({'|'.join(KINDS)}) (-?\d+) (-?\d+) ((?:[0-9A-F]{{72}})+)")
_HELLO = re.compile(r"hello (plcmeter=\S+ protocol=.*)")
_REPL = re.compile(r">>> |NameError|raw REPL")


class ModemError(UserError):
    """The modem is missing, silent, or no modem."""


class ModemPort:
    """`name` is a serial port or a URL of pyserial's, such as socket://127.0.0.1:4060.

    It waits `timeout` seconds more than a request takes on the line. `hello` holds what the modem
    says of itself, and `lost` counts the frames that it had no room for.
    """

    def __init__(self, name: str, timeout: float = TIMEOUT) -> None:
        self.name = name
        self.slot = -1
        self.lost = 0
        self._timeout = timeout
        self._input = b""
        try:
            self._serial = serial.serial_for_url(
                name, 115200, timeout=0.05, write_timeout=timeout, exclusive=True
            )
        except (OSError, ValueError) as error:
            cause = error.__context__ or error
            number = getattr(cause, "errno", None)
            text = os.strerror(number) if number and number > 0 else str(error)
            if isinstance(cause, BlockingIOError):
                text = "another program is using it"
            raise ModemError(f"{name}: cannot open the modem: {text}") from None
        try:
            self.hello = self._greet()
            self.tuning = {key: int(self.hello[key]) for key in ("mark_hz", "space_hz", "baud")}
            self.slot_seconds = SLOT_BITS / self.tuning["baud"]
            list(self._replies(0))
        except (Drop, KeyError, ValueError, ZeroDivisionError):
            self.close()
            raise self._error("the modem's hello does not give its tones and speed") from None
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._serial.close()

    def send_frame(self, frame: bytes) -> None:
        self._write(f"send {frame.hex().upper()}")
        list(self._replies((MAX_WAIT + 2 * _LONGEST_BURST) * self.slot_seconds))

    def hear(self, slots: int, first: bool = False) -> list[Heard]:
        heard: list[Heard] = []
        # Counted from the last reply, as the slots go on passing while we think.
        end = self.slot + slots
        while True:
            count = max(0, min(end - self.slot, _LONGEST_LISTEN))
            self._write(f"listen {count}{' first' * first}")
            try:
                heard += self._replies(count * self.slot_seconds)
            except Drop as reason:
                raise self._error(f"the modem does not listen: {reason}") from None
            if self.slot >= end or (first and heard):
                return heard

    def sniff(self) -> Iterator[Heard]:
        """Every copy of every frame, and the damaged ones. It never ends."""
        while True:
            self._write(f"sniff {_LONGEST_LISTEN}")
            try:
                yield from self._replies(_LONGEST_LISTEN * self.slot_seconds)
            except Drop as reason:
                raise self._error(f"the modem does not sniff: {reason}") from None

    def _greet(self) -> dict[str, str]:
        # The last user may have left a request under way, half a line, or replies unread.
        self._write(f"{CANCEL:c}hello")
        deadline, other = time.monotonic() + self._timeout, None
        while (line := self._read(deadline)) is not None:
            if match := _HELLO.search(line):
                hello = dict(word.partition("=")[::2] for word in match[1].split())
                if hello["protocol"] != str(PROTOCOL):
                    raise self._error("the modem has another version of plcmeter: flash it again")
                return hello
            if line.startswith("error another client"):
                raise self._error("another program is using it")
            if _REPL.search(line):
                raise self._error(
                    "this board is at its REPL, so it is a meter or a modem that was stopped: "
                    "reset it, or run 'plcmeter flash --role modem'"
                )
            other = line
        raise self._error(
            f"{'no modem, as it says ' + ascii(other[:40]) if other else 'nothing answers'}: "
            "is it a board flashed with 'plcmeter flash --role modem'?"
        )

    def _replies(self, seconds: float) -> Iterator[Heard]:
        """The frames up to the line that ends a request, which takes at most `seconds`."""
        deadline = time.monotonic() + seconds + self._timeout
        while (line := self._read(deadline)) is not None:
            if re.fullmatch(r"ok -?\d+", line):
                slot = int(line[3:])
                if slot < self.slot - 1:  # A sniffer's grid may move back by part of a slot.
                    raise self._error("the modem has restarted")
                self.slot = slot
                return
            if line.startswith("error "):
                raise Drop(ascii(line[6:])[1:-1])
            if re.fullmatch(r"lost \d+", line):
                self.lost += int(line[5:])
                continue
            heard = _parse(line)
            if not heard:
                raise self._error(f"the modem has stopped, and says {line[:80]!a}")
            paused = time.monotonic()
            yield heard
            deadline += time.monotonic() - paused
        raise self._error("the modem has fallen silent")

    def _write(self, line: str) -> None:
        with self._plugged():
            self._serial.write(line.encode() + b"\r\n")

    def _read(self, deadline: float) -> str | None:
        """The next line that is not empty, or None if none comes in time."""
        while True:
            line, end, rest = self._input.partition(b"\n")
            if end or len(line) > MAX_LINE:
                self._input = rest
                if line.strip():
                    return line[:MAX_LINE].rstrip(b"\r").decode("latin-1")
            elif time.monotonic() > deadline:
                return None
            else:
                with self._plugged():
                    self._input += self._serial.read(self._serial.in_waiting or 1)

    @contextlib.contextmanager
    def _plugged(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException:
            raise self._error("the modem takes no input") from None
        except OSError:
            raise self._error("the modem was unplugged") from None

    def _error(self, cause: str) -> ModemError:
        return ModemError(f"{self.name}: {cause}")


def _parse(line: str) -> Heard | None:
    match = _HEARD.fullmatch(line)
    if not match:
        return None
    heard = Heard(int(match[2]), int(match[3]), bytes.fromhex(match[4]), KINDS.index(match[1]))
    try:
        if heard.kind != DAMAGED:
            mac_frame.parse(heard.data)
    except Drop:
        return None
    return heard
