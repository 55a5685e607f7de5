"""Bytecode in pages that a board runs from flash. boards/pico/in_place.py has the format."""

import io
import itertools
import os

FOLDER = "lib/pages"

_BLOCK = 4096
_STAMP = 12
# The kinds of code and of constants in an .mpy file, version 6.
_BYTECODE, _VIPER, _ASSEMBLER = 0, 2, 3
_STR, _BYTES, _TUPLE = 5, 6, 10


def _number(stream: io.BytesIO) -> int:
    value = 0
    while (byte := stream.read(1)[0]) & 0x80:
        value = (value | byte & 0x7F) << 7
    return value | byte


class Contents:
    """What is in a compiled module."""

    def __init__(self, mpy: bytes) -> None:
        self.names: list[bytes] = []  # but for the commonest, which every MicroPython has
        self.texts: list[bytes] = []  # strings, each with the zero that ends it
        self.bytecode: list[bytes] = []  # of each function
        self.objects = 0  # the constants, and what is in the tuples among them
        self.viper: list[bytes] = []
        self.machine_code = 0  # the bytes of other kinds
        stream = io.BytesIO(mpy[4:])
        self.references, self.constants = _number(stream), _number(stream)
        for _ in range(self.references):
            length = _number(stream)
            if not length & 1:
                self.names.append(stream.read((length >> 1) + 1))
        for _ in range(self.constants):
            self._constant(stream)
        self._code(stream)
        del self.bytecode[0]  # The module's own runs once.

    def _constant(self, stream: io.BytesIO) -> None:
        kind = stream.read(1)[0]
        self.objects += kind in (_STR, _BYTES, _TUPLE)
        if kind == _TUPLE:
            for _ in range(_number(stream)):
                self._constant(stream)
        elif kind in (_STR, _BYTES):
            self.texts.append(stream.read(_number(stream) + 1))
        elif kind > _BYTES:
            stream.read(_number(stream))

    def _code(self, stream: io.BytesIO) -> None:
        header = _number(stream)
        kind, code = header & 3, stream.read(header >> 3)
        if kind == _BYTECODE:
            self.bytecode.append(code)
        else:
            if kind == _VIPER:
                self.viper.append(code)
            else:
                self.machine_code += len(code)
            for _ in range(3 if kind == _ASSEMBLER else 1):
                _number(stream)
        for _ in range(_number(stream) if header & 4 else 0):
            self._code(stream)


def page_files(modules: dict[str, Contents]) -> dict[str, bytes]:
    """The files for these compiled modules, which a board imports in the order given."""
    pages = [b""]
    room = _BLOCK - _STAMP - 8
    codes = dict.fromkeys(
        code for each in modules.values() for code in each.bytecode + each.viper + each.texts
    )
    # A board does not know where a function ends, so none may pass for the start of another.
    ambiguous = {a for a, b in itertools.pairwise(sorted(codes)) if b.startswith(a)}
    for code in codes:
        entry = len(code).to_bytes(4, "little") + code + bytes(-len(code) % 4)
        if len(entry) <= room and code not in ambiguous:
            if len(pages[-1] + entry) > room:
                pages.append(b"")
            pages[-1] += entry
    stamp = os.urandom(_STAMP)
    files = {
        f"{FOLDER}/{i}": (stamp + i.to_bytes(4, "little") + page).ljust(_BLOCK, b"\0")
        for i, page in enumerate(pages)
    }
    lines = (f"{name} {each.constants}" for name, each in modules.items())
    return {**files, f"{FOLDER}/modules": "\n".join(lines).encode()}
