"""Scenario files: a feeder in versioned JSON. docs/network.md describes every key."""

import re
from dataclasses import dataclass
from typing import Any

from plcmeter.config import links, objects, services
from plcmeter.config.fields import (
    REQUIRED,
    ConfigError,
    choice,
    expected,
    integer,
    list_of,
    octets,
    optional,
    section,
    text,
    within,
)
from plcmeter.cosem import notation
from plcmeter.link.mac_frame import FIRST_INITIATOR, LAST_INITIATOR

from .. import presets
from ..inputs import check_settings
from .wiring import Place, Wiring

VERSION = 1
FIDELITIES = "subframe", "waveform"
MAX_METERS = FIRST_INITIATOR - 1  # one for each server address
_SETTINGS = {"system_title", "faults", "quirks", "legacy", "board"}.union(
    links.FIELDS, services.FIELDS, objects.FIELDS
)

BUILT_IN: dict[str, Any] = {
    "meters": [
        {"name": "north", "count": 7, "loss": 12, "phase": "rotate"},
        {"name": "lane", "from": "north-3", "count": 3, "loss": 9, "phase": 2},
        {"name": "south", "from": "A", "count": 4, "loss": 14, "phase": "rotate"},
        {"name": "farm", "loss": 25, "config": {"ciase": {"alarms": [130]}}},
    ]
}


def _decibels(value: object) -> float:
    number = value
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,3}(\.[0-9]+)?\s*", value):
        number = float(value)
    if isinstance(number, bool) or not isinstance(number, int | float) or not 0 <= number <= 200:
        raise expected("decibels from 0 to 200", value)
    return float(number)


def _name(value: object) -> str:
    name = text(value)
    if not 0 < len(name) <= 40 or not name.isprintable():
        raise expected("a name of 1 to 40 printable characters", value)
    return name


