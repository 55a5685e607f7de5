"""Attributes that a profile or a push names. Going through them grants no further right."""

from micropython import const

from ..codec.axdr import ARRAY, I8, OBIS, STRUCTURE, U16, Reader
from .class_ids import ASSOCIATION_LN, ASSOCIATION_SN, PROFILE_GENERIC
from .model import READ, AccessError, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Reference, Who
    from .model import CosemObject, LogicalDevice

# capture_object_definition: class, logical name, attribute, and element (0 for all of it).
REFERENCE = (U16, OBIS, I8, U16)
EMPTY = const(b"\x01\0")
BUFFER = const(2)  # of a Profile generic
_MAX_REFERENCES = const(32)


def target(device: "LogicalDevice", class_id: int, logical_name: bytes) -> "CosemObject":
    obj = device.named(logical_name, class_id)
    # What an association shows depends on who asks, and it holds the secrets.
    ensure(class_id not in (ASSOCIATION_SN, ASSOCIATION_LN), "an association cannot be named here")
    return obj


def check_references(device: "LogicalDevice", who: "Who", references: "list[Reference]") -> None:
    ensure(len(references) <= _MAX_REFERENCES, "more than %d objects" % _MAX_REFERENCES)
    for class_id, logical_name, attribute, _ in references:
        ensure(
            class_id != PROFILE_GENERIC or attribute != BUFFER,
            "a profile's buffer cannot be named here",
        )
        device.require(who, target(device, class_id, logical_name), attribute, READ)


def value_of(device: "LogicalDevice", who: "Who", reference: "Reference") -> bytes:
    """The encoded value, or null-data if `who` cannot have it."""
    class_id, logical_name, attribute, element = reference
    try:
        value = device.read(who, target(device, class_id, logical_name), attribute)
    except AccessError:
        return b"\0"
    if not isinstance(value, bytes):
        value = b"".join(value)
    return element_of(value, element) if element else value


def element_of(value: bytes, element: int) -> bytes:
    reader = Reader(value)
    if reader.u8() not in (ARRAY, STRUCTURE) or reader.length() < element:
        return b"\0"
    for _ in range(element):
        value = reader.data()
    return value
