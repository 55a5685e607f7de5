"""The files that a recording may come in: sound files, raw samples and an oscilloscope's table."""

import io
import re
import shutil
import struct
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import soundfile

from ..inputs import UserError
from . import tables
from .transceiver import Signal

BLOCK = 1 << 16
FORMATS = "u8 s8 u16 s16 s24 u32 s32 f32 f64"
_FORMAT = re.compile(r"(u|uint|s|i|int|f|float)(\d+)_?([lb]e)?")
# libsndfile reads these at once. To convert, it asks for a few kilobytes at a time.
_AS_STORED = {"PCM_16": "int16", "PCM_32": "int32", "FLOAT": "float32"}
_MAX_CHUNKS = 64  # before the samples of a WAV file


@dataclass(frozen=True)
class RawFormat:
    kind: str  # u, i or f
    size: int
    order: str  # < or >

    @classmethod
    def parse(cls, name: str) -> "RawFormat":
        """Such as s16, s16be, uint8 or float32."""
        match = _FORMAT.fullmatch(name.lower())
        kind = match[1][0].replace("i", "s") if match else ""
        if not match or kind + match[2] not in FORMATS.split():
            raise ValueError(name)
        return cls(kind.replace("s", "i"), int(match[2]) // 8, ">" if match[3] == "be" else "<")

    def values(self, data: bytes) -> Signal:
        if self.size == 3:
            weights = 256 ** np.arange(3)[:: 1 if self.order == "<" else -1]
            unsigned = np.frombuffer(data, np.uint8).reshape(-1, 3) @ weights
            return np.array((unsigned ^ 1 << 23) - (1 << 23), np.float64)
        with np.errstate(invalid="ignore"):  # bytes that were no floats
            return np.frombuffer(data, f"{self.order}{self.kind}{self.size}").astype(np.float64)


@dataclass
class Samples:
    rate: int
    channels: int
    length: int  # samples in each channel
    blocks: Callable[[], Iterator[Signal]]  # of samples by channel; it can be called again
    note: str = ""  # what was amiss with the file


class _Mended(io.RawIOBase):
    """A file, read as if it began with `header`."""

    def __init__(self, file: BinaryIO, header: bytes) -> None:
        self._file = file
        self._header = header

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        at = self._file.tell()
        count: int = self._file.readinto(buffer)  # type: ignore[attr-defined]
        start = self._header[at : at + count]
        buffer[: len(start)] = start
        return count


def _mend_wav(file: BinaryIO, size: int) -> tuple[bytes, str]:
    """A recorder that is stopped leaves the sizes at 0, or at an earlier value."""
    file.seek(0)
    if not re.fullmatch(rb"(?s)RIFF....WAVE", file.read(12)):
        return b"", ""
    for _ in range(_MAX_CHUNKS):
        if len(chunk := file.read(8)) < 8:
            break
        name, stated = struct.unpack("<4sI", chunk)
        start = file.tell()
        file.seek(stated + stated % 2, io.SEEK_CUR)
        if name == b"data":
            following, there = file.read(8), min(size - start, 0xFFFFFFFF - start)
            ends = len(following) < 8 or re.match(rb"[A-Za-z_][\w ]{3}...\0", following, re.DOTALL)
            right = stated <= there and ends
            file.seek(0)
            header = bytearray(file.read(start))
            header[4:8] = struct.pack("<I", min(size - 8, 0xFFFFFFFF))
            header[-4:] = struct.pack("<I", stated if right else there)
            note = f"the header promises {stated} bytes of samples, and the file has {there}"
            return bytes(header), "" if right else note
    return b"", ""


def _sound(file: BinaryIO, name: str, size: int) -> Samples | None:
    header, note = _mend_wav(file, size)

    def opened() -> soundfile.SoundFile:
        file.seek(0)
        return soundfile.SoundFile(_Mended(file, header))

    def blocks() -> Iterator[Signal]:
        try:
            with opened() as sound:
                stored = _AS_STORED.get(sound.subtype, "float64")
                while len(block := sound.read(BLOCK, stored, always_2d=True)):
                    with np.errstate(invalid="ignore"):  # bytes that were no floats
                        block = block.astype(np.float64, order="F", copy=False)
                    yield block
        except soundfile.SoundFileError:
            raise UserError(f"{name}: the samples are damaged") from None

    try:
        with opened() as sound:
            return Samples(sound.samplerate, sound.channels, sound.frames, blocks, note)
    except soundfile.SoundFileError:
        return None


def _raw(file: BinaryIO, size: int, rate: int, form: RawFormat, channels: int) -> Samples:
    step = form.size * channels

    def blocks() -> Iterator[Signal]:
        file.seek(0)
        while len(data := file.read(BLOCK * step)) >= step:
            yield form.values(data[: len(data) // step * step]).reshape(-1, channels)

    return Samples(rate, channels, size // step, blocks)


def read(
    path: str,
    files: ExitStack,
    rate: float | None = None,
    form: RawFormat | None = None,
    channels: int = 1,
) -> Samples:
    """`rate` goes before what the file says. `files` closes what is opened here."""
    name = "standard input" if path == "-" else path
    file: BinaryIO = sys.stdin.buffer if path == "-" else files.enter_context(open(path, "rb"))  # noqa: SIM115
    if path == "-" or not file.seekable():  # a recording is read twice
        source, file = file, files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source, file)
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    start = file.read(4096)
    if not size:
        raise UserError(f"{name}: the file holds no samples")
    if form and rate:
        return _raw(file, size, round(rate), form, channels)
    encoding = None if form else tables.encoding(start)
    if encoding:
        file.seek(0)
        spool = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        table = tables.Table(io.TextIOWrapper(file, encoding, "replace"), name, spool, rate)
        return Samples(round(table.rate), table.channels, table.length, table.blocks, table.note)
    # MPEG's only signature is a first byte of FF, which raw samples often have.
    if not form and not start.startswith(b"\xff") and (samples := _sound(file, name, size)):
        samples.rate = round(rate or samples.rate)
        return samples
    if not form and start.startswith(b"RIFF"):
        raise UserError(f"{name}: not a WAV file, or its header is damaged")
    missing = ["--rate HZ"] * (not rate) + [f"--format ({FORMATS})"] * (not form)
    what = "raw samples need" if form else "not a WAV file or a table; raw samples need"
    raise UserError(f"{name}: {what} {' and '.join(missing)}")
