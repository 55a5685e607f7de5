"""What Gurux's conformance tests ask of objects, in our own code, through the default meter."""

import re
import struct
from datetime import datetime, timedelta

import pytest

from dlms.peer import (
    ASSOCIATION,
    CLOCK,
    PASSWORD,
    Bench,
    H,
    Secure,
    aarq,
    action,
    fetch,
    get,
    octets,
    set_,
    split,
)
from plcmeter.codec import axdr

PROFILES = {"load": H("0007 0100630100FF"), "events": H("0007 0000636200FF")}
IMAGE = H("0012 00002C0000FF")

# The type of each attribute from 2 on. A letter is a simple type, () a structure, [] an array
# and . any type.
LETTERS = {
    0: "n",
    3: "b",
    4: "s",
    5: "l",
    6: "L",
    9: "o",
    15: "c",
    16: "h",
    17: "C",
    18: "H",
    22: "e",
}
SIZES = {"n": 0, "b": 1, "l": 4, "L": 4, "c": 1, "h": 2, "C": 1, "H": 2, "e": 1}
COLUMN, NAME = "(HocH)", "(CCHCCCC)"
CALENDAR = "o [(ooo)] [(oCCCCCCC)] [(C[(ooH)])]"
TYPES = {
    1: ".",
    3: ". (ce)",
    4: ". (ce) . o",
    5: ". . (ce) . o o L H",
    7: f"[.] [{COLUMN}] L e {COLUMN} L L",
    8: "o h C o o c b e",
    9: "[(H[(eHoc.)])]",
    11: "[(HoC)]",
    15: f"[(HCo([(ce.)][(ce)]))] (cH) {NAME} (sHHCco) {NAME} o e o",
    17: "[(Ho)]",
    18: "L s L b e [(Loo)]",
    20: f"{CALENDAR} {CALENDAR} o",
    22: "(oH) e [(oo)]",
    23: "e C C H H H H H",
    40: f"[{COLUMN}] (eoe) [.] H C H",
    64: "e e o o",
    70: "b e e",
}


