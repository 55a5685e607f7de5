"""The versioned configuration. docs/configuration.md describes every key.

Only start-up needs this package: a board unloads it once the meter is built.
"""

from micropython import const

from ..checking import named
from . import links, objects, services
from .fields import ConfigError, integer, octets, section, within

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings
    from .fields import Checker, Fields

__all__ = ("VERSION", "ConfigError", "load")

VERSION = const(1)

# Each has a module here, and a place in the result, only if it is given.
_OPTIONAL = const(("dial", "serial", "events", "legacy", "quirks", "faults"))


def _expanded(settings: "Settings") -> "Settings":
    try:
        expand: Checker = named("plcmeter_tools.presets.expand")  # type: ignore[assignment]
    except ConfigError:
        raise ConfigError("only a host has presets: use plcmeter flash or config", "preset")
    return expand(settings)  # type: ignore[no-any-return]


def load(settings: "Settings | None" = None) -> "Settings":
    """Check `settings`, as read from JSON, and return them with every default filled in."""
    if settings is None:
        settings = {}
    # A later format may have keys that this release does not know, so the version comes first.
    version = settings.get("version") if isinstance(settings, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise ConfigError(
            "%d needs a newer plcmeter; this reads %d" % (version, VERSION), "version"
        )
    if isinstance(settings, dict) and ("meters" in settings or "concentrators" in settings):
        raise ConfigError("this is a scenario for plcmeter network, not a meter's configuration")
    if isinstance(settings, dict) and "preset" in settings:
        settings = _expanded(settings)
    fields: Fields = {
        "version": (VERSION, integer(1, VERSION)),
        "system_title": ("4D4D4D0000BC614E", octets(6, 8)),
        "board": (None, lambda value: None),  # Only a board knows its keys: see board.py.
    }
    if isinstance(settings, dict) and "notes" in settings:  # for whoever reads the file
        settings = {key: settings[key] for key in settings if key != "notes"}
    for key in _OPTIONAL:
        fields[key] = (None, lambda value: value)
    parts = (links, services, objects)
    for part in parts:
        fields.update(part.FIELDS)
    config: Settings = section(fields)(settings)
    for part in parts:
        part.check(config)
    for key, value in [(key, config.pop(key)) for key in _OPTIONAL]:
        if value not in (None, [], (), {}):
            module = __import__(__name__ + "." + key, None, None, ["load"])
            value = within(key, module.load, value, config)
            if value:
                config[key] = value
    for device in config["logical_devices"]:
        del device["late"]  # Only the checks needed it.
    return config
