"""How each kind of frame is told from other bytes: by its length, and its checksum if it has one.

`measure` gives the size of the frame that some bytes start with, or None if they start none. While
the bytes are too few to tell, it asks for more by giving a size above theirs.
"""

import binascii
import re

from plcmeter.link import mac_frame
from plcmeter.trace import Drop

from ..explain import application, layers, mbus, modem, opening, powerline

_FLAG = 0x7E
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_GOOD_REMAINDER = 0x1D0F
_ADDRESS = rb"(?:[%b]{3}|[%b])?[%b]" % tuple(
    re.escape(bytes(range(parity, 256, 2))) for parity in (0, 0, 1)
)
_HDLC_HEADER = re.compile(rb"\x7e?([\xa0-\xaf].%b%b...)" % (_ADDRESS, _ADDRESS), re.DOTALL)
_LONGEST_HDLC_HEADER = 14
_NS = b"".join(re.escape(code[:1]) for code in powerline.SUBFRAMES)
_WRAPPER_HEADER = 8
_SHORT_APDU = 32
_LONGEST_START = 24  # of those that `layers` knows

PUSH = re.compile(layers.PUSH + b"|" + layers.CIPHERED_PUSH, re.DOTALL)
# Where a frame may start amid other bytes. A start may be cut by the end of a line.
START = re.compile(
    rb"\x7e[\xa0-\xaf]|\x68(?:(.)\1\x68[^\x68]|.{0,3}\Z)|\x00\x01|([%b])\2(?:.{4}[\x00-\x23]|.{0,4}\Z)"
    rb"|\x02.[\x50\x51\xb0]|\x0f[\x00\x40\x80\xc0]|\xdb\x08|[\x7e\x00\x0f\xdb%b]\Z" % (_NS, _NS),
    re.DOTALL,
)


def _is_sealed(covered: bytes) -> bool:
    """Whether the bytes end in their CRC-16/X-25, which is XMODEM's with the bits mirrored."""
    return binascii.crc_hqx(covered.translate(_MIRRORED), 0xFFFF) == _GOOD_REMAINDER


class Kind:
    """`anchored` means that a frame is due here: at the start of a line, or after another."""

    layer = ""
    first = b""  # the bytes that it can start with
    has_checksum = True
    nests_to = 0  # a frame that starts up to this offset is within it

    def measure(self, data: bytes, anchored: bool) -> int | None:
        raise NotImplementedError

    def is_whole(self, frame: bytes) -> bool:
        """Whether the bytes, which have the measured size, are free of damage."""
        return True

    def is_evident(self, data: bytes) -> bool:
        """Whether the start alone shows that this is such a frame, even if it is damaged."""
        return False

    def is_closed(self, frame: bytes) -> bool:
        """Whether a damaged frame ends where its length says."""
        return False


class Hdlc(Kind):
    layer = "hdlc"
    first = bytes((_FLAG, *range(0xA0, 0xB0)))

    def measure(self, data: bytes, anchored: bool) -> int | None:
        flags = data[0] == _FLAG
        if len(data) < flags + 2:
            return flags + 2
        form = int.from_bytes(data[flags : flags + 2], "big")
        if form >> 12 != 0xA or form & 0x7FF < 7:
            return None
        size = flags + (form & 0x7FF)
        if len(data) < min(size, _LONGEST_HDLC_HEADER):
            return min(size, _LONGEST_HDLC_HEADER)
        if not flags:
            return size + (data[size : size + 1] == b"\x7e") if self.is_evident(data) else None
        return size + 1 if anchored or self.is_evident(data) else None

    def is_whole(self, frame: bytes) -> bool:
        flags = frame[0] == _FLAG
        covered = frame[flags : flags + (int.from_bytes(frame[flags : flags + 2], "big") & 0x7FF)]
        return (not flags or frame[-1] == _FLAG) and _is_sealed(covered)

    def is_evident(self, data: bytes) -> bool:
        header = _HDLC_HEADER.match(data)
        if not header:
            return False
        llc = data[0] == _FLAG and data.startswith((b"\xe6\xe6\0", b"\xe6\xe7\0"), header.end())
        return llc or _is_sealed(header[1])

    def is_closed(self, frame: bytes) -> bool:
        return frame[-1] == _FLAG


class MBus(Kind):
    layer = "mbus"
    first = b"\x68"

    def __init__(self, overflows: bool) -> None:
        self._overflows = overflows  # whether the length is sent modulo 256

    def measure(self, data: bytes, anchored: bool) -> int | None:
        if len(data) < 5:
            return 5
        if data[4] == data[0]:
            return None  # no control field has that value
        if not mbus.START.match(data) or (data[1] < mbus.SHORTEST and not self._overflows):
            return None
        return data[1] + mbus.OVERHEAD + 256 * self._overflows

    def is_whole(self, frame: bytes) -> bool:
        return frame[-1] == mbus.STOP and sum(frame[4:-2]) & 255 == frame[-2]

    def is_evident(self, data: bytes) -> bool:
        return bool(re.match(rb"(?s)\x68(.)\1\x68[\x08\x53\x73]", data))

    def is_closed(self, frame: bytes) -> bool:
        return frame[-1] == mbus.STOP


