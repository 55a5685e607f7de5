"""What a push holds, in each version of the class."""

from datetime import datetime
from types import SimpleNamespace

import pytest
from gurux_dlms import GXByteBuffer, GXDLMSClient
from gurux_dlms.internal._GXCommon import _GXCommon
from gurux_dlms.internal._GXDataInfo import _GXDataInfo
from gurux_dlms.objects import GXDLMSPushSetup

from plcmeter import config
from plcmeter.codec import axdr
from plcmeter.cosem.model import AccessError
from push.rig import CLOCK, ENERGY, PROFILE, PUSH, Rig, read_apdu, settings

NOW = [{"obis": CLOCK, "time": "2026-03-02 12:20:00"}]
TIME, TOTAL = [8, CLOCK, 2, 0], [3, ENERGY, 2, 0]
V1, V2 = {"class": "push_setup_v1"}, {"class": "push_setup_v2"}
FREE = [0, None]


def rig_of(items, top=None, **keys):
    top = {"dlms": {"max_transfer": 200000}, **(top or {})}
    if "class" in keys:
        keys.setdefault("push_client_sap", 32)
    return Rig(settings(more=NOW, top=top, push_object_list=items, **keys))


def pushed(items, **keys):
    with rig_of(items, **keys) as rig:
        rig.push()
        return b"\x0f" + rig.meter.server.account(rig.setup.client, 1).queue[-1][1]


def rows(item, **keys):
    return axdr.decode(pushed([item], **keys)[18:])[0]


def times(found):
    return [
        datetime(2026, row[0][2], row[0][3], *row[0][5:7]).strftime("%m-%d %H:%M") for row in found
    ]


def test_65_items_and_the_limit():
    assert len(read_apdu(pushed([TOTAL] * 65)).value) == 65
    with pytest.raises(config.ConfigError, match="more than 128"):
        pushed([TOTAL] * 129)


def test_an_array_of_whole_objects_without_a_time():
    apdu = pushed([[3, ENERGY, 0, 0]], array=True, timestamp=False)
    assert apdu[:18] == bytes.fromhex("0F 00000001 00 0101 0203 0906 0100010800FF")
    ((_, energy, scaler_unit),) = read_apdu(apdu).value
    assert energy > 0 and scaler_unit == [0, 30]


@pytest.mark.parametrize(
    ("index", "count", "first", "last"),
    [
        (0x1003, 3, "03-02 11:45", "03-02 12:15"),
        (0x7014, 1, "03-02 12:15", "03-02 12:15"),
        (0x8001, 5, "03-02 11:15", "03-02 12:15"),
        (0x9000, 49, "03-02 00:15", "03-02 12:15"),
        (0xA000, 145, "03-01 00:15", "03-02 12:15"),
        (0xC023, 2, "03-02 12:00", "03-02 12:15"),
        (0xD002, 8, "03-02 10:15", "03-02 12:00"),
        (0xE001, 96, "03-01 00:15", "03-02 00:00"),
        (0xF001, 28 * 96, "02-01 00:15", "03-01 00:00"),
    ],
)
def test_data_index_picks_rows(index, count, first, last):
    found = times(rows([7, PROFILE, 2, index]))
    assert (len(found), found[0], found[-1]) == (count, first, last)


def test_data_index_counts_columns_and_may_pick_no_row():
    assert [len(rows([7, PROFILE, 2, i])[0]) for i in (0x1001, 0x1201, 0xD101)] == [4, 2, 1]
    assert rows([7, PROFILE, 2, 0x1000]) == rows([7, PROFILE, 2, 0xB0FF]) == []
    with pytest.raises(config.ConfigError, match="last confirmation"):
        rows([7, PROFILE, 2, 0x2001])


def test_a_whole_profile_is_refused_before_it_is_built():
    with rig_of([[7, PROFILE, 2, 0]], {"dlms": {}}) as rig:
        rig.push()
        assert rig.traced("longer than max_transfer")


