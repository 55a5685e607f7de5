"""Settings of the IEC 61334-4-42 profile: docs/legacy-dase.md describes them."""

from micropython import const

from ..checking import named
from .fields import ConfigError, expected, integer, list_of, octets, optional, section, within

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings

_PACKAGE = const("plcmeter.legacy.dase")


def _algorithm(value: object) -> str:
    if value != "aes_gcm" and (not isinstance(value, str) or "." not in value.strip(".")):
        raise expected("aes_gcm or module.Class", value)
    return str(value)


def _class(path: str) -> "Json":
    if path == "aes_gcm":
        from ..legacy.dase.aes_gcm import AesGcm

        return AesGcm
    cls: Json = named(path)
    name = path.rpartition(".")[2]
    for member in ("OVERHEAD", "accepts", "encipher", "decipher"):
        if not isinstance(cls, type) or not hasattr(cls, member):
            raise ConfigError("%s is no class with %s" % (name, member))
    if type(cls.OVERHEAD) is not int or not 0 <= cls.OVERHEAD <= 128:
        raise ConfigError("%s.OVERHEAD is not a number from 0 to 128" % name)
    return cls


def _context_name(value: object) -> bytes:
    name: bytes = octets()(value)
    if not 0 < len(name) <= 16 or name[-1] & 0x80:
        raise expected("the contents of an OBJECT IDENTIFIER, 1 to 16 bytes", value)
    return name


def _audt_tag(value: object) -> int:
    tag: int = integer(0, 255)(value)
    if tag < 96 and (tag & 31 < 15 or 20 <= tag & 31 <= 24):  # IEC 61334-4-41 A.3
        raise ConfigError("0x%02X is the tag of a DLMS PDU" % tag)
    return tag


_SETTINGS = section(
    {
        "clients": ((0x42,), list_of(integer(1, 255), 8)),
        "sap": (1, integer(1, 0x3FFF)),
        "audt_tag": (0xAF, _audt_tag),  # [15] IMPLICIT SEQUENCE in BER
        # { 32 18 19 67 } is no valid identifier. These are its two likely encodings.
        "context_names": (("20121343", "8A121343"), list_of(_context_name, 8)),
        "global_key": ("000102030405060708090A0B0C0D0E0F", optional(octets())),
        "algorithm": ("aes_gcm", _algorithm),
    }
)


def load(value: object, config: "Settings") -> "Settings":
    settings: Settings = _SETTINGS(value)
    for name in ("clients", "context_names"):
        if not settings[name]:
            raise ConfigError("expected at least one", name)
    key = settings["global_key"]
    path = settings.pop("algorithm")
    if key is not None:
        cls = settings["algorithm"] = within("algorithm", _class, path)
        settings["algorithm_module"] = path.rpartition(".")[0] or cls.__module__
        if not key or not cls.accepts(key):
            problem = "%s does not take this key of %d bytes" % (cls.__name__, len(key))
            raise ConfigError(problem, "global_key")
    settings["routes"] = [(client, settings["sap"]) for client in settings["clients"]]
    return settings


def modules(settings: "Settings") -> "list[str]":
    """With a user's algorithm, these include the modules of its class and of its bases."""
    names = [_PACKAGE + name for name in ("", ".audt", ".ciphering", ".invocation", ".tables")]
    if settings["global_key"]:
        names.append(settings["algorithm_module"])
        classes = [settings["algorithm"]]
        while classes:
            cls = classes.pop()
            if cls is not object:
                names.append(cls.__module__)
                classes += cls.__bases__
        # A user's algorithm may well build on these too.
        names += ["plcmeter.codec.gcm", "plcmeter.codec.kernels", "plcmeter.dlms.keys"]
    return sorted(set(names))
