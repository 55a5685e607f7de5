"""The DLMS PDUs of IEC 61334-4-41. docs/assumptions.md lists the encodings that are derived."""

from .asn1 import (
    I8,
    U8,
    U16,
    Type,
    boolean,
    choice,
    enumerated,
    integer,
    null,
    numbered,
    octets,
    optional,
    sequence,
    sequence_of,
)
from .cursor import Cursor, Malformed
from .data import _SIMPLE, data
from .errors import CONFIRMED_SERVICE_ERROR, DATA_ACCESS_RESULT
from .words import count, hex_text, noted

_CLASSES = {
    **numbered("named-variable named-variable-list message-box task-invocation data-set"),
    7: "vaa",
}
_NAME = integer(2, lambda name: noted(f"{name:04X}", _CLASSES.get(name & 7, "reserved class")))
_NAMES = sequence_of(_NAME, "name")
_TEXT = octets()

# Table 2, from the most significant bit.
_CONFORMANCE = numbered(
    "get-data-set-attribute get-ti-attribute get-variable-attribute read write unconfirmed-write "
    "change-scope start stop-resume make-usable data-set-load selection-in-get-name-list - - "
    "multiple-variable-list data-set-upload"
)
_LEVELS = ("", "detailed-access (1 level)", "detailed-access (2 levels)", "detailed-access")


def _conformance(cursor: Cursor, name: str) -> None:
    head = cursor.take(3, name)
    if head != bytes.fromhex("5E0300"):
        raise Malformed(cursor.position - 3, f"{name} starts with {hex_text(head)}, not 5E0300")
    bits = cursor.number(2, name)
    services = [text for bit, text in _CONFORMANCE.items() if bits << bit & 0x8000 and text != "-"]
    cursor.add(name, ", ".join(filter(None, [*services, _LEVELS[bits >> 2 & 3]])) or "none", bits)


def _bit_string(cursor: Cursor, name: str) -> None:
    _SIMPLE[4][1](cursor, name)


def _flag(if_true: str, if_false: str) -> Type:
    return integer(1, lambda value: if_true if value else if_false)


def _type_description(cursor: Cursor, name: str) -> None:
    _TYPE_DESCRIPTION(cursor, name)


def _detailed_access(cursor: Cursor, name: str) -> None:
    _DETAILED_ACCESS(cursor, name)


_TYPE_DESCRIPTION = choice(
    "TypeDescription",
    {
        1: ("array", sequence({"number-of-elements": U8, "type": _type_description})),
        2: ("structure", sequence_of(_type_description)),
        **{tag: (name, null) for tag, (name, _) in _SIMPLE.items()},
    },
)
_SELECTION = choice(
    "an access selection",
    {
        0: ("component", U8),
        1: ("index", U8),
        2: ("index-range", sequence({"start-index": U8, "number-of-index": U8})),
    },
)
_DETAILED_ACCESS = sequence_of(
    choice(
        "a subelement",
        {
            0: (
                "detailed-access-selected",
                sequence({"access-selection": _SELECTION, "detailed-access": _detailed_access}),
            ),
            1: ("access-selected", _SELECTION),
        },
    )
)
_VARIABLES = sequence_of(
    choice(
        "Variable-Access-Specification",
        {
            2: ("variable-name", _NAME),
            3: ("detailed-access", sequence({"variable-name": _NAME, "parts": _detailed_access})),
        },
    )
)
_WRITE = {"variable-access-specification": _VARIABLES, "list-of-data": sequence_of(data)}
_ERROR = {1: ("data-access-error", DATA_ACCESS_RESULT)}
_OUTCOMES = sequence_of(choice("a result", {0: ("success", null), **_ERROR}))
_SCOPE_OF_ACCESS = enumerated(numbered("vde-specific vaa-specific"))
_SCOPE = {"scope-of-access": _SCOPE_OF_ACCESS, "scope-may-change": boolean}
_VARIABLE = {**_SCOPE, "lifetime": _flag("vde", "data-set")}
_FLAGS = {"read-write-flag": _flag("read-write", "read-only"), "available": boolean}
_DATA_SET = sequence({"data-set-name": _NAME})
_TASK = sequence({"ti-name": _NAME})

