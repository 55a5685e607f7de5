"""Setting the clock, in every way, against a meter whose clock is never touched."""

import datetime
import itertools
import json
import random

import pytest

from cosem import rig as r
from cosem.rig import CLOCK, DAY, ENERGY, HOUR, PROFILE, TIME_COLUMN, Rig
from plcmeter.codec import axdr
from support.line_bench import Store
from support.real_micropython import run_micropython

DAILY, CAPTURED, SCHEDULED = "1-0:99.2.0.255", "1-0:99.3.0.255", "1-0:99.4.0.255"
SCRIPTS, SCHEDULE = "0-0:10.0.0.255", "0-0:15.0.0.255"
COLUMNS = [TIME_COLUMN, (3, ENERGY, 2, 0), (3, r.TARIFFS[0], 2, 0)]
EPOCH = datetime.datetime(2000, 1, 1)
START = 820540800  # 2026-01-01


def profile(kind, code, period, **keys):
    return {
        "class": kind,
        "obis": code,
        "capture_objects": COLUMNS,
        "capture_period": period,
    } | keys


def europe(**keys):
    return {"obis": CLOCK, "time_zone": -60, "daylight_savings_enabled": True, **keys}


def scheduled(time, action=(2, 7, SCHEDULED, 2, {"integer": 0})):
    """A schedule that captures a row each day at this time."""
    return [
        profile("profile_generic", SCHEDULED, 0),
        {"class": "script_table", "obis": SCRIPTS, "scripts": [(1, [action])]},
        {
            "class": "single_action_schedule",
            "obis": SCHEDULE,
            "executed_script": (SCRIPTS, 1),
            "execution_time": [(time, "*-*-*")],
        },
    ]


def times(meter, code, part=slice(11, 16)):
    return [row[0][part] for row in meter.get(code)]


def text(time):
    return f"{EPOCH + datetime.timedelta(seconds=time)}Z"


def now(meter):
    return meter.model.clock.now()


def preset(meter, step):
    meter.invoke(CLOCK, 5, [text(now(meter) + n) for n in (step, -9, 9)])
    meter.invoke(CLOCK, 4)


def without_deviation(meter, step):
    raw = meter.model.clock.format(now(meter) + step)[2:]
    meter.write(CLOCK, 2, raw[:9] + b"\x80\0\xff")


def with_the_zone(meter, step):
    def both():
        meter.write(CLOCK, 3, meter.get(CLOCK, 3))
        meter.write(CLOCK, 2, text(now(meter) + step))

    meter.model.change(both)


EXACT = [
    lambda meter, step: meter.invoke(CLOCK, 6, step),
    lambda meter, step: meter.write(CLOCK, 2, text(now(meter) + step)),
    lambda meter, step: meter.set(CLOCK, text(now(meter) + step)),
    preset,
    without_deviation,
    with_the_zone,
]
WAYS = EXACT + [lambda meter, _, n=n: meter.invoke(CLOCK, n) for n in (1, 2, 3)]


def test_hourly_synchronisation_loses_no_history():
    meter, twin = Rig(), Rig()
    for _ in range(200):
        meter.wait(HOUR)
        meter.write(CLOCK, 2, meter.get(CLOCK))
    twin.wait(200 * HOUR)
    assert meter.get(PROFILE) == twin.get(PROFILE) and meter.get(PROFILE, 7) == 31 * 96 + 800


