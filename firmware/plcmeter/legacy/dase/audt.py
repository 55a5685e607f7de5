"""The AUDT APDU of the connectionless ACSE, in BER (IEC 61334-4-42 6.5.3)."""

from micropython import const

from ...codec.axdr import Reader
from ...trace import Drop

_OCTET_STRING = const(0x04)
_OBJECT_IDENTIFIER = const(0x06)
# Of the optional fields [1] to [9], these are VisibleStrings and the rest INTEGER (0..127).
_TITLES = const(b"\x82\x83\x86\x87")


def parse(apdu: bytes, audt_tag: int) -> "tuple[bytes, bytes]":
    """The contents of application-context-name and of user-information.

    The optional fields are only checked (8.3.5.2): the link's addresses name both ends (5.15).
    """
    reader = Reader(apdu)
    if apdu[1:2] == b"\x80" and apdu[-2:] == b"\0\0" and apdu[0] == audt_tag:
        contents = apdu[2:-2]  # the indefinite form
    else:
        contents = _element(reader, audt_tag, "the AUDT")
        reader.end()
    reader = Reader(contents)
    name = _element(reader, _OBJECT_IDENTIFIER, "application-context-name")
    information = _element(reader, _OCTET_STRING, "user-information")
    last = 0x80
    while reader.position < len(contents):
        tag = reader.u8()
        if not last < tag <= 0x89:
            raise Drop("AUDT field %02X is unknown or out of order" % tag)
        last = tag
        value = reader.take(reader.length())
        if bytes((tag,)) in _TITLES:
            valid = not value or (min(value) >= 0x20 and max(value) <= 0x7E)
        else:
            valid = len(value) == 1 and value[0] <= 127
        if not valid:
            raise Drop("AUDT field %02X is outside its type" % tag)
    return name, information


def _element(reader: Reader, tag: int, what: str) -> bytes:
    found = reader.u8()
    if found != tag:
        raise Drop("%s has the tag %02X, not %02X" % (what, found, tag))
    return reader.take(reader.length())
