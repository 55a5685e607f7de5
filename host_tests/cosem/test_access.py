import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosem import rig as r
from cosem.rig import ENERGY, MANAGER, PUBLIC, READER, SWITCH, Rig, Who, refusal
from plcmeter.codec import axdr
from plcmeter.cosem import notation
from plcmeter.cosem.model import AccessError

SECRET = {
    "class": "data",
    "obis": "0-0:128.0.0.255",
    "value": "hidden",
    "access": {"reader": {"value": "none"}},
}
SECRET_COLUMN = (1, SECRET["obis"], 2, 0)


def allow(code, **rights):
    return {"obis": code, "access": {"reader": rights}}


@pytest.mark.parametrize("who", [PUBLIC, READER, MANAGER])
def test_default_rights_and_the_modes_that_announce_them(who):
    meter = Rig(load={"history_days": 0})
    device = meter.device
    for obj in device.objects:
        readable = who is not PUBLIC or obj in (meter.find(r.CLOCK), meter.find(r.NAME))
        for index in range(1, obj.attribute_count + 1):
            mode = device.rights(who, obj, index, False)
            assert refusal(device.read, who, obj, index) == (None if readable else 3)
            assert mode & 1 == readable and (mode < 2 or who is MANAGER)
            value = r.whole(device.read(None, obj, index))
            assert refusal(device.write, who, obj, index, value) == (None if mode & 2 else 3)
            assert device.find_short(obj.short_name + 8 * index - 8) == (obj, index, False)
        for index in range(1, obj.method_count + 1):
            allowed = who is MANAGER and obj.METHODS[index - 1] is not None
            assert device.rights(who, obj, index, True) == allowed
            assert (refusal(device.invoke, who, obj, index, None) != 3) == allowed
            name = obj.short_name + obj.METHOD_OFFSET + 8 * index - 8
            assert device.find_short(name) == (obj, index, True)
        for index in -1, 0, 20:
            assert refusal(device.read, who, obj, index) == 4
            assert refusal(device.invoke, who, obj, index, None) == 4
    assert device.find_short(0x1C81) is device.find_short(0x1CC8) is None


def test_authenticated_only():
    rights = {"output_state": "authenticated_read", "4": "authenticated_write"}
    meter = Rig(allow(SWITCH, method_1="authenticated_invoke", **rights))
    obj = meter.find(SWITCH)
    assert [
        meter.device.rights(READER, obj, *at) for at in ((2, False), (4, False), (1, True))
    ] == [4, 5, 2]
    for who, result in (READER, 3), (Who("reader", 32, True), None):
        assert refusal(meter.read, SWITCH, 2, who) == result
        assert refusal(meter.write, SWITCH, 4, 4, who) == result
        assert refusal(meter.invoke, SWITCH, 1, 0, who) == result
        assert refusal(meter.read, SWITCH, 4, who) == refusal(meter.invoke, SWITCH, 2, 0, who) == 3


@pytest.mark.parametrize("mode, announced", [("none", 0), ("authenticated_read", 4)])
def test_a_profile_shows_no_more_than_its_columns_do(mode, announced):
    meter = Rig(allow(ENERGY, value=mode))
    assert meter.device.rights(READER, meter.find(r.PROFILE), 2, False) == announced
    assert refusal(meter.read, r.PROFILE, 2, READER) == 3
    assert refusal(meter.by_entry, r.PROFILE, 1, 1, 1, 0, who=READER) == 3


def test_changing_the_columns_neither_adds_nor_uncovers_a_secret():
    meter = Rig(SECRET, allow(r.LOG, capture_objects="read_write"))
    assert refusal(meter.write, r.LOG, 3, [SECRET_COLUMN], READER) == 3
    meter.write(r.LOG, 3, [SECRET_COLUMN])
    assert b"hidden" in meter.read(r.LOG) and refusal(meter.read, r.LOG, 2, READER) == 3
    meter.write(r.LOG, 3, [r.TIME_COLUMN], READER)
    assert b"hidden" not in meter.read(r.LOG, 2, READER)


def test_nor_does_a_restart_with_other_columns():
    meter = Rig(SECRET, {"obis": r.LOG, "capture_objects": [SECRET_COLUMN]})
    meter.invoke(SWITCH, 1)
    assert b"hidden" not in Rig(SECRET, store=meter.env.store).read(r.LOG, 2, READER)


def test_a_push_holds_only_what_its_receiver_may_read():
    meter = Rig(SECRET, allow(r.PUSH, push_object_list="read_write"))
    bodies = []
    meter.model.notify = lambda *args: bodies.append(axdr.decode(args[3]))
    assert refusal(meter.write, r.PUSH, 2, [SECRET_COLUMN], READER) == 3
    meter.write(r.PUSH, 2, [SECRET_COLUMN, (3, ENERGY, 2, 0)])
    meter.invoke(r.PUSH, 1)
    assert bodies == [(None, meter.get(ENERGY))]


