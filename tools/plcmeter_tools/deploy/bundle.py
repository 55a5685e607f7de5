"""The files that a board needs for one configuration."""

import functools
import importlib
import importlib.util
import json
import re
import subprocess
import sys
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any

import mpy_cross

from plcmeter import config
from plcmeter.config import board as board_config
from plcmeter.config import faults, legacy, links, objects, serial, services
from plcmeter.meter import Meter

from .. import presets
from ..inputs import UserError, read_json
from . import heap, pages
from .imports import ROOT, closure, joined_order, package_of, source_of
from .linker import Linker

CONFIGURATION = "meter.json"

_ALWAYS = (
    *("board.known_answers", "board.runner", "board.startup", "meter", "store", "dlms.axdr"),
    *("config.board", "config.links", "config.objects", "config.services"),
    *("jsonl.secrets", "jsonl.tap", "jsonl.view", "board.selftest", "board.reports", "verbs"),
)
# What start-up unloads again, and what only the REPL or a user's class loads.
_PASSING = (
    *("plcmeter.board.known_answers", "plcmeter.board.startup", "plcmeter.checking"),
    *("plcmeter.config", "plcmeter.dlms.axdr", "plcmeter.faults", "plcmeter.jsonl"),
    *("boards.pico.in_place", "boards.pico.settings", "boards.esp32.settings", "meter"),
    *("plcmeter.cosem.happenings", "plcmeter.board.selftest"),
    *("plcmeter.board.reports", "plcmeter.verbs"),
)
# Where bytecode takes RAM, these wait for their first use.
_SELDOM = (
    *("plcmeter.cosem.notation", "plcmeter.codec.hex", "plcmeter.link.dl_reply"),
    *("plcmeter.phy.mains", "plcmeter.station.alarms", "plcmeter.station.search"),
    *("plcmeter.station.status", "plcmeter.station.repeater_call", "plcmeter.phy.repeater_call"),
    *("plcmeter.cosem.clock_setting", "plcmeter.cosem.dates", "plcmeter.dlms.notifications"),
)
_CHECKED = "meter_checked"


def _layer_of(module: str) -> str | None:
    """The package to join it into. Start-up needs plcmeter.board before the driver's buffers."""
    package = package_of(module)
    return package if package.startswith("plcmeter.") and package != "plcmeter.board" else None


def board_names() -> list[str]:
    return sorted(path.parent.name for path in ROOT.glob("boards/*/driver.py"))


def board_package(name: str) -> ModuleType:
    if name not in board_names():
        raise UserError(f"there is no board {name!r}; there are {', '.join(board_names())}")
    private = f"{__package__}_board_{name}"
    if private not in sys.modules:
        spec = importlib.util.spec_from_file_location(
            private, ROOT / "boards" / name / "__init__.py"
        )
        assert spec and spec.loader
        sys.modules[private] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[private])
    return sys.modules[private]


def default_settings(name: str) -> Any:
    board_package(name)
    return read_json(ROOT / "boards" / name / CONFIGURATION)


