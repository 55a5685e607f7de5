"""How HDLC's frames and connections bear on associations, on each carrier."""

import os
import select
import socket
import struct
import time
import tty

import pytest

from plcmeter.link.short_wrapper import ShortWrapper
from plcmeter.link.wrapper import Wrapper
from ports.served import PATIENCE, Served
from support.hdlc_carriers import CARRIERS, DISC, DM, RR, SNRM, STREAMS, UA, UI, carrier
from support.line_bench import AARQ, AARQ_SN, AARQ_UNCONFIRMED, NUMBER, Bench, hdlc, managed

ACCEPTED = "A203020100"
GET = f"C001C1{NUMBER}0200"
GET_81 = f"C00181{NUMBER}0200"
SET_81 = f"C10181{NUMBER}02001109"
OBJECT_LIST = "000F0000280000FF0200"
PUSHED = [
    {"client": 1, "role": "manager", "naming": "LN", "pre_established": True},
    {"client": 16},
]


@pytest.fixture(params=CARRIERS)
def link(request):
    with carrier(request.param) as link:
        assert link.controls(SNRM) == [UA]
        yield link


def number(link):
    return link.meter.model.get("0-0:96.1.0.255")


@pytest.mark.parametrize("invoke", ["81", "01", "00"])
def test_an_i_frame_is_answered_whatever_its_service_class_bit(link, invoke):
    assert link.ask(f"C001{invoke}{NUMBER}0200") == "D80101"
    link.ask(AARQ)
    assert link.ask(f"C101{invoke}{NUMBER}02001109") == f"C501{invoke}00"
    assert link.ask(f"C001{invoke}{NUMBER}0200") == f"C401{invoke}001109"
    assert link.ask(f"C003{invoke}01{NUMBER}0200") == f"C403{invoke}01001109"
    assert link.ask(f"C301{invoke}{NUMBER}0100").startswith(f"C701{invoke}")
    assert link.ask(f"C001{invoke}00") == "D80103"


def test_so_are_its_blocks_and_the_bit_may_change_between_them(link):
    link.ask(AARQ[:-4] + "0060")
    assert link.ask("C00181" + OBJECT_LIST).startswith("C402810000000001")
    assert link.ask("C0028100000001").startswith("C402810000000002")
    assert link.ask("C002C100000002").startswith("C402C10000000003")


def test_so_is_an_aarq_that_allows_no_response(link):
    assert ACCEPTED in link.ask(AARQ_UNCONFIRMED)
    assert link.ask(GET) == "C401C1001107"


def test_an_unconfirmed_write_has_no_response_even_there(link):
    link.ask(AARQ_SN[:-10] + "1E1B2004B0")
    assert (link.ask("1601020108011109"), number(link)) == (None, 9)


def test_the_quirk_that_heeds_the_bit_in_i_frames(link):
    link.ask(AARQ)
    link.meter.faults.add("unconfirmed_in_i_frames")
    assert (link.ask(SET_81), link.ask(GET)) == (None, "C401C1001109")
    link.meter.faults.clear()
    assert link.ask(GET_81) == "C40181001109"


