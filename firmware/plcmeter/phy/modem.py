"""A half-duplex station on the slot grid: samples on one side, PSDUs on the other."""

from micropython import const

from . import PSDU_SIZE, SLOT_BITS
from .demodulator import Demodulator
from .slots import SlotClock

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Protocol

    class Station(Protocol):
        def receive(self, slot: int, psdu: bytearray, level: int) -> None:
            """Take a PSDU, heard at `level` dBuV. The buffer is reused."""

        def transmit(self, slot: int) -> bytes | None:
            """The PSDUs to send in consecutive slots from `slot` on, if any."""


# A subframe is delivered a little after it ends. The rest of the pause is for deciding to send.
_DECISION_BITS = const(22)


class Modem:
    """Every sample must pass through `listen` or `skip`, since they are the modem's clock.

    An initiator's modem has `follow` false: it sets the grid rather than moving onto it.
    """

    def __init__(
        self,
        line: "dict[str, int]",
        station: "Station",
        kernels: "Any" = None,
        follow: bool = True,
    ) -> None:
        self.demodulator = Demodulator(line, kernels)
        self.slots = SlotClock(line)
        self.subframes = 0
        self.level = 0
        self.delay = 0
        self._line = line
        self._station = station
        self._follow = follow
        self._sending = 0  # samples until our own burst has ended

    def listen(self, samples: "Any", start: int, end: int) -> None:
        if self._sending:
            count = min(self._sending, end - start)
            self.skip(count)
            start += count
        demodulator, slots = self.demodulator, self.slots
        while start < end:
            stop = demodulator.feed(samples, start, end)
            slots.advance(stop - start)
            start = stop
            if demodulator.ready:
                age = demodulator.age()
                if self._follow:
                    slot = slots.align(age, demodulator.slot_length())
                else:
                    slot = slots.slot_of(age)
                self.subframes += 1
                quality = demodulator.quality
                self.level = self.dbuv(max(quality[0], quality[2]))
                self._station.receive(slot, demodulator.psdu, self.level)

    def skip(self, count: int) -> None:
        """Let samples pass unheard."""
        self._sending = max(0, self._sending - count)
        self.slots.advance(count)
        self.demodulator.interrupt()

    def transmit(self, margin: int = 0) -> bytes | None:
        """The burst that starts `delay` samples after the last one given, if any.

        Call it at least once in every pause. It takes `margin` samples to start sending.
        """
        slots = self.slots
        self.delay = delay = slots.until_next()
        bit = slots.length // SLOT_BITS
        if self._sending or not margin <= delay <= _DECISION_BITS * bit >> 8:
            return None
        burst = self._station.transmit(slots.slot + 1)
        if burst:
            self._sending = delay + len(burst) // PSDU_SIZE * (slots.length >> 8) - (23 * bit >> 8)
        return burst

    def until_pause(self) -> int:
        """The samples that may pass before `listen` and `transmit` are urgently needed."""
        bit = self.slots.length // SLOT_BITS >> 8
        if self.demodulator.receiving:
            return self.demodulator.bits_left() * bit
        return self._sending or self.slots.until_next() - _DECISION_BITS * bit

    def dbuv(self, envelope: int) -> int:
        """An envelope, in eighths of a count, as a level on the line."""
        decibels = self._line["dbuv_per_count"] - 18
        envelope <<= 8
        while envelope >= 2560:
            envelope //= 10
            decibels += 20
        step = 271  # half a decibel above an eighth of a count
        while step <= envelope:
            step = (step * 1149 + 512) >> 10
            decibels += 1
        return decibels
