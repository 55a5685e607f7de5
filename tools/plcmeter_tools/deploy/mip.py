"""The lists of source files that `mip` installs and manifest.py freezes."""

import json

from plcmeter import __version__

from ..inputs import read_json
from ..runtime import FIRMWARE
from .bundle import Bundle, board_names
from .imports import ROOT

_SMALL = "boards/minimal.json"
_LATER = "plcmeter.faults", "plcmeter.jsonl", "plcmeter.config.faults", "plcmeter.config.quirks"


def _listing(places: dict[str, str]) -> str:
    rows = ",\n    ".join(json.dumps([place, source]) for source, place in places.items())
    return f'{{\n  "version": "{__version__}",\n  "urls": [\n    {rows}\n  ]\n}}\n'


def packages() -> dict[str, str]:
    """Their texts by name, which `make package.json` writes. A Pico W has no room for all."""
    settings = read_json(ROOT / _SMALL) | {"board": {}}
    needed = {
        path.resolve()
        for board in board_names()
        for name, path in Bundle(board, settings).sources().items()
        if not name.startswith(_LATER)
    }
    # mip installs into /lib. main.py comes last, so that half an installation does not start.
    first = {_SMALL: "meter.json"}
    rest: dict[str, str] = {}
    for path in sorted([*ROOT.glob("firmware/plcmeter/**/*.py"), *ROOT.glob("boards/**/*.py")]):
        source = path.relative_to(ROOT).as_posix()
        if path.stem not in ("interfaces", "cpython", "openssl"):
            (first if path.resolve() in needed else rest)[source] = source.removeprefix(
                "firmware/"
            )
    first |= {"firmware/meter.py": "meter.py"}
    first |= {f"firmware/{name}": f"../{name}" for name in ("boot.py", "main.py")}
    return {
        "package.json": _listing(first),
        "package-more.json": _listing(rest),
        "frozen.txt": "".join(f"firmware/{path}\n" for path in _default_meter()),
    }


def _default_meter() -> list[str]:
    sources = {
        name: path for board in board_names() for name, path in Bundle(board, {}).sources().items()
    }
    ours = (path for name, path in sources.items() if name.startswith("plcmeter"))
    return sorted(path.relative_to(FIRMWARE.parent).as_posix() for path in ours)


if __name__ == "__main__":
    for name, text in packages().items():
        (ROOT / name).write_text(text, "utf-8")
