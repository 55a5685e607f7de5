"""Settings of the legacy profiles: docs/legacy.md describes them."""

from micropython import const

from .fields import ConfigError, section, within

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from ..interfaces import Settings

    class Part(Protocol):
        def load(self, value: object, config: Settings) -> Settings: ...
        def modules(self, settings: Settings) -> list[str]: ...


_PROFILES = const(("vde", "dase", "plus"))


def _part(name: str) -> "Part":
    if name == "dase":
        from . import legacy_dase

        return legacy_dase
    if name == "plus":
        from . import legacy_plus

        return legacy_plus
    from . import legacy_vde

    return legacy_vde


def load(value: object, config: "Settings") -> "Settings":
    given = section({name: (None, lambda item: item) for name in _PROFILES})(value)
    if all(item is None for item in given.values()):
        return {}
    # Without `vde`, the other two still need the VDE, but nobody gets at it bare.
    if given["vde"] is None:
        given["vde"] = {"clients": []}
    taken = {(entry["client"], entry["sap"]): "an association" for entry in config["associations"]}
    saps = [device["sap"] for device in config["logical_devices"]]
    # The later profiles check their settings against the VDE's.
    checked: Settings = {}
    config["legacy"] = checked
    for name in _PROFILES:
        if given[name] is None:
            continue
        checked[name] = within(name, _part(name).load, given[name], config)
        for client, sap in checked[name]["routes"]:
            if sap not in saps:
                raise ConfigError("there is no logical device %d" % sap, name + ".sap")
            if (client, sap) in taken:
                problem = "client %d of device %d is taken by %s"
                raise ConfigError(problem % (client, sap, taken[client, sap]), name + ".clients")
            taken[client, sap] = "legacy." + name
    return checked


def modules(config: "Settings") -> "list[str]":
    """The modules that a board can ever import for the profiles in this configuration."""
    names = []
    for name, settings in config.get("legacy", {}).items():
        names += ["plcmeter.config.legacy", "plcmeter.legacy", "plcmeter.legacy.router"]
        names += ["plcmeter.config.legacy_" + name] + _part(name).modules(settings)
    return sorted(set(names))
