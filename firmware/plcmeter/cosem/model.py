"""Logical devices and their objects, behind one access check for LN and SN."""

import sys

import micropython
from micropython import const

from ..codec import axdr
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    from ..environment import Environment
    from ..interfaces import Json, Settings
    from .clock import Clock
    from .interfaces import Attribute, Client, Data, Encoded, Log, Method, Who
    from .load import Load
    from .push import PushSetup
    from .timetable import Timetable

    T = TypeVar("T")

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
INVOKE = const(0)  # as what `require` is asked for

# The places in a row of ATTRIBUTES. A row of METHODS has the first two.
NAME = const(0)
SHAPE = const(1)
MODE = const(2)
DEFAULT = const(3)

STATE = const(0)  # in `values`: the class's own state, as JSON
FORMAT = const(1)  # and that state's version as one byte, unless it is 1
VALUE = const(2)  # the attribute of a Data or Register
TIMELESS = const(0x10F)  # as a kind for `notify`: a DataNotification without a time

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
    # From attribute 2 on: (name, shape, READ, WRITE or READ_WRITE, default). The mode is the
    # manager's. A default in bytes is encoded. With None, read() is overridden to compute it.
    ATTRIBUTES: "tuple[Attribute, ...]" = ()
    # From method 1 on: (name, shape of the parameter), or None for one that is not offered.
    # The Python method of that name takes (who, decoded parameter) and returns Data or None.
    METHODS: "tuple[Method, ...]" = ()
    METHOD_OFFSET = 0  # of method 1 from the short name
    SELECTORS: "tuple[int, ...]" = ()  # of attribute 2, unless selectors() is overridden
    START_ORDER = 2  # after clocks (0) and the load (1)
    NEWEST = b"\1"  # the FORMAT that it writes
    public = False  # whether the public client may read it
    # Rights from the configuration: {role or client: {attribute or -method: access_mode}}.
    overrides: "dict[str | int, dict[int, int]] | None" = None
    device: "LogicalDevice"
    model: "Model"

    def __init__(self, logical_name: bytes, short_name: int | None = None) -> None:
        self.logical_name = logical_name
        self.short_name: int = short_name  # type: ignore[assignment]  # add() settles None
        # Encoded values by attribute, where not the default, and the STATE.
        self.values: dict[int, Json] = {}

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

    def rights(self, who: "Client", index: int, is_method: bool) -> int:
        """The access_mode of an attribute or method that exists, for a client."""
        role = who.role
        if self.overrides:
            member = -index if is_method else index
            for key in who.client, role:
                if member in self.overrides.get(key, ()):
                    return self.overrides[key][member]
        if is_method:
            return int(role == "manager" and self.METHODS[index - 1] is not None)
        mode: int = self.ATTRIBUTES[index - 2][MODE] if index > 1 else READ  # type: ignore[assignment]
        if role == "manager":
            return mode
        return mode & READ if role == "reader" or self.public else 0

    def start(self) -> None:
        """Called once, when the configured objects exist and have their stored values."""

    def read(self, who: "Who", attribute: int) -> "Encoded":
        """The encoded value of attribute 2 or later, as bytes or an iterator of pieces."""
        _, shape, _, default = self.ATTRIBUTES[attribute - 2]
        value: bytes = self.values.get(attribute) or default
        return value if value is None or isinstance(value, bytes) else axdr.encode(shape, value)

    def select(self, who: "Who", attribute: int, selector: int, parameters: bytes) -> "Encoded":
        """Like read, for one of selectors(attribute)."""
        raise AccessError(SCOPE_OF_ACCESS_VIOLATED)

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        """Raise AccessError to refuse a decoded value, whether written or configured."""

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        """Take a value that has the attribute's shape and has passed check()."""
        if self.ATTRIBUTES[attribute - 2][DEFAULT] is None:
            raise AccessError(READ_WRITE_DENIED, "it is computed")
        self.put(attribute, encoded)

    def invoke(self, who: "Who", method: int, encoded: bytes | None) -> bytes | None:
        value = self.parameter(method, encoded)
        return getattr(self, self.METHODS[method - 1][NAME])(who, value)  # type: ignore[index, no-any-return]

    def parameter(self, method: int, encoded: bytes | None) -> "Data":
        row = self.METHODS[method - 1]
        if not row:
            raise AccessError(OBJECT_UNAVAILABLE, "not offered")
        _, shape = row
        # Clients often leave out the integer 0 of a method that needs no parameter.
        if shape == axdr.I8 and encoded in (None, b"", b"\0"):
            return 0
        return axdr.decode(encoded or b"\0", shape)

    def get(self, attribute: int) -> "Data":
        """The decoded value of a short attribute."""
        _, shape, _, default = self.ATTRIBUTES[attribute - 2]
        if isinstance(default, (int, tuple)) and not self.values.get(attribute):
            return default
        return axdr.decode(self.read(None, attribute), shape)  # type: ignore[arg-type]

    def set(self, attribute: int, value: "Data") -> None:
        self.put(attribute, axdr.encode(self.ATTRIBUTES[attribute - 2][SHAPE], value))

    def put(self, attribute: int, value: "Json") -> None:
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
        if self.values.get(FORMAT, b"") > self.NEWEST:
            raise ValueError("the stored record %s needs a newer plcmeter" % self.key())


