"""The ACSE APDUs, in BER (IEC 62056-5-3 clause 8)."""

from collections.abc import Callable, Mapping

from . import words, xdlms
from .asn1 import Type, numbered
from .cursor import Cursor, Malformed

# Reads the contents of an element, whose tag and length have been taken.
Contents = Callable[[Cursor, str, int], None]

_INTEGER = 0x02
_OCTET_STRING = 0x04
_OBJECT_IDENTIFIER = 0x06

# 7.2.2.2 and 7.2.2.3.
_KNOWN_IDENTIFIERS = {
    "2.16.756.5.8.1.1": "LN, no ciphering",
    "2.16.756.5.8.1.2": "SN, no ciphering",
    "2.16.756.5.8.1.3": "LN, with ciphering",
    "2.16.756.5.8.1.4": "SN, with ciphering",
    "2.16.756.5.8.2.0": "lowest level security",
    "2.16.756.5.8.2.1": "low level security, LLS",
    "2.16.756.5.8.2.2": "high level security, HLS",
    "2.16.756.5.8.2.3": "HLS with MD5",
    "2.16.756.5.8.2.4": "HLS with SHA-1",
    "2.16.756.5.8.2.5": "HLS with GMAC",
    "2.16.756.5.8.2.6": "HLS with SHA-256",
}
_MAX_NUMBER_SIZE = 32


def _take_number(cursor: Cursor, name: str, size: int) -> bytes:
    if not 1 <= size <= _MAX_NUMBER_SIZE:
        raise Malformed(cursor.position, f"{name} has {size} bytes, not 1 to {_MAX_NUMBER_SIZE}")
    return cursor.take(size, name)


def _integer(names: Mapping[int, str] | None = None) -> Contents:
    def read(cursor: Cursor, name: str, size: int) -> None:
        value = int.from_bytes(_take_number(cursor, name, size), "big", signed=True)
        cursor.add(name, words.named(value, names) if names else str(value), value)

    return read


