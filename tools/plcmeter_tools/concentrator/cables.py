"""The client's end of a TCP connection or a serial port, with the wrapper or HDLC on it."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator

import serial

from plcmeter.link import hdlc_frame
from plcmeter.link.hdlc_frame import FLAG, UI
from plcmeter.trace import Drop

from .initiator import ConversationError

_NOTIFICATIONS = b"\x0f\x18\xc2\xca"  # the tags of APDUs that answer no request


class Cable:
    """Bytes both ways. All of a reply must come within `timeout` of its request."""

    def __init__(self, port: socket.socket | serial.Serial, timeout: float) -> None:
        self._port = port
        self._timeout = timeout
        self._deadline = 0.0
        self._buffer = bytearray()

    @classmethod
    def tcp(cls, host: str, port: int, timeout: float) -> "Cable":
        with _failing("cannot connect"):
            connection = socket.create_connection((host, port), timeout)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return cls(connection, timeout)

    @classmethod
    def serial(cls, name: str, baud: int, timeout: float) -> "Cable":
        with _failing("cannot open the port"):
            return cls(serial.Serial(name, baud, timeout=0.05, write_timeout=timeout), timeout)

    def close(self) -> None:
        self._port.close()

    def send(self, data: bytes) -> None:
        self._deadline = time.monotonic() + self._timeout
        with _failing("the link dropped"):
            if isinstance(self._port, socket.socket):
                self._port.sendall(data)
            else:
                self._port.write(data)

    def peek(self, count: int) -> bytes:
        while len(self._buffer) < count:
            left = self._deadline - time.monotonic()
            if left <= 0:
                raise ConversationError(f"no reply within {self._timeout:g} s")
            with _failing("the link dropped"), contextlib.suppress(TimeoutError):
                if isinstance(self._port, socket.socket):
                    self._port.settimeout(left)
                    if not (data := self._port.recv(4096)):
                        raise ConversationError("the meter closed the connection")
                else:
                    data = self._port.read(self._port.in_waiting or 1)
                self._buffer += data
        return bytes(self._buffer[:count])

    def take(self, count: int) -> bytes:
        data = self.peek(count)
        del self._buffer[:count]
        return data


@contextlib.contextmanager
def _failing(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise ConversationError(f"{what}: {getattr(error, 'strerror', None) or error}") from None


class WrapperLink:
    """IEC 62056-4-7."""

    max_apdu = 0xFFFF

    def __init__(self, cable: Cable, client: int, sap: int) -> None:
        self._cable = cable
        self._ports = client, sap

    def request(self, apdu: bytes) -> bytes:
        self._cable.send(struct.pack(">4H", 1, *self._ports, len(apdu)) + apdu)
        while True:
            version, _, client, size = struct.unpack(">4H", self._cable.take(8))
            if version != 1 or not size:
                raise ConversationError("the reply has no wrapper header")
            reply = self._cable.take(size)
            if client == self._ports[0] and reply[0] not in _NOTIFICATIONS:
                return reply


class FrameCarrier:
    """What an `HdlcLink` needs of a cable. It skips noise, pushes and its own echo."""

    def __init__(self, cable: Cable) -> None:
        self._cable = cable
        self.echoes = False

    def request(self, _: int, frame: bytes, /) -> bytes:
        cable, client = self._cable, hdlc_frame.parse(frame).source
        cable.send(frame)
        while True:
            flag, form, size = cable.peek(3)
            if flag != FLAG or form >> 4 != 0xA:
                cable.take(1)
                continue
            reply = cable.peek(((form & 7) << 8 | size) + 2)
            cable.take(len(reply) - 1)  # Its closing flag may open the next.
            self.echoes |= reply == frame
            with contextlib.suppress(Drop):
                parsed = hdlc_frame.parse(reply)
                if parsed.destination == client and parsed.kind() != UI:
                    return reply
