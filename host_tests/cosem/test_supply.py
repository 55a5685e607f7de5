"""Phases, export, reactive energy and gas agree with each other, and with their profiles."""

import itertools
import math
import random

import pytest

from cosem import life
from cosem import rig as r
from cosem.rig import CLOCK, DAY, ENERGY, HOUR, PROFILE, TIME_COLUMN, Rig
from plcmeter import config
from plcmeter.codec import axdr
from support.line_bench import Store
from support.real_micropython import run_micropython

COMPUTED, CAPTURED = "1-0:99.2.0.255", "1-0:99.3.0.255"
STATUS, GAS, MAXIMUM = "0-0:96.10.1.255", "0-1:24.2.1.255", "1-0:1.6.0.255"
HOUSE = {"phases": 3, "solar": 4000, "history_days": 0}
SUMMER, CLOCK_ADJUSTED, POWER_DOWN = 0x08, 0x20, 0x80
CODES = [f"{20 * p + c}.{d}.0" for p in range(4) for c in (1, 2, 3, 4) for d in (5, 7, 8)]
CODES += [f"{c}.8.{tariff}" for c in (1, 2, 3, 4) for tariff in (1, 2, 3, 4)]
CODES += [f"{20 * p + c}.{d}.0" for p in (1, 2, 3) for c in (11, 12) for d in (7, 24)]
CODES += ["9.7.0", "10.7.0", "13.7.0", "14.7.0", "15.7.0", "16.7.0", "90.7.0", "1.29.0"]
OBJECTS = [{"class": "measurement", "obis": "1-0:" + code} for code in CODES] + [
    {"class": "maximum_demand", "obis": MAXIMUM},
    {"class": "maximum_demand", "obis": "1-0:2.6.0"},
    {"class": "gas_register", "obis": GAS},
    {"class": "profile_status", "obis": STATUS},
]


def house(*changes, time="2026-03-27 11:07", store=None, utc=None, **load):
    objects = {obj["obis"]: obj for obj in OBJECTS}
    for change in changes:
        objects[change["obis"]] = objects.get(change["obis"], {}) | change
    clock = {"obis": CLOCK, "time": time, "time_zone": -60, "daylight_savings_enabled": True}
    return Rig(clock, *objects.values(), load=HOUSE | load, store=store, utc=utc)


def profile(columns, period=900, kind="load_profile", code=COMPUTED, **keys):
    columns = [(3, "1-0:" + c, 2, 0) if isinstance(c, str) else c for c in columns]
    keys |= {"capture_objects": [TIME_COLUMN, *columns], "capture_period": period}
    return {"class": kind, "obis": code, "profile_entries": 4000} | keys


def event(meter, code):
    meter.model.change(meter.model.event, code)


def disturb(meter, dice):
    """Let time pass, and change something that begins an epoch."""
    meter.wait(dice.randrange(1, 5 * HOUR))
    step = dice.choice([-2 * HOUR, -100, 40, 3 * HOUR])
    time = meter.model.clock.format(meter.model.clock.now() + step)[2:]
    dice.choice(
        [
            lambda: meter.invoke(r.SWITCH, dice.choice([1, 2, 2])),
            lambda: meter.write(CLOCK, 2, time),
            lambda: meter.write(r.TARIFF, 2, dice.randint(1, 4)),
            lambda: event(meter, dice.choice([1, 2, 2])),
        ]
    )()


def check_sums(meter):
    def value(c, d, e=0):
        return meter.get(f"1-0:{c}.{d}.{e}")

    for c in 1, 2, 3, 4:
        assert value(c, 8) == sum(value(c, 8, tariff) for tariff in (1, 2, 3, 4))
        for d in 5, 7, 8:
            assert value(c, d) == sum(value(c + p, d) for p in (20, 40, 60))
    assert not (value(1, 7) and value(2, 7)) and value(16, 7) == value(1, 7) - value(2, 7)
    assert value(90, 7) == sum(value(c, 7) for c in (31, 51, 71))
    for p in 20, 40, 60:
        apparent = math.hypot(value(p + 1, 7) - value(p + 2, 7), value(p + 3, 7) - value(p + 4, 7))
        assert value(p + 11, 7) * value(p + 12, 7) / 1000 == pytest.approx(apparent, abs=2.5)
        assert 2200 < value(p + 12, 7) < 2450


