"""From an observed meter to a configuration, and hiding whose it was."""

import base64
import json

import pytest

from plcmeter import config
from plcmeter.codec import axdr
from plcmeter.codec.axdr import ENUM, I8, I16, OCTETS, U16, U32, VISIBLE
from plcmeter.cosem.model import AccessError
from plcmeter.cosem.notation import obis
from plcmeter.cosem.references import REFERENCE
from plcmeter.meter import Meter
from plcmeter_tools.clone import configuration, output, redaction, values
from plcmeter_tools.clone.observed import Client, Object, Observed, Rights
from plcmeter_tools.inputs import read_settings
from ports.served import aarq
from test_docs import blocks

H = bytes.fromhex
CLOCK, ENERGY, SERIAL = obis("0-0:1.0.0"), obis("1-0:1.8.0"), obis("0-0:96.1.0")
NUMBER = 87654321
TITLE = b"ABC" + NUMBER.to_bytes(5, "big")
KEY, PASSWORD = bytes(range(100, 116)), b"opensesame"
READINGS = [0, 5, 1000, 1000, 1250, 65535, 3000000, 3000017, 4000000000]


def time(minute):
    return H("090C 07EA 01 01 04 00") + bytes((minute,)) + H("00 00 0000 00")


def thing(class_id, code, *attributes, version=0, **more):
    return Object(class_id, version, obis(code), values=dict(enumerate(attributes, 2)), **more)


def profile(columns, rows, *more):
    buffer = values.joined(1, [values.joined(2, row) for row in rows])
    listed = axdr.encode([REFERENCE], columns)
    return thing(7, "1-0:99.1.0", buffer, listed, axdr.encode(U32, 60), *more, version=1)


def basics():
    scaler_unit = axdr.encode((I8, ENUM), (0, 30))
    return [thing(8, CLOCK, time(30)), thing(3, ENERGY, axdr.encode(U32, 4000000001), scaler_unit)]


def served(observed):
    settings = json.loads(json.dumps(configuration.settings(observed)))
    classes = [obj["class"] for obj in settings["logical_devices"][0]["objects"]]
    return Meter(settings), classes, " ".join(settings["notes"])


def read(meter, obj, index, *access, client=None):
    device = meter.model.devices[1]
    who = client and meter.server.account(client, 1)
    value = device.read(who, device.find(obj.logical_name), index, *access)
    return value if isinstance(value, bytes) else b"".join(value)


@pytest.mark.parametrize(
    "value",
    ["03FF", "09810141", "1780000000", "177FC00001", "0A02FF00", "04030F", "1311020102", "FF"],
)
@pytest.mark.parametrize("class_id", [1, 9999])
def test_odd_encodings_come_back_byte_for_byte(class_id, value):
    obj = thing(class_id, "0-0:128.0.0", H(value))
    assert read(served(Observed("", objects=[obj]))[0], obj, 2) == H(value)


def test_what_our_classes_cannot_hold_is_recorded_and_said():
    other_version = thing(3, "1-0:2.8.0", H("1101"), H("00"), version=7)
    other_type = thing(70, "0-0:96.3.10", H("1101"), H("1101"), H("1101"))
    rows = [[time(i), axdr.encode(U16, i)] for i in range(5)]
    hidden_column = profile([(8, CLOCK, 2, 0), (1, SERIAL, 2, 0)], rows)
    odd = [other_version, other_type, hidden_column]
    meter, classes, notes = served(Observed("", objects=basics() + odd, conformance=0x50))
    assert classes == ["clock", "register", "recorded", "recorded", "recorded"]
    for obj in odd:
        assert {index: read(meter, obj, index) for index in obj.values} == obj.values
    for word in "1-0:2.8.0.255", "0-0:96.3.10.255", "1-0:99.1.0.255", "conformance bit 17":
        assert word in notes
    entries = axdr.encode((U32, U32, U16, U16), (2, 2, 1, 0))
    assert read(meter, hidden_column, 2, 2, entries) == H("0101 0202") + b"".join(rows[1])


