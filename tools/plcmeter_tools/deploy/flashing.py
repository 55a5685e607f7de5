"""Putting a bundle on a board through mpremote."""

import ast
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..inputs import UserError, parse_json, read_settings
from .bundle import CONFIGURATION, Bundle, board_names, board_package, default_settings
from .heap import WORKING
from .modem_bundle import ModemBundle

ROLES = {"meter": Bundle, "modem": ModemBundle}

_OLDEST = (1, 27)  # the first whose timers take `hard` on every port
_MPY_VERSION = (6, 3)

_SURVEY = """
import gc, machine, os, sys
def read(path):
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError:
        return None
def walk(path):
    try:
        entries = list(os.ilistdir(path))
    except OSError:
        return []
    found = []
    for entry in entries:
        inner = path + "/" + entry[0]
        found += walk(inner) + [inner] if entry[1] == 0x4000 else [inner]
    return found
print(repr({
    "platform": sys.platform,
    "machine": getattr(sys.implementation, "_machine", ""),
    "radio": hasattr(getattr(machine.Pin, "board", None), "WL_GPIO0"),
    "heap": gc.mem_free() + gc.mem_alloc(),
    "version": sys.implementation.version[:3],
    "mpy": getattr(sys.implementation, "_mpy", 0),
    "settings": read("/meter.json"),
    "scripts": {name: (read("/" + name) or b"")[:10] for name in ("boot.py", "main.py")},
    "root": os.listdir("/"),
    "ours": walk("/lib/plcmeter") + walk("/lib/boards") + walk("/lib/pages")
    + ["/lib/meter.mpy"] * (read("/lib/meter.mpy") is not None),
    "source": [name for name in ("/lib/meter.py", "/lib/meter.json") if read(name) is not None],
}))
"""


def mpremote(port: str, *args: str | Path) -> str:
    command = [sys.executable, "-m", "mpremote", "connect", port, *map(str, args)]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if result.returncode:
        cause = (result.stderr.strip() or result.stdout.strip() or "failed").splitlines()[-1]
        raise UserError(f"mpremote: {cause.removeprefix('mpremote: ')}")
    return result.stdout


def check_board(survey: dict[str, Any], name: str | None) -> str:
    """The board's name, if this MicroPython can run the firmware."""
    suitable = [n for n in board_names() if survey["platform"] == board_package(n).PLATFORM]
    if not suitable or (name and name not in suitable):
        wanted = f"board {name}" if name else "any board that plcmeter knows"
        raise UserError(f"the connected board is {survey['platform']}, which is not {wanted}")
    version = ".".join(map(str, survey["version"]))
    if survey["version"][:2] < _OLDEST:
        raise UserError(f"the board has MicroPython {version}; install 1.28 from micropython.org")
    if (survey["mpy"] & 255, survey["mpy"] >> 8 & 3) != _MPY_VERSION:
        raise UserError(f"MicroPython {version} does not load .mpy 6.3; install 1.28")
    name = name or suitable[0]
    # An RP2350 is "rp2" too, and an ESP32-S3 "esp32", but they have other registers.
    package = board_package(name)
    if hasattr(package, "suits") and not package.suits(survey["machine"]):
        raise UserError(f"the connected board is not an {package.CHIP}: {survey['machine']!r}")
    return name


def check_fit(bundle: Bundle, survey: dict[str, Any], say: Callable[[str], None]) -> None:
    """Refuse a meter that could not start on this very board."""
    try:
        if hasattr(bundle.package, "check_pins"):
            bundle.package.check_pins(bundle.board, survey["radio"])
    except ValueError as error:
        raise UserError(str(error)) from None
    held, size = bundle.heap(), survey["heap"]
    needs = f"about {(held + WORKING) // 1024} KB of the board's {size // 1024} KB of heap"
    if held + WORKING > size:
        raise UserError(f"this meter needs {needs}; leave out objects, clients or ports")
    say(f"It needs {needs}.")


def _bundle(
    name: str,
    path: str | None,
    stored: bytes | None,
    preset: str | None = None,
    kind: type[Bundle] = Bundle,
) -> Bundle:
    if path or preset:
        return kind(name, read_settings(path or None, preset), path or f"preset {preset}")
    if stored is None:
        return kind(name, default_settings(name))
    origin = f"the board's {CONFIGURATION}"
    try:
        settings = parse_json(stored, origin)
    except UserError:
        settings = None
    if not isinstance(settings, dict):
        raise UserError(f"{origin} is not a JSON object; give --config to replace it")
    return kind(name, settings, origin)


def _spare(name: str, taken: list[str]) -> str:
    return next(f"{name}.{n}.bak" for n in range(1, 999) if f"{name}.{n}.bak" not in taken)


def flash(
    port: str,
    name: str | None,
    path: str | None,
    say: Callable[[str], None],
    preset: str | None = None,
    role: str = "meter",
) -> None:
    """Replace the firmware. The state stays, and meter.json too without a `path` or `preset`."""
    if name:
        board_package(name)
    if path:
        read_settings(path, preset)  # A mistake in it is found before the meter is stopped.
    survey = ast.literal_eval(mpremote(port, "exec", _SURVEY).strip().splitlines()[-1])
    name = check_board(survey, name)
    bundle = _bundle(name, path, survey["settings"], preset, ROLES[role])
    check_fit(bundle, survey, say)
    files = bundle.files()

    steps = ["import os"]
    keep = [n for n, start in survey["scripts"].items() if start not in (b"", b"# plcmeter")]
    if survey["settings"] not in (None, files[CONFIGURATION]):
        keep.append(CONFIGURATION)
    for file in keep:
        spare = _spare(file, survey["root"])
        steps.append(f"os.rename('/{file}', '/{spare}')")
        say(f"The board's {file} is kept as {spare}.")
    needed = {f"/{place}" for file in files for place in (file, *map(str, Path(file).parents))}
    needed = {place.replace("\\", "/") for place in needed}
    stale = [place for place in survey["ours"] if place not in needed]
    # Source from mip would be imported in place of the compiled files.
    stale += survey["source"]
    steps += [f"os.remove({place!r})" for place in stale]  # littlefs removes folders likewise

    with tempfile.TemporaryDirectory() as folder:
        for file, data in files.items():
            Path(folder, file).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, file).write_bytes(data)
        # main.py goes last, so that a board unplugged half-way through a first flash is inert.
        top = [Path(folder, n) for n in ("lib", CONFIGURATION, "boot.py", "main.py")]
        commands: list[str | Path] = ["exec", "\n".join(steps), "+", "cp", "-r", *top, ":/"]
        mpremote(port, *commands, "+", "reset")
    size = sum(map(len, files.values())) // 1000
    version = ".".join(map(str, survey["version"]))
    say(f"Flashed {len(files)} files ({size} kB) to the {name} with MicroPython {version}.")
    if role == "modem":
        say("It is now a modem. Flash it again without --role to have the meter back.")
