"""A conversation over the power line that makes every kind of write. It also runs on MicroPython.

The client notes each counter that the meter sends and each frame that it accepts.
"""

from plcmeter import config
from plcmeter.codec.gcm import Gcm
from plcmeter.environment import Environment
from plcmeter.meter import Meter
from support import line_bench
from support.line_bench import INITIATOR, RLRQ
from support.stations import TITLE

H = bytes.fromhex
FIRST, SECOND, DEDICATED = [bytes(range(start, start + 16)) for start in (0, 32, 64)]
_WRAPPED = {
    FIRST: "26DE33DDF46BB04F7762E931BD7590FAEE90B48687571982",
    SECOND: "20AC18CA25763035F8024B2CCAF95ED43E80C331E0677CD7",
    DEDICATED: "4108C2E1712EC12B6E331B7BF73BD12B7BA39D11F336623B",
}
_AUTHENTICATION_KEY = H("D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF")
_REFUSED = H("D80101")
WITNESS = 102
CLOCK, MESSAGE, LOG = "0008 0000010000FF", "0001 0000600D00FF", "0007 0000636200FF"
IMAGE, PHY, SCRIPTS = "0012 00002C0000FF", "0032 00001A0000FF", "0009 00000A006AFF"
SECURITY, SCHEDULE = "0040 00002B0000FF", "0016 00000F0001FF"
GET_TIME = "C001C1" + CLOCK + "0200"
IMAGE_DATA = bytes(n * 7 & 255 for n in range(1100))

SETTINGS = {
    "load": {"history_days": 0, "phases": 3, "solar": 3000},
    "security": {"counter_reserve": 2},
    "llc": ["connectionless"],
    "mac": {"not_addressed_timeout": 0},
    "associations": [
        {"client": 16},
        {"client": 32, "role": "reader", "authentication": "lls", "password": "12345678"},
        {"client": 1, "role": "manager", "authentication": "hls_gmac", "ciphering": "optional"},
        # A ciphered APDU does not name its client, so old ones can be tried here.
        {
            "client": WITNESS,
            "naming": "LN",
            "pre_established": True,
            "ciphering": "authenticated",
            "client_title": INITIATOR,
        },
    ],
    "logical_devices": [
        {
            "default_objects": True,
            "objects": [
                {
                    "class": "profile_generic",
                    "obis": "1-0:99.2.0.255",
                    "capture_objects": [[3, "1-0:1.8.0.255", 2, 0]],
                    "capture_period": 3600,
                },
                {"class": "measurement", "obis": "1-0:41.8.0.255", "value": 5000},
                {"class": "maximum_demand", "obis": "1-0:2.6.0.255"},
                {"class": "profile_status", "obis": "0-0:96.10.1.255"},
                {
                    "class": "load_profile",
                    "obis": "1-0:99.3.0.255",
                    "capture_objects": [
                        [1, "0-0:96.10.1.255", 2, 0],
                        [1, "0-0:96.13.0.255", 2, 0],
                    ],
                    "capture_period": 3600,
                },
                {"class": "push_setup_v2", "obis": "0-1:25.9.0.255"},
                {"class": "data", "obis": "0-0:96.7.21.255", "value": {"long-unsigned": 0}},
                {"class": "data", "obis": "0-0:97.98.0.255", "value": 0},
                {"class": "mbus_client", "obis": "0-1:24.1.0.255"},
                {"class": "mbus_diagnostic", "obis": "0-1:24.9.0.255"},
            ],
        }
    ],
    # Setting the clock and disconnecting each change a counter and an alarm along with the log.
    "events": {
        "alarm": {"register": "0-0:97.98.0.255", "descriptor": None},
        "routes": [{"on": [5, 62], "counter": "0-0:96.7.21.255", "alarm": 3}],
    },
}
_CHECKED = []


def _copy(value):
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list) else value


def boot(store):
    if not _CHECKED:
        _CHECKED.append(config.load(SETTINGS))
    return Meter(_copy(_CHECKED[0]), Environment(store=store), checked=True)


def view(meter):
    """All that should outlast a power cut, apart from counters and open associations."""
    found, device = {}, meter.model.devices[1]
    for obj in device.objects:
        if obj.class_id not in (12, 15, 53) and obj.logical_name != H("00002B0100FF"):
            for index in range(2, obj.attribute_count + 1):
                value = device.read(None, obj, index)
                value = value if isinstance(value, bytes) else b"".join(value)
                found[obj.logical_name.hex() + "/" + str(index)] = value.hex()
    del found["00001a0000ff/12"]  # min_delta_credit starts afresh
    found["accounts"] = [[a.secret.hex(), a.policy] for a in meter.server.accounts]
    found["keys"] = [key and key.hex() for key in meter.server.keys.values]
    pages = [meter.env.store.get(f"bulk-1-00002c0000ff-{n}", "") for n in (0, 1)]
    found["image"] = [
        [page[256 * n : 256 * n + 256] for n in range(8) if bits << n & 0x80]
        for page, bits in zip(pages, H(found["00002c0000ff/3"])[2:])  # noqa: B905
    ]
    return found


