"""What the Association objects show. It is loaded when a client first asks."""

import struct

from micropython import const

from ..codec import axdr
from ..codec.axdr import ARRAY, ENUM, I8, I16, OBIS, STRUCTURE, U8, U16, header
from ..cosem.class_ids import ASSOCIATION_LN, ASSOCIATION_SN
from ..cosem.model import OBJECT_UNDEFINED, AccessError
from .association import Association
from .association_objects import ACCESS_RIGHTS, OBJECT_LIST
from .conformance import ALL_LN

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..cosem.interfaces import Client, Encoded, Shape, Who
    from ..cosem.model import CosemObject
    from .association_objects import AssociationObject

# Attributes of Association LN
_PARTNERS = const(3)
_CONTEXT_NAME = const(4)
_XDLMS_CONTEXT = const(5)
_MECHANISM_NAME = const(6)
_STATUS = const(8)
_SECURITY_SETUP = const(9)

_GMAC = const(5)
# A structure of seven: 2, 16, 756, 5, 8 and two arcs more, as in the object identifiers of ACSE.
_NAME = const(b"\2\7\x11\2\x11\x10\x12\2\xf4\x11\5\x11\x08\x11")
# The parameters of LN's selectors 1 to 4 (all, classes, objects, one object), and of SN's
# 1 to 3 (a class, an object, a base name).
_SELECTORS: "dict[int, Shape]" = {
    ASSOCIATION_LN: (None, [U16], [(U16, OBIS)], (U16, OBIS)),
    ASSOCIATION_SN: (U16, (U16, OBIS), I16),
}
# From this selector on, each names one object and gives its entry, with no array round it.
_FIRST_SINGLE = {ASSOCIATION_LN: 4, ASSOCIATION_SN: 2}


def read(
    obj: "AssociationObject", who: "Who", attribute: int, selector: int, parameters: bytes
) -> "Encoded":
    account = obj.account_for(who)
    # The view is the caller's own, or else that of the configured client.
    live = who if isinstance(who, Association) and who.account is account else None
    if attribute == OBJECT_LIST or (attribute == ACCESS_RIGHTS and obj.class_id == ASSOCIATION_SN):
        subject = live or account
        objects = _visible(obj, subject, selector, parameters)
        entries = _entries(subject, objects, obj, attribute)
        if selector < _FIRST_SINGLE[obj.class_id]:
            return entries
        if not objects:
            raise AccessError(OBJECT_UNDEFINED, "the list has no such object")
        return list(entries)[1]
    if attribute == _SECURITY_SETUP or obj.class_id == ASSOCIATION_SN:
        secured = account.ciphers or account.mechanism == _GMAC
        return b"\x09\6" + (account.setup_name if secured else bytes(6))
    if attribute == _PARTNERS:
        return struct.pack(">BBBBBH", STRUCTURE, 2, I8, account.client, U16, obj.device.sap)
    if attribute == _CONTEXT_NAME:
        return _NAME + bytes((1, U8, live.context if live else 3 if account.policy else 1))
    if attribute == _XDLMS_CONTEXT:
        server = obj.server
        conformance, receives, sends = server.conformance & ALL_LN, server.max_pdu, 0xFFFF
        if live:
            conformance, receives, sends = (
                live.conformance,
                live.channel.max_request,
                live.max_reply(),
            )
        # The last element would be the dedicated key, which is never given out.
        values = receives, sends, 6, server.quality or 0, b""
        rest = axdr.encode((U16, U16, U8, I8, axdr.OCTETS), values)
        return b"\2\6\4\x18" + conformance.to_bytes(3, "big") + rest[2:]
    if attribute == _MECHANISM_NAME:
        return _NAME + bytes((2, U8, account.mechanism))
    if attribute == _STATUS:
        channel = getattr(who, "channel", None)
        other = channel and channel.find(account.client, obj.device.sap, False)
        return bytes((ENUM, 0 if not other else 1 if other.challenges else 2))
    return b"\x09\0"  # The secret: not even the meter's owner reads it back.


def _visible(
    own: "CosemObject", who: "Client", selector: int, parameters: bytes
) -> "list[CosemObject]":
    # The objects of this naming that are asked for and on which the client has any right.
    hidden = ASSOCIATION_SN if own.class_id == ASSOCIATION_LN else ASSOCIATION_LN
    objects = [obj for obj in own.device.objects if obj.class_id != hidden]
    shape = selector and _SELECTORS[own.class_id][selector - 1]
    if shape:
        wanted = axdr.decode(parameters, shape)
        if shape == I16:
            objects = [obj for obj in objects if obj.short_name == wanted & 0xFFFF]
        else:
            wanted = wanted if isinstance(wanted, list) else [wanted]
            objects = [
                obj
                for obj in objects
                if obj.class_id in wanted or (obj.class_id, obj.logical_name) in wanted
            ]
    return [obj for obj in objects if _any_right(who, obj)]


def _any_right(who: "Client", obj: "CosemObject") -> bool:
    for is_method, count in (False, obj.attribute_count), (True, obj.method_count):
        for index in range(1, count + 1):
            if obj.rights(who, index, is_method):
                return True
    return False


def _entries(
    who: "Client", objects: "list[CosemObject]", own: "AssociationObject", attribute: int
) -> "Iterator[bytes]":
    yield header(ARRAY, len(objects))
    for obj in objects:
        identity = struct.pack(">BHBB", U16, obj.class_id, U8, obj.version)
        identity += b"\x09\6" + obj.logical_name
        if own.class_id == ASSOCIATION_LN:
            yield b"\2\4" + identity + b"\2\2" + _access_rights(who, obj, own)
        elif attribute == OBJECT_LIST:
            yield struct.pack(">BBBH", STRUCTURE, 4, I16, obj.short_name) + identity
        else:
            yield struct.pack(">BBBH", STRUCTURE, 3, I16, obj.short_name) + _access_rights(
                who, obj, own
            )


def _access_rights(who: "Client", obj: "CosemObject", own: "AssociationObject") -> bytes:
    modes, of_methods = own.MODES
    parts = [header(ARRAY, obj.attribute_count)]
    for index in range(1, obj.attribute_count + 1):
        selectors = obj.selectors(index)
        parts.append(bytes((STRUCTURE, 3, I8, index, ENUM, modes[obj.rights(who, index, False)])))
        parts.append(axdr.encode([I8], selectors) if selectors else b"\0")
    parts.append(header(ARRAY, obj.method_count))
    for index in range(1, obj.method_count + 1):
        parts.append(
            bytes((STRUCTURE, 2, I8, index, ENUM, of_methods[obj.rights(who, index, True)]))
        )
    return b"".join(parts)
