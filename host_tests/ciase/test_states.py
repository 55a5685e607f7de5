"""Synchronisation, the initiator search and the states (IEC 62056-8-3 10.7 and 10.8)."""

import pytest

from support.line_bench import (
    AARQ,
    DISCOVER,
    INITIATOR,
    NUMBER,
    OTHER_TITLE,
    PING,
    RLRQ,
    Bench,
    Store,
    hdlc,
    managed,
    register,
    sfsk,
)
from support.stations import mac_frame, psdus

LOCKING = {"synchronization_locked": True}
GET = f"E6E600C001C1{NUMBER}0200"


def searching(**mac):
    return Bench(ciase={"search_timeout": 600}, mac=mac)


def checking(**mac):
    bench = searching(**mac)
    bench.send(PING, 9, source=0xC01, level=99)
    return bench


def hear_noise(bench):
    bench.line.receive(bench.slot, psdus(mac_frame("90")[:-1] + b"\0")[0], 80)
    bench.slot += 1


def initiator(bench):
    ciase = bench.line.ciase
    return (ciase.initiator_title, ciase.initiator, ciase.initiator_lsap), ciase.locked_to


def lost(bench):
    return {cause: n for cause, n in bench.status("desynchronisations").items() if n}


def test_synchronisation_is_found_by_a_subframe_and_lost_unless_confirmed():
    bench = Bench()
    hear_noise(bench)
    bench.wait(29)
    hear_noise(bench)
    assert bench.status("synchronisation") == "found"
    bench.wait(1)
    assert (bench.status("synchronisation"), lost(bench)) == ("none", {"physical_layer": 1})


def test_synchronisation_lasts_while_good_frames_come():
    bench = Bench()
    for _ in range(2):
        bench.send(PING, 9)
        bench.wait(39)
        hear_noise(bench)
        assert bench.status("synchronisation") == "confirmed"
    bench.wait(1)
    assert (bench.status("synchronisation"), lost(bench)) == ("none", {"frame_not_ok": 1})


def test_a_server_that_has_lost_synchronisation_sends_nothing():
    bench = Bench()
    bench.hear(DISCOVER)
    assert bench.line.due() is not None
    bench.wait(40)
    assert bench.line.due() is None


def test_slow_repetitions_do_not_cost_the_reply():
    bench = Bench(line={"baud": 300}).register()
    bench.hear("900101" + AARQ + "00" * 200, 1, credit=7)
    bench.wait(59)
    assert bench.status("synchronisation") == "confirmed"


def test_zero_switches_a_timer_off():
    names = "confirmation_timeout", "frame_not_ok_timeout", "not_addressed_timeout"
    bench = Bench(mac=dict.fromkeys(names, 0))
    hear_noise(bench)
    bench.wait(10**6)
    bench.register().wait(10**6)
    assert (bench.status(), lost(bench)) == ("REGISTERED and UNLOCKED", {})


def test_10_7_1_without_the_search_the_first_initiator_heard_registers():
    assert Bench().register(source=0xC07, level=50).status("initiator") == 0xC07


def test_10_7_2_2_the_timeout_runs_from_the_first_valid_frame():
    bench = searching()
    bench.wait(5000)
    bench.send(DISCOVER, level=70)
    bench.wait(599)
    bench.send(DISCOVER, level=70)
    assert bench.status() == "NEW and UNLOCKED"
    bench.wait(1)
    assert bench.status() == "NEW and LOCKED"


@pytest.mark.parametrize(("level", "phase"), [(98, "search"), (99, "check")])
@pytest.mark.parametrize(("source", "destination"), [(0xC01, 9), (9, 0xC01)])
def test_10_7_2_3_fast_synchronisation_above_98_dbuv(level, phase, source, destination):
    bench = searching()
    bench.send(PING, destination, source=source, level=level)
    assert bench.status("search_phase") == phase
    assert bench.line.hold_grid == (phase == "check")


