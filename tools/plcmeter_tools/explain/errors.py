"""The results and errors of xDLMS (IEC 62056-5-3 clause 8)."""

from .asn1 import U32, choice, enumerated, numbered, sequence
from .cursor import Cursor

_RESULTS = {
    **numbered("success hardware-fault temporary-failure read-write-denied object-undefined"),
    9: "object-class-inconsistent",
    **numbered("object-unavailable type-unmatched scope-of-access-violated", 11),
    14: "data-block-unavailable",
    250: "other-reason",
}
DATA_ACCESS_RESULT = enumerated(
    _RESULTS
    | numbered(
        "long-get-aborted no-long-get-in-progress long-set-aborted no-long-set-in-progress "
        "data-block-number-invalid",
        15,
    )
)
ACTION_RESULT = enumerated(
    _RESULTS | numbered("long-action-aborted no-long-action-in-progress", 15)
)

# By tag. Each list of codes follows other (0).
_SERVICE_ERRORS = {
    "application-reference": "time-elapsed application-unreachable application-reference-invalid "
    "application-context-unsupported provider-communication-error deciphering-error",
    "hardware-resource": "memory-unavailable processor-resource-unavailable "
    "mass-storage-unavailable other-resource-unavailable",
    "vde-state-error": "no-dlms-context loading-data-set status-nochange status-inoperable",
    "service": "pdu-size service-unsupported",
    "definition": "object-undefined object-class-inconsistent object-attribute-inconsistent",
    "access": "scope-of-access-violated object-access-violated hardware-fault object-unavailable",
    "initiate": "dlms-version-too-low incompatible-conformance pdu-size-too-short "
    "refused-by-the-VDE-Handler",
    "load-data-set": "primitive-out-of-sequence not-loadable dataset-size-too-large "
    "not-awaited-segment interpretation-failure storage-failure data-set-not-ready",
    "change-scope": "",
    "task": "no-remote-control ti-stopped ti-running ti-unusable",
    "other": "",
}
_SERVICE_ERROR = choice(
    "ServiceError",
    {
        tag: (name, enumerated(numbered(f"other {codes}")))
        for tag, (name, codes) in enumerate(_SERVICE_ERRORS.items())
    },
)
_SERVICES = numbered(
    "initiateError getStatus getNameList getVariableAttribute read write getDataSetAttribute "
    "getTIAttribute changeScope start stop resume makeUsable initiateLoad loadSegment "
    "terminateLoad initiateUpLoad upLoadSegment terminateUpLoad",
    1,
)
_FAILED_SERVICE = choice(
    "ConfirmedServiceError", {tag: (name, _SERVICE_ERROR) for tag, name in _SERVICES.items()}
)
CONFIRMED_SERVICE_ERROR = sequence({"": _FAILED_SERVICE})

# Codes 4 to 6 come from later editions, and meters in the field send them.
_EXCEPTION = enumerated(
    numbered(
        "operation-not-possible service-not-supported other-reason pdu-too-long "
        "deciphering-error invocation-counter-error",
        1,
    )
)
_INVOCATION_COUNTER_ERROR = 6


def _exception(cursor: Cursor, name: str) -> None:
    _EXCEPTION(cursor, name)
    if cursor.fields[-1].value == _INVOCATION_COUNTER_ERROR and cursor.left:
        U32(cursor, "invocation-counter")


EXCEPTION_RESPONSE = sequence(
    {
        "state-error": enumerated(numbered("service-not-allowed service-unknown", 1)),
        "service-error": _exception,
    }
)
