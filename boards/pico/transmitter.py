"""A PWM slice paces the DMA, which feeds that slice's duty cycle or, through PIO, a ladder.

A hard interrupt keeps the DMA's ring filled, so neither the REPL nor the garbage collector
can starve it. That interrupt shares the stack with the user's code, and MicroPython disables it if
there is too little. So the transfer count ends the burst even if nothing else does, and a second
channel then forces the enable pin low.
"""

import machine
import rp2
from machine import Pin, Timer, mem32
from uctypes import addressof, bytearray_at

import micropython
from micropython import const
from plcmeter.phy import PSDU_SIZE
from plcmeter.phy.modulator import Modulator

from . import chip

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr32
    from plcmeter.interfaces import Settings

_RATE = const(384000)  # roughly: the system clock over a whole number
_SIZE = const(1024)  # samples, or 2.7 ms
_RING_BITS = const(11)
_DREQ_PWM = const(24)
_PIO_FIFO = const(0x50200010)  # of state machine 0
_GPIO_CTRL = const(0x40014004)  # each pin has 8 bytes
_FUNCTION_PWM = const(4)
_FUNCTION_SIO = const(5)
_FORCED_LOW = const(2 << 8 | _FUNCTION_SIO)  # OUTOVER


@micropython.viper
def _store(register: ptr32, value: int) -> int:
    """Like mem32, but a register's address is a large integer, and this allocates nothing."""
    register[0] = value
    return value


def _ladder(board: "Settings") -> "rp2.StateMachine":
    bits = board["ladder_bits"]

    def program() -> None:
        out(pins, bits)  # type: ignore[name-defined]  # noqa: F821

    assembled = rp2.asm_pio(
        out_init=(rp2.PIO.OUT_LOW,) * bits,
        out_shiftdir=rp2.PIO.SHIFT_RIGHT,
        autopull=True,
        pull_thresh=bits,
    )(program)
    return rp2.StateMachine(0, assembled, out_base=Pin(board["output_pin"]))


class Transmitter:
    def __init__(self, board: "Settings") -> None:
        self._board = board
        self._cycles = (machine.freq() + _RATE // 2) // _RATE
        self._rate = (machine.freq() + self._cycles // 2) // self._cycles
        self._is_ladder = board["output"] == "ladder"
        self._middle = 1 << board["ladder_bits"] - 1 if self._is_ladder else self._cycles // 2
        # The DMA wraps within an aligned block.
        self._memory = bytearray(4 * _SIZE)
        self._ring = bytearray_at(-(-addressof(self._memory) & -2 * _SIZE), 2 * _SIZE)
        self._slice = board["output_pin"] >> 1 & 7
        self._csr = chip.PWM_CSR + 20 * self._slice
        self._pin_control = _GPIO_CTRL + 8 * board["output_pin"]
        self._enable_control = _GPIO_CTRL + 8 * board["tx_enable_pin"]
        self._forced_low = _FORCED_LOW.to_bytes(4, "little")
        self._timer = Timer(-1)
        self._callback = self._refill
        self._dma: rp2.DMA = None
        self._machine: rp2.StateMachine = None
        self._count = self._end = self._written = 0

    def retune(self, line: "dict[str, int]") -> Modulator:
        amplitude = max(1, (self._middle - 1) * self._board["amplitude"] // 100)
        self._modulator = Modulator(line, self._rate, self._middle, amplitude)
        self._input_rate = line["sample_rate"]
        return self._modulator

    def start(self) -> None:
        board = self._board
        width = board["ladder_bits"] if self._is_ladder else 1
        chip.leave_note(board["tx_enable_pin"], board["output_pin"], width)
        self._enable = Pin(board["tx_enable_pin"], Pin.OUT, value=0)
        Pin(board["output_pin"], Pin.OUT, value=0)
        # CSR, DIV, CTR, CC and TOP.
        for i, value in enumerate((0, 1 << 4, 0, self._middle * 0x10001, self._cycles - 1)):
            mem32[self._csr + 4 * i] = value
        self._target = self._csr + 12
        if self._is_ladder:
            self._machine = _ladder(board)
            self._machine.active(1)
            self._machine.put(self._middle)
            self._target = _PIO_FIFO
        self._backstop = backstop = rp2.DMA()
        control = backstop.pack_ctrl(inc_read=False, inc_write=False)
        backstop.config(read=self._forced_low, write=self._enable_control, count=1, ctrl=control)
        self._dma = rp2.DMA()
        self._control = self._dma.pack_ctrl(
            size=1,
            inc_write=False,
            ring_size=_RING_BITS,
            treq_sel=_DREQ_PWM + self._slice,
            chain_to=backstop.channel,
        )

    def prepare(self, burst: bytes, lead: int, slot_length: int) -> None:
        self.finish()
        self._modulator.start(burst, lead, slot_length)
        slots = len(burst) // PSDU_SIZE or 1
        self._count = self._end = slots * (slot_length >> 8) * self._rate // self._input_rate
        self._written = 0
        self._fill(_SIZE)
        self._dma.config(
            read=self._ring,
            write=self._target,
            count=self._count,
            ctrl=self._control,
            trigger=True,
        )

    def launch(self) -> None:
        _store(self._csr, 1)
        self._enable(1)
        _store(self._enable_control, _FUNCTION_SIO)
        if not self._is_ladder:
            _store(self._pin_control, _FUNCTION_PWM)
        # Only now, or its interrupts would upset the wait for the slot.
        self._timer.init(period=1, callback=self._callback, hard=True)

    # Native code does not look for a pending Ctrl-C, which would end the timer's callbacks.
    @micropython.native
    def finish(self) -> None:
        self._enable(0)
        if not self._is_ladder:
            _store(self._pin_control, _FUNCTION_SIO)
        self._dma.active(0)
        _store(self._csr, 0)
        self._timer.deinit()

    def stop(self) -> None:
        if self._dma:
            self.finish()
            self._dma.close()
            self._backstop.close()
            self._dma = None
        if self._machine:
            self._machine.active(0)
            rp2.PIO(0).remove_program()

    @micropython.native
    def _refill(self, _: object) -> None:
        sent = self._count - self._dma.count
        try:
            if sent >= self._end:
                self.finish()
            else:
                self._fill(sent + _SIZE)
        except RuntimeError:
            pass  # The user's code has the stack. An exception would end these calls for good.

    @micropython.native
    def _fill(self, limit: int) -> None:
        while self._written < limit:
            start = self._written & _SIZE - 1
            end = min(_SIZE, start + limit - self._written)
            stop = self._modulator.fill(self._ring, start, end)
            if stop < end:
                # A few samples of silence, so that a ladder is left at its middle.
                self._end = min(self._end, self._written + stop - start + 4)
            self._written += end - start