def test_10_7_2_3_confirmation_is_cut_to_seconds_and_restored_once_locked():
    for bench, state in (searching(), "none"), (checking(), "found"):
        bench.wait(40)
        hear_noise(bench)
        bench.wait(2)
        assert bench.status("synchronisation") == "found"
        bench.wait(3)
        assert bench.status("synchronisation") == state


def test_10_7_2_3_those_seconds_are_a_setting():
    bench = Bench(ciase={"search_timeout": 600, "search_confirmation_timeout": 9})
    hear_noise(bench)
    for seconds, state in (8, "found"), (1, "none"):
        bench.wait(seconds)
        assert bench.status("synchronisation") == state


@pytest.mark.parametrize(
    ("setting", "to", "stays"),
    [(False, 0xFFF, False), (True, 0xFFF, True), (True, 0xE00, True), (True, 0xE01, False)],
)
def test_broadcasts_may_restart_time_out_not_addressed(setting, to, stays):
    mac = {"not_addressed_timeout": 1, "groups": [0xE00], "addressed_by_broadcasts": setting}
    bench = Bench(mac=mac).register()
    bench.wait(59)
    bench.send(DISCOVER, to)
    bench.wait(59)
    assert bench.status().startswith("REGISTERED") == stays


def test_10_7_2_3_a_searching_server_neither_repeats_nor_answers_nor_registers():
    bench = searching(repeater="always")
    for sdu in DISCOVER, register(), "900110" + AARQ:
        assert bench.send(sdu, credit=3, level=90) == []
    assert (bench.repeated, bench.status()) == ([], "NEW and UNLOCKED")


def test_10_7_2_3_after_fast_synchronisation_it_repeats_and_answers_at_once():
    bench = searching(repeater="always")
    assert len(bench.send(DISCOVER, credit=3, level=99)) == 1
    assert len(bench.repeated) == 1


def test_10_7_2_3_a_frame_with_no_initiator_is_invalid():
    bench = searching()
    bench.send(f"90FD001E01{OTHER_TITLE}00", source=0xFFE, level=120)
    assert bench.status("synchronisation") == "none"
    bench.wait(600)
    assert bench.status() == "NEW and UNLOCKED"


def test_10_7_2_3_a_weak_frame_is_memorised_and_synchronisation_dropped():
    bench = searching()
    bench.send(DISCOVER, source=0xC02, level=71)
    assert bench.status("initiators_heard") == {0xC02: 71}
    assert bench.status("synchronisation") == "none"


def test_10_7_2_3_a_near_repeaters_copy_counts_though_the_first_was_heard():
    bench = searching()
    for slot, credit, level in (0, 0x24, 60), (1, 0x20, 100):
        bench.line.receive(slot, psdus(mac_frame(PING, credit=credit))[0], level)
    assert bench.status("search_phase") == "check"


def test_10_7_2_3_at_the_timeout_it_locks_to_the_strongest():
    bench = searching()
    for source, level in [(0xC01, 80), (0xC02, 85), (0xC02, 60)]:
        bench.send(DISCOVER, source=source, level=level)
    for source in range(0xC10, 0xC20):
        bench.send(DISCOVER, source=source, level=82)
    assert len(bench.status("initiators_heard")) == 8
    bench.wait(600)
    assert bench.status("initiator") == 0xC02


def test_10_7_2_3_a_locked_server_accepts_and_repeats_only_its_initiator():
    bench = checking(repeater="always")
    assert bench.send(DISCOVER, source=0xC02, credit=1, level=120) == []
    bench.send(PING, 0xC02, source=9, credit=1)
    assert (bench.repeated, bench.line.hold_grid) == ([], False)
    assert lost(bench) == {"wrong_initiator": 2}
    assert len(bench.send(DISCOVER, source=0xC01, credit=1, level=50)) == 1
    assert (len(bench.repeated), bench.line.hold_grid) == (1, True)


