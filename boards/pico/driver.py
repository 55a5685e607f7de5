"""The ADC streams into a ring through DMA, and the transmitter is in `transmitter.py`."""

import time

import rp2
from machine import ADC, Pin, mem32
from uctypes import addressof

import micropython
from micropython import const

from . import chip, kernels
from .transmitter import Transmitter

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr32
    from plcmeter.interfaces import Settings

_SIZE = const(8192)  # 43 ms at 192 kS/s, which outlasts a garbage collection
_MASK = const(0xFFFFFFF)
_DREQ_ADC = const(36)
_DMA = const(0x50000000)  # each channel has 64 bytes
_WRITE_ADDR = const(0x04)
_WRITE_ADDR_TRIGGER = const(0x2C)


@micropython.viper
def _await(register: ptr32, address: int) -> int:
    """Spin until the DMA has reached `address`. Returns by how many samples it has passed."""
    while (register[0] - address) & _SIZE:
        pass
    return int(((register[0] - address) & (_SIZE - 1)) >> 1)


class Driver:
    TIMER = -1
    PERIOD = 20
    DEEPEST = (
        5600  # Any deeper, and the callback would leave the transmitter's interrupt no stack.
    )
    PRELOADER = "boards.pico.in_place"
    size = _SIZE
    kernels = kernels

    def __init__(self, line: "dict[str, int]", board: "Settings") -> None:
        rate = line["sample_rate"]
        self.ring = bytearray(2 * _SIZE)
        self.margin = rate // 500
        self.notice = rate // 150
        self._board = board
        self._divider = 48000000 // rate
        self._lead = rate // 4000  # for the amplifier to come on and the filter to settle
        self._latency = rate // 25000  # from the end of the wait to the first sample
        self._base = addressof(self.ring)
        self._restart = self._base.to_bytes(4, "little")
        self._transmitter = Transmitter(board)
        self._channels: list[rp2.DMA] = []
        self._position = self._time = 0
        self._crossing = self._crossed_at = -1
        self._zero_cross: Pin | None = None

    def retune(self, line: "dict[str, int]") -> None:
        self.modulator = self._transmitter.retune(line)

    def start(self) -> None:
        board = self._board
        self._transmitter.start()
        ADC(Pin(board["adc_pin"]))
        mem32[chip.ADC_DIV] = (self._divider - 1) << 8
        mem32[chip.ADC_FCS] = 1 << 24 | 0b1001  # FIFO on, and a request for every sample
        while not mem32[chip.ADC_FCS] & 0x100:  # until it is empty
            mem32[chip.ADC_FIFO]

        # The DMA's own ring mode needs an aligned buffer, which would waste as much again.
        # Instead, a second channel puts the first back to the start.
        self._channels = stream, rewind = [rp2.DMA(), rp2.DMA()]
        registers = _DMA + 64 * stream.channel
        self._write_register = registers + _WRITE_ADDR
        control = rewind.pack_ctrl(inc_read=False, inc_write=False)
        rewind.config(
            read=self._restart, write=registers + _WRITE_ADDR_TRIGGER, count=1, ctrl=control
        )
        control = stream.pack_ctrl(
            size=1, inc_read=False, treq_sel=_DREQ_ADC, chain_to=rewind.channel, high_pri=True
        )
        stream.config(read=chip.ADC_FIFO, write=self.ring, count=_SIZE, ctrl=control, trigger=True)
        self._stream = stream
        self._position = 0
        self._time = time.ticks_us()
        mem32[chip.ADC_CS] = (board["adc_pin"] - 26) << 12 | 0b1001  # free-running
        if board["zero_cross_pin"] is not None:
            self._zero_cross = Pin(board["zero_cross_pin"], Pin.IN, Pin.PULL_UP)
            self._zero_cross.irq(self._on_crossing, Pin.IRQ_RISING, hard=True)

    def position(self) -> int:
        now = time.ticks_us()
        gained = ((self._stream.write - self._base) >> 1) - self._position & _SIZE - 1
        elapsed = time.ticks_diff(now, self._time)
        if elapsed > 20000:
            # The ring may have come round. The microsecond timer runs from the same crystal.
            gained += (elapsed * 48 // self._divider - gained + _SIZE // 2) & -_SIZE
        self._time = now
        self._position = position = (self._position + gained) & _MASK
        return position  # type: ignore[no-any-return]

    def crossing(self) -> int:
        address = self._crossed_at
        if address >= 0:
            self._crossed_at = -1
            position = self.position()
            self._crossing = (
                position - (position - ((address - self._base) >> 1) & _SIZE - 1) & _MASK
            )
        return self._crossing

    def send(self, burst: bytes, at: int, slot_length: int) -> bool:
        transmitter = self._transmitter
        at -= self._lead + self._latency
        transmitter.prepare(burst, self._lead, slot_length)
        while _SIZE // 4 < (at - self.position()) & _MASK < _MASK >> 1:
            pass
        passed = (at - self.position()) & _MASK > _SIZE
        if passed or _await(self._write_register, self._base + 2 * at) > self._lead >> 1:
            transmitter.finish()
            return False
        transmitter.launch()
        return True

    def stop(self) -> None:
        if self._zero_cross:
            self._zero_cross.irq(None)
        self._transmitter.stop()
        chip.shut_down()
        while self._channels:
            self._channels.pop().close()

    def _on_crossing(self, _: object) -> None:
        self._crossed_at = self._stream.write
