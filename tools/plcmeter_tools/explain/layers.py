"""Finds the outer layer of some bytes, and explains them from there down."""

import re
from collections.abc import Sequence

from plcmeter.link.connectionless import COMMAND_BITS, DL_DATA
from plcmeter.link.hdlc_frame import FLAG

from . import application, ciase, hdlc, mbus, modem, opening, powerline, wrappers
from .cursor import Cursor, CutShort, Malformed
from .data import value
from .tree import Explanation, Hidden, Keys, Piece, Problem, Reader
from .words import hex_text

MAX_SIZE = 8 + 0xFFFF  # the longest wrapper PDU

# Nearly one byte in four is the tag of some APDU. These are the starts that say more.
_LENGTH = rb"(?:[\x00-\x7f]|\x81.|\x82..)"
_SECURITY_CONTROL = rb"[\x10-\x12\x20-\x22\x30-\x32\x50-\x52\x60-\x62\x70-\x72]"
_CIPHERED_TAG = rb"[!%&(,\-.68AEFHLMNVX\xc8-\xcd\xcf-\xd5\xd7]"
PUSH = rb"\x0f[\x00\x40\x80\xc0]...(?:\x00|\x09?\x0c.{12})[\x01\x02][^\x00]"
CIPHERED_PUSH = rb"\xdb\x08[A-Z]{3}.{5}" + _LENGTH + _SECURITY_CONTROL
CIPHERED_START = re.compile(
    _CIPHERED_TAG + _LENGTH + _SECURITY_CONTROL + rb"(?![ -~]{4})",
    re.DOTALL,  # and is not text
)
_APDU_STARTS = (
    rb"[\xc0\xc1\xc3-\xc5\xc7][\x01-\x06][\x00-\x0f\x40-\x4f\x80-\x8f\xc0-\xcf]",
    rb"\xc2(?:\x00\x00|\x01\x0c)",
    rb"[\x60\x61]" + _LENGTH + rb"(?:\x80\x02|\xa1\x09)",
    rb"[\x62\x63]" + _LENGTH + rb"\x80\x01",
    rb"[\x05\x06\x16][\x01-\x0f]\x02.[\x00\x08\x10\x18 (08@HPX`hpx\x80\x88\x90\x98\xa0\xa8\xb0\xb8"
    rb"\xc0\xc8\xd0\xd8\xe0\xe8\xf0\xf8]",  # short names are 8 apart
    rb"\x0c(?:[\x01-\x10]\x00[\x01-\x1b]|\x01\x02[\x00\x01\xff]\x00)",
    rb"\x0f....(?:\x00[\x01\x02]|\x09?\x0c[\x07\xff])",
    rb"[\xdb\xdc](?:\x00|\x08.{8})" + _LENGTH + _SECURITY_CONTROL,
    rb"\xdb\x08[A-Z]{3}",
    rb"\xe0.\x00[^\x00]\x00",
    CIPHERED_START.pattern,
)
_CONTEXT_NAME = b"\x60\x85\x74\x05\x08"  # how that of an AARQ or AARE starts
APDU_START = re.compile(b"|".join(_APDU_STARTS), re.DOTALL)
LLC_START = re.compile(
    rb"[\xe6\xff][\xe6\xe7]\x00|\x90(?:[\x00\x01\xfd]{2}|..(?:%b))" % APDU_START.pattern, re.DOTALL
)


def _llc(cursor: Cursor) -> None:
    (hdlc.llc_pdu if hdlc.is_llc_header(cursor.peek(3)) else powerline.llc_pdu)(cursor)


_READERS: dict[str, Reader] = {
    "mac": powerline.mac_frame,
    "psdu": powerline.psdu,
    "llc": _llc,
    "hdlc": hdlc.frame,
    "wrapper": wrappers.ip_wrapper,
    "apdu": application.carried,
    "short-wrapper": wrappers.short_wrapper,
    "data": value,
    "mbus": mbus.frame,
    "modem": modem.frame,
    "opening": opening.message,
}
LAYERS = tuple(_READERS)


def _candidates(data: bytes, profile: str | None) -> list[str]:
    """The layers that the first bytes suggest, the likeliest first."""
    first = data[0]
    signs = {
        "mac": data[:2] in powerline.SUBFRAMES,
        "psdu": data[:2] == b"\0\0"
        and (len(data) == powerline.PSDU_SIZE or data[2:4] in powerline.SUBFRAMES),
        "llc": first & COMMAND_BITS == DL_DATA or hdlc.is_llc_header(data),
        "hdlc": first == FLAG,
        "wrapper": data[:2] == wrappers.IP_VERSION,
        "mbus": bool(mbus.START.match(data)),
        "modem": bool(modem.START.match(data)),
        "opening": bool(opening.MESSAGE.fullmatch(data)),
        "apdu": first in application.TAGS,
    }
    # The short wrapper has no mark of its own, so it must not pass for a damaged something
    # else. 01 is both the usual destination and the tag of an InitiateRequest.
    signs["short-wrapper"] = (
        len(data) > 2
        and (first == 1 or not any(signs.values()))
        and max(data[:2]) < 0x80
        and data[2] in application.TAGS
    )
    signs["apdu"] |= bool(profile)
    return [layer for layer, seen in signs.items() if seen]