def test_rows_without_times_can_be_selected_by_time():
    rows = [[b"\0" if i else time(0), axdr.encode(U32, i)] for i in range(5)]
    obj = profile([(8, CLOCK, 2, 0), (3, ENERGY, 2, 0)], rows)
    meter, _, _ = served(Observed("", objects=[*basics(), obj]))
    assert read(meter, obj, 2) == obj.values[2]
    wanted = b"\2\4" + axdr.encode(REFERENCE, (8, CLOCK, 2, 0)) + time(3) + time(3) + b"\1\0"
    assert read(meter, obj, 2, 1, wanted) == H("0101 0202") + time(3) + rows[3][1]


def test_a_recorded_profile_has_the_quirks_of_ranges():
    rows = [[time(i), axdr.encode(U16, i)] for i in range(5)]
    obj = profile([(8, CLOCK, 2, 0), (1, SERIAL, 2, 0)], rows)
    quirks = ["range_excludes_start", "sort_object_last"]
    meter, classes, notes = served(Observed("", objects=[*basics(), obj], quirks=quirks))
    assert "A quirk is left out: sort_object_last needs" in notes
    channel = meter.server.open_channel()
    channel.receive(16, 1, aarq())
    wanted = b"\2\4" + axdr.encode(REFERENCE, (8, CLOCK, 2, 0)) + time(2) + time(3) + b"\1\0"
    reply = channel.receive(16, 1, H("C001C1 0007 0100630100FF 02 01 01") + wanted)
    assert (classes[-1], reply) == ("recorded", H("C401C1 00 0101 0202") + b"".join(rows[3]))


def test_a_schedule_of_a_recorded_script_table_is_recorded_too():
    table = thing(9, "0-0:10.0.1", H("0100"), version=5)
    script = axdr.encode((OCTETS, U16), (table.logical_name, 1))
    schedule = thing(22, "0-0:15.0.0", script, H("1601"), H("0100"))
    assert served(Observed("", objects=[*basics(), table, schedule]))[1][2:] == ["recorded"] * 2


def test_each_client_has_its_own_rights():
    clients = [Client(number, listed=True) for number in range(1, 8)]
    obj = thing(1, "0-0:128.0.0", H("1101"))
    obj.rights = {c.client: Rights({1: 1, 2: c.client}) for c in clients[:6]}
    meter, classes, _ = served(Observed("", clients=clients, objects=[obj]))
    ours = meter.model.devices[1].find(obj.logical_name)
    assert [ours.rights(a, 2, False) for a in meter.server.accounts] == [1, 2, 3, 4, 5, 6, 0]
    assert classes == ["data"]
    with pytest.raises(AccessError):
        read(meter, obj, 2, client=7)


def test_a_monitor_may_have_the_code_of_its_register():
    code = obis("1-0:31.4.0")
    demand = thing(5, code, H("120005"), H("120007"), H("0202 0F00 1621"))
    monitor = thing(21, code, H("0100"), H("0203 120005 0906") + code + H("0F03"), H("0100"))
    rows = profile([(8, CLOCK, 2, 0), (5, code, 3, 0)], [[time(0), H("120006")]])
    for pair, kinds in [
        ([demand, monitor], ["static_demand", "recorded"]),
        ([monitor, demand], ["register_monitor", "recorded"]),
    ]:
        meter, classes, _ = served(Observed("", objects=[*basics(), *pair, rows]))
        assert classes[2:] == [*kinds, "profile_generic"]
        channel = meter.server.open_channel()
        channel.receive(16, 1, aarq())
        for class_id, reply in (5, "00 120005"), (21, "00 0100"), (3, "01 09"):
            request = H("C001C1 00") + bytes((class_id,)) + code + H("0200")
            assert channel.receive(16, 1, request) == H("C401C1" + reply)
        meter.poll(60)
        assert meter.model.get("1-0:99.1.0")[-1][1] == 7