def associated(meter):
    channels = meter.line.llcs[1].channels()
    found = [who for _, channel in channels for who in channel.associations]
    return sorted(who.client for who in found if who.client != WITNESS)


def _tlv(tag, contents):
    return bytes([tag] + [0x81] * (len(contents) > 127) + [len(contents)]) + contents


def _aarq(context, mechanism, value, request):
    fields = H("A109060760857405080" + "10" + str(context)) + _tlv(0xA6, _tlv(4, H(INITIATOR)))
    fields += H("8A0207808B076085740508020" + str(mechanism)) + _tlv(0xAC, _tlv(0x80, value))
    return _tlv(0x60, fields + _tlv(0xBE, _tlv(4, request)))


def _initiate(dedicated=None):
    return b"\1" + (_tlv(1, dedicated) if dedicated else b"\0") + H("0000065F1F0400FFFFFFFFFF")


class Client:
    """The manager, on a channel of its own. Each request gives whether it succeeded."""

    dedicated = None

    def __init__(self, meter, key=FIRST, counter=0):
        self.meter, self.key, self.counter = meter, key, counter
        self.channel = meter.server.open_channel()
        self.sent = []  # (key, the meter's counter)
        self.accepted = []  # (key, APDU)
        self.last = None  # likewise, whether accepted or not

    def exchange(self, apdu, client=1):
        return self.heard(self.channel.receive(client, 1, apdu))

    def heard(self, reply):
        """The reply in plain."""
        key = self.last and self.last[0]
        if reply[0] == 0x61 and reply[-33:-30] == H("281F30"):
            self._note(key, reply[-30:-26])
        elif reply[0] in (0xCC, 0xCD, 0xCF, 0xD4, 0xD5, 0xD7):
            self._note(key, reply[3:7])
            reply = Gcm(key, H(TITLE) + reply[3:7]).decrypt(reply[7:-12])
            if reply[:9] == H("C701C1 000100 091110"):
                self.sent.append((self.key, reply[9:13]))
        return reply

    def _note(self, key, counter):
        self.sent.append((key, counter))
        self.accepted.append(self.last)

    def protect(self, plain, dedicated=None):
        self.counter += 1
        key, counter = dedicated or self.key, self.counter.to_bytes(4, "big")
        gcm = Gcm(key, H(INITIATOR) + counter, b"\x30" + _AUTHENTICATION_KEY)
        tag = plain[0] + (32 if plain[0] == 1 else 16 if dedicated else 8)
        self.last = key, _tlv(tag, b"\x30" + counter + gcm.encrypt(plain) + gcm.tag())
        return self.last[1]

    def ask(self, request):
        reply = self.exchange(self.protect(H(request), self.dedicated))
        if reply[:2] == b"\xc5\5":  # a result for each attribute
            return not any(reply[4:])
        return reply[3:4] == b"\0"

    def set(self, target, attribute, data):
        return self.ask(f"C101C1{target}{attribute:02X}00{data}")

    def invoke(self, target, method, data="0F00"):
        return self.ask(f"C301C1{target}{method:02X}01{data}")

    def release(self, client=1):
        self.dedicated = None
        return self.exchange(H(RLRQ), client)[0] == 0x63

    def open(self, dedicated=None):
        self.release()
        aare = self.exchange(_aarq(3, 5, b"12345678", self.protect(_initiate(dedicated))))
        if H("A203020100") not in aare:
            return False
        header = b"\x10" + self.counter.to_bytes(4, "big")
        challenge = aare[aare.index(H("AA128010")) + 4 :][:16]
        gcm = Gcm(self.key, H(INITIATOR) + header[1:], b"\x10" + _AUTHENTICATION_KEY + challenge)
        done = self.invoke("000F 0000280000FF", 1, "0911" + (header + gcm.tag()).hex())
        self.dedicated = dedicated
        return done

    def transfer(self, key):
        done = self.invoke(SECURITY, 2, "0101 0202 1600 0918" + _WRAPPED[key])
        if done:
            self.key = key
        return done

    def replay(self):
        """Try old frames again. A dedicated one passes for a global one if its tag is changed."""
        frames = [apdu for key, apdu in self.accepted if key == self.key and apdu[0] > 0xC0]
        for apdu in frames[:1] + frames[-2:]:
            reply = self.channel.receive(WITNESS, 1, bytes([0xC8 | apdu[0] & 7]) + apdu[1:])
            assert reply == _REFUSED, "an old frame was accepted"

    def read_counter(self):
        self.channel.receive(16, 1, H(line_bench.AARQ))
        reply = self.channel.receive(16, 1, H("C001C1 0001 00002B0100FF 0200"))
        self.counter = int.from_bytes(reply[5:], "big")

    def block(self, number, data=IMAGE_DATA):
        block = _tlv(9, data[128 * number : 128 * number + 128])
        return self.invoke(IMAGE, 2, f"0202 06{number:08X}" + block.hex())


