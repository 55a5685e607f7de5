"""Settings of IEC 62056-51: docs/legacy-plus.md describes them."""

from micropython import const

from ..legacy.plus.management import MAX_ADDRESS, MAX_ALARM_CLIENTS
from .fields import (
    REQUIRED,
    ConfigError,
    boolean,
    choice,
    integer,
    list_of,
    octets,
    optional,
    section,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings

_DEFAULT_KEY = const("0123456789ABCDEF")
_MODULES = const("apdu controller link management security transport")


def _mask(value: object) -> str:
    # D.4 counts it as confidential, so it is not shown. Without b1 the sequence could die out.
    if not isinstance(value, str) or not 8 <= len(value) <= 64 or value.strip("01"):
        raise ConfigError("expected a string of 8 to 64 binary digits")
    if value[0] != "1":
        raise ConfigError("the first digit must be 1")
    return value


def _address(value: object) -> bytes:
    address: bytes = octets()(value)
    if not 0 < len(address) <= MAX_ADDRESS:
        raise ConfigError("expected 1 to %d hex bytes" % MAX_ADDRESS)
    return address


def _first_variable(value: object) -> int:
    name: int = integer(0x0008, 0xFFC0)(value)
    if name & 7:
        raise ConfigError("the name of a variable is a multiple of 8")
    return name


_CLIENT_TYPE = section(
    {
        "name": (REQUIRED, integer(0, 0xFFFF)),
        "key": (REQUIRED, octets(8)),
        "algorithm": ("des", choice("des", "sha1", "sha0")),
        "management": (False, boolean),
        "alarm_addresses": ((), list_of(_address, MAX_ALARM_CLIENTS)),
    }
)
_FIELDS = {
    "clients": ((0x51,), list_of(integer(1, 0xFFFF), 8)),
    "sap": (1, integer(1, 0xFFFF)),
    "dtsap": (1, integer(1, 1023)),
    "buffer_pool": (1024, integer(512, 16384)),
    "max_packet": (None, optional(integer(1, 16384))),
    "mask": ("1011010000000000", _mask),
    "contexts": ((0,), list_of(integer(0, 255), 16)),
    "first_variable": (0x0008, _first_variable),
    "client_types": (None, optional(list_of(_CLIENT_TYPE, 16))),
}


def load(value: object, config: "Settings") -> "Settings":
    settings: Settings = section(_FIELDS)(value)
    vaas = config["legacy"]["vde"]["vaas"]
    if settings["client_types"] is None:
        settings["client_types"] = [
            _CLIENT_TYPE(
                {"name": vaa["name"], "key": _DEFAULT_KEY, "management": vaa["role"] == "manager"}
            )
            for vaa in vaas
        ]
    free = [vaa["name"] for vaa in vaas]
    for i, entry in enumerate(settings["client_types"]):
        if entry["name"] not in free:
            problem = "0x%04X is no VAA of legacy.vde, or is here twice" % entry["name"]
            raise ConfigError(problem, "client_types[%d].name" % i)
        free.remove(entry["name"])
    if sum(len(e["alarm_addresses"]) for e in settings["client_types"]) > MAX_ALARM_CLIENTS:
        raise ConfigError("more than %d alarm addresses" % MAX_ALARM_CLIENTS, "client_types")
    if 0 not in settings["contexts"]:
        raise ConfigError("the default context, 0, must be there", "contexts")
    sap = settings.pop("sap")
    settings["routes"] = [(client, sap) for client in settings.pop("clients")]
    return settings


def modules(settings: "Settings") -> "list[str]":
    names = _MODULES.split()
    names += {entry["algorithm"] for entry in settings["client_types"]} - {"sha1"}
    package = "plcmeter.legacy.plus"
    return [package] + [package + "." + name for name in names]
