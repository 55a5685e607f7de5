"""The xDLMS APDUs, laid out like the ASN.1 of IEC 62056-5-3 clause 8."""

from functools import partial

from .asn1 import (
    I8,
    U8,
    U16,
    U32,
    Type,
    boolean,
    choice,
    null,
    octets,
    optional,
    sequence,
    sequence_of,
)
from .ciphering import ciphered, sender_title
from .cursor import Cursor, Malformed
from .data import data, value
from .elements import (
    ACCESS_SELECTION,
    ATTRIBUTE_DESCRIPTOR,
    BLOCK_CONTROL,
    INVOKE_ID,
    LONG_INVOKE_ID,
    METHOD_DESCRIPTOR,
    OBJECT_NAME,
    PDU_SIZE,
    TIME,
    block,
    block_contents,
    conformance,
    notification_time,
)
from .errors import ACTION_RESULT, CONFIRMED_SERVICE_ERROR, DATA_ACCESS_RESULT, EXCEPTION_RESPONSE
from .tree import Piece


def apdu(cursor: Cursor) -> None:
    choice("xDLMS-APDU", APDUS)(cursor, "")


def _raw_data(*candidates: tuple[str, Type]) -> Type:
    return block_contents(*(partial(_read_as, *candidate) for candidate in candidates))


def _read_as(name: str, read: Type, cursor: Cursor) -> None:
    read(cursor, name)


_DATA_LIST = sequence_of(data)

# Association

_INITIATE_REQUEST = sequence(
    {
        "dedicated-key": optional(octets()),
        "response-allowed": optional(boolean, default=True),
        "proposed-quality-of-service": optional(I8),
        "proposed-dlms-version-number": U8,
        "proposed-conformance": conformance,
        "client-max-receive-pdu-size": PDU_SIZE,
    }
)
_INITIATE_RESPONSE = sequence(
    {
        "negotiated-quality-of-service": optional(I8),
        "negotiated-dlms-version-number": U8,
        "negotiated-conformance": conformance,
        "server-max-receive-pdu-size": PDU_SIZE,
        "vaa-name": OBJECT_NAME,
    }
)

# Short name referencing

_PARAMETERIZED = {"variable-name": OBJECT_NAME, "selector": U8, "parameter": data}
_WHOLE_VARIABLES = {
    2: ("variable-name", OBJECT_NAME),
    4: ("parameterized-access", sequence(_PARAMETERIZED)),
}
_RAW_VARIABLES = _raw_data(("variables", sequence_of(choice("a variable", _WHOLE_VARIABLES))))
_VARIABLES = sequence_of(
    choice(
        "Variable-Access-Specification",
        {
            **_WHOLE_VARIABLES,
            5: ("block-number-access", sequence({"block-number": U16})),
            6: ("read-data-block-access", block(U16, "raw-data", _RAW_VARIABLES)),
            7: ("write-data-block-access", sequence({"last-block": boolean, "block-number": U16})),
        },
    )
)
_WHOLE_RESULTS = {0: ("data", data), 1: ("data-access-error", DATA_ACCESS_RESULT)}
_RAW_RESULTS = _raw_data(("results", sequence_of(choice("a result", _WHOLE_RESULTS))))
_READ_RESPONSE = sequence_of(
    choice(
        "ReadResponse",
        {
            **_WHOLE_RESULTS,
            2: ("data-block-result", block(U16, "raw-data", _RAW_RESULTS)),
            3: ("block-number", U16),
        },
    )
)
_WRITE = {"variable-access-specification": _VARIABLES, "list-of-data": _DATA_LIST}
_WRITE_RESPONSE = sequence_of(
    choice(
        "WriteResponse",
        {
            0: ("success", null),
            1: ("data-access-error", DATA_ACCESS_RESULT),
            2: ("block-number", U16),
        },
    )
)
_INFORMATION_REPORT = sequence({"current-time": optional(TIME)}, _WRITE)


