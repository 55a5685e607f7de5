"""How the profiles share the links with DLMS/COSEM, and that they cost nothing when off."""

import json
import re
from pathlib import Path
from unittest import mock

import pytest

from legacy.test_vde_whole import WrapperLink
from plcmeter.config import ConfigError
from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.ports.exposure import warning
from plcmeter.trace import Trace
from plcmeter_tools.concentrator import Client, ConnectionlessLink
from plcmeter_tools.concentrator.vde import VdeClient
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.testing import Feeder
from support.real_micropython import run_micropython

PAGE = Path(__file__).parents[2] / "docs" / "legacy.md"
ALL = json.loads(re.search(r"```json\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
DEVICE_NAME = "0-0:42.0.0.255"


def test_cosem_and_a_profile_share_a_meter():
    meter = Meter(ALL)
    assert list(meter.legacy) == ["vde", "dase", "plus"]
    old, new = VdeClient(WrapperLink(meter)), Client(WrapperLink(meter, 16))
    old.initiate()
    new._link.max_apdu = 1024
    new.associate()
    assert old.get_status(True)["vendor_name"] == "plcmeter"
    assert new.get(1, DEVICE_NAME) == b"MMM0000012345678"


def test_nothing_is_loaded_or_flashed_unless_configured():
    code = """
import sys
from plcmeter.meter import Meter
for settings in {}, {"legacy": {}}, {"legacy": {"vde": None}}, {"legacy": {"vde": {}}}:
    Meter(settings)
    print(sorted({name.split(".")[2] for name in sys.modules if ".legacy." in name}))
"""
    assert run_micropython(code).splitlines() == ["[]", "[]", "[]", "['router', 'vde']"]
    assert not [name for name in Bundle("pico", {}).modules() if "legacy" in name]
    flashed = Bundle("pico", {"legacy": {"dase": {}}}).modules()
    assert "plcmeter.legacy.dase.audt" in flashed and "plcmeter.legacy.plus" not in flashed


@pytest.mark.parametrize(
    "legacy, message",
    [
        ({"vde": {"clients": [16]}}, "legacy.vde.clients: client 16 .* taken by an association"),
        ({"vde": {}, "plus": {"clients": [0x41]}}, "legacy.plus.clients: .* taken by legacy.vde"),
        ({"dase": {"sap": 2}}, "legacy.dase.sap: "),
        ({"vdes": {}}, "legacy.vdes: unknown key; the nearest is 'vde'"),
    ],
)
def test_mistakes(legacy, message):
    with pytest.raises(ConfigError, match=message):
        Meter({"legacy": legacy})


def test_without_vde_nobody_reaches_it_bare():
    assert WrapperLink(Meter({"legacy": {"dase": {}}})).request(b"\1\0\0\0\1") is None


@pytest.mark.parametrize("method", ["receive", "pending", "notification", "close"])
def test_what_a_profile_raises_goes_to_the_trace(method):
    records = []
    meter = Meter(ALL, Environment(Trace(records.append)))
    entity = mock.Mock(**{f"{name}.return_value": None for name in ("pending", "notification")})
    getattr(entity, method).side_effect = MemoryError
    meter.legacy["plus"].open = lambda *_: entity
    channel = meter.server.open_channel()
    channel.receive(0x51, 1, b"\xa0\0")
    assert channel.pending(0x51, 1) is channel.notification() is channel.close() is None
    assert [(r["layer"], r["text"]) for r in records] == [("plus", "client 81: MemoryError()")]


def test_a_peer_that_uses_a_profile_is_not_idle():
    link = WrapperLink(Meter(ALL))
    assert not link.wrapper.in_use()
    VdeClient(link).initiate()
    assert link.wrapper.in_use()


def test_default_keys_and_open_roles_draw_the_warning():
    vde = {"vaas": [{"name": 0x17, "role": "manager", "anonymous": True}]}
    meter = Meter({"associations": [], "legacy": {**ALL["legacy"], "vde": vde}})
    assert warning(meter, "0.0.0.0").endswith(
        "default anonymous manager VAA 0017, DASE global key, Application+ key"
    )
    assert warning(Meter({"associations": [], "legacy": {"vde": {}}}), "0.0.0.0") is None


def test_the_faults_of_the_lower_layers_reach_a_profile():
    config = {"mac": {"address": 1}, **ALL, "faults": [{"fault": "llc.drop", "nth": 2}]}
    feeder = Feeder({"meters": [{"name": "old", "config": config}]})
    client = VdeClient(ConnectionlessLink(feeder.concentrators["A"], 1, 0x41))
    client.initiate()
    assert client.get_status(True)["vendor_name"] == "plcmeter"
    assert feeder.meters["old"].faults.list() == [
        {"fault": "llc.drop", "nth": 2, "seen": 3, "fired": 1}
    ]
