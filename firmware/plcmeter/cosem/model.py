"""Logical devices and their objects, behind one access check for LN and SN."""

import sys

import micropython
from micropython import const

from ..codec import axdr
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from ..environment import Environment

# Data-Access-Result. Action-Result has the same numbers.
HARDWARE_FAULT = const(1)
TEMPORARY_FAILURE = const(2)
READ_WRITE_DENIED = const(3)
OBJECT_UNDEFINED = const(4)
OBJECT_CLASS_INCONSISTENT = const(9)
OBJECT_UNAVAILABLE = const(11)
TYPE_UNMATCHED = const(12)
SCOPE_OF_ACCESS_VIOLATED = const(13)
OTHER_REASON = const(250)

# An attribute's access_mode, as in an object list: 0, READ, WRITE or READ_WRITE, plus 3 if only
# for authenticated requests. A method's is 0, 1, or 2 if only for authenticated requests.
READ = const(1)
WRITE = const(2)
READ_WRITE = const(3)

# In bytes, on an RP2040.
_STACK = const(7900)
_CALL = const(280)


class AccessError(Exception):
    """A refusal. The client gets `code`; `reason` is for the trace."""

    def __init__(self, code: int, reason: str = "") -> None:
        super().__init__(code, reason)
        self.code = code
        self.reason = reason


def ensure(condition: object, reason: str) -> None:
    """Refuse a request whose values make no sense."""
    if not condition:
        raise AccessError(OTHER_REASON, reason)


def reserve_stack(calls: int = 4) -> None:
    """Raise RuntimeError unless a Pico has stack for so many calls, or to import or store.

    MicroPython's own check comes late and misses its C code, which then overruns the heap.
    """
    if sys.platform == "rp2" and micropython.stack_use() + calls * _CALL > _STACK:
        raise RuntimeError("out of stack")


class CosemObject:
    """The base of every interface class. docs/objects.md shows how to write one."""

    class_id = 0
    version = 0
    # From attribute 2 on: (name, shape, READ, WRITE or READ_WRITE, encoded default). The mode is
    # the manager's. With the default None, the class overrides read() to compute the value.
    ATTRIBUTES: "tuple[Any, ...]" = ()
    # From method 1 on: (name, shape of the parameter), or None for one that is not offered.
    # The Python method of that name takes (who, decoded parameter) and returns Data or None.
    METHODS: "tuple[Any, ...]" = ()
    METHOD_OFFSET = 0  # of method 1 from the short name
    SELECTORS: "tuple[int, ...]" = ()  # of attribute 2, unless selectors() is overridden
    START_ORDER = 2  # after clocks (0) and the load (1)
    public = False  # whether the public client may read it
    # Rights from the configuration: {role: {attribute or -method: access_mode}}.
    overrides: "dict[str, dict[int, int]] | None" = None
    device: "LogicalDevice"
    model: "Model"

    def __init__(self, logical_name: bytes, short_name: int | None = None) -> None:
        self.logical_name = logical_name
        self.short_name = short_name
        # Encoded values by attribute, where not the default. 0: the class's own state, as JSON.
        self.values: dict[int, Any] = {}

    @property
    def attribute_count(self) -> int:
        return len(self.ATTRIBUTES) + 1

    @property
    def method_count(self) -> int:
        return len(self.METHODS)

    def span(self) -> int:
        """How far its short names reach from the first."""
        return max(8 * len(self.ATTRIBUTES) + 8, self.METHOD_OFFSET + 8 * len(self.METHODS))

    def selectors(self, attribute: int) -> "tuple[int, ...]":
        return self.SELECTORS if attribute == 2 else ()

    def rights(self, who: "Any", index: int, is_method: bool) -> int:
        """The access_mode of an attribute or method that exists, for a client."""
        role = who.role
        if self.overrides and role in self.overrides:
            mode = self.overrides[role].get(-index if is_method else index)
            if mode is not None:
                return mode
        if is_method:
            return int(role == "manager" and self.METHODS[index - 1] is not None)
        mode = self.ATTRIBUTES[index - 2][2] if index > 1 else READ
        if role == "manager":
            return mode
        return mode & READ if role == "reader" or self.public else 0

    def start(self) -> None:
        """Called once, when the configured objects exist and have their stored values."""

    def read(self, who: "Any", attribute: int) -> "Any":
        """The encoded value of attribute 2 or later, as bytes or an iterator of pieces."""
        return self.values.get(attribute) or self.ATTRIBUTES[attribute - 2][3]

    def select(self, who: "Any", attribute: int, selector: int, parameters: bytes) -> "Any":
        """Like read, for one of selectors(attribute)."""
        raise AccessError(SCOPE_OF_ACCESS_VIOLATED)

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        """Raise AccessError to refuse a decoded value, whether written or configured."""

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        """Take a value that has the attribute's shape and has passed check()."""
        if self.ATTRIBUTES[attribute - 2][3] is None:
            raise AccessError(READ_WRITE_DENIED, "it is computed")
        self.put(attribute, encoded)

    def invoke(self, who: "Any", method: int, encoded: bytes | None) -> "Any":
        value = self.parameter(method, encoded)
        return getattr(self, self.METHODS[method - 1][0])(who, value)

    def parameter(self, method: int, encoded: bytes | None) -> "Any":
        if not self.METHODS[method - 1]:
            raise AccessError(OBJECT_UNAVAILABLE, "not offered")
        shape = self.METHODS[method - 1][1]
        # Clients often leave out the integer 0 of a method that needs no parameter.
        if shape == axdr.I8 and encoded in (None, b"", b"\0"):
            return 0
        return axdr.decode(encoded or b"\0", shape)

    def get(self, attribute: int) -> "Any":
        """The decoded value of a short attribute."""
        return axdr.decode(self.read(None, attribute), self.ATTRIBUTES[attribute - 2][1])

    def set(self, attribute: int, value: "Any") -> None:
        self.put(attribute, axdr.encode(self.ATTRIBUTES[attribute - 2][1], value))

    def put(self, attribute: int, value: "Any") -> None:
        """Change `values`. It is stored when the request ends, or undone if that fails."""
        old = self.values.get(attribute)
        if value != old:
            self.model.undo.append((self, attribute, old))
            self.values[attribute] = value

    def key(self) -> str:
        return "%d/%d/%s" % (self.device.sap, self.class_id, self.logical_name.hex())

    def restore(self) -> None:
        for index, value in self.model.env.store.get(self.key(), {}).items():
            self.values[int(index)] = value if index == "0" else bytes.fromhex(value)


