import datetime
import zoneinfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosem.rig import CLOCK, DAY, HOUR, Rig, refusal
from plcmeter.cosem.clock import date
from plcmeter.cosem.dates import days, next_match

EPOCH = datetime.datetime(2000, 1, 1, tzinfo=datetime.timezone.utc)


def clock(utc=None, store=None, **keys):
    return Rig({"class": "clock", "obis": CLOCK, **keys}, default=False, utc=utc, store=store)


@pytest.mark.parametrize("time", ["07D90616FF11230FFF8000FF", "07D201070101231A00FFC400"])
def test_the_clocks_of_annex_a(time):
    meter = clock(time=time, rate=0, short_name="0x1C80", utc=12345)
    meter.wait(100)
    assert meter.device.find_short(0x1C88) == (meter.find(CLOCK), 2, False)
    assert meter.read(CLOCK).hex().upper() == "090C" + time


def test_unspecified_fields_stay_so_as_time_passes():
    meter = clock(time="07D90616FF11230FFF8000FF")
    meter.wait(82)
    assert meter.read(CLOCK).hex().upper() == "090C07D90616FF112425FF8000FF"


@given(st.integers(-140000, 2000000))
def test_dates_agree_with_datetime(day):
    known = EPOCH + datetime.timedelta(day)
    assert date(day) == (known.year, known.month, known.day, known.isoweekday())
    assert days(known.year, known.month, known.day) == day


@given(
    st.sampled_from([0xFFFF, 2001]),
    st.sampled_from([255, 1, 2, 12]),
    st.sampled_from([255, 1, 29, 31, 0xFE, 0xFD]),
    st.tuples(*[st.sampled_from([255, 0, 7])] * 2),
    st.integers(0, 700 * DAY),
)
def test_wildcards_agree_with_a_plain_search(year, month, day, time, after):
    def search():
        for number in range(after // DAY, 3000):
            d = EPOCH + datetime.timedelta(number)
            left = [(d + datetime.timedelta(n)).day == 1 for n in (1, 2)]
            days_named = (255, d.day, 0xFE * left[0], 0xFD * left[1])
            if year in (0xFFFF, d.year) and month in (255, d.month) and day in days_named:
                for minute in range(1440):
                    fits = time[0] in (255, minute // 60) and time[1] in (255, minute % 60)
                    if fits and number * DAY + minute * 60 + 30 > after:
                        return number * DAY + minute * 60 + 30
        return None

    raw = year.to_bytes(2, "big") + bytes((month, day, 255))
    assert next_match(raw, bytes(time + (30, 0)), after) == search()


@pytest.mark.parametrize(
    "name, zone, begin, end",
    [
        ("Europe/Berlin", -60, "FFFF03FE07020000008000FF", "FFFF0AFE07030000008000FF"),
        ("America/New_York", 300, "FFFF030807020000008000FF", "FFFF0B0107020000008000FF"),
        ("Australia/Sydney", -600, "FFFF0A0107020000008000FF", "FFFF040107030000008000FF"),
    ],
)
def test_daylight_saving_agrees_with_the_zone_database(name, zone, begin, end):
    try:
        place = zoneinfo.ZoneInfo(name)
    except zoneinfo.ZoneInfoNotFoundError:
        pytest.skip("no time zone database")
    meter = clock(
        utc=24 * 365 * DAY - 1,
        time_zone=zone,
        daylight_savings_begin=begin,
        daylight_savings_end=end,
        daylight_savings_enabled=True,
    )
    for step in [1, HOUR - 1] * 24 * 380:
        meter.wait(step)
        known = (EPOCH + datetime.timedelta(0, meter.env.utc + meter.env.now)).astimezone(place)
        raw = meter.read(CLOCK)[2:]
        assert (raw[3], raw[5], raw[11] == 0x80) == (known.day, known.hour, bool(known.dst()))
        assert (
            int.from_bytes(raw[9:11], "big", signed=True) * -60
            == known.utcoffset().total_seconds()
        )


def test_a_written_time_is_local_unless_it_has_a_deviation():
    meter = clock(time_zone=-60, daylight_savings_enabled=True)
    meter.write(CLOCK, 2, "2026-07-01 12:00:00")
    assert meter.get(CLOCK) == "2026-07-01 12:00:00"
    meter.write(CLOCK, 2, "2026-07-01 12:00:00Z")
    assert meter.get(CLOCK) == "2026-07-01 14:00:00"
    # The status tells the two passes of the repeated hour apart.
    for status, deviation in ("80", "ff88"), ("00", "ffc4"):
        meter.write(CLOCK, 2, "07EA0A19FF021E00008000" + status)
        assert meter.read(CLOCK).hex()[14:] == "021e0000" + deviation + status


@pytest.mark.parametrize(
    "time",
    ["07EA021EFF000000008000FF", "FFFF0101FF000000008000FF", "07EA0D01FF000000008000FF"]
    + ["07EA0101FF180000008000FF", "07CF0101FF000000008000FF", "07EA0101FF000000007000FF"],
)
def test_an_impossible_time_is_refused(time):
    meter = clock()
    assert refusal(meter.write, CLOCK, 2, time) == 250
    assert meter.get(CLOCK) == "2026-01-01 00:00:00"


@pytest.mark.parametrize(
    "start, method, value, end",
    [
        ("10:07:29", 1, 0, "10:00:00"),
        ("10:07:30", 1, 0, "10:15:00"),
        ("10:53:00", 2, 0, "11:00:00"),
        ("10:07:29", 3, 0, "10:07:00"),
        ("10:07:30", 3, 0, "10:08:00"),
        ("10:00:00", 6, -900, "09:45:00"),
    ],
)
def test_adjusting(start, method, value, end):
    meter = clock(time="2026-05-05 " + start)
    meter.invoke(CLOCK, method, value)
    assert meter.get(CLOCK) == "2026-05-05 " + end


def test_a_preset_time_holds_once_and_only_in_its_interval():
    meter = clock()
    meter.invoke(CLOCK, 5, ["2026-01-01 01:30", "2026-01-01 01:00", "2026-01-01 02:00"])
    assert refusal(meter.invoke, CLOCK, 4) == refusal(meter.invoke, CLOCK, 6, 901) == 250
    meter.wait(HOUR)
    meter.invoke(CLOCK, 4)
    assert meter.get(CLOCK) == "2026-01-01 01:30:00"
    assert refusal(meter.invoke, CLOCK, 4) == 250


def test_a_fast_clock():
    meter = clock(rate=3600)
    meter.wait(25)
    assert meter.get(CLOCK) == "2026-01-02 01:00:00"


@pytest.mark.parametrize("utc, time", [(None, "00:10:00"), (700, "00:11:40"), (0, "00:10:00")])
def test_a_restart_never_goes_back_over_what_was_stored(utc, time):
    meter = clock(utc=0)
    meter.write(CLOCK, 2, "2030-01-01 00:00")
    meter.wait(600)
    meter.write(CLOCK, 7, 30)
    assert clock(utc=utc, store=meter.env.store).get(CLOCK) == "2030-01-01 " + time
