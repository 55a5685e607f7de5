"""The ways in which programs print bytes. Each reader finds its runs in a line of text.

Nothing here decides which reading is right: the checksum of a frame does.
"""

import base64
import re
from collections.abc import Callable, Iterator

from .chunks import HEX, Run

STRING, DIGITS, UNPADDED = "string", "digits", "unpadded"
DECIMAL, OCTAL, BASE64 = "decimal", "octal", "base64"

_DECORATED = re.compile(r"0x|\\x|&h|[$%][0-9a-f]{2}|byte\)|\b[0-9a-f]{2}h\b", re.I)
_NEGATIVE = re.compile(r"(?<!\w)-0x([0-9a-f]{1,2})\b", re.I)
_ONE_DIGIT = re.compile(r"0x(?=[0-9a-f](?![0-9a-f]))", re.I)
_PREFIX = re.compile(r"[:-]?(?:0x|\\x|&h|[$%])(?=[0-9a-f]{2})|\(\w*byte\)|\.toByte\(\)", re.I)
_SUFFIX = re.compile(r"(?<=\b[0-9a-f]{2})[hu]\b", re.I)

_GROUP = r"(?:[0-9a-fA-F]{2})+(?!\w)"
_SEPARATOR = (
    r"(?:\s+|[:.;|/-]|\s?,\s*|\s-\s|\s?[()]\s?"
    r"""|\s?["']\s*(?:[,+]\s*)?["']\s?|[]>}]\s?[\[<{]\s?)"""  # each byte in quotes or brackets
)
_HEX_RUN = re.compile(
    rf"(?<!\w)(?<!\d\.)(?:{_GROUP}(?:{_SEPARATOR}{_GROUP})*|[0-9a-fA-F]{{9,}}(?!\w))"
)
_NIBBLE = re.compile(r"[ :]([0-9a-fA-F]+) ?$")
_NOT_HEX = re.compile(r"[^0-9a-fA-F]+")
_ONLY_HEX = re.compile(r"[0-9a-fA-F\s:,-]+")
_LONGEST_LABEL = 16

_UNPADDED_RUN = re.compile(r"(?<![\w.])[0-9a-fA-F]{1,2}\b(?:(?:\s+|,\s*|:)[0-9a-fA-F]{1,2}\b)*")
_DECIMAL_RUN = re.compile(r"(?<![\w.-])-?\d{1,3}\b(?:(?:\s+|\s?[,;]\s*)-?\d{1,3}\b)*", re.ASCII)
_OCTAL_RUN = re.compile(r"(?<=^[0-7]{7})(?:(?: [01][0-7]{5})+|(?: [0-3][0-7]{2})+)\b")
_BASE64_RUN = re.compile(r"[A-Za-z0-9+/_-]{8,}|[A-Za-z0-9+/_-]{2,}(?==)|^[A-Za-z0-9+/]{4}$")
_QUOTED = re.compile(r"""(?<!\w)(b?)(["'])((?:\\.|(?!\2)[^\\])*)""")
_ESCAPE = re.compile(r"\\(?:(?:x|u00)([0-9a-fA-F]{2})|([0-3][0-7]{2}|[0-7]{1,2})|(.))")
_CONTROLS = dict(zip("abtnvfre", "\a\b\t\n\v\f\r\x1b", strict=True))
ESCAPED_BYTE = re.compile(r"\\(?:x[0-9a-fA-F]{2}|[0-3][0-7]{2}|u00[089a-fA-F])|(?<![\w/])b['\"]")


def undecorated(text: str) -> str:
    """Without the marks and casts that source code puts round a hex number."""
    if not _DECORATED.search(text):
        return text
    text = _NEGATIVE.sub(lambda match: f"{-int(match[1], 16) & 255:02x}", text)
    return _SUFFIX.sub("", _PREFIX.sub(" ", _ONE_DIGIT.sub("0x0", text)))


def from_digits(digits: str, start: int = 0, end: int = 0) -> Run:
    even = len(digits) & ~1
    return Run(bytes.fromhex(digits[:even]), start, end, digits[even:])


def hex_digits(text: str) -> str:
    return _NOT_HEX.sub("", text)