class LogicalDevice:
    """`who` has `role`, `client` and `authenticated`; None is the owner, who may do anything."""

    def __init__(self, model: "Model", sap: int) -> None:
        self.model = model
        self.sap = sap
        self.objects: list[Any] = []

    def add(self, obj: "Any") -> None:
        """Add an object, with a free short name below E000 if it has none."""
        obj.device = self
        obj.model = self.model
        if obj.short_name is None:
            name = 0x100
            for start, span in sorted([(o.short_name, o.span()) for o in self.objects]):
                if name + obj.span() > start:
                    name = max(name, start + span)
            if name + obj.span() > 0xE000:
                raise ValueError("no short name is free")
            obj.short_name = name
        obj.restore()
        self.objects.append(obj)

    def find(self, logical_name: bytes) -> "Any":
        """The object, or None."""
        for obj in self.objects:
            if obj.logical_name == logical_name:
                return obj
        return None

    def find_short(self, name: int) -> "tuple[Any, int, bool] | None":
        """(object, attribute or method, is_method), or None."""
        for obj in self.objects:
            offset = name - obj.short_name
            if 0 <= offset < 0x400 and not offset & 7:
                if offset <= 8 * len(obj.ATTRIBUTES):
                    return obj, offset // 8 + 1, False
                offset -= obj.METHOD_OFFSET
                if 0 <= offset < 8 * len(obj.METHODS):
                    return obj, offset // 8 + 1, True
        return None

    def rights(self, who: "Any", obj: CosemObject, index: int, is_method: bool = False) -> int:
        """The access_mode for an object list."""
        if not 0 < index <= (obj.method_count if is_method else obj.attribute_count):
            return 0
        if who is None:
            return READ if is_method or index == 1 else READ_WRITE
        return obj.rights(who, index, is_method)

    def require(self, who: "Any", obj: CosemObject, index: int, need: int) -> None:
        """The one access check. `need` is READ, WRITE, or 0 to invoke a method."""
        if not 0 < index <= (obj.attribute_count if need else obj.method_count):
            raise AccessError(OBJECT_UNDEFINED, "no such attribute or method")
        mode = self.rights(who, obj, index, not need)
        plain = READ_WRITE if need else 1
        if mode > plain:
            mode = mode - plain if who.authenticated else 0
        if not mode & (need or 1):
            raise AccessError(READ_WRITE_DENIED, "no right")

    def read(
        self,
        who: "Any",
        obj: CosemObject,
        attribute: int,
        selector: int | None = None,
        parameters: bytes | None = None,
    ) -> "bytes | Iterator[bytes]":
        """Encoded Data, in pieces if long. A refusal comes now, never from the iterator."""
        self.require(who, obj, attribute, READ)
        if selector is None:
            return obj.read(who, attribute) if attribute > 1 else b"\x09\x06" + obj.logical_name
        if selector not in obj.selectors(attribute):
            raise AccessError(SCOPE_OF_ACCESS_VIOLATED, "no such selector")
        return self.model.change(obj.select, who, attribute, selector, parameters or b"\0")  # type: ignore[no-any-return]

    def write(
        self,
        who: "Any",
        obj: CosemObject,
        attribute: int,
        encoded: bytes,
        selector: int | None = None,
        parameters: bytes | None = None,
    ) -> None:
        self.require(who, obj, attribute, WRITE)
        if selector is not None:
            raise AccessError(SCOPE_OF_ACCESS_VIOLATED, "no such selector")
        value = self.model.change(axdr.decode, encoded, obj.ATTRIBUTES[attribute - 2][1])
        obj.check(who, attribute, value)
        self.model.change(obj.write, who, attribute, bytes(encoded))

    def invoke(
        self, who: "Any", obj: CosemObject, method: int, encoded: bytes | None
    ) -> bytes | None:
        self.require(who, obj, method, 0)
        return self.model.change(obj.invoke, who, method, encoded)  # type: ignore[no-any-return]