class Bundle:
    """`origin` names the settings in messages. `config` and `board` are their checked forms."""

    def __init__(self, name: str, settings: dict[str, Any], origin: str = CONFIGURATION) -> None:
        self.name = name
        self.package = board_package(name)
        self._keys = importlib.import_module(f"{self.package.__name__}.settings")
        try:
            settings = presets.expand(settings)
            self.config = config.load(settings)
            self.board = board_config.load(settings, self._keys)[1]
            self._check_faults(settings)
        except config.ConfigError as error:
            raise UserError(f"{origin}: {error}") from None
        if self.board["name"] not in ("", name):
            raise UserError(f"{origin}: board.name: it is for {self.board['name']}, not {name}")
        board = {**settings.get("board", {}), "name": name}
        self.settings = {**settings, "version": config.VERSION, "board": board}

    def _check_faults(self, settings: dict[str, Any]) -> None:
        """Refuse what the meter would, and what could not show on this board."""
        places = [
            f"{key}[{i}]"
            for key in ("quirks", "faults")
            for i in range(len(self.config.get(key, ())))
        ]
        carriers = ["line", "signal"] * bool(self.config["llc"])
        carriers += ["uart"] * bool(self.board["uart"]) + ["wrapper"] * bool(self.board["wifi"])
        for place, fault in zip(
            places, Meter(settings).faults.active if places else (), strict=True
        ):
            try:
                fault.require_carrier(carriers)
            except ValueError as error:
                raise config.ConfigError(str(error), place) from None

    def _lacks_kernels(self) -> bool:
        """A board may bring no kernels, or all but the notch's."""
        own = source_of(f"boards.{self.name}.kernels")
        defined = re.findall(r"^(?:def )?(\w+)", own.read_text("utf-8") if own else "", re.M)
        return not {"probe", "reject"}.issubset(defined)

    def _wanted(self) -> set[str]:
        """The modules that are imported late or by name. They bring in the rest."""
        own = list(_ALWAYS)
        if self.config["llc"]:
            own += ["board.line"]
            own += ["phy.kernels"] * self._lacks_kernels()
        if self.board["uart"]:
            own += ["board.serial"]
        if self.board["wifi"]:
            own += ["board.wifi", "ports.udp"]
        if "dial" in self.config:
            own += ["config.dial"] + ["ports.dial"] * bool(self.board["wifi"])
        found = {f"plcmeter.{name}" for name in own}
        for part in (links, objects, services, legacy, faults, serial):
            found.update(filter(None, part.modules(self.config)))
        folder = ROOT / "boards" / self.name
        found.update(f"boards.{self.name}.{path.stem}" for path in folder.glob("[!_]*.py"))
        # The modules of the user's own interface classes.
        for device in self.config["logical_devices"]:
            for cls, *_ in device["objects"]:
                found.update(base.__module__ for base in cls.__mro__[:-1])
        return found | {"meter"}

    def modules(self) -> set[str]:
        """The modules that this configuration can ever import."""
        return set(closure(self._wanted()))

    def sources(self) -> dict[str, Path]:
        """What is compiled, by the name of its module."""
        found = {}
        for name in sorted(self.modules()):
            path = source_of(name) or importlib.import_module(name).__file__
            if path:
                found[name] = Path(path)
        return found

    def preloaded(self) -> list[str]:
        """The modules that a running meter holds, each after those that it imports."""
        absent = _PASSING if self._in_place else _PASSING + _SELDOM
        names = filter(source_of, self._wanted())
        return closure(name for name in names if not name.startswith(absent))

    def linked(self, text: bytes = b"") -> tuple[dict[str, str], Linker]:
        """The firmware's source as it is compiled, by module. `text` is that of meter.json."""
        sources = {
            name: path.read_text("utf-8")
            for name, path in self.sources().items()
            if source_of(name)
        }
        joined = list(filter(_layer_of, self.preloaded()))
        linker = Linker({**sources, _CHECKED: self._checked(text)}, joined)
        return linker.link(self._in_place), linker

    def files(self) -> dict[str, bytes]:
        """Their contents, by their paths on the board."""
        compiled, held, index = self._built
        sources = self.sources()
        files = {CONFIGURATION: self._text}
        for name in sorted(compiled):
            inner = "/__init__" if name in sources and sources[name].stem == "__init__" else ""
            files[f"lib/{name.replace('.', '/')}{inner}.mpy"] = compiled[name]
        if self._in_place:
            files |= pages.page_files(held)
            files["lib/plcmeter/lines.txt"] = index.encode()
        for name in ("boot.py", "main.py"):
            files[name] = (ROOT / "firmware" / name).read_bytes()
        return files

    def heap(self) -> int:
        """About how many bytes of the heap the meter holds while it runs."""
        _, held, _ = self._built
        devices = self.config.get("logical_devices", ())
        objects = sum(len(device["objects"]) for device in devices)
        buffers = getattr(self._keys, "buffers", lambda line: 0)(self.config["line"])
        return heap.held(
            held.values(), self._in_place, objects, buffers * bool(self.config["llc"])
        )

    @property
    def _text(self) -> bytes:
        return json.dumps(self.settings, indent=1).encode() + b"\n"

    @functools.cached_property
    def _built(self) -> tuple[dict[str, bytes], dict[str, pages.Contents], str]:
        """Each module compiled; those that a running meter holds; the index of their lines."""
        texts, linker = self.linked(self._text)
        for name, path in self.sources().items():
            if not source_of(name):
                texts[name] = path.read_text("utf-8")
        held = joined_order(self.preloaded(), linker.package_of)
        # Line numbers cost nothing where bytecode runs from flash.
        numbered = [self._in_place and name in held for name in texts]
        with ThreadPoolExecutor() as pool:
            results = pool.map(self._compile, texts, texts.values(), numbered)
            compiled = dict(zip(texts, results, strict=True))
        return compiled, {name: pages.Contents(compiled[name]) for name in held}, linker.index()

    @property
    def _in_place(self) -> bool:
        return bool(source_of(f"boards.{self.name}.in_place"))

    def _checked(self, text: bytes) -> str:
        """The checked configuration as Python. A board uses it while meter.json is `text`."""
        classes: dict[type, str] = {}

        def literal(value: Any) -> str:
            if isinstance(value, type):
                return classes.setdefault(value, f"class_{len(classes)}")
            if isinstance(value, dict):
                return "{" + "".join(f"{k!r}: {literal(v)}, " for k, v in value.items()) + "}"
            if isinstance(value, list | tuple):
                items = "".join(f"{literal(item)}, " for item in value)
                return f"[{items}]" if isinstance(value, list) else f"({items})"
            return repr(value)

        whole = literal(self.config)
        imports = [
            f"    from {c.__module__} import {c.__name__} as {classes[c]}\n" for c in classes
        ]
        # With a collection between them, each layer is loaded into the gaps that the last left.
        layers = {name: layer for name in self.preloaded() if (layer := _layer_of(name))}
        order = [name for name in joined_order(self.preloaded(), layers) if _layer_of(name)]
        loading = f"    for name in {order}:\n        gc.collect()\n        __import__(name)\n"
        body = loading * (not self._in_place) + "".join(imports)
        return (
            f"import gc\nCRC = {zlib.crc32(text)}\n"
            f"LINE = {self.config['line'] if self.config['llc'] else None!r}\n"
            f"BOARD = {literal({**self.board, 'name': self.name})}\n"
            f"def config():\n{body}    return {whole}\n"
        )

    def _compile(self, module: str, text: str, numbered: bool) -> bytes:
        flags = f"-march={self.package.ARCH}", "-O2" if numbered else "-O3"
        with tempfile.TemporaryDirectory() as folder:
            source, name = Path(folder, "module.py"), module.rpartition(".")[2]
            source.write_text(text, "utf-8")
            command = [mpy_cross.mpy_cross, *flags, "-s", name, source]  # A path would take heap.
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode:
                cause = result.stderr.strip().splitlines()[-1]
                raise UserError(f"{self.sources().get(module, module)}: {cause}")
            return source.with_suffix(".mpy").read_bytes()
