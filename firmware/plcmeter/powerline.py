"""The meter as a station on the power line: MAC, LLCs and CIASE, between PSDUs and APDUs."""

from micropython import const

from .ciase.server import Ciase
from .link.mac import Mac
from .link.mac_frame import FIRST_INITIATOR, LAST_INITIATOR, NEW
from .trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .dlms.server import Channel
    from .link.connectionless import ConnectionlessLlc
    from .link.hdlc_llc import HdlcLlc
    from .link.mac_frame import MacFrame
    from .meter import Meter


class PowerLine:
    """`receive` and `transmit` are quick enough for the pause between slots. `process` is not."""

    def __init__(self, meter: "Meter") -> None:
        self.meter = meter
        self.env = meter.env
        self.saps = meter.model.devices
        self.mac = Mac(meter.config["mac"], meter.env.trace)
        self.ciase = Ciase(self)
        self._inbox: list[MacFrame] = []
        # By the top bit of the first byte (IEC 62056-8-3 7.5).
        self._llcs: list[HdlcLlc | ConnectionlessLlc | None] = [None, None]
        if "hdlc" in meter.config["llc"]:
            from .link import hdlc_llc

            self._llcs[0] = hdlc_llc.HdlcLlc(self)
        if "connectionless" in meter.config["llc"]:
            from .link import connectionless

            self._llcs[1] = connectionless.ConnectionlessLlc(self)

    def receive(self, slot: int, psdu: bytes | bytearray, level: int = 0) -> None:
        frame = self.mac.receive(slot, psdu)
        if frame:
            self._inbox.append(frame)

    def transmit(self, slot: int) -> bytes | None:
        return self.mac.transmit(slot)

    def due(self) -> int | None:
        return self.mac.due()

    def process(self) -> bool:
        """Act on the frames received, and queue their replies. Returns whether there were any."""
        if not self._inbox:
            return False
        while self._inbox:
            frame = self._inbox.pop(0)
            try:
                if not frame.sdu:
                    raise Drop("the MAC frame is empty")
                llc = self._llcs[frame.sdu[0] >> 7]
                if not llc:
                    raise Drop("first byte %02X: that LLC is not configured" % frame.sdu[0])
                llc.receive(frame)
            except Drop as reason:
                self.env.trace.frame("llc", "drop", frame.sdu, "%s", reason)
            except (MemoryError, OSError) as error:
                self.env.trace.drop("llc", "out of memory or storage: %r", error)
        return True

    def poll(self) -> None:
        for llc in self._llcs:
            if llc:
                llc.poll()

    def admit(self, frame: "MacFrame") -> None:
        """Raise Drop unless the frame may reach the application layer (12.1, 13.1)."""
        if self.mac.address == NEW:
            raise Drop("not registered: only the CIASE is served")
        if not FIRST_INITIATOR <= frame.source <= LAST_INITIATOR:
            raise Drop("%03X is not an initiator" % frame.source)

    def open_channel(self, max_apdu: int) -> "Channel":
        channel = self.meter.server.open_channel(max_apdu)
        channel.initiator_title = self.ciase.initiator[0]
        return channel