def _read(cursor: Cursor, layer: str | None, read: Reader) -> Explanation:
    with cursor.region(cursor.left, "the input"):
        read(cursor)
    told = cursor.pieces, cursor.route, cursor.sender, cursor.ciphered
    return Explanation(layer, cursor.fields, cursor.problems, *told)


def _is_credible(data: bytes, guess: Explanation) -> bool:
    """Whether the guess rests on more than a tag, which any bytes may happen to start with."""
    if guess.layer == "hdlc":
        return data[1:2] == b"" or data[1] >> 4 == 0xA
    if guess.layer == "wrapper":
        length = int.from_bytes(data[6:8], "big")
        return len(data) > 8 and (data[8] in application.TAGS or len(data) == 8 + length)
    if guess.layer in ("llc", "apdu") and _CONTEXT_NAME in data[:16]:
        return True
    if guess.layer == "llc":
        return not guess.malformed or bool(LLC_START.match(data))
    if guess.layer not in ("apdu", "short-wrapper"):
        return True
    if APDU_START.match(data, 2 if guess.layer == "short-wrapper" else 0):
        return True
    fields = {field.name: field for field in guess.walk()}
    if "notification-body" in fields and len(fields["date-time"].value) not in (0, 12):
        return False
    if "security-control" in fields and fields["security-control"].value & 15 > 2:
        return False
    if not guess.malformed:
        return True
    # Every byte has its place, and only a value is amiss.
    return (
        guess.layer == "apdu"
        and not any(problem.cause.startswith("cut short") for problem in guess.problems)
        and not {"NOT UNDERSTOOD", "UNKNOWN FIELD"} & fields.keys()
    )


def explain(
    data: bytes,
    layer: str | None = None,
    keys: Keys | None = None,
    title_size: int | None = None,
    profile: str | None = None,
    hidden: Hidden | None = None,
) -> Explanation:
    """One frame or APDU as a tree of fields. Faults in `data` are reported, never raised.

    `layer` is one of LAYERS, and `title_size` is 6 or 8. Each is worked out if left out.
    With one of PROFILES, the links carry that profile's PDUs.
    """
    if layer not in (None, *LAYERS) or title_size not in (None, *ciase.TITLE_SIZES):
        raise ValueError(f"no such layer or title size: {layer!r}, {title_size!r}")
    if profile not in (None, *application.PROFILES):
        raise ValueError(f"no such profile: {profile!r}")
    if not 0 < len(data) <= MAX_SIZE:
        cause = f"{len(data)} bytes are outside the limits of 1 to {MAX_SIZE}"
        return Explanation(None, [], [Problem(min(len(data), MAX_SIZE), cause)])
    failures, doubted = [], ""
    for candidate in [layer] if layer else _candidates(data, profile):
        cursor = Cursor(bytes(data), keys or Keys(), title_size, profile)
        cursor.hidden = hidden or Hidden()
        explanation = _read(cursor, candidate, _READERS[candidate])
        if not (layer or profile or title_size or _is_credible(data, explanation)):
            doubted = candidate
            continue
        if not explanation.malformed:
            return explanation
        failures.append((explanation.malformed.offset, explanation))
    if failures:
        return max(failures, key=lambda failure: failure[0])[1]
    cause = f"not recognised: no frame or APDU starts with {hex_text(data[:3])}"
    if doubted:
        cause = f"not recognised: too little fits any frame or APDU; --as {doubted} shows how far"
    return Explanation(None, [], [Problem(0, cause)])


def explain_joined(
    pieces: Sequence[Piece],
    keys: Keys | None = None,
    title_size: int | None = None,
    profile: str | None = None,
) -> Explanation:
    """The message that the pieces make up."""
    data = b"".join(piece.data for piece in pieces)
    failures = []
    for read in pieces[0].readers:
        cursor = Cursor(data, keys or Keys(), title_size, profile)
        cursor.route = pieces[0].route
        if pieces[0].kind == "general block":
            application.infer_route(cursor)
        explanation = _read(cursor, None, read)
        if not explanation.malformed:
            return explanation
        failures.append((explanation.malformed.offset, explanation))
    return max(failures, key=lambda failure: failure[0])[1]


def extent(data: bytes, layer: str, profile: str | None = None) -> tuple[int | None, int]:
    """The size of the well-formed message that `data` starts with, and how far it was read.

    The size is None if there is no such message, and above that of `data` if it is cut short.
    """
    cursor = Cursor(data, Keys(), None, profile)
    try:
        _READERS[layer](cursor)
        size: int | None = cursor.position
    except CutShort:
        size = len(data) + 1
    except Malformed:
        size = None
    return None if any(p.malformed for p in cursor.problems) else size, cursor.position
