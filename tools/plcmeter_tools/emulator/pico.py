"""An emulated Pico with its USB console, stepped in emulated time."""

import contextlib
import heapq
import itertools
import os
import struct
from array import array
from base64 import b64decode, b64encode
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rp2040py.device.bootrom import BOOTROM_B1

from .engine import EmulationError, Engine
from .image import flash_contents

__all__ = ["EmulationError", "Pico", "Silicon"]

PROMPT = b">>> "


@dataclass(frozen=True)
class Silicon:
    """What the flash costs. The times are the W25Q16JV's typical ones; an erase may take 400."""

    erase_ms: float = 45  # for a sector of 4 KB
    page_ms: float = 0.4
    miss_cycles: int = 56
    plain: bool = False  # Leave every instruction to rp2040js, to check chip/core.js against it.


@dataclass
class Inspection:
    pins: list[str]  # Low, High, Input, InputPullUp and so on
    streaming: bool  # whether the ADC or a DMA channel is running
    misses: int  # of the flash cache, since the last reset
    ram: bytes


def _text(data: bytes | bytearray) -> str:
    return b64encode(data).decode()


class Pico:
    """Time passes only in `run_until`. Whatever waits calls `step`, which a line may replace."""

    def __init__(
        self, image: Path, files: dict[str, bytes], silicon: Silicon | None = None
    ) -> None:
        self.seconds = 0.0
        self.output = bytearray()
        self.uart_output = bytearray(), bytearray()
        self.resets = 0
        self.erases: list[float] = []  # when each began
        self.edges: list[float] = []  # when the enable pin rose and fell, in turn
        self.signal: list[NDArray[np.float64]] = []  # rows of a time and the output from then on
        self.conversions = self.awake = 0  # of the ADC: all, and those with the core awake
        self.step: Callable[[], None] = lambda: self.run_until(self.seconds + 0.002)
        self._input = bytearray()
        self._connected = False
        self._pty: int | None = None
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        # What the next request carries.
        self._request: dict[str, Any] = {
            "settings": asdict(silicon or Silicon()),
            "rom": _text(struct.pack(f"<{len(BOOTROM_B1)}I", *BOOTROM_B1)),
            "flash": _text(flash_contents(image, files)),
        }
        self._engine = Engine()

    def run_until(self, seconds: float) -> None:
        while self._events and self._events[0][0] <= seconds:
            when, _, action = heapq.heappop(self._events)
            self._ask(until=when)
            action()
        self._ask(until=seconds)

    def at(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._events, (seconds, next(self._order), action))

    def wire(self, adc_pin: int, enable_pin: int, output_pin: int, bits: int) -> None:
        """Name the pins that `feed`, `edges` and `signal` are about."""
        wiring = {"adc": adc_pin - 26, "enable": enable_pin, "output": output_pin, "bits": bits}
        self._request["wiring"] = wiring

    def feed(self, samples: "array[int]", start: float, rate: int) -> None:
        """What the ADC reads from `start` seconds on."""
        self._request |= {"samples": _text(samples.tobytes()), "first": start * rate, "rate": rate}

    def set_pin(self, pin: int, high: bool) -> None:
        self._request.setdefault("pins", []).append((pin, high))

    def feed_uart(self, uart: int, byte: int) -> None:
        self._request.setdefault("uart", []).append((uart, byte))

    def cut_power(self) -> None:
        """It comes back at once."""
        self._ask(power_cut=True)

    def inspect(self) -> Inspection:
        reply = self._ask(inspect=True)
        ram = b64decode(reply["ram"])
        return Inspection(reply["pins"], reply["streaming"], reply["misses"], ram)

    def type(self, data: bytes) -> None:
        self._input += data

    def expect(self, text: bytes, seconds: float = 30) -> str:
        """Run until the console shows `text`, and return what came before it."""
        deadline = self.seconds + seconds
        while text not in self.output:
            if self.seconds > deadline:
                shown = self.output[-200:].decode(errors="replace").strip()
                raise EmulationError(f"the board never printed {text!r}; it printed {shown!r}")
            self.step()
        before, _, self.output = self.output.partition(text)
        return before.decode(errors="replace").replace("\r\n", "\n")

    def boot(self) -> str:
        """Run up to the first prompt. Returns what was printed."""
        self.wait_for(lambda: self._connected, 30)
        # The first prompt may have come before USB did. An echoed comment shows that it is there.
        self.type(b"#\r")
        return self.expect(b"#\r\n" + PROMPT)

    def execute(self, code: str, after: float = 0) -> str:
        """Run `code` at the raw REPL, as `mpremote resume exec` does, and return its output."""
        typed = b"\r\x03\x01" + code.encode() + b"\x04\x02"
        self.at(self.seconds + after, lambda: self.type(typed))
        self.expect(b"raw REPL; CTRL-B to exit\r\n>OK")
        printed, error = self.expect(b"\x04"), self.expect(b"\x04")
        self.expect(PROMPT)
        if error:
            raise EmulationError(error.strip().splitlines()[-1])
        return printed

    def wait_for(self, done: Callable[[], object], seconds: float) -> None:
        """Run until something outside, such as a program on the pty, is done."""
        deadline = self.seconds + seconds
        while not done():
            if self.seconds > deadline:
                raise EmulationError(f"still waiting after {seconds} s")
            self.step()

    def open_pty(self) -> str:
        """Give the console to a pseudo-terminal too. Returns its path."""
        import tty

        self._pty, self._terminal = os.openpty()
        tty.setraw(self._terminal)
        os.set_blocking(self._pty, False)
        return os.ttyname(self._terminal)

    def close_pty(self) -> None:
        if self._pty is not None:
            os.close(self._pty)
            os.close(self._terminal)
            self._pty = None
            self.output.clear()

    def _ask(self, **keys: object) -> dict[str, Any]:
        if self._pty is not None:
            with contextlib.suppress(BlockingIOError):
                self._input += os.read(self._pty, 4096)
        request, self._request = {**self._request, **keys, "typed": _text(self._input)}, {}
        self._input.clear()
        reply = self._engine.ask(request)
        self.seconds, self.resets = reply["seconds"], reply["resets"]
        self._connected = reply["connected"]
        self.erases += reply["erases"]
        self.edges += reply["edges"]
        self.conversions += reply["conversions"]
        self.awake += reply["awake"]
        if reply["signal"]:
            self.signal.append(np.frombuffer(b64decode(reply["signal"])).reshape(-1, 2))
        for output, data in zip(self.uart_output, reply["uart"], strict=True):
            output.extend(data)
        if printed := b64decode(reply["console"]):
            self.output += printed
            if self._pty is not None:
                with contextlib.suppress(BlockingIOError):  # Nobody is reading.
                    os.write(self._pty, printed)
        if "crashed" in reply:
            raise EmulationError(f"the processor crashed: {reply['crashed']}")
        return reply
