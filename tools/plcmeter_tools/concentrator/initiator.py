"""The initiator's MAC and CIASE."""

import struct
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from plcmeter import config
from plcmeter.ciase import pdu as ci
from plcmeter.dlms.axdr import Reader, length
from plcmeter.link.connectionless import CIASE_LSAP, DL_DATA
from plcmeter.link.mac import Mac
from plcmeter.link.mac_frame import ALL_PHYSICAL, FIRST_INITIATOR, MacFrame
from plcmeter.trace import Trace

if TYPE_CHECKING:
    from plcmeter.phy.modem import Station

_CIASE_HEADER = bytes((DL_DATA, CIASE_LSAP, 0x01))
_ATTEMPTS = 5
_PATIENCE = 8  # idle slots; the meter of IEC 62056-8-3 A.1 takes up to 4


class ConversationError(Exception):
    """The meter stayed silent, refused, or gave an answer that makes no sense."""


class Medium(Protocol):
    slot: int

    def attach(self, initiator: "Station") -> None: ...

    def run_slot(self) -> None:
        """Let the next slot pass, up to the pause in which its subframe has been heard."""


@dataclass
class Exchange:
    """One request. `idle` counts the slots between it and its reply, if one came."""

    first_slot: int
    idle: int | None = None


class Concentrator:
    def __init__(self, medium: Medium, title: bytes, address: int = FIRST_INITIATOR) -> None:
        self.medium = medium
        self.title = title
        self.credit = 0
        self.exchanges: list[Exchange] = []
        self._mac = Mac({**config.load()["mac"], "address": address}, Trace())
        self._inbox: list[tuple[int, MacFrame]] = []
        self._free = 0  # the slot after our last frame and its repetitions
        medium.attach(self)

    def receive(self, slot: int, psdu: bytearray, level: int) -> None:
        frame = self._mac.receive(slot, psdu)
        if frame:
            self._inbox.append((slot - frame.subframes * (1 + frame.ic - frame.cc) + 1, frame))

    def transmit(self, slot: int) -> bytes | None:
        burst = self._mac.transmit(slot)
        if burst:
            self.exchanges.append(Exchange(slot))
        return burst

    def send(self, destination: int, sdu: bytes) -> None:
        """Send a frame and wait until its repetitions have ended."""
        self._mac.send(destination, sdu, self.credit)
        while self._mac.due() is not None:
            self.medium.run_slot()
        self._inbox.clear()
        subframes = MacFrame(0, 0, sdu).subframes
        self._free = self.exchanges[-1].first_slot + subframes * (self.credit + 1)
        while self.medium.slot < self._free - 1:
            self.medium.run_slot()

    def listen(self, source: int) -> bytes | None:
        """The next SDU from `source`, or None if none comes in time."""
        deadline = self.medium.slot + _PATIENCE + 7 * (self.credit + 1)
        while self._inbox or self.medium.slot < deadline:
            if not self._inbox:
                self.medium.run_slot()
                continue
            began, frame = self._inbox.pop(0)
            if frame.source == source:
                if self.exchanges[-1].idle is None:
                    self.exchanges[-1].idle = began - self._free
                return frame.sdu
        return None

    def request(self, destination: int, sdu: bytes) -> bytes:
        for _ in range(_ATTEMPTS):
            self.send(destination, sdu)
            reply = self.listen(destination)
            if reply is not None:
                return reply
        raise ConversationError(f"no reply from {destination:03X} to {_ATTEMPTS} attempts")

    def discover(self, slots: int = 4, probability: int = 100) -> list[bytes]:
        """The titles of the meters that report in one round."""
        pdu = struct.pack(">BBHBB", ci.DISCOVER, probability, slots, self.credit, 0)
        self.send(ALL_PHYSICAL, _CIASE_HEADER + pdu)
        for _ in range(slots + self.credit + 2):
            self.medium.run_slot()
        titles: list[bytes] = []
        for _, frame in self._inbox:
            if frame.sdu[:1] == bytes((DL_DATA,)) and frame.sdu[3:4] == bytes(
                (ci.DISCOVER_REPORT,)
            ):
                reader = Reader(frame.sdu[4:])
                titles += [reader.take(len(self.title)) for _ in range(reader.length())]
        return list(dict.fromkeys(titles))

    def register(self, addresses: dict[bytes, int]) -> None:
        pairs = b"".join(
            title + address.to_bytes(2, "big") for title, address in addresses.items()
        )
        pdu = bytes((ci.REGISTER,)) + self.title + length(len(addresses)) + pairs
        self.send(ALL_PHYSICAL, _CIASE_HEADER + pdu)

    def ping(self, address: int, title: bytes) -> None:
        reply = self.request(address, _CIASE_HEADER + bytes((ci.PING_REQUEST,)) + title)
        if reply[3:] != bytes((ci.PING_RESPONSE,)) + title:
            raise ConversationError(f"{reply.hex()} is not the response to a Ping")
