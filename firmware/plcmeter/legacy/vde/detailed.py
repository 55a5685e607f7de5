"""Detailed access: reading and replacing parts of an encoded value (10.2.2)."""

from micropython import const

from ...codec.axdr import ARRAY, STRUCTURE, Reader, header
from ...cosem.model import OBJECT_UNDEFINED, TYPE_UNMATCHED, AccessError, reserve_stack
from ...dlms.errors import Refusal
from ...dlms.transfer import Stream
from ...trace import Drop
from . import terms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    # Subelements: the kind, the first, the count, and the access to each of them.
    Access = list[tuple[int, int, int, "Access | None"]]

_MAX_LEVELS = const(8)  # as deep as Data can be nested
_MAX_SUBELEMENTS = const(16)  # in a request: each may have to walk through 255 rows of a profile
_COMPONENT = const(0)
_RANGE = const(2)


class Parser:
    """Reads the detailed accesses of one request. `levels` is how deep the deepest goes."""

    levels = _subelements = 0

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def access(self, level: int = 1) -> "Access":
        reader = self._reader
        size = reader.length()
        self._subelements += size
        self.levels = max(self.levels, level)
        if not size:
            raise Drop("a detailed access with no subelement")
        if level > _MAX_LEVELS or self._subelements > _MAX_SUBELEMENTS:
            raise Refusal(terms.PDU_SIZE, "a detailed access that is too deep or too wide")
        reserve_stack()
        access: Access = []
        for _ in range(size):
            final, kind, first = reader.u8(), reader.u8(), reader.u8()
            if final > 1 or kind > _RANGE:
                raise Drop("no such choice in a detailed access")
            count = reader.u8() if kind == _RANGE else 1
            access.append((kind, first, count, None if final else self.access(level + 1)))
        return access


def split(value: "bytes | Stream") -> "tuple[int, int, Iterator[bytes]]":
    """The tag of a value and, for an array or a structure, the number of elements and each."""
    stream = value if isinstance(value, Stream) else Stream([value])
    reader = Reader(stream.take(64))
    tag = reader.u8()
    count = reader.length() if tag in (ARRAY, STRUCTURE) else 0
    return tag, count, _elements(reader, stream, count)


def _elements(reader: Reader, stream: Stream, count: int) -> "Iterator[bytes]":
    # A profile's buffer is far larger than the heap, so only as much is taken as is needed.
    while count:
        start = reader.position
        try:
            element = reader.data()
        except Drop:
            rest = reader.buffer[start:]
            more = stream.take(64 + len(rest))
            if not more:
                raise
            reader = Reader(rest + more)
        else:
            count -= 1
            yield element


def _indexes(tag: int, total: int, kind: int, first: int, count: int) -> "range":
    if tag != (STRUCTURE if kind == _COMPONENT else ARRAY):
        raise AccessError(TYPE_UNMATCHED, "the detailed access does not fit the type")
    if first + (count or 1) > total:
        raise AccessError(OBJECT_UNDEFINED, "there are only %d elements" % total)
    return range(first, first + count if count else total)


def pick(value: "bytes | Callable[[], Stream]", access: "Access", room: int) -> bytes:
    """The selected parts of `value`: bytes, or a function that reads it afresh."""
    reserve_stack(6)
    result = header(STRUCTURE, len(access)) if len(access) > 1 else b""
    for kind, first, count, further in access:
        tag, total, elements = split(value() if callable(value) else value)
        indexes = _indexes(tag, total, kind, first, count)
        if kind == _RANGE:
            result += header(ARRAY, len(indexes))
        for index in range(indexes[-1] + 1):
            element = next(elements)
            if index >= first:
                result += pick(element, further, room) if further else element
                if len(result) > room:
                    raise Refusal(terms.PDU_SIZE, "the value is too long")
    return result


def _unpack(value: bytes, tag: int, count: int) -> "list[bytes]":
    found, total, elements = split(value)
    if found != tag or total != count:
        raise AccessError(TYPE_UNMATCHED, "the data does not fit the detailed access")
    return list(elements)


def replace(value: bytes, access: "Access", new: bytes) -> bytes:
    """`value` with `new` in place of what pick() would select."""
    reserve_stack(6)
    tag, total, stored = split(value)
    elements = list(stored)
    parts = _unpack(new, STRUCTURE, len(access)) if len(access) > 1 else [new]
    for (kind, first, count, further), part in zip(access, parts):
        indexes = _indexes(tag, total, kind, first, count)
        pieces = _unpack(part, ARRAY, len(indexes)) if kind == _RANGE else [part]
        for index, piece in zip(indexes, pieces):
            if further:
                piece = replace(elements[index], further, piece)
            elif elements[index][0] not in (0, piece[0]):
                raise AccessError(TYPE_UNMATCHED, "it has another type")
            elements[index] = piece
    return header(tag, total) + b"".join(elements)
