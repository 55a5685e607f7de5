"""Who may do what, copied from docs/objects.md, dlms.md, security.md and powerline.md.

Nothing here asks the meter. Each writable attribute and each method has a value that it accepts.
"""

import random
from typing import NamedTuple

from cryptography.hazmat.primitives.keywrap import aes_key_wrap

from dlms.peer import MASTER_KEY, H

ROLES = ("public", "reader", "manager")
ATTRIBUTE_MODES = ["none", "read", "write", "read_write"]
ATTRIBUTE_MODES += ["authenticated_" + mode for mode in ATTRIBUTE_MODES[1:]]
METHOD_MODES = ["none", "invoke", "authenticated_invoke"]

_ZERO = "0F00"
_NOON = "090C 07EA0301FF0C0000008000FF"
_TIME_COLUMN = "0101 0204 120008 09060000010000FF 0F02 120000"
_SECRET = "0908" + b"changed!".hex()
_NEW_KEY = "0101 0202 1601 0918" + aes_key_wrap(MASTER_KEY, bytes(range(16, 32))).hex()
_COUNTS = "0101 0202 120C00 0600000005"
_NO_SCRIPTS = "0202" + 2 * "0202 0906000000000000 120000"
_CLOCKS_ZONE = "0203 120008 09060000010000FF 0F03"
_FIVE = "0600000005"
_PROFILE = {3: _TIME_COLUMN, 4: "0600000E10", 8: "0600000005"}


class Kind(NamedTuple):
    class_id: int
    attributes: int
    writable: dict = {}  # by a manager: {attribute: value}
    methods: tuple = ()  # the parameter of each; None if it is not offered
    method_offset: int = 0  # from the base name
    secret: tuple = ()  # the attributes that nobody reads


