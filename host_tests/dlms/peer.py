"""A bare client for these tests, which builds its own APDUs and ciphers with `cryptography`."""

import random

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from plcmeter import config
from plcmeter.codec import axdr
from plcmeter.cosem.model import AccessError, CosemObject, Model
from plcmeter.dlms.server import Server
from plcmeter.environment import Environment
from plcmeter.trace import Trace

H = bytes.fromhex
KEY = H("000102030405060708090A0B0C0D0E0F")
AUTHENTICATION_KEY = H("D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF")
MASTER_KEY = H("00112233445566778899AABBCCDDEEFF")
METER_TITLE = H("4D4D4D0000BC614E")
TITLE = b"CLIENT01"
PASSWORD = b"12345678"
CTOS = b"K56iVagY"

# Class id and logical name.
CLOCK = H("0008 0000010000FF")
NUMBER = H("0001 0000600100FF")
TEXT = H("0001 0000600101FF")
GUARDED = H("0001 0000600102FF")
PROBE = H("270F 0000600103FF")
MISSING = H("0001 0000606363FF")
ASSOCIATION = H("000F 0000280000FF")
SECURITY_SETUP = H("0040 00002B0000FF")
FRAME_COUNTER = H("0001 00002B0100FF")
LONG_VALUE = b"\x01\x82\x01\x2c" + b"".join(b"\x12" + n.to_bytes(2, "big") for n in range(300))

NOT_POSSIBLE = H("D8 01 01")
NOT_SUPPORTED = H("D8 01 02")
OTHER_REASON = H("D8 01 03")


def bits(*numbers):
    return sum(1 << 23 - number for number in numbers)


def without(*numbers):
    return 0xFFFFFF & ~bits(*numbers)


def size(count):
    if count < 128:
        return bytes([count])
    return bytes([0x81, count]) if count < 256 else b"\x82" + count.to_bytes(2, "big")


def tlv(tag, contents):
    return bytes([tag]) + size(len(contents)) + contents


def octets(contents):
    return tlv(9, contents)


def split(data):
    """The length-prefixed string at the start of `data`, and the rest."""
    width = data[0] & 0x7F if data[0] & 0x80 else 0
    count = int.from_bytes(data[1 : 1 + width], "big") if width else data[0]
    assert len(data) >= 1 + width + count
    return data[1 + width : 1 + width + count], data[1 + width + count :]


def acse_fields(apdu):
    rest, after = split(apdu[1:])
    assert not after
    fields = {}
    while rest:
        tag = rest[0]
        fields[tag], rest = split(rest[1:])
    return fields


def verdict(aare):
    """(result, diagnostic), the diagnostic being negative if it is the ACSE provider's."""
    fields = acse_fields(aare)
    return fields[0xA2][2], fields[0xA3][4] * {0xA1: 1, 0xA2: -1}[fields[0xA3][0]]


def information(apdu):
    return split(acse_fields(apdu)[0xBE][1:])[0]


def initiate(conformance=0xFFFFFF, pdu=0xFFFF, version=6, confirmed=True, dedicated_key=None):
    return (
        b"\1"
        + (tlv(1, dedicated_key) if dedicated_key else b"\0")
        + (b"\0" if confirmed else b"\1\0")
        + bytes([0, version])
        + H("5F1F0400")
        + conformance.to_bytes(3, "big")
        + pdu.to_bytes(2, "big")
    )


def aarq(context=1, mechanism=0, value=None, title=None, request=None, **more):
    """`more` adds, replaces or with None removes fields, as in xA9=b"..."."""
    fields = {0xA1: tlv(6, H("608574050801") + bytes([context]))}
    if title:
        fields[0xA6] = tlv(4, title)
    if mechanism:
        fields[0x8A] = H("0780")
        fields[0x8B] = H("608574050802") + bytes([mechanism])
        fields[0xAC] = tlv(0x80, value)
    fields[0xBE] = tlv(4, request or initiate())
    fields.update({int(name[1:], 16): contents for name, contents in more.items()})
    tags = sorted((tag for tag in fields if fields[tag] is not None), key=lambda tag: tag & 0x1F)
    return tlv(0x60, b"".join(tlv(tag, fields[tag]) for tag in tags))


