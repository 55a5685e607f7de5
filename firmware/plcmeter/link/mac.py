"""The S-FSK MAC sublayer: addresses, credits, and when the line is free."""

from micropython import const

from ..trace import Drop
from .mac_frame import ALL_CONFIGURED, ALL_PHYSICAL, NEW, MacFrame, Reassembler, parse, split

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..trace import Trace

_MAX_QUEUE = const(16)
_FRAME = "slot %d: %03X to %03X, credit %d of %d, %d bytes"


class Mac:
    def __init__(self, config: "dict[str, Any]", trace: "Trace") -> None:
        self.address: int = config["address"] or NEW
        self.groups: list[int] = config["groups"]
        self.frames_ok = 0
        self.frames_bad = 0
        self.frames_sent = 0
        self._config = config
        self._trace = trace
        self._reassembler = Reassembler(trace, config["frame_indicator"])
        self.free = 0  # the first slot after the last frame's repetitions
        self._last: MacFrame | None = None
        self._queue: list[tuple[int, MacFrame, bytes]] = []

    def receive(self, slot: int, psdu: bytes | bytearray) -> MacFrame | None:
        """The frame that this PSDU completes, if it is for this station and is no repeat."""
        data = self._reassembler.add(slot, psdu)
        if data is None:
            return None
        try:
            frame = parse(data)
        except Drop as reason:
            self.frames_bad += 1
            self._trace.frame("mac", "drop", data, "slot %d: %s", slot, reason)
            return None
        self.frames_ok += 1
        self._log("rx", slot, frame, data)
        last, self._last = self._last, frame
        repeat = (
            last is not None
            and slot < self.free
            and (last.source, last.destination) == (frame.source, frame.destination)
            and last.sdu == frame.sdu
        )
        self.free = slot + 1 + frame.cc * frame.subframes
        if repeat:
            self._trace.drop("mac", "a repetition of the last frame")
        elif not self.accepts(frame.destination):
            self._trace.drop(
                "mac", "for %03X; our address is %03X", frame.destination, self.address
            )
        else:
            return frame
        return None

    def accepts(self, destination: int) -> bool:
        if destination in (self.address, ALL_PHYSICAL):
            return True
        return self.address != NEW and (
            destination == ALL_CONFIGURED or destination in self.groups
        )

    def send(self, destination: int, sdu: bytes, ic: int, dc: int = 0, wait: int = 0) -> None:
        """Queue a frame for `wait` slots after the last frame's repetitions, or later."""
        if len(self._queue) >= _MAX_QUEUE:
            self._trace.drop("mac", "%d frames are already waiting to be sent", _MAX_QUEUE)
            return
        # Encoded now, since `transmit` has only the pause.
        frame = MacFrame(self.address, destination, sdu, ic, ic, dc)
        copies = [frame.emit()]
        while frame.cc and self._config["repeat_own_frames"]:
            frame.cc -= 1
            copies.append(frame.emit())
        frame.cc = ic
        first = self.free + wait
        entry = first, frame, split(b"".join(copies), self._config["frame_indicator"])
        self._queue.insert(sum(1 for queued in self._queue if queued[0] <= first), entry)

    def reply(self, request: MacFrame, sdu: bytes) -> None:
        """Answer with the request's initial credit, and say how much of it was needed."""
        self.send(request.source, sdu, request.ic, min(request.ic - request.cc, 3))

    def discard_queue(self) -> None:
        self._queue.clear()

    def due(self) -> int | None:
        """The first slot in which `transmit` has something to send."""
        if not self._queue:
            return None
        return max(self._queue[0][0], self.free, self._reassembler.until)

    def transmit(self, slot: int) -> bytes | None:
        """The PSDUs to send from `slot` on: a frame and our own repetitions of it."""
        due = self.due()
        if due is None or slot < due:
            return None
        _, frame, burst = self._queue.pop(0)
        self._last = frame
        self.free = slot + (frame.ic + 1) * frame.subframes
        self.frames_sent += 1
        self._log("tx", slot, frame, frame.emit() if self._trace.raw else b"")
        return burst

    def _log(self, event: str, slot: int, frame: MacFrame, data: bytes) -> None:
        fields = slot, frame.source, frame.destination, frame.cc, frame.ic, len(frame.sdu)
        self._trace.frame("mac", event, data, _FRAME, *fields)
