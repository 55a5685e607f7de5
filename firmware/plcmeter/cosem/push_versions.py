"""Versions 1 and 2 of Push setup, in the layouts that Gurux reads. The rules are recalled."""

from micropython import const

from ..codec.axdr import (
    ANY,
    DATE_TIME,
    ENUM,
    I8,
    OCTETS,
    STRUCTURE,
    U16,
    U32,
    UNSPECIFIED,
    Reader,
    decode,
    header,
)
from ..trace import Drop
from .class_ids import PROFILE_GENERIC
from .model import READ, READ_WRITE, TYPE_UNMATCHED, AccessError, ensure
from .push import OBJECTS, REPETITION_DELAY, RETRIES, PushSetup
from .push_items import chained, check_items
from .references import BUFFER, EMPTY, REFERENCE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .interfaces import Attribute, Data, Encoded, Method, Who
    from .profile import ProfileGeneric
    from .push_items import Item

# Attributes
_PORT = const(8)
_CLIENT = const(9)
_PROTECTION = const(10)
_OPERATION = const(11)
_LAST_CONFIRMATION = const(13)

_CONFIRMED = const(2)
_TAGGED_TIME = const(25)  # date-time as a type of its own
_NO_TIME = b"\x19" + UNSPECIFIED[2:]
_RESTRICTED = REFERENCE + ((ENUM, ANY),)
# By the type of a restriction: none, by date, by entry. Gurux sends entries as long-unsigned.
_LIMITS = ((b"\0",), ((DATE_TIME, DATE_TIME),), ((U32, U32), (U16, U16)))


def _fits(encoded: bytes, shape: "Data") -> bool:
    if isinstance(shape, bytes):
        return encoded == shape
    try:
        decode(encoded, shape)
    except Drop:
        return False
    return True


def _narrowed(pieces: "Iterator[bytes]", chosen: "list[int]") -> "Iterator[bytes]":
    """Some columns of a buffer, which comes as its header and then in whole rows."""
    yield next(pieces)
    for piece in pieces:
        reader = Reader(piece)
        while reader.position < len(piece):
            reader.u8()
            cells = [reader.data() for _ in range(reader.length())]
            yield header(STRUCTURE, len(chosen)) + b"".join([cells[i] for i in chosen])


class PushSetup1(PushSetup):
    """A client may choose the receiver, and restrict the rows of a profile."""

    version = 1
    ATTRIBUTES: "tuple[Attribute, ...]" = (
        (("push_object_list", [_RESTRICTED], READ_WRITE, EMPTY),)
        + PushSetup.ATTRIBUTES[1:]
        + (
            ("port_reference", OCTETS, READ_WRITE, b"\x09\0"),
            ("push_client_sap", I8, READ_WRITE, 16),
            ("push_protection_parameters", [ANY], READ_WRITE, EMPTY),
        )
    )
    METHOD_OFFSET = 0x58
    # From the configuration: each client's role, and whether its policy is to authenticate.
    receivers: "dict[int, tuple[str, bool]]" = {}

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        super().check(who, attribute, value)
        if attribute == OBJECTS:
            for item in value:
                kind, limits = item[4]
                ensure(kind < len(_LIMITS), "a restriction is 0, 1 (by date) or 2 (by entry)")
                if not [shape for shape in _LIMITS[kind] if _fits(limits, shape)]:
                    raise AccessError(TYPE_UNMATCHED, "the limits do not suit the restriction")
                rows = item[0] == PROFILE_GENERIC and item[2] == BUFFER
                ensure(rows or not (kind or any(item[5:])), "only a buffer can be restricted")
                ensure(not (kind and item[3] >> 12), "rows go by a restriction or by data_index")
        elif attribute == _CLIENT:
            ensure(value & 255 in self.receivers, "that client has no association")
            check_items(self.device, who, self.get(OBJECTS))
        ensure(attribute != _PORT or len(value) in (0, 6), "a port is named by a logical name")
        ensure(attribute != _PROTECTION or not value, "data protection is not offered")

    def fire(self, time: int) -> bool:
        self.client = self.get(_CLIENT) & 255
        self.role, self.authenticated = self.receivers.get(self.client, ("public", False))
        return super().fire(time)


class PushSetup2(PushSetup1):
    """It adds columns, a growing delay between tries, and confirmation."""

    version = 2
    ATTRIBUTES = (
        (("push_object_list", [_RESTRICTED + ([REFERENCE],)], READ_WRITE, EMPTY),)
        + PushSetup.ATTRIBUTES[1:-1]
        + (("repetition_delay", (U16, U16, U16), READ_WRITE, (0, 100, 0)),)
        + PushSetup1.ATTRIBUTES[-3:]
        + (
            ("push_operation_method", ENUM, READ_WRITE, 0),
            ("confirmation_parameters", (_TAGGED_TIME, U32), READ_WRITE, (_NO_TIME[1:], 0)),
            ("last_confirmation_date_time", _TAGGED_TIME, READ, _NO_TIME),
        )
    )
    METHODS: "tuple[Method, ...]" = (("push", I8), ("reset", I8))
    METHOD_OFFSET = 0x68

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        super().check(who, attribute, value)
        for item in value if attribute == OBJECTS else ():
            ensure(not (item[5] and item[3] & 0xF00), "columns go by a list or by data_index")
        ensure(attribute != _OPERATION or value <= _CONFIRMED, "the method is 0, 1 or 2")

    def parts_of(self, item: "Item") -> "list[Encoded]":
        parts, wanted = super().parts_of(item), item[5]
        if not wanted or parts == [b"\0"]:
            return parts
        profile: ProfileGeneric = self.device.find(item[1])  # type: ignore[assignment]
        columns = profile.columns()
        if not all(column in columns for column in wanted):
            return [b"\0"]
        return [_narrowed(chained(parts), [columns.index(column) for column in wanted])]

    def reset(self, who: "Who", _: int) -> None:
        self.put(_LAST_CONFIRMATION, _NO_TIME)
        self.model.after.append(self._cancel)

    def _cancel(self) -> None:
        self.due, self.retries = None, 0

    def delay(self) -> int:
        least, percent, most = self.get(REPETITION_DELAY)
        tries = max(self.get(RETRIES) - self.retries, 0)
        return int(min(least * percent**tries // 100**tries, max(least, most)))

    def fire(self, time: int) -> bool:
        self.confirm = self._confirm if self.get(_OPERATION) == _CONFIRMED else None
        return super().fire(time)

    def _confirm(self) -> None:
        time = self.model.clock.format(self.model.clock.now())
        self.put(_LAST_CONFIRMATION, b"\x19" + time[2:])
