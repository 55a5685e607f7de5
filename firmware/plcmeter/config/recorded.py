"""The keys of an object whose class is "recorded". docs/clone.md describes them."""

from micropython import const

from ..codec.axdr import ANY
from ..cosem import notation
from ..cosem.class_ids import ASSOCIATION_LN, PROFILE_GENERIC
from ..cosem.model import READ
from ..cosem.recorded import CURRENT_ASSOCIATION, Recorded
from .access import overrides
from .classes import OBIS, worded
from .fields import REQUIRED, ConfigError, boolean, expected, integer, optional, section, within

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings
    from .fields import Checker
    from .objects import Converted

_MOST = const(127)  # attributes or methods: an Integer8 names them


def _by_attribute(checker: "Checker") -> "Checker":
    def check(value: "Json") -> "Json":
        if not isinstance(value, dict):
            raise expected("an object in braces", value)
        index = integer(2, _MOST)
        return {within(key, index, key): within(key, checker, value[key]) for key in value}

    return check


_KEYS = section(
    {
        "class": (REQUIRED, str),
        "note": (None, str),
        "obis": (REQUIRED, OBIS),
        "class_id": (REQUIRED, integer(0, 0xFFFF)),
        "version": (0, integer(0, 255)),
        "short_name": (None, optional(integer(0, 0xFFFF))),
        "attributes": ({}, _by_attribute(worded(notation.encode, ANY))),
        "refused": ({}, _by_attribute(integer(1, 255))),
        "methods": (0, integer(0, _MOST)),
        "client": (None, optional(integer(1, 255))),
        "public": (False, boolean),
        "access": (None, lambda value: value),
    }
)


def beside(first: "Converted", settings: "Settings") -> bytes:
    """What tells an object from the first that has its code: its class, if that is another."""
    cls, name, _, _, options = first
    class_id = settings.get("class_id")
    same = class_id == options.get("class_id", cls.class_id)
    return name if same else name + str(class_id).encode()  # type: ignore[no-any-return]


def convert(settings: "Settings") -> "Converted":
    keys = _KEYS(settings)
    if keys["obis"] == CURRENT_ASSOCIATION:
        raise ConfigError("the current association is the meter's own", "obis")
    cls, least = Recorded, 1
    if keys["client"]:
        if keys["class_id"] != ASSOCIATION_LN:
            raise ConfigError("only an Association LN has one", "client")
        from ..dlms.recorded_association import RecordedAssociation

        # Version 1 adds the Security setup, and version 2 the users.
        cls, least = RecordedAssociation, (8, 9, 11)[min(keys["version"], 2)]
    obj = cls(keys["obis"])
    count = max([least] + list(keys["attributes"]) + list(keys["refused"]))
    obj.ATTRIBUTES = tuple([(str(i), ANY, READ, None) for i in range(2, count + 1)])
    obj.METHODS = (None,) * keys["methods"]
    names = "class_id", "version", "refused", "public", "client"
    options = {name: keys[name] for name in names}
    options.update({"ATTRIBUTES": obj.ATTRIBUTES, "METHODS": obj.METHODS, "reach": 8 * count})
    if keys["class_id"] == PROFILE_GENERIC:
        options["SELECTORS"] = 1, 2
    if keys["access"] is not None:
        options["overrides"] = within("access", overrides, obj, keys["access"])
    return [cls, keys["obis"], keys["short_name"], keys["attributes"], options]
