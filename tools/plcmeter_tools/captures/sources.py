"""Tells text from binary and from a packet capture, by the first bytes."""

import codecs
import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from ..inputs import MAX_FILE_SIZE, UserError
from . import framing, lines
from .chunks import Chunk, Origin

_BLOCK = 1 << 16
_LEAST_SAMPLE = 64
_GZIP = b"\x1f\x8b\x08"
_PCAPNG = b"\x0a\x0d\x0d\x0a"
_PCAP = re.compile(rb"\xa1\xb2(?:\xc3\xd4|\x3c\x4d)|(?:\xd4\xc3|\x4d\x3c)\xb2\xa1")
_CONTROL = re.compile("[\x01-\x07\x0e-\x1a\x1c-\x1f]|\0+")
_CONTROL_SHARE = 0.05
_LINE_END = re.compile(r"\r\n|\n|\r(?=.)")


class _Rewound(io.RawIOBase):
    """A stream, with the bytes that were read from it put back in front."""

    def __init__(self, start: bytes, stream: BinaryIO | gzip.GzipFile) -> None:
        self._start = start
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._start[: len(buffer)] or _read(self._stream, len(buffer))
        self._start = self._start[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def _read(stream: BinaryIO | gzip.GzipFile, size: int = _BLOCK) -> bytes:
    """What has arrived, without waiting for more."""
    try:
        return bytes(stream.read1(size))  # type: ignore[union-attr]
    except EOFError:
        return b""  # of a compressed file that is cut off
    except (zlib.error, gzip.BadGzipFile):
        raise UserError("the compressed data is damaged") from None


def _has_raw_frame(sample: bytes) -> bool:
    kinds = framing.Hdlc(), framing.MBus(False), framing.Wrapper(None)
    starts = (start.start() for start in framing.START.finditer(sample))
    return any(kind.is_evident(sample[at : at + 40]) for at in starts for kind in kinds)


def _encoding(sample: bytes) -> str | None:
    """None for binary. Text may have some noise from a serial port in it."""
    encoding = json.detect_encoding(sample)
    if not encoding.startswith("utf-8"):
        text = sample.decode(encoding, "ignore")
        if sum(" " <= c <= "~" or c.isspace() for c in text) > 0.7 * len(text) > 0:
            return encoding
    controls = len(_CONTROL.findall(sample.decode("latin-1")))
    if controls > _CONTROL_SHARE * len(sample) or (controls and _has_raw_frame(sample)):
        return None
    return "utf-8"


def _cut(text: str) -> int:
    """Where to break a line that is too long, without parting the digits of a byte."""
    last = re.search(r"[\s,:][^\s,:]*\Z", text[-64:])
    if last:
        return len(text) - len(last[0]) + 1
    digits = len(text) - len(text.rstrip("0123456789abcdefABCDEF"))
    return len(text) - digits % 2


def _lines(stream: BinaryIO, encoding: str, name: str) -> Iterator[tuple[int, str]]:
    """Each line as soon as it has arrived. One that is too long comes in parts."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    rest, number = "", 1
    while block := _read(stream):
        *whole, rest = _LINE_END.split(rest + decoder.decode(block))
        yield from enumerate(whole, number)
        number += len(whole)
        if len(rest) > MAX_FILE_SIZE:
            if rest.lstrip().startswith(("{", "[{")):
                raise UserError(f"{name}: line {number} is longer than {MAX_FILE_SIZE} characters")
            cut = _cut(rest)
            yield number, rest[:cut]
            rest = rest[cut:]
    if rest:
        yield number, rest


def _blocks(stream: BinaryIO) -> Iterator[Chunk]:
    offset = 0
    while block := _read(stream):
        yield Chunk(block, Origin(""), offset)
        offset += len(block)


def chunks(stream: BinaryIO | gzip.GzipFile, name: str, unpack: bool = True) -> Iterator[Chunk]:
    sample = b""
    while len(sample) < _LEAST_SAMPLE and (len(sample) < 5 or not sample.endswith(b"\n")):
        if not (more := _read(stream)):
            break
        sample += more
    rewound = io.BufferedReader(_Rewound(sample, stream), _BLOCK)
    if unpack and sample.startswith(_GZIP):
        return chunks(gzip.GzipFile(fileobj=rewound), name, unpack=False)
    is_pcapng = sample.startswith(_PCAPNG)
    if is_pcapng or _PCAP.match(sample):
        from . import packets  # its library takes a while to load

        return packets.chunks(rewound, name, is_pcapng)
    encoding = _encoding(sample)
    return lines.chunks(_lines(rewound, encoding, name)) if encoding else _blocks(rewound)
