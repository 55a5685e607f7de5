"""Checks an entry of the configuration, or of `add`, against its kind and the meter.

The REPL uses this too, so it does without `config`, which would not fit beside a running meter.
"""

from micropython import const

from ..checking import ConfigError, integer, nearest, number, within
from .active import MAX_FAULTS, Active, imported
from .kind import DLMS, HDLC_CARRIERS
from .names import MODULES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json
    from .active import Entry, Subject
    from .kind import Key, Kind

_OWN = const("plcmeter.faults.own")
_TRIGGERS: "dict[str, Key]" = {
    "chance": (None, number(0.0001, 1)),
    "nth": (None, integer(1, 1000000000)),
    "seed": (None, integer(0, 0xFFFFFFFF)),
}


def sort_of(name: object) -> str:
    """The key that a name goes under."""
    return "quirk" if isinstance(name, str) and "." not in name else "fault"


def configured(meter: "Subject") -> "list[Active]":
    """The configuration's quirks and faults, which it then no longer holds."""
    found = []
    for key, plural in ("quirk", "quirks"), ("fault", "faults"):
        for i, item in enumerate(meter.config.pop(plural, ())):
            found.append(within("%s[%d]" % (plural, i), _item, item, meter, key))
    return found


def _item(item: "Json", meter: "Subject", key: str) -> Active:
    if isinstance(item, dict):
        return _checked(item, meter, key)
    if not isinstance(item, str):
        raise ConfigError("expected a name, or an object in braces")
    try:
        return _checked({key: item}, meter, key)
    except ConfigError as error:
        raise ConfigError(error.problem)


def added(fault: "str | Entry | None", keys: "Entry", meter: "Subject", count: int) -> Active:
    """The arguments of `add`, on a meter that has `count` faults."""
    if isinstance(fault, dict):
        keys.update(fault)
    elif fault is not None:
        keys[sort_of(fault)] = fault
    active = _checked(keys, meter, "quirk" if "quirk" in keys else "fault")
    if count >= MAX_FAULTS:
        raise ValueError("%d faults and quirks are set already" % MAX_FAULTS)
    return active


def find(name: "Json", key: str) -> "tuple[Kind, str]":
    """The kind of this name, and the module that declares it."""
    if not isinstance(name, str):
        raise ConfigError("expected a name in quotes")
    for module, names in MODULES.items():
        if name in names.split():
            if sort_of(name) != key:
                raise ConfigError("'%s' is a %s" % (name, sort_of(name)))
            try:
                kinds = imported(module).kinds()
            except ImportError:
                raise ConfigError("%s cannot show here: the board lacks its layer" % name)
            return {kind.name: kind for kind in kinds}[name], module
    if key == "fault" and names_a_class(name):
        return imported(_OWN).kind(name), _OWN
    known = " ".join(MODULES.values()).split()
    near = nearest(name, known)
    hint = "the nearest is '%s'" % near if near else "docs/%ss.md lists them" % key
    raise ConfigError("unknown name '%s'; %s" % (name[:40], hint))


def names_a_class(name: str) -> bool:
    """Whether this is a user's "module.Class", and not one of our names in the wrong case."""
    module, _, last = name.rpartition(".")
    ours = name.lower() in " ".join(MODULES.values()).split()
    return bool(module) and last[:1].isupper() and not ours


def _checked(given: "Entry", meter: "Subject", key: str) -> Active:
    kind, module = within(key, find, given.get(key), key)
    entry = _values(kind, given, key)
    modules = kind.uses + (module,)
    carriers = kind.carriers
    if carriers == HDLC_CARRIERS and "hdlc" not in meter.config["llc"]:
        carriers = tuple([each for each in carriers if each != "line"])

    objects = [obj for device in meter.model.devices.values() for obj in device.objects]
    logical_name = None
    if "object" in given:
        from ..cosem import notation

        try:
            logical_name = notation.obis(given["object"])
        except ValueError as error:
            raise ConfigError(str(error), "object")
        entry["object"] = notation.obis_text(logical_name)
        objects = [obj for obj in objects if obj.logical_name == logical_name]
        if not objects:
            raise ConfigError("the meter has no object %s" % entry["object"], "object")
        modules += (DLMS,)  # which learns what a request names
    lacking = kind.needs and kind.needs(meter, objects)
    if lacking:
        raise ConfigError("%s needs %s" % (kind.name, lacking), key)
    return Active(kind.name, entry, modules, carriers, logical_name)


def keys_of(kind: "Kind") -> "list[str]":
    return (
        ([] if kind.always else sorted(_TRIGGERS))
        + ["object"] * kind.per_object
        + sorted(kind.keys)
    )


def _values(kind: "Kind", given: "Entry", name_key: str) -> "Entry":
    keys = keys_of(kind)
    for key in given:
        if key != name_key and key not in keys:
            taken = ", ".join(keys) or "no keys"
            raise ConfigError("unknown key; %s takes %s" % (kind.name, taken), str(key)[:40])
    entry: Entry = {name_key: kind.name}
    if kind.chance and "nth" not in given:
        entry["chance"] = kind.chance
    for key in keys:
        if key != "object":
            default, checker = kind.keys.get(key) or _TRIGGERS[key]
            if key in given or default is not None:
                entry[key] = within(key, checker, given.get(key, default))
    if "seed" in entry and "chance" not in entry:
        raise ConfigError("only a chance has a seed", "seed")
    return entry
