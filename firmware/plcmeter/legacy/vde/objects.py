"""The objects of a VDE by name, their scopes of access (clause 4), and its VAAs (8.1)."""

import struct

from micropython import const

from ...cosem import model
from ...cosem.class_ids import ASSOCIATION_LN, ASSOCIATION_SN, SECURITY_SETUP
from ...cosem.model import AccessError, ensure
from ...dlms.errors import Refusal
from ...dlms.transfer import Stream
from . import terms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Protocol

    from ...cosem.model import CosemObject, LogicalDevice
    from ...interfaces import Settings
    from .boxes import MessageBox
    from .data_set import DataSet
    from .detailed import Access

    # An object, its attribute or method, and whether that is a method.
    Variable = tuple[CosemObject, int, bool]
    # A variable's name, its detailed access, and the list that it came from.
    Item = tuple[int, Access | None, int | None]
    # The encoded time, and the names and encoded values.
    Report = tuple[bytes, list[tuple[int, bytes]]]

    class Invocation(Protocol):
        """A task, as the data set knows it."""

        name: int

        def uses_data_set(self) -> bool: ...
        def fail(self, reason: str) -> None: ...


# They hold the secrets of DLMS/COSEM, which no caller of these older protocols has proved enough
# to change.
_HIDDEN = ASSOCIATION_SN, ASSOCIATION_LN, SECURITY_SETUP
_MAX_REPORTS = const(8)


