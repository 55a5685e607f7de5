"""From meter.json to a meter that is ready to run. Unloaded afterwards."""

import gc
import json
import sys
from binascii import crc32

from micropython import const

from ..unloading import unload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..interfaces import Settings
    from .interfaces import Port
    from .runner import Runner

_STATE = const("/state")
_OWN = const("/meter.json")
_INSTALLED = const("/lib/meter.json")  # mip's small meter, which stands in for a missing one
_ROOM = const(11000)  # kept in one piece for the modem and the first requests


def _module(name: str) -> "Any":
    return __import__(name, None, None, ["_"])


def _read(path: str) -> bytes:
    for name in (_OWN, _INSTALLED) if path == _OWN else (path,):
        try:
            with open(name, "rb") as file:
                return file.read()
        except OSError:
            pass
    if path != _OWN:
        raise OSError(path + ": no such file")
    return b"{}"


def _require_chip(name: str) -> None:
    """Nothing of a board is used before this, as another chip has other registers."""
    try:
        package = _module("boards." + name)
    except ImportError:
        raise OSError("the board %s is not installed, or plcmeter does not know it" % name)
    found = None if sys.platform == package.PLATFORM else sys.platform
    if hasattr(package, "check"):
        found = package.check()
    if found:
        raise OSError("this chip is %s, which the board %s does not have" % (found, name))


def _check(text: bytes) -> "tuple[Settings | None, Settings, Callable[[], Settings]]":
    """The line's and the board's settings, and a function that gives the whole configuration."""
    try:
        # `plcmeter flash` did the checking. That spares seconds, and the heap's fragments.
        checked = _module("meter_checked")
        if crc32(text) == checked.CRC:
            _require_chip(checked.BOARD["name"])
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
    _require_chip(str(name))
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
    for name in "meter_checked", "plcmeter.checking":
        unload(name)
    gc.collect()


def _open(path: str) -> "tuple[Settings | None, Settings, Callable[[], Settings], Any]":
    """Like `_check`, and then the driver, or with its class where there is no line."""
    line, board, load = _check(_read(path))
    package = _module("boards." + board["name"])
    if hasattr(package, "check_pins"):
        package.check_pins(board, package.has_radio())
    # The driver's buffers are the largest, so they come while the heap is in one piece.
    driver = _module("boards.%s.driver" % board["name"]).Driver
    if line:
        gc.collect()
        driver = driver(line, board)
    return line, board, load, driver


def open_line() -> "tuple[Settings | None, Any]":
    """The line's settings and a driver for them, without a meter."""
    try:
        line, _, _, driver = _open(_OWN)
        return line, driver
    finally:
        _forget_configuration()


def build(path: str) -> "Runner":
    """A Runner that has not been started. Raises ValueError for a mistake in the file."""
    try:
        board, load, driver = _open(path)[1:]
        # At a restart the code is loaded already, and the heap may have no such piece left.
        room = None if "plcmeter.meter" in sys.modules else bytearray(_ROOM)
        if hasattr(driver, "PRELOADER"):
            _module(driver.PRELOADER).load()
            unload(driver.PRELOADER)
        config = load()
        del load
    finally:
        _forget_configuration()

    # Each fills the gaps that the last has left. Once the room is free, they would cut it up.
    names = ["meter", "store", "board.runner"]
    if config["llc"]:
        names += ["board.line"] + ["phy.kernels"] * (not driver.kernels)
    for name in names:
        _module("plcmeter." + name)
        gc.collect()
    from ..environment import Environment
    from ..meter import Meter
    from ..store import FileStore
    from . import runner

    store = FileStore(_STATE)
    meter = Meter(config, Environment(store=store), checked=True)
    for key in "associations", "dlms", "load", "security":
        del config[key]
    del room
    gc.collect()
    ports: list[Port] = []
    port = None
    if meter.line:
        from .line import LinePort

        port = LinePort(meter.line, driver)
    _module("plcmeter.board.known_answers").check(port, bool(board["uart"]), meter.server)
    unload("plcmeter.board.known_answers")
    if board["uart"]:
        from .serial import SerialPort

        ports.append(SerialPort(meter, board["uart"]))
    if board["wifi"]:
        from .wifi import WifiPort

        ports.append(WifiPort(meter, board["wifi"]))
    built = runner.Runner(meter, driver, port, ports)
    store.before_write = built.scheduler.before_write
    if meter.loaded_faults:
        _module("plcmeter.faults.board").attach(built)
    return built


def run_modem(path: str = _OWN) -> None:
    """Be an initiator's modem until Ctrl-C. If that fails, say why in one line."""
    try:
        load, driver = _open(path)[2:]
        from .modem_role import ModemRole

        role = ModemRole(load(), driver)
        _module("plcmeter.board.known_answers").check(role.port, False, None)
    except ImportError:
        print("plcmeter: not started: %s has changed; flash again with --role modem" % path)
        return
    except (OSError, ValueError) as error:
        print("plcmeter: not started:", error)
        return
    print("plcmeter: a modem; Ctrl-C gives the REPL")
    try:
        role.run()
    except KeyboardInterrupt:
        print("plcmeter: the modem has stopped; Ctrl-D starts it again")
    finally:
        driver.stop()
