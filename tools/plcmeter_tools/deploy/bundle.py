"""The files that a board needs for one configuration."""

import importlib
import importlib.util
import inspect
import json
import subprocess
import sys
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any

import mpy_cross

from plcmeter import __version__, config
from plcmeter.config import board as board_config
from plcmeter.config import faults, legacy, links, objects, services
from plcmeter.meter import Meter

from ..inputs import UserError, read_json
from ..runtime import FIRMWARE
from . import pages
from .imports import ROOT, closure

CONFIGURATION = "meter.json"

_ALWAYS = "checking unloading environment meter trace board.runner board.startup"
_ALWAYS += " config.board config.fields config.links"
_ALWAYS += " config.objects config.services"
_ALWAYS += " jsonl.secrets jsonl.tap jsonl.view"
# Not run from flash: what is running while the rest is moved, and what is seldom loaded.
_IN_RAM = (
    *("in_place", "settings", "startup", "checking", "unloading"),
    *("notation", "status", "station.alarms", "station.search", "dl_reply"),
)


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


def mip_package() -> str:
    """The text of package.json, which lists all the source of a checkout for `mip`."""
    urls = []
    for path in sorted([*ROOT.glob("firmware/**/*.py"), *ROOT.glob("boards/**/*.py")]):
        source = path.relative_to(ROOT).as_posix()
        # mip installs into /lib.
        above = "../" if source in ("firmware/boot.py", "firmware/main.py") else ""
        urls.append(json.dumps([above + source.removeprefix("firmware/"), source]))
    rows = ",\n    ".join(urls)
    return f'{{\n  "version": "{__version__}",\n  "urls": [\n    {rows}\n  ]\n}}\n'


class Bundle:
    """`origin` names the settings in messages. `config` and `board` are their checked forms."""

    def __init__(self, name: str, settings: dict[str, Any], origin: str = CONFIGURATION) -> None:
        self.name = name
        self.package = board_package(name)
        module = importlib.import_module(f"{self.package.__name__}.settings")
        try:
            self.config = config.load(settings)
            self.board = board_config.load(settings, module)[1]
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

    def modules(self) -> set[str]:
        """The firmware's modules that this configuration can ever import."""
        own = _ALWAYS.split()
        if self.config["llc"]:
            own += ["board.line"] + ["phy.mains"] * (self.board.get("zero_cross_pin") is not None)
            own += ["phy.kernels"] * (not (ROOT / "boards" / self.name / "kernels.py").exists())
        if self.board["uart"]:
            own += ["board.serial", "codec.checksums", "link.hdlc", "link.hdlc_frame"]
            own += ["link.hdlc_stream"]
        if self.board["wifi"]:
            own += ["board.wifi", "link.wrapper"]
            own += ["ports.exposure", "ports.sockets", "ports.udp"]
        # The driver is imported even by a meter that is not on the line.
        found = {f"plcmeter.{name}" for name in [*own, "phy.modulator", "phy.trig"]}
        for part in (links, objects, services, legacy, faults):
            found.update(part.modules(self.config))
        return set(closure(found))

    def sources(self) -> dict[str, Path]:
        """What is compiled, by the name of its module."""
        found = {"meter": ROOT / "firmware" / "meter.py"}
        for name in filter(None, self.modules()):
            if name.partition(".")[0] == "plcmeter":
                path = FIRMWARE.parent.joinpath(*name.split("."))
                found[name] = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
            elif file := importlib.import_module(name).__file__:  # the user's own algorithm
                found[name] = Path(file)
        for path in (ROOT / "boards" / self.name).glob("*.py"):
            found[f"boards.{self.name}.{path.stem}".removesuffix(".__init__")] = path
        # The modules of the user's own interface classes.
        for device in self.config["logical_devices"]:
            for cls in (base for entry in device["objects"] for base in entry[0].__mro__):
                if cls.__module__.partition(".")[0] not in ("plcmeter", "builtins"):
                    found[cls.__module__] = Path(inspect.getfile(cls))
                    found["plcmeter.dlms.axdr"] = FIRMWARE / "dlms" / "axdr.py"
        return dict(sorted(found.items()))

    def preloaded(self) -> list[str]:
        """The modules that a board may run from flash, in the order of their import."""
        sources = {
            name: path
            for name, path in self.sources().items()
            if name.startswith(("boards.", "plcmeter."))
            and not name.startswith(("plcmeter.config", "plcmeter.faults", "plcmeter.jsonl"))
            and not name.endswith(_IN_RAM)
        }
        return pages.import_order(sources)

    def files(self) -> dict[str, bytes]:
        """Their contents, by their paths on the board."""
        sources = self.sources()
        with ThreadPoolExecutor() as pool:
            compiled = dict(zip(sources, pool.map(self._compile, sources.values()), strict=True))
        files = {}
        for name, path in sources.items():
            inner = "/__init__" if path.stem == "__init__" else ""
            files[f"lib/{name.replace('.', '/')}{inner}.mpy"] = compiled[name]
        if f"boards.{self.name}.in_place" in sources:
            files |= pages.page_files({name: compiled[name] for name in self.preloaded()})
        for name in ("boot.py", "main.py"):
            files[name] = (ROOT / "firmware" / name).read_bytes()
        files[CONFIGURATION] = json.dumps(self.settings, indent=1).encode() + b"\n"
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "meter_checked.py")
            source.write_text(self._checked(files[CONFIGURATION]), "utf-8")
            files["lib/meter_checked.mpy"] = self._compile(source)
        return files

    def _checked(self, text: bytes) -> str:
        """The checked configuration as Python. A board uses it while meter.json is `text`."""
        classes: dict[str, str] = {}

        def literal(value: Any) -> str:
            if isinstance(value, type):
                classes[value.__module__] = f"    import {value.__module__}\n"
                return f"{value.__module__}.{value.__name__}"
            if isinstance(value, dict):
                return "{" + "".join(f"{k!r}: {literal(v)}, " for k, v in value.items()) + "}"
            if isinstance(value, list | tuple):
                items = "".join(f"{literal(item)}, " for item in value)
                return f"[{items}]" if isinstance(value, list) else f"({items})"
            return repr(value)

        whole = literal(self.config)
        return (
            f"CRC = {zlib.crc32(text)}\n"
            f"LINE = {self.config['line'] if self.config['llc'] else None!r}\n"
            f"BOARD = {literal({**self.board, 'name': self.name})}\n"
            f"def config():\n{''.join(classes.values())}    return {whole}\n"
        )

    def _compile(self, source: Path) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "out.mpy")
            # Line numbers, which -O3 leaves out, and whole file names would take heap.
            flags = [f"-march={self.package.ARCH}", "-O3", "-s", source.stem, "-o", str(output)]
            result = subprocess.run(
                [mpy_cross.mpy_cross, *flags, source], capture_output=True, text=True
            )
            if result.returncode:
                raise UserError(f"{source}: {result.stderr.strip().splitlines()[-1]}")
            return output.read_bytes()