def other_link(name):
    """A meter, and what it answers there."""
    bench = Bench().register()
    if name == "llc":
        return bench.meter, bench.ask
    link = (Wrapper if name == "wrapper" else ShortWrapper)(
        bench.meter.env.trace, bench.meter.server
    )

    def ask(apdu):
        head = struct.pack(">4H", 1, 1, 1, len(apdu) // 2) if name == "wrapper" else b"\1\1"
        reply = link.receive(head + bytes.fromhex(apdu))
        return reply and reply[len(head) :].hex().upper()

    return bench.meter, ask


@pytest.mark.parametrize("name", ["llc", "wrapper", "short"])
def test_other_links_heed_the_bit_unless_a_quirk_answers(name):
    meter, ask = other_link(name)
    ask(AARQ)
    assert (ask(SET_81), ask(GET)) == (None, "C401C1001109")
    meter.faults.add("answers_unconfirmed")
    assert ask(GET_81) == "C40181001109"
    meter.faults.clear()
    assert ask(GET_81) is None


def test_that_quirk_leaves_an_unconfirmed_association_silent():
    bench = Bench(quirks=["answers_unconfirmed"]).register()
    assert (bench.ask(AARQ_UNCONFIRMED), bench.ask(SET_81), number(bench)) == (None, None, 9)
    assert managed(quirks=["answers_unconfirmed"]).ask(GET_81) == "C40181001107"


@pytest.mark.parametrize("server", ["0223", "03", "00020023"])
def test_a_ui_frame_belongs_to_the_association_of_its_connection(link, server):
    link.ask(AARQ)
    assert link.unnumbered(SET_81, server=server) == []
    assert link.ask(GET_81) == "C40181001109"
    assert link.unnumbered(GET, server=server) == ["C401C1001109"]


def test_but_not_to_that_of_another_client_nor_of_a_broadcast(link):
    link.ask(AARQ)
    link.unnumbered(SET_81, client="41")
    link.unnumbered(SET_81, server="FEFF")
    assert number(link) == 7


def test_a_reply_in_a_ui_frame_fits_it(link):
    link.ask(AARQ)
    (block,) = link.unnumbered("C001C1" + OBJECT_LIST)
    assert block.startswith("C402C1") and 120 < len(block) // 2 <= 125
    assert link.ask("C001C1" + OBJECT_LIST).startswith("C401C1")


def test_an_association_opened_in_a_ui_frame_ends_with_the_connection(link):
    link.unnumbered(AARQ_UNCONFIRMED)
    assert (link.ask(SET_81), number(link)) == (None, 9)
    link.command(DISC)
    link.unnumbered(SET_81[:-1] + "5")
    assert number(link) == 9


def test_and_one_from_before_a_connection_ends_with_its_snrm(link):
    link.command(DISC)
    link.unnumbered(AARQ_UNCONFIRMED)
    link.command(SNRM)
    link.command(DISC)
    link.unnumbered(SET_81)
    assert number(link) == 7


def push(link, value):
    link.meter.server.notify(1, 1, 0x0F, bytes((0x11, value)))


def pushes(frames):
    assert {frame.control for frame in frames} <= {UI}
    return [(frame.server, int(frame.info[-2:], 16)) for frame in frames]


@pytest.mark.parametrize("name", CARRIERS)
def test_a_push_comes_once_whoever_is_connected(name):
    with carrier(name, associations=PUSHED) as link:
        steps = (RR, "03", "0223"), (SNRM, "21", "0223"), (SNRM, "03", "03"), (DISC, "03", "0223")
        for value, (control, client, source) in enumerate(steps):
            assert len(link.command(control, server="03", client=client)) == 1
            push(link, value)
            assert pushes(link.wait(3)) == [(source, value)]


@pytest.mark.parametrize("name", CARRIERS)
@pytest.mark.parametrize("controls", [(RR, SNRM), (SNRM, SNRM), (SNRM, DISC)])
def test_a_push_that_waits_while_the_mode_changes_comes_once(name, controls):
    with carrier(name, associations=PUSHED) as link:
        link.command(controls[0])
        push(link, 5)
        _, *frames = link.command(controls[1])
        assert pushes(frames + link.wait(3)) == [("0223", 5)]


@pytest.mark.parametrize("name", CARRIERS)
def test_a_push_is_not_repeated_when_the_connection_times_out(name):
    with carrier(name, associations=PUSHED) as link:
        link.command(SNRM)
        push(link, 5)
        assert pushes(link.wait(130)) == [("0223", 5)]
        assert link.controls(RR) == [DM]


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize(
    "before", [hdlc(DISC), hdlc(DISC)[:-4] + "007E", "7E", "7E7E7E", "7EA0207E"]
)
def test_a_flag_opens_the_next_frame_only_until_the_inter_octet_timeout(name, before):
    with carrier(name) as link:
        link.send(before, 201)
        assert link.send(hdlc(SNRM)[2:]) == []
        assert link.controls(RR) == [DM]
        link.send(hdlc(DISC), 199)
        assert [reply.control for reply in link.send(hdlc(SNRM)[2:])] == [UA]


@pytest.mark.parametrize("kind", ["pty", "hdlc"])
def test_a_flag_expires_and_an_unknown_device_is_silent_when_served(kind):
    def say(*args, **fields):
        return bytes.fromhex(hdlc(*args, **fields, source="21"))

    settings = {"hdlc": {"inter_octet_timeout": 20}, "load": {"history_days": 1}}
    with Served("--pty", "--hdlc", 0, settings=settings) as served:
        if kind == "pty":
            port = os.open(served.port(kind), os.O_RDWR | os.O_NOCTTY)
            tty.setraw(port)
        else:
            port = socket.create_connection(("127.0.0.1", served.port(kind))).detach()
        with open(port, "r+b", 0) as stream:
            for frames in say(DISC), say(SNRM)[1:] + say(SNRM, "", "2023") + say(RR):
                stream.write(frames)
                assert select.select([stream], [], [], PATIENCE)[0]
                assert stream.read(99) == bytes.fromhex(hdlc(DM, "", "21", "0223"))
                time.sleep(0.5)