class Initiator(Client):
    """The same, on the power line."""

    def __init__(self, meter):
        super().__init__(meter)
        self.bench = bench = _Bench(meter)
        queue = meter.line.mac.reply

        # The meter may store more after it has answered.
        def reply(frame, sdu):
            self._reply = self.heard(sdu[3:])
            queue(frame, sdu)

        meter.line.mac.reply = reply
        self.wait = lambda seconds: bench.wait(seconds) or True

    def exchange(self, apdu, client=1):
        self._reply = b"?"
        self.bench.send(bytes([0x90, 1, client]) + apdu, self.meter.line.mac.address)
        return self._reply

    def register(self):
        return self.bench.register().status("address") == 1

    def log_in(self, password):
        self.release(32)
        return H("A203020100") in self.exchange(_aarq(1, 1, password, _initiate()), 32)


class _Bench(line_bench.Bench):
    def __init__(self, meter):
        self.meter, self.line, self.slot, self.repeated = meter, meter.line, 0, []


def _script(identifier, *actions):
    parts = [
        f"0205 16{service:02X} 12{target[:4]} 0906{target[5:]} 0F{index:02X} {data}"
        for service, target, index, data in actions
    ]
    return f"0202 12{identifier:04X} 01{len(parts):02X}" + "".join(parts)


_SWITCH = "0046 000060030AFF"
_SCRIPTS = "0103" + "".join(
    [
        _script(1, (2, _SWITCH, 1, "0F00")),
        _script(2, (2, _SWITCH, 2, "0F00"), (1, PHY, 9, "0101 120E02"), (1, MESSAGE, 2, "090132")),
        _script(3, (2, "0033 00001A0100FF", 1, "120000"), (1, MESSAGE, 2, "090133")),
    ]
)
_NOON = "090C 07EA0301FF0C0000008000FF"
# Name, method of the client, and its arguments. What a step in LAZY changes is stored later, or
# after a failure to store it, along with the next.
STEPS = [
    ("registration", "register"),
    ("the reader's association", "log_in", b"12345678"),
    ("the manager's association", "open"),
    ("a GET", "ask", GET_TIME),
    ("another GET", "ask", GET_TIME),
    ("a SET", "set", MESSAGE, 2, "0905 68656C6C6F"),
    ("attribute 0", "set", CLOCK, 0, "0209 00" + _NOON + "10FFC4 00 00 00 0F1E 0301 00"),
    (
        "the S-FSK setup",
        "set",
        PHY,
        0,
        "020F 00 1601" + "00" * 6 + "0101120E01 1601 000000 0301 00",
    ),
    ("a new key", "transfer", SECOND),
    ("a new password", "set", "000F 0000280002FF", 7, "0908" + b"changed!".hex()),
    ("a stronger policy", "invoke", SECURITY, 1, "1603"),
    ("new scripts", "set", SCRIPTS, 2, _SCRIPTS),
    ("a schedule", "set", SCHEDULE, 4, "0101 0202 09040D1E0000 090507EA0301FF"),
    ("its time", "wait", 7200),
    ("a script", "invoke", SCRIPTS, 1, "120002"),
    ("periodic captures", "wait", 7200),
    ("a push's destination", "set", "0028 0001190900FF", 3, "0203 1601 09033A3A31 1600"),
    ("its receiver", "set", "0028 0001190900FF", 9, "0F20"),
    ("a capture", "invoke", "0007 0100630200FF", 2),
    ("a register's reset", "invoke", "0003 0100010800FF", 1),
    ("a phase's reset", "invoke", "0003 0100290800FF", 1),
    ("a maximum's reset", "invoke", "0004 0100020600FF", 1),
    ("an M-Bus slave", "invoke", "0048 0001180100FF", 1),
    ("the first key again", "transfer", FIRST),
    ("an image", "invoke", IMAGE, 1, "0202 09027631 060000044C"),
    ("its last block", "block", 8),
    ("its first block", "block", 0),
    ("that block corrected", "block", 0, IMAGE_DATA[1:]),
    ("a smaller image", "invoke", IMAGE, 1, "0202 09027632 0600000080"),
    ("its block", "block", 0),
    ("its activation", "invoke", IMAGE, 4),
    ("a release", "release"),
    ("a dedicated key", "open", DEDICATED),
    ("a GET under it", "ask", GET_TIME),
    ("its release", "release"),
    ("an association without", "open"),
    ("that key as the global one", "transfer", DEDICATED),
    ("a GET under that", "ask", GET_TIME),
    ("a script that leaves the network", "invoke", SCRIPTS, 1, "120003"),
    ("a new registration", "register"),
    ("the new password", "log_in", b"changed!"),
    ("the last association", "open"),
]
LAZY = ("register", "wait")


def take(client, step):
    return getattr(client, step[1])(*step[2:])
