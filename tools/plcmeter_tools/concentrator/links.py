"""The client's end of both LLCs."""

from typing import Protocol

from plcmeter.link import hdlc_frame
from plcmeter.link.connectionless import DL_DATA
from plcmeter.link.hdlc_frame import DISC, DM, LLC_COMMAND, POLL, RNR, RR, SNRM, UA, HdlcFrame
from plcmeter.link.mac_frame import MAX_SDU
from plcmeter.trace import Drop

from .initiator import Concentrator, ConversationError

_MAX_REPLY = 0xFFFF + len(LLC_COMMAND)
_MAX_FRAMES = 2100  # enough for that in the shortest segments


class DataLink(Protocol):
    """What the clients of the legacy profiles need of a link."""

    max_apdu: int

    def send(self, apdu: bytes) -> None: ...

    def listen(self) -> bytes | None:
        """The next LSDU that answers `send`, or None if none comes in time."""

    def fetch(self) -> bytes | None:
        """The next unsolicited LSDU, or None."""


class Carrier(Protocol):
    """Takes an HDLC frame to a meter and brings its answer: a concentrator, or a cable."""

    def request(self, destination: int, sdu: bytes, /) -> bytes: ...


class ConnectionlessLink:
    max_apdu = MAX_SDU - 3

    def __init__(
        self, concentrator: Concentrator, address: int, client: int, sap: int = 1
    ) -> None:
        self._concentrator = concentrator
        self._address = address
        self._header = bytes((DL_DATA, sap, client))

    def request(self, apdu: bytes) -> bytes:
        return self._concentrator.request(self._address, self._header + apdu)[3:]

    def send(self, apdu: bytes) -> None:
        """DL-Data, once. The address may be a group's or a broadcast's."""
        self._concentrator.send(self._address, self._header + apdu)

    def listen(self) -> bytes | None:
        """What the meter sends in answer to `send`, or None if nothing comes in time."""
        sdu = self._concentrator.listen(self._address)
        return sdu[3:] if sdu else None

    def fetch(self, control: int | None = None) -> bytes | None:
        """DL-Reply: the unsolicited APDU on offer. The last one stays until there is another."""
        sdu = bytes((control or self._concentrator.dl_reply,)) + self._header[1:]
        return self._concentrator.request(self._address, sdu)[3:] or None


class HdlcLink:
    """A primary station with a window of one. Repeating a frame recovers from a loss."""

    max_apdu = 1024

    def __init__(
        self,
        concentrator: Carrier,
        address: int,
        client: int,
        sap: int = 1,
        lower: int | None = 17,
        size: int = 2,
    ) -> None:
        self._concentrator = concentrator
        self._address = address
        server = hdlc_frame.join_address(sap, lower, size)
        self._addresses = server, hdlc_frame.join_address(client)
        self._vs = self._vr = self._size = 0

    def connect(self, proposal: list[int] | None = None) -> bytes:
        """Returns the UA's information field."""
        reply = self._command(SNRM, hdlc_frame.emit_parameters(proposal) if proposal else b"")
        if reply.kind() != UA:
            raise ConversationError(f"SNRM was answered with {reply}")
        self._size = hdlc_frame.parse_parameters(reply.info)[1]
        self._vs = self._vr = 0
        return reply.info

    def disconnect(self) -> None:
        reply = self._command(DISC)
        if reply.kind() not in (UA, DM):
            raise ConversationError(f"DISC was answered with {reply}")

    def request(self, apdu: bytes) -> bytes:
        rest = LLC_COMMAND + apdu
        while rest:
            info, rest = rest[: self._size], rest[self._size :]
            reply = self._command(self._vr << 5 | self._vs << 1, info, bool(rest))
            self._vs = (self._vs + 1) % 8
        response = b""
        for _ in range(_MAX_FRAMES):
            if reply.kind() in (RR, RNR) and reply.control >> 5 == self._vs:  # It needs time.
                reply = self._command(self._vr << 5 | RR)
                continue
            if reply.kind() or (reply.control >> 1) % 8 != self._vr:
                raise ConversationError(f"expected I frame {self._vr}, got {reply}")
            self._vr = (self._vr + 1) % 8
            response += reply.info
            if not reply.segmented:
                return response[3:]
            if len(response) > _MAX_REPLY:
                break
            reply = self._command(self._vr << 5 | RR)
        raise ConversationError("its HDLC frames never end a reply")

    def _command(self, control: int, info: bytes = b"", segmented: bool = False) -> HdlcFrame:
        frame = HdlcFrame(*self._addresses, control | POLL, info, segmented)
        try:
            return hdlc_frame.parse(self._concentrator.request(self._address, frame.emit()))
        except Drop as reason:
            raise ConversationError(f"bad HDLC frame: {reason}") from None
