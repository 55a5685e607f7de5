"""The variable access services (IEC 61334-4-41 clause 10)."""

import json

import pytest
from gurux_dlms import GXByteBuffer, GXDLMSTranslator
from hypothesis import given, settings
from hypothesis import strategies as st

from legacy.vde_rig import (
    BOX,
    CAPTURE,
    DENIED,
    DEVICE_NAME,
    DISCONNECT,
    ENERGY,
    EVENT_CODE,
    HARDWARE,
    LIST,
    MANAGER,
    MESSAGE,
    NOT_AUTHORISED,
    OUT_OF_SCOPE,
    PROFILE,
    PUBLIC,
    READER,
    RIVAL,
    SCALER,
    SCRIPTS,
    TEMPORARY,
    UNDEFINED,
    VAAS,
    WRONG_CLASS,
    WRONG_TYPE,
    ZONE,
    Rig,
    long,
    message,
    refused,
    text,
)
from plcmeter.codec import axdr
from plcmeter.cosem.model import OBJECT_UNAVAILABLE, READ, WRITE, AccessError
from plcmeter.meter import Meter
from plcmeter_tools.concentrator.vde import (
    Component,
    Detailed,
    Index,
    IndexRange,
    initiate_request,
    parse_report,
)
from support.vectors import FOLDER, vectors

TWO = [{"name": LIST, "variables": [ZONE, MESSAGE]}]


def test_the_read_of_iec_62056_8_3_annex_a():
    meter = Meter({**json.loads((FOLDER / "meter_a1.json").read_text()), "legacy": {"vde": {}}})
    channel, examples = meter.server.open_channel(), vectors("sfsk_llc")
    channel.receive(0x41, 1, initiate_request())
    reply = channel.receive(0x41, 1, bytes.fromhex(examples["read_clock_request"]["apdu"]))
    assert reply.hex().upper() == examples["read_clock_response"]["apdu"]


def test_gurux_reads_the_pdus_that_xdlms_kept():
    def xml(pdu):
        return GXDLMSTranslator().pduToXml(GXByteBuffer(bytes.fromhex(pdu)))

    client = Rig().client()
    read = xml(client.hex("0502021C90020009"))
    assert '<Int16 Value="0000"' in read and "UndefinedObject" in read
    written = xml(client.hex("0602021C900201280210003C0600000000"))
    assert "<Success" in written and "ReadWriteDenied" in written


def test_the_vde_grants_exactly_what_the_access_check_does():
    rig = Rig(max_pdu=4096)
    device = rig.meter.model.devices[1]
    for name, role in (PUBLIC, "public"), (READER, "reader"), (MANAGER, "manager"):
        client = rig.client(name, max_pdu=4096)
        who = type("Who", (), {"client": 0, "role": role, "authenticated": False})
        for variable in client.get_name_list(object_class="named-variable"):
            obj, index, is_method = device.find_short(variable)
            mode = device.rights(who, obj, index, is_method)
            access = Detailed(variable, Index(0)) if variable == PROFILE else variable
            assert (client.read(access) != [DENIED]) == bool(mode & READ and not is_method)
            # No variable takes a float, so nothing changes.
            allowed = client.write({variable: b"\x17\0\0\0\0"}) != [DENIED]
            assert allowed == bool(mode if is_method else mode & WRITE), hex(variable)


def test_the_secrets_of_dlms_cosem_are_out_of_reach():
    guarded = {"manager": {"value": "authenticated_read_write"}}
    rig = Rig(objects=[{"obis": "0-0:96.13.0.255", "access": guarded}])
    client = rig.client()
    assert client.read(MESSAGE) == client.write({MESSAGE: text(b"x")}) == [DENIED]
    names = client.get_name_list()
    hidden = [o for o in rig.meter.model.devices[1].objects if o.class_id in (12, 64)]
    assert len(hidden) == 5
    for obj in hidden:
        for name in range(obj.short_name, obj.short_name + obj.span(), 8):
            assert name not in names
            assert client.read(name) == client.write({name: text(b"password")}) == [UNDEFINED]


def test_read_and_write_report_each_variable():
    rig = Rig()
    client = rig.client()
    values = {
        MESSAGE: text(b"hi"),
        ZONE: text(b"x"),
        ENERGY: long(1),
        0x8: long(1),
        CAPTURE: b"\0",
    }
    assert client.write(values) == [None, WRONG_TYPE, DENIED, UNDEFINED, WRONG_CLASS]
    assert client.read(MESSAGE, 0x8, CAPTURE, ZONE) == [b"hi", UNDEFINED, WRONG_CLASS, 0]
    assert client.write({ZONE: long(30000)}) == [WRONG_TYPE]
    client.unconfirmed_write({ZONE: long(-60)})
    again = Rig(rig.store)
    assert (again.get("0-0:96.13.0.255"), again.get("0-0:1.0.0.255", 3)) == (b"hi", -60)


