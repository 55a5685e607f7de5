"""Monitors, limiters, M-Bus and the ports' setup: what they do, and how Gurux sees them."""

import pytest
from gurux_dlms import GXByteBuffer, GXDLMSClient, ValueEventArgs
from gurux_dlms.enums import DataType, ObjectType
from gurux_dlms.GXDLMS import GXDLMS
from gurux_dlms.internal._GXCommon import _GXCommon
from pydlms.cosem.interface_classes import lookup

from cosem import rig as r
from plcmeter.config import ConfigError
from plcmeter.store import MemoryStore

MONITOR, LIMITER, LEVEL = "0-0:16.1.0.255", "0-0:17.0.0.255", "0-0:128.0.0.255"
MBUS, GAS, LINK = "0-1:24.1.0.255", "0-1:24.2.1.255", "0-1:24.9.0.255"
IP, GSM, OPTICAL, TCP = "0-0:25.1.0.255", "0-0:25.6.0.255", "0-0:20.0.0.255", "0-0:25.0.0.255"
OFF_AND_ON = [[r.SWITCH_SCRIPTS, 1], [r.SWITCH_SCRIPTS, 2]]
OBJECTS = (
    {"class": "register", "obis": LEVEL},
    {
        "class": "register_monitor",
        "obis": MONITOR,
        "monitored_value": [3, LEVEL, 2],
        "thresholds": [200, 100],
        "actions": [
            [[r.TARIFF_SCRIPTS, 4], [r.TARIFF_SCRIPTS, 3]],
            [[r.TARIFF_SCRIPTS, 3], [r.TARIFF_SCRIPTS, 1]],
        ],
    },
    {
        "class": "limiter",
        "obis": LIMITER,
        "monitored_value": [3, LEVEL, 2],
        "threshold_normal": 1000,
        "threshold_emergency": 500,
        "min_over_threshold_duration": 10,
        "min_under_threshold_duration": 5,
        "emergency_profile_group_id_list": [7],
        "emergency_profile": [1, "2026-01-01 00:00:00", 60],
        "actions": OFF_AND_ON,
    },
    {"class": "mbus_client", "obis": MBUS, "capture_definition": [["0C", "13"]], "version": 50},
    {"class": "extended_register", "obis": GAS},
    {"class": "mbus_diagnostic", "obis": LINK},
    {"class": "mbus_master_port", "obis": "0-0:24.6.0.255"},
    {"class": "local_port_setup", "obis": OPTICAL, "device_addr": {"text": "12"}},
    {"class": "tcp_udp_setup", "obis": TCP},
    {"class": "ipv4_setup", "obis": IP, "ip_address": "0xC0000201"},
    {"class": "gprs_setup", "obis": "0-0:25.4.0.255", "apn": {"text": "apn"}},
    {"class": "gsm_diagnostic", "obis": GSM, "adjacent_cells": [[70000, 9]]},
    {"class": "gsm_diagnostic_v0", "obis": "0-1:25.6.0.255", "adjacent_cells": [[7, 9]]},
)


def build(*more, **named):
    return r.Rig(*OBJECTS, *more, load={"history_days": 0}, **named)


def level(meter, value, seconds=1):
    meter.set(LEVEL, value)
    meter.wait(seconds, 1)


def test_a_monitor_runs_the_script_of_each_crossing_once_and_in_order():
    meter, seen = build(), []
    for value in 100, 101, 300, 150, 0, 300, 0:
        level(meter, value)
        seen.append(meter.get(r.TARIFF))
    assert seen == [2, 3, 4, 3, 1, 4, 1]
    meter.set(r.TARIFF, 2)
    meter.wait(5, 1)
    assert meter.get(r.TARIFF) == 2


def test_a_limiter_waits_out_both_durations():
    meter = build()
    level(meter, 1001, 9)
    level(meter, 1000)
    level(meter, 1001, 10)
    assert meter.get(r.SWITCH)
    meter.wait(1)
    assert not meter.get(r.SWITCH) and meter.events()[-1] == 62
    level(meter, 0, 5)
    assert not meter.get(r.SWITCH)
    meter.wait(1)
    assert meter.get(r.SWITCH)


