"""The meter as a station on the power line: MAC, LLCs and CIASE, between PSDUs and APDUs."""

from micropython import const

from ..link.mac import Mac
from ..link.mac_frame import FIRST_INITIATOR, LAST_INITIATOR, NEW, unpack
from ..trace import Drop
from .ciase import Ciase
from .sync import CONFIRMED, WRITE_REQUEST, Sync

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..dlms.server import Channel
    from ..link.mac_frame import MacFrame
    from ..meter import Meter
    from .repeater_call import Call


class PowerLine:
    """`receive` and `transmit` are quick enough for the pause between slots.

    `process` and `poll` are not. docs/powerline.md describes the attributes.
    """

    hold_grid = False
    call: "Call | None" = None
    retuned = 0
    delta_phase: "float | None" = None
    attenuation = 0
    tuning: "dict[str, int] | None" = None  # written, but not yet in force
    unsaved = False  # whether the state or the open associations may have changed
    autosave = True  # If false, the owner calls `save` when the line can afford it.
    saved: "Any" = None  # for power_failure.py
    _later: "list[Callable[[], None]] | None" = None  # a list while a frame is being served

    def __init__(self, meter: "Meter") -> None:
        self.meter = meter
        self.env = meter.env
        self.saps = meter.model.devices
        self.mac = Mac(meter.config["mac"], meter.env.trace)
        self.level = 0  # of the last subframe
        self.sync = Sync(self)
        self._inbox: list[tuple[bytes, int]] = []
        # By the top bit of the first byte (IEC 62056-8-3 7.5).
        self.llcs: list[Any] = [None, None]
        self.ciase = Ciase(self)
        self.ciase.start()
        if meter.config["mac"]["objects"]:
            from . import sfsk

            sfsk.add_objects(self)
        if "hdlc" in meter.config["llc"]:
            from ..link import hdlc_llc

            self.llcs[0] = hdlc_llc.HdlcLlc(self)
        if "connectionless" in meter.config["llc"]:
            from ..link import connectionless

            self.llcs[1] = connectionless.ConnectionlessLlc(self)
        if self.ciase.state:
            from . import power_failure

            power_failure.restore(self)

    def receive(self, slot: int, psdu: bytes | bytearray, level: int = 0) -> None:
        self.level = level
        if not self.sync.state:
            self.sync.find()
        if self.call and slot >= self.call.first_slot + self.call.slots:
            self.call = None
        data = self.mac.take(slot, psdu)
        if data:
            self._inbox.append((data, self.mac.free))

    def due(self) -> int | None:
        """The first slot in which `transmit` has something to send."""
        return self.mac.due()

    def transmit(self, slot: int) -> bytes | None:
        if self.call and slot > self.call.first_slot + self.call.slots:
            self.call = None
        burst = self.mac.transmit(slot)
        if burst:
            self.sync.keep(slot)
            if self.tuning:
                self._retune()
        return burst

    def process(self) -> bool:
        """Act on the frames received, and queue their replies. Returns whether there were any."""
        busy = len(self._inbox) > 0
        while self._inbox:
            data, end = self._inbox.pop(0)
            frame = unpack(data)
            frame.end = end
            later: list[Callable[[], None]] = []
            self._later = later
            try:
                if not frame.sdu:
                    raise Drop("the MAC frame is empty")
                llc = self.llcs[frame.sdu[0] >> 7]
                if not llc:
                    raise Drop("first byte %02X: that LLC is not configured" % frame.sdu[0])
                llc.receive(frame)
            except Drop as reason:
                self.env.trace.frame("llc", "drop", frame.sdu, "%s", reason)
            except (MemoryError, OSError) as error:
                self.env.trace.drop("llc", "out of memory or storage: %r", error)
            finally:
                self._later = None
                for action in later:
                    action()
        self._settle()
        return busy

    def poll(self) -> None:
        self.sync.poll()
        self.ciase.poll()
        for llc in self.llcs:
            if llc:
                llc.poll()
        self._settle()

    def save(self) -> None:
        """Store the state and the open associations, if they may have changed. It is slow."""
        if self.unsaved:
            from . import power_failure

            power_failure.save(self)

    def raise_alarm(self, descriptor: int) -> None:
        """Answer Discover with this alarm until a ClearAlarm names it."""
        from . import alarms

        alarms.add(self.ciase, descriptor)

    def status(self) -> "dict[str, Any]":
        from . import status

        return status.describe(self)

    def later(self, action: "Callable[[], None]") -> None:
        """Call `action` once the frame being served, if there is one, has its reply."""
        if self._later is None:
            action()
        else:
            self._later.append(action)

    def admit(self, frame: "MacFrame") -> None:
        """Raise Drop unless the frame may reach the application layer (12.1, 13.1)."""
        if self.mac.address == NEW:
            raise Drop("not registered: only the CIASE is served")
        if not FIRST_INITIATOR <= frame.source <= LAST_INITIATOR:
            raise Drop("%03X is not an initiator" % frame.source)
        self.unsaved = True

    def reachable(self) -> bool:
        """Whether it is registered and synchronised, as an unsolicited frame requires (13.6)."""
        return self.mac.address != NEW and self.sync.state == CONFIRMED

    def open_channel(self, max_apdu: int) -> "Channel":
        channel = self.meter.server.open_channel(max_apdu)
        channel.initiator_title = self.ciase.initiator[0]
        return channel

    def _retune(self) -> None:
        if self.tuning and self.mac.due() is None:
            self.meter.config["line"].update(self.tuning)
            self.tuning = None
            self.retuned += 1
            self.sync.lose(WRITE_REQUEST)
            self.mac.forget()

    def _settle(self) -> None:
        self._retune()
        # Writing to flash is slow, so it waits until nothing waits to be sent.
        if self.unsaved and self.autosave and self.mac.due() is None:
            self.save()
