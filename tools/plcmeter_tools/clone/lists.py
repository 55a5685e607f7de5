"""The object lists of Association LN and SN (IEC 62056-6-2 5.3.2 and 5.3.3)."""

from plcmeter.codec import axdr
from plcmeter.cosem.class_ids import ASSOCIATION_LN
from plcmeter.trace import Drop

from .configuration import MAX_OBJECTS
from .observed import Object, Observed, Rights

_AS_BITS = 3  # From this version on, an access_mode is a set of bits.
_AUTHENTICATED_REQUEST = 4
_KEPT = 0x27  # read, write, and authentication of request and response


def _entries(encoded: bytes, size: int) -> list[tuple["axdr.Data", ...]]:
    entries = axdr.decode(encoded)
    if not isinstance(entries, list) or not all(
        isinstance(entry, tuple) and len(entry) == size for entry in entries
    ):
        raise Drop(f"it is no array of structures of {size}")
    if len(entries) > MAX_OBJECTS:
        raise Drop(f"it has more than {MAX_OBJECTS} objects")
    return entries


def _object(meter: Observed, sap: int, class_id: object, version: object, name: object) -> Object:
    if not (isinstance(class_id, int) and isinstance(version, int) and isinstance(name, bytes)):
        raise Drop("an entry has the wrong types")
    if len(name) != 6 or not 0 <= class_id <= 0xFFFF or not 0 <= version <= 0xFF:
        raise Drop("an entry has no class, version and logical name")
    for obj in meter.objects:
        if (obj.sap, obj.class_id, obj.logical_name) == (sap, class_id, name):
            return obj
    meter.objects.append(Object(class_id, version, name, sap=sap))
    return meter.objects[-1]


def _rights(attributes: "axdr.Data", methods: "axdr.Data", as_bits: bool) -> Rights:
    rights = Rights()
    try:
        for index, mode, selectors in attributes or ():
            if as_bits:
                mode = (mode & 3) + 3 * bool(mode & 3 and mode & _AUTHENTICATED_REQUEST)
            rights.attributes[int(index)] = int(mode)
            if selectors:
                rights.selectors[int(index)] = [int(selector) for selector in selectors]
        for index, mode in methods or ():
            if as_bits:
                mode = (mode & 1) * (1 + bool(mode & _AUTHENTICATED_REQUEST))
            rights.methods[int(index)] = int(mode)
    except (TypeError, ValueError, OverflowError):
        raise Drop("an entry has malformed rights") from None
    return rights


def by_logical_name(meter: Observed, sap: int, client: int, encoded: bytes) -> list[Object]:
    """Enter the objects and the client's rights. Returns those objects, or raises Drop."""
    entries = _entries(encoded, 4)
    found = [_object(meter, sap, *entry[:3]) for entry in entries]
    as_bits = any(obj.class_id == ASSOCIATION_LN and obj.version >= _AS_BITS for obj in found)
    for obj, (_, _, _, rights) in zip(found, entries, strict=True):
        pair = rights if isinstance(rights, tuple) and len(rights) == 2 else (None, None)
        obj.rights[client] = _rights(pair[0], pair[1], as_bits)
        if as_bits and any(int(mode[1]) & ~_KEPT for part in pair for mode in part or ()):
            meter.note("Of the protection that a right asks for, only authentication is kept.")
    return found


def by_short_name(
    meter: Observed, sap: int, client: int, encoded: bytes, rights: bytes | None
) -> list[Object]:
    """As `by_logical_name`. Older meters have no access_rights_list."""
    found = {}
    for base, *identity in _entries(encoded, 4):
        if not isinstance(base, int):
            raise Drop("an entry has no base name")
        found[base & 0xFFFF] = obj = _object(meter, sap, *identity)
        obj.short_name = base & 0xFFFF
        obj.rights.setdefault(client, Rights())
    for base, attributes, methods in _entries(rights, 3) if rights else ():
        if isinstance(base, int) and base & 0xFFFF in found:
            found[base & 0xFFFF].rights[client] = _rights(attributes, methods, False)
    return list(found.values())