def _is_mac_start(data: bytes) -> bool:
    """NS, a pad length that fits, and the start of either LLC."""
    return (
        data[:2] in powerline.SUBFRAMES
        and len(data) > 8
        and data[6] < mac_frame.SUBFRAME_SIZE
        and bool(layers.LLC_START.match(data, 7) or (data[7] == _FLAG and data[8] >> 4 == 0xA))
    )


class Mac(Kind):
    layer = "mac"
    first = b"".join(code[:1] for code in powerline.SUBFRAMES)
    nests_to = 7

    def measure(self, data: bytes, anchored: bool) -> int | None:
        if len(data) < 2:
            return 2
        return powerline.SUBFRAMES.get(data[:2], 0) * mac_frame.SUBFRAME_SIZE or None

    def is_whole(self, frame: bytes) -> bool:
        try:
            mac_frame.check(frame)
        except Drop:
            return False
        return any(frame[2:])  # the FCS of zeros is zero

    def is_evident(self, data: bytes) -> bool:
        return _is_mac_start(data)


class Psdu(Kind):
    """The first of a frame. Only a line of their own tells the later ones."""

    layer = "psdu"
    first = b"\0"
    has_checksum = False

    def measure(self, data: bytes, anchored: bool) -> int | None:
        fits = anchored and data.startswith(b"\0\0") and _is_mac_start(data[2:])
        return powerline.PSDU_SIZE if fits else None


class Modem(Kind):
    layer = "modem"
    first = b"\x02"
    nests_to = 24

    def measure(self, data: bytes, anchored: bool) -> int | None:
        return data[1] + 2 if modem.START.match(data) else None

    def is_whole(self, frame: bytes) -> bool:
        if frame[-2:] == modem.NO_SUM:
            return self.is_evident(frame)
        return frame[-2:] == modem.checksum(frame[1:-2])

    def is_evident(self, data: bytes) -> bool:
        if len(data) < 9 or not modem.START.match(data):
            return False
        if data[2] == modem.SPY:
            return data[15:17] == b"\0\0"
        fills = (data[1] + 2 + data[7]) % mac_frame.SUBFRAME_SIZE == 0
        return fills and data[7] < mac_frame.SUBFRAME_SIZE and data[8] in (0x90, _FLAG)


class Opening(Kind):
    layer = "opening"
    first = b"/\x06"
    has_checksum = False

    def measure(self, data: bytes, anchored: bool) -> int | None:
        match = opening.MESSAGE.match(data)
        if match or not anchored:
            return match.end() if match else None
        return len(data) + 1 if re.fullmatch(rb"/[ -~]{0,68}\r?", data) else None


class Wrapper(Kind):
    """For lack of a checksum, the APDU must fill it exactly."""

    layer = "wrapper"
    first = b"\0"
    has_checksum = False

    def __init__(self, profile: str | None) -> None:
        self._profile = profile

    def measure(self, data: bytes, anchored: bool) -> int | None:
        if not b"\0\1".startswith(data[:2]):
            return None
        if len(data) <= _WRAPPER_HEADER:
            return _WRAPPER_HEADER + 1
        length = int.from_bytes(data[6:8], "big")
        if not length or not (self._profile or data[_WRAPPER_HEADER] in application.TAGS):
            return None
        if not anchored and length > _SHORT_APDU and not self.is_evident(data):
            enough = _WRAPPER_HEADER + _LONGEST_START
            return enough if len(data) < enough else None
        return _WRAPPER_HEADER + length

    def is_whole(self, frame: bytes) -> bool:
        return layers.extent(frame, self.layer, self._profile)[0] == len(frame)

    def is_evident(self, data: bytes) -> bool:
        return data.startswith(b"\0\1") and bool(layers.APDU_START.match(data, _WRAPPER_HEADER))

    def is_closed(self, frame: bytes) -> bool:
        return True


class Bare(Kind):
    """An APDU or the like without a frame. Only reading it through tells where it ends."""

    has_checksum = False
    _SHORTEST_PUSH = 16

    def __init__(self, layer: str, first: bytes, start: re.Pattern[bytes] | None) -> None:
        self.layer = layer
        self.first = first
        self.start = start  # None if the user has said what to expect

    def measure(self, data: bytes, anchored: bool) -> int | None:
        start = self.start if anchored else PUSH
        known = not start or start.match(data)
        if not known and len(data) >= _LONGEST_START:
            return None
        size = layers.extent(data, self.layer)[0]
        if size is not None and size > len(data):
            more = min(2 * len(data), layers.MAX_SIZE) if known else _LONGEST_START
            return more if more > len(data) else None
        return size if known and size and (anchored or size >= self._SHORTEST_PUSH) else None

    def is_evident(self, data: bytes) -> bool:
        return bool(self.start and self.start.match(data))


def kinds(layer: str | None, profile: str | None) -> list[Kind]:
    """Those to look for, given what the user has said."""
    framed = [Hdlc(), MBus(False), MBus(True), Mac(), Modem(), Psdu(), Wrapper(profile), Opening()]
    if layer:
        chosen = [kind for kind in framed if kind.layer == layer]
        return chosen or ([] if profile else [Bare(layer, bytes(range(256)), None)])
    if profile:
        return framed
    return [
        *framed,
        Bare("llc", b"\x90\xe6\xff", layers.LLC_START),
        Bare("apdu", bytes(application.TAGS), layers.APDU_START),
    ]
