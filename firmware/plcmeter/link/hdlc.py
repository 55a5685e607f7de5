"""The HDLC secondary station of IEC 62056-46, in normal response mode.

It speaks only when polled. Whatever the client has not acknowledged by its next poll is sent
again, which recovers a frame lost in either direction.
"""

from micropython import const

from ..trace import Drop
from . import hdlc_frame
from .hdlc_frame import (
    ALL_STATIONS,
    DISC,
    DM,
    FRMR,
    INFO_RECEIVE,
    INFO_TRANSMIT,
    LLC_RESPONSE,
    POLL,
    RNR,
    RR,
    SNRM,
    UA,
    UI,
    WINDOW_RECEIVE,
    WINDOW_TRANSMIT,
    HdlcFrame,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.interfaces import Application, Channel
    from ..environment import Environment
    from ..interfaces import Json, Settings
    from .interfaces import HdlcInjector

    # Control byte, information field, segmentation bit.
    Response = tuple[int, bytes, bool]

_MAX_CONNECTIONS = const(4)

# The reasons in an FRMR (ISO/IEC 13239).
_UNDEFINED = const(1)
_INFO_NOT_ALLOWED = const(3)
_TOO_LONG = const(4)
_BAD_NR = const(8)


def lsdu(info: bytes) -> bytes:
    """What follows the LLC header of a command (IEC 62056-46 5.3)."""
    if len(info) < 4 or info[0] not in (0xE6, 0xFF) or info[1:3] != b"\xe6\x00":
        raise Drop("the information field is not E6 E6 00 and a PDU")
    return info[3:]


def _whole_lsdu(frame: HdlcFrame) -> bytes:
    if frame.segmented:
        raise Drop("a UI frame cannot be segmented")
    return lsdu(frame.info)


class _Connection:
    resumed = False  # after a power cut, until the client has told us both sequence numbers

    def __init__(
        self, env: "Environment", channel: "Channel", frame: HdlcFrame, max_request: int
    ) -> None:
        self.channel = channel
        self.client = frame.source[0] >> 1
        self.sap, _ = hdlc_frame.split_address(frame.destination)
        self.address = frame.destination
        self.parameters: list[int] = []
        self.heard = env.now
        self._trace = env.trace
        self._limit = max_request + 3
        self._vr = 0  # the next N(S) expected
        self._va = 0  # the N(S) of the oldest frame not acknowledged
        self._unacknowledged: list[tuple[bytes, bool]] = []
        self._unsent = b""
        self._request: bytes | None = b""  # None while the rest of a lost one passes
        self._rejection = b""

    def receive(self, frame: HdlcFrame) -> bytes | None:
        """The APDU that this frame completes, if any."""
        kind = frame.kind()
        if self.resumed:
            if kind:
                raise Drop("after a power cut, only an I frame gives the sequence numbers")
            self._vr, self._va = frame.control >> 1 & 7, frame.control >> 5
            self.resumed = False
        acknowledged = (frame.control >> 5) - self._va & 7
        if self._rejection:
            self._trace.drop("hdlc", "after an FRMR only SNRM and DISC are accepted")
        elif kind not in (0, RR, RNR):
            self._reject(frame, _UNDEFINED, "the control byte is no known command")
        elif kind and frame.info:
            self._reject(frame, _INFO_NOT_ALLOWED, "RR and RNR have no information field")
        elif len(frame.info) > self.parameters[INFO_RECEIVE]:
            self._reject(frame, _TOO_LONG, "the information field is longer than negotiated")
        elif acknowledged > len(self._unacknowledged):
            self._reject(frame, _BAD_NR, "N(R) acknowledges a frame that was not sent")
        else:
            del self._unacknowledged[:acknowledged]
            self._va = frame.control >> 5
            if not kind:
                return self._take(frame)
        return None

    def respond(self, frame: HdlcFrame, reply: bytes | None) -> "list[Response]":
        if reply:
            if self._unsent:
                self._trace.drop("hdlc", "a new request replaces the rest of the last reply")
            self._unsent = LLC_RESPONSE + reply
        if not frame.control & POLL:
            return []
        if self._rejection:
            return [(FRMR, self._rejection, False)]
        window = self._window() if frame.kind() != RNR else None
        return window or [(self._vr << 5 | RR, b"", False)]

    def _reject(self, frame: HdlcFrame, reason: int, why: str) -> None:
        self._trace.drop("hdlc", why)
        vs = self._va + len(self._unacknowledged) & 7
        self._rejection = bytes((frame.control, self._vr << 5 | vs << 1, reason))

    def _take(self, frame: HdlcFrame) -> bytes | None:
        if frame.control >> 1 & 7 != self._vr:
            self._trace.drop("hdlc", "N(S) is %d, expected %d", frame.control >> 1 & 7, self._vr)
            return None
        self._vr = self._vr + 1 & 7
        # Should the heap run out, the whole request is lost rather than a segment of it.
        request, self._request = self._request, None if frame.segmented else b""
        # Of one that is too long, just enough is kept for the server to refuse it.
        if request is not None and len(request) <= self._limit:
            request += frame.info
            if len(request) > self._limit:
                self._trace.drop("hdlc", "the request exceeds %d bytes", self._limit - 3)
        self._request = request if frame.segmented else b""
        try:
            return None if frame.segmented or request is None else lsdu(request)
        except Drop as reason:
            self._trace.drop("hdlc", "%s", reason)
            return None

    def _window(self) -> "list[Response]":
        size, _, window, _ = self.parameters
        frames = self._unacknowledged
        while len(frames) < window:
            if not self._unsent:
                apdu = self.channel.pending(self.client, self.sap)
                if not apdu:
                    break
                self._unsent = LLC_RESPONSE + apdu
            rest = self._unsent[size:]  # first: a MemoryError must not send a segment twice
            frames.append((self._unsent[:size], len(rest) > 0))
            self._unsent = rest
        return [
            (self._vr << 5 | (self._va + i & 7) << 1, info, more)
            for i, (info, more) in enumerate(frames)
        ]


class HdlcStation:
    """The meter on one physical link, which carries information fields of up to `max_info`."""

    # On the power line: its initiator and, once that has addressed us, the credit of its frames;
    # and the stations of all initiators, which share the limit on connections.
    initiator = 0
    credit: int | None = None
    stations: "list[HdlcStation] | None" = None
    injector: "HdlcInjector | None" = None

    def __init__(
        self,
        settings: "Settings",
        env: "Environment",
        server: "Application",
        max_info: int = 2030,
        initiator_title: bytes | None = None,
    ) -> None:
        self._config = settings
        self._env = env
        self._trace = env.trace
        self._server = server
        self._max_info = max_info
        self._connections: list[_Connection] = []
        # For broadcasts, and for the pairs of addresses that have no connection.
        self._connectionless = server.open_channel(self._ui_size() - 3)
        self._connectionless.initiator_title = initiator_title
        self._connectionless.owner = self._channel_of

    def receive(self, data: bytes) -> list[bytes]:
        """The frames that answer one whole frame."""
        try:
            return self.answer(self.parse(data))
        except Drop as reason:
            self._trace.frame("hdlc", "drop", data, "%s", reason)
            return []

    def parse(self, data: bytes) -> HdlcFrame:
        frame = hdlc_frame.parse(data)
        self._trace.frame("hdlc", "rx", data, "%s", frame)
        if self.injector:
            self.injector.parsed(frame)
        return frame

    def emit(self, frame: HdlcFrame) -> bytes:
        injector = self.injector
        if injector:
            sap, _ = hdlc_frame.split_address(frame.source)
            connection = self._find(frame.destination[0] >> 1, sap) if frame.kind() == UA else None
            injector.shape(frame, connection.parameters if connection else None)
        data = frame.emit()
        self._trace.frame("hdlc", "tx", data, "%s", frame)
        return injector.emitted(data) if injector else data

    def addressed(self, frame: HdlcFrame) -> tuple[int, bool]:
        """The upper address of a command for this station, and whether it is a broadcast."""
        if len(frame.source) != 1 or frame.source[0] in (0x01, 0xFF):
            raise Drop("a client address is one byte, and neither no-station nor all-station")
        upper, lower = hdlc_frame.split_address(frame.destination)
        if lower not in (None, ALL_STATIONS, self._config["address"]):
            raise Drop("for lower address %s; ours is %d" % (lower, self._config["address"]))
        return upper, ALL_STATIONS in (upper, lower)

    def answer(self, frame: HdlcFrame, broadcast: int = 0) -> list[bytes]:
        sap, to_all = self.addressed(frame)
        if broadcast or to_all:
            self._broadcast(frame, sap, broadcast or True)
            return []
        client, kind = frame.source[0] >> 1, frame.kind()
        if sap not in self._server.saps and not self._server.serves(client, sap):
            raise Drop("there is no logical device %d" % sap)
        connection = self._find(client, sap)
        if connection:
            connection.heard = self._env.now
            connection.channel.confirming = kind != UI
        if kind == UI:
            responses = self._unnumbered(frame, client, sap)
        elif connection and kind not in (SNRM, DISC):
            # The server is called from here, since it needs most of a Pico's stack.
            apdu = connection.receive(frame)
            reply = apdu and connection.channel.receive(client, sap, apdu)
            responses = connection.respond(frame, reply)
        else:
            responses = self._set_mode(connection, frame, client, sap)
        if not frame.control & POLL:
            return []
        frames = [HdlcFrame(frame.source, frame.destination, *fields) for fields in responses]
        if frames:
            frames[-1].control |= POLL
        return [self.emit(response) for response in frames]

    def notification(self) -> list[bytes] | None:
        """The UI frames of the next unsolicited APDU. Allocates nothing if there is none."""
        injector, channel = self.injector, self._connectionless
        for connection in self._connections:
            found = connection.channel.notification()
            if found:
                client, _, apdu = found
                source, size = connection.address, connection.parameters[INFO_TRANSMIT]
                break
        else:
            found = injector.notification(channel) if injector else channel.notification()
            if not found:
                return None
            client, sap, apdu = found
            source, size = hdlc_frame.join_address(sap, self._config["address"]), self._ui_size()
        return self.unsolicited(client, apdu, source, size)

    def unsolicited(self, client: int, apdu: bytes, source: bytes, size: int) -> list[bytes]:
        """An APDU in UI frames whose information fields have up to `size` bytes."""
        injector = self.injector
        frames = injector.cut(client, apdu, source, size) if injector else []
        info = b"" if frames else LLC_RESPONSE + apdu
        destination = hdlc_frame.join_address(client)
        while info:
            frames.append(HdlcFrame(destination, source, UI | POLL, info[:size], len(info) > size))
            info = info[size:]
        return [self.emit(frame) for frame in frames]

    def connected(self) -> bool:
        return len(self._connections) > 0

    def poll(self) -> bool:
        """End the connections that are idle. Returns whether there were any."""
        timeout = self._config["inactivity_timeout"]
        for connection in self._connections:
            if timeout and self._env.now - connection.heard >= timeout:
                self._trace.info("hdlc", "client %d was idle for %d s", connection.client, timeout)
                self._disconnect(connection)
                self.poll()
                return True
        return False

    def channels(self) -> "list[tuple[Json, Channel]]":
        """Each channel, after the JSON value from which `channel` opens it again."""
        found: list[tuple[Json, Channel]] = [(None, self._connectionless)]
        for each in self._connections:
            found.append(([each.client, each.address.hex(), each.parameters], each.channel))
        return found

    def channel(self, key: "Json") -> "Channel":
        if key is None:
            return self._connectionless
        client, address, parameters = key
        frame = HdlcFrame(bytes.fromhex(address), hdlc_frame.join_address(client), SNRM)
        sap, _ = hdlc_frame.split_address(frame.destination)
        connection = self._connect(frame, client, sap)
        connection.parameters = parameters
        connection.resumed = True
        return connection.channel

    def reset(self) -> None:
        """The physical link has gone."""
        while self._connections:
            self._disconnect(self._connections[0])
        self._connectionless.close()

    def _find(self, client: int, sap: int) -> _Connection | None:
        for connection in self._connections:
            if connection.client == client and connection.sap == sap:
                return connection
        return None

    def _channel_of(self, client: int, sap: int) -> "Channel":
        """A pair of addresses has one association, whichever frames carry it."""
        connection = self._find(client, sap)
        return connection.channel if connection else self._connectionless

    def _set_mode(
        self, connection: _Connection | None, frame: HdlcFrame, client: int, sap: int
    ) -> "list[Response]":
        if connection:
            self._disconnect(connection)
        try:
            if frame.kind() == SNRM:
                connection = self._connect(frame, client, sap)
            elif not connection:
                raise Drop("client %d has no connection to address %d" % (client, sap))
        except Drop as reason:
            self._trace.drop("hdlc", "%s", reason)
            return [(DM, b"", False)]
        # The UA to a DISC has the parameters too (IEC 62056-8-3 A.2).
        return [(UA, hdlc_frame.emit_parameters(connection.parameters), False)]

    def _connect(self, frame: HdlcFrame, client: int, sap: int) -> _Connection:
        if not self._server.serves(client, sap):
            raise Drop("client %d has no association with logical device %d" % (client, sap))
        if sum([len(each._connections) for each in self.stations or (self,)]) >= _MAX_CONNECTIONS:
            raise Drop("%d connections are open already" % _MAX_CONNECTIONS)
        theirs, ours = hdlc_frame.parse_parameters(frame.info), self._config
        channel = self._server.open_channel(0)
        channel.initiator_title = self._connectionless.initiator_title
        channel.owner = self._channel_of
        connection = _Connection(self._env, channel, frame, self._server.max_request)
        connection.parameters = [
            min(theirs[INFO_RECEIVE], ours["max_info_transmit"], self._max_info),
            min(theirs[INFO_TRANSMIT], ours["max_info_receive"], self._max_info),
            min(theirs[WINDOW_RECEIVE], ours["window_transmit"]),
            min(theirs[WINDOW_TRANSMIT], ours["window_receive"]),
        ]
        self._connectionless.hand_over(channel, client, sap)
        self._connections.append(connection)
        return connection

    def _disconnect(self, connection: _Connection) -> None:
        self._connections.remove(connection)
        connection.channel.hand_over(self._connectionless, connection.client, connection.sap)
        connection.channel.close()

    def _ui_size(self) -> int:
        return int(min(self._config["max_info_transmit"], self._max_info))

    def _unnumbered(self, frame: HdlcFrame, client: int, sap: int) -> "list[Response]":
        channel, responses = self._channel_of(client, sap), []
        most = channel.max_apdu
        channel.resize(self._connectionless.max_apdu)  # The reply cannot be segmented either.
        try:
            reply = channel.receive(client, sap, _whole_lsdu(frame))
            while reply:
                responses.append((UI, LLC_RESPONSE + reply, False))
                reply = channel.pending(client, sap)
        finally:
            channel.resize(most)
        return responses

    def _broadcast(self, frame: HdlcFrame, sap: int, address: int) -> None:
        """Only UI and DISC may go to several stations, and none of them answers."""
        client = frame.source[0] >> 1
        saps = self._server.saps if sap == ALL_STATIONS else (sap,)
        if frame.kind() == UI:
            apdu = _whole_lsdu(frame)
            for device in saps:
                self._connectionless.receive(client, device, apdu, address)
        elif frame.kind() == DISC:
            for connection in self._connections[:]:
                if connection.client == client and connection.sap in saps:
                    self._disconnect(connection)
        else:
            raise Drop("only UI and DISC may be broadcast")
