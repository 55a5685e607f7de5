"""The ACSE APDUs, in BER, and the Initiate APDUs that they carry (clause 8)."""

import struct

from micropython import const

from ..codec.axdr import Reader, header
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    # Dedicated key, response-allowed, DLMS version, conformance and the client's PDU size.
    Initiate = tuple[bytes | None, bool, int, int, int]

# The object identifiers of 7.2.2, less their last arc.
CONTEXT = const(b"\x60\x85\x74\x05\x08\x01")
MECHANISM = const(b"\x60\x85\x74\x05\x08\x02")


def fields(apdu: bytes) -> "dict[int, bytes]":
    """The contents of each field of an AARQ or RLRQ, by tag."""
    reader = Reader(unwrap(apdu, apdu[0]))
    found = {}
    while reader.position < len(reader.buffer):
        tag = reader.u8()
        if tag & 0xC0 != 0x80 or tag in found:
            raise Drop("unexpected ACSE field %02X" % tag)
        found[tag] = reader.take(reader.length())
    return found


def unwrap(encoded: bytes, tag: int) -> bytes:
    """The contents of the one element that `encoded` holds."""
    reader = Reader(encoded)
    if reader.u8() != tag:
        raise Drop("ACSE element %02X where %02X belongs" % (encoded[0], tag))
    size = reader.length()
    contents = reader.rest()
    if size != len(contents):
        raise Drop("ACSE element %02X declares %d bytes and holds %d" % (tag, size, len(contents)))
    return contents


def wrap(contents: bytes | None, *tags: int) -> bytes:
    """Nested elements, the innermost tag first; nothing if `contents` is None."""
    if contents is None:
        return b""
    for tag in tags:
        contents = header(tag, len(contents)) + contents
    return contents


def last_arc(name: bytes, prefix: bytes) -> int:
    """The context or mechanism that an object identifier names, or -1."""
    return name[-1] if name[:-1] == prefix else -1


def initiate_request(apdu: bytes) -> "Initiate":
    reader = Reader(apdu)
    if reader.u8() != 1:
        raise Drop("no InitiateRequest")
    key = reader.take(reader.length()) if reader.u8() else None
    confirmed = not reader.u8() or reader.u8() != 0
    if reader.u8():
        reader.u8()  # Any quality of service will do.
    version = reader.u8()
    rest = reader.rest()
    # The HDLC profile also allows a tag of one byte (C.2).
    if rest[:-6] not in (b"\x5f\x1f\x04", b"\x5f\x04"):
        raise Drop("bad conformance block")
    return key, confirmed, version, int.from_bytes(rest[-5:-2], "big"), rest[-2] << 8 | rest[-1]


def initiate_response(conformance: int, size: int, short: bool, quality: int | None) -> bytes:
    start = b"\x08\0" if quality is None else struct.pack("BBb", 8, 1, quality)
    name = 0xFA00 if short else 7
    return start + b"\x06\x5f\x1f\x04" + struct.pack(">IHH", conformance, size, name)


def aare(
    context: int,
    diagnostic: int,
    information: bytes | None,
    title: bytes | None = None,
    mechanism: int = 0,
    challenge: bytes | None = None,
) -> bytes:
    """A negative diagnostic is the ACSE provider's. One with a challenge accepts (C.6)."""
    refused = diagnostic != 0 and not challenge
    body = (
        wrap(CONTEXT + bytes((context,)), 6, 0xA1)
        + wrap(bytes((refused,)), 2, 0xA2)
        + wrap(bytes((abs(diagnostic),)), 2, 0xA2 if diagnostic < 0 else 0xA1, 0xA3)
        + wrap(title, 4, 0xA4)
    )
    if challenge:
        body += b"\x88\x02\x07\x80" + wrap(MECHANISM + bytes((mechanism,)), 0x89)
        body += wrap(challenge, 0x80, 0xAA)
    return wrap(body + wrap(information, 4, 0xBE), 0x61)


def rlre(information: bytes | None) -> bytes:
    return wrap(b"\x80\x01\0" + wrap(information, 4, 0xBE), 0x63)
