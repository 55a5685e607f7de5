"""HDLC on the power line: one whole frame in each MAC frame (IEC 62056-8-3 clause 13)."""

from micropython import const

from ..trace import Drop
from .hdlc import HdlcStation, lsdu
from .hdlc_frame import LLC_RESPONSE, OVERHEAD, POLL, UI, HdlcFrame, join_address
from .mac_frame import MAX_SDU, NO_BODY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.interfaces import Application, Channel
    from ..environment import Environment
    from ..interfaces import Json, Settings
    from .interfaces import HdlcInjector, Management
    from .mac import Mac
    from .mac_frame import MacFrame

# IEC 62056-8-3 binds the CIASE to upper address 00 in Table 10, and to 67 in Annex A.2.
_CIASE_ADDRESSES = const((0x00, 0x67))
_DISCOVER_REPORT = LLC_RESPONSE + b"\x1e"
_MAX_INITIATORS = const(4)


class HdlcLlc:
    """Each initiator has a station of its own, and so cannot use another's associations."""

    injector: "HdlcInjector | None" = None  # for the stations still to come

    def __init__(
        self,
        settings: "Settings",
        env: "Environment",
        mac: "Mac",
        ciase: "Management",
        server: "Application",
    ) -> None:
        """`settings` are those of HDLC."""
        self._settings = settings
        self._env = env
        self._mac = mac
        self._ciase = ciase
        self._server = server
        self.stations: list[HdlcStation] = []  # never empty: the first also serves the CIASE
        self.reset()

    def receive(self, request: "MacFrame") -> None:
        ciase, station = self._ciase, self.stations[0]
        frame = station.parse(request.sdu)
        unnumbered = frame.kind() == UI

        def wrap(pdu: bytes, report: bool) -> bytes:
            size = len(frame.destination)
            lower = self._settings["address"] if size > 1 else None
            source = join_address(upper, lower, size)
            return station.emit(HdlcFrame(frame.source, source, UI | POLL, LLC_RESPONSE + pdu))

        if unnumbered and frame.info[:3] == LLC_RESPONSE:
            if frame.info[:4] != _DISCOVER_REPORT or not ciase.reporting:
                raise Drop("another server's response")
            ciase.receive(request, 0, frame.info[3:], wrap)
            return
        upper, _ = station.addressed(frame)
        if unnumbered and upper in _CIASE_ADDRESSES:
            ciase.receive(request, frame.source[0] >> 1, lsdu(frame.info), wrap)
            return
        ciase.admit(request)
        broadcast = request.broadcast()
        station = self._station(request.source)
        if not broadcast:
            station.credit = request.ic
            if unnumbered and not frame.info:  # TriggerEventNotificationSending
                self.poll()
                return
        for response in station.answer(frame, broadcast):
            self._mac.reply(request, response)

    def poll(self) -> bool:
        mac, ready, closed = self._mac, self._ciase.reachable(), False
        for station in self.stations:
            if station.poll():
                closed = True
            if ready and station.credit is not None and mac.due() is None:
                for frame in station.notification() or ():
                    mac.send(station.initiator, frame, station.credit)
        return closed

    def reset(self) -> None:
        while self.stations:
            self.stations.pop().reset()
        self._station(NO_BODY)

    def channels(self) -> "list[tuple[Json, Channel]]":
        found = []
        for station in self.stations:
            for key, channel in station.channels():
                found.append(([[station.initiator, station.credit], key], channel))
        return found

    def channel(self, key: "Json") -> "Channel":
        peer, connection = key
        initiator, credit = peer or (self._ciase.initiator, None)
        station = self._station(initiator)
        station.credit = credit
        return station.channel(connection)

    def _station(self, initiator: int) -> HdlcStation:
        env, stations = self._env, self.stations
        for station in stations:
            if station.initiator in (initiator, NO_BODY):
                break
        else:
            if len(stations) >= _MAX_INITIATORS:
                # Of those with the fewest connections, the one that came first.
                counts = [len(each.channels()) for each in stations]
                station = stations.pop(counts.index(min(counts)))
                env.trace.info("llc", "too many initiators: %03X is forgotten", station.initiator)
                station.reset()
            title = self._ciase.initiator_title
            station = HdlcStation(self._settings, env, self._server, MAX_SDU - OVERHEAD, title)
            station.stations, station.injector = stations, self.injector
            stations.append(station)
        station.initiator = initiator
        return station
