"""Settings of the logical devices and their objects. docs/objects.md describes them.

check() converts each object to what `Model` takes.
"""

import sys

from micropython import const

from ..cosem import notation
from ..cosem.class_ids import CLOCK, DATA, PROFILE_GENERIC, PUSH_SETUP
from ..cosem.model import VALUE, AccessError, CosemObject, Model
from ..environment import Environment
from ..unloading import unload
from . import classes, household
from .classes import OBIS, PACKAGE, worded
from .fields import (
    ConfigError,
    boolean,
    choice,
    expected,
    integer,
    list_of,
    optional,
    section,
    within,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings
    from .fields import Fields

    Converted = list[Json]  # class, logical name, short name, encoded values, options

_RESERVED = const(0xE000)  # short names from here on are the S-FSK classes' and associations'
_SHORT_NAME = const(2)  # its place in a converted object
_POWER = const(5)  # the first quantity of a load register that is no energy
_MAX_OBJECTS = const(2000)


def _mapping(value: "Json") -> "Json":
    if not isinstance(value, dict):
        raise expected("an object in braces", value)
    return value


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
        "history_days": (31, integer(0, 3660)),
        "phases": (1, choice(1, 3)),
        "solar": (0, integer(0, 30000)),
        "max_changes": (64, integer(2, 10000)),
    }
)

FIELDS: "Fields" = {
    "logical_devices": (({"default_objects": True},), list_of(_DEVICE, 16)),
    "load": ({}, _LOAD),
}


def convert(settings: "Settings", config: "Settings") -> "Converted":
    if settings.get("class") == "recorded":
        from . import recorded

        return recorded.convert(settings)
    cls, checkers = within("class", classes.find, settings.get("class"))
    # Only the keys that are present are checked: a board has little time for this.
    names = {name: index for index, (name, _, _, _) in enumerate(cls.ATTRIBUTES, 2)}
    values: dict[int, bytes] = {}
    options: Settings = {}
    for key, value in settings.items():
        if key in checkers:
            options[key] = within(key, checkers[key], value)
        elif key in names:
            _, shape, _, default = cls.ATTRIBUTES[names[key] - 2]
            if default is None:
                raise ConfigError("this attribute is computed and takes no value", key)
            values[names[key]] = within(key, worded(notation.encode, shape), value)
        elif key == "access":
            from .access import overrides

            options["overrides"] = within(key, overrides, cls, value)
        elif key == "public":
            options[key] = within(key, boolean, value)
        elif key not in ("class", "obis", "short_name", "note"):
            known = list(names) + list(checkers) + ["class", "obis", "short_name", "access"]
            section(dict.fromkeys(known + ["public"], (None, _mapping)))({key: value})
    name = within("obis", OBIS, settings["obis"])
    taken = name[:3] in (b"\0\0\x1a", b"\0\0\x28")
    if name[2] == 43:
        taken = name in (b"\0\0\x2b\0\0\xff", b"\0\0\x2b\1\0\xff") or any(
            name in (entry["security_setup"], entry["counter_object"])
            for entry in config["associations"]
        )
    if taken:
        raise ConfigError(
            "0-0:26, 0-0:40 and 0-0:43's security objects are the meter's own", "obis"
        )
    short_name = settings.get("short_name")
    if short_name is not None:
        short_name = within("short_name", integer(0, _RESERVED - 1), short_name)
        if short_name % 8:
            raise ConfigError("expected a multiple of 8, got 0x%X" % short_name, "short_name")
    if "time" in options:
        classes.clock_time(settings["time"], values, options)
    if "identifier" in options and VALUE in values:
        del options["identifier"]
    elif "identifier" in options:
        title = config["system_title"]
        values[VALUE] = within("identifier", classes.identifier, options["identifier"], title)
    if hasattr(cls, "form"):
        household.measure(cls, name, options, config["load"]["phases"])
    elif "value" in options and options.get("quantity", 0) >= _POWER:
        raise ConfigError("only a register that counts takes a first value", "value")
    if hasattr(cls, "household"):
        options["household"] = classes.household(config)
    return [cls, name, short_name, values, options]


def allot_short_names(objects: "list[Converted]") -> None:
    taken: list[tuple[int, int, bytes]] = []
    for cls, name, short_name, _, options in objects:
        # Only a recorded object, which has its own reach, can lie among the reserved names.
        if short_name is not None and short_name < _RESERVED:
            taken.append((short_name, short_name + options.get("reach", cls(name).span()), name))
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
        cls, name, short_name, _, options = obj
        if short_name is None:
            span = options.get("reach", cls(name).span())
            while free + span > taken[0][0]:
                free = max(free, taken.pop(0)[1])
                if not taken:
                    raise ConfigError("no short name is free for " + notation.obis_text(name))
            obj[_SHORT_NAME] = free
            free += span


