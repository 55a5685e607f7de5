"""The management VDE, what is stored, the configuration, and the trace."""

import re

import pytest

from plcmeter import config
from plcmeter.codec.axdr import I16, OCTETS, U16, encode
from plcmeter.config import ConfigError, legacy
from plcmeter.jsonl import JsonLines
from plcmeter.store import FileStore
from plcmeter_tools.concentrator import ConversationError
from plcmeter_tools.concentrator.plus import DEFAULT_KEY
from plcmeter_tools.concentrator.vde import DataAccessError
from support.line_bench import Store
from support.plus_bench import (
    KEYS,
    MANAGER,
    NUMBER,
    PUBLIC,
    READ,
    READER,
    SERIAL,
    Peer,
    client_types,
    initiated,
    new_meter,
    settings,
)
from support.stations import traced_meter

POOL, CONTEXTS, FATAL, APPLICATIONS, CALLERS, SECRETS, ALARMS, COUNTS = range(8, 72, 8)
NEW_KEY = bytes.fromhex("D1D2D3D4D5D6D7D8")


def callers(*rows):
    return {CALLERS: encode([(U16, I16)], rows)}


def pairs(name, *rows):
    return {name: encode([(I16, OCTETS)], rows)}


def refused(results):
    return all(isinstance(result, DataAccessError) for result in results)


def test_the_variables():
    meter = new_meter(alarms={READER: ["51"]}, buffer_pool=600, contexts=[0, 9], dtsap=700)
    client = initiated(meter, dtsap=0)
    assert client.get_name_list(object_class="named-variable") == list(range(8, 72, 8))
    allowed = [(700, PUBLIC), (700, READER), (0, MANAGER), (700, MANAGER)]
    assert client.read(POOL, CONTEXTS, FATAL, APPLICATIONS, CALLERS, ALARMS, COUNTS) == [
        600,
        [0, 9],
        0,
        [(0, SERIAL), (700, SERIAL)],
        allowed,
        [(READER, b"\x51")],
        [(*row, 0) for row in allowed],
    ]
    assert refused(client.read(SECRETS, 0, NUMBER))
    assert refused(client.write({POOL: b"\x12\x04\x00", COUNTS: b"\1\0"}))
    assert client.get_variable_attribute(SECRETS)["writable"]
    assert client.get_status()["serial_number"] == SERIAL


def test_the_names_can_be_moved():
    assert initiated(new_meter(first_variable=0xFFC0), dtsap=0).read(0xFFC0) == [1024]


def test_a_fatal_error_is_read_and_cleared():
    meter = new_meter()
    Peer(meter).link.send(b"\0\0")
    client = initiated(meter, dtsap=0)
    assert refused(client.write({FATAL: b"\x11\x02"})) and client.read(FATAL) == [1]
    assert client.write({FATAL: b"\x11\x00"}) == [None] and client.read(FATAL) == [0]


def test_changes_survive_a_restart(tmp_path):
    meter = new_meter(FileStore(tmp_path))
    client = initiated(meter, dtsap=0)
    allowed = [(0, MANAGER), (0, READER), (1, READER)]
    changes = callers(*allowed) | pairs(SECRETS, (READER, NEW_KEY)) | pairs(ALARMS, (READER, b"Q"))
    assert client.write(changes) == [None] * 3
    for each in meter, new_meter(FileStore(tmp_path)):
        with pytest.raises(ConversationError, match="deciphering-error"):
            initiated(each, READER)
        with pytest.raises(ConversationError, match="time-elapsed"):
            initiated(each, PUBLIC)
        client = initiated(each, READER, key=NEW_KEY, dtsap=0, management=True)
        assert client.read(CALLERS, COUNTS) == [
            allowed,
            [(0, MANAGER, 1), (0, READER, 0), (1, READER, 0)],
        ]
        peer = Peer(each)
        each.legacy["vde"].vde.report(READER, [NUMBER])
        assert len(peer.transport.unsolicited()) == 1


def test_only_a_write_that_changes_something_counts():
    meter = new_meter()
    initiated(meter, READER).write({NUMBER: b"\x11\x01"})
    manager = initiated(meter)
    manager.write({NUMBER: b"\x11\x01", 0x7000: b"\0"})
    manager.write({0x7000: b"\0"})
    manager.read(NUMBER)
    counts = initiated(meter, dtsap=0).read(COUNTS)[0]
    assert [row for row in counts if row[2]] == [(1, MANAGER, 1)]


def test_the_count_is_index1():
    meter = new_meter()
    initiated(meter).write({NUMBER: b"\x11\x01"})
    meter.legacy["plus"].generator.draw = lambda index1: bytes((index1,)) + NEW_KEY[1:]
    assert [Peer(meter, dtsap=dtsap).authenticate()[9] for dtsap in (1, 0)] == [1, 0]


@pytest.mark.parametrize(
    "change",
    [
        callers((1, MANAGER)),
        callers((0, MANAGER), (2, READER)),
        callers((0, MANAGER), (1, 0x1F)),
        callers((0, MANAGER), (0, MANAGER)),
        pairs(SECRETS, (READER, NEW_KEY[:7])),
        pairs(SECRETS, (READER, NEW_KEY), (0x1F, NEW_KEY)),
        pairs(ALARMS, (READER, b"")),
        pairs(ALARMS, (READER, bytes(33))),
        pairs(ALARMS, *[(READER, bytes((i,))) for i in range(9)]),
    ],
)
def test_a_bad_value_changes_nothing(change):
    store = Store()
    client = initiated(new_meter(store), dtsap=0)
    before = store.writes
    assert refused(client.write(change)) and store.writes == before


