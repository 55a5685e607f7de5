"""The stock MicroPython image for the Pico, and the flash chip that holds it."""

import os
import struct
from pathlib import Path

from littlefs import LittleFS, UserContext
from rp2040py.boards import BOARDS, resolve_firmware

from ..inputs import UserError

VERSION = "1.28.0"
VARIABLE = "MICROPYTHON_UF2"

_FLASH = 0x10000000
_FLASH_SIZE = 2 << 20
_BLOCK = 4096
_INFORMATION = bytes.fromhex("F2EB8871")
_BLOCK_DEVICE = 7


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


def flash_contents(path: Path, files: dict[str, bytes]) -> bytearray:
    """The whole flash chip: the UF2 image, and a file system with `files` where it expects one."""
    flash = bytearray(b"\xff" * _FLASH_SIZE)
    blocks = path.read_bytes()
    for at in range(0, len(blocks) - 511, 512):
        address, size = struct.unpack_from("<II", blocks, at + 12)
        if _FLASH <= address <= _FLASH + _FLASH_SIZE - size:
            flash[address - _FLASH : address - _FLASH + size] = blocks[at + 32 : at + 32 + size]
    start, size = _block_device(flash)
    if not 0 < start < start + size <= _FLASH_SIZE:
        raise UserError(f"{path}: this is not MicroPython for an RP2040 with 2 MB of flash")
    if flash[start : start + size].strip(b"\xff"):
        raise UserError(f"{path}: the image is too large, and runs into its file system")
    context = UserContext(buffsize=size)
    littlefs = LittleFS(
        context=context,
        prog_size=256,
        disk_version=0x20000,
        block_size=_BLOCK,
        block_count=size // _BLOCK,
    )
    for name, data in files.items():
        if "/" in name:
            littlefs.makedirs(name.rpartition("/")[0], exist_ok=True)
        with littlefs.open(name, "wb") as file:
            file.write(data)
    littlefs.unmount()
    flash[start : start + size] = context.buffer
    return flash


def _block_device(flash: bytearray) -> tuple[int, int]:
    """The file system's offset and size, from the Pico SDK's binary information."""
    header = flash.find(_INFORMATION, 0, 1024)
    first, last = struct.unpack_from("<II", flash, header + 4) if header >= 0 else (0, 0)
    for pointer in range(first, last, 4):
        entry = struct.unpack_from("<I", flash, pointer - _FLASH)[0] - _FLASH
        if 0 <= entry < _FLASH_SIZE - 16:
            kind, _, _, address, size = struct.unpack_from("<HHIII", flash, entry)
            if kind == _BLOCK_DEVICE and size:
                return address - _FLASH, size
    return 0, 0
