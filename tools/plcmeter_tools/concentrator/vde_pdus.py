"""The client's side of the PDUs of IEC 61334-4-41. It shares only Data with the meter's code."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from plcmeter.codec import axdr
from plcmeter.trace import Drop

from ..explain.errors import _SERVICE_ERRORS as SERVICE_ERRORS
from .initiator import ConversationError

if TYPE_CHECKING:
    from plcmeter.codec.axdr import Data

T = TypeVar("T")
Attributes: TypeAlias = "dict[str, Data]"
TypeDescription: TypeAlias = "int | tuple[TypeDescription, ...] | list[TypeDescription]"

STATUSES = ("ready", "nochange", "inoperable")
LIFETIMES = ("vde-and-data-set", "vde-only", "data-set-only")
OBJECT_CLASSES = (
    "all",
    "named-variable",
    "named-variable-list",
    "message-box",
    "task-invocation",
    "data-set",
    "vaa",
)
SCOPES = ("vde-specific", "vaa-specific")
DATA_SET_STATES = ("empty", "loading", "ready")
TASK_STATES = ("stopped", "running", "unusable")
_MAX_DEPTH = 32


class ServiceError(ConversationError):
    """A ConfirmedServiceError. `reason` is such as "task: ti-running"."""

    def __init__(self, service: int, kind: int, code: int) -> None:
        kinds = dict(enumerate(SERVICE_ERRORS))
        codes = dict(enumerate(f"other {SERVICE_ERRORS.get(kinds.get(kind, ''), '')}".split()))
        self.reason = f"{kinds.get(kind, kind)}: {codes.get(code, code)}".lower()
        super().__init__(f"service {service} was refused with {self.reason}")


@dataclass(frozen=True)
class DataAccessError:
    """The result of one item that failed. It never equals a value."""

    code: int

    def __repr__(self) -> str:
        names = {member.value: member.name for member in Failure}
        return f"DataAccessError({names.get(self.code, self.code)})"


class Failure(IntEnum):
    HARDWARE_FAULT = 1
    TEMPORARY_FAILURE = 2
    READ_WRITE_DENIED = 3
    OBJECT_UNDEFINED = 4
    OBJECT_CLASS_INCONSISTENT = 9
    OBJECT_UNAVAILABLE = 11
    TYPE_UNMATCHED = 12
    SCOPE_OF_ACCESS_VIOLATED = 13


def word(number: int) -> bytes:
    return number.to_bytes(2, "big")


def optional(encoded: bytes | None) -> bytes:
    return b"\0" if encoded is None else b"\1" + encoded


def counted(items: Sequence[bytes]) -> bytes:
    return axdr.length(len(items)) + b"".join(items)


class _Subelement:
    """A selection, and the subelements that are selected within it, if any."""

    def __init__(self, selection: bytes, further: Sequence["_Subelement"]) -> None:
        within = counted([part.encoded for part in further]) if further else b""
        self.encoded: bytes = bytes((not further,)) + selection + within


class Component(_Subelement):
    def __init__(self, number: int, *further: _Subelement) -> None:
        super().__init__(bytes((0, number)), further)


class Index(_Subelement):
    def __init__(self, index: int, *further: _Subelement) -> None:
        super().__init__(bytes((1, index)), further)


class IndexRange(_Subelement):
    """A count of 0 reaches to the end."""

    def __init__(self, start: int, count: int, *further: _Subelement) -> None:
        super().__init__(bytes((2, start, count)), further)


class Detailed:
    """Parts of a variable: `Detailed(name, Index(0, Component(1)))`. All count from 0."""

    def __init__(self, name: int, *subelements: _Subelement) -> None:
        self.encoded = word(name) + counted([part.encoded for part in subelements])


Variable = int | Detailed


def variable_list(variables: Iterable[Variable]) -> bytes:
    return counted(
        [b"\3" + v.encoded if isinstance(v, Detailed) else b"\2" + word(v) for v in variables]
    )


def initiate_request(
    conformance: int = 0xFFFF,
    max_pdu: int = 512,
    dedicated_key: bytes | None = None,
    response_allowed: bool = True,
    quality: int | None = None,
    version: int = 1,
) -> bytes:
    key = None if dedicated_key is None else axdr.length(len(dedicated_key)) + dedicated_key
    return (
        b"\1"
        + optional(key)
        + optional(None if response_allowed else b"\0")
        + optional(None if quality is None else struct.pack("b", quality))
        + struct.pack(">B3sHH", version, bytes.fromhex("5E0300"), conformance, max_pdu)
    )


def data_set_image(records: Mapping[int, bytes | Sequence[int]]) -> bytes:
    """From encoded Data by variable name, and members by list name. The format is plcmeter's."""
    return b"\1" + b"".join(
        word(name) + (value if isinstance(value, bytes) else axdr.encode([axdr.U16], value))
        for name, value in records.items()
    )


class Fields(axdr.Reader):
    """Reads the types that responses are made of."""

    def expect(self, expected: bytes) -> None:
        if self.take(len(expected)) != expected:
            raise Drop(f"expected {expected.hex().upper()}")

    def signed(self, size: int) -> int:
        return int.from_bytes(self.take(size), "big", signed=True)

    def octets(self) -> bytes:
        return self.take(self.length())

    def text(self) -> str:
        return self.octets().decode("ascii", "replace")

    def one_of(self, names: Sequence[str]) -> str:
        number = self.u8()
        if number >= len(names):
            raise Drop(f"{number} is none of {', '.join(names)}")
        return names[number]

    def names(self) -> list[int]:
        return [self.u16() for _ in range(self.length())]

    def scope(self) -> Attributes:
        return {"scope": self.one_of(SCOPES), "scope_may_change": bool(self.u8())}

    def results(self, success: Callable[[], T]) -> list[T | DataAccessError]:
        return [
            DataAccessError(self.u8()) if self.u8() else success() for _ in range(self.length())
        ]

    def type_description(self, depth: int = 0) -> TypeDescription:
        if depth > _MAX_DEPTH:
            raise Drop("a type is nested too deeply")
        tag = self.u8()
        if tag == axdr.ARRAY:
            return [self.u8(), self.type_description(depth + 1)]
        if tag == axdr.STRUCTURE:
            return tuple(self.type_description(depth + 1) for _ in range(self.length()))
        return tag


@dataclass(frozen=True)
class Report:
    time: str | None
    values: "dict[int, Data]"


def parse_report(pdu: bytes) -> Report:
    """An InformationReport of whole variables."""
    fields = Fields(pdu)
    try:
        fields.expect(b"\x18")
        time = fields.text() if fields.u8() else None
        names = []
        for _ in range(fields.length()):
            fields.expect(b"\2")
            names.append(fields.u16())
        fields.expect(axdr.length(len(names)))
        values = {name: axdr.decode(fields.data()) for name in names}
        fields.end()
    except Drop as reason:
        raise ConversationError(f"{pdu.hex().upper()} is no report: {reason}") from None
    return Report(time, values)