@pytest.mark.parametrize("first", [{"class": "data"}, {"class": "recorded", "class_id": 1}])
def test_one_class_cannot_have_a_code_twice(first):
    objects = [
        each | {"obis": "1.2.3.4.5"} for each in (first, {"class": "recorded", "class_id": 1})
    ]
    with pytest.raises(config.ConfigError, match="the same code"):
        Meter({"logical_devices": [{"objects": objects}]})


def test_a_demand_register_has_its_methods_and_can_carry_on():
    demand = thing(5, "1-0:1.4.0", H("0600000005"), H("0600000007"), H("0202 0F00 161B"))
    observed = Observed("", objects=[*basics(), demand])
    meter = served(observed)[0]
    device = meter.model.devices[1]
    for method, averages in (2, [0, 5]), (1, [0, 0]):
        device.invoke(None, device.find(demand.logical_name), method, H("0F00"))
        assert [meter.model.get("1-0:1.4.0", i) for i in (2, 3)] == averages
        assert read(meter, demand, 6) == read(meter, demand, 7) == time(30)
    meter = Meter(configuration.settings(observed, carry_on=True))
    meter.poll(3600)
    assert meter.model.get("1-0:1.4.0", 3) not in (0, 7)


def test_a_numbered_association_lists_its_clients_objects_and_changes_its_password():
    numbered = thing(15, "0-0:40.0.7", version=2)
    numbered.values[3] = H("0202 0F20 120001")
    numbered.rights[32] = Rights({1: 1, 2: 1, 3: 1, 7: 2, 11: 1}, {1: 0, 2: 1})
    clients = [Client(32, 1, "LN", "lls", PASSWORD)]
    objects = [*basics(), numbered]
    objects[1].rights[32] = Rights({1: 1, 2: 1, 3: 1})
    meter, _, _ = served(Observed("", clients=clients, objects=objects))
    assert [entry[0] for entry in axdr.decode(read(meter, numbered, 2))] == [8, 3, 15, 15]
    assert axdr.decode(read(meter, numbered, 2, 2, H("0101 120003")))[0][2] == ENERGY
    device, account = meter.model.devices[1], meter.server.account(32, 1)
    device.write(account, device.find(numbered.logical_name), 7, b"\x09\3new")
    assert account.secret == b"new"
    device.invoke(account, device.find(numbered.logical_name), 2, b"\x09\5newer")
    assert account.secret == b"newer"
    assert read(meter, numbered, 11) == H("0202 1100 0A00")
    assert b"newer" not in read(meter, numbered, 7)


def test_short_names_that_are_close_or_reserved():
    register = axdr.encode(U32, 1), axdr.encode((I8, ENUM), (0, 30))
    names = 0x100, 0x118, 0xFD00
    objs = [thing(3, f"1-0:1.8.{i}", *register, short_name=n) for i, n in enumerate(names)]
    device = served(Observed("", objects=objs))[0].model.devices[1]
    for obj in objs:
        found, index, _ = device.find_short(obj.short_name + 8)
        assert (found.logical_name, index) == (obj.logical_name, 2)


def test_a_profile_too_long_for_a_file_keeps_its_newest_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "MAX_FILE_SIZE", 10000)
    rows = [[time(0), axdr.encode(U32, i)] for i in range(1000)]
    obj = profile([(8, CLOCK, 2, 0), (3, ENERGY, 2, 0)], rows)
    notes = output.write(Observed("", objects=[*basics(), obj]), str(tmp_path / "c"), False, False)
    assert any("lost its oldest rows" in note for note in notes)
    assert (tmp_path / "c").stat().st_size <= 10000
    assert Meter(read_settings(tmp_path / "c")).model.get("1-0:99.1.0")[-1][1] == 999


def test_only_a_meter_with_a_recorded_object_needs_its_module():
    recorded = {"class": "recorded", "obis": "0-0:128.0.0", "class_id": 9999}
    loaded = config.load({"logical_devices": [{"objects": [recorded]}]})
    assert "plcmeter.cosem.recorded" in config.objects.modules(loaded)
    assert not [name for name in config.objects.modules(config.load()) if "recorded" in name]


