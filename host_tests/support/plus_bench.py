"""A meter with IEC 62056-51, and a client that shows the bytes of its APDUs."""

import random

from plcmeter.codec.axdr import OCTETS, U8, U16, encode
from plcmeter_tools.concentrator import plus
from plcmeter_tools.concentrator.vde import VdeClient, data_set_image, parse_report

from .stations import traced_meter

PUBLIC, READER, MANAGER = 0x07, 0x0F, 0x17
KEYS = {
    PUBLIC: bytes.fromhex("A1A2A3A4A5A6A7A8"),
    READER: bytes.fromhex("B1B2B3B4B5B6B7B8"),
    MANAGER: bytes.fromhex("C1C2C3C4C5C6C7C8"),
}
ALGORITHMS = {PUBLIC: "des", READER: "sha1", MANAGER: "des"}
NUMBER = 0x108  # the variable of an unsigned that the public client cannot read
BULK = 0x208  # that of an octet string of 400 bytes
TIME_ZONE, BOX, DATA_SET, REPORT_TASK = 0x1C90, 0x02, 0x04, 0x0B  # of the default meter
INITIATE = bytes.fromhex("01 00 00 00 01 5E0300 FFFF 0200")
READ = bytes.fromhex("05 01 02 0108")
READ_RESPONSE = bytes.fromhex("0C 01 00 1107")
GET_STATUS = bytes.fromhex("02 00")
CLIENT_NUMBER = bytes.fromhex("1122334455667788")
SERIAL = bytes.fromhex("4D4D4D0000BC614E")

_OBJECTS = [
    {"class": "data", "obis": "0-0:96.1.0.255", "short_name": 0x100, "value": {"unsigned": 7}},
    {
        "class": "data",
        "obis": "0-0:96.1.1.255",
        "short_name": 0x200,
        "value": {"octet-string": "5A" * 400},
    },
]


def client_types(alarms=None):
    return [
        {
            "name": name,
            "key": KEYS[name].hex(),
            "algorithm": ALGORITHMS[name],
            "management": name == MANAGER,
            "alarm_addresses": (alarms or {}).get(name, []),
        }
        for name in KEYS
    ]


def settings(alarms=None, vde=None, **plus_settings):
    return {
        "llc": [],
        "associations": [{"client": 16}],
        "logical_devices": [{"objects": _OBJECTS}],
        "legacy": {"vde": vde, "plus": {"client_types": client_types(alarms), **plus_settings}},
    }


def full_meter(**plus_settings):
    """The settings of the default meter with this profile."""
    return {"legacy": {"plus": {"client_types": client_types(), **plus_settings}}}


def new_meter(store=None, seed=1, **changes):
    return traced_meter(settings(**changes), random=random.Random(seed).randbytes, store=store)


def string(contents):
    assert len(contents) < 128
    return bytes((len(contents),)) + contents


class ChannelLink:
    """A data link with no framing."""

    max_apdu = 514

    def __init__(self, meter, client=0x51, limit=0):
        self.channel = meter.server.open_channel(limit)
        self._pair = client, 1
        self._answers = []
        self.heard = []

    def send(self, lsdu):
        answer = self.channel.receive(*self._pair, lsdu)
        while answer:
            self._answers.append(answer)
            self.heard.append(answer)
            answer = self.channel.pending(*self._pair)

    def listen(self):
        return self._answers.pop(0) if self._answers else None

    def fetch(self):
        found = self.channel.notification()
        return found and found[2]


def association(transport, name=MANAGER, **options):
    defaults = {
        "key": KEYS[name],
        "algorithm": ALGORITHMS[name],
        "management": name == MANAGER,
        "random": random.Random(name).randbytes,
    }
    return plus.PlusAssociation(transport, name, **defaults | options)


def initiated(meter, name=MANAGER, **options):
    """The concentrator's client, on a link of its own."""
    client = VdeClient(association(plus.PlusTransport(ChannelLink(meter)), name, **options))
    client.initiate()
    return client


