"""Samples in and out through I2S0's DMA. Both directions share one clock."""

from array import array
from time import sleep_us, ticks_diff, ticks_ms  # type: ignore[attr-defined, unused-ignore]

from machine import Pin, freq
from uctypes import addressof

from micropython import const
from plcmeter.phy.modulator import Modulator

from . import chip
from .clock import divider
from .pairs import swap, tidy

_WRAP = const((1 << 28) - 1)
_BLOCK = const(64)  # input samples per descriptor, and so the step of `position`
_OUT_BLOCK = const(256)  # output samples per descriptor, at two for each input sample
_MIDDLE = const(0x8080)  # the DAC takes the upper byte; the lower one rounds
_PRIMED = const(4)  # blocks of output made before it starts
# In input samples, how far past `position` the DMA may have read a link: a step of `position`,
# the FIFO of 64 words, and a block.
_READ_AHEAD = const(256)

# A descriptor is three words: flags and sizes, the buffer, the next descriptor.
_DESCRIPTOR = const(12)
_NEXT = const(2)


def _dma_address(buffer: "array[int]", size: int) -> int:
    address: int = addressof(buffer)
    if not 0x3FFAE000 <= address <= 0x40000000 - size:
        raise OSError("the DMA cannot reach the heap: use the firmware without SPIRAM")
    return address


def _descriptors(samples: "array[int]", block: int) -> "tuple[array[int], int]":
    """A ring of descriptors over `samples`, and its address."""
    count, size = len(samples) // block, 2 * block
    table = array("I", range(3 * count))
    first = _dma_address(table, _DESCRIPTOR * count)
    data = _dma_address(samples, size * count)
    for i in range(count):
        table[3 * i] = 1 << 31 | size << 12 | size  # owner, length, size
        table[3 * i + 1] = data + size * i
        table[3 * i + _NEXT] = first + _DESCRIPTOR * ((i + 1) % count)
    return table, first


def _since(then: int, now: int) -> int:
    """The signed distance between two positions."""
    return ((now - then + (1 << 27)) & _WRAP) - (1 << 27)