KINDS = {
    "data": Kind(1, 2, {2: "0903 6E6577"}),
    "constant": Kind(1, 2),
    "tariff": Kind(1, 2, {2: "1103"}),
    "register": Kind(3, 3, {}, (_ZERO,), 0x28),
    "extended_register": Kind(4, 5, {}, (_ZERO,), 0x38),
    "demand_register": Kind(5, 9, {8: "060000003C", 9: "120002"}, (_ZERO, _ZERO), 0x48),
    "static_demand": Kind(5, 9, {8: "060000003C", 9: "120002"}, (_ZERO, _ZERO), 0x48),
    "profile_generic": Kind(7, 8, _PROFILE, (_ZERO, _ZERO), 0x58),
    "load_profile": Kind(7, 8, _PROFILE | {3: "0100"}, (_ZERO, None), 0x58),
    "clock": Kind(
        8,
        9,
        {2: _NOON, 3: "10FFC4", 5: _NOON, 6: _NOON, 7: "0F1E", 8: "0301"},
        (_ZERO, _ZERO, _ZERO, _ZERO, "0203" + 3 * _NOON, "10003C"),
        0x60,
    ),
    "script_table": Kind(9, 2, {2: "0101 0202 120001 0100"}, ("120001",), 0x20),
    "special_days": Kind(
        11,
        2,
        {2: "0101 0203 120001 0905FFFF0101FF 1102"},
        ("0203 120002 0905FFFF0C19FF 1102", "120001"),
        0x10,
    ),
    "association_sn": Kind(12, 4, {}, (None,) * 4 + (_SECRET, None, None, "0900"), 0x20),
    "association_ln": Kind(15, 9, {7: _SECRET}, ("0900", _SECRET, None, None), 0, (7,)),
    "sap_assignment": Kind(17, 2, {}, (None,), 0x20),
    "image_transfer": Kind(
        18,
        7,
        {5: "0300"},
        ("0202 090176 0600000001", "0202 0600000000 0901AA", _ZERO, _ZERO),
        0x40,
    ),
    "activity_calendar": Kind(
        20,
        10,
        {6: "090178", 7: "0100", 8: "0100", 9: "0101 0202 1109 0100", 10: _NOON},
        (_ZERO,),
        0x50,
    ),
    "single_action_schedule": Kind(
        22,
        4,
        {2: "0202 0906000000000000 120000", 3: "1601", 4: "0101 0202 090403000000 0905FFFFFFFFFF"},
    ),
    "hdlc_setup": Kind(23, 9, {3: "1102", 4: "1102"} | dict.fromkeys(range(5, 10), "120040")),
    "push_setup": Kind(
        40,
        7,
        {2: _TIME_COLUMN, 3: "0203 1600 090178 1600", 4: "0101 0202" + 2 * _NOON}
        | {5: "120001", 6: "1101", 7: "120001"},
        (_ZERO,),
        0x38,
    ),
    "phy_mac_setup": Kind(
        50,
        15,
        {2: "1601", 4: "1101", 5: "1101", 6: "1150", 7: "0202 0600011170 060000EA60", 8: "120005"}
        | {9: "0101 120E00", 10: "1601", 12: "1101", 13: "120000", 14: "0301", 15: "1602"},
    ),
    "active_initiator": Kind(51, 2, {}, ("120000",), 0x10),
    "timeouts": Kind(52, 5, dict.fromkeys(range(2, 6), "120077")),
    "mac_counters": Kind(
        53,
        8,
        {2: _COUNTS, 3: "0205" + 5 * "0600000005", 4: _COUNTS}
        | dict.fromkeys(range(5, 9), "0600000005"),
        (_ZERO,),
        0x50,
    ),
    "llc_setup": Kind(55, 3, {2: "120086"}),
    "reporting_system_list": Kind(56, 2),
    "security_setup": Kind(64, 5, {}, ("1603", _NEW_KEY), 0x28),
    "disconnect_control": Kind(70, 4, {4: "1604"}, (_ZERO, _ZERO), 0x20),
    "register_monitor": Kind(21, 4, {2: "0101" + _FIVE, 3: _CLOCKS_ZONE, 4: "0101" + _NO_SCRIPTS}),
    "limiter": Kind(
        71,
        11,
        {2: _CLOCKS_ZONE, 8: "0203 120001" + _NOON + _FIVE, 9: "0101 120001", 11: _NO_SCRIPTS}
        | dict.fromkeys(range(3, 8), _FIVE),
    ),
    "mbus_client": Kind(
        72,
        14,
        {3: "0101 0202 09010C 090113", 4: "0600000E10", 5: "1102", 6: _FIVE, 7: "120001"}
        | {8: "1101", 9: "1103"},
        ("1101", _ZERO, _ZERO, _ZERO, _ZERO, "0100", "0910" + 16 * "AB", "0910" + 16 * "CD"),
        0x70,
    ),
    "mbus_master_port": Kind(74, 2, {2: "1605"}),
    "mbus_diagnostic": Kind(77, 9, {}, (_ZERO,), 0x48),
    "local_port_setup": Kind(
        19,
        9,
        dict.fromkeys(range(2, 6), "1601") | dict.fromkeys(range(6, 10), _SECRET),
        secret=(7, 8, 9),
    ),
    "tcp_udp_setup": Kind(
        41, 6, {2: "120FDC", 3: "0906000019010AFF", 4: "120500", 5: "1102", 6: "120001"}
    ),
    "ipv4_setup": Kind(
        42,
        10,
        {2: "0906000019020AFF", 4: "0101 06E0000001", 5: "0101 0203 1107 1103 090100", 8: "0300"}
        | dict.fromkeys((3, 6, 7, 9, 10), _FIVE),
        ("06E0000002", "06E0000002", _ZERO),
        0x60,
    ),
    "gprs_setup": Kind(45, 4, {2: "090178", 3: "120001", 4: "0202" + 2 * ("0205" + 5 * "1101")}),
    "gsm_diagnostic": Kind(47, 8),
}
KINDS["gsm_diagnostic_v0"] = KINDS["gsm_diagnostic"]
_PUSH_1 = KINDS["push_setup"].writable | {8: "0906000019000AFF", 9: "0F2A", 10: "0100"}
_ITEM = "120008 09060000010000FF 0F02 120000 0202160000"
_PUSH_2 = {7: "0203 120001 120064 120009", 11: "1602", 12: "0202 19" + _NOON[4:] + _FIVE}
KINDS["push_setup_v1"] = Kind(40, 10, _PUSH_1 | {2: "0101 0205" + _ITEM}, (_ZERO,), 0x58)
KINDS["push_setup_v2"] = Kind(
    40, 13, _PUSH_1 | _PUSH_2 | {2: "0101 0206" + _ITEM + "0100"}, (_ZERO, _ZERO), 0x68
)
_USER = "0202 1107 0A0141"
KINDS["association_ln_3"] = KINDS["association_ln"]._replace(
    attributes=11, methods=(*KINDS["association_ln"].methods, _USER, _USER)
)
KINDS["security_setup_1"] = Kind(64, 6, {}, ("166C", _NEW_KEY, *[None] * 6), 0x30)
KINDS["load_register"] = KINDS["register"]
KINDS["billing_register"] = KINDS["extended_register"]
KINDS["measurement"] = KINDS["register"]
KINDS["maximum_demand"] = KINDS["gas_register"] = KINDS["extended_register"]
KINDS["profile_status"] = KINDS["constant"]
KINDS["event_log"] = KINDS["profile_generic"]


