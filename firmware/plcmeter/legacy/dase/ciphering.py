"""The glo- and ded- forms of DLMS PDUs (IEC 61334-4-42 8.2.3; IEC 61334-4-41 A.3)."""

from micropython import const

from ...codec.axdr import Reader, header
from ...dlms.transfer import fit
from ...trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    class Algorithm(Protocol):
        """docs/legacy-dase.md shows how to write one."""

        OVERHEAD: int

        def accepts(self, key: bytes) -> bool: ...
        def encipher(self, key: bytes, text: bytes) -> bytes: ...
        def decipher(self, key: bytes, ciphered: bytes) -> bytes: ...


# What each adds to a PDU's tag.
PLAIN = const(0)
GLOBAL = const(32)
DEDICATED = const(64)


def room(algorithm: "Algorithm", size: int) -> int:
    """The longest PDU that is at most `size` bytes once ciphered."""
    return max(1, fit(size - 1) - algorithm.OVERHEAD - 1)


def encipher(algorithm: "Algorithm", form: int, key: bytes, pdu: bytes) -> bytes:
    string = algorithm.encipher(key, b"\0" + pdu)
    return header(pdu[0] + form, len(string)) + string


def decipher(algorithm: "Algorithm", key: bytes, apdu: bytes) -> bytes:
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