def _device(device: "Settings", config: "Settings") -> "dict[bytes, str]":
    """Convert a device's objects. Returns where each that the user gave stands in the file."""
    defaults = {}
    order: list[bytes] = []
    late: list[bytes] = []
    if device["default_objects"]:
        from .default_meter import default_objects, identities

        for names, listed in (order, default_objects()), (late, identities()):
            for settings in listed:
                names.append(notation.obis(settings["obis"]))
                defaults[names[-1]] = settings
    places: dict[bytes, str] = {}
    given: dict[bytes, Converted] = {}
    for index, settings in enumerate(device["objects"]):
        place = "objects[%d]" % index
        if "obis" not in settings:
            raise ConfigError("this key is required", place + ".obis")
        name = within(place + ".obis", OBIS, settings["obis"])
        if name in places and settings.get("class") == "recorded":
            from .recorded import beside

            name = beside(given[name], settings)
        if name in places:
            raise ConfigError("the same code as " + places[name], place + ".obis")
        places[name] = place
        # Naming a default object changes it; naming another class replaces it.
        if name in late and "class" in settings:
            late.remove(name)
            del defaults[name]
        default = defaults.get(name)
        if not default:
            if "class" not in settings:
                why = 'or "default_objects": true in the device, to change a default object'
                if defaults:
                    why = "as no default object has the code " + notation.obis_text(name)
                raise ConfigError("this key is required, " + why, place + ".class")
            order.append(name)
        elif settings.get("class", default["class"]) == default["class"]:
            default.update(settings)
            settings = default
        given[name] = within(place, convert, settings, config)
    objects = [given.get(name) or convert(defaults[name], config) for name in order + late]
    device["late"] = [name for name in late if name not in given]  # for legacy_vde.py
    device["identifiers"] = {}  # for sibling.py
    for cls, name, _, _, options in objects:
        if "identifier" in options:
            device["identifiers"][name] = options.pop("identifier")
        if cls.class_id == PUSH_SETUP:
            classes.push_rights(options, device["sap"], config, cls.version)
    within("objects", allot_short_names, objects)
    device["objects"] = objects
    return places


class _Trial(Model):
    """A model that checks its configured values as if they were written, and never starts."""

    def start(self, objects: "list[CosemObject]") -> None:
        for obj in reversed(objects):
            if type(obj).class_id == CLOCK:
                self.clock = obj  # type: ignore[assignment]


def _try_out(config: "Settings", places: "list[dict[bytes, str]]") -> None:
    model = _Trial(config, Environment())
    for index, settings in enumerate(config["logical_devices"]):
        for obj in model.devices[settings["sap"]].objects:
            place = places[index].get(obj.logical_name)
            key = "logical_devices[%d].%s" % (index, place or "default_objects")
            if not model.clock and (hasattr(obj, "household") or classes.needs_clock(obj)):
                raise ConfigError("this class needs a clock in the meter", key)
            code = obj.values and obj.class_id == PROFILE_GENERIC and getattr(obj, "code", None)
            if code and getattr(obj.device.find(code), "class_id", None) != DATA:
                problem = "there is no data object " + notation.obis_text(code)
                raise ConfigError(problem, key + ".code")
            values = {attribute: obj.get(attribute) for attribute in obj.values}
            time = obj.class_id == CLOCK and getattr(obj, "time", None)
            if time:
                values[VALUE] = time
            for attribute in sorted(values):
                try:
                    obj.check(None, attribute, values[attribute])
                except AccessError as error:
                    name, _, _, _ = obj.ATTRIBUTES[attribute - 2]
                    if not place:
                        name = "%s.%s" % (notation.obis_text(obj.logical_name), name)
                    raise ConfigError(error.reason or "refused", key + "." + name)
    for index, settings in enumerate(config["logical_devices"]):
        for _, name, _, _, options in settings["objects"]:
            if "buffer" in options:
                key = "logical_devices[%d].%s.buffer" % (index, places[index][name])
                profile = model.devices[settings["sap"]].find(name)
                rows = options.pop("buffer")
                options["first_rows"] = within(key, household.first_rows, profile, rows)


def check(config: "Settings") -> None:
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
    household.supply(config)
    if any(places):
        _try_out(config, places)
    # On a board these go when this package does, and come back if the REPL needs them.
    if sys.implementation.name == "micropython":
        unload("plcmeter.cosem.notation")
        unload("plcmeter.codec.hex")


def modules(config: "Settings") -> "list[str]":
    """Those of the object model that a loaded configuration imports by name or late."""
    found = {"plcmeter.store", PACKAGE + "notation", PACKAGE + "happenings"}
    if "events" in config:
        found.add("plcmeter.config.events")
    for device in config["logical_devices"]:
        if device["default_objects"]:
            found.add("plcmeter.config.default_meter")
        for cls, _, _, _, options in device["objects"]:
            if "overrides" in options:
                found.add("plcmeter.config.access")
            if "reach" in options:
                found.add("plcmeter.config.recorded")
                if "SELECTORS" in options:
                    found.add(PACKAGE + "profile")
            if options.get("null_times"):
                found.add(PACKAGE + "null_times")
            # A user's class brings in those that it is derived from.
            bases = [cls, options.get("supply", cls)]
            while bases:
                cls = bases.pop()
                bases += cls.__bases__
                if cls.__module__.startswith("plcmeter."):
                    found.add(cls.__module__)
    if PACKAGE + "clock" in found:
        found.add(PACKAGE + "clock_setting")
    return sorted(found)
