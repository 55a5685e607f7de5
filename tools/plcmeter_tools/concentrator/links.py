"""The client's end of both LLCs."""

from typing import Protocol

from plcmeter.link import hdlc_frame
from plcmeter.link.connectionless import DL_DATA
from plcmeter.link.hdlc_frame import DISC, DM, LLC_COMMAND, POLL, RR, SNRM, UA, HdlcFrame
from plcmeter.link.mac_frame import MAX_SDU
from plcmeter.trace import Drop

from .initiator import Concentrator, ConversationError


class DataLink(Protocol):
    """What the clients of the legacy profiles need of a link."""

    max_apdu: int

    def send(self, apdu: bytes) -> None: ...

    def listen(self) -> bytes | None:
        """The next LSDU that answers `send`, or None if none comes in time."""

    def fetch(self) -> bytes | None:
        """The next unsolicited LSDU, or None."""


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
        self, concentrator: Concentrator, address: int, client: int, sap: int = 1, lower: int = 17
    ) -> None:
        self._concentrator = concentrator
        self._address = address
        self._addresses = hdlc_frame.join_address(sap, lower), hdlc_frame.join_address(client)
        self._vs = self._vr = self._size = 0

    def connect(self) -> None:
        reply = self._command(SNRM)
        if reply.kind() != UA:
            raise ConversationError(f"SNRM was answered with {reply}")
        self._size = hdlc_frame.parse_parameters(reply.info)[1]
        self._vs = self._vr = 0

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
        while True:
            if reply.kind() or (reply.control >> 1) % 8 != self._vr:
                raise ConversationError(f"expected I frame {self._vr}, got {reply}")
            self._vr = (self._vr + 1) % 8
            response += reply.info
            if not reply.segmented:
                return response[3:]
            reply = self._command(self._vr << 5 | RR)

    def _command(self, control: int, info: bytes = b"", segmented: bool = False) -> HdlcFrame:
        frame = HdlcFrame(*self._addresses, control | POLL, info, segmented)
        try:
            return hdlc_frame.parse(self._concentrator.request(self._address, frame.emit()))
        except Drop as reason:
            raise ConversationError(f"bad HDLC frame: {reason}") from None