def _identifier(cursor: Cursor, name: str, size: int) -> None:
    raw = _take_number(cursor, name, size)
    if raw[-1] & 0x80:
        raise Malformed(cursor.position - 1, f"{name} ends within a number")
    arcs, arc = [], 0
    for byte in raw:
        arc = arc << 7 | byte & 0x7F
        if byte < 0x80:
            arcs.append(arc)
            arc = 0
    root = min(arcs[0] // 40, 2)
    dotted = ".".join(map(str, (root, arcs[0] - 40 * root, *arcs[1:])))
    known = _KNOWN_IDENTIFIERS.get(dotted)
    cursor.add(name, f"{known} ({arcs[-1]})" if known else f"unknown ({dotted})", dotted)


def _octets(describe: Callable[[bytes], str] = words.text_or_size) -> Contents:
    def read(cursor: Cursor, name: str, size: int) -> None:
        value = cursor.take(size, name)
        cursor.add(name, describe(value), value)

    return read


def _flag(first_bit: str) -> Contents:
    """A BIT STRING with one named bit. Its first byte counts the unused bits."""

    def read(cursor: Cursor, name: str, size: int) -> None:
        is_set = cursor.take(size, name)[1:2] >= b"\x80"
        cursor.add(name, first_bit if is_set else f"not {first_bit}", is_set)

    return read


def _explicit(alternatives: Mapping[int, Contents]) -> Contents:
    """Contents that are one further element."""

    def read(cursor: Cursor, name: str, size: int) -> None:
        with cursor.region(size, name):
            tag = cursor.number(1, name)
            if tag not in alternatives:
                wanted = " or ".join(f"{known:02X}" for known in alternatives)
                raise Malformed(cursor.position - 1, f"{name} holds tag {tag:02X}, not {wanted}")
            alternatives[tag](cursor, name, cursor.length(name))

    return read


def _sender(cursor: Cursor, name: str, size: int) -> None:
    _octets(words.system_title)(cursor, name, size)
    cursor.sender = cursor.fields[-1].value or cursor.sender


def _xdlms(cursor: Cursor, name: str, size: int) -> None:
    with (
        cursor.group(name, words.count(size, "byte"), cursor.peek(size)),
        cursor.region(size, name),
    ):
        xdlms.apdu(cursor)


def _diagnostic(source: str, names: str) -> Contents:
    code = _explicit({_INTEGER: _integer(numbered(names))})

    def read(cursor: Cursor, name: str, size: int) -> None:
        with cursor.group(name):
            code(cursor, source, size)

    return read


def _apdu(members: Mapping[int, tuple[str, Contents]], required: tuple[int, ...] = ()) -> Type:
    def read(cursor: Cursor, name: str) -> None:
        size = cursor.length(name)
        whole = size <= cursor.left
        with cursor.group(name, words.count(size, "byte")) as field, cursor.region(size, name):
            seen = set()
            while cursor.left:
                tag = cursor.number(1, name)
                if tag not in members:
                    cursor.complain(cursor.position - 1, f"{name} has no field with tag {tag:02X}")
                member, contents = members.get(tag, ("UNKNOWN FIELD", _octets()))
                contents(cursor, member, cursor.length(member))
                seen.add(tag)
            for tag in required:
                if whole and tag not in seen:
                    cursor.complain(field.offset, f"{name} lacks its {members[tag][0]}")
        # The AARE of IEC 62056-8-3 Annex A.1 is followed by one.
        if cursor.peek(2) == b"\0":
            cursor.rest("stray zero", "tolerated")

    return read


_VERSION = "protocol-version", _flag("version1")
_CONTEXT = "application-context-name", _explicit({_OBJECT_IDENTIFIER: _identifier})
_TITLE = _explicit({_OCTET_STRING: _octets(words.system_title)})
_SENDER_TITLE = _explicit({_OCTET_STRING: _sender})
_QUALIFIER = _explicit({_OCTET_STRING: _octets()})
_INVOCATION = _explicit({_INTEGER: _integer()})
_REQUIREMENTS = _flag("authentication")
_MECHANISM = "mechanism-name", _identifier
# charstring, bitstring, external and other.
_AUTHENTICATION = _explicit(dict.fromkeys((0x80, 0x81, 0xA2, 0xA3), _octets()))
_IMPLEMENTATION = "implementation-information", _octets()
_USER_INFORMATION = "user-information", _explicit({_OCTET_STRING: _xdlms})
_RESULT = _explicit(
    {_INTEGER: _integer(numbered("accepted rejected-permanent rejected-transient"))}
)
_DIAGNOSTIC = _explicit(
    {
        0xA1: _diagnostic(
            "acse-service-user",
            "null no-reason-given application-context-name-not-supported "
            "calling-AP-title-not-recognized calling-AP-invocation-identifier-not-recognized "
            "calling-AE-qualifier-not-recognized calling-AE-invocation-identifier-not-recognized "
            "called-AP-title-not-recognized called-AP-invocation-identifier-not-recognized "
            "called-AE-qualifier-not-recognized called-AE-invocation-identifier-not-recognized "
            "authentication-mechanism-name-not-recognised authentication-mechanism-name-required "
            "authentication-failure authentication-required",
        ),
        0xA2: _diagnostic("acse-service-provider", "null no-reason-given no-common-acse-version"),
    }
)

_AARQ = {
    0x80: _VERSION,
    0xA1: _CONTEXT,
    0xA2: ("called-AP-title", _TITLE),
    0xA3: ("called-AE-qualifier", _QUALIFIER),
    0xA4: ("called-AP-invocation-id", _INVOCATION),
    0xA5: ("called-AE-invocation-id", _INVOCATION),
    0xA6: ("calling-AP-title", _SENDER_TITLE),
    0xA7: ("calling-AE-qualifier", _QUALIFIER),
    0xA8: ("calling-AP-invocation-id", _INVOCATION),
    0xA9: ("calling-AE-invocation-id", _INVOCATION),
    0x8A: ("sender-acse-requirements", _REQUIREMENTS),
    0x8B: _MECHANISM,
    0xAC: ("calling-authentication-value", _AUTHENTICATION),
    0x9D: _IMPLEMENTATION,
    0xBE: _USER_INFORMATION,
}
_AARE = {
    0x80: _VERSION,
    0xA1: _CONTEXT,
    0xA2: ("result", _RESULT),
    0xA3: ("result-source-diagnostic", _DIAGNOSTIC),
    0xA4: ("responding-AP-title", _SENDER_TITLE),
    0xA5: ("responding-AE-qualifier", _QUALIFIER),
    0xA6: ("responding-AP-invocation-id", _INVOCATION),
    0xA7: ("responding-AE-invocation-id", _INVOCATION),
    0x88: ("responder-acse-requirements", _REQUIREMENTS),
    0x89: _MECHANISM,
    0xAA: ("responding-authentication-value", _AUTHENTICATION),
    0x9D: _IMPLEMENTATION,
    0xBE: _USER_INFORMATION,
}


def _release(second_reason: str) -> Type:
    reason = _integer({0: "normal", 1: second_reason, 30: "user-defined"})
    return _apdu({0x80: ("reason", reason), 0xBE: _USER_INFORMATION})


APDUS: dict[int, tuple[str, Type]] = {
    0x60: ("AARQ", _apdu(_AARQ, required=(0xA1,))),
    0x61: ("AARE", _apdu(_AARE, required=(0xA1, 0xA2, 0xA3))),
    0x62: ("RLRQ", _release("urgent")),
    0x63: ("RLRE", _release("not-finished")),
}
