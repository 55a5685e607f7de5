"""HDLC on the power line: one whole frame in each MAC frame (IEC 62056-8-3 clause 13)."""

from micropython import const

from ..trace import Drop
from .hdlc import HdlcStation, lsdu
from .hdlc_frame import LLC_RESPONSE, OVERHEAD, POLL, UI, HdlcFrame, join_address
from .mac_frame import MAX_SDU

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..powerline import PowerLine
    from .mac_frame import MacFrame

# IEC 62056-8-3 binds the CIASE to upper address 00 in Table 10, and to 67 in Annex A.2.
_CIASE_ADDRESSES = const((0x00, 0x67))


class HdlcLlc:
    def __init__(self, line: "PowerLine") -> None:
        self._line = line
        self._station = HdlcStation(line.meter, MAX_SDU - OVERHEAD, line.open_channel)

    def receive(self, request: "MacFrame") -> None:
        line, station = self._line, self._station
        frame = station.parse(request.sdu)
        if frame.info[:3] == LLC_RESPONSE and frame.kind() == UI:
            raise Drop("another server's response")
        upper = station.addressed(frame)[0]
        if frame.kind() == UI and upper in _CIASE_ADDRESSES:

            def wrap(pdu: bytes, report: bool) -> bytes:
                size = len(frame.destination)
                lower = line.meter.config["hdlc"]["address"] if size > 1 else None
                source = join_address(upper, lower, size)
                return station.emit(HdlcFrame(frame.source, source, UI | POLL, LLC_RESPONSE + pdu))

            line.ciase.receive(request, frame.source[0] >> 1, lsdu(frame.info), wrap)
            return
        line.admit(request)
        for response in station.answer(frame, request.destination != line.mac.address):
            line.mac.reply(request, response)

    def poll(self) -> None:
        self._station.poll()

    def reset(self) -> None:
        self._station.reset()