def _write_request(cursor: Cursor, name: str) -> None:
    """A block of a write has its header among the variables, and its bytes among the data."""
    sequence(_WRITE)(cursor, name)
    variables, values = (member.children for member in cursor.fields[-1].children)
    if [field.name for field in variables + values] == ["write-data-block-access", "octet-string"]:
        last, number = (field.value for field in variables[0].children)
        readers = (partial(_read_as, name, sequence(_WRITE)),)
        cursor.pieces.append(
            Piece("block", cursor.route, values[0].value, number == 1, last, readers, number)
        )


# Logical name referencing


def _service(what: str, forms: dict[str, dict[str, Type]]) -> Type:
    """A CHOICE with tags from 1, whose every form starts with the invoke id."""
    alternatives = {
        tag: (f"{what.lower()}-{form}", sequence({"invoke-id-and-priority": INVOKE_ID}, members))
        for tag, (form, members) in enumerate(forms.items(), 1)
    }
    return choice(what, alternatives, bare=True)


_GET_DATA_RESULT = choice(
    "Get-Data-Result", {0: ("data", data), 1: ("data-access-result", DATA_ACCESS_RESULT)}
)
_GET_DATA_RESULTS = sequence_of(_GET_DATA_RESULT)
_ACCESS_RESULTS = sequence_of(DATA_ACCESS_RESULT, "data-access-result")
_ACTION_RESULT = sequence(
    {"result": ACTION_RESULT, "return-parameters": optional(_GET_DATA_RESULT)}
)
_ACTION_RESULTS = sequence_of(_ACTION_RESULT, "response")

_ATTRIBUTE = {
    "cosem-attribute-descriptor": ATTRIBUTE_DESCRIPTOR,
    "access-selection": ACCESS_SELECTION,
}
_ATTRIBUTES = {"attribute-descriptor-list": sequence_of(sequence(_ATTRIBUTE), "attribute")}
_METHOD = {"cosem-method-descriptor": METHOD_DESCRIPTOR}
_METHODS = {"cosem-method-descriptor-list": sequence_of(METHOD_DESCRIPTOR, "method")}
_BLOCK_NUMBER = {"block-number": U32}

_BLOCK_G = block(
    U32,
    "result",
    choice(
        "DataBlock-G",
        {
            0: ("raw-data", _raw_data(("", data), ("results", _GET_DATA_RESULTS))),
            1: ("data-access-result", DATA_ACCESS_RESULT),
        },
    ),
)
_BLOCK_SA = block(U32, "raw-data", block_contents(value))
_BLOCK_SA_LIST = block(U32, "raw-data", _raw_data(("values", _DATA_LIST)))
_BLOCK_SA_RESPONSE = block(
    U32,
    "raw-data",
    _raw_data(("response", _ACTION_RESULT), ("responses", _ACTION_RESULTS), ("", data)),
)

_GET_REQUEST = _service(
    "Get-Request", {"normal": _ATTRIBUTE, "next": _BLOCK_NUMBER, "with-list": _ATTRIBUTES}
)
_GET_RESPONSE = _service(
    "Get-Response",
    {
        "normal": {"result": _GET_DATA_RESULT},
        "with-datablock": {"result": _BLOCK_G},
        "with-list": {"result": _GET_DATA_RESULTS},
    },
)
_SET_REQUEST = _service(
    "Set-Request",
    {
        "normal": {**_ATTRIBUTE, "value": data},
        "with-first-datablock": {**_ATTRIBUTE, "datablock": _BLOCK_SA},
        "with-datablock": {"datablock": _BLOCK_SA},
        "with-list": {**_ATTRIBUTES, "value-list": _DATA_LIST},
        "with-list-and-first-datablock": {**_ATTRIBUTES, "datablock": _BLOCK_SA_LIST},
    },
)
_SET_RESPONSE = _service(
    "Set-Response",
    {
        "normal": {"result": DATA_ACCESS_RESULT},
        "datablock": _BLOCK_NUMBER,
        "last-datablock": {"result": DATA_ACCESS_RESULT, **_BLOCK_NUMBER},
        "last-datablock-with-list": {"result": _ACCESS_RESULTS, **_BLOCK_NUMBER},
        "with-list": {"result": _ACCESS_RESULTS},
    },
)
_ACTION_REQUEST = _service(
    "Action-Request",
    {
        "normal": {**_METHOD, "method-invocation-parameters": optional(data)},
        "next-pblock": _BLOCK_NUMBER,
        "with-list": {**_METHODS, "method-invocation-parameters": _DATA_LIST},
        "with-first-pblock": {**_METHOD, "pblock": _BLOCK_SA},
        "with-list-and-first-pblock": {**_METHODS, "pblock": _BLOCK_SA_LIST},
        "with-pblock": {"pblock": _BLOCK_SA},
    },
)
_ACTION_RESPONSE = _service(
    "Action-Response",
    {
        "normal": {"single-response": _ACTION_RESULT},
        "with-pblock": {"pblock": _BLOCK_SA_RESPONSE},
        "with-list": {"list-of-responses": _ACTION_RESULTS},
        "next-pblock": _BLOCK_NUMBER,
    },
)
_EVENT_NOTIFICATION = sequence(
    {
        "time": optional(TIME),
        "cosem-attribute-descriptor": ATTRIBUTE_DESCRIPTOR,
        "attribute-value": data,
    }
)