def rlrq(request=None):
    return tlv(0x62, H("800100") + (tlv(0xBE, tlv(4, request)) if request else b""))


def get(target, attribute=2, invoke=0xC1, selection=b"\0"):
    return bytes([0xC0, 1, invoke]) + target + bytes([attribute]) + selection


def get_next(number, invoke=0xC1):
    return bytes([0xC0, 2, invoke]) + number.to_bytes(4, "big")


def set_(target, value, attribute=2, invoke=0xC1):
    return bytes([0xC1, 1, invoke]) + target + bytes([attribute, 0]) + value


def action(target, method, parameter=None, invoke=0xC1):
    tail = b"\1" + parameter if parameter else b"\0"
    return bytes([0xC3, 1, invoke]) + target + bytes([method]) + tail


def datablock(last, number, raw):
    return bytes([last]) + number.to_bytes(4, "big") + size(len(raw)) + raw


def seal(control, key, authentication_key, iv, plain):
    """The ciphered content after the security header (5.4.8.3.4.2)."""
    associated = bytes([control]) + authentication_key
    if not control & 0x20:
        return plain + AESGCM(key).encrypt(iv, b"", associated + plain)[:12]
    return AESGCM(key).encrypt(iv, plain, associated)[: len(plain) + 12 * bool(control & 0x10)]


class Probe(CosemObject):
    """Long, slow and faulty values, and a method that returns its parameter."""

    class_id = 9999
    ATTRIBUTES = (
        ("long", axdr.ANY, 1, None),
        ("breaks_off", axdr.ANY, 1, None),
        ("bug", axdr.ANY, 1, None),
        ("hungry", axdr.ANY, 1, None),
    )
    METHODS = (("echo", axdr.ANY), ("nothing", axdr.I8))
    METHOD_OFFSET = 0x30
    SELECTORS = (1,)
    produced = 0
    calls = 0

    def read(self, who, attribute):
        if attribute > 3:
            raise ZeroDivisionError if attribute == 4 else MemoryError
        return self._pieces(attribute == 3)

    def select(self, who, attribute, selector, parameters):
        return parameters

    def _pieces(self, breaks_off):
        for start in range(0, len(LONG_VALUE), 4):
            if breaks_off and start > 150:
                raise AccessError(1)
            self.produced += 4
            yield LONG_VALUE[start : start + 4]

    def echo(self, who, parameter):
        self.calls += 1
        return parameter

    def nothing(self, who, _):
        self.calls += 1


_AUTHENTICATED_ONLY = {"manager": {"value": "authenticated_read_write"}}
OBJECTS = [
    {"class": "clock", "obis": "0-0:1.0.0.255", "short_name": 0x1C80, "rate": 0},
    {"class": "data", "obis": "0-0:96.1.0.255", "short_name": 0x100, "value": {"unsigned": 7}},
    {"class": "data", "obis": "0-0:96.1.1.255", "short_name": 0x200, "value": b"text"},
    {
        "class": "data",
        "obis": "0-0:96.1.2.255",
        "short_name": 0x300,
        "value": {"unsigned": 9},
        "access": _AUTHENTICATED_ONLY,
    },
]


class Bench:
    """A server with a few objects, one channel, and its trace."""

    def __init__(self, max_apdu=0, store=None, random_bytes=None, **settings):
        self.records = []
        settings.setdefault("logical_devices", [{"objects": OBJECTS}])
        self.config = config.load(settings)
        source = random_bytes or random.Random(1).randbytes
        self.env = Environment(Trace(self.records.append), source, store)
        self.model = Model(self.config, self.env)
        self.probe = Probe(PROBE[2:], 0xD000)
        if settings["logical_devices"][0].get("objects") is OBJECTS:
            self.model.devices[1].add(self.probe)
        self.server = Server(self.config, self.env, self.model)
        self.channel = self.server.open_channel(max_apdu)

    def send(self, apdu, client=1, broadcast=False):
        return self.channel.receive(client, 1, apdu, broadcast)

    def value(self, target):
        return self.model.devices[1].find(target[2:]).read(None, 2)

    def last_drop(self):
        return [record["text"] for record in self.records if record["event"] == "drop"][-1]


def manager(**more):
    return [{"client": 1, "role": "manager", **more}]


