"""The meter as a station on the power line: MAC, LLCs and CIASE, between PSDUs and APDUs."""

from micropython import const

from ..link.mac import Mac
from ..link.mac_frame import unpack
from ..trace import Drop
from .ciase import Ciase
from .sync import WRITE_REQUEST

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from ..cosem.model import LogicalDevice
    from ..dlms.interfaces import Application
    from ..environment import Environment
    from ..interfaces import Json, Settings
    from ..link.connectionless import ConnectionlessLlc
    from ..link.hdlc_llc import HdlcLlc
    from ..link.interfaces import Llc
    from ..link.mac_frame import MacFrame
    from ..phy.interfaces import Call, Tuning
    from ..phy.modem import Modem
    from ..phy.modulator import Modulator
    from .interfaces import Marks, State


class PowerLine:
    """`receive` and `transmit` are quick enough for the pause between slots.

    `process` and `poll` are not. docs/embedding.md describes the attributes.
    """

    hdlc: "HdlcLlc | None" = None
    connectionless: "ConnectionlessLlc | None" = None
    llcs: "Sequence[Llc | None]" = ()  # by the top bit of the first byte (IEC 62056-8-3 7.5)
    hold_grid = False
    call: "Call | None" = None
    retuned = 0
    delta_phase: "float | None" = None
    attenuation = 0
    tuning: "Tuning | None" = None  # written, but not yet in force
    unsaved = False  # whether the state or the open associations may have changed
    autosave = True  # If false, the owner calls `save` when the line can afford it.
    saved: "tuple[State, Marks | None] | None" = None  # for power_failure.py
    serving: "MacFrame | None" = None
    # A seam: a simulator calls it for each burst, before it starts the modulator.
    distort: "Callable[[Modem, Modulator], None] | None" = None

    def __init__(
        self,
        config: "Settings",
        env: "Environment",
        server: "Application",
        devices: "dict[int, LogicalDevice]",
    ) -> None:
        self.config = config
        self.env = env
        kind = Mac
        if config["mac"]["dialect"]:
            from ..link import dialect

            kind = dialect.DialectMac
        self.mac = mac = kind(config["mac"], env.trace)
        self.server = server
        self.level = 0  # of the last subframe
        self.inbox: list[tuple[bytes, int]] = []  # for `process`: a frame, and its end
        self._later: list[Callable[[], None]] = []
        self.ciase = ciase = Ciase(self)
        self.sync = ciase.sync
        ciase.start()
        if config["mac"]["objects"]:
            from . import sfsk

            sfsk.add_objects(devices, ciase)
        if "hdlc" in config["llc"]:
            from ..link import hdlc_llc

            self.hdlc = hdlc_llc.HdlcLlc(config["hdlc"], env, mac, ciase, server)
        if "connectionless" in config["llc"]:
            from ..link import connectionless

            self.connectionless = connectionless.ConnectionlessLlc(
                config["mac"], env.trace, mac, ciase, server
            )
        self.llcs = self.hdlc, self.connectionless
        if ciase.state:
            from . import power_failure

            power_failure.restore(self, ciase.state)

    def receive(self, slot: int, psdu: bytes | bytearray, level: int = 0) -> None:
        self.level = level
        if not self.sync.state:
            self.sync.find()
        if self.call and slot >= self.call.first_slot + self.call.slots:
            self.call = None
        data = self.mac.take(slot, psdu)
        if data:
            self.inbox.append((data, self.mac.free))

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
        busy = len(self.inbox) > 0
        while self.inbox:
            data, end = self.inbox.pop(0)
            frame = self.serving = unpack(data)
            frame.end = end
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
                self.serving = None
                while self._later:
                    self._later.pop(0)()
        self._settle()
        return busy

    def poll(self) -> None:
        self.ciase.poll()
        for llc in self.llcs:
            if llc and llc.poll():
                self.unsaved = True
        self._settle()

    def save(self) -> None:
        """Store the state and the open associations, if they may have changed. It is slow."""
        if self.unsaved:
            from . import power_failure

            power_failure.save(self, self.ciase.state)

    def raise_alarm(self, descriptor: int) -> None:
        """Answer Discover with this alarm until a ClearAlarm names it."""
        from . import alarms

        raised = alarms.add(self.ciase.alarms, descriptor)
        if raised != self.ciase.alarms:
            self.ciase.change(alarms=raised)

    def status(self) -> "dict[str, Json]":
        from . import status

        return status.describe(self.ciase)

    def later(self, action: "Callable[[], None]") -> None:
        """Call `action` once the frame being served, if there is one, has its reply."""
        if self.serving:
            self._later.append(action)
        else:
            action()

    def _retune(self) -> None:
        if self.tuning and self.mac.due() is None:
            self.config["line"].update(self.tuning)
            self.tuning = None
            self.retuned += 1
            self.sync.lose(WRITE_REQUEST)
            self.mac.forget()

    def _settle(self) -> None:
        self._retune()
        # Writing to flash is slow, so it waits until nothing waits to be sent.
        if self.unsaved and self.autosave and self.mac.due() is None:
            self.save()
