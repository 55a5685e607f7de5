"""The MicroPython side: it boots the board's files with stand-ins for the ESP32's modules.

The DMA and the UART read and write the files adc, dac, rx and tx. The host sends the sample up to
which to run, or 0 to ask for the meter's status. Each answer is a line of "@" and a number.
"""

import gc
import sys
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_CONF, _OUT_LINK, _IN_LINK, _IN_EOF = 0x3FF4F008, 0x3FF4F030, 0x3FF4F034, 0x3FF4F03C
_ALARM, _LOAD = 0x3FF60034, 0x3FF60044
_BLOCK = 64
_PAGE = 4096
_SILENCE = 0x6800
_FIRST, _APART = 0x3FFB0000, 0x8000  # the addresses that buffers are given


class Sys:
    """Also plays `sys.implementation`."""

    platform = "esp32"
    _machine = "Generic ESP32 module with ESP32"

    def __getattr__(self, name: str) -> "Any":
        if name == "implementation":
            return self
        return getattr(sys if hasattr(sys, name) else sys.implementation, name)


class Idle:
    """A Pin, the ADC or I2S."""

    IN = OUT = RX = MONO = ATTN_11DB = 0

    def __init__(self, *args: object, **keywords: object) -> None:
        pass

    def value(self, level: int = 0) -> None:
        pass

    deinit = value


class Chip:
    """Plays the modules `machine`, `time` and `uctypes`, and `mem32`, the timer and the UART."""

    Pin = ADC = I2S = Idle

    def __init__(self, rate: int) -> None:
        self.mem32 = self
        self.per_ms = rate // 1000
        self.now = 0  # in samples
        self.buffers: list[Any] = []
        self.block = array("H", range(_BLOCK))
        self.callback: Callable[[object], None] | None = None
        self.period = self.alarm = 0
        self.captured = self.played = 0  # when the present descriptors were begun
        self.input = self.output = self.filled = self.loaded = 0  # descriptors' addresses
        self.adc: Any = open("adc", "rb")  # noqa: SIM115
        self.dac: Any = open("dac", "wb")  # noqa: SIM115
        self.rx = open("rx", "rb")  # noqa: SIM115
        self.read, self.write = self.rx.read, open("tx", "wb").write  # noqa: SIM115

    def addressof(self, buffer: object) -> int:
        self.buffers.append(buffer)
        return _FIRST + _APART * (len(self.buffers) - 1)

    def __getitem__(self, address: int) -> int:
        self.advance(1)
        return self.filled if address == _IN_EOF else 0

    def __setitem__(self, address: int, value: int) -> None:
        if address == _ALARM:
            self.period = value // 10000 * self.per_ms
        elif address == _LOAD:
            self.alarm = self.now + self.period
        elif address == _IN_LINK and value >> 29:
            self.input, self.captured = 0x3FF00000 | value & 0xFFFFF, self.now
        elif address == _OUT_LINK:
            self.loaded, self.output = 0x3FF00000 | value & 0xFFFFF, 0
        elif address == _CONF and value & 16:
            self.output, self.played = self.loaded, self.now

    def word(self, descriptor: int, index: int) -> int:
        table = self.buffers[(descriptor - _FIRST) // _APART]
        return int(table[descriptor % _APART // 4 + index])

    def advance(self, samples: int) -> None:
        self.now += samples
        while self.input and self.now - self.captured >= _BLOCK:
            address, block = self.word(self.input, 1), self.block
            ring, at = self.buffers[(address - _FIRST) // _APART], address % _APART // 2
            self.adc.seek(2 * (self.captured & ~1))
            count = self.adc.readinto(block) // 2
            for i in range(_BLOCK):
                ring[at + i] = i < count and block[i] or _SILENCE
            self.filled, self.input = self.input, self.word(self.input, 2)
            self.captured += _BLOCK
        while self.output and self.now - self.played >= 2 * _BLOCK:
            address, following = self.word(self.output, 1), self.word(self.output, 2)
            if following == self.output:  # the loop of silence
                self.output = 0
                break
            self.dac.write(self.buffers[(address - _FIRST) // _APART], address % _APART, 512)
            self.output = following
            self.played += 2 * _BLOCK

    def idle(self, until: int) -> None:
        while self.now < until:
            if self.callback and self.now >= self.alarm:
                self.alarm = self.now + self.period
                self.callback(self)
            else:
                self.advance(min(until, self.alarm if self.callback else until) - self.now)

    def Timer(self, number: int, period: int, callback: "Any") -> "Chip":  # noqa: N802
        self.callback, self.period = callback, period * self.per_ms
        self.alarm = self.now + self.period
        return self

    def UART(self, *args: int, **keywords: int) -> "Chip":  # noqa: N802
        return self

    def any(self) -> int:
        at = self.rx.tell()
        return self.rx.seek(0, 2) - self.rx.seek(at)

    def txdone(self, _: int = 0) -> bool:
        return True

    freq = disable_irq = enable_irq = deinit = txdone

    def sleep_us(self, microseconds: int) -> None:
        self.advance(microseconds * self.per_ms // 1000)

    def sleep_ms(self, milliseconds: int) -> None:
        self.idle(self.now + milliseconds * self.per_ms)

    def ticks_us(self) -> int:
        return 1000 * self.ticks_ms() % (1 << 30)

    def ticks_ms(self) -> int:
        return self.now // self.per_ms

    def ticks_add(self, ticks: int, delta: int) -> int:
        return ticks + delta

    def ticks_diff(self, later: int, earlier: int) -> int:
        return later - earlier


class Flash:
    """The block device under littlefs."""

    def __init__(self) -> None:
        self.file = open("flash", "r+b")  # noqa: SIM115

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self.file.seek(_PAGE * block + offset)
        self.file.readinto(buffer)

    def writeblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self.file.seek(_PAGE * block + offset)
        self.file.write(buffer)

    def ioctl(self, operation: int, _: int) -> int:
        if operation == 4:  # the number of blocks
            return self.file.seek(0, 2) // _PAGE
        return _PAGE if operation == 5 else 0


def install(paths: "list[str]") -> None:
    """Make the file system, with these files of the folder `files`."""
    vfs, flash = __import__("vfs"), Flash()
    vfs.VfsLfs2.mkfs(flash)
    disk = vfs.VfsLfs2(flash)
    for path in paths:
        if path.endswith("/"):
            disk.mkdir(path[:-1])
        else:
            with open("files/" + path, "rb") as source, disk.open(path, "wb") as target:
                target.write(source.read())


def _used() -> int:
    gc.collect()
    return int(gc.mem_alloc())  # type: ignore[attr-defined]


def main(rate: int) -> None:
    chip, command = Chip(rate), array("i", [0])
    vfs, modules = __import__("vfs"), sys.modules
    flash = Flash()
    vfs.umount("/")
    sys.path[:] = ["", "/lib"]
    for name, module in ("machine", chip), ("time", chip), ("uctypes", chip), ("sys", Sys()):
        modules[name] = module  # type: ignore[assignment]
    print("@", _used())
    vfs.mount(vfs.VfsLfs2(flash), "/")
    for name in "boot", "main":
        __import__(name)
    print("@", chip.now)
    while sys.stdin.buffer.readinto(command):  # type: ignore[union-attr]
        if command[0]:
            chip.idle(command[0])
            print("@", chip.now)
        else:
            __import__("meter").status()
            print("@", _used())
