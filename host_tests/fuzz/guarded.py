"""A meter with every kind of client, and the oracles for access."""

import pickle
import re
from functools import cache

from dlms.peer import AUTHENTICATION_KEY, KEY, MASTER_KEY
from fuzz.harness import Rig
from plcmeter import config
from plcmeter.config.default_meter import default_objects

PUBLIC, READER, MANAGER, PLAIN_MANAGER, SHA1_MANAGER, PRE_ESTABLISHED = 16, 32, 1, 2, 3, 48
MANAGERS = MANAGER, PLAIN_MANAGER, SHA1_MANAGER
CLIENTS = PUBLIC, READER, *MANAGERS, PRE_ESTABLISHED
PASSWORDS = {READER: b"read-all", PLAIN_MANAGER: b"managing", SHA1_MANAGER: b"a shared secret"}
# The values of two Data objects, the first for readers and managers, the second for managers.
PROTECTED, PRIVATE = b"for readers!", b"for managers"

_PRIVATE_NAMES = bytes((0, 0, 96, 1, 2, 255)), bytes((1, 0, 99, 2, 0, 255))
_PRIVATE_NAMES += (bytes((0, 0, 98, 1, 0, 255)),)
# The clock, the logical device name and the frame counters.
_PUBLIC_NAMES = b"\0\0\1\0\0\xff", b"\0\0\x2a\0\0\xff", b"\0\0\x2b\1\0\xff", b"\0\0\x2b\1\4\xff"
_ASSOCIATED = re.compile(r"client (\d+) is associated")
_OBJECTS = [
    {"class": "data", "obis": "0-0:96.1.1.255", "value": PROTECTED},
    {
        "class": "data",
        "obis": "0-0:96.1.2.255",
        "value": PRIVATE,
        "access": {"reader": {"value": "none"}},
    },
    {
        "class": "profile_generic",
        "obis": "1-0:99.2.0.255",
        "capture_objects": [(8, "0-0:1.0.0.255", 2, 0), (1, "0-0:96.1.2.255", 2, 0)],
    },
    {"class": "register", "obis": "1-0:14.7.0.255", "value": {"long-unsigned": 5000}},
    {"class": "extended_register", "obis": "1-0:1.6.0.255", "value": {"long-unsigned": 1}},
    {
        "class": "register_monitor",
        "obis": "0-0:16.1.0.255",
        "monitored_value": (3, "1-0:14.7.0.255", 2),
        "thresholds": [10],
        "actions": [[("0-0:10.0.106.255", 2), ("0-0:10.0.106.255", 1)]],
        "period": 900,
    },
    {
        "class": "limiter",
        "obis": "0-0:17.0.0.255",
        "monitored_value": (3, "1-0:1.7.0.255", 2),
        "actions": [("0-0:10.0.106.255", 1), ("0-0:10.0.106.255", 2)],
        "period": 900,
    },
    {"class": "mbus_client", "obis": "0-1:24.1.0.255", "primary_address": 1},
    {"class": "measurement", "obis": "1-0:42.8.0.255", "value": 5, "type": "long-unsigned"},
    {"class": "measurement", "obis": "1-0:51.24.0.255"},
    {"class": "maximum_demand", "obis": "1-0:2.6.0.255"},
    {"class": "gas_register", "obis": "0-1:24.2.1.255"},
    {"class": "profile_status", "obis": "0-0:96.10.1.255"},
    {
        "class": "load_profile",
        "obis": "0-0:98.1.0.255",
        "capture_objects": [
            (8, "0-0:1.0.0.255", 2, 0),
            (1, "0-0:96.10.1.255", 2, 0),
            (4, "0-1:24.2.1.255", 5, 0),
            (1, "0-0:96.1.2.255", 2, 0),
        ],
        "capture_period": 0,
        "profile_entries": 13,
        "buffer": [("2025-01-01 00:00", 0, None, "00")],
        "null_times": True,
    },
    {
        "class": "push_setup_v2",
        "obis": "0-1:25.9.0.255",
        "push_client_sap": READER,
        "push_object_list": [
            (7, "1-0:99.1.0.255", 2, 0xD001, (0, None), [(8, "0-0:1.0.0.255", 2, 0)]),
            (7, "1-0:99.2.0.255", 2, 0, (2, {"structure": [1, 2]}), []),
            (1, "0-0:96.1.2.255", 0, 0, (0, None), []),
        ],
    },
    {"class": "mbus_diagnostic", "obis": "0-1:24.9.0.255"},
    {"class": "local_port_setup", "obis": "0-0:20.0.0.255"},
    {"class": "ipv4_setup", "obis": "0-0:25.1.0.255"},
    {"class": "gsm_diagnostic", "obis": "0-0:25.6.0.255"},
    {"class": "data", "obis": "0-0:97.98.0.255", "value": 0},
]
_EVENTS = {
    "alarm": {"register": "0-0:97.98.0.255", "push": "0-0:25.9.0.255"},
    "routes": [{"on": [5, "60-63"], "alarm": 1, "counter": "1-0:1.6.0.255"}],
}


