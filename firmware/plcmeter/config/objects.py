"""Settings of the logical devices and their objects. docs/objects.md describes them.

check() turns each object into (class, logical name, short name, encoded values, options).
"""

import struct
import sys

from micropython import const

from ..cosem import notation
from ..cosem.model import AccessError, CosemObject, Model
from ..environment import Environment
from .fields import (
    ConfigError,
    boolean,
    choice,
    expected,
    integer,
    list_of,
    octets,
    optional,
    section,
    within,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_PACKAGE = const("plcmeter.cosem.")
_RESERVED = const(0xE000)  # short names from here on are the S-FSK classes' and associations'
_MAX_OBJECTS = const(250)


def _as_written(value: "Any") -> "Any":
    return value


def _worded(function: "Any", *first: "Any") -> "Any":
    """A checker from a function of `notation`."""

    def checker(value: "Any") -> "Any":
        try:
            return function(*(first + (value,)))
        except ValueError as error:
            raise ConfigError(str(error))

    return checker


def _mapping(value: "Any") -> "Any":
    if not isinstance(value, dict):
        raise expected("an object in braces", value)
    return value


_OBIS = _worded(notation.obis)
_QUANTITIES = (
    "energy",
    "tariff_1",
    "tariff_2",
    "tariff_3",
    "tariff_4",
    "power",
    "voltage",
    "current",
)


def _quantity(name: object) -> int:
    return _QUANTITIES.index(choice(*_QUANTITIES)(name))


# Name: (module, class, checkers of its options).
CLASSES: "dict[str, tuple[str, str, dict[str, Any]]]" = {
    "data": ("data", "Data", {}),
    "register": ("data", "Register", {}),
    "extended_register": ("extended_register", "ExtendedRegister", {}),
    "clock": (
        "clock",
        "Clock",
        {"time": _worded(notation.encode, 0xC09), "rate": integer(0, 86400)},
    ),
    "load_register": ("load_registers", "LoadRegister", {"quantity": _quantity}),
    "billing_register": ("load_periods", "BillingRegister", {}),
    "demand_register": ("load_periods", "DemandRegister", {}),
    "tariff": ("load_registers", "Tariff", {}),
    "load_profile": ("load_profile", "LoadProfile", {}),
    "profile_generic": ("profile", "ProfileGeneric", {}),
    "event_log": ("profile", "EventLog", {"code": _OBIS}),
    "script_table": ("scripts", "ScriptTable", {}),
    "single_action_schedule": ("scripts", "SingleActionSchedule", {}),
    "special_days": ("calendar", "SpecialDays", {}),
    "activity_calendar": ("calendar", "ActivityCalendar", {}),
    "sap_assignment": ("setup", "SapAssignment", {}),
    "hdlc_setup": ("setup", "HdlcSetup", {}),
    "disconnect_control": ("disconnect", "DisconnectControl", {}),
    "image_transfer": (
        "image",
        "ImageTransfer",
        {"max_size": integer(1, 1 << 20), "sha256": octets(32)},
    ),
    "push_setup": ("push", "PushSetup", {"client": integer(1, 255)}),
}
# What each module imports, at once or later, beyond those that every meter has.
_IMPORTS = {
    "clock": "clock_setting dates",
    "extended_register": "data clock",
    "load": "clock",
    "load_registers": "load",
    "load_periods": "load_registers",
    "load_profile": "load_registers profile",
    "profile": "references timetable",
    "scripts": "references timetable",
    "calendar": "scripts",
    "push": "references timetable",
    "timetable": "clock",
}
_NEED_A_CLOCK = (
    "load_registers",
    "load_periods",
    "load_profile",
    "profile",
    "scripts",
    "calendar",
    "push",
)

_DEVICE = section(
    {
        "sap": (1, integer(1, 0x3FFD)),
        "default_objects": (False, boolean),
        "objects": ((), list_of(_mapping, _MAX_OBJECTS)),
    }
)
_LOAD = section(
    {
        "seed": (None, optional(integer(0, 0xFFFFFFFF))),
        "history_days": (31, integer(0, 366)),
        "max_changes": (64, integer(2, 10000)),
    }
)

FIELDS: "dict[str, Any]" = {
    "logical_devices": (({"default_objects": True},), list_of(_DEVICE, 16)),
    "load": ({}, _LOAD),
}


def _class(name: "Any") -> "tuple[Any, dict[str, Any]]":
    options: dict[str, Any] = {}
    if isinstance(name, str) and "." in name.strip("."):
        module, _, name = name.rpartition(".")
    else:
        if not isinstance(name, str) or name not in CLASSES:
            raise expected("module.Class or one of " + ", ".join(sorted(CLASSES)), name)
        module, name, options = CLASSES[name]
        module = _PACKAGE + module
    try:
        cls = getattr(__import__(module, None, None, [name]), name)
    except Exception as error:  # a user's module can fail in any way
        raise ConfigError("cannot import %s from %s: %s" % (name, module, error))
    if not isinstance(cls, type) or not issubclass(cls, CosemObject):
        raise ConfigError("%s is not a subclass of CosemObject" % name)
    return cls, options


def _object(settings: "dict[str, Any]", config: "dict[str, Any]") -> "list[Any]":
    cls, checkers = within("class", _class, settings.get("class"))
    # Only the keys that are present are checked: a board has little time for this.
    names = {row[0]: index for index, row in enumerate(cls.ATTRIBUTES, 2)}
    values, options = {}, {}
    for key, value in settings.items():
        if key in checkers:
            options[key] = within(key, checkers[key], value)
        elif key in names:
            _, shape, _, default = cls.ATTRIBUTES[names[key] - 2]
            if default is None:
                raise ConfigError("this attribute is computed and takes no value", key)
            values[names[key]] = within(key, _worded(notation.encode, shape), value)
        elif key == "access":
            from .access import overrides

            options["overrides"] = within(key, overrides, cls, value)
        elif key == "public":
            options[key] = within(key, boolean, value)
        elif key not in ("class", "obis", "short_name"):
            known = list(names) + list(checkers) + ["class", "obis", "short_name", "access"]
            section(dict.fromkeys(known + ["public"], (None, _as_written)))({key: value})
    name = within("obis", _OBIS, settings["obis"])
    if name[:2] == b"\0\0" and name[2] in (26, 40, 43):
        raise ConfigError("0-0:26, 0-0:40 and 0-0:43 are the meter's own", "obis")
    short_name = settings.get("short_name")
    if short_name is not None:
        short_name = within("short_name", integer(0, _RESERVED - 1), short_name)
        if short_name % 8:
            raise ConfigError("expected a multiple of 8, got 0x%X" % short_name, "short_name")
    if "time" in options:
        _clock_time(settings["time"], values, options)
    if hasattr(cls, "household"):
        load = config["load"]
        seed = load["seed"]
        if seed is None:
            seed = int.from_bytes(config["system_title"], "big")
        options["household"] = (seed % 32749, load["history_days"], load["max_changes"])
    return [cls, name, short_name, values, options]


def _clock_time(written: "Any", values: "dict[int, bytes]", options: "dict[str, Any]") -> None:
    """A time given as text is shown in full. One given in hex keeps its unspecified fields."""
    raw = options["time"] = options["time"][2:]
    try:
        octets(12)(written)
    except ConfigError:
        return
    hundredths, deviation, status = struct.unpack(">BhB", raw[8:])
    unspecified = deviation == -0x8000
    summer = status & 0x80 and values.get(8, b"\3\0")[1]
    if summer and status != 0xFF:
        status &= 0x7F  # the rules set this bit from now on
    options["style"] = (0xFF * (raw[4] == 0xFF), hundredths, deviation * unspecified, status)
    if not unspecified and 3 not in values:
        saving = struct.unpack("b", values.get(7, b"\x0f\x3c")[1:])[0] if summer else 0
        values[3] = struct.pack(">Bh", 16, max(-0x7FFF, min(deviation + saving, 0x7FFF)))


def _allot_short_names(objects: "list[Any]") -> None:
    taken: list[tuple[int, int, bytes]] = []
    for cls, name, short_name, _, _ in objects:
        if short_name is not None:
            taken.append((short_name, short_name + cls(name).span(), name))
    taken.sort()
    taken.append((_RESERVED, 0x10000, b""))
    for (_, end, name), (start, _, other) in zip(taken, taken[1:]):
        if end > start:
            what = notation.obis_text(other) if other else "0xE000"
            raise ConfigError(
                "the short names of %s run into %s" % (notation.obis_text(name), what)
            )
    free = 0x100
    for obj in objects:
        if obj[2] is None:
            span = obj[0](obj[1]).span()
            while free + span > taken[0][0]:
                free = max(free, taken.pop(0)[1])
                if not taken:
                    raise ConfigError("no short name is free for " + notation.obis_text(obj[1]))
            obj[2] = free
            free += span


def _device(device: "dict[str, Any]", config: "dict[str, Any]") -> "dict[bytes, str]":
    """Convert a device's objects. Returns where each that the user gave stands in the file."""
    defaults = {}
    order = []
    if device["default_objects"]:
        from .default_meter import default_objects

        for settings in default_objects(config["system_title"]):
            order.append(notation.obis(settings["obis"]))
            defaults[order[-1]] = settings
    places: dict[bytes, str] = {}
    given = {}
    for index, settings in enumerate(device["objects"]):
        place = "objects[%d]" % index
        if "obis" not in settings:
            raise ConfigError("this key is required", place + ".obis")
        name = within(place + ".obis", _OBIS, settings["obis"])
        if name in places:
            raise ConfigError("the same code as " + places[name], place + ".obis")
        places[name] = place
        # Naming a default object changes it; naming another class replaces it.
        default = defaults.get(name)
        if not default:
            order.append(name)
        elif settings.get("class", default["class"]) == default["class"]:
            default.update(settings)
            settings = default
        given[name] = within(place, _object, settings, config)
    objects = [given.get(name) or _object(defaults[name], config) for name in order]
    for cls, _, _, _, options in objects:
        if cls.class_id == 40:
            for entry in config["associations"]:
                if (entry["client"], entry["sap"]) == (options.get("client", 16), device["sap"]):
                    options["role"] = entry["role"]
                    options["authenticated"] = bool((entry["ciphering"] or 0) & 0x10)
    within("objects", _allot_short_names, objects)
    device["objects"] = objects
    return places


class _Trial(Model):
    """A model that checks its configured values as if they were written, and never starts."""

    def _start(self, objects: "list[Any]") -> None:
        self.clock = ([obj for obj in objects if obj.class_id == 8] or [None])[0]


def _try_out(config: "dict[str, Any]", places: "list[dict[bytes, str]]") -> None:
    model = _Trial(config, Environment())
    for index, settings in enumerate(config["logical_devices"]):
        for obj in model.devices[settings["sap"]].objects:
            place = places[index].get(obj.logical_name)
            key = "logical_devices[%d].%s" % (index, place or "default_objects")
            module = type(obj).__module__[len(_PACKAGE) :]
            if module in _NEED_A_CLOCK and not model.clock:
                raise ConfigError("this class needs a clock in the meter", key)
            values = {attribute: obj.get(attribute) for attribute in obj.values}
            if obj.class_id == 8 and getattr(obj, "time", None):
                values[2] = obj.time
            for attribute in sorted(values):
                try:
                    obj.check(None, attribute, values[attribute])
                except AccessError as error:
                    name = obj.ATTRIBUTES[attribute - 2][0]
                    if not place:
                        name = "%s.%s" % (notation.obis_text(obj.logical_name), name)
                    raise ConfigError(error.reason or "refused", key + "." + name)


def check(config: "dict[str, Any]") -> None:
    devices = config["logical_devices"]
    if not devices:
        raise ConfigError("expected at least one logical device", "logical_devices")
    places = []
    for index, device in enumerate(devices):
        key = "logical_devices[%d]" % index
        for earlier in devices[:index]:
            if earlier["sap"] == device["sap"]:
                raise ConfigError("two logical devices have this SAP", key + ".sap")
            if earlier["default_objects"] and device["default_objects"]:
                raise ConfigError("only one device can have them", key + ".default_objects")
        places.append(within(key, _device, device, config))
    if any(places):
        _try_out(config, places)
    # On a board it goes when this package does, and comes back if the REPL needs it.
    if sys.implementation.name == "micropython" and _PACKAGE + "notation" in sys.modules:
        del sys.modules[_PACKAGE + "notation"]
        delattr(sys.modules[_PACKAGE[:-1]], "notation")


def modules(config: "dict[str, Any]") -> "list[str]":
    """The object model's firmware modules that a loaded configuration can ever import."""
    found = {"plcmeter.codec.axdr", "plcmeter.store", "plcmeter.config.objects", _PACKAGE[:-1]}
    pending = ["model", "notation"]
    for device in config["logical_devices"]:
        if device["default_objects"]:
            found.add("plcmeter.config.default_meter")
        for cls, _, _, _, options in device["objects"]:
            if "overrides" in options:
                found.add("plcmeter.config.access")
            # A user's class brings in those that it is derived from.
            classes = [cls]
            while classes:
                cls = classes.pop()
                classes += [base for base in cls.__bases__ if base is not object]
                if cls.__module__.startswith(_PACKAGE):
                    pending.append(cls.__module__[len(_PACKAGE) :])
    while pending:
        module = pending.pop()
        found.add(_PACKAGE + module)
        pending += _IMPORTS.get(module, "").split()
    return sorted(found)
