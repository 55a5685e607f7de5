"""The application layer over both LLCs (IEC 62056-8-3 clauses 12 and 13)."""

import pytest

from support.line_bench import (
    AARQ,
    AARQ_SN,
    AARQ_UNCONFIRMED,
    INITIATOR,
    NUMBER,
    PING,
    RLRQ,
    Bench,
    hdlc,
    managed,
    sfsk,
)
from support.stations import TITLE

GET = f"C001C1{NUMBER}0200"
SET_UNCONFIRMED = f"C10181{NUMBER}02001109"
OBJECT_LIST = "C001C1000F0000280000FF0200"
EVENT = f"C200{NUMBER}021107"
GROUP = {"groups": [0xE05]}


def number(bench):
    return bench.meter.model.get("0-0:96.1.0.255")


def test_12_1_associations_need_registration():
    bench = Bench()
    assert bench.ask(AARQ, destination=0xFFE) is None
    assert bench.ask(AARQ_UNCONFIRMED, destination=0xFFF) is None
    assert bench.register().get(NUMBER) is None
    assert bench.open().get(NUMBER) == "1107"


def test_12_2_an_association_is_named_by_its_llc_and_mac_addresses():
    bench = managed()
    assert bench.get(NUMBER, client=32) is None
    assert bench.get(NUMBER, source=0xC01) is None


def test_12_2_a_confirmed_association_serves_both_service_classes():
    bench = managed()
    assert bench.ask(SET_UNCONFIRMED) is None
    assert bench.get(NUMBER) == "1109"


def test_12_2_an_unconfirmed_association_gets_no_response_and_discards_confirmed_requests():
    bench = Bench().register()
    assert bench.ask(AARQ_UNCONFIRMED) is None
    assert (bench.ask(f"C101C1{NUMBER}02001108"), number(bench)) == (None, 7)
    assert (bench.ask(SET_UNCONFIRMED), number(bench)) == (None, 9)


def test_12_3_short_name_services_need_nothing_special():
    assert Bench().register().open(aarq=AARQ_SN).ask("0501020108") == "0C01001107"


def test_12_4_rlrq_releases_the_association():
    bench = managed()
    assert bench.ask(RLRQ).startswith("63")
    assert bench.get(NUMBER) is None


def test_12_5_the_aare_has_no_user_information_but_the_initiate_response():
    aare = Bench().register().ask(AARQ)
    assert aare[-36:-26] == "BE10040E08"
    assert aare.endswith("00EF0007")


def fetch(bench, client=1, control="B0"):
    return [frame.sdu for frame in bench.send(f"{control}01{client:02X}", 1)]


@pytest.mark.parametrize(("aarq", "apdu"), [(AARQ, EVENT), (AARQ_SN, "180001020108011107")])
def test_12_6_an_event_waits_for_dl_reply(aarq, apdu):
    bench = Bench().register().open(aarq=aarq)
    assert fetch(bench) == ["A10101"]
    bench.event()
    bench.wait(1)
    assert bench.line.due() is None
    assert fetch(bench) == ["A00101" + apdu]


def test_12_6_it_is_there_for_any_client_until_an_empty_apdu_is_placed():
    bench = managed()
    bench.event()
    bench.wait(1)
    assert bench.get(sfsk(55), 3) == "0101020211011101"
    bench.ask(RLRQ)
    assert fetch(bench) + fetch(bench, 16) == ["A00101" + EVENT, "A01001" + EVENT]
    bench.line.llcs[1].update_reply(1, b"")
    assert fetch(bench) == ["A10101"]


def test_12_6_events_are_fetched_in_their_order():
    bench = managed()
    for value in range(7):
        bench.set(NUMBER, 2, f"11{value:02X}")
        bench.event()
        bench.wait(1)
    assert [int(fetch(bench)[0][-2:]) for _ in range(8)] == [0, 1, 2, 3, 4, 5, 6, 6]


def test_12_6_the_apdu_cannot_exceed_the_llcs_limit():
    bench = managed()
    with pytest.raises(ValueError, match="exceeds"):
        bench.line.llcs[1].update_reply(1, bytes(240))
    bench.meter.server.notify(1, 1, 0xC2, bytes(239))
    assert fetch(bench) == ["A10101"]
    bench.line.llcs[1].update_reply(1, bytes(239))
    assert fetch(bench) == ["A00101" + "00" * 239]