def test_restrictions_and_columns():
    by_entry = [2, {"structure": [2, 3]}]
    span = [{"octet-string": f"07EA0302FF{h}0000008000FF"} for h in ("01", "02")]
    by_date = [1, {"structure": span}]
    whole = rows([7, PROFILE, 2, 0])
    assert rows([7, PROFILE, 2, 0, by_entry], **V1) == whole[1:3]
    assert times(rows([7, PROFILE, 2, 0, by_date], **V1))[::4] == ["03-02 01:00", "03-02 02:00"]
    assert rows([7, PROFILE, 2, 0, by_entry, [TOTAL]], **V2) == [row[1:2] for row in whole[1:3]]
    apart = [[3, "1-0:1.8.2.255", 2, 0], TIME]
    assert rows([7, PROFILE, 2, 0x1001, FREE, apart], **V2) == [(whole[-1][3], whole[-1][0])]
    for item, why in (
        ([*TOTAL, by_entry], "only a buffer"),
        ([7, PROFILE, 2, 0, [1, by_entry[1]]], "do not suit"),
        ([7, PROFILE, 2, 0, [3, None]], "a restriction is"),
    ):
        with pytest.raises(config.ConfigError, match=why):
            rows(item, **V1)


@pytest.mark.parametrize(("version", "tail"), [(0, []), (1, [FREE]), (2, [FREE, []])])
def test_gurux_reads_each_attribute_of_each_version(version, tail):
    keys = [{}, V1, V2][version]
    client, theirs = GXDLMSClient(True), GXDLMSPushSetup(PUSH.replace("-", ".").replace(":", "."))
    theirs.version = version
    with rig_of([TOTAL + tail], **keys) as rig:
        ours = rig.setup
        assert (ours.version, ours.attribute_count, ours.method_count) == (
            version,
            theirs.getAttributeCount(),
            theirs.getMethodCount(),
        )
        for index in range(2, ours.attribute_count + 1):
            encoded = rig.device.read(None, ours, index)
            assert encoded[0] == theirs.getDataType(index), index
            value = _GXCommon.getData(client.settings, GXByteBuffer(encoded), _GXDataInfo())
            client.updateValue(theirs, index, value)
    assert [(o.logicalName, c.attributeIndex) for o, c in theirs.pushObjectList] == [
        ("1.0.1.8.0.255", 2)
    ]
    assert theirs.pushClientSAP == (32 if version else 0)


def test_the_client_of_version_1_decides_what_is_read():
    assert read_apdu(pushed([[*TOTAL, FREE]], push_client_sap=16, **V1)).value == [None]
    assert read_apdu(pushed([[*TOTAL, FREE]], **V1)).value[0] > 0
    with pytest.raises(config.ConfigError, match="no association"):
        pushed([], push_client_sap=5, **V1)


@pytest.mark.parametrize("attribute", [3, 9])
def test_who_may_not_read_a_push_cannot_redirect_it(attribute):
    rights = {"public": {"send_destination_and_method": "write", "push_client_sap": "write"}}
    who = SimpleNamespace(client=16, role="public", authenticated=False)
    with rig_of([[*TOTAL, FREE]], access=rights, **V1) as rig:
        value = rig.device.read(None, rig.setup, attribute)
        with pytest.raises(AccessError, match="no right"):
            rig.device.write(who, rig.setup, attribute, value)
        rig.model.set(PUSH, [], 2)
        rig.device.write(who, rig.setup, attribute, value)


@pytest.mark.parametrize("item", [[7, PROFILE, 2, 0x1001], [7, PROFILE, 0, 0], [3, ENERGY, 0, 0]])
def test_rows_and_whole_objects_grant_no_right(item):
    (value,) = axdr.decode(pushed([item], client=16)[18:])
    assert value is None or set(value) == {None}
    who = SimpleNamespace(client=16, role="public", authenticated=False)
    with (
        rig_of([item], access={"public": {"push_object_list": "write"}}) as rig,
        pytest.raises(AccessError, match="no right"),
    ):
        rig.device.write(who, rig.setup, 2, rig.device.read(None, rig.setup, 2))


@pytest.mark.parametrize("rate", [0, 1, 3600])
def test_the_period_is_in_the_meters_own_seconds(rate):
    with Rig(settings(period=5, more=[{"obis": CLOCK, "rate": rate}])) as rig:
        account = rig.meter.server.account(32, 1)
        for second in range(1, 21):
            rig.meter.poll(second)
            if second == 7:
                rig.model.set(CLOCK, "2027-01-01 00:00:00")
            assert account.queued == second // 5
