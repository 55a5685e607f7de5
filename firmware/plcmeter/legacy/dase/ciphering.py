"""The glo- and ded- forms of DLMS PDUs (IEC 61334-4-42 8.2.3; IEC 61334-4-41 A.3)."""

from micropython import const

from ...codec.axdr import Reader, header
from ...dlms.transfer import fit
from ...trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# What each adds to a PDU's tag.
PLAIN = const(0)
GLOBAL = const(32)
DEDICATED = const(64)


def room(algorithm: "Any", size: int) -> int:
    """The longest PDU that is at most `size` bytes once ciphered."""
    overhead: int = algorithm.OVERHEAD
    return max(1, fit(size - 1) - overhead - 1)


def encipher(algorithm: "Any", form: int, key: bytes, pdu: bytes) -> bytes:
    string: bytes = algorithm.encipher(key, b"\0" + pdu)
    return header(pdu[0] + form, len(string)) + string


def decipher(algorithm: "Any", key: bytes, apdu: bytes) -> bytes:
    reader = Reader(apdu)
    tag = reader.u8()
    string = reader.take(reader.length())
    reader.end()
    text = bytes(algorithm.decipher(key, string))
    if text[:1] != b"\0":
        raise Drop("the first byte is not zero")  # 8.2.3.2
    if text[1:2] != bytes((tag & 31,)):
        raise Drop("tag %02X holds another kind of PDU" % tag)
    return text[1:]