def test_a_method_is_invoked_by_write_only():
    rig = Rig()
    client = rig.client()
    assert client.read(DISCONNECT) == [DENIED] and rig.get("0-0:96.3.10.255") is True
    assert client.write({DISCONNECT: b"\x0f\0"}) == [None] and rig.get("0-0:96.3.10.255") is False


def test_a_malformed_write_writes_nothing():
    rig = Rig()
    assert rig.client().hex("0602020118021C9002090178" + "1000") == "0E060300"
    assert rig.get("0-0:96.13.0.255") == b""


def test_limits_of_size():
    rig = Rig(lists=[{"name": LIST, "variables": [MESSAGE] * 6}])
    client = rig.client()
    for variables in [PROFILE], [ZONE] * 65, [LIST] * 11, [Detailed(PROFILE, IndexRange(0, 0))]:
        with refused("service: pdu-size"):
            client.read(*variables)
    client.write({MESSAGE: text(bytes(15))})
    client.initiate(max_pdu=20)
    assert client.read(MESSAGE) == [bytes(15)]
    client.initiate(max_pdu=19)
    with refused("service: pdu-size"):
        client.read(MESSAGE)
    client.initiate(max_pdu=14)
    with refused("service: pdu-size"):
        client.write({LIST: [b"\0"] * 6})


def test_a_list_needs_its_own_scope_and_that_of_each_member():
    rig = Rig(lists=TWO)
    client, rival = rig.client(), rig.client(RIVAL)
    assert client.write({LIST: [long(60), text(b"a")]}) == [None, None]
    assert rig.client(PUBLIC).read(LIST, ZONE) == [60, DENIED, 60]
    rival.change_scope(True, [MESSAGE])
    assert client.read(LIST) == [60, OUT_OF_SCOPE]
    assert client.write({LIST: [long(0), text(b"b")]}) == [None, OUT_OF_SCOPE]
    rival.change_scope(True, [LIST])
    assert client.read(LIST) == client.write({LIST: [long(60), text(b"b")]}) == [OUT_OF_SCOPE] * 2
    assert rival.read(LIST) == [0, b"a"]


def test_detailed_read():
    rig = Rig()
    client, profile = rig.client(), rig.meter.model.devices[1].find_short(PROFILE)[0]
    rows = axdr.decode(b"".join(profile.read(None, 2)))
    assert client.hex("050103013001" + "010001") == "0C0100161E"
    assert client.read(
        Detailed(PROFILE, Index(255)),
        Detailed(PROFILE, IndexRange(3, 2, Component(1))),
        Detailed(PROFILE, Index(1, Component(2), Component(0)), IndexRange(0, 1)),
        Detailed(SCRIPTS, IndexRange(2, 0, Component(1, Index(0, Component(4))))),
    ) == [
        rows[255],
        [rows[3][1], rows[4][1]],
        ((rows[1][2], rows[1][0]), [rows[0]]),
        [3, 4],
    ]
    assert (
        client.read(
            Detailed(SCALER, Index(0)),
            Detailed(SCRIPTS, Component(0)),
            Detailed(SCALER, Component(0, Component(0))),
            Detailed(SCALER, Component(0), Component(2)),
            Detailed(SCRIPTS, IndexRange(3, 2)),
            Detailed(SCRIPTS, IndexRange(4, 0)),
            Detailed(LIST, Index(0)),
            Detailed(BOX, Component(0)),
        )
        == [WRONG_TYPE] * 3 + [UNDEFINED] * 3 + [WRONG_CLASS] * 2
    )
    assert rig.client(PUBLIC).read(Detailed(SCALER, Component(0))) == [DENIED]


def test_detailed_write_passes_the_checks_of_the_whole_variable():
    rig = Rig()
    client = rig.client()
    first = Detailed(SCRIPTS, Index(0, Component(0)))
    assert client.write({first: b"\x12\0\2"}) == [WRONG_TYPE]  # two scripts of one number
    assert client.write({first: b"\x11\x09"}) == [WRONG_TYPE]
    assert client.write({Detailed(SCRIPTS, IndexRange(0, 2)): b"\1\0"}) == [WRONG_TYPE]
    assert client.write({Detailed(PROFILE, Index(0)): b"\0"}) == [DENIED]
    assert client.write({Detailed(DISCONNECT, Index(0)): b"\x0f\0"}) == [DENIED]
    assert rig.client(READER).write({first: b"\x12\0\x09"}) == [DENIED]
    assert client.write({first: b"\x12\0\x09"}) == [None]
    assert [script[0] for script in rig.get("0-0:10.0.100.255")] == [9, 2, 3, 4]


