"""The configuration's "events". docs/events.md describes them."""

from micropython import const

from ..cosem import notation
from ..cosem.class_ids import PUSH_SETUP
from ..cosem.events import UNSIGNED
from ..cosem.happenings import standard
from ..cosem.model import DEFAULT, VALUE
from .classes import OBIS
from .fields import REQUIRED, ConfigError, expected, integer, list_of, optional, section, within

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings
    from .objects import Converted

_MAX_ROUTES = const(64)
_MAX_HAPPENINGS = const(64)
_CODE = integer(0, 255)
_OBJECT = None, optional(OBIS)


def _happenings(value: "Json") -> "dict[str, list[int]]":
    if not isinstance(value, dict) or len(value) > _MAX_HAPPENINGS:
        raise expected("an object in braces with up to %d names" % _MAX_HAPPENINGS, value)
    named = standard()
    for name, codes in value.items():
        if not (isinstance(name, str) and name[:1].isalpha()):
            raise expected("a name that starts with a letter", name)
        named[name] = within(name, list_of(_CODE, 8), codes)
    return named


def _events(value: "Json") -> "list[int | str]":
    """A code, a range of them, or a happening's name."""
    if not isinstance(value, str):
        return [_CODE(value)]
    if value[:1].isalpha():
        return [value]
    first, dash, last = value.partition("-")
    codes: list[int | str] = list(range(_CODE(first), _CODE(last if dash else first) + 1))
    if not codes:
        raise expected("a range such as 40-49", value)
    return codes


_ROUTE = section(
    {
        "on": (REQUIRED, lambda value: sum(list_of(_events, 64)(value), [])),
        "log": _OBJECT,
        "counter": _OBJECT,
        "alarm": (None, optional(integer(0, 63))),
        "push": _OBJECT,
    }
)
_ALARM = section(
    {"register": _OBJECT, "filter": _OBJECT, "push": _OBJECT, "descriptor": (1, optional(_CODE))}
)
_EVENTS = section(
    {
        "sap": (1, integer(1, 0x3FFD)),
        "happenings": ({}, _happenings),
        "alarm": ({}, _ALARM),
        "routes": ((), list_of(_ROUTE, _MAX_ROUTES)),
    }
)


def _bits(obj: "Converted") -> int:
    """The width of an object's value, if that is stored and unsigned; else 0."""
    cls, _, _, values, _ = obj
    stored = cls.ATTRIBUTES and cls.ATTRIBUTES[0][0] == "value" and cls.ATTRIBUTES[0][DEFAULT]
    encoded = isinstance(stored, bytes) and values.get(VALUE, stored)
    return 8 * len(encoded) - 8 if encoded and encoded[:1] in UNSIGNED else 0


def _check_objects(settings: "Settings", objects: "dict[bytes, Converted]") -> None:
    for key, name in settings.items():
        if isinstance(name, bytes):
            obj = objects.get(name)
            if key == "log":
                what, fits = "event_log", obj and hasattr(obj[0], "record")
            elif key == "push":
                what, fits = "push_setup", obj and obj[0].class_id == PUSH_SETUP
            else:
                what, fits = (
                    "data object or register with an unsigned value",
                    obj and _bits(obj) > 0,
                )
            if not fits:
                raise ConfigError("there is no %s at %s" % (what, notation.obis_text(name)), key)


def load(value: object, config: "Settings") -> "Settings":
    routing: Settings = _EVENTS(value)
    devices = [device for device in config["logical_devices"] if device["sap"] == routing["sap"]]
    if not devices:
        raise ConfigError("there is no logical device %d" % routing["sap"], "sap")
    objects = {obj[1]: obj for obj in devices[0]["objects"]}
    within("alarm", _check_objects, routing["alarm"], objects)
    register = objects.get(routing["alarm"]["register"])
    for i, route in enumerate(routing["routes"]):
        key = "routes[%d]" % i
        within(key, _check_objects, route, objects)
        for name in route["on"]:
            if isinstance(name, str) and name not in routing["happenings"]:
                known = ", ".join(sorted(routing["happenings"]))
                raise expected("a code or one of " + known, name).within(key + ".on")
            if isinstance(name, str) and route["log"]:
                raise ConfigError("a log takes codes: give those of " + name, key + ".on")
        if route["alarm"] is not None and route["alarm"] >= (_bits(register) if register else 0):
            raise ConfigError("it needs an alarm.register that has this bit", key + ".alarm")
    return routing
