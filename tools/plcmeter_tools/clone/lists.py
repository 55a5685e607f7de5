"""The object lists of Association LN and SN (IEC 62056-6-2 5.3.2 and 5.3.3)."""

from plcmeter.codec import axdr
from plcmeter.cosem.class_ids import ASSOCIATION_LN
from plcmeter.trace import Drop

from .configuration import MAX_OBJECTS
from .observed import Object, Observed, Rights

_AS_BITS = 3  # From this version on, an access_mode is a set of bits.
_AUTHENTICATED_REQUEST = 4
_KEPT = 0x27  # read, write, and authentication of request and response


class TooLong(Drop):
    """A list has more objects than a clone can hold."""


def _entries(encoded: bytes, size: int) -> list[tuple["axdr.Data", ...]]:
    entries = axdr.decode(encoded)
    if not isinstance(entries, list) or not all(
        isinstance(entry, tuple) and len(entry) == size for entry in entries
    ):
        raise Drop(f"it is no array of structures of {size}")
    if len(entries) > MAX_OBJECTS:
        raise TooLong(f"it has more than {MAX_OBJECTS} objects")
    return entries


def _whole(value: object) -> int:
    if not isinstance(value, int):
        raise Drop("an entry has the wrong types")
    return int(value)


class Catalogue:
    """Enters objects into `meter`, each once. A list that makes no sense raises Drop."""

    def __init__(self, meter: Observed) -> None:
        self._meter = meter
        self._known: dict[tuple[int, int, bytes], Object] = {}

    def enter(self, sap: int, class_id: int, name: bytes, version: int) -> Object:
        """`version` counts only for a new object."""
        if (key := (sap, class_id, name)) not in self._known:
            self._known[key] = Object(class_id, version, name, sap=sap)
            self._meter.objects.append(self._known[key])
        return self._known[key]

    def _listed(self, sap: int, class_id: object, version: object, name: object) -> Object:
        class_id, version = _whole(class_id), _whole(version)
        named = isinstance(name, bytes) and len(name) == 6 and name
        if not named or not 0 <= class_id <= 0xFFFF or not 0 <= version <= 0xFF:
            raise Drop("an entry has no class, version and logical name")
        obj = self.enter(sap, class_id, named, version)
        obj.version = version
        return obj

    def _rights(self, attributes: "axdr.Data", methods: "axdr.Data", as_bits: bool) -> Rights:
        def older(mode: int, access: int, step: int) -> int:
            if not as_bits:
                return mode
            if mode & ~_KEPT:
                self._meter.note(
                    "Of the protection that a right asks for, only authentication is kept."
                )
            return (mode & access) + step * bool(mode & access and mode & _AUTHENTICATED_REQUEST)

        rights = Rights()
        try:
            for index, mode, *selectors in attributes or ():
                rights.attributes[_whole(index)] = older(_whole(mode), 3, 3)
                if selectors and selectors[0]:
                    rights.selectors[index] = [_whole(selector) for selector in selectors[0]]
            for index, mode in methods or ():
                rights.methods[_whole(index)] = older(_whole(mode), 1, 1)
        except (Drop, TypeError, ValueError):
            raise Drop("an entry has malformed rights") from None
        return rights

    def by_logical_name(self, sap: int, client: int, encoded: bytes) -> list[Object]:
        """Enter the objects and the client's rights. Returns those objects."""
        entries = _entries(encoded, 4)
        found = [self._listed(sap, *entry[:3]) for entry in entries]
        as_bits = any(obj.class_id == ASSOCIATION_LN and obj.version >= _AS_BITS for obj in found)
        for obj, (_, _, _, rights) in zip(found, entries, strict=True):
            pair = rights if isinstance(rights, tuple) and len(rights) == 2 else (None, None)
            obj.rights[client] = self._rights(pair[0], pair[1], as_bits)
        return found

    def by_short_name(self, sap: int, client: int, encoded: bytes) -> dict[int, Object]:
        """Enter the objects. Returns them by their base names."""
        found = {}
        for base, *identity in _entries(encoded, 4):
            name = _whole(base) & 0xFFFF
            found[name] = obj = self._listed(sap, *identity)
            obj.short_name = name
            obj.rights.setdefault(client, Rights())
        return found

    def short_rights(self, named: dict[int, Object], client: int, encoded: bytes) -> None:
        """Enter an access_rights_list, which older meters lack."""
        for base, attributes, methods in _entries(encoded, 3):
            if isinstance(base, int) and base & 0xFFFF in named:
                named[base & 0xFFFF].rights[client] = self._rights(attributes, methods, False)
