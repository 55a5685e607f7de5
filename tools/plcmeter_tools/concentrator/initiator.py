"""The initiator's requests, and its CIASE (IEC 62056-8-3 clause 10)."""

import struct
from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING

from plcmeter.codec.axdr import Reader, length
from plcmeter.link.connectionless import CIASE_LSAP, COMMAND_BITS, DL_DATA
from plcmeter.link.mac_frame import ALL_PHYSICAL, FIRST_INITIATOR, SUBFRAME_SIZE, MacFrame, parse
from plcmeter.phy import SUB_SLOTS
from plcmeter.station import ci_pdu as ci
from plcmeter.trace import Drop

from .mac import Heard, Medium, Port, SimulatedPort

if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

__all__ = ["Concentrator", "ConversationError", "Exchange", "Medium", "Report"]

MAX_CREDIT = 7

_CIASE_HEADER = bytes((DL_DATA, CIASE_LSAP, 0x01))
_ATTEMPTS = 5
_PATIENCE = 8  # idle slots; the meter of IEC 62056-8-3 A.1 takes up to 4
_DEFAULT_THRESHOLD = 104
_ALARM_BY_SERVER = 3


class ConversationError(Exception):
    """The meter stayed silent, refused, or gave an answer that makes no sense."""


@dataclass
class Exchange:
    """One request. `idle` counts the slots between it and its reply, if one came."""

    first_slot: int
    idle: int | None = None


@dataclass
class Report:
    """A DiscoverReport: the sender's title, MAC address and alarm, and the titles it adds."""

    title: bytes
    address: int
    alarm: int | None
    others: list[bytes]


