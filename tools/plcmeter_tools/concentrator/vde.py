"""A client of the original DLMS (IEC 61334-4-41) that drives every service."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeVar, cast

from plcmeter.codec import axdr
from plcmeter.trace import Drop

from .initiator import ConversationError
from .links import DataLink
from .vde_pdus import (
    DATA_SET_STATES,
    LIFETIMES,
    OBJECT_CLASSES,
    STATUSES,
    TASK_STATES,
    Attributes,
    Component,
    DataAccessError,
    Detailed,
    Failure,
    Fields,
    Index,
    IndexRange,
    Report,
    ServiceError,
    Variable,
    counted,
    data_set_image,
    initiate_request,
    optional,
    parse_report,
    variable_list,
    word,
)

if TYPE_CHECKING:
    from plcmeter.codec.axdr import Data

__all__ = [
    "Component",
    "DataAccessError",
    "Detailed",
    "Failure",
    "Index",
    "IndexRange",
    "Report",
    "ServiceError",
    "VdeClient",
    "data_set_image",
    "initiate_request",
    "parse_report",
]

T = TypeVar("T")
V = TypeVar("V", bound=Variable)
_SEGMENT_HEADER = 7


class VdeLink(Protocol):
    def request(self, apdu: bytes, /) -> bytes: ...

    def send(self, apdu: bytes, /) -> None:
        """For what gets no response."""


@dataclass(frozen=True)
class Negotiated:
    quality: int | None
    version: int
    conformance: int
    max_pdu: int
    vaa_name: int


class VdeClient:
    """Values are written as encoded Data and read as Python values.

    Attributes come as a dict under the standard's names. A negative response raises ServiceError.
    `new_scope_true` is as in the meter's settings.
    """

    def __init__(self, link: VdeLink, new_scope_true: str = "vde") -> None:
        self._link = link
        self._true_is_vaa = new_scope_true == "vaa"
        self.max_pdu: int = getattr(link, "max_apdu", 0) or 512

    def initiate(
        self,
        conformance: int = 0xFFFF,
        max_pdu: int | None = None,
        dedicated_key: bytes | None = None,
        response_allowed: bool = True,
        quality: int | None = None,
        version: int = 1,
    ) -> Negotiated | None:
        size = self.max_pdu if max_pdu is None else max_pdu
        pdu = initiate_request(
            conformance, size, dedicated_key, response_allowed, quality, version
        )
        if not response_allowed:
            self._link.send(pdu)
            self.max_pdu = size
            return None

        def parse(fields: Fields) -> Negotiated:
            granted = fields.signed(1) if fields.u8() else None
            agreed = fields.u8()
            fields.expect(bytes.fromhex("5E0300"))
            return Negotiated(granted, agreed, fields.u16(), fields.u16(), fields.u16())

        negotiated = self._confirmed(pdu, b"\x08", parse)
        self.max_pdu = negotiated.max_pdu
        return negotiated

    def abort(self) -> None:
        self._link.send(b"\x15")

    def fetch_report(self) -> Report | None:
        """The next InformationReport, from a link that has `fetch()`."""
        pdu = cast(DataLink, self._link).fetch()
        return parse_report(pdu) if pdu else None

    def get_status(self, identify: bool = False) -> Attributes:
        def parse(fields: Fields) -> Attributes:
            status: Attributes = {
                "vde_type": fields.signed(2),
                "serial_number": fields.octets(),
                "status": fields.one_of(STATUSES),
                "vaas": fields.names(),
            }
            if fields.u8():
                status |= {key: fields.text() for key in ("resources", "vendor_name", "model")}
                status["version_number"] = fields.u8()
            return status

        return self._confirmed(bytes((2, identify)), b"\x09", parse)

    def get_name_list(
        self,
        lifetime: str | None = None,
        object_class: str | None = None,
        vaa_specific: bool | None = None,
        vaa_name: int | None = None,
        after: int | None = None,
    ) -> list[int]:
        """All the names that match, in as many requests as it takes."""
        selection = _choice(lifetime, LIFETIMES) + _choice(object_class, OBJECT_CLASSES)
        selection += _choice(vaa_specific, (False, True))
        names: list[int] = []
        while True:
            pdu = b"\x03" + selection + _optional_name(vaa_name) + _optional_name(after)
            more, part = self._confirmed(pdu, b"\x0a", lambda f: (f.u8(), f.names()))
            if set(part) & set(names) or (more and not part):
                raise ConversationError("GetNameList does not advance")
            names += part
            if not more:
                return names
            after = part[-1]

    def get_variable_attribute(self, name: int) -> Attributes:
        """A type is a tag, a tuple for a structure, or [number of elements, type]."""

        def parse(fields: Fields) -> Attributes:
            kind = fields.one_of(OBJECT_CLASSES[1:4])
            found: Attributes = {
                "class": kind,
                **fields.scope(),
                "lifetime": fields.one_of(("data-set", "vde")),
            }
            if kind == "named-variable-list":
                return found | {"variables": fields.names()}
            if kind == "named-variable":
                found["type"] = fields.type_description()
            return found | {"writable": bool(fields.u8()), "available": bool(fields.u8())}

        return self._confirmed(b"\x04" + word(name), b"\x0b", parse)

    def read(self, *variables: Variable) -> "list[Data]":
        """A value or a DataAccessError for each variable, and for each member of a list."""
        pdu = b"\x05" + variable_list(variables)
        return self._confirmed(pdu, b"\x0c", lambda f: f.results(lambda: axdr.decode(f.data())))

    def write(self, values: Mapping[V, bytes | Sequence[bytes]]) -> list[DataAccessError | None]:
        """A variable list takes a sequence, with a value for each member."""
        return self._confirmed(b"\x06" + _written(values), b"\x0d", _outcomes)

    def unconfirmed_write(self, values: Mapping[V, bytes | Sequence[bytes]]) -> None:
        self._link.send(b"\x16" + _written(values))

    def change_scope(
        self, vaa_specific: bool, names: Iterable[int] | None = None, vaa_name: int | None = None
    ) -> list[DataAccessError | None]:
        """Without names, it changes the Executive VAA."""
        objects = None if names is None else counted([word(name) for name in names])
        new_scope = vaa_specific == self._true_is_vaa
        body = bytes((new_scope,)) + _optional_name(vaa_name) + optional(objects)
        return self._service(9, body, _outcomes)

    def get_data_set_attribute(self, name: int) -> Attributes:
        def parse(fields: Fields) -> Attributes:
            found = fields.scope() | {
                "content": fields.text(),
                "loadable": bool(fields.u8()),
                "tasks": fields.names(),
                "state": fields.one_of(DATA_SET_STATES),
            }
            if found["state"] == "loading":
                found |= {"current_segment": fields.u16(), "segments": fields.u16()}
            if found["state"] == "ready":
                found["uploading"] = bool(fields.u8())
            return found

        return self._service(7, word(name), parse)

    def initiate_load(self, name: int, segments: int, content: str | None = None) -> bool:
        """Whether the data set had that name already."""
        described = (
            None if content is None else axdr.length(len(content)) + content.encode("ascii")
        )
        body = struct.pack(">HH", name, segments) + optional(described)
        return bool(self._service(14, body, Fields.u8))

    def load_segment(self, number: int, segment: bytes) -> int:
        return self._service(15, word(number) + axdr.length(len(segment)) + segment, Fields.u16)

    def terminate_load(self) -> str:
        """The new state: "ready", or "empty" if the load failed."""
        return self._service(16, b"", lambda fields: fields.one_of(DATA_SET_STATES))

    def load(self, name: int, image: bytes, content: str | None = None) -> str:
        """The three load services in turn. `data_set_image` makes an image."""
        size = self.max_pdu - _SEGMENT_HEADER
        starts = range(0, len(image), size)
        self.initiate_load(name, len(starts), content)
        for number, start in enumerate(starts, 1):
            self.load_segment(number, image[start : start + size])
        return self.terminate_load()

    def initiate_upload(self, name: int) -> int:
        """The number of segments."""
        return self._service(17, word(name), Fields.u16)

    def upload_segment(self, number: int) -> bytes:
        def parse(fields: Fields) -> bytes:
            fields.expect(word(number))
            return fields.octets()

        return self._service(18, word(number), parse)

    def terminate_upload(self) -> None:
        self._service(19, b"", _nothing)

    def upload(self, name: int) -> bytes:
        """The three upload services in turn."""
        numbers = range(1, self.initiate_upload(name) + 1)
        image = b"".join([self.upload_segment(number) for number in numbers])
        self.terminate_upload()
        return image

    def get_ti_attribute(self, name: int) -> Attributes:
        def parse(fields: Fields) -> Attributes:
            found = fields.scope() | {"remote_control": bool(fields.u8())}
            return found | {"state": fields.one_of(TASK_STATES)}

        return self._service(8, word(name), parse)

    def start(self, name: int, more_details: bytes | None = None) -> None:
        bits = None if more_details is None else axdr.length(8 * len(more_details)) + more_details
        self._service(10, word(name) + optional(bits), _nothing)

    def stop(self, name: int) -> None:
        self._service(11, word(name), _nothing)

    def resume(self, name: int) -> None:
        self._service(12, word(name), _nothing)

    def make_usable(self, name: int) -> None:
        self._service(13, word(name), _nothing)

    def _service(self, tag: int, body: bytes, parse: Callable[[Fields], T]) -> T:
        return self._confirmed(bytes((0, tag)) + body, bytes((7, tag + 7)), parse)

    def _confirmed(self, pdu: bytes, head: bytes, parse: Callable[[Fields], T]) -> T:
        reply = self._link.request(pdu) or b""
        service = pdu[0] or pdu[1]
        if len(reply) == 4 and reply[:2] == bytes((14, service)):
            raise ServiceError(service, reply[2], reply[3])
        fields = Fields(reply)
        try:
            fields.expect(head)
            result = parse(fields)
            fields.end()
        except Drop as reason:
            # The request may hold a key, so only its service is named.
            answer = reply.hex().upper() or "nothing"
            raise ConversationError(f"service {service} got {answer}: {reason}") from None
        return result


def _nothing(fields: Fields) -> None:
    return None


def _outcomes(fields: Fields) -> list[DataAccessError | None]:
    return fields.results(lambda: None)


def _choice(given: object, choices: Sequence[object]) -> bytes:
    return optional(None if given is None else bytes((choices.index(given),)))


def _optional_name(name: int | None) -> bytes:
    return optional(None if name is None else word(name))


def _written(values: Mapping[V, bytes | Sequence[bytes]]) -> bytes:
    data: list[bytes] = []
    for value in values.values():
        data += [value] if isinstance(value, bytes) else value
    return variable_list(values) + counted(data)
