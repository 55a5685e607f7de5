"""The S-FSK MAC sublayer: addresses, credits, repetition, and when the line is free."""

from micropython import const

from ..codec.checksums import fill_copies
from ..phy import PSDU_SIZE
from ..trace import Drop
from .mac_frame import (
    ADDRESSES,
    ALL_CONFIGURED,
    ALL_PHYSICAL,
    CREDITS,
    FCS,
    NEW,
    SUBFRAME_SIZE,
    MacFrame,
    Reassembler,
    check,
    check_header,
    unpack,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..interfaces import Settings
    from ..trace import Trace
    from .interfaces import MacInjector

_MAX_QUEUE = const(16)


class Mac:
    """A server's MAC, or with an initiator's address in `config`, an initiator's."""

    # Sees the slot, source and destination of each good frame, and may turn it away.
    screen: "Callable[[int, int, int], bool] | None" = None
    injector: "MacInjector | None" = None
    # Seams: the meters of a simulator share the work on each FCS.
    check = staticmethod(check)
    fill = staticmethod(fill_copies)
    _taken: "tuple[int, bytes, object] | None" = None  # from the queue, for the last burst
    _again: object = None  # the same, if it was too late

    def __init__(self, config: "Settings", trace: "Trace") -> None:
        self.address: int = config["address"] or NEW
        self.groups: list[int] = config["groups"]
        self.repeating: bool = config["repeater"] == "always"
        # A frame counts once, however many of its copies are heard or sent.
        self.frames_ok = self.frames_bad = self.frames_sent = self.repetitions = 0
        self.min_delta_credit = 7
        self.free = 0  # the first slot after the last frame's repetitions
        self.last = b""  # what all the copies of the last frame have in common
        self.repeat = b""  # the frame to repeat, from slot repeat_from until repeat_end
        self.repeat_from = self.repeat_end = 0
        self._config = config
        self._trace = trace
        self._taken = None  # Adding an attribute allocates, which is slow in the pause.
        self.reassembler = Reassembler(trace, config["frame_indicator"])
        self.queue: list[tuple[int, bytes, object]] = []  # first slot, frame, note

    def receive(self, slot: int, psdu: bytes | bytearray) -> MacFrame | None:
        """The frame that this PSDU completes, if it is for this station and is no repeat."""
        data = self.take(slot, psdu)
        return unpack(data) if data else None

    def take(self, slot: int, psdu: bytes | bytearray) -> bytes | None:
        """Like `receive`, but leaves the unpacking until there is time for it."""
        injector = self.injector
        data = None if injector and not injector.hears() else self.reassembler.add(slot, psdu)
        if data is None:
            return None
        trace = self._trace
        body = data[ADDRESSES:FCS]
        if slot < self.free and body == self.last:
            if trace.sink:
                trace.drop("mac", "slot %d: a repetition of the last frame", slot)
            else:
                trace.drops += 1  # Most frames end here or below, so spare them the call.
            return None
        try:
            self.check(data)
            check_header(data)
        except Drop as reason:
            self.frames_bad += 1
            trace.frame("mac", "drop", data, "slot %d: %s", slot, reason)
            return None
        self.frames_ok += 1
        if trace.sink:
            self._log("rx", slot, data)
        credit = data[CREDITS] >> 2 & 7
        self.last = body
        self.free = slot + 1 + credit * (len(data) // SUBFRAME_SIZE)
        source = data[ADDRESSES] << 4 | data[ADDRESSES + 1] >> 4
        destination = (data[ADDRESSES + 1] & 15) << 8 | data[ADDRESSES + 2]
        if self.screen and not self.screen(slot, source, destination):
            return None
        self.repeat = data if credit and self.repeating else b""
        self.repeat_from, self.repeat_end = slot + 1, self.free
        if destination == self.address:
            self.min_delta_credit = min(self.min_delta_credit, (data[CREDITS] >> 5) - credit)
        elif not self.accepts(destination):
            if trace.sink:
                trace.drop("mac", "for %03X; our address is %03X", destination, self.address)
            else:
                trace.drops += 1
            return None
        return None if injector and not injector.accepts(data) else data

    def accepts(self, destination: int) -> bool:
        if destination in (self.address, ALL_PHYSICAL):
            return True
        return self.address != NEW and (
            destination == ALL_CONFIGURED or destination in self.groups
        )

    def send(self, destination: int, sdu: bytes, ic: int, dc: int = 0, wait: int = 0) -> None:
        """Queue a frame for `wait` slots after the last frame's repetitions, or later."""
        injector = self.injector
        for each, delay in injector.sending(sdu) if injector else ((sdu, 0),):
            if len(self.queue) >= _MAX_QUEUE:
                self._trace.drop("mac", "%d frames are already waiting to be sent", _MAX_QUEUE)
                continue
            first = self.free + wait + delay
            data = MacFrame(self.address, destination, each, ic, ic, dc).emit()
            place = len([1 for other, _, _ in self.queue if other <= first])
            self.queue.insert(place, (first, data, injector and injector.note()))

    def reply(self, request: MacFrame, sdu: bytes) -> None:
        """Answer with the request's initial credit, and say how much of it was needed."""
        self.send(request.source, sdu, request.ic, min(request.ic - request.cc, 3))

    def forget(self) -> None:
        """The slots that we knew mean nothing any more."""
        self.queue.clear()
        self.last = self.repeat = b""

    def due(self) -> int | None:
        """The first slot in which `transmit` has something to send."""
        if self.repeat:
            return self.repeat_from
        if not self.queue:
            return None
        first, _, _ = self.queue[0]
        return max(first, self.free, self.reassembler.until)

    def next_note(self) -> object:
        """The injector's note on the next burst, if it has one."""
        if self.repeat or not self.queue:
            return None
        _, _, note = self.queue[0]
        return note

    def transmit(self, slot: int) -> bytes | None:
        """The PSDUs to send from `slot` on: all the remaining copies of one frame."""
        data, self._taken = self.repeat, None
        if data:
            # A repeater that is late joins in at the start of a later copy.
            size = len(data) // SUBFRAME_SIZE
            copies = (self.repeat_end - max(slot, self.repeat_from)) // size
            self.repeat_from = self.repeat_end - copies * size
            if copies > 0 and slot < self.repeat_from:
                return None
            self.repeat = b""
            if copies > 0:
                self.repetitions += 1
                return self._burst(slot, data, copies - 1, copies, None)
        due = self.due()
        if due is None or slot < due:
            return None
        entry = _, data, note = self.queue.pop(0)
        self._taken = None if entry is self._again else entry
        credit = data[CREDITS] >> 5
        self.last = data[ADDRESSES:FCS]
        self.free = slot + (credit + 1) * (len(data) // SUBFRAME_SIZE)
        self.frames_sent += 1
        copies = credit + 1 if self._config["repeat_own_frames"] else 1
        return self._burst(slot, data, credit, copies, note)

    def missed(self, slot: int) -> bool:
        """The burst taken in `slot` was too late to go. Returns whether it is queued again.

        A frame of our own is, once. A repetition is of no use in another slot.
        """
        self._again = self._taken
        if self._taken:
            self.queue.insert(0, self._taken)
            self.free = slot + 1
            self.frames_sent -= 1
        return bool(self._taken)

    def _burst(self, slot: int, data: bytes, credit: int, copies: int, note: object) -> bytes:
        size = len(data) // SUBFRAME_SIZE * PSDU_SIZE
        burst = bytearray(size * copies)
        self.fill(burst, bytearray(data), credit, copies, self._config["frame_indicator"])
        if self._trace.sink:
            first = b"".join([burst[i + 2 : i + PSDU_SIZE] for i in range(0, size, PSDU_SIZE)])
            self._log("tx", slot, first)
        if self.injector:
            self.injector.transmit(burst, size, note)
        return bytes(burst)

    def _log(self, event: str, slot: int, data: bytes) -> None:
        frame = unpack(data)
        fields = slot, frame.source, frame.destination, frame.cc, frame.ic, len(frame.sdu)
        text = "slot %d: %03X to %03X, credit %d of %d, %d bytes"
        self._trace.frame("mac", event, data, text, *fields)
