"""The S-FSK MAC sublayer: addresses, credits, repetition, and when the line is free."""

from micropython import const

from ..codec.checksums import fill_copies
from ..trace import Drop
from .mac_frame import (
    ALL_CONFIGURED,
    ALL_PHYSICAL,
    NEW,
    MacFrame,
    Reassembler,
    check,
    check_header,
    unpack,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..trace import Trace

_MAX_QUEUE = const(16)
_SUBFRAME = const(36)
_PSDU = const(38)


class Mac:
    """A server's MAC, or with an initiator's address in `config`, an initiator's."""

    # Sees the slot, source and destination of each good frame, and may turn it away.
    screen: "Callable[[int, int, int], bool] | None" = None

    def __init__(self, config: "dict[str, Any]", trace: "Trace") -> None:
        self.address: int = config["address"] or NEW
        self.groups: list[int] = config["groups"]
        self.repeating: bool = config["repeater"] == "always"
        # A frame counts once, however many of its copies are heard or sent.
        self.frames_ok = self.frames_bad = self.frames_sent = self.repetitions = 0
        self.min_delta_credit = 7
        self.free = 0  # the first slot after the last frame's repetitions
        self._last = b""  # what all the copies of the last frame have in common
        self._repeat = b""  # the frame to repeat, from slot _repeat_from until _repeat_end
        self._repeat_from = self._repeat_end = 0
        self._config = config
        self._trace = trace
        self._reassembler = Reassembler(trace, config["frame_indicator"])
        self._queue: list[tuple[int, bytes]] = []

    def receive(self, slot: int, psdu: bytes | bytearray) -> MacFrame | None:
        """The frame that this PSDU completes, if it is for this station and is no repeat."""
        data = self.take(slot, psdu)
        return unpack(data) if data else None

    def take(self, slot: int, psdu: bytes | bytearray) -> bytes | None:
        """Like `receive`, but leaves the unpacking until there is time for it."""
        data = self._reassembler.add(slot, psdu)
        if data is None:
            return None
        trace = self._trace
        body = data[3:-3]
        if slot < self.free and body == self._last:
            if trace.sink:
                trace.drop("mac", "slot %d: a repetition of the last frame", slot)
            else:
                trace.drops += 1  # Most frames end here or below, so spare them the call.
            return None
        try:
            check(data)
            check_header(data)
        except Drop as reason:
            self.frames_bad += 1
            trace.frame("mac", "drop", data, "slot %d: %s", slot, reason)
            return None
        self.frames_ok += 1
        if trace.sink:
            self._log("rx", slot, data)
        credit = data[2] >> 2 & 7
        self._last = body
        self.free = slot + 1 + credit * (len(data) // _SUBFRAME)
        destination = (data[4] & 15) << 8 | data[5]
        if self.screen and not self.screen(slot, data[3] << 4 | data[4] >> 4, destination):
            return None
        self._repeat = data if credit and self.repeating else b""
        self._repeat_from, self._repeat_end = slot + 1, self.free
        if destination == self.address:
            self.min_delta_credit = min(self.min_delta_credit, (data[2] >> 5) - credit)
        elif not self.accepts(destination):
            if trace.sink:
                trace.drop("mac", "for %03X; our address is %03X", destination, self.address)
            else:
                trace.drops += 1
            return None
        return data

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
        first = self.free + wait
        entry = first, MacFrame(self.address, destination, sdu, ic, ic, dc).emit()
        self._queue.insert(len([1 for queued in self._queue if queued[0] <= first]), entry)

    def reply(self, request: MacFrame, sdu: bytes) -> None:
        """Answer with the request's initial credit, and say how much of it was needed."""
        self.send(request.source, sdu, request.ic, min(request.ic - request.cc, 3))

    def discard_queue(self) -> None:
        self._queue.clear()

    def forget(self) -> None:
        """The slots that we knew mean nothing any more."""
        self._queue.clear()
        self._last = self._repeat = b""

    def due(self) -> int | None:
        """The first slot in which `transmit` has something to send."""
        if self._repeat:
            return self._repeat_from
        if not self._queue:
            return None
        return max(self._queue[0][0], self.free, self._reassembler.until)

    def transmit(self, slot: int) -> bytes | None:
        """The PSDUs to send from `slot` on: all the remaining copies of one frame."""
        data = self._repeat
        if data:
            # A repeater that is late joins in at the start of a later copy.
            size = len(data) // _SUBFRAME
            copies = (self._repeat_end - max(slot, self._repeat_from)) // size
            self._repeat_from = self._repeat_end - copies * size
            if copies > 0 and slot < self._repeat_from:
                return None
            self._repeat = b""
            if copies > 0:
                self.repetitions += 1
                return self._burst(slot, data, copies - 1, copies)
        due = self.due()
        if due is None or slot < due:
            return None
        data = self._queue.pop(0)[1]
        credit = data[2] >> 5
        self._last = data[3:-3]
        self.free = slot + (credit + 1) * (len(data) // _SUBFRAME)
        self.frames_sent += 1
        copies = credit + 1 if self._config["repeat_own_frames"] else 1
        return self._burst(slot, data, credit, copies)

    def _burst(self, slot: int, data: bytes, credit: int, copies: int) -> bytes:
        size = len(data) // _SUBFRAME * _PSDU
        burst = bytearray(size * copies)
        fill_copies(burst, bytearray(data), credit, copies, self._config["frame_indicator"])
        if self._trace.sink:
            first = b"".join([burst[i + 2 : i + _PSDU] for i in range(0, size, _PSDU)])
            self._log("tx", slot, first)
        return bytes(burst)

    def _log(self, event: str, slot: int, data: bytes) -> None:
        frame = unpack(data)
        fields = slot, frame.source, frame.destination, frame.cc, frame.ic, len(frame.sdu)
        text = "slot %d: %03X to %03X, credit %d of %d, %d bytes"
        self._trace.frame("mac", event, data, text, *fields)
