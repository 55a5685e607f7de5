"""A half-duplex station on the slot grid: samples on one side, PSDUs on the other."""

from micropython import const

from . import PSDU_SIZE, SLOT_BITS
from .demodulator import MARK_SIGNAL, SPACE_SIGNAL, Demodulator
from .slots import SlotClock

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Call, Kernels, Samples, Station, Tuning
    from .repeater_call import SubSlots

# A subframe is delivered a little after it ends. The rest of the pause is for deciding to send.
_DECISION_BITS = const(22)
_GRID_BITS = const(2)  # how far off the grid a subframe may be while we hold it
_MANY = const(1 << 24)  # samples, far more than a slot has
# 256 raised by half a decibel, by one and a half, and so on.
# fmt: off
_STEPS = const((
    271, 304, 341, 383, 430, 482, 541, 607, 681, 764,
    857, 962, 1079, 1211, 1359, 1525, 1711, 1920, 2154, 2417,
))
# fmt: on


class Modem:
    """Every sample must pass through `listen` or `skip`, since they are the modem's clock.

    An initiator's modem has `follow` false: it sets the grid rather than moving onto it.
    """

    notice = 0  # the samples by which a slow processor must decide earlier in a RepeaterCall

    def __init__(
        self,
        line: "Tuning",
        station: "Station",
        kernels: "Kernels | None" = None,
        follow: bool = True,
    ) -> None:
        self.demodulator = Demodulator(line, kernels)
        self.slots = SlotClock(line)
        self.subframes = 0
        self.level = 0
        self.delay = 0
        self._line = line
        self._station = station
        self.follow = follow
        self.sending = 0  # samples until our own burst has ended
        self._unbroken = 0  # samples heard since the last that was not, up to _MANY
        self._margin = 0
        self._sub_slots: SubSlots | None = None

    def listen(self, samples: "Samples", start: int, end: int) -> None:
        if self.sending:
            stop = min(start + self.sending, end)
            self.skip(stop - start)
            start = stop
        while start < end:
            # Both need a look after each batch: the correlator's ring holds only two.
            watchful = getattr(self._station, "hold_grid", False) or (
                getattr(self._station, "call", None) and self._call()
            )
            stop = min(start + self.demodulator.correlator.batch, end) if watchful else end
            stop = self.demodulator.feed(samples, start, stop)
            self.slots.advance(stop - start)
            if self._unbroken < _MANY:
                self._unbroken += stop - start
            start = stop
            if watchful or self.demodulator.ready:
                self._look()

    def _look(self) -> None:
        """Act on what the demodulator has just heard."""
        demodulator, slots, sub_slots = self.demodulator, self.slots, self._call()
        hold = getattr(self._station, "hold_grid", False)
        if sub_slots:
            sub_slots.listen(self._unbroken)
        if demodulator.ready:
            age = demodulator.age()
            if self.follow:
                slot = slots.align(age, demodulator.slot_length(), _GRID_BITS * hold)
            else:
                slot = slots.slot_of(age)
            if slot is not None:
                self.subframes += 1
                quality = demodulator.quality
                self.level = self.dbuv(max(quality[MARK_SIGNAL], quality[SPACE_SIGNAL]))
                self._station.receive(slot, demodulator.psdu, self.level)
        elif hold and demodulator.receiving:
            # Give up a stranger's subframe early, or it would hide the next of ours.
            left = demodulator.bits_left() * (slots.length // SLOT_BITS) >> 8
            if not slots.on_grid(-left, 3 * _GRID_BITS):
                demodulator.interrupt()

    def skip(self, count: int) -> None:
        """Let samples pass unheard."""
        self.sending = max(0, self.sending - count)
        self._unbroken = 0
        self.slots.advance(count)
        self.demodulator.interrupt()

    def transmit(self, margin: int = 0) -> bytes | None:
        """The burst that starts `delay` samples after the last one given, if any.

        Call it at least once in every pause, and during a RepeaterCall every 8 bits or when
        `until_pause` says. It takes `margin` samples to start sending.
        """
        slots = self.slots
        bit = slots.length // SLOT_BITS
        expected, self._margin = self._margin, margin
        sub_slots = self._call()
        if sub_slots:
            self.delay = sub_slots.until_turn()
            pattern = sub_slots.decide(self.delay, margin, expected, self.notice)
            if pattern and not self.sending:
                self.sending = self.delay + (16 * bit >> 8)
                return pattern
        self.delay = delay = slots.until_next()
        if self.sending or not margin <= delay <= _DECISION_BITS * bit >> 8:
            return None
        burst = self._station.transmit(slots.slot + 1)
        if burst:
            self.sending = delay + len(burst) // PSDU_SIZE * (slots.length >> 8) - (23 * bit >> 8)
        return burst

    def until_pause(self) -> int:
        """The samples that may pass before `listen` and `transmit` are urgently needed."""
        bit = self.slots.length // SLOT_BITS >> 8
        sub_slots = getattr(self._station, "call", None) and self._call()
        if sub_slots and self.slots.slot + 1 >= sub_slots.call.first_slot:
            return min(self.slots.length >> 8, sub_slots.until_decision(self._margin, self.notice))
        if self.demodulator.receiving:
            return self.demodulator.bits_left() * bit
        return self.sending or self.slots.until_next() - _DECISION_BITS * bit

    def _call(self) -> "SubSlots | None":
        """The RepeaterCall in which our turn is still to come."""
        call: Call | None = getattr(self._station, "call", None)
        if not call or call.position is None:
            return None
        if not self._sub_slots or self._sub_slots.call is not call:
            from . import repeater_call

            self._sub_slots = repeater_call.SubSlots(
                call, call.position, self.slots, self.demodulator, self.dbuv
            )
        return None if self._sub_slots.over else self._sub_slots

    def dbuv(self, envelope: int) -> int:
        """An envelope, in eighths of a count, as a level on the line."""
        decibels = self._line["dbuv_per_count"] - 18
        envelope <<= 8
        while envelope >= 2560:
            envelope //= 10
            decibels += 20
        low, high = 0, 20
        while low < high:
            middle = (low + high) >> 1
            if _STEPS[middle] <= envelope:
                low = middle + 1
            else:
                high = middle
        return decibels + low