# Either referencing

_DATA_NOTIFICATION = sequence(
    {
        "long-invoke-id-and-priority": LONG_INVOKE_ID,
        "date-time": notification_time,
        "notification-body": data,
    }
)
_GENERAL_GLO, _GENERAL_DED = (
    sequence({"system-title": sender_title, "ciphered-content": ciphered(apdu, dedicated)})
    for dedicated in (False, True)
)
_GENERAL_BLOCK_TRANSFER = sequence(
    {
        "block-control": BLOCK_CONTROL,
        "block-number": U16,
        "block-number-ack": U16,
        "block-data": block_contents(apdu, kind="general block"),
    }
)

# Those that also have a glo- and a ded- form.
_CIPHERABLE: dict[int, tuple[str, Type]] = {
    1: ("initiateRequest", _INITIATE_REQUEST),
    5: ("readRequest", _VARIABLES),
    6: ("writeRequest", _write_request),
    8: ("initiateResponse", _INITIATE_RESPONSE),
    12: ("readResponse", _READ_RESPONSE),
    13: ("writeResponse", _WRITE_RESPONSE),
    14: ("confirmedServiceError", CONFIRMED_SERVICE_ERROR),
    22: ("unconfirmedWriteRequest", sequence(_WRITE)),
    24: ("informationReportRequest", _INFORMATION_REPORT),
    192: ("get-request", _GET_REQUEST),
    193: ("set-request", _SET_REQUEST),
    194: ("event-notification-request", _EVENT_NOTIFICATION),
    195: ("action-request", _ACTION_REQUEST),
    196: ("get-response", _GET_RESPONSE),
    197: ("set-response", _SET_RESPONSE),
    199: ("action-response", _ACTION_RESPONSE),
}


def _protected(tag: int, cursor: Cursor) -> None:
    """The tag of a ciphered APDU says which APDU is inside."""
    cursor.need(1)
    found = cursor.peek(1)
    if found and found[0] != tag:
        cause = f"expected {APDUS[tag][0]} ({tag:02X}) inside, found tag {found[0]:02X}"
        raise Malformed(cursor.position, cause)
    apdu(cursor)


APDUS: dict[int, tuple[str, Type]] = {
    **_CIPHERABLE,
    **{
        tag + step * (32 if tag < 192 else 8): (
            prefix + name,
            ciphered(partial(_protected, tag), step == 2),
        )
        for tag, (name, _) in _CIPHERABLE.items()
        for step, prefix in ((1, "glo-"), (2, "ded-"))
    },
    15: ("data-notification", _DATA_NOTIFICATION),
    216: ("exception-response", EXCEPTION_RESPONSE),
    219: ("general-glo-ciphering", _GENERAL_GLO),
    220: ("general-ded-ciphering", _GENERAL_DED),
    224: ("general-block-transfer", _GENERAL_BLOCK_TRANSFER),
}