def test_10_7_2_4_each_valid_frame_restarts_the_search_timeout():
    bench = checking()
    bench.wait(599)
    bench.send(PING, 9, source=0xC01)
    bench.wait(599)
    bench.send(PING, 9, source=0xC02)
    assert bench.status() == "NEW and LOCKED"
    bench.wait(1)
    assert (bench.status(), bench.status("search_phase")) == ("NEW and UNLOCKED", "search")
    assert (initiator(bench), bench.line.ciase.locked) == (((None, 0, 0), 0), False)


def test_10_7_2_4_time_out_not_addressed_also_ends_the_check_and_all_timers_stop():
    bench = checking(not_addressed_timeout=2)
    bench.wait(119)
    bench.send(DISCOVER, source=0xC01)
    bench.wait(1)
    assert bench.status() == "NEW and UNLOCKED"
    before = lost(bench)
    bench.wait(10**5)
    assert (lost(bench), bench.status()) == (before, "NEW and UNLOCKED")


def test_10_7_2_4_registration_stops_the_search_timeout_and_sets_the_initiator():
    bench = checking().register(source=0xC01)
    bench.wait(3000)
    assert bench.status() == "REGISTERED and LOCKED"
    assert initiator(bench) == ((bytes.fromhex(INITIATOR), 0xC01, 1), 0xC01)


@pytest.mark.parametrize(("seconds", "phase"), [(1199, "check"), (1200, "search")])
def test_10_7_both_phases_may_pass_in_one_jump_of_time(seconds, phase):
    bench = searching()
    bench.send(DISCOVER)
    bench.wait(seconds)
    assert bench.status("search_phase") == phase


@pytest.mark.parametrize("mac", [{}, LOCKING])
def test_10_8_the_initial_state(mac):
    bench = Bench(mac=mac)
    assert (bench.status(), bench.status("address")) == ("NEW and UNLOCKED", 0xFFE)
    assert bench.meter.model.get("0-0:26.1.0.255") == (bytes(8), 0, 0)
    assert bench.meter.model.get("0-0:26.0.0.255", 13) == 0


def test_10_8_case_a_registered_and_unlocked():
    bench = managed()
    assert bench.get(sfsk(51)) == f"02030908{INITIATOR}120C001101"
    assert [bench.get(sfsk(50), n) for n in (8, 13, 14)] == ["120001", "120000", "0300"]
    assert len(bench.send(PING, 1, source=0xC01)) == 1
    assert not bench.line.hold_grid


def test_10_8_case_b_registered_and_locked():
    bench = managed(mac=LOCKING)
    assert bench.get(sfsk(51)) == f"02030908{INITIATOR}120C001101"
    assert [bench.get(sfsk(50), n) for n in (8, 13, 14)] == ["120001", "120C00", "0301"]
    assert bench.line.hold_grid
    assert bench.send(PING, 1, source=0xC01) == []


def test_10_8_case_c_new_and_locked_and_only_that_initiator_registers():
    bench = checking()
    assert (initiator(bench), bench.line.ciase.locked) == (((None, 0xC01, 0), 0xC01), True)
    assert bench.register(source=0xC02, level=120).status() == "NEW and LOCKED"
    assert bench.register(source=0xC01).status() == "REGISTERED and LOCKED"


@pytest.mark.parametrize("mac", [{}, LOCKING])
def test_10_8_a_server_that_is_not_addressed_is_forgotten(mac):
    bench = Bench(mac=dict(mac, groups=[0xE00]))
    bench.wait(1000)
    bench.register().wait(360 * 60 - 1)
    for destination in 0xFFF, 0xFFC, 0xE00, 2:
        bench.send(PING, destination)
    assert bench.status("address") == 1
    bench.wait(1)
    assert (bench.status(), bench.status("groups")) == ("NEW and UNLOCKED", [])
    assert (initiator(bench), bench.status("synchronisation")) == (((None, 0, 0), 0), "none")
    assert len(bench.send(DISCOVER, source=0xC05)) == 1


def test_10_8_each_frame_addressed_to_the_server_restarts_the_timer():
    bench = Bench(mac={"not_addressed_timeout": 1}).register()
    bench.wait(59)
    bench.send("F0", 1)
    bench.wait(59)
    assert bench.status("address") == 1