def every_service(transport):
    """With the default objects, on three transport connections at once."""
    manager = VdeClient(association(transport))
    reader = VdeClient(association(transport, READER, stsap=1))
    management = VdeClient(association(transport, dtsap=0))
    names = [client.initiate().vaa_name for client in (manager, reader, management)]
    assert names == [MANAGER, READER, MANAGER]
    assert manager.get_status(True)["vaas"] == [READER, MANAGER]
    assert management.read(0x0008) == [1024]
    assert TIME_ZONE in reader.get_name_list()
    assert reader.get_variable_attribute(TIME_ZONE)["type"] == 16
    assert manager.write({TIME_ZONE: bytes.fromhex("100078")}) == [None]
    assert reader.read(TIME_ZONE) == [120]

    assert manager.change_scope(True, [TIME_ZONE]) == [None]
    assert reader.read(TIME_ZONE) != [120]
    assert manager.change_scope(False, [TIME_ZONE]) == [None]

    message = bytes(range(250))  # longer than a frame on the power line, both ways
    assert manager.write({BOX: encode((OCTETS, U8, U16), (message, 0, 0))}) == [None]
    assert manager.read(BOX)[0][0] == message

    manager.start(REPORT_TASK)
    image = data_set_image({TIME_ZONE: bytes.fromhex("10003C")})
    assert manager.load(DATA_SET, image) == "ready"
    assert manager.get_data_set_attribute(DATA_SET)["state"] == "ready"
    assert manager.upload(DATA_SET) == image

    manager.make_usable(REPORT_TASK)  # which the load has broken
    manager.start(REPORT_TASK)
    reports = transport.unsolicited()
    assert {(found.server_identifier, found.client_type) for found in reports} == {
        (SERIAL, MANAGER)
    }
    assert [parse_report(found.pdu).values[TIME_ZONE] for found in reports] == [120, 60]
    manager.stop(REPORT_TASK)
    assert manager.get_ti_attribute(REPORT_TASK)["state"] == "stopped"
    manager.resume(REPORT_TASK)
    assert manager.get_ti_attribute(REPORT_TASK)["state"] == "running"
    manager.stop(REPORT_TASK)

    manager.abort()
    assert reader.read(TIME_ZONE) == [60]
    assert management.read(0x0018) == [0], "FatalError"


class Peer:
    """One transport connection, an APDU at a time."""

    def __init__(self, meter, name=MANAGER, stsap=0, dtsap=1, beside=None, client=0x51):
        self.meter, self.name, self.stsap, self.dtsap = meter, name, stsap, dtsap
        self.link = beside.link if beside else ChannelLink(meter, client)
        self.transport = beside.transport if beside else plus.PlusTransport(self.link)
        self.link.send(b"\xa0\x01")  # an empty segment, so that the meter knows of the link
        self.entity = beside.entity if beside else meter.legacy["plus"].links[-1]
        self.secret = ALGORITHMS.get(name, "des"), KEYS.get(name, bytes(8))

    @property
    def state(self):
        controller = self.entity.controllers.get(self.stsap << 10 | self.dtsap)
        return controller.state if controller else "Locked"

    def ask(self, apdu):
        self.transport.send(self.stsap, self.dtsap, apdu)
        return self.transport.receive(self.stsap, self.dtsap)

    def authenticate(self, number=CLIENT_NUMBER):
        reply = self.ask(b"\x04" + self.name.to_bytes(2, "big") + number)
        if reply:
            self.challenge = reply[9:]
        return reply

    def initiate(self, pdu=INITIATE, proof=None, context=0, address=b""):
        proof = proof or plus.cipher_number(*self.secret, self.challenge)
        return self.ask(b"\x06" + proof + bytes((context,)) + string(address) + string(pdu))

    def associate(self, **options):
        self.authenticate()
        assert self.initiate(**options)[0] == 7
        return self

    def mask(self, pdu):
        return plus.mask(
            pdu, plus.masking_key(*self.secret, self.challenge, 16), plus.DEFAULT_MASK
        )

    def request(self, pdu):
        return self.ask(b"\x00" + string(pdu))
