"""Many meters from one checked configuration. Checking each would take most of their start."""

from micropython import const

from ..cosem.model import VALUE
from . import classes

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings


def _copy(value: "Json") -> "Json":
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list) else value


def sibling(checked: "Settings", title: bytes, seed: int | None) -> "Settings":
    """What `load` gives for the same settings with this `system_title` and `load.seed`.

    They must have no "legacy", whose defaults follow from the title in ways of their own.
    """
    config: Settings = _copy(dict(checked, logical_devices=[]))
    config["system_title"], config["load"]["seed"] = title, seed
    seed = classes.household(config)[0]
    for device in checked["logical_devices"]:
        objects = []
        for cls, name, short_name, values, options in device["objects"]:
            if name in device["identifiers"]:
                values = dict(values)
                values[VALUE] = classes.identifier(device["identifiers"][name], title)
            if "household" in options:
                options = dict(options, household=(seed,) + options["household"][1:])
            objects.append([cls, name, short_name, values, options])
        config["logical_devices"].append(dict(device, objects=objects))
    return config
