"""Data links for Transport+, where an LSDU may get no answer, or several."""

import socket
import struct
from collections import deque

from plcmeter.link import hdlc_frame
from plcmeter.link.hdlc_frame import LLC_COMMAND, POLL, RR, UI, HdlcFrame
from plcmeter.trace import Drop

from .initiator import Concentrator, ConversationError
from .links import ConnectionlessLink, HdlcLink


class PlusConnectionlessLink(ConnectionlessLink):
    _fetched: bytes | None = None

    def fetch(self, control: int | None = None) -> bytes | None:
        """DL-Reply repeats its last LSDU, so two equal ones in a row count as one."""
        before, self._fetched = self._fetched, super().fetch(control)
        return None if self._fetched == before else self._fetched


class PlusHdlcLink(HdlcLink):
    """Answers come in I frames when polled, and unsolicited LSDUs in UI frames."""

    max_apdu = 514  # the smallest buffer pool, and a header
    _concentrator: Concentrator

    def __init__(
        self, concentrator: Concentrator, address: int, client: int, sap: int = 1, lower: int = 17
    ) -> None:
        super().__init__(concentrator, address, client, sap, lower)
        self._answers: deque[bytes] = deque()
        self._unasked: deque[bytes] = deque()
        self._answer_part = self._unasked_part = b""

    def send(self, apdu: bytes) -> None:
        rest = LLC_COMMAND + apdu
        while rest:
            info, rest = rest[: self._size], rest[self._size :]
            self._take(self._command(self._vr << 5 | self._vs << 1, info, bool(rest)))
            self._vs = (self._vs + 1) % 8
        while self._answer_part and self._take(self._command(self._vr << 5 | RR)):
            pass

    def listen(self) -> bytes | None:
        while not self._answers and self._take(self._command(self._vr << 5 | RR)):
            pass
        return self._answers.popleft() if self._answers else None

    def fetch(self) -> bytes | None:
        if not self._unasked:
            # TriggerEventNotificationSending (IEC 62056-8-3 13.6)
            self._concentrator.send(self._address, HdlcFrame(*self._addresses, UI | POLL).emit())
        while not self._unasked and (sdu := self._concentrator.listen(self._address)):
            self._set_aside(self._parse(sdu))
        return self._unasked.popleft() if self._unasked else None

    def _command(self, control: int, info: bytes = b"", segmented: bool = False) -> HdlcFrame:
        frame = super()._command(control, info, segmented)
        while self._set_aside(frame):
            frame = self._parse(self._concentrator.listen(self._address) or b"")
        return frame

    def _parse(self, sdu: bytes) -> HdlcFrame:
        try:
            return hdlc_frame.parse(sdu)
        except Drop as reason:
            raise ConversationError(f"bad HDLC frame: {reason}") from None

    def _set_aside(self, frame: HdlcFrame) -> bool:
        if frame.kind() != UI:
            return False
        self._unasked_part += frame.info
        if not frame.segmented:
            self._unasked.append(self._unasked_part[3:])
            self._unasked_part = b""
        return True

    def _take(self, frame: HdlcFrame) -> bool:
        """Whether the meter had something to say."""
        if frame.kind() == RR:
            return False
        if frame.kind() or (frame.control >> 1) % 8 != self._vr:
            raise ConversationError(f"expected I frame {self._vr}, got {frame}")
        self._vr = (self._vr + 1) % 8
        self._answer_part += frame.info
        if not frame.segmented:
            self._answers.append(self._answer_part[3:])
            self._answer_part = b""
        return True


class PlusWrapperLink:
    """The IP wrapper on a connected TCP socket, whose timeout serves as T2."""

    max_apdu = 514
    patience = 0.2  # seconds that `fetch` waits

    def __init__(self, stream: socket.socket, client: int, sap: int = 1) -> None:
        self._stream = stream
        self._header = struct.pack(">3H", 1, client, sap)
        self._buffer = b""

    def send(self, apdu: bytes) -> None:
        self._stream.sendall(self._header + struct.pack(">H", len(apdu)) + apdu)

    def listen(self) -> bytes | None:
        while len(self._buffer) < (end := 8 + int.from_bytes(self._buffer[6:8], "big")):
            try:
                more = self._stream.recv(4096)
            except TimeoutError:
                return None
            if not more:
                raise ConversationError("the meter has closed the connection")
            self._buffer += more
        apdu, self._buffer = self._buffer[8:end], self._buffer[end:]
        return apdu

    def fetch(self) -> bytes | None:
        timeout = self._stream.gettimeout()
        self._stream.settimeout(self.patience)
        try:
            return self.listen()
        finally:
            self._stream.settimeout(timeout)
