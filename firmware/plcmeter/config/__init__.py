"""The versioned configuration. docs/configuration.md describes every key.

Only start-up needs this package: a board unloads it once the meter is built.
"""

from micropython import const

from . import links, objects, services
from .fields import ConfigError, integer, octets, section

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

__all__ = ("VERSION", "ConfigError", "load")

VERSION = const(1)


def load(settings: "dict[str, Any] | None" = None) -> "dict[str, Any]":
    """Check `settings`, as read from JSON, and return them with every default filled in."""
    if settings is None:
        settings = {}
    # A later format may have keys that this release does not know, so the version comes first.
    version = settings.get("version") if isinstance(settings, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise ConfigError(
            "%d needs a newer plcmeter; this reads %d" % (version, VERSION), "version"
        )
    fields = {
        "version": (VERSION, integer(1, VERSION)),
        "system_title": ("4D4D4D0000BC614E", octets(6, 8)),
        "board": (None, lambda value: None),  # Only a board knows its keys: see board.py.
    }
    parts = (links, services, objects)
    for part in parts:
        fields.update(part.FIELDS)
    config: dict[str, Any] = section(fields)(settings)
    for part in parts:
        part.check(config)
    return config