class Concentrator:
    """Frames go out with `credit`, unless `credits` has another for their destination.

    Those in `credits` rise, up to `max_credit`, while a meter fails to reply. `spare_credit` is
    added to them, for requests that cannot be made twice. `medium` is a simulated line, or a port
    such as a modem's. Nothing here needs to be quick: the port keeps the slots and the frames.
    """

    def __init__(
        self,
        medium: Medium | Port,
        title: bytes,
        address: int = FIRST_INITIATOR,
        indicator: int = 0,
    ) -> None:
        self.medium = medium
        if isinstance(medium, Port):
            self.port = medium
        else:
            self.port = port = SimulatedPort(medium, indicator)
            medium.attach(port.mac)
        self.inbox: deque[Heard] = deque()
        self.free = 0  # the first slot after the last frame's repetitions
        self.title = title
        self.address = address
        self.credit = 0
        self.credits: dict[int, int] = {}
        self.spare_credit = 0
        # As a meter has them by default.
        self.first_report_slot, self.report_slot_width, self.dl_reply = 0, 1, 0xB0
        self.max_credit = MAX_CREDIT
        self.hops: dict[int, int] = {}  # the fewest that a reply from each address has taken
        self.levels: dict[int, int] = {}  # of the last reply from each address, in dBuV
        self.exchanges: list[Exchange] = []
        self._end = 0  # the slot after our last frame and its repetitions

    def expect(self, config: "Settings") -> None:
        """Read the standards as meters with this configuration do. A modem has its own dialect."""
        self.first_report_slot = config["ciase"]["first_report_slot"]
        self.report_slot_width = config["ciase"]["report_slot_width"]
        self.dl_reply = config["mac"]["dl_reply"]["request"]
        if isinstance(self.port, SimulatedPort):
            self.port.mac.speak(config["mac"])

    def _credit_for(self, address: int) -> int:
        if address not in self.credits:
            return self.credit
        return min(self.credits[address] + self.spare_credit, self.max_credit)

    def send(self, destination: int, sdu: bytes) -> None:
        """Send a frame and wait until its repetitions have ended."""
        credit = self._credit_for(destination)
        frame = MacFrame(self.address, destination, sdu, credit, credit)
        self.exchanges.append(Exchange(self.send_frame(frame.emit())))

    def send_frame(self, data: bytes) -> int:
        """Send a frame, NS to FCS, and its repetitions, and wait. Returns its first slot."""
        try:
            self.port.send_frame(data)
        except Drop as reason:
            raise ConversationError(str(reason)) from None
        self.inbox.clear()
        self._end = self.free = self.port.slot + 1
        try:
            copies = parse(data).cc + 1
        except Drop:
            copies = 1
        return self._end - copies * (len(data) // SUBFRAME_SIZE)

    def wait(self, slots: int, first: bool = False) -> None:
        """Let slots pass, or with `first` only until a frame comes. Frames go to `inbox`."""
        for heard in self.port.hear(slots, first):
            self.inbox.append(heard)
            self.free = max(self.free, heard.end)

    def listen(self, source: int, subframes: int = 7) -> bytes | None:
        """The next SDU from `source`, or None if none of that length comes in time."""
        credit = self._credit_for(source)
        deadline = max(self.medium.slot, self.free - 1) + _PATIENCE + subframes * (credit + 1)
        while self.inbox or self.medium.slot < deadline:
            if not self.inbox:
                self.wait(deadline - self.medium.slot, first=True)
                continue
            heard = self.inbox.popleft()
            frame = heard.frame
            if frame.source == source and frame.destination in (self.address, ALL_PHYSICAL):
                if self.exchanges and self.exchanges[-1].idle is None:
                    self.exchanges[-1].idle = heard.began - self._end
                hops = 1 + frame.ic - frame.cc
                self.hops[source] = min(hops, self.hops.get(source, hops))
                self.levels[source] = heard.level
                return frame.sdu
        return None

    def request(self, destination: int, sdu: bytes) -> bytes:
        before = self.credits.get(destination)
        for _ in range(_ATTEMPTS):
            self.send(destination, sdu)
            reply = self.listen(destination)
            if reply is not None:
                return reply
            if before is not None:
                self.credits[destination] = min(self.credits[destination] + 1, self.max_credit)
        if before is not None:
            self.credits[destination] = before
        raise ConversationError(f"no reply from {destination:03X} to {_ATTEMPTS} attempts")

    def discover(self, slots: int = 4, probability: int = 100) -> list[bytes]:
        """The titles of the meters that report in one round."""
        reports = self.reports(slots, probability)
        return list(dict.fromkeys(title for r in reports for title in (r.title, *r.others)))

    def reports(self, slots: int = 4, probability: int = 100) -> list[Report]:
        """The reports of one round of Discover."""
        pdu = struct.pack(">BBHBB", ci.DISCOVER, probability, slots, self.credit, 0)
        self.send(ALL_PHYSICAL, _CIASE_HEADER + pdu)
        slots *= self.report_slot_width
        end = self.medium.slot + self.first_report_slot + slots + self.credit + 2
        self.wait(end - self.medium.slot)
        # A report that found the line busy comes late.
        while (late := min(self.free + 1, end + slots) - self.medium.slot) > 0:
            self.wait(late)
        reports = []
        for heard in self.inbox:
            frame = heard.frame
            ours = frame.destination in (self.address, ALL_PHYSICAL)
            is_report = frame.sdu[3:4] == bytes((ci.DISCOVER_REPORT,))
            if ours and is_report and frame.sdu[0] & COMMAND_BITS == DL_DATA:
                reader = Reader(frame.sdu[4:])
                try:
                    titles = [reader.take(len(self.title)) for _ in range(reader.length())]
                    alarm = reader.u8() if reader.u8() else None
                except Drop:
                    continue
                if titles:
                    reports.append(Report(titles[0], frame.source, alarm, titles[1:]))
        return reports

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

    def clear_alarms(self, alarms: dict[bytes, int]) -> None:
        """Clear one alarm in each of these meters, given by title."""
        pairs = b"".join(title + bytes((alarm,)) for title, alarm in alarms.items())
        pdu = bytes((ci.CLEAR_ALARM, _ALARM_BY_SERVER)) + length(len(alarms)) + pairs
        self.send(ALL_PHYSICAL, _CIASE_HEADER + pdu)

    def repeater_call(self, max_address: int, threshold: int = _DEFAULT_THRESHOLD) -> None:
        """Let the registered meters, up to `max_address`, settle which of them repeat."""
        pdu = struct.pack(">BHB", ci.REPEATER_CALL, max_address, 0)
        pdu += b"\0" if threshold == _DEFAULT_THRESHOLD else bytes((1, threshold))
        self.send(ALL_PHYSICAL, _CIASE_HEADER + pdu)
        self.wait(max_address // SUB_SLOTS + 2)
