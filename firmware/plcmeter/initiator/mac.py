"""The initiator's MAC: a station that sends and hears whole frames, and repeats only its own."""

from micropython import const

from ..codec.checksums import fill_copies
from ..link.mac_frame import (
    ADDRESSES,
    CREDITS,
    FCS,
    SUBFRAME_SIZE,
    Reassembler,
    check,
    check_header,
    payload,
    split,
)
from ..phy import PSDU_SIZE, SUB_SLOTS
from ..trace import Drop, Trace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings
    from ..link.dialect import Translator

# What was heard.
FRAME = const(0)  # the first good copy
COPY = const(1)  # a later one
DAMAGED = const(2)

MAX_HEARD = const(64)
MAX_WAIT = const(128)  # slots for which others may keep a frame from the line

# All that a modem knows of the layers above, whose modules it does not have.
_COMMAND_BITS = const(0xF0)
_DL_DATA = const(0x90)
_CIASE_LSAP = const(0)
_FLAG = const(0x7E)
_UI_POLL = const(0x13)
_REPEATER_CALL = const(31)


def _sound(frame: bytes) -> bool:
    try:
        check(frame)
        check_header(frame)
    except Drop:
        return False
    return True


def _call_slots(sdu: bytes) -> int:
    """How long the RepeaterCall in this SDU lasts, on either LLC. For any other SDU it is 0."""
    pdu = b""
    if len(sdu) > 3 and sdu[0] & _COMMAND_BITS == _DL_DATA and sdu[1] == _CIASE_LSAP:
        pdu = sdu[3:]
    elif len(sdu) > 3 and sdu[0] == _FLAG:
        # A UI frame: two addresses that each end in an odd byte, control, HCS, the LLC's header.
        ends = [i for i in range(3, len(sdu) - 1) if sdu[i] & 1]
        if len(ends) > 1 and sdu[ends[1] + 1] | 0x10 == _UI_POLL:
            pdu = sdu[ends[1] + 7 : -3]
    if len(pdu) < 5 or pdu[0] != _REPEATER_CALL or pdu[1] > 15:
        return 0
    return (pdu[1] << 8 | pdu[2]) // SUB_SLOTS + 1 + pdu[3]


class Call:
    """The initiator's part in a RepeaterCall: the pattern in sub-slot 0 (IEC 62056-8-3 10.5)."""

    position: int | None = 0
    percent = 100

    def __init__(self, first_slot: int, slots: int) -> None:
        self.first_slot = first_slot
        self.slots = slots

    def hear(self, level: int) -> None:
        """Nothing comes before its turn."""

    def turn(self) -> bool:
        return True


class InitiatorMac:
    """`heard` has the kind, first slot, level and bytes of each frame, until its user takes them.

    Copies and damaged frames are kept only while `sniffing`. Past MAX_HEARD the oldest is `lost`.
    """

    call: Call | None = None
    sniffing = False
    _inward: "Translator | None" = None
    _outward: "Translator | None" = None

    def __init__(self, indicator: int = 0) -> None:
        self.heard: list[tuple[int, int, int, bytes]] = []
        self.lost = 0
        self.free = 0  # the first slot after the last frame's repetitions, or a RepeaterCall
        self._indicator = indicator
        self._reassembler = Reassembler(Trace(), indicator)
        self._last = b""  # what all the copies of the last frame have in common
        self._burst = self._sent = b""
        self._call_slots = self._deadline = self._end = 0
        self._pieces = b""  # the subframes that are no frame yet, up to slot `_next`
        self._next = self._level = 0

    def speak(self, settings: "Settings") -> None:
        """Take up the dialect in these settings of a MAC, if they have one."""
        if settings["dialect"]:
            from ..link.dialect import Translator

            self._inward, self._outward = Translator(settings, False), Translator(settings, True)

    def send(self, frame: bytes, slot: int) -> None:
        """Queue a frame, NS to FCS, and its repetitions. `slot` is the last that has passed.

        A frame that is wrong, on purpose perhaps, is sent once and as it is.
        """
        size = len(frame)
        if not size or size % SUBFRAME_SIZE:
            raise ValueError("a frame is a multiple of 36 bytes, not %d" % size)
        if _sound(frame):
            credit = frame[CREDITS] >> 2 & 7
            burst = bytearray(size // SUBFRAME_SIZE * PSDU_SIZE * (credit + 1))
            fill_copies(burst, bytearray(frame), credit, credit + 1, self._indicator)
            self._call_slots = _call_slots(payload(frame))
            self._burst = bytes(burst)
        else:
            self._call_slots = 0
            self._burst = split(frame, self._indicator)
        self._deadline = max(slot, self.free) + MAX_WAIT

    def gone(self, slot: int) -> bool:
        """Whether all copies had gone when `slot` passed. Raises Drop if the line stays busy."""
        if self._burst and slot >= self._deadline:
            self.cancel()
            raise Drop("the line was not free for %d slots" % MAX_WAIT)
        return not self._burst and slot + 1 >= self._end

    def missed(self, slot: int) -> None:
        """The burst taken in `slot` was too late to go. A frame is queued again."""
        if slot + 1 < self._end:
            self._burst, self.call = self._sent, None

    def cancel(self) -> None:
        """Forget a frame that has not begun."""
        self._burst = b""

    def due(self) -> int | None:
        """The first slot in which `transmit` has something to send."""
        return max(self.free, self._reassembler.until) if self._burst else None

    def transmit(self, slot: int) -> bytes | None:
        if self.call and slot >= self.call.first_slot + self.call.slots:
            self.call = None
        due = self.due()
        if due is None or slot < due:
            return None
        burst = self._sent = self._burst
        self._burst = b""
        self._end = slot + len(burst) // PSDU_SIZE
        self.free = self._end + self._call_slots
        if self._call_slots:
            self.call = Call(self._end, self._call_slots)
        # What came before a request is no answer to it.
        self.heard.clear()
        self.lost = 0
        return self._outward.translate(slot, burst) if self._outward else burst

    def receive(self, slot: int, psdu: bytes | bytearray, level: int) -> None:
        if self._inward:
            psdu = self._inward.translate(slot, psdu)
        until = self._reassembler.until
        data = self._reassembler.add(slot, psdu)
        if slot != self._next or self._reassembler.until != until:
            self._give_up()
        self._next, self._level = slot + 1, level
        if data is None:
            self._pieces += psdu[2:]
            self.settle(slot)
            return
        self._pieces = b""
        kind = DAMAGED
        if _sound(data):
            body = data[ADDRESSES:FCS]
            kind = COPY if slot < self.free and body == self._last else FRAME
            self._last = body
            repetitions = (data[CREDITS] >> 2 & 7) * (len(data) // SUBFRAME_SIZE)
            self.free = max(self.free, slot + 1 + repetitions)
        self._keep(kind, data)

    def settle(self, slot: int) -> None:
        """`slot` has passed, so a frame that is still not whole may never be."""
        if slot + 1 >= self._reassembler.until:
            self._give_up()

    def _give_up(self) -> None:
        if self._pieces:
            self._keep(DAMAGED, self._pieces)
            self._pieces = b""

    def _keep(self, kind: int, data: bytes) -> None:
        if kind == FRAME or self.sniffing:
            if len(self.heard) >= MAX_HEARD:
                self.heard.pop(0)
                self.lost += 1
            self.heard.append((kind, self._next - len(data) // SUBFRAME_SIZE, self._level, data))
