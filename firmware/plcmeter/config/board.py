"""The configuration's "board" object: the keys that all boards share, and the board's own."""

from micropython import const

from .fields import ConfigError, choice, integer, optional, section, text

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def load(settings: "dict[str, Any]", board: "Any") -> "tuple[dict[str, int], dict[str, Any]]":
    """The checked "line" and "board" objects. `board` is the board's `settings` module."""
    from .links import LINE

    uart = {key: (value, integer(0, 48)) for key, value in zip(("id", "tx", "rx"), board.UART)}
    uart["baud"] = (9600, choice(300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200))
    wifi = {"ssid": ("", text), "password": ("", _secret), "port": (4059, integer(1, 65535))}
    fields = {
        "name": ("", text),
        "uart": ({}, optional(section(uart))),
        "wifi": (None, optional(section(wifi))),
    }
    fields.update(board.FIELDS)
    both = section({"line": ({}, LINE), "board": ({}, section(fields))})
    checked = both({key: settings[key] for key in ("line", "board") if key in settings})
    board.check(checked["board"], checked["line"])
    return checked["line"], checked["board"]


def _secret(value: object) -> str:
    if not isinstance(value, str):
        raise ConfigError("expected a string in quotes")
    return value
