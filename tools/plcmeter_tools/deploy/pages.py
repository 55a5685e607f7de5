"""Bytecode in pages that a board runs from flash. boards/pico/in_place.py has the format."""

import io
import itertools
import os
from collections.abc import Iterator

FOLDER = "lib/pages"

_BLOCK = 4096
_STAMP = 12
# The kinds of code and of constants in an .mpy file, version 6.
_BYTECODE, _ASSEMBLER = 0, 3
_STR, _BYTES, _TUPLE = 5, 6, 10


def _number(stream: io.BytesIO) -> int:
    value = 0
    while (byte := stream.read(1)[0]) & 0x80:
        value = (value | byte & 0x7F) << 7
    return value | byte


def _texts(stream: io.BytesIO) -> Iterator[bytes]:
    """Read a constant. Gives each string in it, with the zero that ends it."""
    kind = stream.read(1)[0]
    if kind == _TUPLE:
        for _ in range(_number(stream)):
            yield from _texts(stream)
    elif kind in (_STR, _BYTES):
        yield stream.read(_number(stream) + 1)
    elif kind > _BYTES:
        stream.read(_number(stream))


def _code(stream: io.BytesIO) -> Iterator[bytes]:
    header = _number(stream)
    kind, code = header & 3, stream.read(header >> 3)
    if kind == _BYTECODE:
        yield code
    else:
        for _ in range(3 if kind == _ASSEMBLER else 1):
            _number(stream)
    for _ in range(_number(stream) if header & 4 else 0):
        yield from _code(stream)


def contents(mpy: bytes) -> tuple[list[bytes], int]:
    """A compiled module's bytecode and strings, and how many constants it has."""
    stream = io.BytesIO(mpy[4:])
    names, constants = _number(stream), _number(stream)
    for _ in range(names):
        length = _number(stream)
        stream.read(0 if length & 1 else (length >> 1) + 1)
    texts = [text for _ in range(constants) for text in _texts(stream)]
    return [*list(_code(stream))[1:], *texts], constants


def page_files(modules: dict[str, bytes]) -> dict[str, bytes]:
    """The files for these compiled modules, which a board imports in the order given."""
    pages = [b""]
    room = _BLOCK - _STAMP - 4
    parsed = {name: contents(mpy) for name, mpy in modules.items()}
    codes = dict.fromkeys(code for entries, _ in parsed.values() for code in entries)
    # A board does not know where a function ends, so none may pass for the start of another.
    ambiguous = {a for a, b in itertools.pairwise(sorted(codes)) if b.startswith(a)}
    for code in codes:
        entry = len(code).to_bytes(2, "little") + code
        if len(entry) <= room and code not in ambiguous:
            if len(pages[-1] + entry) > room:
                pages.append(b"")
            pages[-1] += entry
    stamp = os.urandom(_STAMP)
    files = {
        f"{FOLDER}/{i}": (stamp + i.to_bytes(2, "little") + page).ljust(_BLOCK, b"\0")
        for i, page in enumerate(pages)
    }
    lines = (f"{name} {constants}" for name, (_, constants) in parsed.items())
    return {**files, f"{FOLDER}/modules": "\n".join(lines).encode()}
