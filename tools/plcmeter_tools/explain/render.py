"""A tree of fields as text: offset, bytes, name and meaning."""

import re
import textwrap
from collections.abc import Iterator
from itertools import zip_longest

from .tree import Explanation, Field

WIDTH = 100
_BYTES_PER_LINE = 8
_BYTES_WIDTH = 3 * _BYTES_PER_LINE - 1
_MAX_NAME_WIDTH = 40
_MAX_INDENT = 11
# The names of frames and PDUs, as against those of their fields.
_PDU = re.compile(
    r".*(?: frame|PDU|Request|Response|Error)|PSDU|short wrapper|AAR[QE]|RLR[QE]|IEC .*|general-.*"
    r"|(?:...-)?(?:get|set|action|event-notification|exception)-re(?:quest|sponse).*"
    r"|data-notification"
)


def _rows(fields: list[Field], depth: int = 0) -> Iterator[tuple[str, Field]]:
    for field in fields:
        indent = "  " * min(depth, _MAX_INDENT)
        yield indent + f"{field.label} {field.name}".strip(), field
        yield from _rows(field.children, depth + 1)


def _wrap(text: str, width: int, first: str, others: str) -> list[str]:
    return textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=others, break_on_hyphens=False
    )


def _text(name: str, meaning: str, column: int, width: int) -> list[str]:
    """The meaning goes in its column if two lines hold it, and otherwise below the name."""
    first = name.ljust(column - 2) + "  "
    if len(first) + len(meaning) <= width or not meaning:
        return [first + meaning]
    if len(first) + max(map(len, meaning.split())) <= width:
        lines = _wrap(meaning, width, first, " " * column)
        if len(lines) <= 2:
            return lines
    margin = " " * (len(name) - len(name.lstrip()) + 4)
    return [name, *_wrap(meaning, width, margin, margin)]


def render(fields: list[Field]) -> Iterator[str]:
    """Lines of at most WIDTH characters. Offsets are decimal, like those of problems."""
    rows = list(_rows(fields))
    if not rows:
        return
    digits = max(3, *(len(str(field.offset + len(field.raw))) for _, field in rows))
    longest = max((len(name) for name, field in rows if field.meaning), default=0)
    column = min(longest, _MAX_NAME_WIDTH) + 2
    for name, field in rows:
        shown = field.raw.hex(" ").upper()
        if field.hidden:
            shown = " ".join("XX" if i in field.hidden else x for i, x in enumerate(shown.split()))
        pieces = [shown[i : i + _BYTES_WIDTH] for i in range(0, len(shown), _BYTES_WIDTH + 1)]
        texts = _text(name, field.meaning, column, WIDTH - digits - _BYTES_WIDTH - 4)
        offset = str(field.offset) if field.raw else ""
        for piece, text in zip_longest(pieces, texts, fillvalue=""):
            yield f"{offset:>{digits}}  {piece:{_BYTES_WIDTH}}  {text}".rstrip()
            offset = ""


def _pdus(fields: list[Field]) -> Iterator[str]:
    for field in fields:
        if field.name == "HDLC frame":
            yield f"HDLC {field.meaning.partition(' ')[0]}".strip()
        elif _PDU.fullmatch(field.name):
            yield field.name
        if field.name not in ("array", "structure", "compact-array"):
            yield from _pdus(field.children)


def summary(explanation: Explanation) -> str:
    """The layers in one line, from the outside in."""
    names = list(_pdus(explanation.fields)) or [field.name for field in explanation.fields[:1]]
    return ", ".join(names + ["DAMAGED"] * bool(explanation.problems))
