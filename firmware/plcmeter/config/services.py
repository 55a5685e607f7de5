"""Settings of the application layer: docs/dlms.md and docs/security.md describe them."""

from micropython import const

from ..dlms.conformance import ACTION, GENERAL_BLOCKS, SET
from .classes import OBIS
from .fields import (
    REQUIRED,
    ConfigError,
    boolean,
    choice,
    expected,
    integer,
    list_of,
    octets,
    optional,
    section,
    within,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings
    from .fields import Checker, Fields

    Shown = dict[tuple[int, bytes], int]  # by SAP and code: the association's number, or 0

# Short names from FAC0 up have room for this many Association objects.
_MAX_PER_DEVICE = const(14)
# Application contexts without ciphering, and authentication mechanisms.
_LN = const(1)
_SN = const(2)
_HLS = const(2)
_GMAC = const(5)
_KEY = octets(16)


def _coded(*pairs: "tuple[str, object]") -> "Checker":
    """One of some names, as the code that the meter uses for it."""
    named = choice(*[name for name, _ in pairs])
    return lambda value: dict(pairs)[named(value)]


def _namings(value: object) -> "list[int]":
    names = list_of(_coded(("LN", _LN), ("SN", _SN)), 2)(
        [value] if isinstance(value, str) else value
    )
    if not names:
        raise ConfigError("expected LN, SN or both")
    return sorted(set(names))


def _password(value: object) -> bytes:
    # Like octets(), this never shows what it was given.
    if not isinstance(value, str):
        raise ConfigError("expected a string in quotes")
    try:
        return value.encode()
    except UnicodeError:
        raise ConfigError("it holds a \\u escape that is no character")


_DLMS = section(
    {
        "conformance": ("FFFFFF", octets(3)),
        "max_pdu": (1024, integer(12, 65535)),
        "block_size": (1024, integer(1, 65535)),
        "max_transfer": (4096, integer(64, 1 << 24)),
        "window": (4, integer(1, 63)),
        "quality_of_service": (None, optional(integer(-128, 127))),
        "check_called_title": (False, boolean),
        "single_set_result": (False, boolean),
        "numbered_associations": (True, boolean),
        "association_version": (1, integer(1, 3)),
    }
)

_KEYS: "Fields" = {
    "encryption_key": ("000102030405060708090A0B0C0D0E0F", _KEY),
    "authentication_key": ("D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF", optional(_KEY)),
    "broadcast_key": (None, optional(_KEY)),
    "master_key": ("00112233445566778899AABBCCDDEEFF", _KEY),
}
_SECURITY = section(
    dict(
        _KEYS,
        first_counter=(1, integer(0, 0xFFFFFFFF)),
        counter_reserve=(1000, integer(1, 1000000)),
        max_senders=(32, integer(1, 1000)),
        challenge_size=(16, integer(8, 64)),
        protected_release=(False, boolean),
        method_offset=(0x28, choice(0x28, 0x30)),
        setup_version=(0, integer(0, 1)),
    )
)


def _own_keys(value: "Settings") -> "Settings":
    """Those that are given."""
    return {name: key for name, key in section(_KEYS)(value).items() if name in value}


def _security_object(d: int) -> "Checker":
    def check(value: object) -> bytes:
        name: bytes = OBIS(value)
        if (name[0], name[2], name[3]) != (0, 43, d):
            raise expected("a code such as 0-0:43.%d.3.255" % d, value)
        return name

    return optional(check)


_MECHANISMS = ("none", "lls", "hls", "hls_md5", "hls_sha1", "hls_gmac", "hls_sha256")
_POLICIES = _coded(
    ("off", None),
    ("optional", 0),
    ("authenticated", 0x10),
    ("encrypted", 0x20),
    ("authenticated_encrypted", 0x30),
)

_ASSOCIATION = section(
    {
        "client": (REQUIRED, integer(1, 255)),
        "sap": (1, integer(1, 0x3FFF)),
        "role": ("public", choice("public", "reader", "manager")),
        "naming": (("LN", "SN"), _namings),
        "authentication": ("none", _coded(*[(name, i) for i, name in enumerate(_MECHANISMS)])),
        "password": (None, optional(_password)),
        "secret": (None, optional(octets())),
        "ciphering": ("off", _POLICIES),
        "client_title": (None, optional(octets(6, 8))),
        "keys": (None, optional(_own_keys)),
        "security_setup": (None, _security_object(0)),
        "counter_object": (None, _security_object(1)),
        "users": ((), list_of(integer(0, 255), 16)),
        "pre_established": (False, boolean),
        "events": (False, boolean),
    }
)


def _association(value: object) -> "Settings":
    entry: Settings = _ASSOCIATION(value)
    password, mechanism = entry.pop("password"), entry["authentication"]
    if password is not None and entry["secret"] is not None:
        raise ConfigError("give a password or a secret, not both", "secret")
    secret = entry["secret"] = password or entry["secret"] or b""
    most = 16 if mechanism == _HLS else 64
    if mechanism not in (0, _GMAC) and not 0 < len(secret) <= most:
        problem = "%s needs a password or secret of 1 to %d bytes" % (_MECHANISMS[mechanism], most)
        raise ConfigError(problem, "password")
    if secret and not mechanism:
        raise ConfigError("a password needs a mechanism, such as lls", "authentication")
    if entry["pre_established"] and mechanism:
        raise ConfigError("a pre-established association has none", "authentication")
    if entry["pre_established"] and len(entry["naming"]) > 1:
        raise ConfigError("a pre-established association needs one of LN and SN", "naming")
    return entry


_DEFAULT_ASSOCIATIONS = (
    {"client": 16},
    {"client": 32, "role": "reader", "authentication": "lls", "password": "12345678"},
    {
        "client": 1,
        "role": "manager",
        "authentication": "hls_gmac",
        "ciphering": "authenticated_encrypted",
    },
)

FIELDS: "Fields" = {
    "dlms": ({}, _DLMS),
    "security": ({}, _SECURITY),
    "associations": (_DEFAULT_ASSOCIATIONS, list_of(_association, 64)),
}


def _settle_keys(entry: "Settings", number: int, security: "Settings", shown: "Shown") -> None:
    """Fill in the keys and codes of a device's nth association. `shown` has whose each code is."""
    given = [key for key in ("keys", "security_setup", "counter_object") if entry[key] is not None]
    if not given:
        return
    if entry["ciphering"] is None and entry["authentication"] != _GMAC:
        raise ConfigError("it needs ciphering or hls_gmac", given[0])
    if entry["keys"] is None:
        number = 0
    else:
        entry["keys"] = dict(security, **entry["keys"])
    for d, key in enumerate(("security_setup", "counter_object")):
        name = entry[key] = entry[key] or bytes((0, 0, 43, d, number, 255))
        shared = name == bytes((0, 0, 43, d, 0, 255))
        if shown.setdefault((entry["sap"], name), 0 if shared else number) != number:
            raise ConfigError("that object shows other keys; name another", key)


def check(config: "Settings") -> None:
    clients: dict[int, list[int]] = {d["sap"]: [] for d in config["logical_devices"]}
    shown: Shown = {}
    for i, entry in enumerate(config["associations"]):
        key, sap = "associations[%d]." % i, entry["sap"]
        if sap not in clients:
            raise ConfigError("there is no logical device %d" % sap, key + "sap")
        if entry["client"] in clients[sap]:
            raise ConfigError("this client already has device %d" % sap, key + "client")
        if len(clients[sap]) == _MAX_PER_DEVICE:
            problem = "a device has at most %d associations" % _MAX_PER_DEVICE
            raise ConfigError(problem, key[:-1])
        clients[sap].append(entry["client"])
        within(key[:-1], _settle_keys, entry, len(clients[sap]), config["security"], shown)


def modules(config: "Settings") -> "list[str]":
    """Those of the application layer that a board may import late with this configuration."""
    entries = config["associations"]
    conformance = int.from_bytes(config["dlms"]["conformance"], "big")
    mechanisms = [entry["authentication"] for entry in entries]
    namings = [naming for entry in entries for naming in entry["naming"]]
    ciphers = any(entry["ciphering"] is not None for entry in entries)
    keyed = ciphers or _GMAC in mechanisms
    needed = {
        "dlms.association_view": True,
        "dlms.notifications": True,
        "dlms.snapshot": True,
        "dlms.ln": _LN in namings,
        "dlms.ln_write": _LN in namings and conformance & (SET | ACTION),
        "dlms.sn": _SN in namings,
        "dlms.gbt": conformance & GENERAL_BLOCKS,
        "dlms.ciphering": ciphers,
        "dlms.hls": max(mechanisms + [0]) >= _HLS,
        "dlms.security_setup": keyed,
        "dlms.own_keys": any(entry["keys"] for entry in entries),
        "dlms.later_versions": config["dlms"]["association_version"] > 1
        or config["security"]["setup_version"],
        "codec.gcm": keyed,
        "codec.kernels": keyed,
    }
    return sorted(["plcmeter." + name for name in needed if needed[name]])
