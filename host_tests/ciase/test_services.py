"""The CIASE's services, sentence by sentence (IEC 62056-8-3 10.2 to 10.6)."""

import pytest

from support.line_bench import (
    CIASE,
    DISCOVER,
    INITIATOR,
    OTHER_TITLE,
    PING,
    Bench,
    examples,
    hdlc,
    register,
)
from support.stations import TITLE

A1_TITLE = "040890000001"
A3_TITLE = "040967000001"


def reported(bench):
    return [frame.sdu[6:] for frame in bench.send(DISCOVER)]


def test_10_2_discover_finds_new_systems_and_those_in_alarm():
    bench = Bench()
    assert reported(bench) == [f"1E01{TITLE}00"]
    assert reported(bench.register()) == []
    bench.line.raise_alarm(0x82)
    (report,) = bench.send(DISCOVER)
    assert (report.source, report.destination) == (1, 0xC00)
    assert report.sdu == f"90FD001E01{TITLE}0182"


def test_10_2_alarms_are_reported_oldest_first_and_outlast_a_power_cut():
    bench = Bench().register()
    for alarm in 9, 3, 9:
        bench.line.raise_alarm(alarm)
    assert reported(bench) == [f"1E01{TITLE}0109"]
    bench.send(CIASE + "390009")
    bench.power_cut()
    assert bench.status("alarms") == [3]


@pytest.mark.parametrize("descriptor", [-1, 256, "1", True])
def test_10_2_an_alarm_descriptor_is_one_byte(descriptor):
    with pytest.raises(ValueError, match="0 to 255"):
        Bench().line.raise_alarm(descriptor)


@pytest.mark.parametrize("pdu", ["1D65000A0000", "1D6480000000", "1D64000A0800", "1D64000A0002"])
def test_10_2_a_discover_with_an_argument_error_gets_no_report(pdu):
    bench = Bench()
    assert bench.send(CIASE + pdu) == []
    assert "above" in bench.drops[-1]


def overhear(bench, *titles, source=0xFFE):
    bench.send(f"90FD001E{len(titles):02X}{''.join(titles)}00", source=source)


def test_10_2_the_reporting_system_list_follows_our_own_title():
    bench = Bench(ciase={"report_to_all": True, "report_subframes": 2})
    a, b, c, d = (digit * 16 for digit in "ABCD")
    for titles in [a], [b, d], [c], [a]:
        overhear(bench, *titles)
    overhear(bench, d, source=7)
    (report,) = bench.send(DISCOVER)
    assert (report.destination, report.sdu) == (0xFFF, f"90FD001E04{TITLE}{a}{c}{b}00")
    bench.send(register(title=c))
    assert reported(bench) == [f"1E03{TITLE}{a}{b}00"]


@pytest.mark.parametrize(("subframes", "titles"), [(1, 2), (2, 7), (7, 17)])
def test_10_2_a_report_holds_the_titles_that_fit(subframes, titles):
    bench = Bench(ciase={"report_to_all": True, "report_subframes": subframes})
    for number in range(20):
        overhear(bench, f"{number:016X}")
    (report,) = bench.send(DISCOVER)
    assert report.sdu.startswith(f"90FD001E{titles:02X}{TITLE}{19:016X}")
    assert report.subframes <= subframes


def test_10_2_reports_are_overheard_over_hdlc_too():
    bench = Bench(ciase={"report_to_all": True})
    bench.send(hdlc(0x13, f"E6E7001E01{OTHER_TITLE}00", "CD", "CE25"), source=0xFFE)
    assert bench.line.ciase.reporting.titles == [bytes.fromhex(OTHER_TITLE)]


def test_10_3_note_1_register_assigns_the_address_without_a_discover():
    bench = Bench()
    bench.send(register(0x123, OTHER_TITLE))
    assert bench.status("address") == 0xFFE
    bench.send(register(0x123))
    assert bench.status("address") == 0x123


def test_10_3_note_2_only_a_new_server_can_be_registered():
    bench = Bench().register()
    bench.send(register(2), source=0xC01)
    assert (bench.status("address"), bench.status("initiator")) == (1, 0xC00)


def test_10_4_ping_is_answered_with_our_title_to_the_initiators_lsap():
    (response,) = Bench().register().send("90000719" + TITLE, 1)
    assert (response.source, response.destination) == (1, 0xC00)
    assert response.sdu == "9007001A" + TITLE


@pytest.mark.parametrize("title", [INITIATOR, TITLE[:-2], TITLE + "00", ""])
def test_10_4_no_response_to_another_title_or_an_incorrect_one(title):
    assert Bench().register().send(CIASE + "19" + title, 1) == []


def test_10_4_ping_keeps_time_out_not_addressed_from_expiring():
    bench = Bench(mac={"not_addressed_timeout": 1}).register()
    for _ in range(3):
        bench.wait(59)
        assert len(bench.send(PING, 1)) == 1


def called(highest=99, for_new=0, threshold="00", address=5, **mac):
    bench = Bench(mac=dict(mac, address=address))
    bench.hear(f"{CIASE}1F{highest:04X}{for_new:02X}{threshold}")
    return bench


def test_10_5_the_call_of_annex_a1_starts_after_its_repetitions():
    example = examples("sfsk_llc")["repeater_call"]
    bench = Bench(system_title=A1_TITLE, mac={"address": 3})
    bench.slot = 100
    bench.hear(example["llc_pdu"], credit=int(example["credit"], 16) >> 5)
    call = bench.line.call
    assert (call.first_slot, call.slots, call.position) == (108, 5, 3)
    assert call.threshold == example["decoded"]["reception_threshold"] == 104