class Vde:
    """Its named variables are the short names of `device`."""

    data_set: "DataSet | None" = None
    offered = 0xFFFF  # the conformance bits of the services that it has
    executive: int | None = None  # the VAA that has the data set and the tasks to itself

    def __init__(self, device: "LogicalDevice", settings: "Settings") -> None:
        self.device = device
        self.model = device.model
        self.trace = device.model.env.trace
        self.settings = dict(settings)
        self.serial_number: bytes = settings["serial_number"]
        self.max_pdu: int = settings["max_pdu"]
        self.status: int = settings["status"]
        self.vaas: dict[int, Vaa] = {entry["name"]: Vaa(self, entry) for entry in settings["vaas"]}
        self.scopes: dict[int, int] = {}  # the VAA of each VAA-specific variable object
        self.lists: dict[int, list[int]] = {
            entry["name"]: entry["variables"] for entry in settings["lists"]
        }
        self.boxes: dict[int, MessageBox] = {}
        self.tasks: dict[int, Invocation] = {}
        for entry in settings["boxes"]:
            from . import boxes

            self.boxes[entry["name"]] = boxes.MessageBox(device, entry)
        if settings["data_set"]:
            from . import data_set

            self.data_set = data_set.DataSet(device, settings["data_set"], self.lists)
        for key in "lists", "boxes", "data_set", "tasks":  # They have served their purpose.
            del self.settings[key]
        if any(vaa.events for vaa in self.vaas.values()):
            self._earlier_listener, self.model.on_event = self.model.on_event, self._on_event

    def vaa_for(self, client: int) -> int:
        entries = self.settings["vaas"]
        bound = [entry for entry in entries if entry.get("client") == client]
        return int((bound or entries)[0]["name"])

    def exposed(self, routes: "list[tuple[int, int]]") -> "list[str]":
        """The VAAs above the public role that anyone can open from one of these client SAPs."""
        names = {self.vaa_for(client) for client, _ in routes}
        return [
            "anonymous %s VAA %04X" % (self.vaas[name].role, name)
            for name in sorted(names)
            if self.vaas[name].anonymous and self.vaas[name].role != "public"
        ]

    def variable(self, name: int) -> "Variable | None":
        found = None if name & 7 else self.device.find_short(name)
        if not found:
            return None
        obj, _, _ = found
        return None if obj.class_id in _HIDDEN else found

    def members(self, name: int) -> "list[int] | None":
        """The variables of a list, or None if there is no such list."""
        return self.lists.get(name) or (self.data_set.members(name) if self.data_set else None)

    def names(self) -> "Iterator[int]":
        """The name of every object, in order. There may be too many for a list on a board."""
        others = list(self.lists) + list(self.boxes) + list(self.tasks) + self.created()
        if self.data_set:
            others += [self.data_set.name()] + self.data_set.lists()
        others.sort()
        for obj in sorted(self.device.objects, key=lambda obj: obj.short_name):
            for name in range(obj.short_name, min(obj.short_name + obj.span(), 0x10000), 8):
                while others and others[0] < name:
                    yield others.pop(0)
                if self.variable(name):
                    yield name
        yield from others

    def created(self) -> "list[int]":
        return sorted([name for name in self.vaas if self.vaas[name].created])

    def exists(self, name: int) -> bool:
        if name & 7 == terms.DATA_SET:
            return bool(self.data_set and name == self.data_set.name())
        others = name in self.boxes or name in self.tasks or name in self.created()
        return bool(others or self.variable(name) or self.members(name))

    def in_data_set(self, name: int) -> bool:
        """Whether an object has the lifetime of the data set."""
        return name & 7 == terms.LIST and name not in self.lists

    def owner(self, name: int) -> int | None:
        """The VAA of a VAA-specific object, or None."""
        if name & 7 in (terms.TASK, terms.DATA_SET):
            return self.executive
        return self.scopes.get(name)

    def scope(self, name: int) -> bytes:
        """An object's ScopeOfAccess, and its Scope May Change."""
        return b"\0\1" if self.owner(name) is None else b"\1\1"

    def reach(self, vaa: "Vaa", name: int, *classes: int) -> None:
        """Refuse a service unless `name` is an object of one of `classes` in this VAA's reach."""
        if not self.exists(name):
            raise Refusal(terms.UNDEFINED, "there is no object %04X" % name)
        if name & 7 not in classes:
            raise Refusal(terms.WRONG_CLASS, "%04X is of another class" % name)
        if self.owner(name) not in (None, vaa.name):
            raise Refusal(terms.NOT_AUTHORISED, "%04X is in the scope of another VAA" % name)

    def delete(self, vaa: "Vaa") -> None:
        """Delete a VAA object, and free what was in its scope (5.3.4)."""
        vaa.created = False
        self.scopes = {name: owner for name, owner in self.scopes.items() if owner != vaa.name}
        if self.data_set and self.data_set.uploader == vaa.name:
            self.data_set.upload = None
        if self.executive == vaa.name:
            self.executive = None
            if self.data_set:
                self.data_set.segments = None

    def report(self, name: int, names: "list[int]") -> bool:
        """Queue an InformationReport of those variables that a VAA may read now."""
        vaa = self.vaas[name]
        try:
            ensure(self.status != terms.INOPERABLE, "the VDE is inoperable")
            values = vaa.snapshot(names)
            ensure(values, "it can read none of them")
        except Exception as error:
            self.trace.drop("vde", "VAA %04X: no report: %s", name, terms.reason(error))
            return False
        time = b"\0"
        if self.model.clock:
            now = self.model.clock.get(model.VALUE)
            # The year, month and day, no weekday, and the time of day.
            fields = struct.unpack(">HBBBBB", now[:4] + now[5:8])
            time = b"\1" + terms.string(("%04d%02d%02d%02d%02d%02d" % fields).encode())
        if len(vaa.reports) == _MAX_REPORTS:
            self.trace.drop("vde", "VAA %04X: the queue is full, so the oldest is lost", name)
            vaa.reports.pop(0)
        vaa.reports.append((time, values))
        return True

    def _on_event(self, sap: int, obj: "CosemObject", attribute: int) -> None:
        if self._earlier_listener:
            self._earlier_listener(sap, obj, attribute)
        for vaa in self.vaas.values():
            if vaa.events and sap == self.device.sap:
                self.report(vaa.name, [obj.short_name + 8 * (attribute - 1)])