@pytest.mark.parametrize("seed", [1, 2])
def test_everything_adds_up_and_no_counter_falls(seed):
    dice, store = random.Random(seed), Store()
    meter = house(seed=seed, store=store, max_changes=8)
    counters = ["1-0:" + code for code in CODES if ".8." in code] + [GAS]
    first = before = [meter.get(code) for code in counters]
    for _ in range(40):
        disturb(meter, dice)
        check_sums(meter)
        now = [meter.get(code) for code in counters]
        assert all(b >= a for a, b in zip(before[:-1], now, strict=False))
        before = now
    assert all(b > a for a, b in zip(first[:16] + first[-1:], now[:16] + now[-1:], strict=True))
    meter.write(r.MESSAGE, 2, b"stored")
    assert [house(seed=seed, store=store).get(code) for code in counters] == now


@pytest.mark.parametrize("phases", [1, 3])
def test_the_released_readings_stay(phases):
    load = {"seed": 7, "history_days": 3}
    plain, rich = Rig(load=load), Rig(OBJECTS[-2], load=load | {"phases": phases})
    assert type(plain.model.load) is not type(rich.model.load)
    codes = [ENERGY, *r.TARIFFS, r.POWER, r.DEMAND, PROFILE, "1-0:1.8.0.101"]
    codes += ["1-0:31.7.0", "1-0:32.7.0"] * (phases == 1)
    for _ in range(9):
        for meter in plain, rich:
            meter.wait(3 * HOUR + 77)
        assert [plain.get(code) for code in codes] == [rich.get(code) for code in codes]


def test_computed_rows_are_what_a_capture_would_have_been():
    columns = ["1.8.0", "2.8.1", "43.8.0", "41.5.0", "1.29.0", "52.24.0", "71.7.0", "13.7.0"]
    columns += [(4, GAS, 2, 0), (4, GAS, 5, 0), (4, MAXIMUM, 2, 0), (4, MAXIMUM, 5, 0)]
    columns += [(5, r.DEMAND, 3, 0), (1, r.MESSAGE, 2, 0), (70, r.SWITCH, 2, 0), (8, CLOCK, 4, 0)]
    meter = house(profile(columns), profile(columns, 900, "profile_generic", CAPTURED))
    dice = random.Random(3)
    for i in range(30):
        disturb(meter, dice)
        meter.write(r.MESSAGE, 2, b"x" * (i % 4))
    rows = meter.get(COMPUTED)
    assert len(rows) > 250 and rows == meter.get(CAPTURED)
    assert meter.by_entry(COMPUTED, 100, 120, 15, 15) == meter.by_entry(CAPTURED, 100, 120, 15, 15)


def test_averages_and_maxima_follow_from_the_energy():
    columns = ["1.8.0", "1.5.0", "1.29.0", "2.8.0", "2.5.0"]
    maxima = [(4, code, a, 0) for code in (MAXIMUM, "1-0:2.6.0") for a in (2, 5)]
    monthly = profile(maxima, 0, code="0-0:98.1.0")
    meter = house(profile(columns), monthly, time="2026-04-01 00:00", history_days=33)
    rows = axdr.decode(meter.read(COMPUTED))[-(31 * 96 - 4) - 1 :]
    assert rows[0][0][:7] == bytes.fromhex("07EA0301070000")
    for a, b in itertools.pairwise(rows):
        assert (b[2], b[3], b[5]) == (4 * (b[1] - a[1]), b[1] - a[1], 4 * (b[4] - a[4]))
    peaks = [max(rows[1:], key=lambda row, i=i: row[i]) for i in (2, 5)]
    assert meter.get("0-0:98.1.0")[-1][1:] == (peaks[0][2], peaks[0][0], peaks[1][5], peaks[1][0])
    march = meter.get("0-0:98.1.0")
    meter.wait(20 * HOUR)
    assert meter.get(MAXIMUM) == max(row[2] for row in meter.get(COMPUTED)[-80:])
    meter.invoke(MAXIMUM, 1)
    assert meter.get(MAXIMUM) == 0 and meter.get("0-0:98.1.0") == march


def test_the_sun_and_the_heating_have_seasons():
    columns = ["2.8.0", (4, GAS, 2, 0)]
    meter = house(profile(columns, 0), time="2027-01-01 12:00", history_days=366)
    rows = meter.get(COMPUTED)
    assert [row[0][:16] for row in rows[:12]] == [f"2026-{n:02}-01 00:00" for n in range(1, 13)]
    sun, gas = ([b[i] - a[i] for a, b in itertools.pairwise(rows)] for i in (1, 2))
    assert sun[5] > 2 * sun[11] > 0 and gas[0] > 2 * gas[6] > 0
    assert 900_000 < sum(gas) < 1_600_000 and meter.get(GAS, 3) == (-3, 13)


