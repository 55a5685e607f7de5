"""The meter's state in files. docs/storage.md describes the format."""

import json
import os
import sys
from binascii import crc32

from micropython import const

from .environment import MemoryStore

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import BinaryIO

    from .interfaces import Json

    Texts = dict[str, bytes]

_MAGIC = const(b"plcmeter-store ")
_VERSION = const(1)
_ENOENT = const(2)
_EISDIR = const(21)
_EINVAL = const(22)
_ENOSPC = const(28)
# A key that starts so has a file of its own: it costs no RAM and slows no other update.
_BULK = const("bulk-")
_SPARE = const(16384)


class StoreError(OSError):
    """The store cannot be used. It is left as it was found."""


class FileStore(MemoryStore):
    """Holds JSON values by key in `directory`, through a power cut at any moment."""

    # A board waits here for the right moment. On littlefs, at most two erases follow each call.
    before_write: "Callable[[], None]" = staticmethod(lambda: None)

    def __init__(self, directory: "str | os.PathLike[str]") -> None:
        self._directory = str(directory)
        parts = self._directory.split("/")
        for i in range(len(parts)):
            try:
                os.mkdir("/".join(parts[: i + 1]))
                _sync("/".join(parts[:i] + ["."]))
            except OSError:
                pass  # most likely it exists
        try:
            os.listdir(self._directory)
        except OSError as error:
            raise StoreError("%s: cannot keep the meter's state here: %s" % (directory, error))
        # Kept as JSON text, which is smaller than the values and ready for the next write.
        self._values: Texts = self._read("state")

    def get(self, key: str, default: "Json" = None) -> "Json":
        text = (self._read(key) if key.startswith(_BULK) else self._values).get(key)
        return default if text is None else json.loads(text)

    def update(self, values: "dict[str, Json]") -> None:
        """Store all of `values` or, raising OSError, none of them. A bulk key comes alone."""
        texts = self._values.copy()
        for key in values:
            texts[key] = json.dumps(values[key]).encode()
            if key.startswith(_BULK):
                if len(values) > 1:
                    raise ValueError("a bulk key must be stored alone")
                # An image must leave room to rewrite the state, or ciphering would stop for good.
                if hasattr(os, "statvfs") and not self._read(key):
                    _, size, total, _, free = os.statvfs(self._directory)[:5]
                    needed = _SPARE + 2 * sum([len(text) for text in texts.values()])
                    # When littlefs is nearly full, its count wraps below zero.
                    if total and not needed <= free * size <= total * size:
                        raise OSError(_ENOSPC)
                self._write(key, {key: texts[key]})
                return
        if texts != self._values:
            self._write("state", texts, self._values)
            self._values = texts

    def _read(self, name: str) -> "Texts":
        path = self._directory + "/" + name
        problem = "is damaged"
        try:
            with open(path, "rb") as file:
                line = file.readline()
                version = line[len(_MAGIC) : -1][:9]
                if line.startswith(_MAGIC) and version.isdigit() and int(version) > _VERSION:
                    problem = "needs a newer plcmeter"
                elif line == _header():
                    texts: dict[bytes, bytes] = {}
                    crc = 0
                    while line:
                        crc = crc32(line, crc)
                        line = file.readline()
                        if line == _trailer(crc) and not file.read(1):
                            return {json.loads(key): texts[key] for key in texts}
                        key, _, text = line.partition(b"\t")
                        texts[key] = text[:-1]
        except OSError as error:
            if error.errno == _ENOENT:
                return {}
            problem = "cannot be read (%s)" % error
        raise StoreError("%s %s; it is kept. Move it away to start afresh" % (path, problem))

    def _write(self, name: str, texts: "Texts", old: "Texts | None" = None) -> None:
        # Renaming is atomic on littlefs and POSIX, so the file is always whole, old or new.
        path = self._directory + "/" + name
        try:
            os.remove(path + ".new")  # littlefs would hold on to its blocks while it is rewritten
        except OSError:
            pass
        self.before_write()
        with open(path + ".new", "wb") as file:
            self.before_write()
            crc = _put(file, _header(), 0)
            for key in texts:
                for piece in json.dumps(key).encode() + b"\t", texts[key], b"\n":
                    crc = _put(file, piece, crc)
            _put(file, _trailer(crc), 0)
            file.flush()  # on MicroPython this also syncs
            if hasattr(os, "fsync"):
                os.fsync(file.fileno())
        self.before_write()
        getattr(os, "replace", os.rename)(path + ".new", path)
        try:
            _sync(self._directory)
        except OSError:
            if old is not None:
                self._write(name, old)
            raise


def _sync(directory: str) -> None:
    # On POSIX a new name lasts only once its directory is synced.
    try:
        if hasattr(os, "O_DIRECTORY"):
            folder = os.open(directory, os.O_DIRECTORY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        elif sys.platform in ("linux", "darwin"):
            with open(directory, "rb") as file:
                file.flush()
    except OSError as error:
        if error.errno not in (_EISDIR, _EINVAL):  # which only mean that there is no such sync
            raise


def _header() -> bytes:
    return _MAGIC + b"%d\n" % _VERSION


def _trailer(crc: int) -> bytes:
    return b"crc32 " + crc.to_bytes(4, "big").hex().encode() + b"\n"


def _put(file: "BinaryIO", piece: bytes, crc: int) -> int:
    # MicroPython reports a disk that fills up half-way by writing less.
    if file.write(piece) != len(piece):
        raise OSError(_ENOSPC)
    return crc32(piece, crc)