def _hex(text: str) -> Iterator[Run]:
    for match in _HEX_RUN.finditer(text):
        found, (start, end) = match[0], match.span()
        if text.startswith(": ", end) and len(found) <= _LONGEST_LABEL and found.isalnum():
            continue  # an offset, or a label such as "1234:"
        try:
            run = Run(bytes.fromhex(found), start, end)
        except ValueError:
            run = from_digits(hex_digits(found), start, end)
        # A terminal that wraps a line may cut a byte in two.
        if not run.nibble and (odd := _NIBBLE.match(text, end)) and len(odd[1]) % 2:
            run = from_digits(run.data.hex() + odd[1], start, odd.end())
        yield run


def _digits(text: str) -> Iterator[Run]:
    """A line of nothing but hex, however that is grouped."""
    if _ONLY_HEX.fullmatch(text) and (digits := hex_digits(text)):
        yield from_digits(digits, 0, len(text))


def _unpadded(text: str) -> Iterator[Run]:
    """Hex without leading zeros, as an Arduino prints it."""
    for match in _UNPADDED_RUN.finditer(text):
        yield Run(bytes(int(group, 16) for group in _NOT_HEX.split(match[0])), *match.span())


def _decimal(text: str) -> Iterator[Run]:
    """Java's bytes are signed."""
    for match in _DECIMAL_RUN.finditer(text):
        numbers = [int(number) for number in re.findall(r"-?\d+", match[0])]
        if min(numbers) >= -128 and max(numbers) <= 255:
            yield Run(bytes(number & 255 for number in numbers), *match.span())


def _octal(text: str) -> Iterator[Run]:
    """A row of `od`, in bytes or in words."""
    if match := _OCTAL_RUN.match(text, 7):
        groups = (int(group, 8).to_bytes(len(group) // 3, "little") for group in match[0].split())
        yield Run(b"".join(groups), *match.span())


def _base64(text: str) -> Iterator[Run]:
    for match in _BASE64_RUN.finditer(text.replace("\\/", "/")):
        if len(match[0]) % 4 != 1:
            yield Run(base64.urlsafe_b64decode(match[0] + "=="), *match.span())


def _unescaped(match: re.Match[str]) -> str:
    if match[3]:
        return _CONTROLS.get(match[3], match[3])
    return chr(int(match[1], 16) if match[1] else int(match[2], 8))


def _strings(text: str) -> Iterator[Run]:
    """String literals of Python and C, and what programs print in that style."""
    if not ESCAPED_BYTE.search(text):
        return
    if re.search(r'"(?:bytearray\()?b(?:\'|\\")', text):  # a literal within a string of JSON
        text = re.sub(r'\\([\\"])|"', lambda match: match[1] or " ", text)
    literals, at = [], 0
    while match := _QUOTED.search(text, at):
        at = match.end() + 1
        if match[1] or ESCAPED_BYTE.search(match[3]):
            literals.append((match[3], match.start(), at))
        else:
            at = match.start(3)  # a literal may stand within other quotes
            if len(match[3]) > 256:
                at = match.end() + 1
    for literal, start, end in literals or [(text, 0, len(text))]:
        yield Run(_ESCAPE.sub(_unescaped, literal).encode("latin-1", "replace"), start, end)


READERS: dict[str, Callable[[str], Iterator[Run]]] = {
    HEX: _hex,
    STRING: _strings,
    UNPADDED: _unpadded,
    DECIMAL: _decimal,
    OCTAL: _octal,
    BASE64: _base64,
    DIGITS: _digits,
}

# What a line must have for a frame to start in it. This saves most lines most readings.
_LIST = re.compile(
    r"\b[0-9a-fA-F]{1,3}(?:[\s,;:]+-?[0-9a-fA-F]{1,3}\b){2}|\b(?:126|104)\b|^\W*\d+\W*$"
)
_SIGNS = {
    (UNPADDED, DECIMAL): _LIST,
    (OCTAL,): re.compile(r"^[0-7]{7} "),
    (BASE64,): re.compile(r"[A-Za-z0-9+/_-]{12}"),
}


def others(text: str) -> list[str]:
    """The notations of numbers, apart from hex, that are worth trying."""
    return [name for names, sign in _SIGNS.items() if sign.search(text) for name in names]