def test_10_8_writing_synchronization_locked_locks_and_unlocks():
    bench = managed()
    assert bench.set(sfsk(50), 14, "0301") == 0
    assert (bench.status(), bench.line.hold_grid) == ("REGISTERED and LOCKED", True)
    assert bench.set(sfsk(50), 14, "0300") == 0
    assert (bench.status(), bench.line.hold_grid) == ("REGISTERED and UNLOCKED", False)


@pytest.mark.parametrize(
    ("mac", "value"), [(LOCKING, "0BFF"), (LOCKING, "0E00"), (LOCKING, "0FFE"), ({}, "0C01")]
)
def test_10_8_a_reset_to_no_client_or_while_unlocked_is_refused(mac, value):
    bench = managed(mac=mac)
    assert bench.invoke(sfsk(51), "12" + value) == 250
    assert bench.get(NUMBER) == "1107"


@pytest.mark.parametrize("mac", [{}, LOCKING])
def test_10_8_a_reset_to_no_body_is_answered_and_leaves_it_new_and_unlocked(mac):
    bench = managed(mac=mac)
    (reply,) = bench.send(f"900101C301C1{sfsk(51)}0101120000", 1)
    assert (reply.source, reply.sdu[6:]) == (1, "C701C10000")
    assert (bench.status(), initiator(bench)) == ("NEW and UNLOCKED", ((None, 0, 0), 0))
    assert lost(bench) == {"write_request": 1}


def test_10_8_a_reset_to_a_client_leaves_it_new_and_locked_with_the_timer_stopped():
    bench = managed(mac=LOCKING)
    assert bench.invoke(sfsk(51), "120C01") == 0
    bench.wait(10**6)
    assert (bench.status(), initiator(bench)) == ("NEW and LOCKED", ((None, 0xC01, 0), 0xC01))
    assert bench.register().status("address") == 0xFFE
    assert bench.register(source=0xC01).status("address") == 1


def open_over_hdlc(bench):
    bench.send(hdlc(0x93), 1)
    assert "A203020100" in bench.send(hdlc(0x10, "E6E600" + AARQ), 1)[0].sdu


@pytest.mark.parametrize("how", ["timeout", "reset", "address"])
@pytest.mark.parametrize("cut", [False, True])
def test_10_8_leaving_the_registered_state_aborts_all_associations(how, cut):
    bench = managed(hdlc={"inactivity_timeout": 0})
    open_over_hdlc(bench)
    bench.send(hdlc(0x13, "E6E600" + AARQ), 1)
    if how == "timeout":
        bench.wait(360 * 60)
    elif how == "reset":
        bench.invoke(sfsk(51), "120000")
    else:
        bench.set(sfsk(50), 8, "120FFE")
    assert bench.status("address") == 0xFFE
    bench.register()
    if cut:
        bench.power_cut()
    assert bench.get(NUMBER) is None
    assert bench.send(hdlc(0x32, GET), 1)[0].sdu == hdlc(0x1F, "", "03", "0223")
    assert "C401" not in bench.send(hdlc(0x13, GET), 1)[0].sdu


def test_10_8_power_failure_while_new_and_unlocked():
    bench = Bench(mac={"address": 5})
    bench.wait(360 * 60)
    bench.power_cut()
    assert bench.status() == "NEW and UNLOCKED"


def test_10_8_power_failure_in_the_search_phase_loses_all_that_was_heard():
    bench = searching()
    bench.send(DISCOVER)
    bench.power_cut()
    bench.wait(600)
    assert (bench.status(), bench.status("initiators_heard")) == ("NEW and UNLOCKED", {})


@pytest.mark.parametrize(("minutes", "seconds"), [(360, 600), (9, 540)])
def test_10_8_power_failure_while_new_and_locked_restarts_both_timers(minutes, seconds):
    bench = checking(not_addressed_timeout=minutes)
    bench.wait(500)
    bench.power_cut()
    bench.wait(seconds - 1)
    assert (bench.status(), bench.status("initiator")) == ("NEW and LOCKED", 0xC01)
    bench.wait(1)
    assert bench.status() == "NEW and UNLOCKED"


