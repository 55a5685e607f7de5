"""The Data type of IEC 62056-5-3 clause 8.

A value does not say what it stands for. Date-times, OBIS codes and the common structures are
told by their shape; the bytes are always shown beside the guess.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from plcmeter.codec import axdr

from . import cosem, words
from .asn1 import I8, U8, U16, U32, Type, boolean, integer, null, octets
from .cursor import Cursor, Malformed
from .tree import Field

_COMPACT_ARRAY = 19
_CONTAINERS = {axdr.ARRAY: "array", axdr.STRUCTURE: "structure"}


def octet_string(raw: bytes) -> str:
    if words.is_date_time(raw):
        return words.date_time(raw)
    if words.is_obis_code(raw):
        return cosem.logical_name(raw)
    return words.text_or_size(raw)


def _bit_string(cursor: Cursor, name: str) -> None:
    size = cursor.length(name)
    bits = "".join(f"{byte:08b}" for byte in cursor.take((size + 7) // 8, name))[:size]
    cursor.add(name, words.noted(words.count(size, "bit"), bits), bits)


def _text(encoding: str) -> Type:
    return octets(lambda raw: words.quoted(raw.decode(encoding, "backslashreplace")))


def _float(form: str, digits: int) -> Type:
    def read(cursor: Cursor, name: str) -> None:
        (value,) = struct.unpack(form, cursor.take(struct.calcsize(form), name))
        cursor.add(name, f"{value:.{digits}g}", value)

    return read


_SIMPLE: dict[int, tuple[str, Type]] = {
    0: ("null-data", null),
    3: ("boolean", boolean),
    4: ("bit-string", _bit_string),
    5: ("double-long", integer(4, signed=True)),
    6: ("double-long-unsigned", U32),
    9: ("octet-string", octets(octet_string)),
    10: ("visible-string", _text("ascii")),
    12: ("utf8-string", _text("utf-8")),
    13: ("bcd", integer(1, "{:02X}".format)),
    15: ("integer", I8),
    16: ("long", integer(2, signed=True)),
    17: ("unsigned", U8),
    18: ("long-unsigned", U16),
    20: ("long64", integer(8, signed=True)),
    21: ("long64-unsigned", integer(8)),
    22: ("enum", U8),
    23: ("float32", _float(">f", 7)),
    24: ("float64", _float(">d", 15)),
    25: ("date-time", octets(words.date_time, 12)),
    26: ("date", octets(words.date, 5)),
    27: ("time", octets(words.time, 4)),
    255: ("dont-care", null),
}


def _simple(cursor: Cursor, tag: int) -> tuple[str, Type]:
    if tag not in _SIMPLE:
        raise Malformed(cursor.position - 1, f"Data has no type {tag} (hex {tag:02X})")
    return _SIMPLE[tag]


def _annotate(structure: Field) -> None:
    """Name what is in a scaler_unit, a reference to an attribute, or an object list's entry."""
    members = structure.children
    types = [member.name for member in members[:3]]
    if types == ["integer", "enum"] and members[1].value in cosem.UNITS:
        unit = cosem.UNITS[members[1].value]
        structure.meaning += f" (as scaler_unit: 10^{members[0].value} {unit})"
    elif types == ["long-unsigned", "octet-string", "integer"] and len(members[1].value) == 6:
        members[0].meaning = cosem.class_id(members[0].value)
        members[1].meaning = cosem.logical_name(members[1].value)
        members[2].meaning = cosem.attribute(members[0].value, members[2].value)
    elif types == ["long-unsigned", "unsigned", "octet-string"] and len(members[2].value) == 6:
        members[0].meaning = cosem.class_id(members[0].value)
        members[2].meaning = cosem.logical_name(members[2].value)


def value(cursor: Cursor, roles: Sequence[str] = ()) -> None:
    """One Data, named after its type. `roles` name the members, if it is such a structure."""
    tag = cursor.number(1, "Data")
    if tag == _COMPACT_ARRAY:
        _compact_array(cursor)
    elif tag in _CONTAINERS:
        total = cursor.length(_CONTAINERS[tag])
        with cursor.group(_CONTAINERS[tag], words.count(total, "element"), total) as field:
            for index in range(total):
                if tag == axdr.ARRAY:
                    cursor.label = f"[{index + 1}]"
                elif total == len(roles):
                    cursor.label = f"{roles[index]}:"
                value(cursor)
        if tag == axdr.STRUCTURE:
            _annotate(field)
    else:
        name, read = _simple(cursor, tag)
        read(cursor, name)


def data(cursor: Cursor, name: str) -> None:
    """Data as the type of a member."""
    if name:
        with cursor.group(name):
            value(cursor)
    else:
        value(cursor)


@dataclass
class _Description:
    """A TypeDescription. An array has one part, which is repeated."""

    tag: int
    parts: list["_Description"]
    repeats: int = 1


def _description(cursor: Cursor) -> _Description:
    tag = cursor.number(1, "TypeDescription")
    if tag not in _CONTAINERS:
        cursor.add(_simple(cursor, tag)[0])
        return _Description(tag, [])
    is_array = tag == axdr.ARRAY
    total = cursor.number(2, "number-of-elements") if is_array else cursor.length("structure")
    with cursor.group(_CONTAINERS[tag], words.count(total, "element"), total):
        if is_array:
            return _Description(tag, [_description(cursor)], total)
        return _Description(tag, [_description(cursor) for _ in range(total)])


def _packed(cursor: Cursor, description: _Description) -> None:
    cursor.spare_values -= 1
    if cursor.spare_values < 0:
        raise Malformed(cursor.position, "a compact-array has too many values for its size")
    if description.tag in _SIMPLE:
        name, read = _SIMPLE[description.tag]
        read(cursor, name)
        return
    total = description.repeats * len(description.parts)
    with cursor.group(_CONTAINERS[description.tag], words.count(total, "element"), total):
        for _ in range(description.repeats):
            for part in description.parts:
                _packed(cursor, part)


def _compact_array(cursor: Cursor) -> None:
    with cursor.group("compact-array"):
        with cursor.group("contents-description"):
            description = _description(cursor)
        size = cursor.length("array-contents")
        with (
            cursor.group("array-contents", words.count(size, "byte")) as contents,
            cursor.region(size, "array-contents"),
        ):
            while cursor.left:
                start = cursor.position
                cursor.label = f"[{len(contents.children) + 1}]"
                _packed(cursor, description)
                if cursor.position == start:
                    raise Malformed(start, "the elements of a compact-array take no bytes")
