"""HDLC on the power line: one whole frame in each MAC frame (IEC 62056-8-3 clause 13)."""

from micropython import const

from ..trace import Drop
from .hdlc import HdlcStation, lsdu
from .hdlc_frame import LLC_RESPONSE, OVERHEAD, POLL, UI, HdlcFrame, join_address
from .mac_frame import MAX_SDU, NO_BODY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..dlms.server import Channel
    from ..station.powerline import PowerLine
    from .mac_frame import MacFrame

# IEC 62056-8-3 binds the CIASE to upper address 00 in Table 10, and to 67 in Annex A.2.
_CIASE_ADDRESSES = const((0x00, 0x67))
_DISCOVER_REPORT = LLC_RESPONSE + b"\x1e"
_MAX_INITIATORS = const(4)


class HdlcLlc:
    """Each initiator has a station of its own, and so cannot use another's associations."""

    def __init__(self, line: "PowerLine") -> None:
        self._line = line
        self.stations: list[HdlcStation] = []  # never empty: the first also serves the CIASE
        self.reset()

    def receive(self, request: "MacFrame") -> None:
        line, station = self._line, self.stations[0]
        frame = station.parse(request.sdu)
        unnumbered = frame.kind() == UI

        def wrap(pdu: bytes, report: bool) -> bytes:
            size = len(frame.destination)
            lower = line.meter.config["hdlc"]["address"] if size > 1 else None
            source = join_address(upper, lower, size)
            return station.emit(HdlcFrame(frame.source, source, UI | POLL, LLC_RESPONSE + pdu))

        if unnumbered and frame.info[:3] == LLC_RESPONSE:
            if frame.info[:4] != _DISCOVER_REPORT or not line.ciase.reporting:
                raise Drop("another server's response")
            line.ciase.receive(request, 0, frame.info[3:], wrap)
            return
        upper = station.addressed(frame)[0]
        if unnumbered and upper in _CIASE_ADDRESSES:
            line.ciase.receive(request, frame.source[0] >> 1, lsdu(frame.info), wrap)
            return
        line.admit(request)
        broadcast = request.destination != line.mac.address
        station = self._station(request.source)
        if not broadcast:
            station.peer[1] = request.ic
            if unnumbered and not frame.info:  # TriggerEventNotificationSending
                self.poll()
                return
        for response in station.answer(frame, broadcast):
            line.mac.reply(request, response)

    def poll(self) -> None:
        line = self._line
        ready = line.reachable()
        for station in self.stations:
            if station.poll():
                line.unsaved = True
            peer = station.peer
            if ready and peer[1] is not None and line.mac.due() is None:
                for frame in station.notification() or ():
                    line.mac.send(peer[0], frame, peer[1])

    def reset(self) -> None:
        while self.stations:
            self.stations.pop().reset()
        self._station(NO_BODY)

    def channels(self) -> "list[tuple[Any, Channel]]":
        """Each channel, after the JSON value from which `channel` opens it again."""
        found = []
        for station in self.stations:
            for key, channel in station.channels():
                found.append(([station.peer[:], key], channel))
        return found

    def channel(self, key: "Any") -> "Channel":
        peer = key[0] or (self._line.ciase.initiator[1], None)
        station = self._station(peer[0])
        station.peer[1] = peer[1]
        return station.channel(key[1])

    def _station(self, initiator: int) -> HdlcStation:
        line, stations = self._line, self.stations
        for station in stations:
            if station.peer[0] in (initiator, NO_BODY):
                break
        else:
            if len(stations) >= _MAX_INITIATORS:
                # Of those with the fewest connections, the one that came first.
                counts = [len(each.channels()) for each in stations]
                station = stations.pop(counts.index(min(counts)))
                address = station.peer[0]
                line.env.trace.info("llc", "too many initiators: %03X is forgotten", address)
                station.reset()
            station = HdlcStation(line.meter, MAX_SDU - OVERHEAD, line.open_channel)
            station.peer, station.stations = [initiator, None], stations
            stations.append(station)
        station.peer[0] = initiator
        return station
