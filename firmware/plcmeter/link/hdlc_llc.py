"""HDLC on the power line: one whole frame in each MAC frame (IEC 62056-8-3 clause 13)."""

from micropython import const

from ..trace import Drop
from .hdlc import HdlcStation, lsdu
from .hdlc_frame import LLC_RESPONSE, OVERHEAD, POLL, UI, HdlcFrame, join_address
from .mac_frame import MAX_SDU, NEW
from .mac_sync import CONFIRMED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..dlms.server import Channel
    from ..powerline import PowerLine
    from .mac_frame import MacFrame

# IEC 62056-8-3 binds the CIASE to upper address 00 in Table 10, and to 67 in Annex A.2.
_CIASE_ADDRESSES = const((0x00, 0x67))
_DISCOVER_REPORT = LLC_RESPONSE + b"\x1e"


class HdlcLlc:
    _peer: "list[int] | None" = None  # the initiator that last spoke HDLC to us, and its credit

    def __init__(self, line: "PowerLine") -> None:
        self._line = line
        self._station = HdlcStation(line.meter, MAX_SDU - OVERHEAD, line.open_channel)

    def receive(self, request: "MacFrame") -> None:
        line, station = self._line, self._station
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
        if not broadcast:
            self._peer = [request.source, request.ic]
            if unnumbered and not frame.info:  # TriggerEventNotificationSending
                self.poll()
                return
        for response in station.answer(frame, broadcast):
            line.mac.reply(request, response)

    def poll(self) -> None:
        line, peer = self._line, self._peer
        if self._station.poll():
            line.unsaved = True
        # 13.6: only while registered and synchronised.
        ready = line.mac.address != NEW and line.sync.state == CONFIRMED
        if peer and ready and line.mac.due() is None:
            for frame in self._station.notification() or ():
                line.mac.send(peer[0], frame, peer[1])

    def reset(self) -> None:
        self._peer = None
        self._station.reset()
        self._station.channel(None).initiator_title = self._line.ciase.initiator[0]

    def channels(self) -> "list[tuple[Any, Channel]]":
        """Each channel, after the JSON value from which `channel` opens it again."""
        return [([self._peer, key], channel) for key, channel in self._station.channels()]

    def channel(self, key: "Any") -> "Channel":
        self._peer = key[0]
        return self._station.channel(key[1])
