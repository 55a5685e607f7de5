"""Settings of the VDE of IEC 61334-4-41: docs/legacy-vde.md describes them."""

from micropython import const

from ..cosem.class_ids import CLOCK, REGISTER
from ..cosem.model import NAME, VALUE
from ..legacy.vde import terms
from .classes import OBIS
from .fields import (
    REQUIRED,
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
from .objects import allot_short_names, convert

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings
    from .fields import Checker
    from .objects import Converted

_NAME = const(1)  # its place in a converted object
_SFSK = range(0xE000, 0xE700, 8)  # short names of objects that the configuration does not list
_STATUS = const(("ready", "nochange", "inoperable"))
_ANY_NAME = integer(0, 0xFFFF)

_VAAS = (
    {"name": 0x0007, "role": "public"},
    {"name": 0x000F, "role": "reader"},
    {"name": 0x0017, "role": "manager"},
)
# The default objects are made of those of these that the device has.
_LISTED = const(("0-0:1.0.0.255", "1-0:1.8.0.255", "1-0:1.8.1.255", "1-0:1.8.2.255"))
_LOADED = const(("0-0:1.0.0.255/time_zone", "0-0:96.13.0.255"))
_PROFILE = const("1-0:99.2.0.255")


def _name(object_class: int) -> "Checker":
    def check(value: object) -> int:
        name: int = _ANY_NAME(value)
        if name & 7 != object_class:
            raise expected("a multiple of 8, plus %d" % object_class, value)
        return name

    return check


def _visible(value: object) -> str:
    if not isinstance(value, str) or len(value) > 64 or not all(" " <= c <= "~" for c in value):
        raise expected("at most 64 characters of printable ASCII", value)
    return value


def _named(checker: "Checker", most: int) -> "Checker":
    """A list of objects with different names."""

    def check(value: object) -> "list[Settings]":
        entries: list[Settings] = list_of(checker, most)(value)
        for key in "name", "client":
            seen = [entry.get(key) for entry in entries]
            for i, item in enumerate(seen):
                if item is not None and item in seen[:i]:
                    raise ConfigError("an earlier entry has the same", "[%d].%s" % (i, key))
        return entries

    return check


class _Variables:
    """Finds the short name of `0x1C88`, `1-0:1.8.0.255` or `0-0:1.0.0.255/time_zone`."""

    def __init__(self, objects: "list[Converted]") -> None:
        self._objects = objects

    def _find(self, value: "Json", is_method: bool) -> int:
        number: int | None = None
        code = member = None
        if isinstance(value, str) and "." in value:
            text, _, member = value.partition("/")
            code = OBIS(text)
        else:
            number = int(_ANY_NAME(value))
            if number in _SFSK:
                return number
        for cls, logical_name, base, _, _ in self._objects:
            rows = cls.METHODS if is_method else (("logical_name",),) + cls.ATTRIBUTES
            for index, row in enumerate(rows, 1):
                name: int = base + cls.METHOD_OFFSET * is_method + 8 * (index - 1)
                wanted = (
                    row and logical_name == code and (member or "2") in (row[NAME], str(index))
                )
                if wanted and (member or not is_method) or row and name == number:
                    return name
        raise expected("%s of this device" % ("a method" if is_method else "an attribute"), value)

    def attribute(self, value: object) -> int:
        return self._find(value, False)

    def method(self, value: object) -> int:
        return self._find(value, True)

    def some(self, value: object) -> "list[int]":
        names: list[int] = list_of(self.attribute, 64)(value)
        if not names:
            raise ConfigError("expected at least one variable")
        return names

    def present(self, values: "tuple[str, ...]", is_method: bool = False) -> "list[int]":
        names = []
        for value in values:
            try:
                names.append(self._find(value, is_method))
            except ConfigError:
                pass
        return names


def _vaa(value: object) -> "Settings":
    entry: Settings = section(
        {
            "name": (REQUIRED, _name(terms.VAA)),
            "role": ("public", choice("public", "reader", "manager")),
            "client": (None, optional(integer(1, 255))),
            "anonymous": (None, optional(boolean)),
            "abortable": (True, boolean),
            "events": (False, boolean),
        }
    )(value)
    if entry["anonymous"] is None:
        entry["anonymous"] = entry["role"] == "public"
    return entry


def _box(value: object) -> "Settings":
    entry: Settings = section(
        {
            "name": (REQUIRED, _name(terms.BOX)),
            "size": (256, integer(1, 2048)),
            "writable": (True, boolean),
            "public": (False, boolean),
            "messages": ((), list_of(octets(), 16)),
        }
    )(value)
    if sum([len(message) for message in entry["messages"]]) > entry["size"]:
        raise ConfigError("they are longer than the size of the box", "messages")
    entry["messages"] = [message.hex() for message in entry["messages"]]
    return entry


def _data_set(variables: _Variables) -> "Checker":
    return section(
        {
            "name": (0x0004, _name(terms.DATA_SET)),
            "content": ("settings", _visible),
            "variables": (variables.present(_LOADED), list_of(variables.attribute, 64)),
            "loadable": (True, boolean),
            "max_size": (2048, integer(1, 16384)),
        }
    )


def _task(variables: _Variables, has_data_set: bool) -> "Checker":
    def reported(value: object) -> "Json":
        if value == "data_set" and not has_data_set:
            raise ConfigError("there is no data set")
        return value if value == "data_set" else variables.some(value)

    def check(value: object) -> "Settings":
        entry: Settings = section(
            {
                "name": (REQUIRED, _name(terms.TASK)),
                "invoke": (None, optional(variables.method)),
                "report": (None, optional(reported)),
                "period": (900, integer(1, 31 * 86400)),
                "runs": (0, integer(0, 0xFFFF)),
                "remote_control": (True, boolean),
            }
        )(value)
        if (entry["invoke"] is None) == (entry["report"] is None):
            raise ConfigError("expected either invoke or report")
        return entry

    return check


def _add_profile(device: "Settings", config: "Settings") -> None:
    """One for the default task to capture. The rows of the load profile are computed."""
    objects: list[Converted] = device["objects"]
    classes = {name: cls for cls, name, _, _, _ in objects}
    if OBIS(_PROFILE) not in classes:
        kinds = [(classes[OBIS(code)].class_id, code) for code in _LISTED]
        # Those that the user has not replaced by another class.
        columns = [(kind, code, VALUE, 0) for kind, code in kinds if kind in (REGISTER, CLOCK)]
        profile = {"class": "profile_generic", "obis": _PROFILE, "capture_objects": columns}
        # It comes before the meter's identifiers, which so never move its short name.
        late = []
        while objects and objects[-1][_NAME] in device["late"]:
            cls, name, _, values, options = objects.pop()
            late.append([cls, name, None, values, options])
        objects += [convert(profile, config)] + late[::-1]
        allot_short_names(objects)


def load(value: object, config: "Settings") -> "Settings":
    given = value if isinstance(value, dict) else {}
    sap = within("sap", integer(1, 0x3FFD), given.get("sap", 1))
    devices = [device for device in config["logical_devices"] if device["sap"] == sap]
    if not devices:
        raise ConfigError("there is no logical device %d" % sap, "sap")
    if devices[0]["default_objects"] and "tasks" not in given:
        _add_profile(devices[0], config)
    variables = _Variables(devices[0]["objects"])
    listed = variables.present(_LISTED)
    has_data_set = given.get("data_set", {}) is not None
    tasks: list[Settings] = [
        {"name": 0x0003, "invoke": n} for n in variables.present((_PROFILE + "/capture",), True)
    ]
    tasks += [{"name": 0x000B, "report": "data_set"}] * has_data_set
    variable_list = section(
        {"name": (REQUIRED, _name(terms.LIST)), "variables": (REQUIRED, variables.some)}
    )
    settings: Settings = section(
        {
            "clients": ((0x41,), list_of(integer(1, 255), 16)),
            "sap": (1, lambda _: sap),
            "max_pdu": (512, integer(32, 0x7FFF)),
            "conformance": ("FFFF", octets(2)),
            "dlms_version": (1, integer(0, 127)),
            "new_scope_true": ("vde", choice("vde", "vaa")),
            "detailed_access_bits": ("high_first", choice("high_first", "low_first")),
            "status": ("ready", choice(*_STATUS)),
            "type": (0, integer(-0x8000, 0x7FFF)),
            "serial_number": (config["system_title"].hex(), octets()),
            "resources": ("electricity meter", _visible),
            "vendor_name": ("plcmeter", _visible),
            "model": ("test meter", _visible),
            "version_number": (1, integer(0, 127)),
            "vaas": (_VAAS, _named(_vaa, 16)),
            "lists": (
                [{"name": 1, "variables": listed}] * bool(listed),
                _named(variable_list, 16),
            ),
            "boxes": ([{"name": 0x0002}], _named(_box, 8)),
            "data_set": ({}, optional(_data_set(variables))),
            "tasks": (tasks, _named(_task(variables, has_data_set), 8)),
        }
    )(value)
    if not settings["vaas"]:
        raise ConfigError("expected at least one VAA", "vaas")
    if not 0 < len(settings["serial_number"]) <= 64:
        raise ConfigError("expected 1 to 64 hex bytes", "serial_number")
    settings["conformance"] = int.from_bytes(settings["conformance"], "big")
    settings["status"] = _STATUS.index(settings["status"])
    settings["routes"] = [(client, sap) for client in settings.pop("clients")]
    return settings


def modules(settings: "Settings") -> "list[str]":
    names = ["attributes", "context", "detailed", "handler", "objects", "support", "terms"]
    names.append("variables")
    names += [key for key in ("boxes", "data_set", "tasks") if settings[key]]
    if settings["data_set"]:
        names.append("loading")
    if settings["boxes"] or settings["data_set"]:
        names.append("stored")
    package = "plcmeter.legacy.vde"
    return [package] + [package + "." + name for name in names]
