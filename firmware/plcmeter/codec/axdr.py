"""A-XDR, and the Data type of IEC 62056-5-3 clause 8.

A *shape* describes a type: a tag such as U16, `OCTETS | size << 8` for a string of one size, a
tuple of shapes for a structure, `[shape]` for an array, or ANY for a Data that stays encoded.
"""

import struct

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    Data = Any  # decoded
    Shape = Any

ANY = const(-1)
NULL = const(0)
ARRAY = const(1)
STRUCTURE = const(2)
BOOLEAN = const(3)
BITS = const(4)
I32 = const(5)
U32 = const(6)
OCTETS = const(9)
VISIBLE = const(10)
I8 = const(15)
I16 = const(16)
U8 = const(17)
U16 = const(18)
ENUM = const(22)
OBIS = const(OCTETS | 6 << 8)
TIME = const(OCTETS | 4 << 8)
DATE = const(OCTETS | 5 << 8)
DATE_TIME = const(OCTETS | 12 << 8)
UNSPECIFIED = const(b"\x09\x0c\xff\xff\xff\xff\xff\xff\xff\xff\xff\x80\x00\xff")  # a date-time
_COMPACT = const(19)
_DONT_CARE = const(255)

_MAX_DEPTH = const(8)
_SPARE_ITEMS = const(256)  # in a compact array, beyond two for each byte
# By tag: a number's struct format; else 0 empty, s a length follows, x fixed size, - no such type.
_FORMATS = const("0--BsiI--ss-sb-bhBH-qQBfdxxx")
_FIXED = const(b"\x0c\x05\x04")  # date-time, date and time