class Driver:
    """`cut` counts the bursts that ended early because `position` was not called in time."""

    Clock = chip.Clock
    PERIOD = 4
    kernels = None

    def __init__(self, line: "dict[str, int]", board: "dict[str, int]") -> None:
        self._rate = rate = line["sample_rate"]
        self._board = board
        self.size = 1024
        while self.size * 50 < rate:
            self.size *= 2
        # Making an array from a range needs no second buffer.
        self.ring = array("H", range(self.size))
        self._inputs, self._first_input = _descriptors(self.ring, _BLOCK)
        self._blocks = 2 * self.size // _OUT_BLOCK
        self._out = array("H", range(2 * self.size))
        self._outputs, self._first_output = _descriptors(self._out, _OUT_BLOCK)
        # One descriptor that follows itself. Every chain of output ends here, so that a stall
        # gives silence rather than old samples.
        self._quiet = array("H", [_MIDDLE] * _BLOCK)
        self._loop, self._silence = _descriptors(self._quiet, _BLOCK)
        self.retune(line)

        # From `send` to the start of the output: 1.5 ms to prepare it, and a block to wait.
        self._lead = (rate * 3 // 2000 // _BLOCK + 2) * _BLOCK
        self.margin = self._lead + _BLOCK + board["send_advance"]
        self.cut = 0
        self._running = self._sending = self._more = False
        self._count = self._counted_ms = self._tidied = 0
        self._origin = 0  # the position at which the output started
        self._queued = 0  # blocks of output since then
        self._length = 0  # of the signal in them, in input samples

    def retune(self, line: "dict[str, int]") -> None:
        self.modulator = Modulator(line, 2 * self._rate, _MIDDLE, self._board["amplitude"] << 8)

    def start(self) -> None:
        clock = divider(self._rate)
        if clock is None:
            raise ValueError("no such sample rate")
        self.stop()
        self._enable = Pin(self._board["tx_enable_pin"], Pin.OUT, value=0)
        freq(240000000)
        self._count = self._tidied = 0
        try:
            chip.claim(self._board, clock, self)
            chip.start_input(self._first_input, _BLOCK // 2)
            self._counted_ms = ticks_ms()
            chip.play(self._silence)
            sleep_us(2 * _BLOCK * 1000000 // self._rate)
            if not self._captured():
                raise OSError("the ADC gives no samples")
            self._running = True
        finally:
            if not self._running:
                chip.shut_down()

    def stop(self) -> None:
        self._running = self._sending = False
        chip.shut_down()

    def crossing(self) -> int:
        return -1

    def position(self) -> int:
        if not self._running:
            return self._count
        now = self._captured()
        fresh = min((now - self._tidied) & _WRAP, self.size)
        tidy(self.ring, now - fresh, fresh, self.size - 1)
        self._tidied = now
        if self._sending:
            self._keep_sending((now - self._origin) & _WRAP)
        return now

    def send(self, burst: bytes, at: int, slot_length: int) -> bool:
        now = self.position()
        notice = _since(now, at) - self._board["send_advance"]
        # The output starts on the edge of an input block, at least a block before the first
        # bit so that the amplifier can wake. Silence makes up the rest.
        lead = min(self._lead, notice // _BLOCK * _BLOCK - _BLOCK)
        if self._sending or not self._running or lead < 2 * _BLOCK:
            return False
        self.modulator.start(burst, notice - lead, slot_length)
        self._origin = (now + lead) & _WRAP
        self._queued = 0
        self._more = True
        self._queue(_PRIMED)

        previous = (self._origin - _BLOCK) & _WRAP
        while _since(previous, self._captured()) < 0:
            pass
        if self._count != previous:
            return False
        index = ((previous - _BLOCK) & (self.size - 1)) // _BLOCK
        started = chip.play_on_edge(self._first_output, self._first_input + _DESCRIPTOR * index)
        # We may have been held up: by a whole lap before the edge, or past the first bit.
        late = _since(self._origin, self._captured()) + _BLOCK > min(notice - lead, _READ_AHEAD)
        if late or not started:
            chip.play(self._silence)
            return False
        self._sending = True
        self._enable.value(1)
        self._queue(self._blocks)
        return True

    def _captured(self) -> int:
        """The DMA tells the place in the ring, and the system timer how many laps went by."""
        address, now_ms = chip.last_filled(), ticks_ms()
        size, rate = self.size, self._rate
        index = (address - self._first_input) // _DESCRIPTOR
        step = ((index + 1) * _BLOCK - self._count) & (size - 1) if address else 0
        elapsed = ticks_diff(now_ms, self._counted_ms)
        expected = elapsed // 1000 * rate + elapsed % 1000 * rate // 1000  # in small ints
        step += max(0, expected - step + size // 2) // size * size
        # Should the ADC stop, laps are still counted, so no wait and no burst lasts for ever.
        if step:
            self._count = (self._count + step) & _WRAP
            self._counted_ms = now_ms
        return self._count

    def _keep_sending(self, played: int) -> None:
        if self._more and played + _READ_AHEAD > self._length:
            self._more = False
            self.cut += 1
        if played > self._length:
            self._enable.value(0)
            self._sending = False
        else:
            self._queue(2 * played // _OUT_BLOCK + self._blocks)

    def _queue(self, limit: int) -> None:
        """Make output until `limit` blocks are queued. Each is linked only once it is whole."""
        links, blocks = self._outputs, self._blocks
        while self._more and self._queued < limit:
            index = self._queued % blocks
            start = index * _OUT_BLOCK
            made = self.modulator.fill(self._out, start, start + _OUT_BLOCK) - start
            if self._board["dac_swap"]:
                swap(self._out, start, start + _OUT_BLOCK)
            links[3 * index + _NEXT] = self._silence
            if self._queued:
                before = (index - 1) % blocks
                links[3 * before + _NEXT] = self._first_output + _DESCRIPTOR * index
            self._length = (self._queued * _OUT_BLOCK + made) // 2
            self._queued += 1
            self._more = made == _OUT_BLOCK
