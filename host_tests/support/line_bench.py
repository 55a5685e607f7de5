"""A bare initiator for one meter at frame level. It runs on CPython and on MicroPython."""

import json

from plcmeter.environment import MemoryStore

from .stations import AARQ_PUBLIC, TITLE, mac_frame, psdus, traced_meter

INITIATOR = "0102030405060708"
OTHER_TITLE = "AA" * 8
CIASE = "900001"
DISCOVER = CIASE + "1D64000A0000"
PING = CIASE + "19" + TITLE
AARQ = AARQ_PUBLIC
AARQ_SN = "601DA109060760857405080102BE10040E01000000065F1F04001C1B2004B0"
AARQ_UNCONFIRMED = "601EA109060760857405080101BE11040F0100010000065F1F0400007E1F04B0"
RLRQ = "6203800100"
# The class and logical name of a Data object that holds an unsigned.
NUMBER = "00010000600100FF"

_SETTINGS = {
    "associations": [
        {"client": 1, "role": "manager", "events": True},
        {"client": 16},
        {"client": 32, "role": "reader"},
    ],
    "logical_devices": [
        {
            "objects": [
                {
                    "class": "data",
                    "obis": "0-0:96.1.0.255",
                    "short_name": 0x100,
                    "value": {"unsigned": 7},
                }
            ]
        }
    ],
}


def examples(file):
    """The standard's examples by name."""
    with open(__file__.rsplit("support", 1)[0] + "vectors/" + file + ".json") as stream:
        return {vector["name"]: vector for vector in json.load(stream)["vectors"]}


def sfsk(class_id):
    return f"{class_id:04X}00001A{class_id - 50:02X}00FF"


def register(address=1, title=TITLE):
    return f"{CIASE}1C{INITIATOR}01{title}{address:04X}"


def _crc16(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8408 * (crc & 1)
    return data + (crc ^ 0xFFFF).to_bytes(2, "little")


def hdlc(control, info="", destination="0223", source="03", more=False):
    size = len(destination + source + info) // 2 + (7 if info else 5)
    body = _crc16(
        bytes.fromhex(f"{0xA000 | more << 11 | size:04X}{destination}{source}{control:02X}")
    )
    return "7E" + (_crc16(body + bytes.fromhex(info)) if info else body).hex().upper() + "7E"


class Frame:
    """The first copy in a burst."""

    def __init__(self, slot, burst):
        count = b"\x6c\x3a\x56\x71\x1d\x4b\x27".index(burst[2:3]) + 1
        data = b"".join(burst[38 * i + 2 : 38 * i + 38] for i in range(count))
        self.slot, self.subframes, self.ic, self.cc = slot, count, data[2] >> 5, data[2] >> 2 & 7
        self.source, self.destination = int(data[3:6].hex()[:3], 16), int(data[3:6].hex()[3:], 16)
        self.sdu = data[7 : -3 - data[6]].hex().upper()


class Store(MemoryStore):
    """Keeps only what JSON can hold, counts its writes, and fails when told to."""

    writes = 0
    full = False

    def update(self, values):
        if self.full:
            raise OSError(28)
        self.writes += 1
        super().update(json.loads(json.dumps(values)))


class Bench:
    """Seconds pass only in `wait`. `repeated` holds the frames of others that the meter sent."""

    def __init__(self, store=None, **settings):
        self.settings = dict(_SETTINGS, **settings)
        self.store = store or Store()
        self._seed = 1
        self.slot = 0
        self.power_cut()

    def power_cut(self):
        self.meter = traced_meter(self.settings, random=self._random, store=self.store)
        self.line, self.drops = self.meter.line, self.meter.drops
        self.repeated = []

    def _random(self, count):
        data = bytearray(count)
        for i in range(count):
            self._seed = (self._seed * 1103515245 + 12345) % (1 << 31)
            data[i] = self._seed >> 16 & 255
        return bytes(data)

    def hear(self, sdu, destination=0xFFF, source=0xC00, credit=0, level=80):
        for psdu in psdus(mac_frame(sdu, source, destination, credit << 5 | credit << 2)):
            self.line.receive(self.slot, psdu, level)
            self.slot += 1
        self.line.process()

    def drain(self):
        """Let the meter send all that it has. Returns its own frames."""
        frames = []
        while self.line.due() is not None:
            self.slot = max(self.slot, self.line.due())
            frame = Frame(self.slot, self.line.transmit(self.slot))
            (frames if frame.cc == frame.ic else self.repeated).append(frame)
            self.line.process()
        self.slot = max(self.slot, self.line.mac.free)
        return frames

    def send(self, sdu, destination=0xFFF, **fields):
        self.hear(sdu, destination, **fields)
        return self.drain()

    def wait(self, seconds):
        self.meter.poll(self.meter.env.now + seconds)

    def register(self, **fields):
        self.send(register(), **fields)
        return self

    def status(self, name="state"):
        return self.line.status()[name]

    def ask(self, apdu, client=1, destination=1, **fields):
        """The reply to an APDU over the connectionless LLC, or None."""
        replies = self.send(f"9001{client:02X}{apdu}", destination, **fields)
        assert [frame.sdu[:6] for frame in replies] in ([], [f"90{client:02X}01"])
        return replies[0].sdu[6:] if replies else None

    def open(self, client=1, aarq=AARQ, **fields):
        assert "A203020100" in self.ask(aarq, client, **fields)
        return self

    def get(self, target, attribute=2, **fields):
        """The Data in hex, a data-access-result, or None outside an association."""
        reply = self.ask(f"C001C1{target}{attribute:02X}00", **fields) or ""
        if not reply.startswith("C401C1"):
            return None
        return reply[8:] if reply[6:8] == "00" else int(reply[8:], 16)

    def set(self, target, attribute, data, **fields):
        return int(self.ask(f"C101C1{target}{attribute:02X}00{data}", **fields)[6:], 16)

    def invoke(self, target, data, **fields):
        return int(self.ask(f"C301C1{target}0101{data}", **fields)[6:8], 16)

    def event(self):
        self.meter.server.report(1, self.meter.model.devices[1].find(bytes.fromhex(NUMBER[4:])), 2)


def managed(**settings):
    """A meter that is registered as 001, with the manager associated."""
    return Bench(**settings).register().open()
