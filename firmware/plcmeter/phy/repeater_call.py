"""The RepeaterCall mode of the physical layer (IEC 62056-8-3 10.5).

Each slot is cut into 21 sub-slots of 16 bits, which leaves its pause free.
"""

import micropython
from micropython import const

from . import SLOT_BITS, SUB_SLOTS
from .notch import BOTH

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    # Viper knows no other name for a Python value.
    from typing import Any as object

    from .demodulator import Demodulator
    from .interfaces import Call
    from .slots import SlotClock

_PATTERN = const(0x2E5C)
_BITS = const(16)
_LEAST_BITS = const(3)  # of the pattern, to have both tones in them
_RING_BITS = const(62)  # how far back the correlator remembers
_DECISION_BITS = const(9)  # a simulator asks every 8 bits
_MARGIN_BITS = const(5)  # the least that a board is taken to need
_WAKE_BITS = const(4)  # what a board has, beyond its margin, to wake up in
_PAUSE_BITS = const(22)  # The initiator has nothing to hear first, so it decides as for a frame.


@micropython.viper
def _strength(envelopes: object, ring: object, start: int, bits: int, percent: int) -> int:
    """The mean envelope of the pattern's first `bits` from chip `start` on, or else 0."""
    signal = 0
    noise = 0
    for bit in range(bits):
        both = int(envelopes(ring, (start + 8 * bit + 8) & 511, 0))
        one = _PATTERN >> (15 - bit) & 1
        signal += both >> 15 if one else both & 0x7FFF
        noise += both & 0x7FFF if one else both >> 15
    # Noise or a steady tone is as strong where the pattern is off as where it is on.
    return signal // bits if 100 * signal > percent * noise else 0


class SubSlots:
    """Drives one call from the modem's samples, until our turn is `over`."""

    def __init__(
        self,
        call: "Call",
        position: int,
        slots: "SlotClock",
        demodulator: "Demodulator",
        dbuv: "Callable[[int], int]",
    ) -> None:
        self.call = call
        self.over = False
        self._position = position
        self._slots = slots
        self._demodulator = demodulator
        self._dbuv = dbuv
        self._next = 0  # the first sub-slot not yet measured
        self._unbroken = 0

    def listen(self, unbroken: int) -> None:
        """Measure the sub-slots that have ended. The last `unbroken` samples were all heard."""
        self._unbroken = unbroken
        while self._next < self._position and self._measure(_BITS):
            self._next += 1

    def until_turn(self) -> int:
        return self._until(self._position)

    def until_decision(self, margin: int, notice: int) -> int:
        if not self._position:
            return max(0, self.until_turn() - self._samples(_PAUSE_BITS))
        margin = max(margin, self._samples(_MARGIN_BITS)) + self._early(notice)
        return max(0, self.until_turn() - margin - self._samples(_WAKE_BITS))

    def decide(self, delay: int, margin: int, expected: int, notice: int) -> bytes | None:
        """The pattern, if it is time to send it and we should. Our turn is in `delay` samples.

        The caller may have been woken for an `expected` margin greater than the one it needs.
        """
        spare = delay - margin
        expected += self._early(notice)
        if not self._position:
            if delay > self._samples(_PAUSE_BITS):
                return None
        elif spare > self._samples(_DECISION_BITS) + max(0, expected - margin):
            return None
        self.over = True
        if spare < -self._samples(_RING_BITS):  # We were away: the status stays as it was.
            return None
        if self._next < self._position:
            self._measure(_LEAST_BITS)
        # A late pattern would spill into the next sub-slot.
        return _PATTERN.to_bytes(2, "big") if self.call.turn() and spare >= 0 else None

    def _early(self, notice: int) -> int:
        # The first meter must hear the initiator, even if its own pattern is then too late.
        return notice if self._position > 1 else 0

    def _samples(self, bits: int) -> int:
        return bits * (self._slots.length // SLOT_BITS) >> 8

    def _until(self, position: int) -> int:
        """The samples until a sub-slot starts. Beyond two slots either way, just enough."""
        slots = self._slots
        ahead = self.call.first_slot + position // SUB_SLOTS - slots.slot - 1
        whole = (2 if ahead > 2 else -3 if ahead < -3 else ahead) * slots.length >> 8
        return slots.until_next() + whole + self._samples(position % SUB_SLOTS * _BITS)

    def _measure(self, least: int) -> bool:
        """Look for the pattern in the next sub-slot. False if `least` bits have not passed."""
        correlator, kernels = self._demodulator.correlator, self._demodulator.kernels
        age = -self._until(self._next)
        # The chips from the start of the sub-slot to the newest that the correlator has.
        chips = ((age - correlator.since_head()) << 7) // (correlator.chip >> 7)
        bits = min(chips >> 3, _BITS)
        if bits < least:
            return False
        if age <= self._unbroken and chips <= 8 * _RING_BITS:
            start, percent = correlator.head - chips, self.call.percent
            strength = _strength(kernels.envelopes, correlator.ring, start, bits, percent)
            if strength:
                self.call.hear(self._dbuv(self._demodulator.notch.restore(strength, BOTH)))
        return True
