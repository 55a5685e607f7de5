"""CI-PDUs (IEC 62056-8-3 clause 14). Titles have no length prefix: both ends know their size."""

from micropython import const

from ..codec.axdr import Reader, length
from ..trace import Drop

PING_REQUEST = const(25)
PING_RESPONSE = const(26)
REGISTER = const(28)
DISCOVER = const(29)
DISCOVER_REPORT = const(30)
REPEATER_CALL = const(31)
CLEAR_ALARM = const(57)


def parse_discover(pdu: bytes) -> tuple[int, int, int, int]:
    """Response probability, allowed time slots, the report's initial credit, ICEqualCredit."""
    reader = Reader(pdu[1:])
    fields = reader.u8(), reader.u16(), reader.u8(), reader.u8()
    reader.end()
    names = "response-probability", "allowed-time-slots", "initial-credit", "ICEqualCredit"
    for name, value, most in zip(names, fields, (100, 32767, 7, 1)):
        if value > most:
            raise Drop("%s is %d, above %d" % (name, value, most))
    return fields


def parse_register(pdu: bytes, title_size: int) -> tuple[bytes, list[tuple[bytes, int]]]:
    """The initiator's title, and each new title with its MAC address."""
    reader = Reader(pdu[1:])
    try:
        initiator = reader.take(title_size)
        pairs = [(reader.take(title_size), reader.u16()) for _ in range(reader.length())]
        reader.end()
    except Drop as reason:
        raise Drop("not a Register with titles of %d bytes: %s" % (title_size, reason))
    return initiator, pairs


def emit_discover_report(titles: list[bytes], alarm: int | None) -> bytes:
    tail = b"\x00" if alarm is None else bytes((1, alarm))
    return bytes((DISCOVER_REPORT,)) + length(len(titles)) + b"".join(titles) + tail
