"""Writes faults/names.py, by which a board finds a fault's module without loading the others."""

import importlib
import textwrap
from pathlib import Path

from plcmeter import faults
from plcmeter.faults.kind import Kind

PATH = Path(faults.__file__).with_name("names.py")


def kinds() -> dict[str, list[Kind]]:
    """What each module of faults/ declares."""
    names = [f"{faults.__name__}.{path.stem}" for path in sorted(PATH.parent.glob("[a-z]*.py"))]
    return {name: getattr(importlib.import_module(name), "kinds", list)() for name in names}


def source() -> str:
    lines = ['"""The faults and quirks that each module declares. `make names` writes this."""']
    lines += ["", "# fmt: off", "MODULES = {"]
    for module, declared in kinds().items():
        rows = textwrap.wrap(" ".join(kind.name for kind in declared), 85)
        text = ' "'.join(f'\n        "{row}' for row in rows) or ' "'
        lines.append(f'    "{module}":{text}",')
    return "\n".join([*lines, "}", ""])


if __name__ == "__main__":
    PATH.write_text(source())