class Reader:
    """Takes fields from the front of `buffer`. Raises Drop if they are short or malformed."""

    def __init__(self, buffer: bytes) -> None:
        self.buffer = buffer
        self.position = 0
        self._items = 0

    def take(self, count: int) -> bytes:
        start = self.position
        if start + count > len(self.buffer):
            raise Drop("cut short: %d bytes needed at offset %d" % (count, start))
        self.position = start + count
        return bytes(self.buffer[start : start + count])

    def u8(self) -> int:
        position = self.position
        if position >= len(self.buffer):
            self.take(1)
        self.position = position + 1
        return self.buffer[position]

    def u16(self) -> int:
        return self.u8() << 8 | self.u8()

    def u32(self) -> int:
        return self.u16() << 16 | self.u16()

    def length(self) -> int:
        first = self.u8()
        if first < 0x80:
            return first
        if not 0x80 < first <= 0x84:
            raise Drop("bad length byte %02X" % first)
        return int.from_bytes(self.take(first & 7), "big")

    def rest(self) -> bytes:
        return self.take(len(self.buffer) - self.position)

    def end(self) -> None:
        if self.position < len(self.buffer):
            raise Drop("%d bytes left over" % len(self.rest()))

    def data(self) -> bytes:
        """One Data of any type, checked and still encoded."""
        start = self.position
        self._data(None, False)
        return bytes(self.buffer[start : self.position])

    def _data(self, shape: "Shape", keep: bool) -> "Data":
        # A loop, as a board's stack has room for only some 30 calls.
        unfinished: list[Data] = []  # (tag, count, shape, items) of each array and structure
        while True:
            tag = ANY if shape == ANY else self.u8()
            if tag == ANY:
                start = self.position
                self._data(None, False)
                value: Data = bytes(self.buffer[start : self.position])
            elif shape and tag != _tag(shape):
                raise Drop("unexpected data type %d" % tag)
            elif tag in (ARRAY, STRUCTURE):
                _nest(len(unfinished))
                count, value = self.length(), [] if tag == ARRAY else ()
                if count > len(self.buffer) - self.position:
                    self.take(count)  # Each element has a byte at least, so this refuses.
                if shape and tag == STRUCTURE and count != len(shape):
                    raise Drop("wrong structure size")
                if count:
                    unfinished.append([tag, count, shape, []])
                    shape = shape and shape[0]
                    continue
            elif tag == _COMPACT:
                description, value = self._description(len(unfinished) + 1), []
                contents = Reader(self.take(self.length()))
                while contents.position < len(contents.buffer):
                    item = contents._packed(description, keep)
                    if keep:
                        value.append(item)
            else:
                value = self._simple(tag, keep)
                if shape and shape >> 8 and shape >> 8 != len(value):
                    raise Drop("wrong string size")
            while unfinished:
                unfinished[-1][1] -= 1
                tag, count, shape, items = unfinished[-1]
                if keep:
                    items.append(value)
                if count:
                    shape = shape and shape[len(items) % len(shape)]
                    break
                value = items if tag == ARRAY else tuple(items)
                unfinished.pop()
            else:
                return value

    def _simple(self, tag: int, keep: bool) -> "Data":
        form = _form(tag)
        if form == "0":
            return None
        if form == "x":
            return self.take(_FIXED[tag - 25])
        if form != "s":
            number = struct.unpack(">" + form, self.take(struct.calcsize(">" + form)))[0]
            return number != 0 if tag == BOOLEAN else number
        size = self.length()
        raw = self.take((size + 7) // 8 if tag == BITS else size)
        if not keep or tag == OCTETS:
            return raw
        if tag == BITS:
            return "".join([bin(256 | byte)[3:] for byte in raw])[:size]
        try:
            return raw.decode()
        except UnicodeError:
            return raw

    def _description(self, depth: int) -> "Shape":
        # The TypeDescription of a compact array: a tag, a tuple, or [count, description].
        tag = self.u8()
        if tag not in (ARRAY, STRUCTURE):
            _form(tag)
            return tag
        _nest(depth)
        if tag == ARRAY:
            return [self.u16(), self._description(depth + 1)]
        parts = []
        for _ in range(min(self.length(), len(self.buffer))):
            parts.append(self._description(depth + 1))
        return tuple(parts)

    def _packed(self, description: "Shape", keep: bool) -> "Data":
        # Nulls and empty structures take no bytes, so a short input could describe millions.
        self._items += 1
        if self._items > min(_MAX_DEPTH * (self.position + 4), 2 * self.position + _SPARE_ITEMS):
            raise Drop("compact array of empty elements")
        if isinstance(description, int):
            return self._simple(description, keep)
        is_array = isinstance(description, list)
        items: Data = [] if keep else ()
        for i in range(description[0] if is_array else len(description)):
            item = self._packed(description[1 if is_array else i], keep)
            if keep:
                items.append(item)
        return items if is_array else tuple(items)


def _nest(depth: int) -> None:
    if depth >= _MAX_DEPTH:
        raise Drop("data nested deeper than %d" % _MAX_DEPTH)


def _form(tag: int) -> str:
    form = _FORMATS[tag] if tag < 28 else "0" if tag == _DONT_CARE else "-"
    if form == "-":
        raise Drop("unknown data type %d" % tag)
    return form


def _tag(shape: "Shape") -> int:
    if isinstance(shape, int):
        return shape & 0xFF
    return ARRAY if isinstance(shape, list) else STRUCTURE


def decode(encoded: bytes, shape: "Shape" = None) -> "Data":
    """The Python value of one Data, which must have `shape` if that is given.

    Arrays are lists, structures tuples, and bit strings text such as "101".
    """
    reader = Reader(encoded)
    value = reader._data(shape, True)
    reader.end()
    return value


def length(count: int) -> bytes:
    if count < 0x80:
        return bytes((count,))
    size = 1 if count < 0x100 else 2 if count < 0x10000 else 4
    return bytes((0x80 | size,)) + count.to_bytes(size, "big")


def header(tag: int, count: int) -> bytes:
    """What precedes the `count` elements of an array or structure, or bytes of a string."""
    return bytes((tag,)) + length(count)


def encode(shape: "Shape", value: "Data") -> bytes:
    """The reverse of decode. The value must fit: MicroPython cuts numbers short silently."""
    if shape == ANY:
        return value  # type: ignore[no-any-return]
    tag = _tag(shape)
    if tag in (ARRAY, STRUCTURE):
        parts = [header(tag, len(value))]
        for i, item in enumerate(value):
            parts.append(encode(shape[i % len(shape)], item))
        return b"".join(parts)
    form = _form(tag)
    if form in "0x":
        return bytes((tag,)) + (value or b"")
    if form != "s":
        return struct.pack(">B" + form, tag, value)
    if tag == BITS:
        padded = value + "0000000"
        raw = bytes([int(padded[i : i + 8], 2) for i in range(0, len(value), 8)])
        return header(tag, len(value)) + raw
    raw = value.encode() if isinstance(value, str) else bytes(value)
    return header(tag, len(raw)) + raw
