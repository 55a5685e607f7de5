"""Gurux's files: the XML of its simulator and libraries, and GXDLMSDirector's .gxc.

The first has <Objects> with values. The second is a list of devices as .NET serializes them: how
to reach each, and its objects with their rights, scalers and columns, but no readings.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from plcmeter.codec import axdr
from plcmeter.cosem.notation import obis_text

from ..explain.words import count
from ..inputs import UserError
from . import gurux_values as values
from . import xml_tree
from .gurux_access import Access, Key
from .gurux_classes import CLASS_IDS
from .gurux_layouts import Absent, Reader, layout
from .gurux_values import Unreadable
from .observed import Object, Observed
from .xml_tree import Node

MAX_OBJECTS = 5000
_PROFILE, _CLOCK, _SCHEDULE = 7, 8, 22
_SCALED = {3: (2,), 4: (2,), 5: (2, 3)}  # the attributes that a scaler applies to, by class id
_NAMED = 3  # objects in a note
_MAX_NOTES = 200


def _class_id(node: Node) -> int:
    """<GXDLMSRegister>; the older <Object Type="3">; or <GXDLMSObject xsi:type="GXDLMSRegister">.

    The name is only ever looked up in a table.
    """
    name = node.attributes.get("type", node.name).rpartition(".")[2].lower().removeprefix("gxdlms")
    if re.fullmatch("[0-9]{1,5}", name) and 0 < int(name) <= 0xFFFF:
        return int(name)
    if name not in CLASS_IDS:
        raise Unreadable("has an unknown class")
    return CLASS_IDS[name]


def _bounded(text: str, most: int) -> int:
    if not 0 <= (number := values.integer(text)) <= most:
        raise Unreadable("does not fit its type")
    return number


class _File:
    def __init__(self, observed: Observed, serialized: bool) -> None:
        self.observed = observed
        self.serialized = serialized
        self.entries: dict[Key, tuple[Object, Node]] = {}
        self._losses: dict[str, dict[str, None]] = {}

    def lose(self, what: str, where: str) -> None:
        """Many objects share a loss, and get one note."""
        if what not in self._losses and len(self._losses) >= _MAX_NOTES:
            what = "Still more is not carried over"
        self._losses.setdefault(what, {})[where] = None

    @contextmanager
    def trying(self, subject: str, name: bytes) -> Iterator[None]:
        try:
            yield
        except Unreadable as error:
            self.lose(f"{subject} is left out, as it {error}", obis_text(name))
        except Absent:
            pass

    def add(self, node: Node, place: str) -> Object | None:
        """The object that the element stands for, which is new unless it is known."""
        try:
            if not (text := node.take("LN|LogicalName")):
                raise Unreadable("has no logical name")
            name = values.logical_name(text)
            place, class_id = obis_text(name), _class_id(node)
            version = _bounded(node.take("Version"), 255)
            short_name = _bounded(node.take("SN|ShortName"), 0xFFFF) or None
        except Unreadable as error:
            self.lose(f"An object is left out, as its heading {error}", place)
            return None
        if (class_id, name) not in self.entries:
            if len(self.entries) >= MAX_OBJECTS:
                raise UserError(f"more than {MAX_OBJECTS} objects")
            description = " ".join(node.take("Description").split())
            made = Object(class_id, version, name, short_name, description=description)
            self.entries[class_id, name] = made, node
        return self.entries[class_id, name][0]

    def read(self, nodes: list[Node], device: Node | None) -> None:
        for number, node in enumerate(nodes, 1):
            if self.serialized and (inner := node.children[:1]) and inner[0].name[:6] == "GXDLMS":
                node = inner[0]  # the oldest layout wraps each object in an <Object>
            found = self.add(node, f"object {number}")
            if found and self.entries[found.key[1:]][1] is not node:
                self.lose("Only the first of two entries is used", obis_text(found.logical_name))
        if not self.entries:
            raise UserError("it has no objects; read the meter in Gurux, and save it again")
        for made, node in self.entries.values():
            self._attributes(made, node)
        for made, node in self.entries.values():
            if made.class_id == _PROFILE:
                with self.trying("The buffer", made.logical_name):
                    self._rows(made, node)
        Access(self).read(device)
        for made, node in self.entries.values():
            for element in node.unused():
                self.lose(f"<{element.name[:40]}> is left out", obis_text(made.logical_name))
            if not self.serialized and any(map(values.CUT_TIME.search, node.texts())):
                lost = "Gurux cut off the minutes and seconds of a time, which are now 0"
                self.lose(lost, obis_text(made.logical_name))
            if values.NULL in made.values.values():
                self.lose("The file has null-data for a value", obis_text(made.logical_name))
            self.observed.objects.append(made)
        for what, places in self._losses.items():
            more = f" and {len(places) - _NAMED} more" * (len(places) > _NAMED)
            self.observed.note(f"{what}: {', '.join(list(places)[:_NAMED])}{more}.")

    def _scaler(self, made: Object, attribute: int) -> int:
        if attribute not in _SCALED.get(made.class_id, ()):
            return 0
        try:
            return values.exponent(self.entries[made.key[1:]][1].take("Scaler"))
        except Unreadable:
            return 0  # the scaler's own attribute gets the note

    def _attributes(self, made: Object, node: Node) -> None:
        reader, name = Reader(made.version, sparse=not self.serialized), made.logical_name
        if self.serialized:
            node.take("Name")
            for pair in node.items("CaptureObjects"):
                with self.trying("A column", made.logical_name):
                    _flatten(pair)
        if made.class_id == _SCHEDULE and node.take("ObjectType"):
            for script in node.children:  # older files call it LN too
                if script.name == "LN" and not script.used:
                    script.name = "TargetLN"
        contexts = [child for child in node.children if child.name == "XDLMSContextInfo"]
        for second in contexts[1:]:  # older files call the mechanism so too
            second.name = "AuthenticationMechanismName"
        sorter = node.child("SortObject")
        if (
            sorter
            and sorter.take("ObjectType").strip("0")
            and not sorter.child("Attribute|AttributeIndex|AI")
        ):
            sorter.children.append(Node("Attribute", text="2"))  # Gurux saves only the object
        for number, part in layout(made.class_id, made.version).items():
            with self.trying(f"Attribute {number}", made.logical_name):
                if part.kind == "any" and (element := node.child(part.element)):
                    if "type" not in element.attributes and element.text.strip():
                        self.lose("A value has no Type, so one is chosen", obis_text(name))
                    like = made.values[2][0] if number == 3 and 2 in made.values else None
                    made.values[number] = values.typed(element, self._scaler(made, number), like)
                elif (made.class_id, number) != (_CLOCK, 2) or node.take("Time"):
                    made.values[number] = reader.read(part, node)
        if made.class_id == _CLOCK and made.values.keys() >= {2, 4}:  # a time ends in the status
            made.values[2] = made.values[2][:-1] + made.values[4][-1:]

    def _rows(self, profile: Object, node: Node) -> None:
        """A cell is saved as Gurux shows it. Its column's object tells what it was."""
        columns: list[tuple[int, int | None]] = []
        for class_id, name, attribute, index in axdr.decode(profile.values.get(3, b"\1\0")):
            target = self.entries.get((class_id, name), (None,))[0]
            like = axdr.OCTETS
            if target and not index:
                like = target.values.get(attribute, values.NULL)[0] or like
                columns.append((self._scaler(target, attribute), like))
            else:
                columns.append((0, like))
        rows = []
        for row in node.items("Buffer"):
            known = (
                columns if len(columns) == len(row.children) else [(0, None)] * len(row.children)
            )
            cells = (
                values.typed(cell, *column, depth=2)
                for cell, column in zip(row.children, known, strict=True)
            )
            rows.append(values.container(axdr.STRUCTURE, cells))
        profile.values[2] = values.container(axdr.ARRAY, rows)