class LogicalDevice:
    """Its objects, and the way to them for whoever is asking."""

    def __init__(self, model: "Model", sap: int) -> None:
        self.model = model
        self.sap = sap
        self.objects: list[CosemObject] = []

    def add(self, obj: CosemObject) -> None:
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

    def find(self, logical_name: bytes, class_id: int | None = None) -> CosemObject | None:
        for obj in self.objects:
            if obj.logical_name == logical_name and class_id in (None, obj.class_id):
                return obj
        return None

    def named(self, logical_name: bytes, class_id: int) -> CosemObject:
        obj = self.find(logical_name, class_id)
        if obj:
            return obj
        obj = self.find(logical_name)
        if obj:
            raise AccessError(OBJECT_CLASS_INCONSISTENT, "its class is %d" % obj.class_id)
        raise AccessError(OBJECT_UNDEFINED, "there is no %d-%d:%d.%d.%d.%d" % tuple(logical_name))

    def find_short(self, name: int) -> "tuple[CosemObject, int, bool] | None":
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

    def rights(self, who: "Who", obj: CosemObject, index: int, is_method: bool = False) -> int:
        """The access_mode for an object list."""
        if not 0 < index <= (obj.method_count if is_method else obj.attribute_count):
            return 0
        if who is None:
            return READ if is_method or index == 1 else READ_WRITE
        return obj.rights(who, index, is_method)

    def require(self, who: "Who", obj: CosemObject, index: int, need: int) -> None:
        """The one access check. `need` is READ, WRITE, or INVOKE for a method."""
        if not 0 < index <= (obj.attribute_count if need else obj.method_count):
            raise AccessError(OBJECT_UNDEFINED, "no such attribute or method")
        mode = self.rights(who, obj, index, not need)
        plain = READ_WRITE if need else 1
        if mode > plain:
            mode = mode - plain if who and who.authenticated else 0
        if not mode & (need or 1):
            raise AccessError(READ_WRITE_DENIED, "no right")

    def read(
        self,
        who: "Who",
        obj: CosemObject,
        attribute: int,
        selector: int | None = None,
        parameters: bytes | None = None,
    ) -> "Encoded":
        """Encoded Data, in pieces if long. A refusal comes now, never from the iterator."""
        self.require(who, obj, attribute, READ)
        if selector is None:
            return obj.read(who, attribute) if attribute > 1 else b"\x09\x06" + obj.logical_name
        if selector not in obj.selectors(attribute):
            raise AccessError(SCOPE_OF_ACCESS_VIOLATED, "no such selector")
        return self.model.change(obj.select, who, attribute, selector, parameters or b"\0")

    def write(
        self,
        who: "Who",
        obj: CosemObject,
        attribute: int,
        encoded: bytes,
        selector: int | None = None,
        parameters: bytes | None = None,
    ) -> None:
        self.require(who, obj, attribute, WRITE)
        if selector is not None:
            raise AccessError(SCOPE_OF_ACCESS_VIOLATED, "no such selector")
        value = self.model.change(axdr.decode, encoded, obj.ATTRIBUTES[attribute - 2][SHAPE])
        obj.check(who, attribute, value)
        self.model.change(obj.write, who, attribute, bytes(encoded))

    def invoke(
        self, who: "Who", obj: CosemObject, method: int, encoded: bytes | None
    ) -> bytes | None:
        self.require(who, obj, method, INVOKE)
        return self.model.change(obj.invoke, who, method, encoded)