@pytest.mark.parametrize(
    ("highest", "for_new", "slots"), [(20, 0, 1), (21, 0, 2), (21, 3, 5), (3071, 255, 402)]
)
def test_10_5_the_number_of_timeslots(highest, for_new, slots):
    assert called(highest, for_new).line.call.slots == slots


@pytest.mark.parametrize(("address", "position"), [(1, 1), (99, 99), (100, None), (None, None)])
def test_10_5_the_sub_slot_is_the_mac_address_and_new_servers_need_slots(address, position):
    bench = called(address=address)
    assert bench.line.call.position == position
    assert bench.line.call.turn() == bench.status("repeater_status") == (position is not None)


def test_10_5_a_new_server_takes_a_random_sub_slot_above_the_highest_address():
    bench = Bench()
    positions = set()
    for _ in range(400):
        bench.send(CIASE + "1F00140200")
        positions.add(bench.line.call.position)
    assert positions == set(range(21, 63))


@pytest.mark.parametrize(
    ("pdu", "reason"),
    [("1F10000000", "above 4095"), ("1F006300", "cut short"), ("1F0063000000", "left over")],
)
def test_10_5_incorrect_parameters_cancel_the_call(pdu, reason):
    bench = Bench().register()
    bench.send(CIASE + pdu)
    assert bench.line.call is None
    assert reason in bench.drops[-1]


def test_10_5_there_is_no_call_without_synchronisation():
    bench = called()
    bench.wait(41)
    assert bench.line.call is None


def test_10_5_a_long_call_does_not_cost_the_synchronisation():
    bench = called(3071, 255)
    bench.wait(61)
    assert bench.line.call.position == 5


def test_10_5_never_repeater_takes_no_part():
    bench = called(repeater="never", repeater_status=True)
    assert bench.line.call is None
    assert not bench.status("repeater_status")


def test_10_5_always_repeater_sends_and_keeps_its_status():
    bench = called(repeater="always")
    bench.line.call.hear(120)
    assert bench.line.call.turn()
    assert bench.status("repeater_status")


@pytest.mark.parametrize("before", [False, True])
@pytest.mark.parametrize(
    ("threshold", "levels", "repeats"),
    [("00", [], True), ("00", [104], True), ("00", [105, 60], False), ("0150", [81], False)],
)
def test_10_5_dynamic_repeats_unless_it_heard_a_signal_above_the_threshold(
    before, threshold, levels, repeats
):
    bench = called(threshold=threshold, repeater_status=before)
    for level in levels:
        bench.line.call.hear(level)
    assert bench.line.call.turn() == repeats
    bench.drain()
    bench.send(PING, 9, credit=2)
    assert len(bench.repeated) == repeats
    assert bench.line.call is None
    bench.power_cut()
    assert bench.status("repeater_status") == repeats


def test_10_5_no_frame_is_sent_into_the_call():
    bench = called()
    bench.line.mac.send(0xC00, b"\x90", 0)
    assert bench.line.due() == 6


@pytest.mark.parametrize("name", sorted(examples("clear_alarm")))
@pytest.mark.parametrize("title", [A3_TITLE, A1_TITLE])
def test_10_6_the_four_forms_of_annex_a3(name, title):
    example = examples("clear_alarm")[name]
    bench = Bench(system_title=title, mac={"address": 1}, ciase={"alarms": [0, 1]})
    assert bench.send(CIASE + example["apdu"]) == []
    for_us = title == A3_TITLE or example["decoded"]["choice"] < 2
    assert reported(bench) == [f"1E01{title}01{int(for_us):02X}"]


@pytest.mark.parametrize(
    ("pdu", "left"),
    [
        ("3901020301", [2]),
        (f"390202{OTHER_TITLE}{TITLE}020203", [1]),
        (f"390303{TITLE}01{OTHER_TITLE}02{TITLE}03", [2]),
    ],
)
@pytest.mark.parametrize("destination", [1, 0xFFF])
def test_10_6_lists_are_cleared_point_to_point_or_by_broadcast(pdu, left, destination):
    bench = Bench(ciase={"alarms": [1, 2, 3]}).register()
    bench.send(CIASE + pdu, destination)
    assert bench.status("alarms") == left


@pytest.mark.parametrize(
    "pdu", ["39", "3904", "39000100", "39010201", "390184FFFFFFFF", f"390302{TITLE}01"]
)
def test_10_6_incorrect_arguments_clear_nothing(pdu):
    bench = Bench(ciase={"alarms": [1]}).register()
    bench.send(CIASE + pdu)
    assert bench.status("alarms") == [1]
    assert len(bench.drops) == 1


@pytest.mark.parametrize(
    ("settings", "waits"),
    [
        ({}, range(8, 18)),
        ({"report_slot_width": 3}, range(8, 36, 3)),  # with the 29 and 32 of Annex A.1
        ({"report_slot_width": 8, "first_report_slot": 5}, range(13, 86, 8)),
    ],
)
def test_the_width_of_a_report_slot_is_a_setting(settings, waits):
    bench, seen = Bench(ciase=settings), set()
    for _ in range(80):
        began = bench.slot
        (report,) = bench.send(DISCOVER, credit=7)
        seen.add(report.slot - began)
    assert sorted(seen) == list(waits)
