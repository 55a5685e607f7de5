"""XML from a stranger, as a tree that remembers which of its elements were used."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from ..inputs import UserError

MAX_SIZE = 16 << 20
MAX_ELEMENTS = 400_000
MAX_DEPTH = 32

_DECLARATION = re.compile(r"\A[\s\ufeff]*(<\?xml[^>]{0,200}>)?")
_ENCODING = re.compile(rb"""<\?xml[^>]{0,99}?encoding=["'](windows-125\d|iso-8859-\d+)""", re.I)
# Gurux writes a string's control characters, which XML forbids. Private ones stand in for them.
_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]|&#x0?(1?[0-9A-Fa-f]);")
_STAND_IN = 0x10FF00
_RESTORED = {_STAND_IN + code: code for code in range(32)}


@dataclass(slots=True)
class Node:
    """An element. Names have no namespace, and are found in any case."""

    name: str
    attributes: dict[str, str] = field(default_factory=dict)  # by lower-case name
    text: str = ""
    children: list["Node"] = field(default_factory=list)
    used: bool = False

    def child(self, names: str) -> "Node | None":
        """The first with one of the names, which `|` separates."""
        wanted = names.lower().split("|")
        return next((child for child in self.children if child.name.lower() in wanted), None)

    def items(self, names: str) -> list["Node"]:
        """The children of that child."""
        child = self.child(names)
        return child.children if child else []

    def take(self, names: str) -> str:
        """The text of that child, which then counts as used. It is empty if there is none."""
        child = self.child(names)
        if not child:
            return ""
        child.used = True
        return child.text.strip()

    def texts(self) -> Iterator[str]:
        yield self.text
        for child in self.children:
            yield from child.texts()

    def unused(self) -> Iterator["Node"]:
        """The innermost elements that hold something which nobody took."""
        for child in self.children:
            if not child.used:
                yield from child.unused() if child.children else [child] * bool(child.text.strip())


class _Builder:
    def __init__(self) -> None:
        self._open = [Node("")]
        self._text: list[str] = []
        self._count = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._count += 1
        if self._count > MAX_ELEMENTS:
            raise UserError(f"more than {MAX_ELEMENTS} elements")
        if len(self._open) > MAX_DEPTH:
            raise UserError(f"nested deeper than {MAX_DEPTH} levels")
        named = {key.rpartition("}")[2].lower(): value for key, value in attributes.items()}
        node = Node(tag.rpartition("}")[2], named)
        self._open[-1].children.append(node)
        self._open.append(node)
        self._text.clear()

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        node = self._open.pop()
        if not node.children:
            node.text = "".join(self._text).translate(_RESTORED)

    def close(self) -> Node:
        return self._open[0].children[0]


def is_xml(start: bytes) -> bool:
    """A log may start with `<` too, as the direction of a frame."""
    text = start.decode(json.detect_encoding(start), "ignore")
    return bool(re.match(r"[\s\ufeff]*<(\?xml|!--|!DOCTYPE|Objects\b|ArrayOf|GXDLMS)", text, re.I))


def _text(data: bytes) -> str:
    """An editor changes the encoding and leaves the declaration, so the bytes are asked first."""
    encoding = json.detect_encoding(data)
    declared = _ENCODING.search(data[:200])
    legacy = [declared[1].decode() if declared else "cp1252"] * encoding.startswith("utf-8")
    for candidate in encoding, *legacy:
        try:
            return data.decode(candidate)
        except (UnicodeDecodeError, LookupError):
            continue
    raise UserError("not UTF-8 or UTF-16 text; save it as UTF-8")


def _stand_in(match: re.Match[str]) -> str:
    return chr(_STAND_IN + (int(match[1], 16) if match[1] else ord(match[0])))


def parse(data: bytes) -> Node:
    if len(data) > MAX_SIZE:
        raise UserError(f"larger than {MAX_SIZE} bytes")
    text = re.sub(r"\r\n?", "\n", _text(data).rstrip("\0\x1a"))
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text, count=1)
    builder = _Builder()
    parser = DefusedXMLParser(target=builder, forbid_dtd=True)
    try:
        parser.feed(_CONTROL.sub(_stand_in, text))
        parser.close()
    except ParseError as error:
        raise UserError(f"line {error.position[0]}: not XML: {ErrorString(error.code)}") from None
    except DefusedXmlException:
        raise UserError("it has a DOCTYPE, which no Gurux file has; remove that") from None
    except (ValueError, LookupError):  # a lone surrogate, or a second declaration
        raise UserError("not UTF-8 or UTF-16 text; save it as UTF-8") from None
    return builder.close()
