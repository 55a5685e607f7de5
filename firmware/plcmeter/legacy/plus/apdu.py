"""The ten APDUs of Application+ (4.9), in A-XDR."""

from micropython import const

from ...codec import axdr
from ...trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

CONFIRMED_REQUEST = const(0)
CONFIRMED_RESPONSE = const(1)
CONFIRMED_ERROR = const(2)
UNSOLICITED_REQUEST = const(3)
AUTHENTICATION_REQUEST = const(4)
AUTHENTICATION_RESPONSE = const(5)
INITIATE_REQUEST = const(6)
INITIATE_RESPONSE = const(7)
INITIATE_ERROR = const(8)
ABORT_REQUEST = const(9)

# By tag: the name, and the fields. s is an OCTET STRING, r a random number, and a digit an INTEGER
# of so many bytes. A client type is kept unsigned, like the name of the VAA that it stands for.
APDUS = const(
    (
        ("confirmedRequest", "s"),
        ("confirmedResponse", "s"),
        ("confirmedError", "s"),
        ("unsolicitedRequest", "s2s"),
        ("authenticationRequest", "2r"),
        ("authenticationResponse", "rr"),
        ("initiateRequest", "r1ss"),
        ("initiateResponse", "1s"),
        ("initiateError", "s"),
        ("abortRequest", "s"),
    )
)


def parse(apdu: bytes) -> "tuple[int, list[Any]]":
    """The tag and the fields. Raises Drop."""
    reader = axdr.Reader(apdu)
    tag = reader.u8()
    if tag >= len(APDUS):
        raise Drop("no APDU has this tag")
    fields: list[Any] = []
    for form in APDUS[tag][1]:
        if form in "sr":
            fields.append(reader.take(8 if form == "r" else reader.length()))
        else:
            fields.append(int.from_bytes(reader.take(int(form)), "big"))
    reader.end()
    return tag, fields


def emit(tag: int, fields: "tuple[Any, ...]") -> bytes:
    parts = [bytes((tag,))]
    for form, field in zip(APDUS[tag][1], fields):
        if form == "s":
            parts.append(axdr.length(len(field)))
        parts.append(field if form in "sr" else field.to_bytes(int(form), "big"))
    return b"".join(parts)
