"""Joins a board's sample driver to the modem."""

import gc

from micropython import const

from ..phy import SLOT_BITS
from ..phy.modem import Modem

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..phy.mains import Mains
    from ..station.powerline import PowerLine
    from .interfaces import Driver, Injector

_MASK = const(0xFFFFFFF)
_RELAXED = const(1000)  # ms
_DISTANT = const(90)  # ms beyond which no decision depends on how many are left
# By this bit of a slot, the receiver has found the header of any subframe on the grid.
_PAST_HEADER = const(40)
_WINDOW = const(25)  # ms from then in which slow work may always begin
_STALL = const(130)  # ms that a store with two erases takes
_GRID_SLOTS = const(200)  # after so many silent ones, the next frame may begin anywhere


class LinePort:
    injector: "Injector | None" = None
    modem: Modem

    def __init__(self, station: "PowerLine", driver: "Driver") -> None:
        self.station = station
        self.driver = driver
        self.mains: Mains | None = None
        self.mute = False  # while a write to flash could starve a burst
        self.overruns = 0  # times that samples were overwritten before they were heard
        self.late = 0  # bursts that missed their slot, and were not sent
        self.per_ms: int = station.config["line"]["sample_rate"] // 1000
        self._ring, self._size = driver.ring, driver.size
        self._most = driver.size - (driver.size >> 3)  # samples that the ring surely still holds
        self._position = 0
        self._slot: int | None = None  # the slot clock at `_position`, while `serve` listens
        self._elapsed = 0
        self._tune(0)

    def serve(self, resumed: bool = False) -> int:
        """Hear what has come, and send what is due. Returns the ms until it is urgent again.

        `resumed` says that slow work came before: skipped samples are then no overrun.
        """
        position = self.driver.position()
        count = (position - self._position) & _MASK
        if self._slot is not None or count > self._most:
            count = self._skip(count, resumed)
        else:
            self._slot, self._elapsed = self.modem.slots.slot, self.modem.slots.elapsed
        start = (position - count) & self._size - 1
        if start + count > self._size:
            self.modem.listen(self._ring, start, self._size)
            count -= self._size - start
            start = 0
        count += start
        self.modem.listen(self._ring, start, count)
        self._position, self._slot = position, None
        wait = self.modem.until_pause()
        if wait > _DISTANT * self.per_ms:
            return _DISTANT
        count = (self.driver.position() - position) & _MASK  # that have come meanwhile
        if wait > 0:
            return (wait - count) // self.per_ms + 1 if wait > count else 1
        self._send(count, resumed)
        return _RELAXED

    def _skip(self, count: int, resumed: bool) -> int:
        """Of `count` samples that are not all there any more, returns how many to hear."""
        modem, slots, size = self.modem, self.modem.slots, self._size
        cut_short = self._slot is not None
        if self._slot is not None:
            # The heap, the stack or Ctrl-C cut the last call short. Count its samples afresh.
            slots.slot, slots.elapsed = self._slot, self._elapsed
        self._slot, self._elapsed = slots.slot, slots.elapsed
        if not (resumed or self.mute) and count > modem.sending + (size >> 3):
            self.overruns += 1
        # The newest samples may hold a header, unless the initiator is waiting for us.
        kept = 0 if cut_short or self.station.due() is not None else size - (size >> 2)
        modem.skip(count - kept)
        return kept

    def _send(self, behind: int, resumed: bool) -> None:
        driver, modem, slots = self.driver, self.modem, self.modem.slots
        # Slow work empties the flash cache. Better the next slot than a reply that is too late.
        margin = driver.margin * 3 if resumed else driver.margin
        burst = None if self.mute else modem.transmit(behind + margin)
        if burst:
            if self.injector:
                self.injector.sending(modem, driver.modulator)
            if not driver.send(burst, (self._position + modem.delay) & _MASK, slots.length):
                trace = self.station.env.trace
                if self.station.mac.missed(slots.slot):
                    modem.sending = 0
                    trace.info("phy", "too late for the slot: the frame goes in the next")
                else:
                    self.late += 1
                    trace.drop("phy", "too late for the slot: the frame was not sent")
            if self.injector:
                self.injector.sent()

    def eager(self) -> bool:
        """Whether a burst may have to start after the coming pause."""
        station = self.station
        repeats = station.mac.repeating and self.modem.demodulator.receiving
        return repeats or station.due() is not None or station.call is not None

    def quiet(self) -> bool:
        """Whether the processor can stall now, with nothing to hear or send meanwhile.

        That is early in an empty slot: no frame begins before the next, and the ring holds that
        one's start.
        """
        modem, station = self.modem, self.station
        slots, due = modem.slots, station.due()
        if modem.sending or modem.demodulator.receiving:
            return False
        if station.call and slots.slot <= station.call.first_slot + station.call.slots:
            return False
        if due is not None and due <= slots.slot + 2:
            return False
        if not modem.subframes or slots.slot - station.mac.free > _GRID_SLOTS:
            return True
        passed = (slots.elapsed - slots.length // SLOT_BITS * _PAST_HEADER) >> 8
        return passed >= 0 and (
            passed < _WINDOW * self.per_ms or slots.until_next() > _STALL * self.per_ms
        )

    def adjust(self) -> None:
        """Follow the station's tones and level, and the mains. It can be slow."""
        if self.station.retuned != self._tuning:
            self._tune(self.modem.slots.slot + 1)
        self.driver.modulator.attenuate(self.station.attenuation)
        if self.driver.crossing() >= 0:
            if not self.mains:
                from ..phy import mains

                self.mains = mains.Mains(self.station.config["line"], self.modem)
            self.mains.update(self.driver.crossing(), self._position)
            if not self.modem.follow:
                self.mains.lead(self._position)
            self.station.delta_phase = self.mains.phase(self._position)

    def _tune(self, slot: int) -> None:
        line = self.station.config["line"]
        self.modem = self.mains = None  # type: ignore[assignment]
        gc.collect()  # The new buffers take the place of the old.
        self.modem = Modem(line, self.station, self.driver.kernels)
        self.modem.slots.slot = slot
        self.modem.notice = getattr(self.driver, "notice", 0)
        self.driver.retune(line)
        self.driver.modulator.attenuate(self.station.attenuation)
        self._tuning = self.station.retuned