def settings(locked=False, **more):
    """If `locked`, the passwords are in no seed, so that no input can earn any right."""

    def client(number, role, mechanism, **options):
        secret = PASSWORDS.get(number)
        if secret:
            options["secret"] = (bytes(~byte & 255 for byte in secret) if locked else secret).hex()
        return {"client": number, "role": role, "authentication": mechanism, **options}

    return {
        "llc": [],
        "dlms": {"block_size": 200, "max_transfer": 1024, "association_version": 3},
        "load": {"phases": 3, "solar": 3000},
        "security": {"broadcast_key": KEY[::-1].hex()},
        "associations": [
            client(PUBLIC, "public", "none"),
            client(READER, "reader", "lls", events=True),
            client(MANAGER, "manager", "hls_gmac", ciphering="authenticated_encrypted"),
            client(PLAIN_MANAGER, "manager", "lls", ciphering="optional", events=True, keys={}),
            client(SHA1_MANAGER, "manager", "hls_sha1"),
            client(PRE_ESTABLISHED, "public", "none", pre_established=True, naming="LN"),
        ],
        "logical_devices": [{"objects": default_objects() + _OBJECTS}],
        "events": _EVENTS,
        **more,
    }


def _may_read(client, name, attribute):
    """Written apart from the firmware's rules."""
    if client in MANAGERS:
        return True
    if name[:4] == b"\0\0\x28\0":
        return name[4] in (0, CLIENTS.index(client) + 1)
    if client == READER:
        return not (name in _PRIVATE_NAMES and attribute == 2)
    return name in _PUBLIC_NAMES


class Guarded(Rig):
    """`earned` holds the clients whose secrets the input knows. No other may gain anything."""

    earned = ()

    def __init__(self, checked, stored=()):
        self.breaches = []
        self._checked = checked
        super().__init__(pickle.loads(checked), stored, checked=True)
        for obj in self.meter.model.devices[1].objects:
            for verb in "read", "select", "write", "invoke":
                setattr(obj, verb, self._spy(obj, verb, getattr(obj, verb)))
        secrets = [account.secret for account in self.meter.server.accounts if account.secret]
        self._secrets = [KEY, AUTHENTICATION_KEY, MASTER_KEY, *secrets]

    def _spy(self, obj, verb, method):
        # It sits behind the firmware's access check, and so sees what that lets through.
        def spy(who, index, *args):
            if hasattr(who, "challenges") and not self._allowed(who, obj, verb, index):
                name = obj.logical_name.hex()
                self.breaches.append(f"client {who.client} could {verb} {name}/{index}")
            return method(who, index, *args)

        return spy

    def _allowed(self, who, obj, verb, index):
        if verb == "invoke" and (obj.class_id, index) in ((15, 1), (12, 8)):
            return True  # reply_to_HLS_authentication
        if who.client not in (PUBLIC, PRE_ESTABLISHED, *self.earned):
            return False
        if verb in ("read", "select"):
            return _may_read(who.client, obj.logical_name, index)
        return who.client in MANAGERS

    def _sink(self, record):
        super()._sink(record)
        found = record["event"] == "info" and _ASSOCIATED.match(record["text"])
        if found and int(found[1]) not in (PUBLIC, PRE_ESTABLISHED, *self.earned):
            self.breaches.append(f"client {found[1]} was let in")

    def earn(self, *clients):
        self.earned = clients
        return self

    def managed(self):
        return any(client in MANAGERS for client in self.earned)

    def exchange(self, function, *args):
        """Call `function`, in which no time passes. Only a manager may change anything."""
        if self.managed():
            return function(*args)
        before = self.state()
        result = function(*args)
        assert self.state() == before, "the state changed without the right"
        return result

    def screen(self, output, data):
        """Check what the meter sent. It may echo what `data`, the input, holds."""
        hidden = self._secrets
        if not self.managed():
            hidden = hidden + [PRIVATE] + [PROTECTED] * (READER not in self.earned)
        for value in hidden:
            assert value not in output or value in data, f"{value!r} was given out"

    def check(self):
        super().check()
        assert not self.breaches, self.breaches[0]

    def restarted(self):
        """The meter after a power cut."""
        self.check()
        rig = Guarded.__new__(Guarded).earn(*self.earned)
        rig.__init__(self._checked, self.store.contents())
        return rig


@cache
def _load(pickled):
    return pickle.dumps(config.load(pickle.loads(pickled)))


def guarded(locked=False, **more):
    return Guarded(_load(pickle.dumps(settings(locked, **more))))


def drain(source, most=200):
    """What `source()` gives until it gives nothing."""
    found = []
    while item := source():
        found.append(item)
        assert len(found) < most, "the output never ends"
    return found
