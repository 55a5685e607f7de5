"""Scripts, schedules, the calendar and pushes."""

import pytest

from cosem import rig as r
from cosem.rig import CALENDAR, DAY, HOUR, PUSH, SWITCH, TARIFF, TARIFFS, Rig, refusal
from plcmeter.codec import axdr


def listen(meter, answer=True):
    pushes = []

    def notify(client, sap, kind, body):
        pushes.append((meter.get(r.CLOCK)[5:], client, sap, kind, axdr.decode(body)))
        return answer

    meter.model.notify = notify
    return pushes


def tariff_hours(meter, hours):
    """Each hour's tariff, which must be the one whose register runs."""
    seen = ""
    for _ in range(hours):
        tariff, before = meter.get(TARIFF), [meter.get(code) for code in TARIFFS]
        meter.wait(HOUR)
        moved = [n for n, code in enumerate(TARIFFS, 1) if meter.get(code) != before[n - 1]]
        assert moved == [tariff]
        seen += str(tariff)
    return seen


WORKDAY = "2" * 7 + "1" * 15 + "22"


def test_special_days():
    meter = Rig()
    meter.invoke(r.SPECIAL_DAYS, 1, (7, "*-01-02", 2))
    meter.invoke(r.SPECIAL_DAYS, 1, (8, "2026-01-03", 2))
    meter.invoke(r.SPECIAL_DAYS, 2, 8)
    assert refusal(meter.invoke, r.SPECIAL_DAYS, 2, 8) == 4
    assert tariff_hours(meter, 72) == WORKDAY + "2" * 24 + WORKDAY


def test_tariffs_follow_local_time_across_daylight_saving():
    clock = {"time": "2026-03-28 00:00", "time_zone": -60, "daylight_savings_enabled": True}
    meter = Rig({"obis": r.CLOCK, **clock})
    assert tariff_hours(meter, 71) == WORKDAY + WORKDAY[1:] + WORKDAY


def test_a_written_tariff_holds_until_the_next_switch():
    meter = Rig()
    meter.invoke(r.TARIFF_SCRIPTS, 1, 4)
    meter.write(r.PUSH, 6, 1)
    assert tariff_hours(meter, 24) == "4" * 7 + WORKDAY[7:]


def new_calendar(meter):
    meter.write(CALENDAR, 6, b"new")
    meter.write(CALENDAR, 7, [(b"w", "*-10-01 00:00", b"a"), (b"s", "*-01-05 00:00", b"b")])
    meter.write(CALENDAR, 8, [(b"a", 1, 1, 1, 1, 1, 2, 2), (b"b", 3, 3, 3, 3, 3, 3, 3)])
    day = {1: [("06:00", 3), ("18:00", 4)], 2: [("12:00", 1)], 3: [("00:00", 2)]}
    table = [(n, [(time, r.TARIFF_SCRIPTS, s) for time, s in day[n]]) for n in day]
    meter.write(CALENDAR, 9, table)
    meter.write(CALENDAR, 10, "2026-01-02 03:00")


def test_a_passive_calendar_with_seasons_and_weekends_takes_over_on_time():
    meter = Rig()  # on a Thursday
    new_calendar(meter)
    friday = "222" + "444" + "3" * 12 + "4" * 6
    assert tariff_hours(meter, 120) == WORKDAY + friday + "4" * 12 + "1" * 36 + "2" * 24
    assert meter.get(CALENDAR) == b"new"
    assert meter.get(r.LOG)[-1] == ("2026-01-02 03:00:00", 9)


def test_a_jump_or_a_restart_ends_where_small_steps_do():
    slow, jump, off = Rig(), Rig(), Rig(utc=820540800)
    for meter in slow, jump, off:
        new_calendar(meter)
        meter.write(r.SWITCH_SCHEDULE, 4, [("13:20", "2026-01-04")])
    slow.wait(5 * DAY, 600)
    jump.wait(5 * DAY)
    restarted = Rig(utc=820540800 + 5 * DAY, store=off.env.store)
    assert slow.everything() == jump.everything() == restarted.everything()
    assert slow.get(r.LOG)[-1] == ("2026-01-04 13:20:00", 62)


