"""HDLC frames of format type 3 (IEC 62056-46 6.4), with both flags and no byte stuffing."""

from micropython import const

from ..codec.checksums import fcs16
from ..trace import Drop

FLAG = const(0x7E)
POLL = const(0x10)  # or final

# Control bytes without the poll bit and the sequence numbers. An I frame has bit 0 clear.
RR = const(0x01)
RNR = const(0x05)
UI = const(0x03)
DM = const(0x0F)
DISC = const(0x43)
UA = const(0x63)
SNRM = const(0x83)
FRMR = const(0x87)

LLC_COMMAND = b"\xe6\xe6\x00"
LLC_RESPONSE = b"\xe6\xe7\x00"

ALL_STATIONS = const(0x3FFF)
OVERHEAD = const(14)  # with the longest address

# The places in a list of parameters: the longest information fields, and the windows.
INFO_TRANSMIT = const(0)
INFO_RECEIVE = const(1)
WINDOW_TRANSMIT = const(2)
WINDOW_RECEIVE = const(3)


class HdlcFrame:
    """Addresses are as sent: seven bits a byte, with bit 0 set in the last."""

    def __init__(
        self,
        destination: bytes,
        source: bytes,
        control: int,
        info: bytes = b"",
        segmented: bool = False,
    ) -> None:
        self.destination = destination
        self.source = source
        self.control = control
        self.info = info
        self.segmented = segmented

    def kind(self) -> int:
        """The control byte without its variable bits; 0 for an I frame."""
        control = self.control
        return 0 if not control & 1 else control & (0xEF if control & 2 else 0x0F)

    def emit(self) -> bytes:
        header = self.destination + self.source + bytes((self.control,))
        length = len(header) + 4 + (len(self.info) + 2 if self.info else 0)
        body = _sealed((0xA000 | self.segmented << 11 | length).to_bytes(2, "big") + header)
        return b"\x7e" + (_sealed(body + self.info) if self.info else body) + b"\x7e"

    def __str__(self) -> str:
        names = {0: "I", RR: "RR", RNR: "RNR", UI: "UI", DM: "DM", DISC: "DISC", UA: "UA"}
        names.update({SNRM: "SNRM", FRMR: "FRMR"})
        return "%s (%02X), %s to %s, %d bytes%s" % (
            names.get(self.kind(), "unknown"),
            self.control,
            self.source.hex().upper(),
            self.destination.hex().upper(),
            len(self.info),
            ", more follow" if self.segmented else "",
        )


def _sealed(data: bytes) -> bytes:
    return data + fcs16(data, 0, len(data)).to_bytes(2, "little")


def _verify(name: str, frame: bytes, end: int) -> None:
    sent, computed = frame[end : end + 2], fcs16(frame, 1, end).to_bytes(2, "little")
    if sent != computed:
        raise Drop("%s is %s, should be %s" % (name, sent.hex().upper(), computed.hex().upper()))


def parse(frame: bytes) -> HdlcFrame:
    if len(frame) < 9 or frame[0] != FLAG or frame[-1] != FLAG:
        raise Drop("not a whole HDLC frame between two 7E flags")
    if frame[1] >> 4 != 0xA:
        raise Drop("frame format type %X is not A" % (frame[1] >> 4))
    length = (frame[1] & 7) << 8 | frame[2]
    if length != len(frame) - 2:
        raise Drop("the length field says %d, but %d bytes came" % (length, len(frame) - 2))
    last = len(frame) - 3
    _verify("FCS", frame, last)
    addresses = []
    at = 3
    for name in ("destination", "source"):
        start = at
        while at < last and not frame[at] & 1:
            at += 1
        at += 1
        if at >= last:
            raise Drop("the frame ends within its %s address" % name)
        if at - start not in (1, 2, 4):
            raise Drop("the %s address has %d bytes, not 1, 2 or 4" % (name, at - start))
        addresses.append(frame[start:at])
    if at + 1 < last:
        if at + 3 > last:
            raise Drop("no room for the HCS")
        _verify("HCS", frame, at + 1)
    return HdlcFrame(addresses[0], addresses[1], frame[at], frame[at + 3 : last], frame[1] & 8 > 0)


def split_address(address: bytes) -> tuple[int, int | None]:
    """The upper and lower parts. The all-station address is ALL_STATIONS at any width."""
    if len(address) == 4:
        return address[0] << 6 | address[1] >> 1, address[2] << 6 | address[3] >> 1
    parts = [ALL_STATIONS if byte >> 1 == 0x7F else byte >> 1 for byte in address]
    return parts[0], parts[1] if len(parts) > 1 else None


def join_address(upper: int, lower: int | None = None, size: int = 2) -> bytes:
    """One byte with no lower part. Otherwise `size` bytes, or four if two are too few."""
    if lower is None:
        return bytes((upper << 1 & 255 | 1,))
    if size < 4 and all(part < 0x7E or part == ALL_STATIONS for part in (upper, lower)):
        return bytes((upper << 1 & 255, lower << 1 & 255 | 1))
    return bytes((upper >> 7 << 1, upper << 1 & 255, lower >> 7 << 1, lower << 1 & 255 | 1))


def parse_parameters(info: bytes) -> list[int]:
    """The sender's longest information field to transmit and to receive, then its windows."""
    values = [128, 128, 1, 1]
    if not info:
        return values
    if len(info) < 3 or info[:2] != b"\x81\x80" or info[2] != len(info) - 3:
        raise Drop("the parameters do not start with 81 80 and their length")
    at = 3
    while at < len(info):
        end = at + 2 + (info[at + 1] if at + 1 < len(info) else 0)
        value = int.from_bytes(info[at + 2 : end], "big")
        if end > len(info) or end - at > 6 or not 5 <= info[at] <= 8 or not value:
            raise Drop("parameter %02X is unknown, cut short or zero" % info[at])
        values[info[at] - 5] = value
        at = end
    return values


def emit_parameters(values: list[int]) -> bytes:
    body = b""
    for i, value in enumerate(values):
        size = 4 if i >= WINDOW_TRANSMIT else 2 if value > 255 else 1
        body += bytes((5 + i, size)) + value.to_bytes(size, "big")
    return bytes((0x81, 0x80, len(body))) + body