def test_a_full_store_keeps_the_old_values():
    store = Store()
    meter = new_meter(store)
    client = initiated(meter, dtsap=0)
    store.full = True
    assert refused(client.write(pairs(SECRETS, (READER, NEW_KEY)) | pairs(ALARMS, (READER, b"Q"))))
    assert client.write({FATAL: b"\x11\x00"}) == [None]
    assert initiated(meter, READER).read(NUMBER) == [7]
    assert client.read(ALARMS) == [[]] and not meter.legacy["plus"].management.alarm_addresses


def test_the_store_does_not_revive_a_client_type_that_is_no_longer_configured():
    store = Store()
    changes = callers((0, MANAGER), (1, READER)) | pairs(SECRETS, (READER, KEYS[READER]))
    initiated(new_meter(store), dtsap=0).write(changes | pairs(ALARMS, (READER, b"Q")))
    meter = new_meter(store, client_types=client_types()[2:])
    assert Peer(meter, READER).authenticate() is None and meter.drops[-1].startswith("EA-2")


def test_a_record_from_a_later_release_is_refused():
    store = Store()
    initiated(new_meter(store), dtsap=0).write(callers((0, MANAGER)))
    record = store.get("0/0/000000000001")
    assert record["0"]["version"] == 1
    record["0"]["version"] = 2
    with pytest.raises(ValueError, match="needs a newer plcmeter"):
        new_meter(store)


def test_a_client_type_above_7fff_is_negative():
    types = [{"name": 0xFFFF, "key": KEYS[MANAGER].hex(), "management": True}]
    meter = new_meter(vde={"vaas": [{"name": 0xFFFF}]}, client_types=types)
    peer = Peer(meter, 0xFFFF, dtsap=0)
    peer.secret = "des", KEYS[MANAGER]
    reply = peer.associate().request(peer.mask(bytes((5, 1, 2, 0, CALLERS))))
    assert peer.mask(reply[2:])[3:] == encode([(U16, I16)], [(0, -1), (1, -1)])


def test_no_secret_is_traced():
    meter, lines = new_meter(), []
    meter.env.trace.sink = JsonLines(lines.append, also=meter.env.trace.sink)
    peer = Peer(meter).associate()
    peer.request(peer.mask(READ))
    initiated(meter, dtsap=0).write(pairs(SECRETS, (READER, NEW_KEY)))
    initiated(meter, dtsap=0).write(pairs(SECRETS, (READER, NEW_KEY + b"\0")))
    initiated(meter, READER, key=NEW_KEY).initiate(dedicated_key=KEYS[PUBLIC])
    text = (repr(meter.records) + "".join(lines)).upper()
    assert READ.hex().upper() in text
    for secret in *KEYS.values(), NEW_KEY, peer.challenge, peer.mask(READ):
        assert (
            secret.hex().upper() not in text
            and ascii(repr(secret)[2:-1])[1:-1].upper() not in text
        )


def test_the_default_admits_every_vaa():
    meter = traced_meter({"legacy": {"plus": {}}})
    assert initiated(meter, key=DEFAULT_KEY, dtsap=0).read(CALLERS) == [
        [(1, PUBLIC), (1, READER), (0, MANAGER), (1, MANAGER)]
    ]
    assert initiated(meter, READER, key=DEFAULT_KEY, algorithm="des").read(0x1C88)


def test_a_mask_of_another_length():
    taps = "1" + "0" * 59 + "1011"
    for name in MANAGER, READER:
        assert initiated(new_meter(mask=taps), name, taps=taps).read(NUMBER) == [7]


def entry(**changes):
    return {"client_types": [{"name": 7, "key": "00" * 8} | changes]}


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"buffer_pool": 511}, "buffer_pool: expected a whole number from 512"),
        ({"dtsap": 0}, "dtsap: expected"),
        ({"mask": "1011"}, "mask: expected a string of 8 to 64 binary digits"),
        ({"mask": "10112011"}, "mask: expected"),
        ({"mask": "01111111"}, "mask: the first digit"),
        ({"contexts": [1]}, "contexts: the default context"),
        ({"first_variable": 9}, "first_variable: the name of a variable"),
        ({"clients": [16]}, "clients: client 16 of device 1 is taken"),
        (entry(name=0x1F), "client_types[0].name: 0x001F is no VAA"),
        ({"client_types": client_types()[:1] * 2}, "client_types[1].name"),
        (entry(key="C0FFEE"), "client_types[0].key: expected a string of 8 hex bytes"),
        (entry(algorithm="aes"), "client_types[0].algorithm: expected one of des, sha"),
        (entry(alarm_addresses=[""]), "client_types[0].alarm_addresses[0]: expected 1 to 32"),
        ({"alarms": {PUBLIC: ["01"] * 5, READER: ["01"] * 4}}, "client_types: more than 8"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(ConfigError, match="^" + re.escape("legacy.plus." + message)):
        config.load(settings(**changes))


@pytest.mark.parametrize("name", ["des", "sha0"])
def test_an_algorithm_is_flashed_only_if_it_is_used(name):
    def modules(algorithm):
        return legacy.modules(config.load(settings(**entry(algorithm=algorithm))))

    assert set(modules(name)) - set(modules("sha1")) == {f"plcmeter.legacy.plus.{name}"}