@pytest.mark.parametrize(("seed", "host_time"), [(1, True), (2, False)])
def test_years_of_synchronisation_lose_no_period_and_change_no_row(seed, host_time):
    dice, store = random.Random(seed), Store()
    objects = [
        europe(),
        profile("load_profile", DAILY, DAY),
        profile("profile_generic", CAPTURED, 6 * HOUR, profile_entries=20),
        *scheduled("02:30"),
    ]
    meter = Rig(*objects, store=store, utc=START if host_time else None)
    twin = Rig(*objects)
    # It spends its time near the ends of periods, and around the changes of daylight saving.
    changes = [(3, 29), (10, 25), (3, 28), (10, 31)]
    nights = [
        (datetime.datetime(2026 + i // 2, *day) - EPOCH).days * DAY + minutes * 60
        for i, day in enumerate(changes)
        for minutes in range(-75, 150, 15)
    ]
    stops = nights + [START + day * DAY + dice.randrange(96) * 900 for day in range(1, 730, 3)]
    read, energy, sizes = {}, 0, []
    for stop in sorted(stops):
        meter.wait(max(stop + dice.randint(-4, 4) - now(meter), 1))
        for _ in range(dice.randint(1, 2)):
            dice.choice(WAYS)(meter, dice.choice([0, 2, -2, 5, -5, dice.randint(-900, 900)]))
            assert meter.get(ENERGY) >= energy
            energy = meter.get(ENERGY)
        meter.wait(dice.choice([1, 1000, 4000]))
        for code in PROFILE, DAILY, CAPTURED, SCHEDULED:
            rows = meter.by_entry(code, max(meter.get(code, 7) - 4, 1), 0, 1, 0)
            assert all(read.setdefault((code, row[0]), row) == row for row in rows)
        if dice.random() < 0.1:
            true, utc = now(meter), meter.env.utc and meter.env.utc + meter.env.now
            meter = Rig(*objects, store=store, utc=utc)
            meter.write(CLOCK, 2, text(true))
        if dice.random() < 0.05 or stop in nights[14::15]:
            meter.wait(HOUR)
            while now(twin) < now(meter):
                twin.wait(min(now(meter) - now(twin), 4 * DAY))
            assert meter.get(PROFILE, 7) == twin.get(PROFILE, 7)
            assert meter.by_entry(PROFILE, 3700, 0, 1, 0) == twin.by_entry(PROFILE, 3700, 0, 1, 0)
            for code in CAPTURED, SCHEDULED, ENERGY, *r.TARIFFS, r.DEMAND:
                assert meter.read(code) == twin.read(code)
            sizes.append(len(json.dumps([store.get("load"), store.get("1/8/0000010000ff")])))
    days = axdr.decode(meter.read(DAILY))
    assert len(days) > 750 and {row[0][5:8] for row in days} == {bytes(3)}
    assert all(read.get((DAILY, row[0]), row) == row for row in days)
    assert len(meter.model.load.epochs()) == 5 and max(sizes) < 700


def both(time, period=900, *more, **clock):
    computed = {"obis": PROFILE, "capture_objects": COLUMNS, "capture_period": period}
    captured = profile("profile_generic", CAPTURED, period, profile_entries=250)
    clock = europe(time=time, **clock)
    return Rig(clock, computed, captured, *more, load={"history_days": 0})


@pytest.mark.parametrize("way", EXACT)
def test_a_small_step_over_the_end_of_a_period_closes_it_once(way):
    meter = both("2026-05-05 11:59:59", 900, *scheduled("12:00"))
    way(meter, 2)
    rows = meter.get(PROFILE)
    assert times(meter, PROFILE) == ["12:00"]
    for step in -3, 0, 2:
        way(meter, step)
        meter.wait(1)
        assert meter.get(PROFILE) == meter.get(CAPTURED) == meter.get(SCHEDULED) == rows


@pytest.mark.parametrize("method", [1, 2, 3])
def test_adjusting_to_the_end_of_a_period_closes_it(method):
    meter = both("2026-05-05 11:59:40")
    meter.invoke(CLOCK, method)
    assert times(meter, PROFILE) == times(meter, CAPTURED) == ["12:00"]


@pytest.mark.parametrize("step", [2, -2])
def test_a_script_that_synchronises_costs_no_row(step):
    meter = both("2026-05-05 11:50", 900, *scheduled("12:00", (2, 8, CLOCK, 6, {"long": step})))
    meter.wait(1600, 1)
    assert times(meter, PROFILE) == times(meter, CAPTURED) == ["12:00", "12:15"]
    assert meter.events() == [255, 4, 5]


def test_a_large_step_closes_the_running_period_with_what_was_used():
    meter = both("2026-05-05 11:50")
    meter.wait(300)
    energy = meter.get(ENERGY)
    meter.write(CLOCK, 2, "2026-05-05 15:10")
    assert meter.get(ENERGY) == energy
    meter.wait(300)
    assert times(meter, PROFILE) == ["12:00", "15:15"] and meter.get(PROFILE)[0][1] == energy
    assert meter.get(CAPTURED) == meter.get(PROFILE)


def test_a_schedule_written_while_the_clock_repeats_itself_runs():
    meter = both("2026-05-05 12:00", 900, *scheduled("13:00"))
    meter.invoke(CLOCK, 6, -600)
    meter.write(SCHEDULE, 4, [("11:55", "*-*-*")])
    meter.wait(900, 60)
    assert times(meter, SCHEDULED) == ["11:55"]


def test_a_step_back_over_a_tariff_switch_keeps_the_tariff():
    meter = both("2026-05-05 06:59:59")
    meter.wait(2)
    meter.invoke(CLOCK, 6, -60)
    meter.wait(1)
    assert meter.get(r.TARIFF) == 1 and len(meter.model.load.epochs()) == 1


@pytest.mark.parametrize(
    ("start", "period", "expected"),
    [
        ("2026-03-27 12:00", DAY, ["28 00:00", "29 00:00", "30 00:00", "31 00:00"]),
        ("2026-10-23 12:00", DAY, ["24 00:00", "25 00:00", "26 00:00", "27 00:00"]),
        ("2026-03-28 23:00", 2 * HOUR, ["29 00:00", "29 03:00", "29 04:00", "29 06:00"]),
        ("2026-10-24 23:00", 2 * HOUR, ["25 00:00", "25 02:00", "25 04:00", "25 06:00"]),
        ("2026-10-25 00:30", HOUR, ["25 01:00", "25 02:00", "25 02:00", "25 03:00"]),
        ("2026-10-25 01:20", 2700, ["25 01:30", "25 02:15", "25 03:00", "25 03:45"]),
    ],
)
def test_periods_count_from_local_midnight(start, period, expected):
    meter = both(start, period, {"obis": r.DEMAND, "period": period})
    meter.wait(6 * period, period // 4)
    assert times(meter, PROFILE, slice(8, 16))[:4] == expected
    assert meter.get(CAPTURED) == meter.get(PROFILE)
    assert meter.get(r.DEMAND, 7) == meter.get(PROFILE)[-1][0]


@pytest.mark.parametrize("deviation", [30, 120, -60])
@pytest.mark.parametrize("start", ["2026-03-28 20:00", "2026-10-24 20:00"])
@pytest.mark.parametrize("period", [1440, HOUR, 3 * HOUR])
def test_computed_and_captured_rows_agree_under_any_rule(deviation, start, period):
    meter = both(start, period, daylight_savings_deviation=deviation)
    meter.wait(15 * HOUR, HOUR)
    assert meter.read(CAPTURED) == meter.read(PROFILE)
    assert all(a[1] < b[1] for a, b in itertools.pairwise(meter.get(PROFILE)))


@pytest.mark.parametrize(
    ("start", "time", "expected"),
    [
        ("2026-03-29 01:00", "02:30", ["03:30"]),
        ("2026-10-25 01:00", "02:30", ["02:30"]),
        ("2026-03-29 01:00", "*:30", ["01:30", "03:30", "04:30", "05:30"]),
        ("2026-10-25 01:00", "*:30", ["01:30", "02:30", "02:30", "03:30"]),
    ],
)
@pytest.mark.parametrize("synchronised", [False, True])
def test_a_schedule_on_the_night_of_a_change(start, time, expected, synchronised):
    meter = both(start, DAY, *scheduled(time))
    for _ in range(24):
        meter.wait(600)
        if synchronised:
            without_deviation(meter, 0)
    assert times(meter, SCHEDULED) == expected


@pytest.mark.parametrize(
    ("attribute", "value"), [(3, 330), (5, "*-05-01 02:00"), (7, 30), (8, False)]
)
def test_new_rules_change_no_row(attribute, value):
    objects = europe(time="2026-04-10 12:00"), profile("load_profile", DAILY, DAY)
    meter = Rig(*objects)
    before = {code: axdr.decode(meter.read(code)) for code in (PROFILE, DAILY)}
    meter.write(CLOCK, attribute, value)
    meter.write(CLOCK, 6, "*-11-01 02:00")
    meter = Rig(*objects, store=meter.env.store)
    meter.wait(2 * DAY)
    for code, rows in before.items():
        assert axdr.decode(meter.read(code))[: len(rows)] == rows
    assert times(meter, DAILY) == ["00:00"] * 33


def test_it_all_works_on_micropython():
    clock = europe(time="2026-03-28 23:59:59", time_zone="-60")
    run_micropython(f"""
from cosem.rig import *
meter = Rig({clock!r}, {profile("load_profile", DAILY, DAY)!r})
for step in 2, -3, 0:
    meter.invoke(CLOCK, 6, step)
meter.wait(DAY + HOUR)
meter.write(CLOCK, 2, "2026-04-05 12:00")
meter.set(CLOCK, 0, "time_zone")
rows = [row[0][5:16] for row in meter.get({DAILY!r})[-3:]]
assert rows == ["03-29 00:00", "03-30 00:00", "03-31 00:00"], rows
""")


@pytest.mark.parametrize("key", ["load", "1/8/0000010000ff"])
def test_records_have_a_version_and_a_newer_one_is_refused(key):
    meter = Rig()
    meter.invoke(CLOCK, 6, 1)
    store = meter.env.store
    assert store.get(key)["1"] == "02"
    store.update({key: store.get(key) | {"1": "03"}})
    with pytest.raises(ValueError, match="needs a newer plcmeter"):
        Rig(store=store)
