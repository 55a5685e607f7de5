"""The ten APDUs of Application+ (4.9), in A-XDR."""

from micropython import const

from ...codec import axdr
from ...trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ...codec.axdr import Data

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

# The types of fields. A client type is kept unsigned, like the name of the VAA that it stands for.
_STRING = const(0)
_CONTEXT_NAME = const(1)  # These three are their sizes.
_CLIENT_TYPE = const(2)
_RANDOM = const(8)

# By tag: the name, and the fields.
_APDUS = const(
    (
        ("confirmedRequest", (_STRING,)),
        ("confirmedResponse", (_STRING,)),
        ("confirmedError", (_STRING,)),
        ("unsolicitedRequest", (_STRING, _CLIENT_TYPE, _STRING)),
        ("authenticationRequest", (_CLIENT_TYPE, _RANDOM)),
        ("authenticationResponse", (_RANDOM, _RANDOM)),
        ("initiateRequest", (_RANDOM, _CONTEXT_NAME, _STRING, _STRING)),
        ("initiateResponse", (_CONTEXT_NAME, _STRING)),
        ("initiateError", (_STRING,)),
        ("abortRequest", (_STRING,)),
    )
)


def name(tag: int) -> str:
    text, _ = _APDUS[tag]
    return text


def parse(apdu: bytes) -> "tuple[int, list[Data]]":
    """The tag and the fields. Raises Drop."""
    reader = axdr.Reader(apdu)
    tag = reader.u8()
    if tag >= len(_APDUS):
        raise Drop("no APDU has this tag")
    _, forms = _APDUS[tag]
    fields: list[Data] = []
    for form in forms:
        raw = reader.take(form or reader.length())
        fields.append(raw if form in (_STRING, _RANDOM) else int.from_bytes(raw, "big"))
    reader.end()
    return tag, fields


def emit(tag: int, fields: "Sequence[Data]") -> bytes:
    _, forms = _APDUS[tag]
    parts = [bytes((tag,))]
    for form, field in zip(forms, fields):
        if form == _STRING:
            parts.append(axdr.length(len(field)))
        parts.append(field if form in (_STRING, _RANDOM) else field.to_bytes(form, "big"))
    return b"".join(parts)