def test_the_status_tells_of_steps_outages_and_daylight_saving():
    meter = house(profile([(1, STATUS, 2, 0)]), time="2026-03-28 23:50")
    meter.wait(900)
    meter.invoke(CLOCK, 6, 0)
    meter.wait(900)
    meter.invoke(CLOCK, 6, 5)
    meter.wait(1800)
    energy = meter.get(ENERGY)
    event(meter, 1)
    meter.wait(1800)
    event(meter, 2)
    assert meter.get(ENERGY) == energy and meter.get(STATUS) == POWER_DOWN
    meter.wait(3600)
    meter.write(CLOCK, 2, "2026-03-29 05:05")
    meter.wait(1800)
    assert [(row[0][11:16], row[1]) for row in meter.get(COMPUTED)] == [
        *[("00:00", 0), ("00:15", 0), ("00:30", CLOCK_ADJUSTED), ("00:45", 0)],
        *[("01:00", POWER_DOWN), ("01:15", POWER_DOWN), ("01:30", POWER_DOWN), ("01:45", 0)],
        *[("03:00", SUMMER), ("03:15", SUMMER), ("03:30", SUMMER | CLOCK_ADJUSTED)],
        *[("05:15", SUMMER | CLOCK_ADJUSTED), ("05:30", SUMMER)],
    ]


def test_synchronisation_changes_no_row_but_its_status():
    columns = ["1.8.0", "62.8.0", "32.24.0", (4, GAS, 2, 0), (4, MAXIMUM, 2, 0)]
    objects = profile([(1, STATUS, 2, 0), *columns]), profile(columns, 0, code=CAPTURED)
    meter, twin, dice, seen = house(*objects), house(*objects), random.Random(4), []
    for _ in range(60):
        meter.wait(dice.choice([1, 900, 4 * HOUR]))
        meter.invoke(CLOCK, 6, dice.randint(-900, 900))
        seen.append(
            (meter.get(COMPUTED, 7), meter.by_entry(COMPUTED, meter.get(COMPUTED, 7), 0, 1, 0))
        )
    meter.wait(3 * DAY)
    twin.wait(meter.model.clock.now() - twin.model.clock.now())
    rows = axdr.decode(meter.read(COMPUTED))
    assert all(last == rows[max(count - 1, 0) : count] for count, last in seen)
    assert meter.by_entry(COMPUTED, 1, 0, 3, 0) == twin.by_entry(COMPUTED, 1, 0, 3, 0)
    assert meter.get(CAPTURED) == twin.get(CAPTURED) != []


@pytest.mark.parametrize(
    "given",
    [
        {"1.8.0": 5_000_000},
        {"1.8.1": 700, "1.8.2": 0, "2.8.0": 12},
        {"1.8.0": 9000, "1.8.2": 1000, "41.8.0": 10, "23.8.0": 77},
    ],
)
def test_first_values_hold_once_and_the_rest_agree(given):
    changes = [{"obis": "1-0:" + code, "value": value} for code, value in given.items()]
    changes.append({"obis": GAS, "value": 4321})
    store = Store()
    meter = house(*changes, store=store, utc=900_000_000, history_days=2)
    assert {code: meter.get("1-0:" + code) for code in given} == given
    assert meter.get(GAS) == 4321 and meter.get(PROFILE)[-1][1] <= meter.get(ENERGY)
    check_sums(meter)
    assert store.get("load")  # or a restart would take them back
    meter.wait(DAY)
    meter.write(r.MESSAGE, 2, b"stored")
    assert house(*changes, store=store).get(ENERGY) == meter.get(ENERGY) > given.get("1.8.0", 700)


def test_a_register_has_the_type_and_scaler_asked_for():
    keys = {"type": "long64-unsigned", "scaler": 3, "measures": "1-0:2.8.0"}
    meter = house({"class": "measurement", "obis": "1-1:128.8.0", "value": 12, **keys})
    assert meter.read("1-1:128.8.0") == bytes.fromhex("15 000000000000000C")
    assert (meter.get("1-1:128.8.0", 3), meter.get("1-0:2.8.0")) == ((3, 30), 12000)
    for code, value in (GAS, 5), ("1-0:44.8.0", 6), ("1-0:52.7.0", 1800):
        meter.set(code, value)
        assert meter.get(code) == value


@pytest.mark.parametrize("kind", ["load_profile", "profile_generic", "event_log"])
def test_first_rows_come_first_and_go_first(kind):
    rows = [["2026-01-05 00:00", 5, None], ["2026-01-05 00:15", {"long": -6}, "AB"]]
    columns = ["1.8.0", (1, r.MESSAGE, 2, 0)]
    meter = house(profile(columns, 900, kind, buffer=rows, profile_entries=4), history_days=9)
    given = [("2026-01-05 00:00:00", 5, None), ("2026-01-05 00:15:00", -6, b"\xab")]
    assert meter.get(COMPUTED) == given
    assert meter.read(COMPUTED)[4:23].hex() == "090c07ea01050100000000ffc400" + "0600000005"
    meter.wait(2700)
    assert meter.get(COMPUTED)[0] == given[1] and meter.get(COMPUTED, 7) == 4
    found = meter.by_range(COMPUTED, "2026-01-01 00:00", "2026-03-27 11:20")
    assert found == meter.by_entry(COMPUTED, 1, 2, 1, 0) and found[0][1] == -6
    assert meter.by_entry(COMPUTED, 3, 4, 1, 0) == axdr.decode(meter.read(COMPUTED))[2:]
    meter.invoke(COMPUTED, 1)
    assert given[1] not in meter.get(COMPUTED)