class Thing:
    """An object. `access` is {role: {attribute or -method: mode}}."""

    def __init__(self, kind, code, public=False, access=None, owner=None):
        self.kind, self.code, self.owner = KINDS[kind], code, owner
        self.name = bytes(map(int, code.replace("-", ".").replace(":", ".").split(".")))
        self.public, self.access = public or kind == "clock", access or {}
        self.class_id = self.kind.class_id
        self.target = self.class_id.to_bytes(2, "big") + self.name

    def __repr__(self):
        return f"{self.code} (class {self.class_id})"

    def members(self):
        """Attributes, then methods as negative numbers."""
        return [*range(1, self.kind.attributes + 1), *range(-1, -len(self.kind.methods) - 1, -1)]

    def value(self, member):
        kind = self.kind
        return H((kind.writable.get(member) if member > 0 else kind.methods[~member]) or "1101")

    def answers_hls(self, member):
        return (self.class_id, member) in ((15, -1), (12, -8))

    def mode(self, account, member):
        role = account["role"]
        if member in self.access.get(role, ()):
            return self.access[role][member]
        if self.answers_hls(member):
            return "none" if self.owner else "invoke"
        if member < 0:
            return "invoke" if role == "manager" and self.kind.methods[~member] else "none"
        if member in self.kind.secret:
            return "write" if role == "manager" else "none"
        if role == "manager":
            return "read_write" if member in self.kind.writable else "read"
        if self.class_id in (12, 15):
            return "read" if self.owner in (None, account["client"]) else "none"
        return "read" if role == "reader" or self.public else "none"

    def allows(self, account, authenticated, verb, member):
        words = self.mode(account, member).split("_")
        return verb in words and bool(authenticated or "authenticated" not in words)


def _things(text):
    return [
        Thing(kind, code) for kind, *codes in map(str.split, text.split(";")) for code in codes
    ]


DEFAULT_OBJECTS = [
    Thing("constant", "0-0:42.0.0.255", public=True),
    *_things(
        """clock 0-0:1.0.0.255; data 0-0:96.13.0.255; constant 0-0:96.11.0.255;
        constant 0-0:96.1.0.255 1-0:0.2.0.255;
        register 1-0:1.8.0.255 1-0:1.8.1.255 1-0:1.8.2.255 1-0:1.8.3.255 1-0:1.8.4.255
            1-0:1.7.0.255 1-0:32.7.0.255 1-0:31.7.0.255;
        billing_register 1-0:1.8.0.101; demand_register 1-0:1.4.0.255; tariff 0-0:96.14.0.255;
        load_profile 1-0:99.1.0.255; event_log 0-0:99.98.0.255; disconnect_control 0-0:96.3.10.255;
        script_table 0-0:10.0.100.255 0-0:10.0.106.255 0-0:10.0.108.255;
        single_action_schedule 0-0:15.0.1.255 0-0:15.0.4.255; push_setup 0-0:25.9.0.255;
        activity_calendar 0-0:13.0.0.255; special_days 0-0:11.0.0.255;
        sap_assignment 0-0:41.0.0.255; hdlc_setup 0-0:22.0.0.255; image_transfer 0-0:44.0.0.255;
        phy_mac_setup 0-0:26.0.0.255; active_initiator 0-0:26.1.0.255; timeouts 0-0:26.2.0.255;
        mac_counters 0-0:26.3.0.255; llc_setup 0-0:26.5.0.255;
        reporting_system_list 0-0:26.6.0.255"""
    ),
]


class Plan:
    """A meter's settings, and what the docs then promise. `objects` is {SAP: [Thing]}."""

    def __init__(self, settings, accounts, objects):
        self.settings, self.accounts, self._objects = settings, accounts, objects

    def account(self, client, sap=1):
        return next(a for a in self.accounts if (a["client"], a["sap"]) == (client, sap))

    def things(self, sap, naming):
        kind = "association_" + naming.lower()
        later = "security" in self.settings
        kind += "_3" * (later and naming == "LN")
        setup = "security_setup" + "_1" * later
        things = [*self._objects[sap], Thing(kind, "0-0:40.0.0.255")]
        for number, account in enumerate([a for a in self.accounts if a["sap"] == sap], 1):
            things.append(Thing(kind, f"0-0:40.0.{number}.255", owner=account["client"]))
            if "keys" in account:
                things.append(Thing("constant", f"0-0:43.1.{number}.255", public=True))
                things.append(Thing(setup, f"0-0:43.0.{number}.255"))
        counter = Thing("constant", "0-0:43.1.0.255", public=True)
        return [*things, counter, Thing(setup, "0-0:43.0.0.255")]