def test_a_limiter_cuts_off_the_household_and_that_is_stored():
    limiter = {"class": "limiter", "obis": LIMITER, "monitored_value": [3, r.POWER, 2]}
    limiter |= {"threshold_normal": 1, "actions": [[r.SWITCH_SCRIPTS, 1], ["000000000000", 0]]}
    meter = r.Rig(limiter, store=MemoryStore())
    assert meter.get(r.POWER) > 1
    meter.wait(1)
    assert r.Rig(limiter, store=meter.env.store).get(r.POWER) == 0


def test_an_emergency_holds_for_its_group_and_its_time():
    meter = build()
    assert (meter.get(LIMITER, 3), meter.get(LIMITER, 10)) == (1000, False)
    meter.write(LIMITER, 8, [7, "2026-01-01 00:00:20", 30])
    level(meter, 600, 19)
    assert meter.get(LIMITER, 3) == 1000
    meter.wait(11, 1)
    assert (meter.get(LIMITER, 3), meter.get(LIMITER, 10)) == (500, True)
    assert not meter.get(r.SWITCH)
    meter.wait(25, 1)
    assert meter.get(r.SWITCH) and not meter.get(LIMITER, 10)


def test_a_restart_does_not_run_a_crossing_again():
    meter = build(store=MemoryStore())
    level(meter, 150)
    meter.set(r.TARIFF, 1)
    meter = build(store=meter.env.store)
    meter.wait(3, 1)
    assert meter.get(r.TARIFF) == 1


@pytest.mark.parametrize("hidden", [(r.SWITCH, "method_1"), (r.POWER, "value")])
def test_a_limiter_gives_no_way_round_other_rights(hidden):
    limiter = {"class": "limiter", "obis": LIMITER, "monitored_value": [3, r.POWER, 2]}
    limiter["actions"] = OFF_AND_ON
    assert r.refusal(r.Rig(limiter).write, LIMITER, 4, 1) is None
    meter = r.Rig(limiter, {"obis": hidden[0], "access": {"manager": {hidden[1]: "none"}}})
    assert r.refusal(meter.write, LIMITER, 4, 1) == 3
    script = [[1, [[1, 71, LIMITER, 4, 1]]]]
    assert r.refusal(meter.write, r.TARIFF_SCRIPTS, 2, script) == 250


@pytest.mark.parametrize(
    "code, attribute, value, result",
    [
        (MONITOR, 2, ["high"], 12),
        (MONITOR, 2, [1] * 17, 250),
        (MONITOR, 3, [3, "9-9:9.9.9.9", 2], 4),
        (LIMITER, 4, {"text": "x"}, 12),
        (LIMITER, 8, [1, "2026-02-30 00:00:00", 1], 250),
        (LIMITER, 11, [[r.SWITCH_SCRIPTS, 9]] * 2, 4),
        (MBUS, 5, 251, 250),
        (OPTICAL, 3, 10, 250),
        (OPTICAL, 6, bytes(300), 250),
        (TCP, 4, 39, 250),
        (IP, 4, [1], 250),
    ],
)
def test_nonsense_is_refused_from_a_client_and_in_a_configuration(code, attribute, value, result):
    meter = build()
    assert r.refusal(meter.write, code, attribute, value) == result
    name = meter.find(code).ATTRIBUTES[attribute - 2][0]
    with pytest.raises(ConfigError, match=name):
        r.Rig(*[each | {name: value} if each["obis"] == code else each for each in OBJECTS])


