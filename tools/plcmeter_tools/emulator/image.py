"""Finding the stock MicroPython image for the Pico."""

import os
from pathlib import Path

from rp2040py.boards import BOARDS, resolve_firmware

from ..inputs import UserError

VERSION = "1.28.0"
VARIABLE = "MICROPYTHON_UF2"


def local_image() -> Path | None:
    """The image that the environment names, or that an earlier download left in the cache."""
    if os.environ.get(VARIABLE):
        path = Path(os.environ[VARIABLE])
        with open(path, "rb") as file:
            if file.read(4) != b"UF2\n":
                raise UserError(f"{path}: {VARIABLE} must name a UF2 file")
        return path
    return next(Path.home().glob(f".cache/rp2040py/RPI_PICO-*-v{VERSION}.uf2"), None)


def image() -> Path:
    found = local_image() or resolve_firmware(BOARDS["pico"], "micropython", VERSION).image
    if not found:
        raise UserError(
            f"cannot download MicroPython {VERSION} for the Pico; get RPI_PICO's UF2 file "
            f"from micropython.org and set {VARIABLE} to its path"
        )
    return Path(found)