class Model:
    """The logical devices of one meter, by SAP, and what their objects share."""

    # Objects that others work with enter themselves here when they start. The configuration
    # sees to it that a class which needs the clock or the load has it.
    clock: "Clock" = None  # type: ignore[assignment]
    load: "Load" = None  # type: ignore[assignment]
    log: "Log | None" = None
    watcher: "Callable[[int], None] | None" = None  # is told of each event
    timetable: "Timetable | None" = None
    # For the layers above to set: (client, sap, kind, body), (sap, object, attribute), and what
    # else is to be polled.
    notify: "Callable[[int, int, int, Encoded], object] | None" = None
    on_event: "Callable[[int, CosemObject, int], object] | None" = None
    pollers: "tuple[Callable[[], None], ...]" = ()
    # Each is offered a push before `notify` gets it, and says whether it takes it.
    couriers: "tuple[Callable[[PushSetup, int, Encoded], bool], ...]" = ()

    def __init__(self, config: "Settings", env: "Environment") -> None:
        self.env = env
        self.hdlc: Settings = config["hdlc"]
        self.routing: Settings | None = config.get("events")
        self.devices: dict[int, LogicalDevice] = {}
        # (object, attribute, old value) of the change under way
        self.undo: list[tuple[CosemObject, int, Json]] = []
        # (function, *arguments) to call within that change, once the present call has returned.
        # A Pico's stack holds 28 calls, so what could nest deeply takes turns instead.
        self.steps: list[tuple[Data, ...]] = []
        self.after: list[Callable[[], object]] = []  # what to call once it is stored
        self.records: list[tuple[str, Json]] = []  # what another layer has it store as well
        self._unsaved: set[tuple[CosemObject, int]] = set()
        self.depth = 0  # how many changes are under way, one inside the other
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
        self.start(objects)

    def start(self, objects: "list[CosemObject]") -> None:
        for order in range(3):
            for obj in objects:
                if order == obj.START_ORDER:
                    self.change(obj.start, durable=False)
        if self.routing:
            from .events import Router

            self.log = Router(self, self.routing)
        if self.timetable:
            self.timetable.start()

    def poll(self) -> None:
        """Run what is due at env.now. Allocates nothing if nothing is."""
        if self.timetable and self.env.now >= self.timetable.due:
            self.timetable.run()
        for poll in self.pollers:
            poll()

    def replan(self) -> None:
        """Work out afresh what is due when, once the change under way is stored."""
        if self.timetable:
            self.timetable.stale = True
            self.after.append(self.timetable.plan)

    def event(self, code: int) -> None:
        """Enter an event in the log, or send it on its routes. Part of a change."""
        if self.watcher:
            self.steps.append((self.watcher, code))
        if self.log:
            self.steps.append((self.log.record, code))

    def change(self, function: "Callable[..., T]", *args: object, durable: bool = True) -> "T":
        """Call `function`; keep and store all that it puts, or nothing.

        What is not `durable` spares the flash: it is stored along with the next change that is.
        """
        undo, after, records = self.undo, self.after, self.records
        marks = len(undo), len(after), len(records)
        outer, self.steps = self.steps, []
        self.depth += 1
        try:
            result = function(*args)
            steps = self.steps
            while steps:
                self.steps = []
                steps[0][0](*steps[0][1:])
                steps = self.steps + steps[1:]
            if (undo or records) and self.depth == 1:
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
            self.depth -= 1
            self.steps = outer
        while after and not self.depth:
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
                records[key][str(attribute)] = value if attribute == STATE else value.hex()
            store.update(records)
            changed.clear()
        self._unsaved = changed
        self.undo.clear()
        self.records.clear()

    def get(self, obis: str, attribute: int | str = 2, sap: int = 1) -> "Data":
        """An attribute, by number or name, as a plain Python value."""
        from . import notation

        return notation.get(self, obis, attribute, sap)

    def set(self, obis: str, value: "Data", attribute: int | str = 2, sap: int = 1) -> None:
        """Change an attribute, even a read-only one. A mistake raises ValueError."""
        from . import notation

        notation.set_value(self, obis, value, attribute, sap)