def test_no_script_does_what_its_client_may_not():
    meter = Rig(
        allow(r.SWITCH_SCRIPTS, execute="invoke"),
        allow(r.TARIFF_SCRIPTS, scripts="read_write"),
        allow(r.SWITCH_SCHEDULE, execution_time="read_write"),
        allow(r.CALENDAR, day_profile_table_passive="write", activate_passive_calendar="invoke"),
    )
    before = meter.everything()
    disconnect = [(1, [(2, 70, SWITCH, 1, {"integer": 0})])]
    assert refusal(meter.invoke, r.SWITCH_SCRIPTS, 1, 1, READER) == 3
    assert refusal(meter.write, r.TARIFF_SCRIPTS, 2, disconnect, READER) == 3
    assert refusal(meter.write, r.SWITCH_SCHEDULE, 4, [("*:*", "*-*-*")], READER) == 3
    assert (
        refusal(meter.write, r.CALENDAR, 9, [(1, [("01:00", r.SWITCH_SCRIPTS, 1)])], READER) == 3
    )
    assert refusal(meter.invoke, r.CALENDAR, 1, 0, READER) == 3
    # Not even the manager reaches a read-only value, directly or by a second script.
    assert refusal(meter.write, r.TARIFF_SCRIPTS, 2, [(1, [(1, 3, ENERGY, 2, 0)])]) == 3
    assert (
        refusal(meter.write, r.TARIFF_SCRIPTS, 2, [(1, [(1, 9, r.SWITCH_SCRIPTS, 2, [])])]) == 250
    )
    assert meter.everything() == before


@pytest.mark.parametrize(
    "code, attribute, encoded",
    [
        (r.MESSAGE, 2, "1105"),
        (r.CLOCK, 3, "1105"),
        (r.CLOCK, 2, "090107"),
        (r.CLOCK, 3, "10000000"),
    ]
    + [(r.SWITCH_SCHEDULE, 2, "02011100"), (r.SPECIAL_DAYS, 2, "0101")],
)
def test_a_value_of_another_type_is_refused(code, attribute, encoded):
    meter = Rig()
    write = meter.device.write
    assert refusal(write, MANAGER, meter.find(code), attribute, bytes.fromhex(encoded)) == 12


def values_of(shape):
    """Encoded values of the right type, near enough to sense to get past the first checks."""
    byte = st.sampled_from([0, 1, 2, 3, 7, 12, 31, 0xEA, 0xFD, 0xFE, 0xFF])
    if isinstance(shape, list):
        return st.lists(values_of(shape[0]), max_size=3)
    if isinstance(shape, tuple):
        return st.tuples(*map(values_of, shape))
    if shape == axdr.ANY:
        return st.sampled_from([b"\0", b"\x0f\0", b"\x11\x03", b"\x09\0", b"\x06\xff\xff\xff\xff"])
    if shape == axdr.OBIS:
        codes = (r.CLOCK, ENERGY, r.TARIFF_SCRIPTS, r.TARIFF, r.CALENDAR, r.LOG, "0.0.0.0.0.0")
        return st.sampled_from([notation.obis(code) for code in codes])
    if shape & 0xFF == axdr.OCTETS:
        times = (
            "07EA0101FF010101008000FF",
            "FFFFFFFFFFFFFFFFFF8000FF",
            "FFFE0C1FFF000000000000FF",
        )
        size = shape >> 8 or 1
        sensible = st.sampled_from([bytes.fromhex(time)[:size] for time in times])
        return sensible | st.lists(byte, min_size=size, max_size=size).map(bytes)
    if shape == axdr.BITS:
        return st.just("101")
    most = {axdr.U32: 2**32 - 1, axdr.U16: 65535, axdr.I16: -32768, axdr.I8: -1}.get(shape, 255)
    return st.sampled_from([0, 1, 2, 3, 8, 9, 20, most])


@settings(max_examples=60)
@given(st.data())
def test_no_request_raises_or_leaves_the_meter_unreadable(data):
    meter = Rig(load={"history_days": 0})
    targets = [
        (act, obj, index, row[1])
        for obj in meter.device.objects
        for act, table, first in (("write", obj.ATTRIBUTES, 2), ("invoke", obj.METHODS, 1))
        for index, row in enumerate(table, first)
        if row
    ]
    for _ in range(25):
        act, obj, index, shape = data.draw(st.sampled_from(targets))
        encoded = axdr.encode(shape, data.draw(values_of(shape)))
        with contextlib.suppress(AccessError):
            who = data.draw(st.sampled_from([MANAGER, None]))
            getattr(meter.device, act)(who, obj, index, encoded)
        meter.wait(data.draw(st.sampled_from([1, 5000])))
    for value in meter.everything():
        assert isinstance(value, list) or axdr.Reader(value).data() == value


def test_only_the_owner_has_a_script_that_transfers_an_image_block():
    block = {"structure": [{"double-long-unsigned": 0}, {"octet-string": "00"}]}
    scripts = [(1, [(2, 18, r.IMAGE, 2, block)])]
    meter = Rig({"class": "script_table", "obis": "0-0:10.0.1.255", "scripts": scripts})
    assert len(meter.get("0-0:10.0.1.255")) == 1
    assert refusal(meter.write, "0-0:10.0.1.255", 2, scripts) == 250
    with pytest.raises(AccessError) as refused:
        meter.invoke("0-0:10.0.1.255", 1, 1)
    assert "a script cannot do that" in refused.value.reason