class Vaa:
    """A virtual application association. This is the `who` that objects see."""

    # Rights "for authenticated requests" mean the GCM tag of DLMS/COSEM. Nothing here has one.
    authenticated = False
    created = False  # whether the VAA object exists: from an Initiate to an Abort

    def __init__(self, vde: "Vde", settings: "Settings") -> None:
        self.vde = vde
        self.device = vde.device
        self.name: int = settings["name"]
        self.client = self.name
        self.role: str = settings["role"]
        self.anonymous: bool = settings.get("anonymous", False)
        self.abortable: bool = settings.get("abortable", True)
        self.events: bool = settings.get("events", False)
        self.contexts: list[object] = []  # those that are open
        self.reports: list[Report] = []

    def manage(self) -> None:
        """Refuse a service that would affect other clients, unless this is a manager."""
        if self.role != "manager":
            raise Refusal(terms.NOT_AUTHORISED, "that takes the role manager")

    def find(self, name: int) -> "Variable":
        """A variable or box in this VAA's reach."""
        vde = self.vde
        found = (vde.boxes[name], model.VALUE, False) if name in vde.boxes else vde.variable(name)
        if not found:
            code = model.OBJECT_CLASS_INCONSISTENT if vde.exists(name) else model.OBJECT_UNDEFINED
            raise AccessError(code, "no variable %04X" % name)
        self.check_scope(name)
        return found

    def check_scope(self, name: int) -> None:
        if self.vde.owner(name) not in (None, self.name):
            reason = "%04X is in the scope of another VAA" % name
            raise AccessError(model.SCOPE_OF_ACCESS_VIOLATED, reason)

    def expand(self, name: int) -> "list[Item]":
        """Access to a list is access to each of its members (10.1.1.4)."""
        members = self.vde.members(name)
        return [(member, None, name) for member in members] if members else [(name, None, None)]

    def locate(self, item: "Item") -> "Variable":
        name, access, through = item
        if through is not None:
            self.check_scope(through)
        found = self.find(name)
        if access and name in self.vde.boxes:
            raise AccessError(
                model.OBJECT_CLASS_INCONSISTENT, "a message box has no detailed access"
            )
        return found

    def value(self, variable: "Variable") -> Stream:
        obj, index, is_method = variable
        if is_method:  # A client that walks through the names must not set one off.
            raise AccessError(model.READ_WRITE_DENIED, "a method needs parameterized access")
        self._log(obj, index, "read")
        value = self.device.read(self, obj, index)
        return Stream([value if isinstance(value, (bytes, bytearray)) else (value, None)])

    def read(self, item: "Item", room: int, taken: "list[MessageBox]") -> bytes:
        """One encoded value. A box enters itself in `taken`, to give up its message later."""
        variable = self.locate(item)
        name, access, _ = item
        box = self.vde.boxes.get(name)
        if box:
            self.device.require(self, box, model.VALUE, model.READ)
            taken.append(box)
            stream = Stream([box.peek(taken.count(box) - 1)])
        elif access:
            from .detailed import pick

            stream = Stream([pick(lambda: self.value(variable), access, room)])
        else:
            stream = self.value(variable)
        if room < 1 or stream.longer(room):
            raise Refusal(terms.PDU_SIZE, "the value is too long")
        return stream.take(room)

    def write(self, variable: "Variable", value: bytes) -> None:
        """To write to a method is to invoke it."""
        obj, index, is_method = variable
        self._log(obj, index, "invoke" if is_method else "write")
        if is_method:
            self.device.invoke(self, obj, index, value)
        else:
            self.device.write(self, obj, index, value)

    def snapshot(self, names: "list[int]") -> "list[tuple[int, bytes]]":
        """The names and values of those variables that can be read and fit into one PDU's size."""
        room = self.vde.max_pdu
        values = []
        for listed in names:
            for item in self.expand(listed):
                try:
                    value = self.read(
                        item, room, []
                    )  # A report may be lost: a box keeps its message.
                except (AccessError, Refusal) as error:
                    self.failed(error)
                else:
                    name, _, _ = item
                    values.append((name, value))
                    room -= len(value)
        return values

    def _log(self, obj: "CosemObject", index: int, verb: str) -> None:
        # Values may be keys, so they stay out.
        if self.vde.trace.sink:
            name = "%d-%d:%d.%d.%d.%d" % tuple(obj.logical_name)
            self.vde.trace.info("vde", "VAA %04X: %s %s/%d", self.name, verb, name, index)

    def failed(self, error: Exception) -> bytes:
        """Trace why one item of a list failed, and return its result with the DataAccessError."""
        code = error.code if isinstance(error, AccessError) else model.TEMPORARY_FAILURE
        # There is no other-reason (10.3.2), but a type includes its range of values (10.1).
        if code == model.OTHER_REASON:
            code = model.TYPE_UNMATCHED
        self.vde.trace.drop("vde", "VAA %04X: result %d: %s", self.name, code, terms.reason(error))
        return bytes((1, code))
