import pytest

from cosem import rig as r
from cosem.rig import ENERGY, PROFILE, TIME_COLUMN, Rig, refusal
from plcmeter.codec import axdr

CAPTURED = "1-0:99.2.0.255"
TOTAL = (3, ENERGY, 2, 0)


def captured(**keys):
    columns = [TIME_COLUMN, TOTAL, (3, r.TARIFFS[0], 2, 0), (3, r.TARIFFS[1], 2, 0)]
    return {"class": "profile_generic", "obis": CAPTURED, "capture_objects": columns, **keys}


@pytest.fixture(scope="module")
def meter():
    meter = Rig(captured(capture_period=900), load={"history_days": 0})
    meter.wait(6 * r.HOUR, 2 * r.HOUR)
    return meter


def test_captured_rows_equal_computed_ones(meter):
    assert meter.read(CAPTURED) == meter.read(PROFILE)
    assert meter.get(CAPTURED, 7) == 24


@pytest.mark.parametrize("code", [PROFILE, CAPTURED])
def test_selective_access(meter, code):
    rows = axdr.decode(meter.read(code))
    assert meter.by_range(code, "2026-01-01 01:00", "2026-01-01 02:00") == rows[3:8]
    assert meter.by_range(code, "2026-01-01 01:00:01", "2026-01-01 01:59:59") == rows[4:7]
    assert meter.by_range(code, "07EA0101FF020000FFFFC4FF", "*-*-* *:*") == rows[3:]
    assert meter.by_range(code, "2026-01-02 00:00", "2026-01-01 00:00") == []
    chosen = meter.by_range(code, "1990-01-01 00:00", "9999-01-01 00:00", [TOTAL, TIME_COLUMN])
    assert chosen == [(row[1], row[0]) for row in rows]
    assert meter.by_entry(code, 2, 4, 2, 3) == [row[1:3] for row in rows[1:4]]
    assert (
        meter.by_entry(code, 20, 0, 1, 0) == meter.by_entry(code, 20, 2**32 - 1, 1, 9) == rows[19:]
    )
    assert meter.by_entry(code, 30, 0, 1, 0) == meter.by_entry(code, 5, 4, 1, 0) == []


@pytest.mark.parametrize("code", [PROFILE, CAPTURED])
def test_bad_selections_are_refused_at_once(meter, code):
    read, obj = meter.device.read, meter.find(code)
    assert (
        refusal(read, r.MANAGER, obj, 2, 3, b"\0") == refusal(read, None, obj, 3, 1, b"\0") == 13
    )
    assert refusal(read, r.MANAGER, obj, 2, 1, b"\x02\0") == refusal(read, None, obj, 2, 2) == 12
    assert refusal(meter.by_entry, code, 1, 0, 5, 0) == 250
    assert refusal(meter.by_range, code, "2026-02-30 00:00", "2026-03-01 00:00") == 250
    assert refusal(meter.by_range, code, 1, 2, by=(3, r.POWER, 2, 0)) == 250


def test_a_range_of_values(meter):
    rows = axdr.decode(meter.read(CAPTURED))
    assert meter.by_range(CAPTURED, rows[2][1], rows[5][1], by=TOTAL) == rows[2:6]
    assert refusal(meter.by_range, PROFILE, 1, 2, by=TOTAL) == 250


@pytest.mark.parametrize("code", [PROFILE, CAPTURED])
def test_a_slow_read_gets_the_rows_as_they_were_in_small_pieces(code):
    meter = Rig(captured(capture_period=900), load={"history_days": 1})
    meter.wait(r.HOUR)
    before, pieces = meter.read(code), meter.device.read(None, meter.find(code), 2)
    meter.invoke(code, 1)
    meter.set(ENERGY, 5)
    meter.wait(r.HOUR)
    pieces = list(pieces)
    assert b"".join(pieces) == before and max(map(len, pieces)) == 31
    assert meter.get(code, 7) == 4


def test_the_oldest_rows_go_and_an_element_can_be_captured():
    meter = Rig(captured(profile_entries=3, capture_objects=[TIME_COLUMN, (3, ENERGY, 3, 2)]))
    for _ in range(5):
        meter.wait(1)
        meter.invoke(CAPTURED, 2)
    assert meter.get(CAPTURED) == [(f"2026-01-01 00:00:0{n}", 30) for n in (3, 4, 5)]


def test_new_columns_or_a_new_period_clear_it():
    meter = Rig()
    meter.write(PROFILE, 4, 900)
    assert meter.get(PROFILE, 7) == 31 * 96
    meter.write(PROFILE, 4, 3600)
    meter.write(PROFILE, 3, [(3, r.POWER, 2, 0)])
    meter.wait(r.HOUR)
    assert meter.get(PROFILE) == [(meter.get(r.POWER),)]
    assert meter.events() == [255, 254, 254]
    assert refusal(meter.write, PROFILE, 3, [(1, r.NAME, 2, 0)]) == 250
    assert refusal(meter.write, PROFILE, 4, 7) == 250
