"""The outside clients read all of each preset, and smr5 has what the GXF head-end asks for."""

import pytest

from clients import outside as o
from clients.outside import CLIENTS, LEVELS
from plcmeter.meter import Meter
from plcmeter_tools import presets
from plcmeter_tools.testing import serve_meter

LEVEL = LEVELS["lls"]


def settings(name):
    """With a stopped clock, and a short history to keep the clients' work small."""
    clock = {"obis": o.CLOCK, "time": "2026-03-01 12:00:00Z", "rate": 0}
    return {
        "preset": name,
        "logical_devices": [{"objects": [clock]}],
        "load": {"history_days": 1},
        "associations": [LEVEL.settings()],
    }


@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize("name", ["three-phase", "smr5"])
def test_every_readable_attribute(name, client):
    with serve_meter(settings(name)) as served:
        peer = CLIENTS[client]("tcp", served.port, LEVEL)
        with peer.session():
            values = {item[1:]: peer.read(*item) for item in peer.readable()}
    for obj in served.meter.model.devices[1].objects:
        code = ".".join(map(str, obj.logical_name))
        if obj.class_id not in (12, 15):
            assert all((code, i) in values for i in range(1, obj.attribute_count + 1)), code
        if obj.class_id == 3:
            value, (scaler, _) = (served.meter.model.get(code, i) for i in (2, 3))
            assert values[code, 2] in (value, pytest.approx(value * 10**scaler)), code
        if obj.class_id == 7:
            assert len(values[code, 2]) == values[code, 7] > 0, code


# By class, and the tag of attribute 2 where a class leaves it open. Channel 1 is the gas meter.
PHASES = [f"1.0.{c + p}.7.0" for p in (20, 40, 60) for c in (1, 2, 11, 12)]
PHASES += [f"1.0.{c + p}.4.0" for p in (20, 40, 60) for c in (1, 2, 3, 4)]
PHASES += [f"1.0.{c + p}.24.0" for p in (20, 40, 60) for c in (11, 12)]
GXF = {
    (1, 9): "0.0.96.1.0 0.0.96.1.1 0.1.96.1.1 1.3.0.2.0 "
    + " ".join(f"1.{b}.0.2.{e}" for b in (0, 1, 2, 4) for e in (0, 8)),
    (1, 18): "0.0.96.7.21 0.0.96.7.9 0.0.96.15.4 "
    + " ".join(f"1.0.{c}.{d}.0" for c in (32, 52, 72) for d in (32, 36)),
    (1, 17): "0.1.96.10.3 0.1.96.10.5 0.1.96.10.7 " + " ".join(f"0.0.96.11.{e}" for e in "01345"),
    (1, 6): "0.0.97.98.0 0.0.97.98.10",
    (1, 22): "0.1.94.31.0",
    (1, 4): "0.1.94.31.3",
    (1, 2): "0.1.94.31.12",
    (3, 6): " ".join(f"1.0.{c}.8.{e}" for c in "12" for e in "012"),
    (3, 18): "1.0.1.7.0 1.0.2.7.0 1.0.90.7.0 " + " ".join(PHASES),
    (4, 6): "0.1.24.2.1 0.1.24.2.2 0.1.24.2.6",
    (4, 9): " ".join(f"0.1.24.2.{e}" for e in range(7, 12)),
    (7, 1): "0.1.94.31.6 1.0.99.1.1 1.0.99.1.2 0.1.24.3.0 0.1.24.3.1 0.1.24.3.2 "
    + " ".join(f"0.0.99.98.{e}" for e in "01345"),
    (8, 9): "0.0.1.0.0",
    (11, 1): "0.0.11.0.0",
    (15, None): "0.0.40.0.0",
    (18, 6): "0.0.44.0.0",
    (20, 9): "0.0.13.0.0",
    (40, 1): "0.1.25.9.0 0.2.25.9.0",
    (47, 10): "0.0.25.6.0 0.1.25.6.0",
    (72, 9): "0.1.24.1.0",
    (77, 17): "0.1.24.9.0",
}


def test_smr5_has_the_objects_of_gxf():
    device = Meter({"preset": "smr5"}).model.devices[1]
    assert sum(len(codes.split()) for codes in GXF.values()) == 103
    for (class_id, tag), codes in GXF.items():
        for code in codes.split():
            name = bytes([*map(int, code.split(".")), 255])
            (obj,) = [
                o for o in device.objects if (o.class_id, o.logical_name) == (class_id, name)
            ]
            assert obj.version == {7: 1, 15: 3, 72: 1}.get(class_id, 0), code
            if tag:
                value = obj.read(None, 2)
                assert (value if isinstance(value, bytes) else next(value))[0] == tag, code


def test_smr5_starts_with_full_profiles_that_agree():
    model = Meter({"preset": "smr5"}).model
    for code in "1.0.99.1.0", "1.0.99.2.0", "0.0.98.1.0", "0.1.24.3.0", "0.1.24.3.1", "0.1.24.3.2":
        assert model.get(code, "entries_in_use") == model.get(code, "profile_entries")
    day, month = model.get("1.0.99.2.0")[-1], model.get("0.0.98.1.0")[-1]
    quarter = model.get("1.0.99.1.0")[-5]
    assert day == month and quarter == (day[0], 0, day[2] + day[3], day[4] + day[5])
    assert model.get("0.1.24.3.0")[-1][2] == model.get("0.1.24.2.2") > 0


@pytest.mark.parametrize("name", presets.names())
def test_the_default_clients_stay(name):
    assert Meter({"preset": name}).config["associations"][:3] == Meter().config["associations"]
