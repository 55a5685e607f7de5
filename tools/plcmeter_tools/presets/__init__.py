"""Kinds of meter. Each is a configuration in this folder, and may itself start from a preset."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from plcmeter.checking import ConfigError, choice, integer, within
from plcmeter.cosem import notation

if TYPE_CHECKING:
    from collections.abc import Callable

    from plcmeter.interfaces import Json, Settings

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.json"))


def expand(settings: "Settings") -> "Settings":
    """The settings with their "preset", if they name one, written out underneath them."""
    from ..inputs import read_json

    own = {key: value for key, value in settings.items() if key != "preset"}
    if settings.get("preset") is None:
        return own
    name = within("preset", choice(*names()), settings["preset"])
    return overlay(expand(read_json(_FOLDER / f"{name}.json")), own)


def overlay(under: "Settings", over: "Settings") -> "Settings":
    """Sections merge key by key, devices by SAP and objects by code. Other lists are replaced."""
    merged = under | over
    for key, value in over.items():
        if key in _LISTS and isinstance(under.get(key), list) and isinstance(value, list):
            merged[key] = _joined(under[key], value, *_LISTS[key])
        elif isinstance(under.get(key), dict) and isinstance(value, dict):
            merged[key] = overlay(under[key], value)
    return merged


def _object(under: "Settings", over: "Settings") -> "Settings":
    # As with a default object: naming it changes it, and naming another class replaces it.
    replaced = "class" in over and "class" in under and over["class"] != under["class"]
    return over if replaced else under | over


def _joined(
    under: "list[Json]",
    over: "list[Json]",
    identity: "Callable[[Settings], object]",
    merge: "Callable[[Settings, Settings], Settings]",
) -> "list[Json]":
    joined = list(under)
    places = {identity(item): index for index, item in enumerate(under)}
    for item in over:
        try:
            index = places.pop(identity(item))
        except (KeyError, ValueError, TypeError, AttributeError):
            joined.append(item)  # It is new, or a mistake that the check will name.
        else:
            joined[index] = merge(joined[index], item)
    return joined


_LISTS = {
    "logical_devices": (lambda device: integer(1, 0x3FFF)(device.get("sap", 1)), overlay),
    "objects": (lambda obj: notation.obis(obj["obis"]), _object),
}


def located(error: ConfigError, expanded: "Settings") -> ConfigError:
    """The error with an object's code in place of its index, which no file shows."""
    found = re.match(r"logical_devices\[(\d+)\]\.objects\[(\d+)\]", error.key)
    if not found:
        return error
    obj = expanded["logical_devices"][int(found[1])]["objects"][int(found[2])]
    code = obj.get("obis") if isinstance(obj, dict) else None
    shown = code[:40] if isinstance(code, str) else "?"
    return ConfigError(
        error.problem, error.key[: found.start(2)] + shown + error.key[found.end(2) :]
    )
