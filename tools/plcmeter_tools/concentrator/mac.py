"""The initiator's MAC, as a station that sends and hears whole frames."""

from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from plcmeter.link import mac_frame
from plcmeter.link.mac_frame import SUBFRAME_SIZE, MacFrame
from plcmeter.phy import PSDU_SIZE
from plcmeter.trace import Drop, Trace

if TYPE_CHECKING:
    from plcmeter.phy.interfaces import Station

_MAX_INBOX = 4096


class Medium(Protocol):
    slot: int

    def attach(self, initiator: "Station") -> None: ...

    def run_slot(self) -> None:
        """Let the next slot pass, up to the pause in which its subframe has been heard."""


@dataclass
class Heard:
    """The first good copy of a frame. `began` is the slot in which the original began."""

    began: int
    frame: MacFrame
    data: bytes
    level: int


class InitiatorMac:
    """It never repeats the frames of others, and it keeps all that it hears in `inbox`."""

    def __init__(self, medium: Medium, indicator: int = 0) -> None:
        self.medium = medium
        self.inbox: deque[Heard] = deque(maxlen=_MAX_INBOX)
        self.free = 0  # the first slot after the last frame's repetitions
        self._indicator = indicator
        self._reassembler = mac_frame.Reassembler(Trace(), indicator)
        self._last: tuple[int, int, bytes] | None = None
        self._burst: bytes | None = None
        self._began = 0

    def receive(self, slot: int, psdu: bytearray, level: int) -> None:
        data = self._reassembler.add(slot, psdu)
        if data is None:
            return
        try:
            frame = mac_frame.parse(data)
        except Drop:
            return
        identity = frame.source, frame.destination, frame.sdu
        if slot >= self.free or identity != self._last:
            began = slot + 1 - frame.subframes * (1 + frame.ic - frame.cc)
            self.inbox.append(Heard(began, frame, bytes(data), level))
        self._last = identity
        self.free = max(self.free, slot + 1 + frame.cc * frame.subframes)

    def transmit(self, slot: int) -> bytes | None:
        if not self._burst or slot < max(self.free, self._reassembler.until):
            return None
        burst, self._burst = self._burst, None
        self._began = slot
        self.free = slot + len(burst) // PSDU_SIZE
        return burst

    def send_frame(self, data: bytes) -> int:
        """Send a frame, NS to FCS, and its repetitions, and wait. Returns its first slot.

        A frame that is wrong, on purpose perhaps, is sent once and as it is.
        """
        if not data or len(data) % SUBFRAME_SIZE:
            raise ValueError(f"a frame is a multiple of {SUBFRAME_SIZE} bytes, not {len(data)}")
        copies = [data]
        try:
            frame = mac_frame.parse(data)
            while frame.cc:
                frame.cc -= 1
                copies.append(frame.emit())
        except Drop:
            pass
        self._burst = mac_frame.split(b"".join(copies), self._indicator)
        while self._burst:
            self.medium.run_slot()
        self.inbox.clear()
        end = self.free
        while self.medium.slot < end - 1:
            self.medium.run_slot()
        return self._began