def _flatten(pair: Node) -> None:
    """A serialized column holds a whole copy of its object. This gives it the simulator's form."""
    key, index = pair.child("Key"), pair.child("Value")
    if key and index:
        class_id = _class_id(key) if "type" in key.attributes else 0
        members = {
            "ObjectType": str(class_id),
            "LN": key.take("LogicalName"),
            "Attribute": index.take("AttributeIndex"),
            "Data": index.take("DataIndex"),
        }
        pair.children = [Node(name, text=text) for name, text in members.items()]


def _device(devices: list[Node], wanted: int | None, observed: Observed) -> Node:
    if not 1 <= (wanted or 1) <= len(devices):
        raise UserError(f"it has {count(len(devices), 'device')}")
    sizes = [len(device.items("Objects2") or device.items("Objects")) for device in devices]
    number = wanted or sizes.index(max(sizes)) + 1
    if len(devices) > 1:
        observed.note(f"This is device {number} of {len(devices)}; --device takes another.")
    return devices[number - 1]


def read(data: bytes, device_number: int | None = None) -> Observed:
    root = xml_tree.parse(data)
    kind = root.name.lower()
    if kind in ("objects", "arrayofgxdlmsobject"):
        observed = Observed("a Gurux XML file", partial_profiles=False)
        _device([root], device_number, observed)
        _File(observed, serialized=kind != "objects").read(root.children, None)
    elif kind in ("arrayofgxdlmsdevice", "gxdlmsdevice", "arrayofgxdlmsmeter"):
        observed = Observed("a GXDLMSDirector file")
        device = _device(root.children if "arrayof" in kind else [root], device_number, observed)
        objects = device.items("Objects2") or device.items("Objects")
        _File(observed, serialized=True).read(objects, device)
    else:
        raise UserError(
            f"it starts with <{root.name[:40]}>, and a Gurux file with <Objects> or "
            "<ArrayOfGXDLMSDevice>"
        )
    if kind != "objects":
        observed.note("This kind of file holds rights, scalers and columns, but no readings.")
    return observed
