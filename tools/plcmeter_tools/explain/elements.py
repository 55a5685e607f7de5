"""The types that the xDLMS services share (IEC 62056-5-3 clause 8)."""

from collections.abc import Callable

from . import cosem, data, words
from .asn1 import Type, boolean, integer, numbered, octets, optional, sequence
from .cursor import Cursor, Malformed
from .tree import Piece, Reader

_CONFORMANCE = numbered(
    "reserved-zero general-protection general-block-transfer read write unconfirmed-write "
    "reserved-six reserved-seven attribute0-supported-with-set priority-mgmt-supported "
    "attribute0-supported-with-get block-transfer-with-get-or-read "
    "block-transfer-with-set-or-write block-transfer-with-action multiple-references "
    "information-report data-notification reserved-seventeen parameterized-access get set "
    "selective-access event-notification action"
)
_OBJECT_NAMES = {0x0007: "LN referencing", 0xFA00: "current association"}


def conformance(cursor: Cursor, name: str) -> None:
    """A BER bit string. The HDLC profile may leave out the tag's 1F (Table C.2, note 2)."""
    start = cursor.position
    header = cursor.take(4 if cursor.peek(1, 1) == b"\x1f" else 3, name)
    if header not in (b"\x5f\x1f\x04\x00", b"\x5f\x04\x00"):
        raise Malformed(start, f"{name} starts with {words.hex_text(header)}, not 5F1F0400")
    bits = cursor.number(3, name)
    services = [service for bit, service in _CONFORMANCE.items() if bits >> 23 - bit & 1]
    cursor.add(name, ", ".join(services) or "none", bits)


def _service_class(top_byte: int) -> str:
    confirmed = "confirmed" if top_byte & 0x40 else "unconfirmed"
    return f"{confirmed}, {'high' if top_byte & 0x80 else 'normal'} priority"


def _long_invoke_id(value: int) -> str:
    options = ", self-descriptive" * (value >> 28 & 1) + ", break on error" * (value >> 29 & 1)
    return f"id {value & 0xFFFFFF}, {_service_class(value >> 24)}{options}"


def _block_control(value: int) -> str:
    last = "last block" if value & 0x80 else "more blocks follow"
    return f"{last}, {'streaming' if value & 0x40 else 'no streaming'}, window {value & 0x3F}"


INVOKE_ID = integer(1, lambda value: f"id {value & 15}, {_service_class(value)}")
LONG_INVOKE_ID = integer(4, _long_invoke_id)
BLOCK_CONTROL = integer(1, _block_control)
OBJECT_NAME = integer(2, lambda value: words.noted(f"{value:04X}", _OBJECT_NAMES.get(value)))
PDU_SIZE = integer(2, lambda value: words.count(value, "byte") if value else "0 (no limit)")
TIME = octets(lambda raw: data.octet_string(raw) if raw else "absent")


def notification_time(cursor: Cursor, name: str) -> None:
    """Some meters put the tag of an octet-string in front."""
    tagged = cursor.peek(2) == b"\x09\x0c"
    cursor.take(tagged, name)
    TIME(cursor, name)
    cursor.fields[-1].meaning += " (after a stray tag 09)" * tagged


def _class_id(cursor: Cursor, name: str) -> None:
    cursor.class_id = cursor.number(2, name)
    cursor.add(name, cosem.class_id(cursor.class_id), cursor.class_id)


def _descriptor(member: str, describe: Callable[[int | None, int], str]) -> Type:
    def member_id(cursor: Cursor, name: str) -> None:
        number = cursor.number(1, name, signed=True)
        cursor.add(name, describe(cursor.class_id, number), number)

    return sequence(
        {"class-id": _class_id, "instance-id": octets(cosem.logical_name, 6), member: member_id}
    )


def _selection(cursor: Cursor, name: str) -> None:
    with cursor.group(name):
        selector = cursor.number(1, "access-selector")
        known = cosem.SELECTORS if cursor.class_id == cosem.PROFILE_GENERIC else {}
        kind, roles = known.get(selector, ("", ""))
        cursor.add("access-selector", words.noted(selector, kind), selector)
        with cursor.group("access-parameters"):
            data.value(cursor, roles.split())


ATTRIBUTE_DESCRIPTOR = _descriptor("attribute-id", cosem.attribute)
METHOD_DESCRIPTOR = _descriptor("method-id", cosem.method)
ACCESS_SELECTION = optional(_selection)


def block_contents(*candidates: Reader, kind: str = "block") -> Type:
    """The string in a block. That of block 1 is explained, as far as it goes, if it can be.

    Only the request tells which of the candidates it is, so the first that fits is taken.
    """

    def read(cursor: Cursor, name: str) -> None:
        header = {field.name: field.value for field in cursor.fields}
        last = header.get("last-block") or header.get("block-control", 0) & 0x80
        size = cursor.length(name)
        content = cursor.peek(size)
        number = header["block-number"]
        piece = Piece(kind, cursor.route, content, number == 1, bool(last), candidates, number)
        cursor.pieces.append(piece)
        with cursor.group(name, words.count(size, "byte"), content), cursor.region(size, name):
            if number == 1 and size:
                for candidate in candidates:
                    if not cursor.attempt(candidate, "" if last else "block"):
                        return
            if cursor.left:
                cursor.rest("bytes").meaning = "continued from earlier blocks" * (number > 1)

    return read


def block(number: Type, name: str, contents: Type) -> Type:
    return sequence({"last-block": boolean, "block-number": number, name: contents})
