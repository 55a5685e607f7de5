"""What the HDLC checks of Gurux's GXDLMSDirector ask of a server, on each of our carriers.

A test is named after the check that it stands for. Where that allows several answers, ours is
pinned. docs/conformance.md has the one that we fail on purpose.
"""

import pytest

from support.hdlc_carriers import CARRIERS, DISC, DM, FRMR, RR, SNRM, UA, carrier
from support.line_bench import AARQ, NUMBER, hdlc

ACCEPTED = "A203020100"
CONNECT = hdlc(SNRM)


def parameters(size, window):
    field = f"01{size:02X}" if size < 256 else f"02{size:04X}"
    body = f"05{field}06{field}0704{window:08X}0804{window:08X}"
    return f"8180{len(body) // 2:02X}{body}"


@pytest.fixture(params=CARRIERS)
def link(request):
    with carrier(request.param) as link:
        yield link


@pytest.fixture
def connected(link):
    assert link.controls(SNRM) == [UA]
    return link


def assert_ignored(link, *frames):
    """They get no answer, and make no connection."""
    assert [link.send(frame) for frame in frames] == [[]] * len(frames)
    assert link.controls(DISC) == [DM]


def assert_recovers(link):
    assert link.controls(SNRM) + link.controls(RR) + link.controls(DISC) == [UA, RR, UA]


def test_frame_p1_the_two_modes(link):
    assert link.controls(DISC) == [DM]
    assert_recovers(link)
    assert link.controls(DISC) == [DM]


def test_frame_p2_a_disc_that_stops_short_leaves_the_connection(connected):
    assert connected.send(hdlc(DISC)[:-2]) == []
    connected.wait(119)
    assert connected.controls(RR) + connected.controls(DISC) == [RR, UA]


def test_frame_p2_as_written_fails_since_it_waits_out_the_inactivity_timeout(connected):
    assert connected.send(hdlc(DISC)[:-2]) == []
    connected.wait(120)
    assert connected.controls(RR) == [DM]


@pytest.mark.parametrize("name", CARRIERS)
def test_frame_p3_the_timeout_that_the_setup_object_shows_ends_a_connection(name):
    setup = {"class": "hdlc_setup", "obis": "0-0:22.0.0.255"}
    settings = {"hdlc": {"inactivity_timeout": 30}, "logical_devices": [{"objects": [setup]}]}
    with carrier(name, **settings) as link:
        link.command(SNRM)
        assert ACCEPTED in link.ask(AARQ)
        assert link.ask("C001C100170000160000FF0800") == "C401C10012001E"
        assert link.controls(SNRM) == [UA]
        link.wait(33)
        assert link.controls(DISC) == [DM]


def test_frame_n1_a_frame_needs_both_flags(link):
    assert link.controls(DISC) == [DM]
    assert_ignored(link, CONNECT[2:], CONNECT[:-2], CONNECT[2:-2])


def test_frame_n2_frames_that_are_too_short(link):
    shorter = [f"7EA0{8 - lost:02X}{CONNECT[6 + 2 * lost :]}" for lost in range(1, 7)]
    assert_ignored(link, *shorter)
    assert link.controls(SNRM) == [UA]


@pytest.mark.parametrize("format_type", ["00", "80", "B0"])
def test_frame_n3_another_format_type(link, format_type):
    assert_ignored(link, "7E" + format_type + CONNECT[4:])


@pytest.mark.parametrize("length", ["07", "09"])
def test_frame_n4_a_wrong_length(link, length):
    assert_ignored(link, "7EA0" + length + CONNECT[6:])


def test_frame_n5_an_unknown_command_is_rejected(connected):
    assert connected.controls(0xFF) == [FRMR]
    assert_recovers(connected)


def test_frame_n7_a_wrong_hcs(link):
    information = hdlc(0x94, parameters(128, 1))
    assert [reply.control for reply in link.send(information)] == [DM]
    assert_ignored(link, information[:12] + "93" + information[14:])


def test_frame_n8_a_wrong_fcs(link):
    assert_ignored(link, f"{CONNECT[:-4]}{int(CONNECT[-4:-2], 16) ^ 1:02X}7E")


def test_address_n1_a_client_address_of_two_bytes(link):
    assert_ignored(link, hdlc(SNRM, "", "00020023", "0021"))


@pytest.mark.parametrize("server", ["2023", "05", "00200023", "0225", "01"])
def test_address_n4_an_unknown_destination(link, server):
    commands = (SNRM, ""), (DISC, ""), (RR, ""), (0x10, "E6E600" + AARQ), (0x13, "E6E600" + AARQ)
    assert_ignored(link, *(hdlc(control, info, server) for control, info in commands))


def test_address_n7_a_server_address_of_three_bytes(link):
    assert_ignored(link, hdlc(SNRM, "", "000223"))


@pytest.mark.parametrize(("size", "window"), [(2030, 1), (128, 4)], ids=["p1", "p2"])
def test_ndm2nrm_the_largest_field_and_a_window_can_be_proposed(link, size, window):
    (ua,) = link.command(SNRM, parameters(size, window))
    assert (ua.control, ua.info) == (UA, parameters(128, window))
    assert link.controls(DISC) == [UA]


def test_info_p1_an_aarq(connected):
    assert ACCEPTED in connected.ask(AARQ)
    assert connected.controls(DISC) == [UA]


@pytest.mark.parametrize("size", [1, 4])
def test_info_p1_an_aarq_in_small_segments(connected, size):
    request = "E6E600" + AARQ
    *first, last = [request[at : at + 2 * size] for at in range(0, len(request), 2 * size)]
    for n, piece in enumerate(first):
        (reply,) = connected.send(hdlc(0x10 | n % 8 << 1, piece, more=True))
        assert reply.control == (n + 1) % 8 << 5 | RR
    assert ACCEPTED in connected.command(0x10 | len(first) % 8 << 1, last)[0].info


def test_info_n1_a_field_longer_than_agreed_is_rejected(connected):
    assert connected.controls(0x10, "00" * 129) == [FRMR]
    assert_recovers(connected)


def test_info_n2_a_wrong_receive_number_is_rejected(connected):
    assert connected.controls(0x31) == [FRMR]
    assert_recovers(connected)


def test_info_n3_a_wrong_send_number_gets_rr(connected):
    (reply,) = connected.command(0x12, "E6E600" + AARQ)
    assert (reply.control, reply.info) == (RR, "")
    assert connected.ask(f"C001C1{NUMBER}0200") == "D80101"
    assert_recovers(connected)


def test_ndmop_n1_an_i_frame_without_a_connection(link):
    assert link.controls(0x10, "E6E600" + AARQ) + link.controls(DISC) == [DM, DM]


def test_101_a_request_that_comes_twice(connected):
    request = f"C001C1{NUMBER}0200"
    connected.ask(AARQ)
    assert connected.ask(request) == "C401C1001107"
    (again,) = connected.command(0x32, "E6E600" + request)
    assert (again.control, again.info) == (0x52, "E6E700C401C1001107")
    assert connected.ask(request) == "C401C1001107"
    assert connected.controls(DISC) == [UA]