def test_the_example_of_the_page():
    meter = Meter(json.loads(blocks("docs/clone.md", "json")[0]))
    obj = thing(9000, "0-0:128.1.0")
    assert [read(meter, obj, index, client=32) for index in (2, 3)] == [H("120005"), H("03FF")]
    device, who = meter.model.devices[1], meter.server.account(32, 1)
    device.write(who, device.find(obj.logical_name), 2, H("120006"))
    assert read(meter, obj, 2) == H("120006")
    with pytest.raises(AccessError) as refusal:
        read(meter, obj, 4)
    assert refusal.value.code == 11


def personal():
    digits = b"%d" % NUMBER
    rows = [
        [time(i), axdr.encode(U32, n), axdr.encode(OCTETS, digits)] for i, n in enumerate(READINGS)
    ]
    objs = [
        *basics(),
        thing(1, SERIAL, axdr.encode(OCTETS, digits)),
        thing(1, "0-0:42.0.0", axdr.encode(OCTETS, b"ABC00000" + digits)),
        thing(1, "0-0:96.1.1", axdr.encode(U32, NUMBER)),
        thing(1, "0-0:96.1.2", axdr.encode(OCTETS, H("87654321"))),
        thing(1, "0-0:96.13.0", axdr.encode(VISIBLE, "Jane Example, 7 High Street")),
        thing(1, "1-0:0.2.0", axdr.encode(OCTETS, b"V4.2 for " + digits)),
        thing(42, "0-0:25.1.0", axdr.encode(OCTETS, CLOCK), axdr.encode(U32, 0xC6336407)),
        thing(43, "0-0:25.2.0", axdr.encode(OCTETS, H("02AABBCCDDFF"))),
        thing(64, "0-0:43.0.1", H("1603"), H("1600"), H("0900"), axdr.encode(OCTETS, TITLE)),
        thing(999, "0-0:128.0.0", H("1309 22 10") + KEY + b"\x10" + KEY, H("0A0A") + PASSWORD),
        thing(3, "1-0:16.7.0", axdr.encode(I16, -32768)),
        profile([(8, CLOCK, 2, 0), (3, ENERGY, 2, 0), (1, SERIAL, 2, 0)], rows),
    ]
    objs[2].description = "Jane's meter"
    client = Client(1, 1, "LN", "lls", PASSWORD, "encrypted")
    keys = {"encryption_key": KEY}
    return Observed("87654321.xml", TITLE, keys=keys, clients=[client], objects=objs)


def test_no_identifier_or_secret_is_left_in_any_encoding(tmp_path):
    secrets = [KEY, PASSWORD, TITLE, b"Jane", b"Street", b"87654321", H("87654321"), TITLE[4:]]
    secrets += [H("C6336407"), b"3325256711", H("02AABBCCDDFF")]

    def found(observed):
        output.write(observed, str(tmp_path / "c"), False, True)
        text = (tmp_path / "c").read_bytes().lower()
        forms = [
            (s, s.hex().encode(), s[::-1].hex().encode(), base64.b64encode(s)) for s in secrets
        ]
        return [each[0] for each in forms if any(form.lower() in text for form in each)]

    observed = personal()
    assert len(found(observed)) >= len(secrets) - 1
    kept = redaction.redact(observed)
    assert found(observed) == []
    assert [line[:26] for line in kept] == ["1-0:0.2.0.255: 'V4.2 for " + kept[0][25]]


def spelled(tag, raw):
    return values.joined(1, [bytes((tag, byte)) for byte in raw])


def script(parameter):
    action = H("0205 1601 120013 09060000140000FF 0F07") + parameter
    return H("0101 0202 120001 0101") + action