def opened(context=1, conformance=0xFFFFFF, pdu=0xFFFF, **settings):
    """A bench on which client 1 is associated as a manager, with no security."""
    bench = Bench(associations=manager(), **settings)
    assert verdict(bench.send(aarq(context, request=initiate(conformance, pdu)))) == (0, 0)
    return bench


class Secure:
    """A client that ciphers."""

    def __init__(self, bench, control=0x30, title=TITLE, counter=0, key=KEY, client=1):
        self.bench, self.control, self.title, self.client = bench, control, title, client
        self.counter, self.key, self.authentication_key = counter, key, AUTHENTICATION_KEY
        self.dedicated_key = None
        self.seen = []  # (tag, control, counter) of each ciphered reply

    def protect(self, plain, control=None, dedicated=False, general=None, key=None):
        """`general` is the title field of general ciphering."""
        control = self.control if control is None else control
        iv = self.title.ljust(8, b"\0") + self.counter.to_bytes(4, "big")
        self.counter += 1
        key = key or (self.dedicated_key if dedicated else self.key)
        content = (
            bytes([control]) + iv[8:] + seal(control, key, self.authentication_key, iv, plain)
        )
        if general is not None:
            return tlv(0xDB + dedicated, general) + size(len(content)) + content
        return tlv(plain[0] + (8 if plain[0] >= 0xC0 else 32) * (1 + dedicated), content)

    def unprotect(self, apdu):
        tag, rest = apdu[0], apdu[1:]
        if tag in (0xDB, 0xDC):
            title, rest = split(rest)
            assert title == METER_TITLE
        content, rest = split(rest)
        assert not rest
        dedicated = tag == 0xDC or tag in range(0x41, 0x60) or tag in range(0xD0, 0xD8)
        key = self.dedicated_key if dedicated else self.key
        control, iv = content[0], METER_TITLE + content[1:5]
        plain = content[5:-12] if control & 0x10 else content[5:]
        if control & 0x20:
            plain = seal(0x20, key, b"", iv, plain)
        assert seal(control, key, self.authentication_key, iv, plain) == content[5:]
        assert tag >= 0xDB or tag == plain[0] + (8 if tag >= 0xC0 else 32) * (1 + dedicated)
        self.seen.append((tag, control, int.from_bytes(iv[8:], "big")))
        return plain

    def send(self, plain, **how):
        """The reply, still protected."""
        return self.bench.send(self.protect(plain, **how), self.client)

    def ask(self, plain, **how):
        return self.unprotect(self.send(plain, **how))

    def propose(self, context=3, mechanism=0, value=CTOS, **terms):
        self.dedicated_key = terms.get("dedicated_key")
        request = self.protect(initiate(**terms))
        return self.bench.send(aarq(context, mechanism, value, self.title, request), self.client)

    def gmac(self, challenge, title=None, counter=None):
        header = b"\x10" + (self.counter if counter is None else counter).to_bytes(4, "big")
        iv = (title or self.title) + header[1:]
        return header + seal(0x10, self.key, self.authentication_key, iv, challenge)[-12:]

    def open(self, **terms):
        """Associate by LN, through HLS-GMAC if the meter asks for it."""
        gmac = self.bench.server.account(self.client, 1).mechanism == 5
        aare = self.propose(mechanism=5 * gmac, **terms)
        assert verdict(aare) == (0, 14 * gmac), self.bench.last_drop()
        self.unprotect(information(aare))
        if gmac:
            reply = self.ask(action(ASSOCIATION, 1, octets(self.gmac(stoc(aare)))))
            assert reply[:6] == H("C701C1 000100")
        return self


def stoc(aare):
    return acse_fields(aare)[0xAA][2:]


def fetch(ask, request):
    """The Data that a GET returns, joined from its blocks if there are any."""
    reply, data = ask(request), b""
    if reply[1] == 1:
        assert reply[3] == 0, reply.hex()
        return reply[4:]
    for number in range(1, 10000):
        assert (
            reply[:3] + reply[4:9] == b"\xc4\2" + request[2:3] + number.to_bytes(4, "big") + b"\0"
        )
        data += split(reply[9:])[0]
        if reply[3]:
            return data
        reply = ask(get_next(number, request[2]))
    raise AssertionError("the blocks never end")