def test_12_6_the_control_codes_are_settings():
    bench = managed(mac={"dl_reply": {"request": 0xD0, "response": 0xC0, "no_data": 0xC9}})
    assert fetch(bench) + fetch(bench, control="D0") == ["C90101"]
    bench.event()
    assert fetch(bench, control="D0") == ["C00101" + EVENT]


@pytest.mark.parametrize(("sdu", "to"), [("B00101", 0xFFF), ("B00901", 1), ("B0", 1)])
def test_12_6_a_bad_dl_reply_request_is_dropped(sdu, to):
    bench = managed()
    assert bench.send(sdu, to) == []
    assert "DL-Reply" in bench.drops[-1]


@pytest.mark.parametrize("length", [242, 62])
def test_12_7_long_messages_go_in_blocks_that_fit_the_llc(length):
    block = managed(mac={"max_frame_length": length}).ask(OBJECT_LIST)
    assert block.startswith("C402C10000000001")
    assert length - 8 < len(block) // 2 + 3 <= length


@pytest.mark.parametrize("destination", [0xFFF, 0xFFC, 0xE05])
@pytest.mark.parametrize("sap", ["01", "FF"])
def test_12_8_broadcasts_are_served_and_never_answered(destination, sap):
    bench = Bench(mac=GROUP).register()
    for apdu in AARQ_UNCONFIRMED, SET_UNCONFIRMED:
        assert bench.send(f"90{sap}01{apdu}", destination) == []
    assert number(bench) == 9


def response(control, apdu=""):
    return [hdlc(control, apdu and "E6E700" + apdu, "03", "0223")]


def command(bench, control, apdu="", to=1, by=0xC00, **addresses):
    frames = bench.send(hdlc(control, apdu and "E6E600" + apdu, **addresses), to, source=by)
    return [frame.sdu for frame in frames]


def connected():
    bench = Bench().register()
    command(bench, 0x93)
    assert "A203020100" in command(bench, 0x10, AARQ)[0]
    return bench


def test_13_1_associations_need_registration():
    bench = Bench()
    assert command(bench, 0x93, to=0xFFE) == command(bench, 0x13, AARQ, to=0xFFE) == []


def test_13_1_every_channel_learns_the_initiators_title():
    bench = Bench()
    bench.send(hdlc(0x13, f"E6E6001C{INITIATOR}01{TITLE}0001", "CEFF", "CD"))
    command(bench, 0x93)
    bench.open()
    for _ in range(2):
        titles = [c.initiator_title for llc in bench.line.llcs for _, c in llc.channels()]
        assert titles == [bytes.fromhex(INITIATOR)] * 3
        command(bench, 0x10, AARQ)
        bench.power_cut()


def test_13_2_unconfirmed_associations_and_services_use_ui_frames():
    bench = Bench().register()
    assert command(bench, 0x13, AARQ_UNCONFIRMED) == command(bench, 0x13, SET_UNCONFIRMED) == []
    assert number(bench) == 9


def test_13_3_get_in_i_frames():
    assert command(connected(), 0x32, GET) == response(0x52, "C401C1001107")


def test_13_4_and_13_5_ending_the_connection_releases_the_association():
    bench = connected()
    command(bench, 0x53)
    command(bench, 0x93)
    assert command(bench, 0x10, GET) == response(0x30, "D80101")


@pytest.mark.parametrize("power_cut", [False, True])
def test_a_connection_belongs_to_the_initiator_that_made_it(power_cut):
    bench = connected()
    if power_cut:
        bench.power_cut()
    assert command(bench, 0x32, GET, by=0xC01) == response(0x1F)
    assert command(bench, 0x53, by=0xC01) == response(0x1F)
    command(bench, 0x53, to=0xFFF, by=0xC01)
    command(bench, 0x93, by=0xC01)
    assert command(bench, 0x10, GET, by=0xC01) == response(0x30, "D80101")
    assert command(bench, 0x32, GET) == response(0x52, "C401C1001107")