def test_the_life_of_an_mbus_slave():
    meter = build()
    assert r.refusal(meter.invoke, MBUS, 3) == 250
    meter.invoke(MBUS, 1, {"integer": 0})
    assert meter.get(MBUS, "primary_address") == 1
    assert r.refusal(meter.invoke, MBUS, 1, {"unsigned": 2}) == 250
    meter.invoke(MBUS, 8, bytes(16))
    meter.invoke(MBUS, 7, bytes(16))
    assert meter.get(MBUS, "encryption_key_status") == 3
    meter.write(MBUS, 4, 300)
    meter.wait(700, 100)
    assert meter.get(GAS, "capture_time") == "2026-01-01 00:10:00"
    assert meter.get(MBUS, "access_number") == meter.get(LINK, "fcs_ok_frames_counter") == 4
    meter.invoke(MBUS, 2, {"unsigned": 0})
    meter.invoke(LINK, 1)
    meter.wait(600)
    assert [meter.get(MBUS, 5), meter.get(MBUS, 14), meter.get(LINK, 7)] == [0, 0, 0]


def test_multicast_addresses_come_and_go():
    meter = build()
    for address in 0xE0000001, 0xE0000002, 0xE0000001:
        meter.invoke(IP, 1, address)
    meter.invoke(IP, 2, 0xE0000001)
    assert (meter.get(IP, 4), meter.invoke(IP, 3)) == ([0xE0000002], b"\x11\1")


def gurux_objects(meter):
    client, twins = GXDLMSClient(True), {}
    # Its Python library has no M-Bus diagnostic.
    objects = [obj for obj in meter.device.objects if obj.class_id != 77]
    for obj in objects:
        twin = twins[obj] = GXDLMSClient.createObject(ObjectType(obj.class_id))
        twin.logicalName, twin.version = ".".join(map(str, obj.logical_name)), obj.version
        client.objects.append(twin)
    given = [meter.find(settings["obis"]) for settings in OBJECTS]
    for obj in [obj for obj in objects if obj in given]:
        assert twins[obj].getAttributeCount() == obj.attribute_count
        for attribute in range(2, obj.attribute_count + 1):
            encoded = GXByteBuffer(obj.read(None, attribute))
            client.updateValue(twins[obj], attribute, client.getValue(encoded, False))
    return client, lambda code: twins[meter.find(code)]


def test_gurux_understands_them():
    meter = build()
    _, twin = gurux_objects(meter)
    assert list(twin(MONITOR).thresholds) == [200, 100]
    assert twin(MONITOR).actions[1].actionDown.scriptSelector == 1
    assert (twin(LIMITER).thresholdEmergency, twin(LIMITER).emergencyProfile.duration) == (500, 60)
    assert twin(LIMITER).actionUnderThreshold.scriptSelector == 2
    assert twin(MBUS).dataHeaderVersion == 50
    assert (twin(TCP).port, twin(TCP).ipReference) == (4059, "0.0.25.1.0.255")
    assert str(twin(IP).ipAddress) == "192.0.2.1"
    assert (twin(GSM).cellInfo.signalQuality, twin(GSM).adjacentCells[0].cellId) == (20, 70000)
    assert twin(GSM).captureTime.value.year == 2026
    offset, count = [0], [0]
    GXDLMS.getActionInfo(ObjectType.IP4_SETUP, offset, count)
    assert (meter.find(IP).METHOD_OFFSET, meter.find(IP).method_count) == (offset[0], count[0])


def test_pydlms_counts_alike():
    for obj in build().device.objects[-len(OBJECTS) :]:
        known = lookup(obj.class_id, obj.version)
        assert len(known.attributes) == obj.attribute_count, obj
        assert list(known.methods) == [name for name, _ in obj.METHODS], obj


@pytest.mark.parametrize(
    "code, attribute",
    [(LIMITER, 2), (LIMITER, 8), (LIMITER, 9), (LIMITER, 11), (TCP, 3), (IP, 3)],
)
def test_what_gurux_writes_is_taken(code, attribute):
    meter = build()
    client, twin = gurux_objects(meter)
    twin, before, data = twin(code), meter.get(code, attribute), GXByteBuffer()
    value = twin.getValue(client.settings, ValueEventArgs(client.settings, twin, attribute, 0))
    _GXCommon.setData(client.settings, data, DataType(twin.getDataType(attribute)), value)
    meter.device.write(r.MANAGER, meter.find(code), attribute, bytes(data.array()))
    assert meter.get(code, attribute) == before