def _nested(levels):
    return Index(0, *[_nested(levels - 1)] if levels > 1 else [])


@pytest.mark.parametrize(
    ("order", "bits", "deepest"),
    [("high_first", *case) for case in [(0, 0), (4, 1), (8, 2), (12, 8)]]
    + [("low_first", *case) for case in [(0, 0), (8, 1), (4, 2), (12, 8)]],
)
def test_levels_of_detailed_access(order, bits, deepest):
    client = Rig(detailed_access_bits=order).client(conformance=0x1000 | bits)
    if deepest:
        assert len(client.read(Detailed(SCRIPTS, _nested(deepest)))) == 1
    error = "0E050301" if deepest == 8 else "0E050302"
    assert client.hex("050103" + Detailed(SCRIPTS, _nested(deepest + 1)).encoded.hex()) == error


def test_a_request_has_at_most_16_subelements():
    client = Rig().client()
    assert client.read(*[Detailed(SCALER, Component(1))] * 16) == [30] * 16
    with refused("service: pdu-size"):
        client.read(*[Detailed(SCALER, Component(1))] * 17)


def _encode(value):
    if isinstance(value, int):
        return bytes((17, value))
    return bytes((1 + isinstance(value, tuple), len(value))) + b"".join(map(_encode, value))


def _plus_one(value):
    return value + 1 if isinstance(value, int) else type(value)(map(_plus_one, value))


def _leaves(value):
    return [value] if isinstance(value, int) else [n for part in value for n in _leaves(part)]


_TREES = st.recursive(
    st.integers(0, 200),
    lambda parts: (some := st.lists(parts, min_size=1, max_size=4)) | some.map(tuple),
    max_leaves=12,
)
_SHARED = Rig()


def _select(draw, value):
    """A subelement within `value`, and what it selects by Python's own indexing."""
    at = draw(st.integers(0, len(value) - 1))
    if isinstance(value, list) and draw(st.booleans()):
        count = draw(st.integers(0, len(value) - at))
        return IndexRange(at, count), value[at : at + count if count else None]
    kind = Index if isinstance(value, list) else Component
    if isinstance(value[at], int) or draw(st.booleans()):
        return kind(at), value[at]
    further, part = _select(draw, value[at])
    return kind(at, further), part


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.tuples(_TREES, _TREES), st.data())
def test_detailed_access_reads_and_replaces_just_the_selected_parts(tree, data):
    _SHARED.meter.model.devices[1].find_short(MESSAGE)[0].values[2] = _encode(tree)
    client = _SHARED.client()
    subelements, parts = [], []
    for number, half in enumerate(tree):
        further, part = (None, half) if isinstance(half, int) else _select(data.draw, half)
        subelements.append(Component(number, *filter(None, [further])))
        parts.append(part)
    access, selected = Detailed(MESSAGE, *subelements), tuple(parts)
    assert client.read(access) == [selected]
    assert client.write({access: _encode(_plus_one(selected))}) == [None]
    part, whole = client.read(access, MESSAGE)
    assert part == _plus_one(selected)
    changed = [a != b for a, b in zip(_leaves(whole), _leaves(tree), strict=True)]
    assert sum(changed) == len(_leaves(selected))


def test_get_variable_attribute():
    rig = Rig(lists=TWO)
    client, reader = rig.client(), rig.client(READER)
    assert client.hex("040130") == "0B00" + "000101" + "02020F16" + "0001"
    assert client.hex("040001") == "0B01" + "000101" + "021C900118"
    client.change_scope(True, [BOX])
    assert client.hex("040002") == "0B02" + "010101" + "0101"
    for name, described in {
        0x100: axdr.OCTETS,
        PROFILE: [255, (9, 6, 6, 6)],
        SCRIPTS: [4, (18, [1, (22, 18, 9, 15, 17)])],
        0x4D8: [0, (18, 9, 17)],  # no special day yet
        DISCONNECT: axdr.I8,
        0x1D00: (9, 9, 9),  # preset_adjusting_time
    }.items():
        assert client.get_variable_attribute(name)["type"] == described
    assert [c.get_variable_attribute(ZONE)["writable"] for c in (client, reader)] == [True, False]
    for name, reason in {
        0x8: "definition: object-undefined",
        CAPTURE: "definition: object-class-inconsistent",
        ENERGY: NOT_AUTHORISED,
    }.items():
        with refused(reason):
            rig.client(PUBLIC).get_variable_attribute(name)


