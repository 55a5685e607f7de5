"""Gathers the attributes that pass by in a capture, and works out whose they are."""

from dataclasses import dataclass

from plcmeter.codec import axdr
from plcmeter.cosem.class_ids import ASSOCIATION_LN, ASSOCIATION_SN, PROFILE_GENERIC
from plcmeter.cosem.notation import obis_text
from plcmeter.trace import Drop

from ..inputs import UserError
from . import quirks
from .exchanges import Ends
from .lists import Catalogue, TooLong
from .observed import Object, Observed
from .values import joined, parts

MAX_OBJECTS = 5000
Result = bytes | int  # Data, or a data-access-result

_CURRENT = bytes((0, 0, 40, 0, 0, 255))
_SN_OBJECTS, _SN_RIGHTS = 0xFA08, 0xFA10
_SECRET = 7
_BY_RANGE, _BY_ENTRY = 1, 2
_RANGE = PROFILE_GENERIC, _BY_RANGE
# Most meters have these. Any other class is taken to have version 0.
_USUAL_VERSIONS = {PROFILE_GENERIC: 1, ASSOCIATION_LN: 1, 19: 1, 23: 1}


@dataclass(frozen=True)
class Target:
    """With short names there is no class and no logical name, and `attribute` is the name."""

    class_id: int
    logical_name: bytes
    attribute: int
    selection: tuple[int, bytes] | None = None


def _has_all_columns(selector: int, parameters: bytes) -> bool:
    members = [axdr.decode(member) for member in parts(parameters)]
    if selector == _BY_RANGE:
        return members[3:] in ([[]], [None])
    return selector == _BY_ENTRY and members[2:] in ([1, 0], [0, 0])


class Sightings:
    def __init__(self, observed: Observed) -> None:
        self._observed = observed
        self._lists = Catalogue(observed)
        self._listed: set[tuple[int, int, bytes]] = set()
        self._named: dict[int, dict[int, Object]] = {}  # by SAP and base name
        self._rows: dict[tuple[int, bytes], dict[bytes, None]] = {}
        self._ranges: dict[tuple[int, int, bytes], dict[bytes, Result]] = {}  # by profile
        self._short: list[tuple[Ends, Target, Result]] = []  # the list may come later

    def _check_size(self) -> None:
        if len(self._observed.objects) > MAX_OBJECTS:
            raise UserError(f"more than {MAX_OBJECTS} objects")

    def _object(self, sap: int, class_id: int, name: bytes) -> Object:
        found = self._lists.enter(sap, class_id, name, _USUAL_VERSIONS.get(class_id, 0))
        self._check_size()
        return found

    def changed(self, ends: Ends, target: Target, written: bytes) -> None:
        """A write or, if nothing was written, a method has succeeded."""
        is_association = target.class_id == ASSOCIATION_LN
        if written and not target.selection and not is_association:
            self.value(ends, target, written)
        else:
            self._object(ends.sap, target.class_id, target.logical_name)

    def value(self, ends: Ends, target: Target, result: Result) -> None:
        try:
            self._value(ends, target, result)
        except TooLong as error:
            raise UserError(f"an object list is too long: {error}") from None
        except (Drop, TypeError, ValueError):  # from taking apart a value of the wrong shape
            name = obis_text(target.logical_name) if target.logical_name else "a short name"
            self._observed.note(f"A value of {name} is left out, as it has the wrong form.")
        self._check_size()

    def _value(self, ends: Ends, target: Target, result: Result) -> None:
        attribute = target.attribute
        if not target.logical_name:
            if attribute == _SN_OBJECTS and isinstance(result, bytes):
                named = self._lists.by_short_name(ends.sap, ends.client, result)
                self._named.setdefault(ends.sap, {}).update(named)
                self._listed.update(obj.key for obj in named.values())
            else:
                self._short.append((ends, target, result))
            return
        found = self._object(ends.sap, target.class_id, target.logical_name)
        if (found.class_id, attribute) == (ASSOCIATION_LN, _SECRET):
            return
        if target.selection and (found.class_id, target.selection[0]) == _RANGE:
            self._ranges.setdefault(found.key, {})[target.selection[1]] = result
        if isinstance(result, int):
            if attribute > 1 and not target.selection:
                found.refused[attribute] = result
        elif attribute == 0:
            for index, member in enumerate(parts(result), 1):
                if member != b"\0":  # which stands for a refusal too
                    self._value(ends, Target(found.class_id, found.logical_name, index), member)
        elif found.class_id == ASSOCIATION_LN and attribute == 2:
            if found.logical_name == _CURRENT:
                listed = self._lists.by_logical_name(ends.sap, ends.client, result)
                self._listed.update(obj.key for obj in listed)
                self._mark_listed(ends, whole=not target.selection)
        elif (found.class_id, attribute) == (PROFILE_GENERIC, 2):
            self._buffer(found, target, result)
        elif target.selection:
            self._observed.note(f"A part of {obis_text(found.logical_name)} is left out.")
        elif attribute > 1:
            found.values[attribute] = result

    def _buffer(self, profile: Object, target: Target, buffer: bytes) -> None:
        name, key = obis_text(profile.logical_name), (profile.sap, profile.logical_name)
        if not target.selection:
            profile.values[2] = buffer
            self._rows.pop(key, None)
        elif not _has_all_columns(*target.selection):
            self._observed.note(f"Rows of {name} are left out, as only some columns were read.")
        elif key in self._rows or 2 not in profile.values:
            self._observed.note(f"{name} has the spans of rows that were read, in that order.")
            # Spans may overlap. Within one, equal rows are different entries.
            rows, known = parts(buffer), self._rows.setdefault(key, {})
            before = parts(profile.values.get(2, b"\1\0"))
            merged = before + [row for row in rows if row not in known]
            known.update(dict.fromkeys(rows))
            profile.values[2] = joined(axdr.ARRAY, merged)

    def _mark_listed(self, ends: Ends, whole: bool) -> None:
        for client in self._observed.clients:
            client.listed |= whole and (client.client, client.sap) == (ends.client, ends.sap)

    def _short_name(self, ends: Ends, target: Target, result: Result) -> None:
        named, name = self._named.get(ends.sap, {}), target.attribute
        base = max((base for base in named if base <= name), default=None)
        if name == _SN_RIGHTS and isinstance(result, bytes):
            self._lists.short_rights(named, ends.client, result)
            self._mark_listed(ends, not target.selection)
        elif base is None or (name - base) % 8 or name - base >= 8 * 127:
            self._observed.note("A short name is left out, as no object list shows its object.")
        elif named[base].class_id == ASSOCIATION_SN:
            pass  # it shows the session, and takes the answer to a challenge
        elif not target.selection or named[base].class_id == PROFILE_GENERIC:
            owner, index = named[base], (name - base) // 8 + 1
            if not target.selection or index == 2:  # with a parameter, any other is a method
                whole = Target(owner.class_id, owner.logical_name, index, target.selection)
                self._value(ends, whole, result)

    def finish(self) -> bool:
        """Whether any object was seen."""
        # Only the last reading of each counts.
        for (ends, target), result in {(e, t): result for e, t, result in self._short}.items():
            try:
                self._short_name(ends, target, result)
            except (Drop, TypeError, ValueError):
                self._observed.note("A value is left out, as it has the wrong form.")
        for found in self._observed.objects:
            if found.key in self._ranges:
                quirks.in_ranges(self._observed, found, self._ranges[found.key])
            if found.key not in self._listed and found.logical_name != _CURRENT:
                self._observed.note("Without an object list, versions and rights are usual ones.")
        return any(found.logical_name != _CURRENT for found in self._observed.objects)
