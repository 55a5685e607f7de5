"""From meter.json to a meter that is ready to run. Unloaded afterwards."""

import gc
import json
import sys
from binascii import crc32

from micropython import const

from ..unloading import unload as unload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_STATE = const("/state")
_ROOM = const(16000)  # kept in one piece for the modem, the ports and long requests


def _module(name: str) -> "Any":
    return __import__(name, None, None, ["_"])


def _read(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError:
        if path != "/meter.json":
            raise OSError(path + ": no such file")
        return b"{}"


def _check(text: bytes) -> "tuple[Any, Any, Any]":
    """The line's and the board's settings, and a function that gives the whole configuration."""
    try:
        # `plcmeter flash` did the checking. That spares seconds, and the heap's fragments.
        checked = _module("meter_checked")
        if crc32(text) == checked.CRC:
            return checked.LINE, checked.BOARD, checked.config
    except ImportError:
        pass
    try:
        settings = json.loads(text)
    except ValueError:
        raise ValueError("not JSON in UTF-8; 'plcmeter flash --config' shows where")
    if not isinstance(settings, dict) or not isinstance(settings.get("board", {}), dict):
        raise ValueError('expected an object in braces, and "board" likewise')
    name = settings.get("board", {}).get("name") or {"rp2": "pico"}.get(sys.platform, sys.platform)
    line, board = _module("plcmeter.config.board").load(
        settings, _module("boards.%s.settings" % name)
    )
    board["name"] = name
    line = None if settings.get("llc") == [] else line
    return line, board, lambda: _module("plcmeter.config").load(settings)


def _forget_configuration() -> None:
    for name in list(sys.modules):
        if name.startswith("plcmeter.config") or name.endswith(".settings"):
            unload(name)
    for name in "meter_checked", "plcmeter.checking", "plcmeter.unloading":
        unload(name)
    gc.collect()


def build(path: str) -> "Any":
    """A Runner that has not been started. Raises ValueError for a mistake in the file."""
    try:
        line, board, load = _check(_read(path))
        # The driver's buffers are the largest, so they come while the heap is in one piece.
        driver = _module("boards.%s.driver" % board["name"]).Driver
        if line:
            gc.collect()
            driver = driver(line, board)
        # At a restart the code is loaded already, and the heap may have no such piece left.
        room = None if "plcmeter.meter" in sys.modules else bytearray(_ROOM)
        if hasattr(driver, "PRELOADER"):
            _module(driver.PRELOADER).load()
            unload(driver.PRELOADER)
        config = load()
        load = None
    finally:
        _forget_configuration()

    from ..environment import Environment
    from ..meter import Meter
    from ..store import FileStore
    from .runner import Runner

    meter = Meter(config, Environment(store=FileStore(_STATE)), checked=True)
    for key in "associations", "dlms", "load", "security":
        del config[key]
    del room
    gc.collect()
    ports = []
    port = _module("plcmeter.board.line").LinePort(meter, driver) if line else None
    if board["uart"]:
        ports.append(_module("plcmeter.board.serial").SerialPort(meter, board["uart"]))
    if board["wifi"]:
        ports.append(_module("plcmeter.board.wifi").WifiPort(meter, board["wifi"]))
    runner = Runner(meter, driver, port, ports)
    if meter.loaded_faults:
        _module("plcmeter.faults.board").attach(runner)
    return runner