@pytest.mark.parametrize(
    ("class_id", "code", "index", "value", "secret"),
    [
        (45, "0-0:25.4.0", 3, H("1204D2"), H("04D2")),
        (19, "0-0:20.0.0", 7, axdr.encode(OCTETS, H("0102030405FF")), H("0102030405FF")),
        (15, "0-0:40.0.1", 10, H("0101 0202 1101 0A05") + b"Alice", b"Alice"),
        (9, "0-0:10.0.0", 2, script(axdr.encode(OCTETS, b"hunter2")), b"hunter2"),
        (1, "0-0:128.1.0", 2, spelled(17, KEY), spelled(17, KEY)[2:10]),
        (1, "0-0:128.1.0", 2, spelled(13, H("87654321")), spelled(13, H("87654321"))),
        (1, "0-0:96.1.5", 2, spelled(17, b"Bob Roe"), spelled(17, b"Bob Roe")),
        (1, "0-0:96.1.5", 2, H("0428 1122334455"), H("1122334455")),
        (1, "1-0:0.2.1", 2, axdr.encode(OCTETS, base64.b64encode(KEY)), base64.b64encode(KEY)),
        (1, "1-0:0.2.1", 2, axdr.encode(OCTETS, "87654321".encode("utf-16")), b"8\0007\0006\0005"),
    ],
    ids=range(10),
)
def test_secrets_in_odd_places_and_forms(class_id, code, index, value, secret):
    observed, obj = personal(), Object(class_id, 0, obis(code), values={index: value})
    observed.objects.append(obj)
    redaction.redact(observed)
    assert secret in value and secret not in obj.values[index]
    assert list(values.leaves(value)) == list(values.leaves(obj.values[index]))


def test_own_keys_notes_and_single_digits_are_redacted_but_not_a_unix_time():
    observed, own = personal(), bytes(range(50, 66))
    observed.clients[0].keys = {"encryption_key": own}
    observed.notes = ["<N87654321> is left out.", "X attribute 2 was not read: got 7EA0 Jane."]
    name = thing(1, "0-0:96.1.7", axdr.encode(VISIBLE, "A1B2C3"))
    clock = thing(1, "0-0:1.1.0", axdr.encode(U32, 1731117213))
    observed.objects += [name, clock]
    redaction.redact(observed)
    assert observed.clients[0].keys["encryption_key"] != own
    assert "87654321" not in observed.notes[0] and "Jane" not in observed.notes[1]
    assert all(a != b for a, b in zip(name.values[2][2:], b"A1B2C3", strict=True))
    assert axdr.decode(clock.values[2]) == 1731117213


def test_a_password_that_is_the_serial_number_stays_so():
    observed = personal()
    observed.clients[0].secret = b"%d" % NUMBER
    redaction.redact(observed)
    model, secret = served(observed)[0].model, observed.clients[0].secret
    assert int(secret) == model.get("0-0:96.1.1") == int(model.get(SERIAL)) != NUMBER


def test_redaction_is_consistent_and_keeps_types_lengths_and_order():
    before, after = personal(), personal()
    redaction.redact(after)
    for old, new in zip(before.objects, after.objects, strict=True):
        for index, value in old.values.items():
            assert list(values.leaves(value)) == list(values.leaves(new.values[index]))
    model = served(after)[0].model
    serial = model.get(SERIAL)
    assert model.get("0-0:42.0.0") == b"ABC00000" + serial
    assert model.get("0-0:96.1.1") == int(serial)
    assert (
        model.get("0-0:43.0.1", 5) == after.system_title == b"ABC" + int(serial).to_bytes(5, "big")
    )
    assert model.get("0-0:128.0.0") == [after.keys["encryption_key"]] * 2
    rows = model.get("1-0:99.1.0")
    assert {row[2] for row in rows} == {serial}
    old, new = [*READINGS, 4000000001], [row[1] for row in rows] + [model.get(ENERGY)]
    assert [sorted(new).index(n) for n in new] == [old.index(n) for n in old]
    assert not set(old[-4:]) <= set(new)
