"""An emulated Pico with its USB console, stepped in emulated time."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from littlefs import LittleFS, UserContext
from rp2040py.boards import BOARDS, resolve_firmware
from rp2040py.device import MicroPythonDevice
from rp2040py.execute_batch import execute_batch
from rp2040py.memory_map import FLASH_START_ADDRESS
from rp2040py.peripherals.dma import DREQChannel
from rp2040py.peripherals.uart import UARTIMSC, UARTTXINTR

PROMPT = b">>> "


class EmulationError(Exception):
    """The emulated board did not do what a working one would."""


def _filesystem(files: dict[str, bytes], layout: Any) -> bytearray:
    context = UserContext(buffsize=layout.fs_blocksize * layout.fs_blockcount)
    geometry = {"block_size": layout.fs_blocksize, "block_count": layout.fs_blockcount}
    littlefs = LittleFS(context=context, prog_size=256, disk_version=0x20000, **geometry)
    for path, data in files.items():
        if "/" in path:
            littlefs.makedirs(path.rpartition("/")[0], exist_ok=True)
        with littlefs.open(path, "wb") as file:
            file.write(data)
    littlefs.unmount()
    return context.buffer


def _mask_transmit_interrupt(uart: Any) -> None:
    """rp2040py's cannot be cleared, and is never needed, since its FIFO never fills."""
    write = uart.write_uint32
    uart.write_uint32 = lambda at, value: write(
        at, value & ~UARTTXINTR if at == UARTIMSC else value
    )


class Pico:
    """Time passes only in `run_until`. Whatever waits calls `step`, which a line may replace."""

    def __init__(self, image: Path, files: dict[str, bytes]) -> None:
        board = resolve_firmware(BOARDS["pico"], "micropython", str(image))
        assert board.layout
        self._device = device = MicroPythonDevice(board=board)
        self.mcu: Any = device.mcu
        self.output = bytearray()
        self.resets = 0
        self.step: Callable[[], None] = lambda: self.run_until(self.seconds + 0.002)
        self._input = bytearray()
        self._connected = False
        self._pty: int | None = None
        self._alarm = self.mcu.clock.create_alarm(self._pause)
        data = _filesystem(files, board.layout)
        self.mcu.flash[board.layout.fs_start : board.layout.fs_start + len(data)] = data
        device.cdc.on_device_connected = lambda: setattr(self, "_connected", True)
        device.cdc.on_serial_data = self._heard
        self._waiting_read: tuple[int, int] | None = None
        self._serve_read: Any = self.mcu.usb_ctrl.on_endpoint_read
        self.mcu.usb_ctrl.on_endpoint_read = self._on_usb_read
        self._pulse_pwm_requests()
        for uart in self.mcu.uart:
            _mask_transmit_interrupt(uart)
        reset = self.mcu.watchdog.on_watchdog_trigger

        def on_reset() -> None:
            self._connected, self._waiting_read = False, None
            self.resets += 1
            reset()

        self.mcu.watchdog.on_watchdog_trigger = on_reset
        self.mcu.core.pc = FLASH_START_ADDRESS

    @property
    def seconds(self) -> float:
        return float(self.mcu.clock.nanos) / 1e9

    def run_until(self, seconds: float) -> None:
        simulator, cdc = self._device.simulator, self._device.cdc
        simulator.stopped = False
        self._alarm.schedule(max(0, seconds * 1e9 - self.mcu.clock.nanos))
        while not simulator.stopped:
            if self._pty is not None:
                with contextlib.suppress(BlockingIOError):
                    self._input += os.read(self._pty, 4096)
            while self._connected and self._input and not cdc.tx_fifo.full:
                cdc.send_serial_byte(self._input.pop(0))
            if self._waiting_read and not cdc.tx_fifo.empty:
                read, self._waiting_read = self._waiting_read, None
                self._serve_read(*read)
            execute_batch(simulator, 1)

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

    def execute(self, code: str) -> str:
        """Run `code` at the raw REPL, as `mpremote resume exec` does, and return its output."""
        self.type(b"\r\x03\x01" + code.encode() + b"\x04\x02")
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

    def _heard(self, data: bytes | bytearray) -> None:
        self.output += data
        if self._pty is not None:
            with contextlib.suppress(BlockingIOError):  # Nobody is reading.
                os.write(self._pty, data)

    def _pause(self) -> None:
        self._device.simulator.stopped = True

    def _on_usb_read(self, endpoint: int, size: int) -> None:
        """A real host sends when it has data. rp2040py keeps the core busy with empty packets."""
        if endpoint and self._device.cdc.tx_fifo.empty:
            self._waiting_read = endpoint, size
        else:
            self._serve_read(endpoint, size)

    def _pulse_pwm_requests(self) -> None:
        """On the chip each PWM wrap asks for one transfer. rp2040py never lowers the request."""
        dma = self.mcu.dma
        raise_request = dma.set_dreq

        def set_dreq(request: int) -> None:
            raise_request(request)
            if DREQChannel.DREQ_PWM_WRAP0 <= request <= DREQChannel.DREQ_PWM_WRAP7:
                dma.clear_dreq(request)

        dma.set_dreq = set_dreq
