"""What stands in for a Pico's timer, UART, ADC and tick counters. It runs on MicroPython.

Time passes only in `Hardware.step`, which allocates nothing of its own.
"""

import sys

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RATE = 192000
TICKS = 1 << 30
POSITIONS = 1 << 28


class Uart:
    def __init__(self) -> None:
        ring: Any = getattr(micropython, "RingIO")  # noqa: B009
        self.input, self.output = ring(8192), ring(16384)
        self.any, self.read, self.write = self._any, self.input.read, self.output.write

    def _any(self) -> int:
        return int(min(self.input.any(), 512))

    def txdone(self) -> bool:
        return True


class Hardware:
    """One object plays the modules `time` and `machine`, the timer and the DMA channel."""

    Pin = ADC = mem32 = Transmitter = None
    period = 0
    callback: "Any" = None

    def __init__(self) -> None:
        self.uart = Uart()
        self.samples = 0  # since the start; this alone never wraps
        self.first_ms = self.first_us = self.first_position = 0
        self.write = 0
        self.bursts: list[Any] = [None] * 128  # each followed by the sample at which it starts
        self.sent = 0
        modules: Any = sys.modules
        for name in "time", "machine", "rp2", "boards.pico.kernels", "boards.pico.transmitter":
            modules[name] = self

    def ticks_ms(self) -> int:
        return (self.first_ms + self.samples * 1000 // RATE) % TICKS

    def ticks_us(self) -> int:
        return (self.first_us + self.samples * 1000000 // RATE) % TICKS

    def position(self) -> int:
        return (self.first_position + self.samples) % POSITIONS

    def ticks_add(self, ticks: int, delta: int) -> int:
        return (ticks + delta) % TICKS

    def ticks_diff(self, later: int, earlier: int) -> int:
        return (later - earlier + TICKS // 2) % TICKS - TICKS // 2

    def UART(self, *args: int, **pins: int) -> Uart:  # noqa: N802
        return self.uart

    def Timer(self, number: int) -> "Hardware":  # noqa: N802
        return self

    def init(self, period: int, callback: "Any") -> None:
        self.period, self.callback = period, callback

    def deinit(self) -> None:
        self.callback = None

    def driver(self, line: "dict[str, int]") -> "Any":
        """The Pico's driver, whose own code still turns the DMA's address into a position."""
        from array import array

        from plcmeter.phy.modulator import Modulator

        hardware = self
        pico: Any = __import__("boards.pico.driver", None, None, ["Driver"]).Driver

        class Driver(pico):  # type: ignore[misc]
            kernels = None

            def __init__(self) -> None:
                self.ring = array("H", range(self.size))
                self.margin = RATE // 500
                self._divider = 48000000 // RATE
                self._stream = hardware
                self._base = self._position = self._time = 0
                self._crossing = self._crossed_at = -1

            def retune(self, line: "dict[str, int]") -> None:
                self.modulator = Modulator(line, RATE, 2048, 500)

            def start(self) -> None:
                pass

            def send(self, burst: bytes, at: int, slot_length: int) -> bool:
                ahead = (at - self.position()) % POSITIONS
                if ahead > self.size:
                    return False
                hardware.bursts[hardware.sent] = burst
                hardware.bursts[hardware.sent + 1] = hardware.samples + ahead
                hardware.sent += 2
                return True

        self.source = Modulator(line, RATE, 2048, 500)
        driver = Driver()
        self.ring = driver.ring
        return driver

    def step(self) -> None:
        """Sample the line for one period of the timer."""
        self.sleep_ms(self.period)

    def sleep_ms(self, milliseconds: int) -> None:
        self.sleep_us(1000 * milliseconds)

    def sleep_us(self, microseconds: int) -> None:
        microseconds = max(microseconds, 1000)  # as a Pico takes to come round again
        size = len(self.ring)
        start, count = self.position() % size, microseconds * (RATE // 1000) // 1000
        self.source.fill(self.ring, start, min(size, start + count))
        if start + count > size:
            self.source.fill(self.ring, 0, start + count - size)
        self.samples += count
        self.write = 2 * (self.position() % size)