def test_an_incomplete_calendar_is_not_activated():
    meter = Rig()
    meter.write(CALENDAR, 8, [])
    assert refusal(meter.invoke, CALENDAR, 1) == 250
    meter.write(CALENDAR, 10, "2020-01-01 00:00")
    assert tariff_hours(meter, 24) == WORKDAY and meter.events() == [255]


def test_setting_the_clock_past_the_activation_time_activates():
    meter = Rig()
    new_calendar(meter)
    meter.write(r.CLOCK, 2, "2026-01-02 12:00")
    assert (meter.get(CALENDAR), meter.get(TARIFF)) == (b"new", 3)


def test_after_a_long_jump_a_schedule_runs_a_few_times_ending_with_the_last():
    meter = Rig({"obis": r.PUSH_SCHEDULE, "execution_time": [["*:*:30", "*-*-*"]]})
    pushes = listen(meter)
    meter.wait(3650 * DAY + 10)
    assert 2 < len(pushes) < 8
    assert pushes[-1][0] == "12-29 23:59:30"


def test_a_script_that_fails_changes_nothing():
    actions = [[2, 70, SWITCH, 1, {"integer": 0}], [1, 1, TARIFF, 2, {"unsigned": 9}]]
    meter = Rig({"obis": r.SWITCH_SCRIPTS, "scripts": [[1, actions]]})
    before = meter.everything()
    assert refusal(meter.invoke, r.SWITCH_SCRIPTS, 1, 1) == 250
    assert refusal(meter.invoke, r.SWITCH_SCRIPTS, 1, 5) == 4
    assert meter.everything() == before


def test_a_script_that_sets_the_clock_back_does_not_hang():
    scripts = [[1, [[2, 8, r.CLOCK, 6, {"long": -10}]]]]
    meter = Rig({"obis": r.SWITCH_SCRIPTS, "scripts": scripts})
    meter.write(r.SWITCH_SCHEDULE, 4, [("00:01", "*-*-*")])
    meter.wait(65)
    assert meter.get(r.CLOCK) == "2026-01-01 00:00:55"


@pytest.mark.parametrize(
    "kind, times",
    [
        (1, [("01:00", "*-*-*"), ("02:00", "*-*-*")]),
        (3, [("01:00", "*-*-*"), ("02:00", "*-*-*")]),
        (4, [("01:00", "*-*-01")]),
        (5, [("18000000", "*-*-*")]),
    ],
)
def test_times_must_fit_the_schedules_type(kind, times):
    meter = Rig({"obis": r.SWITCH_SCHEDULE, "type": kind})
    assert refusal(meter.write, r.SWITCH_SCHEDULE, 4, times) == 250


def test_a_push_goes_at_once_even_with_the_clock_stopped():
    meter = Rig({"obis": r.CLOCK, "rate": 0})
    pushes = listen(meter)
    meter.invoke(PUSH, 1)
    body = (b"MMM0000012345678", meter.read(r.CLOCK)[2:], meter.get(r.ENERGY))
    assert pushes == [("01-01 00:00:00", 32, 1, 15, body)]


def test_a_push_waits_for_its_window_and_is_retried():
    window = [["*-*-* 02:00", "*-*-* 02:01"]]
    keys = {"communication_window": window, "number_of_retries": 2, "repetition_delay": 40}
    meter = Rig({"obis": PUSH, **keys})
    pushes = listen(meter, False)
    meter.invoke(PUSH, 1)
    meter.wait(3 * DAY, HOUR)
    assert [push[0] for push in pushes] == ["01-01 02:00:00", "01-01 02:00:40", "01-02 02:00:00"]


def test_a_push_is_delayed_at_random():
    meter = Rig({"obis": PUSH, "randomisation_start_interval": 100})
    meter.env.random = lambda size: (42).to_bytes(size, "big")
    pushes = listen(meter)
    meter.invoke(PUSH, 1)
    meter.wait(200, 1)
    assert [push[0] for push in pushes] == ["01-01 00:00:42"]
