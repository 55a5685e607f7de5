"""Encoded Data: its parts, and how a configuration writes it."""

import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from plcmeter.codec import axdr
from plcmeter.codec.axdr import ANY, ARRAY, BITS, OCTETS, STRUCTURE, Reader
from plcmeter.cosem import notation
from plcmeter.trace import Drop

if TYPE_CHECKING:
    from plcmeter.codec.axdr import Shape
    from plcmeter.interfaces import Json

COMPACT = 19
STRINGS = (9, 10, 12)
# The struct format of each type of number.
INTEGERS = {5: "i", 6: "I", 15: "b", 16: "h", 17: "B", 18: "H", 20: "q", 21: "Q"}
FLOATS = {23: "f", 24: "d"}
_TYPES = (
    "null-data array structure boolean bit-string double-long double-long-unsigned - - "
    "octet-string visible-string - utf8-string bcd - integer long unsigned long-unsigned - "
    "long64 long64-unsigned enum float32 float64 date-time date time"
)
NAMES = {tag: name for tag, name in enumerate(_TYPES.split()) if name != "-"}
_SIZES = {0: 0, 255: 0, 3: 1, 13: 1, 22: 1, 25: 12, 26: 5, 27: 4}
_SIZES |= {tag: struct.calcsize(">" + form) for tag, form in (INTEGERS | FLOATS).items()}


def sound(encoded: bytes) -> bool:
    """Whether it is exactly one Data."""
    try:
        return Reader(encoded).data() == encoded
    except Drop:
        return False


def parts(encoded: bytes) -> list[bytes]:
    """The elements of an array or a structure, still encoded."""
    reader = Reader(encoded)
    if reader.u8() not in (ARRAY, STRUCTURE):
        raise Drop("expected an array or a structure")
    return [reader.data() for _ in range(reader.length())]


def joined(tag: int, elements: list[bytes]) -> bytes:
    return axdr.header(tag, len(elements)) + b"".join(elements)


def printable(raw: bytes) -> bool:
    return all(32 <= byte < 127 for byte in raw)


class Leaf(NamedTuple):
    """A simple value: the indexes that lead to it, its type, and where its contents lie."""

    path: tuple[int, ...]
    tag: int
    place: slice


def leaves(encoded: bytes) -> Iterator[Leaf]:
    """Those of a sound Data, also within a compact array."""
    reader = Reader(encoded)

    def description() -> "Shape":
        tag = reader.u8()
        if tag == ARRAY:
            return reader.u16() * [description()]
        return [description() for _ in range(reader.length())] if tag == STRUCTURE else tag

    def walk(path: tuple[int, ...], described: "Shape" = None) -> Iterator[Leaf]:
        tag = reader.u8() if described is None else described
        if isinstance(tag, list):
            for index, inner in enumerate(tag):
                yield from walk((*path, index), inner)
        elif tag in (ARRAY, STRUCTURE):
            for index in range(reader.length()):
                yield from walk((*path, index))
        elif tag == COMPACT:
            inner, index = description(), 0
            end = reader.length() + reader.position
            while reader.position < end:
                yield from walk((*path, index), inner)
                index += 1
        else:
            size = _SIZES[tag] if tag in _SIZES else reader.length()
            start = reader.position
            reader.take((size + 7) // 8 if tag == BITS else size)
            yield Leaf(path, tag, slice(start, reader.position))

    return walk(())


def _plain(shape: "Shape", encoded: bytes) -> "Json":
    tag = encoded[0]
    if tag in (ARRAY, STRUCTURE):
        shapes = shape if isinstance(shape, list | tuple) else [ANY]
        items = [_plain(shapes[i % len(shapes)], part) for i, part in enumerate(parts(encoded))]
        return {"structure": items} if shape == ANY and tag == STRUCTURE else items
    value = axdr.decode(encoded)
    if shape == axdr.OBIS and isinstance(value, bytes) and len(value) == 6:
        return notation.obis_text(value)
    if isinstance(value, bytes):
        if tag == OCTETS and shape in (ANY, OCTETS) and len(value) > 1 and printable(value):
            return {"text": value.decode()}
        value = value.hex().upper()
    if tag not in NAMES or (tag in FLOATS and value - value != 0):  # JSON has no infinity.
        raise ValueError
    return {NAMES[tag]: value} if shape == ANY and tag not in (0, axdr.BOOLEAN) else value


def written(encoded: bytes, shape: "Shape" = ANY) -> "Json":
    """What a configuration turns back into these very bytes. ValueError if `shape` cannot."""
    try:
        value = _plain(shape, encoded)
        if notation.encode(shape, value) == encoded:
            return value
    except (ValueError, TypeError):
        pass
    if shape != ANY:
        raise ValueError("it has another type")
    return {"encoded": encoded.hex().upper()}
