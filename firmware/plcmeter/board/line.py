"""Joins a board's sample driver to the modem."""

import gc

from micropython import const

from ..phy import PSDU_SIZE
from ..phy.modem import Modem

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Protocol

    from ..meter import Meter
    from ..phy.modulator import Modulator

    class Injector(Protocol):
        def sending(self, modem: Modem, modulator: Modulator) -> None:
            """Called before each burst. It may change `modem.delay`."""

        def sent(self) -> None: ...


_MASK = const(0xFFFFFFF)
_RELAXED = const(1000)  # ms


class LinePort:
    injector: "Injector | None" = None

    def __init__(self, meter: "Meter", driver: "Any") -> None:
        self.station: Any = meter.line
        self.sending = 0  # samples until our burst has ended
        self.overruns = 0  # times that samples were overwritten before they were heard
        self.late = 0  # bursts that missed their slot
        self.modem: Any = None
        self.mains: Any = None
        self._meter = meter
        self.driver = driver
        self._position = 0
        self._slot: int | None = None  # the slot clock at `_position`, while `serve` listens
        self._elapsed = 0
        self._per_ms = meter.config["line"]["sample_rate"] // 1000
        self._tune()

    def start(self) -> None:
        self.driver.start()

    def stop(self) -> None:
        self.driver.stop()

    def serve(self) -> int:
        """Hear what has come, and send what is due. Returns the ms until it is urgent again."""
        driver, modem = self.driver, self.modem
        position = driver.position()
        count = (position - self._position) & _MASK
        size = driver.size
        start = self._position & (size - 1)
        slots = modem.slots
        if self._slot is not None:
            # The heap, the stack or Ctrl-C cut the last call short. Count its samples afresh.
            slots.slot, slots.elapsed = self._slot, self._elapsed
        deaf = self._slot is not None or count > size - (size >> 3)
        self._slot, self._elapsed = slots.slot, slots.elapsed
        if deaf:
            if count > self.sending + (size >> 3):
                self.overruns += 1
            modem.skip(count)
        elif start + count > size:
            modem.listen(driver.ring, start, size)
            modem.listen(driver.ring, 0, start + count - size)
        else:
            modem.listen(driver.ring, start, start + count)
        self._position, self._slot = position, None
        if self.sending:
            self.sending = max(0, self.sending - count)
        wait = modem.until_pause()
        if wait > size >> 1:
            return _RELAXED
        behind = (driver.position() - position) & _MASK
        if wait > 0:
            milliseconds = max(1, (wait - behind) // self._per_ms + 1)
            # With something to send, leave few samples to be heard in the pause.
            eager = self.station.mac.repeating or self.station.due() is not None
            return milliseconds - 4 if eager and milliseconds > 5 else milliseconds
        burst = modem.transmit(behind + driver.margin)
        if burst:
            if self.injector:
                self.injector.sending(modem, driver.modulator)
            self._send(burst, (position + modem.delay) & _MASK)
            if self.injector:
                self.injector.sent()
        elif self.station.retuned != self._tuning and not self.sending:
            del modem
            self._tune()
        elif not self.sending:
            driver.modulator.attenuate(self.station.attenuation)
            if driver.crossing() >= 0:
                self._follow_mains()
        return _RELAXED

    def after_request(self) -> int:
        """Like `serve`. Before a reply it collects: allocating amid garbage outlasts a pause."""
        if self.station.due() is not None:
            gc.collect()
        overruns = self.overruns
        milliseconds = self.serve()
        self.overruns = overruns  # Samples skipped while a reply was made do not count.
        return milliseconds

    def _send(self, burst: bytes, at: int) -> None:
        length = self.modem.slots.length
        if not self.driver.send(burst, at, length):
            self.late += 1
            self._meter.env.trace.drop("phy", "too late for the slot: the frame was not sent")
            return
        # All but the last pause, which is a fifteenth of a slot.
        self.sending = self.modem.delay + (len(burst) // PSDU_SIZE * 15 - 1) * (length >> 8) // 15
        if len(burst) < PSDU_SIZE:
            self.sending = self.modem.delay + (length >> 12)
        elif self.station.mac.repeating:
            gc.collect()  # We are deaf for a slot anyway.

    def _tune(self) -> None:
        line = self._meter.config["line"]
        self._tuning = self.station.retuned
        slot = self.modem.slots.slot + 1 if self.modem else 0
        self.modem = self.mains = None
        gc.collect()  # The new buffers take the place of the old.
        self.modem = Modem(line, self.station, self.driver.kernels)
        self.modem.slots.slot = slot
        self.driver.retune(line)
        self.driver.modulator.attenuate(self.station.attenuation)

    def _follow_mains(self) -> None:
        if not self.mains:
            from ..phy.mains import Mains

            self.mains = Mains(self._meter.config["line"], self.modem)
        self.mains.update(self.driver.crossing(), self._position)
        self.station.delta_phase = self.mains.phase(self._position)