def types(data):
    """The types of the Data at the start, as in TYPES, and what follows it."""
    if data[0] in (1, 2):
        width = data[1] & 0x7F if data[1] & 0x80 else 0
        count = int.from_bytes(data[2 : 2 + width], "big") if width else data[1]
        text, rest = "", data[2 + width :]
        for _ in range(count):
            inner, rest = types(rest)
            text += inner
        return ("[%s]" if data[0] == 1 else "(%s)") % text, rest
    letter = LETTERS[data[0]]
    if letter == "s":
        return letter, data[2 + (data[1] + 7) // 8 :]
    return letter, split(data[1:])[1] if letter == "o" else data[1 + SIZES[letter] :]


def matches(shape, data):
    anything = r"(?:\w|\(\w*\)|\[\w*\])"
    pattern = {"(": r"\(", ")": r"\)", "[": r"\[(?:", "]": r")*\]", ".": anything}
    found, rest = types(data)
    return not rest and re.fullmatch("".join(pattern.get(c, c) for c in shape), found)


class Manager(Secure):
    def __init__(self):
        super().__init__(Bench(logical_devices=[{"default_objects": True}]))
        self.open()

    def raw(self, target, attribute=2, selection=b"\0"):
        return fetch(self.ask, get(target, attribute, selection=selection))

    def get(self, *args):
        return axdr.decode(self.raw(*args))

    def set(self, target, attribute, value):
        assert self.ask(set_(target, value, attribute)) == H("C501C1 00")

    def invoke(self, target, method, parameter):
        assert self.ask(action(target, method, parameter)) == H("C701C1 0000")

    def entries(self, profile, first, last, columns=0):
        numbers = struct.pack(">BIBIBHBH", 6, first, 6, last, 18, 1, 18, columns)
        return self.get(profile, 2, H("01 02 0204") + numbers)

    def between(self, profile, low, high, only_time=False):
        time = H("0204 120008") + octets(CLOCK[2:]) + H("0F02 120000")
        columns = b"\1\1" + time if only_time else b"\1\0"
        return self.get(profile, 2, H("01 01 0204") + time + octets(low) + octets(high) + columns)


def stamp(time, deviation=-0x8000, status=0xFF):
    fields = time.year, time.month, time.day, 0xFF, time.hour, time.minute, time.second
    return struct.pack(">H7BhB", *fields, 0, deviation, status)


def local(raw):
    year, month, day, _, *time = struct.unpack_from(">H6B", raw)
    return datetime(year, month, day, *time)


def utc(raw):
    return local(raw) + timedelta(minutes=int.from_bytes(raw[9:11], "big", signed=True))


@pytest.fixture
def client():
    return Manager()


def test_every_readable_attribute_of_every_object_has_the_type_of_its_class(client):
    objects = client.get(ASSOCIATION)
    assert {class_id for class_id, *_ in objects} == set(TYPES)
    for class_id, _, name, (attributes, _) in objects:
        target, shapes = class_id.to_bytes(2, "big") + name, TYPES[class_id].split()
        assert client.get(target, 1) == name
        assert len(attributes) == 1 + len(shapes)
        for (index, mode, _), shape in zip(attributes[1:], shapes, strict=True):
            if mode in (1, 3, 4, 6):
                assert matches(shape, client.raw(target, index)), (target.hex(), index)
            else:
                assert client.ask(get(target, index)) == H("C401C1 01 03")


def test_the_public_client_reads_the_logical_device_name(client):
    client.bench.send(aarq(), 16)
    name = client.bench.send(get(H("0001 00002A0000FF")), 16)
    assert name == H("C401C100") + octets(b"MMM0000012345678")


@pytest.mark.parametrize(("sap", "context", "mechanism"), [(32, 1, 1), (1, 3, 5)])
def test_the_association_object_describes_the_association(client, sap, context, mechanism):
    client.bench.send(aarq(1, 1, PASSWORD), 32)
    ask = client.ask if sap == 1 else lambda apdu: client.bench.send(apdu, 32)
    partners, name, terms, method, status = (
        axdr.decode(fetch(ask, get(ASSOCIATION, index))) for index in (3, 4, 5, 6, 8)
    )
    assert (partners, status) == ((sap, 1), 2)
    assert (name, method) == ((2, 16, 756, 5, 8, 1, context), (2, 16, 756, 5, 8, 2, mechanism))
    assert "1" in terms[0] and terms[1:4] == (1024, 0xFFFF, 6)


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
def test_a_profile_gives_the_same_rows_by_entry_and_by_range(client, profile):
    for hour in range(4):  # for some events
        client.bench.env.now += 3600
        client.bench.model.poll()
        client.invoke(H("0046 000060030AFF"), 1 + hour % 2, H("0F00"))
    count, far = client.get(profile, 7), stamp(datetime(9999, 12, 31, 23, 59, 59))
    rows = client.get(profile)
    assert len(rows) == count > 2 and {len(row) for row in rows} == {len(client.get(profile, 3))}
    assert client.entries(profile, 1, 2) == rows[:2]
    assert client.between(profile, rows[0][0], rows[1][0]) == rows[:2]
    assert client.entries(profile, count, count) == client.entries(profile, count, 0) == rows[-1:]
    assert client.between(profile, rows[-1][0], far) == rows[-1:]
    assert client.between(profile, stamp(local(rows[-1][0]) + timedelta(hours=1)), far) == []
    first = [rows[0][:1]]
    assert client.entries(profile, 1, 1, 1) == first
    assert client.between(profile, rows[0][0], rows[0][0], only_time=True) == first


def test_entry_0_of_a_profile_is_taken_for_entry_1_on_purpose(client):
    first = client.entries(PROFILES["load"], 1, 1)
    assert client.entries(PROFILES["load"], 0, 1) == first != []


@pytest.mark.parametrize(("given", "deviation"), [(12, -60), (11, 0), (12, -0x8000), (6, 300)])
def test_the_clock_takes_local_time_utc_and_a_time_without_a_zone(client, given, deviation):
    client.set(CLOCK, 3, H("10FFC4"))
    client.set(CLOCK, 2, octets(stamp(datetime(2027, 1, 15, given), deviation)))
    now = client.get(CLOCK)
    assert (local(now), utc(now)) == (datetime(2027, 1, 15, 12), datetime(2027, 1, 15, 11))


def test_daylight_saving_shows_in_the_status_and_leaves_utc_alone(client):
    def read():
        now = client.get(CLOCK)
        assert now[11] == client.get(CLOCK, 4)
        return utc(now).hour, local(now).hour, now[11] >> 7

    client.set(CLOCK, 2, octets(stamp(datetime(2027, 7, 1, 12), 0)))
    assert read() == (12, 12, 0)
    client.set(CLOCK, 8, H("0301"))
    assert read() == (12, 13, 1)
    client.set(CLOCK, 2, octets(stamp(datetime(2027, 12, 1, 12), 0)))
    assert read() == (12, 12, 0)
    client.set(CLOCK, 2, octets(stamp(datetime(2028, 7, 1, 12), 0)))
    assert read() == (12, 13, 1)
    client.set(CLOCK, 8, H("0300"))
    assert read() == (12, 12, 0)


def test_another_time_zone_leaves_utc_alone(client):
    before = client.get(CLOCK)
    client.set(CLOCK, 3, H("10FF88"))
    after = client.get(CLOCK)
    assert (utc(after), local(after)) == (utc(before), local(before) + timedelta(hours=2))


def test_an_image_goes_through_each_step(client):
    def progress():
        return [client.get(IMAGE, index) for index in (3, 4, 6)]

    size = client.get(IMAGE, 2)
    image = bytes(i % 251 for i in range(2 * size + 10))
    assert client.get(IMAGE, 5)
    client.invoke(IMAGE, 1, b"\2\2" + octets(b"v2") + struct.pack(">BI", 6, len(image)))
    assert progress() == ["000", 0, 1] and client.get(IMAGE, 7) == []
    for n in range(3):
        client.invoke(IMAGE, 2, struct.pack(">3BI", 2, 2, 6, n) + octets(image[n * size :][:size]))
    assert progress() == ["111", 3, 1]
    client.invoke(IMAGE, 3, H("0F00"))
    assert client.get(IMAGE, 6) == 3
    assert [entry[:2] for entry in client.get(IMAGE, 7)] == [(len(image), b"v2")]
    client.invoke(IMAGE, 4, H("0F00"))
    assert client.get(IMAGE, 6) == 6
