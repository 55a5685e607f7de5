"""The MicroPython side: each line of input is a method of Board and its arguments, in JSON."""

import gc
import json
import sys
import time
from array import array

from hardware import POSITIONS, RATE, TICKS, Hardware  # type: ignore[import-not-found]

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SLOT = RATE * 360 // 2400
heap: "Any" = gc
interpreter: "Any" = micropython
real_time: "Any" = time  # The firmware gets another.


def fill(pieces: "list[Any]") -> None:
    """Take all the free heap into `pieces`, which is all None. Collection must be off."""
    one, words, i = [0], 1 << 16, 0
    while words:
        try:
            pieces[i] = one * words if words > 2 else (i, i)
            i += 1
        except MemoryError:
            words //= 2


def leave(pieces: "list[Any]", size: int, scattered: bool) -> None:
    """Take all the free heap but about `size` bytes, or twelve separate pieces of that size."""
    gc.collect()
    gc.disable()
    one, holes, walls = [0], [], []
    piece, left = min(size, 4096), 12 * size if scattered else size
    while left > 0 and piece:
        try:
            holes.append(one * (min(piece, left) // 8 + 4))
            left -= piece
            walls.append(one * (piece * scattered // 8))
        except MemoryError:
            piece //= 2
    pieces[-1] = walls
    fill(pieces)
    for hole in holes:
        hole.clear()  # This frees at once all but four items.


def give_back(pieces: "list[Any]") -> None:
    # Emptied first, as a stale pointer on the C stack could keep one from the collector.
    for i in range(len(pieces)):
        if isinstance(pieces[i], list):
            pieces[i].clear()
        pieces[i] = None
    gc.collect()


class Board:
    def __init__(self) -> None:
        # Every attribute is there before the heap is taken.
        self.hardware = Hardware()
        self.allocated = 0  # inside those calls of the timer's callback that served someone
        self.longest = 0  # of its calls since the last `status`, in microseconds
        self.escaped = 0  # exceptions that left it
        self.worst_offset = 0  # of a burst from the initiator's grid, in samples
        self.polled = False  # whether the ports had a turn in the last of its calls
        self.dropped = ""
        self.hardship = "", 0, 0
        self.ballast: list[Any] = [None] * 4000
        self.taken: list[Any] = [None] * 800

    def reserve(self, free: int) -> None:
        """Set aside what `shrink` will leave free."""
        self.room = [0] * (free // 8)

    def build(self, settings: "Any", modules: "list[str]", folder: str, port: int) -> None:
        hardware = self.hardware
        for name in modules:
            __import__(name)
            gc.collect()
        from plcmeter.board import line, runner, serial
        from plcmeter.environment import Environment
        from plcmeter.meter import Meter
        from plcmeter.phy.demodulator import Demodulator
        from plcmeter.ports.sockets import Ports
        from plcmeter.store import FileStore

        # Calls are larger here than on a Pico, and the stack is too.
        setattr(runner, "stack_use", lambda: 0)  # noqa: B010
        self.meter = meter = Meter(settings, Environment(store=FileStore(folder)))
        self.driver = hardware.driver(meter.config["line"])
        assert meter.line
        self.line = line.LinePort(meter.line, self.driver)
        self.serial = serial.SerialPort(meter, {"id": 0, "baud": 9600, "tx": 0, "rx": 1})
        ports: Any = Ports("127.0.0.1")
        ports.add_tcp(meter, port)
        ports.add_udp(meter, port)
        self.runner = runner.Runner(meter, self.driver, self.line, [self.serial, ports, self])
        self.runner.start()
        self.ear = Demodulator(meter.config["line"])
        self.echo = array("H", range(4096))

    def poll(self) -> bool:
        self.polled = True
        return False

    def stop(self) -> None:
        pass

    def shrink(self) -> None:
        gc.collect()
        gc.disable()
        fill(self.ballast)
        self.room.clear()
        gc.enable()

    def wind(self, milliseconds: int) -> None:
        """Set every counter to wrap after that long, and what remembers them to match."""
        hardware, samples = self.hardware, milliseconds * RATE // 1000
        shift = -hardware.ticks_ms() - milliseconds
        hardware.first_ms += shift
        self.runner._second = (self.runner._second + shift) % TICKS
        self.runner.scheduler._last = (self.runner.scheduler._last + shift) % TICKS
        if self.serial._heard:
            self.serial._heard = (self.serial._heard + shift) % TICKS or 1
        shift = -hardware.ticks_us() - 1000 * milliseconds
        hardware.first_us += shift
        self.driver._time = (self.driver._time + shift) % TICKS
        hardware.first_position -= hardware.position() + samples
        self.driver._position = self.line._position = hardware.position()
        demodulator = self.line.modem.demodulator
        correlator = demodulator.correlator
        # The chips keep their places in the correlator's ring.
        chips = (-samples // 10 & 0xFFFE00) + correlator.head % 512
        correlator.head = correlator._state[5] = chips
        demodulator.interrupt()
        self.line.modem.slots.slot = max(self.line.modem.slots.slot, TICKS - 1 - samples // _SLOT)

    def trace(self, on: bool) -> None:
        self.meter.env.trace.sink = self._note if on else None

    def _note(self, record: "Any") -> None:
        if record["event"] == "drop":
            self.dropped = record["text"]

    def starve(self, kind: str, amount: int, after: int = 0) -> None:
        """Leave one exchange, `after` so many others, that little of one thing.

        heap: free bytes. holes: bytes in each of a few free pieces. budget: bytes to allocate in
        all, so that it can fail at any allocation. stack: calls.
        """
        self.hardship = kind, amount, after

    def _run(self, samples: int, until: int = 0) -> None:
        # `until` ends it early: 1 when the UART is quiet, 2 when the line is.
        hardware, station = self.hardware, self.line.station
        kind, amount, after = self.hardship
        self.hardship = (kind, amount, after - 1) if after else ("", 0, 0)
        kind = "" if after else kind
        depth = max(0, self._deepest(0) - amount) if kind == "stack" else 0
        hungry = kind in ("heap", "budget", "holes")
        if hungry:
            leave(self.taken, amount, kind == "holes")
        if kind != "budget":
            gc.enable()
        end = hardware.samples + samples
        busy = True
        while hardware.samples < end or busy:
            hardware.step()
            self.polled, waiting = False, bool(station.inbox)
            before, written = interpreter.mem_total(), hardware.uart.output.any()
            began = real_time.ticks_us()
            self._call(depth)
            self.longest = max(self.longest, real_time.ticks_us() - began)
            if self.polled or waiting or station.inbox or station.due() is not None:
                self.allocated += interpreter.mem_total() - before
            busy = False
            if until == 1:
                moved = hardware.uart.input.any() or hardware.uart.output.any() > written
                busy = moved or not self.polled
            elif until == 2:
                busy = station.due() is not None or self.line.modem.sending > 0
            if hardware.samples > end + 120 * _SLOT:
                break
        if hungry:
            give_back(self.taken)
        gc.enable()

    def _deepest(self, depth: int) -> int:
        try:
            return self._deepest(depth + 1)
        except RuntimeError:
            return depth

    def _call(self, depth: int) -> None:
        try:
            if depth:
                self._call(depth - 1)
            else:
                self.hardware.callback(None)
        except Exception:
            self.escaped += 1

    def wait(self, milliseconds: int) -> None:
        self._run(milliseconds * RATE // 1000)

    def turn(self) -> None:
        """Run until the ports have been polled."""
        self._run(0, 1)

    def uart(self, text: str) -> str:
        uart = self.hardware.uart
        uart.input.write(bytes.fromhex(text))
        self._run(0, 1)
        return self.uart_output()

    def uart_output(self) -> str:
        return str(self.hardware.uart.output.read(1024).hex())

    def send(self, text: str) -> "list[str]":
        """Put PSDUs on the line from the next slot. Returns those that the meter then sends."""
        hardware, burst = self.hardware, bytes.fromhex(text)
        delay = -hardware.samples % _SLOT
        if burst:
            hardware.source.start(burst, delay, _SLOT << 8)
        self._run(delay + len(burst) // 38 * _SLOT + _SLOT // 4, 2)
        heard: list[str] = []
        for i in range(0, hardware.sent, 2):
            offset = abs((hardware.bursts[i + 1] + _SLOT // 2) % _SLOT - _SLOT // 2)
            self.worst_offset = max(self.worst_offset, offset)
            self._hear(hardware.bursts[i], heard)
            hardware.bursts[i] = None
        hardware.sent = 0
        return heard

    def _hear(self, burst: bytes, heard: "list[str]") -> None:
        modulator, size = self.driver.modulator, len(self.echo)
        modulator.start(burst, 500, _SLOT << 8)
        for _ in range(len(burst) // 38 * _SLOT // size + 2):
            modulator.fill(self.echo, 0, size)
            at = 0
            while at < size:
                at = self.ear.feed(self.echo, at, size)
                if self.ear.ready:
                    heard.append(self.ear.psdu.hex())

    def execute(self, source: str) -> None:
        exec(source, {"board": self})

    def evaluate(self, source: str) -> "Any":
        return eval(source, {"board": self})

    def free(self) -> int:
        gc.collect()
        return int(heap.mem_free())

    def status(self) -> "dict[str, Any]":
        hardware, modem = self.hardware, self.line.modem
        dropped, self.dropped = self.dropped, ""
        longest, self.longest = self.longest, 0
        return {
            "longest": longest,
            "allocated": self.allocated,
            "dropped": dropped,
            "drops": self.meter.env.trace.drops,
            "escaped": self.escaped,
            "errors": self.runner.errors,
            "last_error": self.runner.last_error,
            "late": self.line.late,
            "overruns": self.line.overruns,
            "subframes": modem.subframes,
            "worst_offset": self.worst_offset,
            "counters": [
                hardware.ticks_ms(),
                hardware.ticks_us(),
                self.line._position % POSITIONS,
                modem.demodulator.correlator.head,
            ],
        }


def main() -> None:
    board = Board()
    while True:
        line = sys.stdin.readline()
        if not line:
            return
        name, *args = json.loads(line)
        del line
        print(json.dumps([getattr(board, name)(*args), board.hardware.samples / RATE]))


if __name__ == "__main__":
    main()
