"""Requests that fail as a whole: ExceptionResponse and ConfirmedServiceError (7.3.2)."""

from micropython import const

from ..trace import Drop

# Each is the two codes of an ExceptionResponse, then the two of a ServiceError.
NO_ASSOCIATION = const(b"\1\1\2\1")
NOT_NEGOTIATED = const(b"\1\2\3\2")
UNKNOWN_SERVICE = const(b"\2\2\3\2")
TOO_LONG = const(b"\1\3\3\1")
UNPROTECTED = const(b"\1\1\5\1")
UNCIPHERED_CONTEXT = const(b"\1\1\0\4")
DECIPHERING = const(b"\1\1\0\6")
SILENCE = const(b"")
_NO_MEMORY = const(b"\1\3\1\1")
_OTHER = const(b"\1\3\3\0")


class Refusal(Drop):
    """A Drop that knows its error codes, and perhaps the error that led to it."""

    def __init__(self, codes: bytes, reason: str, cause: Exception | None = None) -> None:
        super().__init__(reason)
        self.codes = codes
        self.cause = cause


def explain(error: Exception) -> str:
    """A fault of the peer in its own words; anything else with its type."""
    return str(error) if isinstance(error, Drop) else repr(error)


def unserved(tag: int, naming: str) -> Refusal:
    """For a request that this referencing lacks. The other's are known, but not negotiated."""
    codes = NOT_NEGOTIATED if tag in (5, 6, 22, 0xC0, 0xC1, 0xC3) else UNKNOWN_SERVICE
    return Refusal(codes, "%02X is no %s request" % (tag, naming))


def unconfirmed(apdu: bytes, confirming: bool) -> bool:
    """Whether a request asks for no reply, as far as can be seen without deciphering it."""
    if len(apdu) > 2 and 0xC0 <= apdu[0] <= 0xC3:
        return not (confirming or apdu[2] & 0x40)
    return apdu[:1] in (b"\x16", b"\x36", b"\x56")


def error_apdu(
    error: Exception, request: bytes, short_names: bool, confirming: bool
) -> bytes | None:
    codes = _NO_MEMORY if isinstance(error, MemoryError) else getattr(error, "codes", _OTHER)
    if not codes or not request or unconfirmed(request, confirming):
        return None
    tag = request[0]
    if short_names and tag in (0x05, 0x25, 0x45, 0xDB, 0xDC):
        return b"\x0e\x05" + codes[2:]
    if short_names and tag in (0x06, 0x26, 0x46):
        return b"\x0e\x06" + codes[2:]
    return b"\xd8" + codes[:2]
