"""Runs bytecode from flash, as the ROMFS that the stock image lacks would.

An import copies all bytecode and text into RAM, and the default meter's does not fit.
`plcmeter flash` therefore also stores them in pages: files of one flash block each, which the
processor can read where they lie. After each import, a function or string whose contents are
found there, byte for byte, is pointed at that copy, and the one in RAM becomes garbage.

A page is a stamp of 12 bytes, its number, then entries: a length and that many bytes. Numbers
have 4 bytes, and entries are padded to a multiple of 4, as viper's machine code needs.
The stamp is new for every flash, so no block of a deleted file can have it.
"""

import gc
import os
import sys

from uctypes import bytes_at

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from micropython import ptr8, ptr32

_FOLDER = const("/lib/pages/")
_FLASH = const(0x10000000)
_BLOCK = const(4096)
_STAMP = const(12)
_RAM = const(0x200)  # the top twelve bits of its addresses

# Words of MicroPython's objects.
_CONTENTS = const(3)  # of a function or a string
_WRAPPED = const(1)  # of a closure, a property or a static method
_COUNT = const(1)  # of a tuple
_ITEMS = const(2)
_CONTEXT = const(1)  # of a function
_CONSTANTS = const(3)  # of a context


@micropython.viper
def _point(words: ptr32, page: ptr8) -> int:
    """Point the object at its contents in this page, if they are there. Returns whether."""
    contents = ptr8(words[_CONTENTS])
    at = _STAMP + 4
    while True:
        length = page[at] | page[at + 1] << 8
        if not length:
            return 0
        at += 4
        i = 0
        while i < length and contents[i] == page[at + i]:
            i += 1
        if i == length:
            words[_CONTENTS] = int(page) + at
            return 1
        at += length + 3 & -4


@micropython.viper
def _word(words: ptr32, index: int) -> int:
    """That word if it points into RAM, else 0."""
    word = words[index]
    return int(word) if word >> 20 == _RAM and not word & 3 else 0


@micropython.viper
def _word_at(words: ptr32, index: int) -> int:
    return int(words[index])


def _move(address: int, pages: list[int]) -> bool:
    if _word(address, _CONTENTS):
        for page in pages:
            if _point(address, page):
                if page != pages[0]:  # Its neighbours are likely to come next.
                    pages.remove(page)
                    pages.insert(0, page)
                return True
    return False


def _pages() -> list[int]:
    """Their addresses, or none unless each is in flash once, exactly as its file reads."""
    count = len(os.listdir(_FOLDER)) - 1
    with open(_FOLDER + "0", "rb") as file:
        stamp = file.read(_STAMP)
    pages = []
    for address in range(_FLASH + _BLOCK, _FLASH + (16 << 20), _BLOCK):
        start = bytes_at(address, _STAMP + 4)
        if start[:_STAMP] == stamp:
            with open(_FOLDER + str(int.from_bytes(start[_STAMP:], "little")), "rb") as file:
                if file.read() != bytes_at(address, _BLOCK):
                    return []
            pages.append(address)
        elif not address & 0xFFFFF and (address >= _FLASH + (2 << 20)) and len(pages) >= count:
            break  # Beyond the chip's end, its contents repeat.
    return pages if len(pages) == count else []


def _move_functions(values: "Iterable[object]", module: str, pages: list[int]) -> int:
    """Returns the address of one of them, or 0."""
    moved = 0
    for value in values:
        kind, address = type(value).__name__, id(value)
        if isinstance(value, type):
            if getattr(value, "__module__", None) == module:
                moved = _move_functions(value.__dict__.values(), "", pages) or moved
            continue
        if type(value) is int:
            continue
        if kind in ("closure", "property", "staticmethod"):
            address = _word(address, _WRAPPED)
        if (
            address >> 20 == _RAM
            and not address & 3
            and _word_at(address, 0) in _FUNCTIONS
            and _move(address, pages)
        ):
            moved = address
    return moved


def _move_texts(table: int, count: int, pages: list[int]) -> None:
    """Those among `count` constants, and in the tuples among them."""
    for index in range(count):
        constant = _word(table, index)
        kind = constant and _word_at(constant, 0)
        if kind == id(tuple):
            _move_texts(constant + 4 * _ITEMS, _word_at(constant, _COUNT), pages)
        elif kind in (id(str), id(bytes)):
            _move(constant, pages)


def _generator() -> "Iterable[int]":
    yield 0


_FUNCTIONS = id(type(_move)), id(type(_generator)), id(type(_word))


def load() -> None:
    """Import the modules that the pages are for. Without pages, imports work as usual."""
    try:
        pages = _pages()
        with open(_FOLDER + "modules") as file:
            lines = file.read().split("\n")
    except OSError:
        return
    for line in lines if pages else ():
        name, constants = line.split()
        gc.collect()  # This module fills the gaps, and the end of the heap stays in one piece.
        __import__(name)
        module = sys.modules[name]
        function = _move_functions(module.__dict__.values(), name, pages)
        # A module's object is its context.
        if function and _word(function, _CONTEXT) == id(module):
            table = _word(id(module), _CONSTANTS)
            _move_texts(table, int(constants) if table else 0, pages)
