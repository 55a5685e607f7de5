"""The client's side of the ACSE, in BER (IEC 62056-5-3 7.2)."""

from plcmeter.codec import axdr

from .ciphering import Ciphering

AARE = b"\x61"
RESULT, SERVER_TITLE, CHALLENGE, USER_INFORMATION = 0xA2, 0xA4, 0xAA, 0xBE
ACCEPTED = bytes.fromhex("020100")

_OID = bytes.fromhex("6085740508")
_LLS, _GMAC = 1, 5


def tlv(tag: int, contents: bytes) -> bytes:
    return bytes((tag,)) + axdr.length(len(contents)) + contents


def fields(apdu: bytes) -> dict[int, bytes]:
    """The contents of an APDU's fields, by tag."""
    reader = axdr.Reader(apdu[1:])
    end = reader.length() + reader.position
    found = {}
    while reader.position < end:
        tag = reader.u8()
        found[tag] = reader.take(reader.length())
    return found


def aarq(
    conformance: int,
    max_pdu: int,
    short_names: bool = False,
    secret: bytes | None = None,
    ciphering: Ciphering | None = None,
    mechanism: int | None = None,
    title: bytes | None = None,
) -> bytes:
    """`secret` is a password or a challenge: by default of LLS or, with `ciphering`, of GMAC."""
    context = 1 + short_names + 2 * bool(ciphering)
    body = tlv(0xA1, tlv(0x06, _OID + bytes((1, context))))
    initiate = bytes.fromhex("01000000065F1F04")
    initiate += conformance.to_bytes(4, "big") + max_pdu.to_bytes(2, "big")
    if ciphering:
        title, initiate = ciphering.title, ciphering.protect(initiate)
    if title:
        body += tlv(0xA6, tlv(0x04, title.ljust(8, b"\0")))
    if secret is not None:
        mechanism = mechanism or (_GMAC if ciphering else _LLS)
        body += tlv(0x8A, b"\x07\x80") + tlv(0x8B, _OID + bytes((2, mechanism)))
        body += tlv(0xAC, tlv(0x80, secret))
    return tlv(0x60, body + tlv(USER_INFORMATION, tlv(0x04, initiate)))
