"""What each profile says of the ways in that need no secret."""

import pytest

from plcmeter.codec.axdr import I16, OCTETS, encode
from plcmeter.environment import MemoryStore
from plcmeter.meter import Meter
from support.plus_bench import MANAGER, client_types, initiated, new_meter

OPEN = [
    {"name": 0x07},
    {"name": 0x0F, "role": "reader", "client": 0x42, "anonymous": True},
    {"name": 0x17, "role": "manager", "client": 0x41, "anonymous": True},
    {"name": 0x1F, "role": "manager", "client": 0x43},
]


@pytest.mark.parametrize(
    ("legacy", "expected"),
    [
        ({"vde": {}, "dase": {}, "plus": {}}, ["DASE global key", "Application+ key"]),
        ({"dase": {"global_key": "11" * 16}, "plus": {"client_types": client_types()}}, []),
        ({"vde": {"vaas": OPEN}}, ["anonymous manager VAA 0017"]),
        ({"vde": {"vaas": OPEN, "clients": [0x43, 0x44]}}, []),
        (
            {"vde": {"vaas": OPEN, "clients": []}, "dase": {"global_key": None}},
            ["anonymous reader VAA 000F"],
        ),
    ],
)
def test_as_configured(legacy, expected):
    profiles = Meter({"llc": [], "legacy": legacy}).legacy.values()
    assert [name for profile in profiles for name in profile.exposed()] == expected


def test_a_stored_key_counts():
    store, public = MemoryStore(), bytes.fromhex("0123456789ABCDEF")
    keys = encode([(I16, OCTETS)], [(MANAGER, public)])
    assert initiated(new_meter(store), dtsap=0).write({0x30: keys}) == [None]
    assert new_meter(store).legacy["plus"].exposed() == ["Application+ key"]
