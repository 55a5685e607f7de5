"""The default meter's registers, profile and log agree with each other."""

import itertools

import pytest

from cosem import rig as r
from cosem.rig import DAY, DEMAND, ENERGY, HOUR, POWER, PROFILE, SWITCH, TARIFFS, Rig, refusal


def registers(meter):
    return tuple(meter.get(code) for code in (ENERGY, *TARIFFS[:2]))


@pytest.mark.parametrize("seed", [0, 1, 31000, 0xFFFFFFFF])
def test_a_fresh_meter_has_a_month_of_a_plausible_household(seed):
    meter = Rig(load={"seed": seed})
    rows = meter.get(PROFILE)
    assert len(rows) == meter.get(PROFILE, 7) == 31 * 96
    assert rows[-1] == ("2026-01-01 00:00:00", *registers(meter))
    for old, new in itertools.pairwise(rows):
        used, by_day, by_night = (b - a for a, b in zip(old[1:], new[1:], strict=True))
        assert 0 < used < 700
        assert (by_day, by_night) == ((used, 0) if "07" <= old[0][11:13] < "22" else (0, used))
    daily = [b[1] - a[1] for a, b in itertools.pairwise(rows[::96])]
    assert 4000 < min(daily) < 0.9 * max(daily) < 22000


def test_meters_differ_by_system_title():
    other = Rig(system_title="4D4D4D0000BC614F")
    assert other.get(r.NAME) == b"MMM0000012345679"
    assert other.get(PROFILE)[-5:] != Rig().get(PROFILE)[-5:]


def test_live_values_agree_and_become_the_profile():
    meter = Rig(load={"history_days": 0})
    seen = []
    for _ in range(100):
        start, power = meter.get(ENERGY), meter.get(POWER)
        volts, amperes = meter.get("1-0:32.7.0.255") / 10, meter.get("1-0:31.7.0.255") / 100
        assert 220 < volts < 240 and abs(volts * amperes - power) < 1.3
        meter.wait(450)
        assert meter.get(ENERGY) - start == power // 8
        assert meter.get(DEMAND) == power // 8 * 4
        meter.wait(450)
        assert 4 * (meter.get(ENERGY) - start) == power == meter.get(DEMAND, 3)
        assert sum(meter.get(code) for code in TARIFFS) == meter.get(ENERGY)
        seen.append((meter.get(r.CLOCK), *registers(meter)))
    assert meter.get(PROFILE) == seen


def test_the_billing_register_holds_the_start_of_the_month():
    meter = Rig()
    start = meter.get(ENERGY)
    meter.wait(9 * DAY)
    meter.invoke(SWITCH, 1)
    assert meter.get("1-0:1.8.0.101") == start
    assert meter.get("1-0:1.8.0.101", 5) == "2026-01-01 00:00:00"
    meter.wait(30 * DAY)
    assert meter.get("1-0:1.8.0.101") == meter.get(ENERGY) > start


def test_the_disconnector_stops_consumption_and_is_logged():
    meter = Rig()
    reported = []
    meter.model.on_event = lambda sap, obj, attribute: reported.append(obj.read(None, attribute))
    meter.wait(1000)
    history, before = meter.get(PROFILE), registers(meter)
    meter.invoke(SWITCH, 1)
    meter.wait(8 * HOUR)
    assert registers(meter) == before
    assert [meter.get(code) for code in (POWER, DEMAND, "1-0:31.7.0.255")] == [0, 0, 0]
    rows = meter.get(PROFILE)
    assert rows[:-32] == history and {row[1:] for row in rows[-32:]} == {before}
    meter.invoke(SWITCH, 2)
    assert registers(meter) == before
    meter.wait(HOUR)
    assert meter.get(ENERGY) > before[0]
    assert meter.get(r.LOG)[1:] == [("2026-01-01 00:16:40", 62), ("2026-01-01 08:16:40", 63)]
    assert reported == [b"\x11\x3e", b"\x11\x3f"]


@pytest.mark.parametrize("mode, opened, closed", [(0, 1, 1), (1, 0, 2), (2, 0, 1), (5, 0, 2)])
def test_control_modes(mode, opened, closed):
    meter = Rig({"obis": SWITCH, "control_mode": mode})
    assert refusal(meter.invoke, SWITCH, 1) == (None if mode else 250)
    assert meter.get(SWITCH, 3) == opened
    meter.invoke(SWITCH, 2)
    assert (meter.get(SWITCH, 3), meter.get(POWER) > 0) == (closed, closed == 1)
    meter.set(SWITCH, True)
    assert meter.get(SWITCH, 3) == 1 and meter.get(POWER) > 0


def test_a_register_carries_on_from_a_new_value_and_rolls_over():
    meter, twin = Rig(), Rig()
    history, start = meter.get(PROFILE), twin.get(ENERGY)
    meter.set(ENERGY, 2**32 - 5)
    assert meter.get(ENERGY) == 2**32 - 5 and meter.get(PROFILE) == history
    meter.wait(HOUR)
    twin.wait(HOUR)
    assert meter.get(ENERGY) == meter.get(PROFILE)[-1][1] == twin.get(ENERGY) - start - 5
    meter.invoke(ENERGY, 1)
    assert meter.get(ENERGY) == 0


@pytest.mark.parametrize(
    "code, attribute", [(POWER, 2), (DEMAND, 2), (DEMAND, 3), ("1-0:1.8.0.101", 2)]
)
def test_the_owner_sets_other_driven_values(code, attribute):
    meter = Rig()
    meter.wait(400)
    for value in 3, 5000, 0:
        meter.set(code, value, attribute)
        assert meter.get(code, attribute) == value


def test_demand_methods_and_sliding_periods():
    meter = Rig({"obis": DEMAND, "number_of_periods": 4})
    rows = meter.get(PROFILE)
    assert meter.get(DEMAND, 3) == rows[-1][1] - rows[-5][1]
    meter.wait(600)
    current = meter.get(DEMAND)
    meter.invoke(DEMAND, 2)
    assert (meter.get(DEMAND, 3), meter.get(DEMAND, 7)) == (current, "2026-01-01 00:10:00")
    meter.invoke(DEMAND, 1)
    start = meter.get(ENERGY)
    assert meter.get(DEMAND) == meter.get(DEMAND, 3) == 0
    meter.wait(300)
    assert meter.get(DEMAND, 3) == meter.get(ENERGY) - start


def test_setting_the_clock_leaves_a_gap_or_repeats_times_but_never_moves_energy():
    meter = Rig(load={"history_days": 0})
    for time in "2026-06-01 12:10", "2026-01-01 00:05":
        meter.wait(1800)
        before = registers(meter)
        meter.write(r.CLOCK, 2, time)
        assert registers(meter) == before
    meter.wait(600)
    rows = meter.get(PROFILE)
    assert [row[0][5:16] for row in rows] == [
        "01-01 00:15", "01-01 00:30", "06-01 12:15", "06-01 12:30", "01-01 00:15",
    ]  # fmt: skip
    assert [row[1] for row in rows] == sorted({row[1] for row in rows})
    assert len(meter.by_range(PROFILE, "2026-01-01 00:15", "2026-01-01 00:15")) == 2
    assert meter.events() == [255, 4, 5, 4, 5]


def test_history_reaches_back_over_max_changes():
    meter = Rig(load={"max_changes": 4})
    for method in 1, 2, 1, 2:
        assert meter.get(PROFILE, 7) > 2900
        meter.invoke(SWITCH, method)
        meter.wait(HOUR)
    assert meter.get(PROFILE, 7) == 16
