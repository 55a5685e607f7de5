"""The encodings against three independent clients' own idea of each class."""

import pytest
from dlms_cosem.utils import parse_as_dlms_data
from gurux_dlms import GXByteBuffer, GXDLMSClient, ValueEventArgs
from gurux_dlms.enums import DataType, ObjectType
from gurux_dlms.internal._GXCommon import _GXCommon
from pydlms.cosem.data import decode_data, encode_data
from pydlms.cosem.interface_classes import lookup

from cosem import rig as r

EXTRA = (
    {"class": "register", "obis": "1-0:2.8.0.255"},
    {"class": "extended_register", "obis": "1-0:1.6.0.255"},
    {"obis": r.SPECIAL_DAYS, "entries": [[1, "*-12-25", 2]]},
    {"obis": r.SWITCH_SCHEDULE, "execution_time": [["03:00", "2027-01-01"]]},
    {"obis": r.PUSH, "communication_window": [["*-*-* 01:00", "*-*-* 02:00"]]},
)


@pytest.fixture(scope="module", params=["fresh", "used"])
def meter(request):
    if request.param == "fresh":
        return r.Rig(load={"history_days": 1})
    meter = r.Rig(*EXTRA, load={"history_days": 1})
    meter.invoke(r.IMAGE, 1, (b"v2", 3))
    meter.invoke(r.IMAGE, 2, (0, b"abc"))
    meter.invoke(r.IMAGE, 3)
    return meter


def attributes(meter):
    for obj in meter.device.objects:
        for attribute in range(1, obj.attribute_count + 1):
            yield obj, attribute, r.whole(meter.device.read(r.MANAGER, obj, attribute))


def test_pydlms_parses_every_attribute_and_counts_alike(meter):
    for obj, _, encoded in attributes(meter):
        value, end = decode_data(encoded)
        assert (encode_data(value), end) == (encoded, len(encoded))
        known = lookup(obj.class_id, obj.version)
        if known.version == obj.version:
            assert len(known.attributes) == obj.attribute_count, obj


def test_dlms_cosem_parses_every_attribute(meter):
    for obj, attribute, encoded in attributes(meter):
        if (obj.class_id, attribute) != (18, 3):  # it has no bit-string
            parse_as_dlms_data(encoded)
    assert parse_as_dlms_data(meter.read(r.ENERGY)) == meter.get(r.ENERGY)


def gurux_objects(meter):
    client = GXDLMSClient(True)
    twins = {}
    for obj in meter.device.objects:
        twin = twins[obj] = GXDLMSClient.createObject(ObjectType(obj.class_id))
        twin.logicalName, twin.version = ".".join(map(str, obj.logical_name)), obj.version
        client.objects.append(twin)
    # It needs a profile's columns before its rows.
    for obj, attribute, encoded in sorted(attributes(meter), key=lambda item: item[1] == 2):
        client.updateValue(twins[obj], attribute, client.getValue(GXByteBuffer(encoded), False))
    return client, twins


def test_gurux_understands_every_attribute(meter):
    _, twins = gurux_objects(meter)
    for obj, twin in twins.items():
        assert twin.getAttributeCount() == obj.attribute_count, obj
    assert len(twins[meter.find(r.PROFILE)].buffer) == 96
    assert twins[meter.find(r.ENERGY)].value == meter.get(r.ENERGY)
    assert twins[meter.find(r.CLOCK)].time.value.isoformat() == "2026-01-01T00:00:00+00:00"
    day = twins[meter.find(r.CALENDAR)].dayProfileTableActive[0]
    assert [action.scriptSelector for action in day.daySchedules] == [2, 1, 2]


def test_methods_are_at_the_published_offsets(meter):
    offsets = {3: 0x28, 4: 0x38, 5: 0x48, 7: 0x58, 8: 0x60, 9: 0x20, 11: 0x10, 18: 0x40}
    offsets |= {20: 0x50, 40: 0x38, 70: 0x20}
    for obj in meter.device.objects:
        if any(obj.METHODS):
            assert meter.device.find_short(obj.short_name + offsets[obj.class_id]) == (
                obj,
                1,
                True,
            )


@pytest.mark.parametrize(
    "code, attribute",
    [(r.CLOCK, 2), (r.CLOCK, 3), (r.CALENDAR, 7), (r.CALENDAR, 8), (r.CALENDAR, 9)]
    + [(r.SPECIAL_DAYS, 2), (r.SWITCH_SCHEDULE, 2), (r.SWITCH_SCHEDULE, 4), (r.PROFILE, 3)]
    + [(r.PUSH, 2), (r.PUSH, 4), (r.HDLC, 5), (r.SWITCH, 4)],
)
def test_what_gurux_writes_is_taken(code, attribute):
    meter = r.Rig(*EXTRA, load={"history_days": 0})
    client, twins = gurux_objects(meter)
    obj = meter.find(code)
    twin, before, data = twins[obj], meter.get(code, attribute), GXByteBuffer()
    value = twin.getValue(client.settings, ValueEventArgs(client.settings, twin, attribute, 0))
    _GXCommon.setData(client.settings, data, DataType(twin.getDataType(attribute)), value)
    meter.device.write(r.MANAGER, obj, attribute, bytes(data.array()))
    after = meter.get(code, attribute)
    assert len(after) == len(before) if isinstance(before, list) else after == before