# From tag 7 of ConfirmedServiceRequest, and tag 14 of ConfirmedServiceResponse (A.4).
_SERVICES: dict[str, tuple[Type, Type]] = {
    "getDataSetAttribute": (
        _DATA_SET,
        sequence(
            _SCOPE,
            {
                "data-set-content": _TEXT,
                "loadable": boolean,
                "list-of-task-invocation": _NAMES,
                "state": choice(
                    "the state",
                    {
                        0: ("empty", null),
                        1: ("loading", sequence({"current-segment": U16, "segments": U16})),
                        2: ("ready", sequence({"uploading": boolean})),
                    },
                ),
            },
        ),
    ),
    "getTIAttribute": (
        _TASK,
        sequence(
            _SCOPE,
            {"remote-control": boolean, "state": enumerated(numbered("stopped running unusable"))},
        ),
    ),
    "changeScope": (
        sequence(
            {
                "new-scope": _flag("vde-specific", "vaa-specific"),
                "new-vaa": optional(_NAME),
                "changed-scope-objects": optional(_NAMES),
            }
        ),
        _OUTCOMES,
    ),
    "start": (sequence({"ti-name": _NAME, "more-details": optional(_bit_string)}), null),
    "stop": (_TASK, null),
    "resume": (_TASK, null),
    "makeUsable": (_TASK, null),
    "initiateLoad": (
        sequence(
            {
                "data-set-name": _NAME,
                "number-of-segments": U16,
                "data-set-content": optional(_TEXT),
            }
        ),
        sequence({"already-exists": boolean}),
    ),
    "loadSegment": (
        sequence({"segment-number": U16, "segment": octets()}),
        sequence({"current-segment": U16}),
    ),
    "terminateLoad": (null, sequence({"new-state": enumerated(numbered("empty loading ready"))})),
    "initiateUpLoad": (_DATA_SET, sequence({"number-of-segments": U16})),
    "upLoadSegment": (
        sequence({"segment-number": U16}),
        sequence({"current-segment": U16, "segment": octets()}),
    ),
    "terminateUpLoad": (null, null),
}


def _confirmed(side: int, first_tag: int) -> Type:
    suffix = ("Request", "Response")[side]
    alternatives = {
        tag: (name + suffix, bodies[side])
        for tag, (name, bodies) in enumerate(_SERVICES.items(), first_tag)
    }
    return choice(f"ConfirmedService{suffix}", alternatives, bare=True)


def _undefined(cursor: Cursor, name: str) -> None:
    cursor.add(name)
    cursor.rest("body", "for which the standard defines no service")


_IDENTIFY = sequence(
    {"resources": _TEXT, "vendor-name": _TEXT, "model": _TEXT, "version-number": U8}
)
_PLAIN: dict[int, tuple[str, Type]] = {
    0: ("confirmedServiceRequest", _confirmed(0, 7)),
    1: (
        "initiateRequest",
        sequence(
            {
                "dedicated-key": optional(octets(lambda key: count(len(key), "byte"))),
                "response-allowed": optional(boolean, default=True),
                "proposed-quality-of-service": optional(I8),
                "proposed-dlms-version-number": U8,
                "proposed-conformance": _conformance,
                "proposed-max-pdu-size": U16,
            }
        ),
    ),
    2: ("getStatusRequest", sequence({"identify": boolean})),
    3: (
        "getNameListRequest",
        sequence(
            {
                "lifetime-selection": optional(
                    enumerated(numbered("vde-and-data-set vde-only data-set-only"))
                ),
                "object-class-selection": optional(
                    enumerated(dict(enumerate(["all", *_CLASSES.values()])))
                ),
                "scope-of-access-selection": optional(_SCOPE_OF_ACCESS),
                "vaa-name": optional(_NAME),
                "continue-after": optional(_NAME),
            }
        ),
    ),
    4: ("getVariableAttributeRequest", sequence({"variable-name": _NAME})),
    5: ("readRequest", _VARIABLES),
    6: ("writeRequest", sequence(_WRITE)),
    7: ("confirmedServiceResponse", _confirmed(1, 14)),
    8: (
        "initiateResponse",
        sequence(
            {
                "negotiated-quality-of-service": optional(I8),
                "negotiated-dlms-version-number": U8,
                "negotiated-conformance": _conformance,
                "negotiated-max-pdu-size": U16,
                "vaa-name": _NAME,
            }
        ),
    ),
    9: (
        "getStatusResponse",
        sequence(
            {
                "vde-type": integer(2, signed=True),
                "serial-number": octets(),
                "status": enumerated(numbered("ready nochange inoperable")),
                "list-of-vaa": _NAMES,
                "identify": optional(_IDENTIFY),
            }
        ),
    ),
    10: ("getNameListResponse", sequence({"more-follows": boolean, "list-of-names": _NAMES})),
    11: (
        "getVariableAttributeResponse",
        choice(
            "GetVariableAttributeResponse",
            {
                0: ("named-variable", sequence(_VARIABLE, {"type": _type_description}, _FLAGS)),
                1: ("named-variable-list", sequence(_VARIABLE, {"list-of-names": _NAMES})),
                2: ("message-box", sequence(_VARIABLE, _FLAGS)),
            },
        ),
    ),
    12: ("readResponse", sequence_of(choice("a result", {0: ("data", data), **_ERROR}))),
    13: ("writeResponse", _OUTCOMES),
    14: ("confirmedServiceError", CONFIRMED_SERVICE_ERROR),
    20: ("unconfirmedServiceRequest", _undefined),
    21: ("abortRequest", null),
    22: ("unconfirmedWriteRequest", sequence(_WRITE)),
    23: ("unsolicitedServiceRequest", _undefined),
    24: ("informationReportRequest", sequence({"current-time": optional(_TEXT)}, _WRITE)),
}
_CIPHERED = octets(lambda raw: f"{count(len(raw), 'byte')}, ciphered")
PDUS = _PLAIN | {
    tag + offset: (f"{prefix}-{name}", _CIPHERED)
    for prefix, offset in (("glo", 32), ("ded", 64))
    for tag, (name, _) in _PLAIN.items()
}


def pdu(cursor: Cursor) -> None:
    choice("the DLMS PDU", PDUS)(cursor, "")
