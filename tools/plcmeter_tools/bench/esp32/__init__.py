"""The heap that a meter needs on an ESP32, measured on a 32-bit Unix MicroPython."""

from collections.abc import Iterator
from typing import Any, cast

from ...deploy.bundle import default_settings
from ...inputs import UserError
from ..figures import Row
from ..unix_board.board import CIPHERED, PUBLIC, READER, Board, CheckError, check
from ..unix_board.client import CLOCK, OBJECTS, PROFILE, Client, Keyring, entries
from ..unix_board.links import register
from .host import Image, Run

_AMPLE = 512  # KB
# Whether a heap is enough depends on how it gets split, so these larger ones must work as well.
_ABOVE = (1, 2, 4, 8)


def converse(image: Image, heap: int) -> int:
    """Let every client read the meter on every link. Returns the bytes that it then holds."""
    with Run(image, heap) as run:
        board = cast(Board, run)
        clients = {entry["client"] for entry in image.config["associations"]}
        keys = Keyring(board)
        links = ["uart"] * bool(image.board["uart"]) + ["line"] * bool(image.config["llc"])
        for link in links:
            if link == "line":
                register(board)
            for address in sorted(clients & {PUBLIC, READER, CIPHERED}):
                client = Client(board, keys, link, address).associate()
                objects = client.get(OBJECTS)
                check(objects[:2] == b"\0\1", f"{client} got {objects[:8].hex()} for its objects")
                if address != PUBLIC:
                    check(client.get(CLOCK)[:3] == b"\0\x09\x0c", f"{client} got no time")
                    if PROFILE[0][2:8] in objects:
                        rows = client.get(PROFILE, selection=entries(1, 24))
                        check(rows[:2] == b"\0\1", f"{client} got no rows")
                client.release()
                client.link.close()
        return run.held()


def _works(image: Image, kilobytes: int) -> bool:
    try:
        converse(image, kilobytes << 10)
    except CheckError:
        return False
    return True


def least_heap(image: Image, held: int) -> int:
    """In KB."""
    low, high = held >> 10, min(_AMPLE, (held >> 10) + 64)
    if not _works(image, high):
        low, high = high, _AMPLE
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _works(image, middle) else (middle, high)
    while failed := [more for more in _ABOVE if not _works(image, high + more)]:
        high += failed[-1] + 1
        while not _works(image, high):
            high += 1
    return high


def _meters() -> dict[str, dict[str, Any]]:
    own = default_settings("esp32")
    return {
        "this board's meter, line only": {**own, "board": {"uart": None}},
        "this board's meter, line and UART": {**own, "board": {}},
        "default meter, line and UART": {},
        "default meter, UART only": {"llc": []},
    }


def measure() -> Iterator[Row]:
    for name, settings in _meters().items():
        with Image(settings) as image:
            try:
                held = converse(image, _AMPLE << 10)
            except CheckError as error:
                raise UserError(f"{name}: {error}") from None
            yield Row(f"{name}: held", round(held / 1024), "KB")
            yield Row(f"{name}: least heap", least_heap(image, held), "KB")
