"""Print a whole configuration, ready to edit.

A preset is written out, with the file's keys on top. The output holds the keys and passwords.
"""

import argparse
import json
from typing import TYPE_CHECKING

from plcmeter import config
from plcmeter.config import links, objects, services
from plcmeter.config.default_meter import default_objects, identities
from plcmeter.config.fields import REQUIRED
from plcmeter.cosem import notation

from .. import options, presets

if TYPE_CHECKING:
    from plcmeter.interfaces import Json, Settings

_WIDTH = 99


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)


def _plain(value: "Json") -> "Json":
    """What JSON can hold, for a default that is written in Python."""
    if isinstance(value, bytes):
        printable = all(32 <= byte < 127 for byte in value)
        return {"text": value.decode()} if printable else value.hex().upper()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _defaults(fields: "Settings") -> "Settings":
    found = {}
    for key, (default, checker) in fields.items():
        inner = getattr(checker, "fields", None)
        if default is not REQUIRED:
            found[key] = _defaults(inner) | default if inner and default is not None else default
    return found


def _with_defaults(own: "list[Settings]") -> "list[Json]":
    """In the meter's order, which decides the short names."""
    late = {notation.obis(obj["obis"]): obj for obj in identities()}
    early = []
    for obj in own:
        name = notation.obis(obj["obis"])
        if name in late and "class" not in obj:
            late[name] = late[name] | obj
        else:
            late.pop(name, None)
            early.append(obj)
    merged = presets.overlay({"objects": _plain(default_objects())}, {"objects": early})
    return [*merged["objects"], *late.values()]


def whole(settings: "Settings") -> "Settings":
    """The same meter, with the default settings and objects written out."""
    title = config.load(settings)["system_title"]
    defaults = {"version": config.VERSION, "system_title": title.hex().upper()}
    for part in links, services, objects:
        defaults |= _plain(_defaults(part.FIELDS))
    devices = []
    for device in settings.get("logical_devices", defaults["logical_devices"]):
        devices.append({"sap": 1, "objects": []} | device)
        if devices[-1].pop("default_objects", False):
            devices[-1]["objects"] = _with_defaults(devices[-1]["objects"])
    return presets.overlay(defaults, settings) | {"logical_devices": devices}


def as_text(value: "Json", indent: str = "", used: int = 0) -> str:
    """JSON with each value on one line if it fits there."""
    line = json.dumps(value)
    if len(indent) + used + len(line) < _WIDTH or not isinstance(value, dict | list):
        return line
    inner = indent + "  "
    items = [("", item) for item in value]
    if isinstance(value, dict):
        items = [(json.dumps(key) + ": ", item) for key, item in value.items()]
    lines = [inner + key + as_text(item, inner, len(key)) for key, item in items]
    return line[0] + "\n" + ",\n".join(lines) + "\n" + indent + line[-1]


def run(args: argparse.Namespace) -> None:
    print(as_text(whole(options.settings(args))))
