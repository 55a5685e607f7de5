"""The configuration's "serial": what a UART, a terminal or a serial port does besides HDLC."""

from micropython import const

from .fields import ConfigError, boolean, choice, expected, integer, optional, section

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings
    from .fields import Checker

_MODE_E_BAUDS = const((300, 600, 1200, 2400, 4800, 9600, 19200))


def _printable(most: int) -> "Checker":
    def check(value: object) -> str:
        if not isinstance(value, str) or len(value) > most:
            raise expected("text of up to %d characters" % most, value)
        if not all(" " <= letter <= "~" and letter not in "/!" for letter in value):
            raise expected("printable ASCII without / and !", value)
        return value

    return check


_SERIAL = section(
    {
        "baud": (None, optional(choice(*_MODE_E_BAUDS + (38400, 57600, 115200)))),
        "parity": ("none", choice("none", "even", "odd")),
        "pushes": (False, boolean),
        "mbus_segment": (245, integer(16, 250)),
        "mode_e": (False, boolean),
        "identification": ("plcmeter", _printable(14)),
        "address": ("", _printable(32)),
        "confirm": (True, boolean),
    }
)


def load(value: object, config: "Settings") -> "Settings":
    settings: Settings = _SERIAL(value)
    if settings["mode_e"]:
        if settings["pushes"]:
            raise ConfigError("a port that waits for the mode E opening cannot push", "pushes")
        if settings["baud"] not in _MODE_E_BAUDS + (None,):
            raise ConfigError("mode E goes up to 19200", "baud")
        if settings["parity"] != "none":
            raise ConfigError("mode E sets the parity itself", "parity")
    return settings


def modules(config: "Settings") -> "list[str]":
    settings = config.get("serial")
    if not settings:
        return []
    links = ["plcmeter.ports.customer"] * settings["pushes"]
    return links + ["plcmeter.ports.mode_e"] * settings["mode_e"] + ["plcmeter.config.serial"]