def _settings(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise expected("an object in braces", value)
    return value


def _obis(value: Any) -> str:
    try:
        return notation.obis_text(notation.obis(value))
    except ValueError as error:
        raise ConfigError(str(error)) from None


_CONCENTRATOR = section(
    {
        "name": (None, optional(_name)),
        "title": (None, optional(octets(6, 8))),
        "address": (None, optional(integer(FIRST_INITIATOR, LAST_INITIATOR))),
        "noise": (None, optional(_decibels)),
    }
)
_METERS = section(
    {
        "name": (None, optional(_name)),
        "from": (None, optional(_name)),
        "loss": (10, _decibels),
        "count": (1, integer(1, MAX_METERS)),
        "branches": (1, integer(1, MAX_METERS)),
        "phase": (1, choice(1, 2, 3, "rotate")),
        "noise": (None, optional(_decibels)),
        "config": ({}, _settings),
    }
)
_CROSSTALK = section(
    {"from": (REQUIRED, _name), "to": (REQUIRED, _name), "loss": (REQUIRED, _decibels)}
)
_READ = section(
    {
        "client": (32, integer(1, 255)),
        "password": ("12345678", optional(text)),
        "class_id": (3, integer(0, 0xFFFF)),
        "obis": ("1-0:1.8.0.255", _obis),
    }
)
_SCENARIO = section(
    {
        "version": (VERSION, integer(1, VERSION)),
        "seed": (0, integer(0, 2**32 - 1)),
        "fidelity": ("subframe", choice(*FIDELITIES)),
        "level": (120, _decibels),
        "noise": (66, _decibels),
        "phase_loss": (6, _decibels),
        "config": ({}, _settings),
        "concentrators": (({},), list_of(_CONCENTRATOR, 8)),
        "meters": (REQUIRED, list_of(_METERS, MAX_METERS)),
        "crosstalk": ((), list_of(_CROSSTALK, 16)),
        "max_credit": (7, integer(0, 7)),
        "repeater_threshold": (104, integer(0, 255)),
        "read": ({}, optional(_READ)),
    }
)


@dataclass
class Scenario:
    """A checked scenario. The wiring's places are the concentrators', then the meters'."""

    seed: int
    fidelity: str
    wiring: Wiring
    common: dict[str, Any]  # the shared configuration, loaded
    concentrators: list[tuple[bytes, int]]  # system title and MAC address
    meters: list[dict[str, Any]]  # the settings of each, as a configuration file has them
    max_credit: int
    repeater_threshold: int
    read: dict[str, Any] | None


def _merged(common: Any, own: Any) -> Any:
    if not (isinstance(common, dict) and isinstance(own, dict)):
        return own
    return common | {key: _merged(common.get(key), value) for key, value in own.items()}


def _after(title: bytes, count: int) -> bytes:
    number = (int.from_bytes(title, "big") + count) % (1 << 8 * len(title))
    return number.to_bytes(len(title), "big")


class _Layout:
    """Turns the entries into places, and sees that no two share a name, title or address."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.common: dict[str, Any] = within("config", check_settings, fields["config"])
        self.places: list[Place] = []
        self.concentrators: list[tuple[bytes, int]] = []
        self.meters: list[dict[str, Any]] = []
        self._fields = fields
        self._indices: dict[str, int] = {}
        self._owners: dict[bytes | int, str] = {}
        self._title: bytes = self.common["system_title"]

    def find(self, name: str) -> int:
        if name not in self._indices:
            raise ConfigError(f"no concentrator or earlier meter is named {name!r}")
        return self._indices[name]

    def add_concentrator(self, entry: dict[str, Any]) -> None:
        index = len(self.places)
        name = entry["name"] or chr(ord("A") + index)
        title = entry["title"] or _after(b"MMM".ljust(len(self._title), b"\0"), 1 + index)
        address = entry["address"] or FIRST_INITIATOR + index
        self._place(Place(name, self._noise(entry)))
        self._claim(title, name, "title")
        self._claim(address, name, "address")
        self.concentrators.append((title, address))

    def add_meters(self, entry: dict[str, Any]) -> None:
        count, branches = entry["count"], entry["branches"]
        if len(self.meters) + count * branches > MAX_METERS:
            raise ConfigError(f"a scenario has at most {MAX_METERS} meters", "count")
        settings = _merged(self._fields["config"], entry["config"])
        settings = within("config", presets.expand, settings)
        loaded = within("config", check_settings, settings) if entry["config"] else self.common
        if "connectionless" not in loaded["llc"]:
            raise ConfigError("the concentrator needs the connectionless LLC", "config.llc")
        if loaded["line"]["sample_rate"] != self.common["line"]["sample_rate"]:
            raise ConfigError("all meters need the same", "config.line.sample_rate")
        start = len(self.places) - 1 if self.meters else 0
        if entry["from"]:
            start = within("from", self.find, entry["from"])
        # Titles count up: from the entry's own, or else through the whole scenario.
        first = 0 if "system_title" in entry["config"] else len(self.meters)
        for index in range(count * branches):
            branch, step = divmod(index, count)
            name = f"m{len(self.meters) + 1}"
            if entry["name"]:
                name = entry["name"] + f"{branch + 1}" * (branches > 1)
                name += f"-{step + 1}" * (count > 1)
            parent = len(self.places) - 1 if step else start
            phase = index % 3 + 1 if entry["phase"] == "rotate" else entry["phase"]
            self._place(Place(name, self._noise(entry), parent, entry["loss"], phase))
            title = _after(loaded["system_title"], first + index)
            self._claim(title, name, "config.system_title")
            if loaded["mac"]["address"]:
                self._claim(loaded["mac"]["address"], name, "config.mac.address")
            self.meters.append(settings | {"system_title": title.hex()})

    def _noise(self, entry: dict[str, Any]) -> float:
        return float(self._fields["noise"] if entry["noise"] is None else entry["noise"])

    def _place(self, place: Place) -> None:
        if place.name in self._indices:
            raise ConfigError(f"{place.name!r} is taken", "name")
        self._indices[place.name] = len(self.places)
        self.places.append(place)

    def _claim(self, value: bytes | int, name: str, key: str) -> None:
        # No CI-PDU says how long its titles are.
        if isinstance(value, bytes) and len(value) != len(self._title):
            raise ConfigError(f"expected {len(self._title)} bytes, as config.system_title", key)
        if self._owners.setdefault(value, name) != name:
            raise ConfigError(f"{name} would have the same as {self._owners[value]}", key)


def load(written: Any) -> Scenario:
    """Check a scenario, as read from JSON. A mistake raises ConfigError."""
    version = written.get("version") if isinstance(written, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise ConfigError(f"{version} needs a newer plcmeter; this reads {VERSION}", "version")
    if isinstance(written, dict) and "meters" not in written and _SETTINGS & set(written):
        raise ConfigError('this is a meter\'s configuration; a scenario takes one under "config"')
    fields = _SCENARIO(written)
    layout = _Layout(fields)
    for key, add in ("concentrators", layout.add_concentrator), ("meters", layout.add_meters):
        if not fields[key]:
            raise ConfigError("expected at least one", key)
        for index, entry in enumerate(fields[key]):
            within(f"{key}[{index}]", add, entry)
    crosstalk = []
    for index, link in enumerate(fields["crosstalk"]):
        ends = [within(f"crosstalk[{index}].{e}", layout.find, link[e]) for e in ("from", "to")]
        crosstalk.append((ends[0], ends[1], link["loss"]))
    return Scenario(
        fields["seed"],
        fields["fidelity"],
        Wiring(layout.places, fields["level"], fields["phase_loss"], crosstalk),
        layout.common,
        layout.concentrators,
        layout.meters,
        fields["max_credit"],
        fields["repeater_threshold"],
        fields["read"],
    )