def test_a_variable_that_is_not_available():
    def unavailable(*_):
        raise AccessError(OBJECT_UNAVAILABLE)

    rig = Rig()
    rig.meter.model.devices[1].find_short(MESSAGE)[0].read = unavailable
    client = rig.client()
    assert client.get_variable_attribute(MESSAGE)["available"] is False
    assert client.read(MESSAGE)[0].code == OBJECT_UNAVAILABLE


def test_a_message_box_is_a_queue_that_survives_a_restart():
    boxes = [{"name": BOX, "size": 8}]
    rig = Rig(boxes=boxes)
    client = rig.client()
    assert client.read(BOX) == [(b"", 0, 8)]
    assert [client.write({BOX: message(m)})[0] for m in (b"one", b"two", b"six", b"3")] == [
        None,
        None,
        TEMPORARY,
        None,
    ]
    assert client.write({BOX: long(1)}) == [WRONG_TYPE]
    assert rig.client(PUBLIC).read(BOX) == [DENIED]
    assert rig.client(READER).write({BOX: message(b"")}) == [DENIED]
    assert rig.client(READER).read(BOX) == [(b"one", 3, 4)]
    again = Rig(rig.store, boxes=boxes).client()
    assert again.read(BOX, BOX, BOX) == [(b"two", 2, 7), (b"3", 1, 8), (b"", 0, 8)]
    assert again.read(BOX) == [(b"", 0, 8)]


def test_a_report_leaves_the_message_in_its_box():
    rig = Rig()
    client = rig.client()
    assert client.write({BOX: text(b"bare")}) == [None]
    rig.vde.report(MANAGER, [BOX])
    assert [client.fetch_report().values[BOX]] == client.read(BOX) == [(b"bare", 1, 256)]


@pytest.mark.parametrize(("status", "sent"), [("nochange", True), ("inoperable", False)])
def test_an_inoperable_vde_reports_nothing(status, sent):
    rig = Rig(status=status)
    rig.vde.report(MANAGER, [ZONE])
    assert bool(rig.client().fetch_report()) == sent


def test_a_box_holds_16_messages():
    client = Rig().client()
    assert [client.write({BOX: message(b"")})[0] for _ in range(17)] == [None] * 16 + [TEMPORARY]


def test_no_message_is_lost_with_a_failed_read():
    rig = Rig(boxes=[{"name": BOX, "writable": False, "public": True, "messages": ["61"]}])
    client = rig.client()
    assert client.write({BOX: message(b"b")}) == [DENIED]
    with refused("service: pdu-size"):
        client.read(BOX, PROFILE)
    rig.store.full = True
    with refused("access: hardware-fault"):
        client.read(BOX)
    assert client.write({MESSAGE: text(b"x")}) == [HARDWARE]
    rig.store.full = False
    assert rig.client(PUBLIC).read(BOX) == [(b"a", 1, 256)]


def test_events_are_reported_to_those_who_may_read_them():
    rig = Rig(vaas=[{**vaa, "events": vaa["name"] != RIVAL} for vaa in VAAS])
    clients = [rig.client(name) for name in (PUBLIC, READER, MANAGER, RIVAL)]
    clients[2].write({DISCONNECT: b"\x0f\0"})
    code = rig.get("0-0:96.11.0.255")
    expected = b"\x18\1\x0e20260101000000\1\2\3\xb8\1\x11" + bytes((code,))
    assert [c.context.notification() for c in clients] == [None, expected, expected, None]
    assert parse_report(expected).values == {EVENT_CODE: code}
    assert clients[1].fetch_report() is None


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [[ZONE, MESSAGE, DEVICE_NAME, BOX]]),
        ({"conformance": 0}, [[ZONE], [MESSAGE], [DEVICE_NAME], [BOX]]),
        ({"max_pdu": 32}, [[ZONE, MESSAGE], [BOX]]),
    ],
)
def test_a_report_is_cut_to_suit_the_context(options, expected):
    rig = Rig(lists=TWO)
    client = rig.client(**options)
    assert rig.vde.report(MANAGER, [LIST, DEVICE_NAME, PROFILE, BOX])
    assert [list(report.values) for report in iter(client.fetch_report, None)] == expected


def test_the_last_eight_reports_wait_for_a_context():
    rig = Rig()
    for number in range(10):
        rig.meter.model.set("0-0:96.13.0.255", bytes((number,)))
        rig.vde.report(READER, [MESSAGE])
    assert rig.dropped("the oldest is lost")
    client = rig.client(READER, initiate=False)
    assert client.fetch_report() is None
    assert parse_report(client.context.notification(False)).values == {MESSAGE: b"\2"}
    client.initiate()
    assert [r.values[MESSAGE][0] for r in iter(client.fetch_report, None)] == list(range(3, 10))