class Model:
    """The logical devices of one meter, by SAP, and what their objects share."""

    # Objects that others work with enter themselves here when they start.
    clock: "Any" = None
    load: "Any" = None
    log: "Any" = None
    timetable: "Any" = None
    # For the server to set: (client, sap, kind, body) and (sap, object, attribute).
    notify: "Callable[[int, int, int, bytes], object] | None" = None
    on_event: "Callable[[int, Any, int], object] | None" = None

    def __init__(self, config: "dict[str, Any]", env: "Environment") -> None:
        self.env = env
        self.hdlc = config["hdlc"]
        self.devices: dict[int, LogicalDevice] = {}
        self.undo: list[Any] = []  # (object, attribute, old value) of the change under way
        # (function, *arguments) to call within that change, once the present call has returned.
        # A Pico's stack holds 28 calls, so what could nest deeply takes turns instead.
        self.steps: list[Any] = []
        self.after: list[Any] = []  # what to call once it is stored
        self.records: list[Any] = []  # (key, value) that another layer has it store as well
        self._unsaved: set[Any] = set()
        self._depth = 0
        objects = []
        for settings in config["logical_devices"]:
            device = self.devices[settings["sap"]] = LogicalDevice(self, settings["sap"])
            for cls, logical_name, short_name, values, options in settings["objects"]:
                obj = cls(logical_name, short_name)
                obj.values.update(values)
                for name in options:
                    setattr(obj, name, options[name])
                device.add(obj)
                objects.append(obj)
        self._start(objects)

    def _start(self, objects: "list[Any]") -> None:
        for order in range(3):
            for obj in objects:
                if order == obj.START_ORDER:
                    self.change(obj.start, durable=False)
        if self.timetable:
            self.timetable.start()

    def poll(self) -> None:
        """Run what is due at env.now. Allocates nothing if nothing is."""
        if self.timetable and self.env.now >= self.timetable.due:
            self.timetable.run()

    def replan(self) -> None:
        """Work out afresh what is due when, once the change under way is stored."""
        if self.timetable:
            self.timetable.stale = True
            self.after.append(self.timetable.plan)

    def event(self, code: int) -> None:
        """Enter an event in the log, if there is one. Part of a change."""
        if self.log:
            self.steps.append((self.log.record, code))

    def change(self, function: "Any", *args: "Any", durable: bool = True) -> "Any":
        """Call `function`; keep and store all that it puts, or nothing.

        What is not `durable` spares the flash: it is stored along with the next change that is.
        """
        undo, after, records = self.undo, self.after, self.records
        marks = len(undo), len(after), len(records)
        outer, self.steps = self.steps, []
        self._depth += 1
        try:
            result = function(*args)
            steps = self.steps
            while steps:
                self.steps = []
                steps[0][0](*steps[0][1:])
                steps = self.steps + steps[1:]
            if (undo or records) and self._depth == 1:
                self._keep(durable)
        except BaseException as error:
            while len(undo) > marks[0]:
                obj, attribute, old = undo.pop()
                obj.values[attribute] = old
            del after[marks[1] :], records[marks[2] :]
            if isinstance(error, Drop):
                raise AccessError(TYPE_UNMATCHED, str(error))
            if isinstance(error, OSError):
                raise AccessError(HARDWARE_FAULT, "cannot store it: %s" % error)
            raise
        finally:
            self._depth -= 1
            self.steps = outer
        while after and not self._depth:
            after.pop(0)()
        return result

    def _keep(self, durable: bool) -> None:
        if durable and self.clock:
            self.clock.stamp()
        changed = self._unsaved | {entry[:2] for entry in self.undo}
        if durable:
            reserve_stack(6)
            store = self.env.store
            records = dict(self.records)
            for obj, attribute in changed:
                key, value = obj.key(), obj.values[attribute]
                if key not in records:
                    records[key] = dict(store.get(key, ()))
                records[key][str(attribute)] = value.hex() if attribute else value
            store.update(records)
            changed.clear()
        self._unsaved = changed
        self.undo.clear()
        self.records.clear()

    def get(self, obis: str, attribute: int = 2, sap: int = 1) -> "Any":
        """An attribute as a plain Python value."""
        from . import notation

        return notation.get(self, obis, attribute, sap)

    def set(self, obis: str, value: "Any", attribute: int = 2, sap: int = 1) -> None:
        """Change an attribute, even a read-only one. A mistake raises ValueError."""
        from . import notation

        notation.set_value(self, obis, value, attribute, sap)
