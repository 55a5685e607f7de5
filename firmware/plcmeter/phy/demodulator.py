"""Samples to subframes. Nothing here allocates once it is built."""

from array import array

from micropython import const

from . import SLOT_BITS, header
from .correlator import Correlator
from .notch import Notch
from .slicer import NOMINAL_PERIOD, Slicer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Kernels, Samples, Tuning

# Noise that happens to spell the header is seldom this clear; a subframe that can be read is.
_LEAST_CLARITY = const(1600)
# Above this, chance decides which window is clearer, and only the plain one blanks impulses.
_AMPLE_CLARITY = const(10000)
_ROOM = const(256)  # samples that the notch filters at a time
_SEARCH_SIZE = const(15)  # words
_NEXT_CHIP = const(0)  # the word that says where the search looks next

# The places in `quality`: each tone's envelope while it is on, and while it is off.
MARK_SIGNAL = const(0)
MARK_NOISE = const(1)
SPACE_SIGNAL = const(2)
SPACE_NOISE = const(3)


class Demodulator:
    """Takes unsigned 12-bit samples in pieces of any size.

    When `feed` leaves `ready` set, these describe the subframe until the next call: `psdu`;
    `quality` (S1, N1, S0, N0 over the header, in eighths of a count); `method()`; `age()`;
    and `slot_length()`.
    """

    def __init__(self, line: "Tuning", kernels: "Kernels | None" = None) -> None:
        # A board need not bring the notch's.
        probe, reject = getattr(kernels, "probe", None), getattr(kernels, "reject", None)
        if not (kernels and probe and reject):
            from . import kernels as portable

            kernels = kernels or portable
            probe, reject = probe or portable.probe, reject or portable.reject
        self.correlator = Correlator(line, kernels.correlate)
        self.notch = Notch(line, probe, reject, self.correlator, getattr(kernels, "ROOM", _ROOM))
        self.kernels = kernels
        self._slicer = Slicer(self.correlator.ring, kernels.envelopes)
        self._search = array("I", bytes(4 * _SEARCH_SIZE))
        self.mains_period = 0  # of a bit, in the slicer's unit, if the mains gives it
        self.psdu = self._slicer.psdu
        self.quality = array("H", bytes(8))
        self.ready = False
        self.receiving = False
        self._last_header = -1

    def feed(self, samples: "Samples", start: int, end: int) -> int:
        """Take samples from `start` until `end` or a subframe's end. Returns where it stopped."""
        self.ready = False
        while start < end:
            start = self.notch.feed(samples, start, end)
            while not self.receiving:
                found = self.kernels.search(
                    self._search, self.correlator.ring, self.correlator.head
                )
                if not found:
                    break
                self._acquire(found)
            found = self._slicer.run(self.correlator.head) if self.receiving else 0
            if found:
                self._resume_search()
                if found > 0:
                    self.ready = True
                    break
        return start

    def interrupt(self) -> None:
        """Samples were skipped: give up the subframe under way."""
        self._last_header = -1
        self.notch.interrupt()
        self._resume_search()

    def bits_left(self) -> int:
        """Of the subframe under way."""
        return self._slicer.bits_left()

    def method(self) -> int:
        """1: space alone. 2: mark alone. 3: both alike. 4: mostly space. 5: mostly mark."""
        weight = self._slicer.weight()
        if weight in (0, 256):
            return 2 if weight else 1
        return 4 if weight < 80 else 5 if weight > 176 else 3

    def age(self) -> int:
        """The samples taken since the subframe ended."""
        correlator = self.correlator
        chips = self._slicer.since(correlator.head)
        return (chips * (correlator.chip >> 7) >> 13) + correlator.since_head()

    def slot_length(self) -> int:
        """The length of the sender's slots, in 256ths of a sample."""
        nominal = self.correlator.chip * (SLOT_BITS // 8)
        return nominal + ((nominal >> 10) * (self._slicer.period() - NOMINAL_PERIOD) >> 5)

    def _resume_search(self) -> None:
        self.receiving = False
        self.notch.keep(False)
        for i in range(_SEARCH_SIZE):
            self._search[i] = 0
        self._search[_NEXT_CHIP] = self.correlator.head

    def _acquire(self, tones: int) -> None:
        ring, levels = self.correlator.ring, self._slicer.levels
        envelopes = self.kernels.envelopes
        end = header.best_end(envelopes, ring, self._search[_NEXT_CHIP], tones)
        smooth = header.measure(levels, envelopes, ring, end, 1)
        plain = header.measure(levels, envelopes, ring, end, 0)
        if max(plain, smooth) < _LEAST_CLARITY:
            return
        tapered = smooth > plain + (plain if plain > _AMPLE_CLARITY else plain >> 3)
        if tapered:
            header.measure(levels, envelopes, ring, end, 1)
            # A jammed tone can show the header too, but at the wrong time.
            mark, space = header.clarity(levels, 0), header.clarity(levels, 1)
            clear = 1 if mark > 3 * space else 2 if space > 3 * mark else tones
            if clear != tones:
                end = header.best_end(envelopes, ring, self._search[_NEXT_CHIP], clear)
                header.measure(levels, envelopes, ring, end, 1)
        for i in range(4):
            # What is left of a tone under the notch is noise, and must not pass for a signal.
            drowned = levels[i & 2] < 2 * levels[i | 1]
            self.quality[i] = self.notch.restore(levels[i] >> 4, (i >> 1) ^ drowned)
        # Two headers one slot apart give the bit period far better than one subframe does.
        distance = (end - self._last_header) & 0xFFFFFF
        on_grid = self._last_header >= 0 and abs(distance - 8 * SLOT_BITS) < 48
        period = (distance << 12) // SLOT_BITS if on_grid else self.mains_period
        self._slicer.start(end, int(tapered), period)
        self._last_header = end
        self.receiving = True
        self.notch.keep(True)