@pytest.mark.parametrize(("mac", "state"), [({}, "UNLOCKED"), (LOCKING, "LOCKED")])
def test_10_8_power_failure_while_registered_restarts_the_timer(mac, state):
    bench = Bench(mac=mac).register()
    bench.wait(20000)
    bench.power_cut()
    bench.wait(360 * 60 - 1)
    assert (bench.status(), bench.status("initiator_title")) == (
        "REGISTERED and " + state,
        INITIATOR,
    )
    bench.wait(1)
    assert bench.status("address") == 0xFFE


def test_10_8_open_associations_come_back_over_the_connectionless_llc():
    bench = managed().open(32, source=0xC01).open(32)
    bench.ask(RLRQ, 32)
    for _ in range(2):
        bench.power_cut()
        assert bench.get(NUMBER) == bench.get(NUMBER, client=32, source=0xC01) == "1107"
        assert bench.get(NUMBER, client=32) is None


def test_10_8_open_associations_come_back_over_hdlc():
    bench = Bench().register()
    open_over_hdlc(bench)
    bench.send(hdlc(0x32, GET), 1)
    bench.send(hdlc(0x13, "E6E600" + AARQ, source="41"), 1)
    bench.power_cut()
    assert bench.send(hdlc(0x51), 1) == []
    assert bench.send(hdlc(0x54, GET), 1)[0].sdu == hdlc(0x74, "E6E700C401C1001107", "03", "0223")
    assert "C401C1001107" in bench.send(hdlc(0x13, GET, source="41"), 1)[0].sdu


@pytest.mark.parametrize("ending", ["DISC", "idle"])
def test_10_8_an_hdlc_connection_that_ended_does_not_come_back(ending):
    bench = Bench().register()
    open_over_hdlc(bench)
    if ending == "DISC":
        bench.send(hdlc(0x53), 1)
    else:
        bench.wait(120)
    bench.power_cut()
    assert bench.send(hdlc(0x32, GET), 1)[0].sdu == hdlc(0x1F, "", "03", "0223")


def test_associations_are_stored_after_the_reply_and_only_when_they_change():
    bench = Bench().register()
    writes = bench.store.writes
    bench.hear("900101" + AARQ, 1)
    bench.wait(1)
    assert bench.store.writes == writes
    bench.drain()
    bench.get(NUMBER)
    bench.wait(1)
    assert bench.store.writes == writes + 1


def test_associations_need_not_be_kept():
    bench = managed(ciase={"keep_associations": False})
    assert bench.store.writes == 1
    bench.power_cut()
    assert bench.get(NUMBER) is None


def test_an_association_whose_llc_has_gone_never_comes_back():
    bench = managed()
    Bench(bench.store, llc=["hdlc"]).wait(1)
    assert Bench(bench.store).get(NUMBER) is None


def test_without_autosave_the_owner_chooses_when_to_store():
    bench = Bench()
    bench.line.autosave = False
    bench.register().wait(1)
    assert (bench.line.unsaved, bench.store.writes) == (True, 0)
    bench.line.save()
    bench.line.save()
    assert (bench.line.unsaved, bench.store.writes) == (False, 1)
    assert Bench(bench.store).line.status()["address"] == 1


def test_a_full_store_stops_nothing_and_is_tried_again():
    bench = Bench()
    bench.store.full = True
    bench.register().open()
    assert "not stored" in bench.drops[-1]
    assert bench.invoke(sfsk(51), "120000") == 1
    bench.store.full = False
    bench.get(NUMBER)
    bench.power_cut()
    assert bench.get(NUMBER) == "1107"


@pytest.mark.parametrize("key", ["line.registration", "line.associations"])
def test_a_newer_stored_format_is_refused(key):
    store = Store()
    managed(store=store)
    store.update({key: {"version": 2}})
    with pytest.raises(ValueError, match="needs a newer"):
        Bench(store)
