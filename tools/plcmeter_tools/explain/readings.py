"""The values of a push, each with the OBIS code and the unit that the push itself gives it.

The standard leaves the body's layout to the meter. A value without a code gets no name here, and
one without a scaler no unit: tables of what some meter usually means would be guesses.
"""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from . import cosem, words
from .tree import Explanation, Field

_CONTAINERS = "array", "structure"
_NUMBER = re.compile(r"integer|float..|(?:double-)?long(?:64)?(?:-unsigned)?|unsigned")
_CAPTURE_OBJECT = ["long-unsigned", "octet-string", "integer", "long-unsigned"]
_VALUE = 2
# By class id: the attributes that a scaler_unit applies to.
_SCALED = {3: (2,), 4: (2,), 5: (2, 3)}
_PUSH_SETUP = b"\x19\x09"  # value groups C and D
_NO_UNIT = 255


@dataclass(frozen=True)
class Source:
    """What a reading was made from. Only a push_object_list tells the class."""

    code: bytes
    value: Field
    scaler_unit: Field | None
    class_id: int | None = None
    attribute: int = _VALUE
    index: int = 0


@dataclass(frozen=True)
class Reading:
    name: str  # the OBIS code, with what is known of it
    value: str
    source: Source | None = dataclasses.field(default=None, compare=False)


def _types(field: Field) -> list[str]:
    return [member.name for member in field.children] if field.name == "structure" else []


def _is_code(field: Field) -> bool:
    return field.name == "octet-string" and words.is_obis_code(field.value)


def _is_scaler_unit(field: Field) -> bool:
    return _types(field) == ["integer", "enum"]


def _shown(value: Field, scaler_unit: Field | None) -> str:
    if value.hidden or not _NUMBER.fullmatch(value.name):
        if value.name == "octet-string" and value.meaning == words.count(len(value.value), "byte"):
            if (text := value.value.rstrip(b"\0")) and len(text) > 3 and words.is_text(text):
                return words.quoted(text.decode())
            return words.hex_text(value.value[:32]) + "..." * (len(value.value) > 32) or "empty"
        return value.meaning or value.name
    if not scaler_unit or any(member.hidden for member in scaler_unit.children):
        return f"{value.meaning} (no scaler or unit sent)"
    scaler, unit = (member.value for member in scaler_unit.children)
    number = f"{Decimal(value.meaning).scaleb(scaler):f}"
    return number if unit == _NO_UNIT else f"{number} {cosem.UNITS.get(unit, f'(unit {unit})')}"


def _by_list(members: list[Field]) -> list[Reading]:
    """A push_object_list comes first, and says what the members are. It may list itself."""
    entries = members[0].children if members and members[0].name == "array" else []
    values = members if len(entries) == len(members) else members[1:]
    if len(entries) != len(values) or not all(
        _types(entry)[:4] == _CAPTURE_OBJECT and len(entry.children[1].value) == 6
        for entry in entries
    ):
        return []
    listed = [
        ([member.value for member in entry.children[:4]], value)
        for entry, value in zip(entries, values, strict=True)
        if value is not members[0]
    ]
    scalers = {code: value for (_, code, _, _), value in listed if _is_scaler_unit(value)}
    found = []
    for (class_id, code, attribute, index), value in listed:
        scaled = attribute in _SCALED.get(class_id, ())
        if attribute == 0 and (whole := list(_beside_codes(value))):
            found += whole
        elif not (class_id in _SCALED and _is_scaler_unit(value)):
            name = cosem.logical_name(code)
            if attribute != _VALUE:
                name += f", attribute {cosem.attribute(class_id, attribute)}"
            name += f", element {index}" * (index > 0)
            scaler_unit = scalers.get(code) if scaled else None
            source = Source(code, value, scaler_unit, class_id, attribute, index)
            found.append(Reading(name, _shown(value, scaler_unit), source))
    return found


def _beside_codes(container: Field) -> Iterator[Reading]:
    """A code, its value and perhaps a scaler_unit, in a structure of their own or in a row."""
    members, at = container.children, 0
    if by_list := _by_list(members):
        yield from by_list
        return
    paired = False  # whether the previous members were a code and its value
    while at < len(members):
        code, *after = members[at : at + 3]
        at += 1
        if code.name in _CONTAINERS:
            yield from _beside_codes(code)
        # A push setup's code, often the first member, names the push and not the next member.
        elif _is_code(code) and code.value[2:4] != _PUSH_SETUP and after:
            value, following = after[0], after[1] if len(after) > 1 else None
            scaler_unit = following if following and _is_scaler_unit(following) else None
            if following:
                in_turn = _is_code(following) or following.name in _CONTAINERS
            else:
                in_turn = paired or at == 1
            if in_turn and not _is_code(value) and value.name not in _CONTAINERS:
                source = Source(code.value, value, scaler_unit)
                yield Reading(cosem.logical_name(code.value), _shown(value, scaler_unit), source)
                at += 2 if scaler_unit else 1
                paired = True
                continue
        paired = False


def _bodies(fields: list[Field]) -> Iterator[Field]:
    for field in fields:
        if field.name == "notification-body":
            yield field
        elif field.children and field.name not in _CONTAINERS:
            yield from _bodies(field.children)


def readings(explanation: Explanation) -> list[Reading]:
    """None come from a message that is damaged, or that continues in another."""
    if explanation.problems or not all(piece.last for piece in explanation.pieces):
        return []
    return [
        reading
        for body in _bodies(explanation.fields)
        if not any(field.name == "..." for field in explanation.walk())
        for reading in _beside_codes(body)
    ]
