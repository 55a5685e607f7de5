"""The S-FSK MAC frame (IEC 61334-5-1 clause 4), and its subframes.

NS (2 bytes), credits, source and destination (3), pad length, SDU, pad, FCS (3).
"""

from micropython import const

from ..codec.checksums import fcs24
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..trace import Trace

SUBFRAME_SIZE = const(36)
MAC_OVERHEAD = const(10)
MAX_SDU = const(242)

# IEC 62056-8-3 Table 6.
NO_BODY = const(0x000)
FIRST_INITIATOR = const(0xC00)
LAST_INITIATOR = const(0xDFF)
ALL_CONFIGURED = const(0xFFC)
NEW = const(0xFFE)
ALL_PHYSICAL = const(0xFFF)

NS_CODES = b"\x6c\x3a\x56\x71\x1d\x4b\x27"  # for 1 to 7 subframes; the byte is sent twice

# Where the fields are.
CREDITS = const(2)
ADDRESSES = const(3)
_PAD = const(6)
_SDU = const(7)
FCS = const(-3)


class MacFrame:
    """`ic`, `cc` and `dc` are the initial, current and delta credits."""

    end = 0  # of a frame that a server has received: the first slot after its repetitions

    def __init__(
        self, source: int, destination: int, sdu: bytes, ic: int = 0, cc: int = 0, dc: int = 0
    ) -> None:
        size = len(sdu)
        if size > MAX_SDU:
            raise ValueError("an SDU of %d bytes exceeds the MAC's %d" % (size, MAX_SDU))
        self.source = source
        self.destination = destination
        self.sdu = sdu
        self.ic = ic
        self.cc = cc
        self.dc = dc
        self.subframes = (size + MAC_OVERHEAD + SUBFRAME_SIZE - 1) // SUBFRAME_SIZE

    def broadcast(self) -> int:
        """0 if it is for one station; else its group's address, or true if it is for all."""
        address = self.destination
        return address >= ALL_CONFIGURED or (address if address > LAST_INITIATOR else 0)

    def emit(self) -> bytes:
        size = self.subframes * SUBFRAME_SIZE
        frame = bytearray(size)
        frame[0] = frame[1] = NS_CODES[self.subframes - 1]
        frame[CREDITS] = self.ic << 5 | self.cc << 2 | self.dc
        frame[ADDRESSES:_PAD] = (self.source << 12 | self.destination).to_bytes(3, "big")
        frame[_PAD] = size - MAC_OVERHEAD - len(self.sdu)
        frame[_SDU : _SDU + len(self.sdu)] = self.sdu
        frame[FCS:] = fcs24(frame, CREDITS, size + FCS).to_bytes(3, "big")
        return bytes(frame)


def parse(frame: bytes) -> MacFrame:
    """A whole frame, NS to FCS."""
    check(frame)
    check_header(frame)
    return unpack(frame)


def unpack(frame: bytes) -> MacFrame:
    """A frame that has passed both checks."""
    source = frame[ADDRESSES] << 4 | frame[ADDRESSES + 1] >> 4
    destination = (frame[ADDRESSES + 1] & 15) << 8 | frame[ADDRESSES + 2]
    credits = frame[CREDITS]
    return MacFrame(
        source, destination, payload(frame), credits >> 5, credits >> 2 & 7, credits & 3
    )


def payload(frame: bytes) -> bytes:
    return frame[_SDU : FCS - frame[_PAD]]


def check_header(frame: bytes) -> None:
    if frame[_PAD] > len(frame) - MAC_OVERHEAD or frame[_PAD] >= SUBFRAME_SIZE:
        raise Drop("pad length %d does not fit %d bytes" % (frame[_PAD], len(frame)))
    ic, cc = frame[CREDITS] >> 5, frame[CREDITS] >> 2 & 7
    if cc > ic:
        raise Drop("current credit %d exceeds initial credit %d" % (cc, ic))


def check(frame: bytes) -> None:
    """Raise Drop unless the length, NS and the FCS agree."""
    size = len(frame)
    count = size // SUBFRAME_SIZE
    if size % SUBFRAME_SIZE or not 1 <= count <= 7:
        raise Drop("%d bytes are not 1 to 7 subframes of 36" % size)
    if not frame[0] == frame[1] == NS_CODES[count - 1]:
        raise Drop("NS %02X%02X does not stand for %d subframes" % (frame[0], frame[1], count))
    sent = frame[FCS] << 16 | frame[FCS + 1] << 8 | frame[FCS + 2]
    computed = fcs24(frame, CREDITS, size + FCS)
    if sent != computed:
        raise Drop("FCS is %06X, should be %06X" % (sent, computed))


def split(frame: bytes, indicator: int = 0) -> bytes:
    """The PSDUs of a frame, one after the other: each subframe follows a frame indicator."""
    prefix = indicator.to_bytes(2, "big")
    return b"".join(
        prefix + frame[i : i + SUBFRAME_SIZE] for i in range(0, len(frame), SUBFRAME_SIZE)
    )


def _few(bits: int) -> bool:
    """Whether at most three are set."""
    bits &= bits - 1
    bits &= bits - 1
    return not bits & (bits - 1)


class Reassembler:
    """Joins the PSDUs of consecutive slots. `until` is the slot after the frame under way.

    No FCS covers the frame indicator or NS. Both are redundant codes, so they are corrected.
    """

    def __init__(self, trace: "Trace", indicator: int = 0) -> None:
        self.until = 0
        self.frame = b""  # so far
        self.next = 0  # the slot of its next subframe
        self._trace = trace
        self._indicator = indicator

    def add(self, slot: int, psdu: bytes | bytearray) -> bytes | None:
        """The frame that this PSDU completes, not yet checked."""
        if self.frame and slot != self.next:
            self._trace.drop("mac", "slot %d: the next subframe of a frame is missing", self.next)
            self.frame = b""
        wrong = (psdu[0] << 8 | psdu[1]) ^ self._indicator
        if wrong and not (_few(wrong >> 8) and _few(wrong & 255)):
            self._trace.drop("mac", "slot %d: frame indicator %02X%02X", slot, psdu[0], psdu[1])
            return None
        if self.frame:
            self.frame += psdu[2:]
        else:
            for i in range(7):
                code = NS_CODES[i]
                wrong = (psdu[2] << 8 | psdu[3]) ^ code * 0x101
                if not wrong or _few(wrong):
                    self.frame = bytes((code, code)) + psdu[4:] if wrong else bytes(psdu[2:])
                    self.until = slot + i + 1
                    break
            else:
                self._trace.drop("mac", "slot %d: %02X%02X is no NS code", slot, psdu[2], psdu[3])
                return None
        self.next = slot + 1
        if self.next < self.until:
            return None
        frame, self.frame = self.frame, b""
        return frame
