"""Reads an object's attributes by its layout in gurux_classes.py."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

from plcmeter.codec import axdr

from . import gurux_values as values
from .gurux_classes import CLASSES
from .xml_tree import Node

_TOKEN = re.compile(r"([\w|.]*)([(\[])|([\w|.]+):(\w+)(?:=(\d+))?|[)\]-]|@\d")
_CONTAINERS = {"(": axdr.STRUCTURE, "[": axdr.ARRAY}


@dataclass(frozen=True)
class Part:
    element: str
    kind: str  # a type, or an opening bracket
    parts: tuple["Part", ...] = ()
    default: str = ""


class Absent(Exception):
    """The file does not hold the attribute."""


def _parts(tokens: Iterator[re.Match[str]]) -> Iterator[Part]:
    for token in tokens:
        if token[0] in ")]":
            return
        if token[2]:
            yield Part(token[1], token[2], tuple(_parts(tokens)))
        else:
            yield Part(token[3] or "", token[4] or token[0], default=token[5] or "")


_BACKOFF = next(_parts(_TOKEN.finditer("(Min:u16 Exponent:u16 Max:u16)")))


def _existing(parts: Iterable[Part], version: int) -> Iterator[Part]:
    for part in parts:
        if not part.kind.startswith("@"):
            yield part
        elif version < int(part.kind[1:]):
            return


@cache
def layout(class_id: int, version: int) -> dict[int, Part]:
    """By attribute. It is empty for a class that has none."""
    parts = _parts(_TOKEN.finditer(CLASSES[class_id][2] if class_id in CLASSES else ""))
    return dict(enumerate(_existing(parts, version), 2))


@dataclass
class Reader:
    version: int
    # The simulator's files leave out what is zero or empty. A .gxc leaves out what is not known.
    sparse: bool

    def read(self, part: Part, parent: Node) -> bytes:
        node = parent if part.element in ("", ".") else parent.child(part.element)
        if part.kind == "-" or not (node or self.sparse or part.kind == "scaler"):
            raise Absent
        node = node or Node("", text=part.default)
        kind = part.kind
        if kind in _CONTAINERS:
            within = node.children if kind == "[" else [node]
            parts = list(_existing(part.parts, self.version))
            members = (self.read(member, item) for item in within for member in parts)
            return values.container(_CONTAINERS[kind], members)
        if kind == "delay":
            if node.children:
                return self.read(_BACKOFF, node)
            kind = "u16"
        elif kind == "cell":
            kind = "u32" if self.version else "u16"
        elif kind == "parameter":
            stated = parent.take("ParameterDataType") or "0"
            node.attributes.setdefault("type", stated)
            kind = "any"
        if kind == "any":
            return values.typed(node)
        node.used = True
        return values.CONVERTERS[kind](node.text)
