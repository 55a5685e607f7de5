"""The wrapper of IEC 62056-4-7: version, source wPort, destination wPort, length, APDU."""

import struct

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..dlms.interfaces import Application
    from ..trace import Trace

HEADER = const(8)
_VERSION = const(1)
_ALL_STATIONS = const(0x7F)


class Wrapper:
    """One peer's associations. Give it datagrams with `receive`, or a stream with `feed`.

    After either, call `output` until it gives None. A stream's requests are served one for each
    call, so a peer that does not read its replies piles none up.
    """

    held = False
    # A seam: it is asked whether to serve each well-formed message.
    screen: "Callable[[], bool] | None" = None

    def __init__(self, trace: "Trace", server: "Application", max_apdu: int = 0) -> None:
        self._server = server
        self.trace = trace
        self._channel = server.open_channel(max_apdu)
        self._buffer = b""
        self._burst: tuple[int, int] | None = None  # who may be owed more general blocks

    def receive(self, message: bytes) -> bytes | None:
        """The reply to one whole message."""
        try:
            return self.serve(message, *self._parse(message))
        except Drop as reason:
            self.trace.frame("wrap", "drop", message, "%s", reason)
            return None

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def output(self) -> bytes | None:
        """The next message to send. Allocates nothing if there is none.

        Raises Drop if the stream has a bad header: nothing marks where the next one starts.
        """
        if self._burst:
            client, sap = self._burst
            apdu = self._channel.pending(client, sap)
            if apdu:
                return self.emit(client, sap, apdu)
            self._burst = None
        while len(self._buffer) >= HEADER:
            buffer = self._buffer
            client, sap, end = self._header(buffer)
            if len(buffer) < end:
                break
            self._buffer = buffer[end:]
            reply = self.serve(buffer[:end], client, sap, buffer[HEADER:end])
            if reply:
                return reply
        found = self._channel.notification()
        return self.emit(*found) if found else None

    def in_use(self) -> bool:
        return self._channel.in_use()

    def tick(self) -> None:
        """The wrapper has no timeouts."""

    expire = tick

    def patience(self) -> int:
        return 0

    def close(self) -> None:
        self._channel.close()
        if self._buffer:
            self.trace.drop("wrap", "the stream ended with %d bytes unused", len(self._buffer))
            self._buffer = b""

    def _header(self, data: bytes) -> tuple[int, int, int]:
        version, client, sap, length = struct.unpack_from(">4H", data)
        if version != _VERSION:
            hint = "; this looks like HDLC" if data[0] == 0x7E else ""
            raise Drop("the wrapper's version is %04X, not 0001%s" % (version, hint))
        most = self._server.max_request
        if length > most:
            raise Drop("the length field says %d, but a request is at most %d" % (length, most))
        return client, sap, HEADER + length

    def _parse(self, message: bytes) -> tuple[int, int, bytes]:
        if len(message) < HEADER:
            raise Drop("%d bytes are too few for the wrapper's header" % len(message))
        client, sap, end = self._header(message)
        if end != len(message):
            sizes = end - HEADER, len(message) - HEADER
            raise Drop("the length field says %d, but %d bytes came" % sizes)
        return client, sap, message[HEADER:]

    def _wrap(self, client: int, sap: int, apdu: bytes) -> bytes:
        return struct.pack(">4H", _VERSION, sap, client, len(apdu)) + apdu

    def serve(self, message: bytes, client: int, sap: int, apdu: bytes) -> bytes | None:
        if self.screen and not self.screen():
            return None
        if self.trace.sink:
            self.trace.frame("wrap", "rx", message, "%d to %d, %d bytes", client, sap, len(apdu))
        if sap == _ALL_STATIONS and sap not in self._server.saps:
            for device in self._server.saps:
                self._channel.receive(client, device, apdu, True)
            return None
        reply = self._channel.receive(client, sap, apdu)
        if not reply:
            return None
        self._burst = client, sap
        return self.emit(client, sap, reply)

    def emit(self, client: int, sap: int, apdu: bytes) -> bytes | None:
        message = self._wrap(client, sap, apdu)
        if not message:
            return None
        if self.trace.sink:
            self.trace.frame("wrap", "tx", message, "%d to %d, %d bytes", sap, client, len(apdu))
        return message