def test_an_association_in_ui_frames_belongs_to_its_initiator():
    bench = Bench().register()
    command(bench, 0x13, AARQ_UNCONFIRMED)
    command(bench, 0x13, SET_UNCONFIRMED, by=0xC01)
    assert number(bench) == 7
    command(bench, 0x13, SET_UNCONFIRMED)
    assert number(bench) == 9


def test_initiators_share_the_four_connections():
    bench = connected()
    for initiator in 0xC01, 0xC02, 0xC03:
        assert command(bench, 0x93, by=initiator) != response(0x1F)
    assert command(bench, 0x93, source="21") == [hdlc(0x1F, "", "21", "0223")]


def test_idle_initiators_are_forgotten_first():
    bench = connected()
    for initiator in range(0xC01, 0xC09):
        command(bench, 0x11, by=initiator)
    assert len(bench.line.llcs[0].stations) == 4
    assert command(bench, 0x32, GET) == response(0x52, "C401C1001107")


def test_a_stored_association_that_names_no_initiator_is_the_active_ones():
    bench = Bench().register()
    command(bench, 0x13, AARQ_UNCONFIRMED, to=0xFFF)
    bench.store.get("line.associations")["channels"][0][1][0] = None
    bench.power_cut()
    command(bench, 0x13, SET_UNCONFIRMED, to=0xFFF, by=0xC01)
    assert number(bench) == 7
    command(bench, 0x13, SET_UNCONFIRMED, to=0xFFF)
    assert number(bench) == 9


def test_13_6_an_event_goes_to_the_initiator_in_a_ui_frame():
    bench = connected()
    bench.send(hdlc(0x31), 1, credit=2)
    bench.send(hdlc(0x31), 1, source=0xC02, credit=1)
    bench.event()
    bench.wait(1)
    (frame,) = bench.drain()
    assert ([frame.sdu], frame.destination, frame.ic) == (response(0x13, EVENT), 0xC00, 2)


def test_13_6_only_while_synchronised():
    bench = connected()
    bench.wait(40)
    bench.event()
    bench.wait(1)
    assert bench.drain() == []
    bench.send(PING, 9)
    bench.wait(1)
    assert [frame.sdu for frame in bench.drain()] == response(0x13, EVENT)


def test_13_6_only_while_registered():
    account = {"client": 1, "role": "manager", "naming": "LN", "events": True}
    bench = Bench(associations=[dict(account, pre_established=True)]).register()
    command(bench, 0x13, GET)
    bench.wait(360 * 60)
    bench.send(PING, 9)
    bench.event()
    bench.wait(1)
    assert bench.drain() == []
    assert EVENT in command(bench.register(), 0x13)[0]


def test_13_6_an_empty_ui_frame_triggers_the_sending():
    bench = connected()
    bench.event()
    assert command(bench, 0x13) == response(0x13, EVENT)


def test_13_7_long_messages_are_segmented():
    (segment,) = command(connected(), 0x32, OBJECT_LIST)
    assert segment.startswith("7EA88A")


@pytest.mark.parametrize(
    ("to", "address"), [(0xFFF, "FEFF"), (0xFFC, "0223"), (0xE05, "02FF"), (1, "FEFF")]
)
def test_13_8_broadcasts_are_served_and_never_answered(to, address):
    bench = Bench(mac=GROUP).register()
    for apdu in AARQ_UNCONFIRMED, SET_UNCONFIRMED:
        assert command(bench, 0x13, apdu, to, destination=address) == []
    assert number(bench) == 9


@pytest.mark.parametrize("offset", [0x28, 0x30])
def test_where_the_security_setups_methods_start_is_a_setting(offset):
    account = {"client": 1, "role": "manager", "ciphering": "optional"}
    bench = Bench(associations=[account], security={"method_offset": offset}).register()
    device = bench.meter.model.devices[1]
    found = [device.find_short(0xFA60 + offset + step) for step in (0, 8)]
    assert [(obj.class_id, index, method) for obj, index, method in found] == [
        (64, 1, True),
        (64, 2, True),
    ]
    assert device.find_short(0xFA60 + (0x38 if offset == 0x28 else 0x28)) is None