def account(client, role, authentication="none", sap=1, **more):
    if authentication not in ("none", "hls_gmac"):
        more["password"] = "12345678"
    return {"client": client, "sap": sap, "role": role, "authentication": authentication, **more}


_ACCOUNTS = [
    account(16, "public"),
    account(32, "reader", "lls"),
    account(1, "manager", "hls_gmac", ciphering="authenticated_encrypted"),
]
# Only the history differs from the default meter's, to keep the load profile short.
DEFAULT = Plan({"load": {"history_days": 0}}, _ACCOUNTS, {1: DEFAULT_OBJECTS})

# The later versions of classes 15 and 64, and a manager with a key set of its own.
_OWN = [account(40 + i, role, ciphering="optional") for i, role in enumerate(ROLES)]
_OWN.append(account(43, "manager", ciphering="optional", keys={}))
LATER = Plan(
    {"logical_devices": [{}], "llc": [], "associations": _OWN}
    | {"dlms": {"association_version": 3}, "security": {"setup_version": 1}},
    _OWN,
    {1: []},
)

_FIRST_VALUES = {
    "data": {"value": b"old"},
    "register": {"value": 5},
    "extended_register": {"value": 5},
    "event_log": {"code": "0-0:96.11.0.255"},
    "measurement": {"measures": "1-0:2.8.0.255"},
    "maximum_demand": {"measures": "1-0:1.6.0.255"},
    "script_table": {"scripts": [[1, []]]},
}
_CONFIGURABLE = """data register extended_register tariff load_register billing_register
    static_demand
    demand_register profile_generic event_log load_profile clock script_table special_days
    sap_assignment image_transfer activity_calendar single_action_schedule hdlc_setup push_setup
    push_setup_v1 push_setup_v2
    disconnect_control register_monitor limiter mbus_client mbus_master_port mbus_diagnostic
    local_port_setup tcp_udp_setup ipv4_setup gprs_setup gsm_diagnostic gsm_diagnostic_v0
    measurement maximum_demand gas_register profile_status"""


def entry(kind, thing, **more):
    """A Thing as the configuration has it."""
    access = {
        role: {str(n) if n > 0 else f"method_{-n}": mode for n, mode in modes.items()}
        for role, modes in thing.access.items()
    }
    return {"class": kind, "obis": thing.code, "public": thing.public, "access": access, **more}


def every_class(seed):
    """One object of each class, with most rights drawn at random: (Things, their settings)."""
    draw = random.Random(seed)
    things, entries = [], []
    for number, name in enumerate(_CONFIGURABLE.split()):
        thing = Thing(name, f"0-0:128.0.{number}.255", public=draw.random() < 0.3)
        for role in ROLES:
            modes = thing.access[role] = {}
            for member in thing.members():
                if member < 0:
                    choices = METHOD_MODES if thing.kind.methods[~member] else []
                elif member in thing.kind.writable:
                    choices = ATTRIBUTE_MODES
                else:
                    choices = ["none", "read", "authenticated_read"]
                if choices and draw.random() < 0.8:
                    modes[member] = draw.choice(choices)
        things.append(thing)
        entries.append(entry(name, thing, **_FIRST_VALUES.get(name, {})))
    return things, entries


def varied(seed=1, things=(), entries=()):
    """Device 1 has the default objects, and 17 every class. Their manager is the public of 18."""
    drawn, settings = every_class(seed)
    clock = Thing("clock", "0-0:1.0.0.255")
    code = Thing("data", "0-0:96.11.0.255", access={"manager": {2: "read"}})
    gas = Thing("data", "0-0:96.13.0.255")
    accounts = [
        *[account(40 + i, role, ciphering="optional") for i, role in enumerate(ROLES)],
        *[account(40 + i, role, sap=17, ciphering="optional") for i, role in enumerate(ROLES)],
        *[
            account(50 + i, "manager", mechanism, sap=17, ciphering="optional")
            for i, mechanism in enumerate(("hls", "hls_md5", "hls_sha1", "hls_gmac", "lls"))
        ],
        account(32, "reader"),  # gets the pushes
        account(42, "public", sap=18),
    ]
    devices = [
        {"default_objects": True},
        {
            "sap": 17,
            "objects": [entry("clock", clock), entry("data", code, value=0), *settings, *entries],
        },
        {"sap": 18, "objects": [entry("data", gas, value=b"gas")]},
    ]
    return Plan(
        {"load": {"history_days": 0}, "logical_devices": devices, "associations": accounts},
        accounts,
        {1: DEFAULT_OBJECTS, 17: [clock, code, *drawn, *things], 18: [gas]},
    )