@pytest.mark.parametrize("kind", ["load_profile", "profile_generic"])
def test_a_time_is_null_only_where_it_follows_from_the_last(kind):
    meter = house(profile(["1.8.0"], 900, kind, null_times=True), time="2026-03-29 01:05")
    meter.wait(5400)
    meter.write(CLOCK, 2, "2026-03-29 09:05")
    meter.wait(1800)
    shown = [row[0] and row[0][11:16] for row in meter.get(COMPUTED)]
    assert shown == ["01:15", None, None, "03:00", None, None, None, "09:15", None]
    assert [bool(row[0]) for row in meter.by_entry(COMPUTED, 2, 3, 1, 0)] == [True, False]
    assert "plcmeter.cosem.null_times" in config.objects.modules(meter.config)


def test_a_host_keeps_what_a_profile_asks_for_up_to_its_setting():
    wide = profile(["1.8.0"] * 9, 900, "profile_generic", profile_entries=35136)
    assert house(wide).get(COMPUTED, 8) == 35136
    assert house(wide | {"max_bytes": 6100}).get(COMPUTED, 8) == 100


def test_a_held_column_that_outgrows_its_room_takes_old_rows_along():
    meter = house(profile([(1, r.MESSAGE, 2, 0)], max_bytes=256))
    for i in range(20):
        meter.write(r.MESSAGE, 2, bytes([i]))
        meter.wait(900)
    assert [row[1][0] for row in meter.get(COMPUTED)] == [16, 17, 18, 19]


@pytest.mark.parametrize(
    ("obj", "cause"),
    [
        ({"class": "measurement", "obis": "1-0:32.8.0"}, "obis: this class has no such quantity"),
        ({"class": "measurement", "obis": "1-0:52.7.0"}, "obis: L2 needs load.phases"),
        ({"class": "maximum_demand", "obis": "1-0:2.8.0"}, "obis: this class has no such"),
        ({"class": "measurement", "obis": "1-0:2.7.0", "value": 1}, "value: only a register"),
        ({"class": "gas_register", "obis": GAS, "period": 7}, "period: a period must divide"),
        (profile([], buffer=[[1, 2]]), "buffer[0]: expected a row of 1 cells"),
        (profile([], buffer=[["2026-02-30 00:00"]]), "buffer[0][0]: no such date"),
        (profile([], buffer=[[{"utf8-string": "noon"}]]), "buffer[0][0]: a range needs times"),
        (profile([], buffer=5), "buffer: expected a list"),
    ],
)
def test_a_mistake_names_its_key(obj, cause):
    with pytest.raises(config.ConfigError) as caught:
        Rig(obj)
    assert cause in str(caught.value)


def test_the_identifiers_move_no_short_name():
    own = [
        {"class": "data", "obis": code, "value": b"own"} for code in ("0-0:96.1.0", "0-0:128.0.0")
    ]
    plain, meter = Rig(), Rig(*own)
    after_image = plain.find(r.IMAGE).short_name + plain.find(r.IMAGE).span()
    assert [meter.find(obj["obis"]).short_name for obj in own] == [after_image, after_image + 16]
    meter.write("0-0:96.1.0", 2, b"mine")
    assert plain.get("0-0:96.1.0") == b"0000012345678"
    assert plain.get("1-0:0.2.0").startswith(b"plcmeter ")


def test_micropython_gives_the_same_bytes():
    few = [
        obj for obj in OBJECTS if obj["obis"][4:6] in ("2.", "13", "52", "64", "96", "24", "1.")
    ]
    few = [obj for obj in few if obj["obis"] != "1-0:1.8.0"]
    columns = ["2.8.1", "52.24.0", (4, GAS, 2, 0), (1, STATUS, 2, 0), (1, r.MESSAGE, 2, 0)]
    few.append(profile(columns, DAY, null_times=True, profile_entries=9))
    few.append(profile(columns, 0, code=CAPTURED, profile_entries=3))
    few.append({"obis": ENERGY, "value": 1234})
    printed = run_micropython(f"""
from cosem import life, rig
print(life.live(rig.Rig(*{few!r}, load={HOUSE!r})))
""")
    assert printed.strip() == life.live(Rig(*few, load=HOUSE))
