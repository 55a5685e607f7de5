"""The secondary station, with a stand-in application layer that echoes or inflates."""

import types

import pytest
from dlms_cosem.crc import CRCCCITT
from hypothesis import given
from hypothesis import strategies as st

from plcmeter.link import hdlc_frame
from plcmeter.link.hdlc import HdlcStation
from plcmeter.link.hdlc_stream import HdlcStream
from plcmeter.trace import Trace
from support.stations import traced_meter
from support.vectors import vectors

SNRM, UA, DISC, DM, FRMR, UI = 0x93, 0x73, 0x53, 0x1F, 0x97, 0x13
LLC = bytes.fromhex("E6E600")


def frame(control, info=b"", to="0223", client="21", more=False):
    """Built with dlms-cosem's checksum."""
    crc = CRCCCITT().calculate_for
    header = bytes.fromhex(to + client) + bytes([control])
    length = len(header) + 4 + (len(info) + 2 if info else 0)
    body = (0xA000 | more << 11 | length).to_bytes(2, "big") + header
    body += crc(body)
    if info:
        body += info + crc(body + info)
    return b"\x7e" + body + b"\x7e"


def parameters(transmit=128, receive=128, window_transmit=1, window_receive=1):
    fields = (
        f"0502{transmit:04X} 0602{receive:04X} 0701{window_transmit:02X} 0801{window_receive:02X}"
    )
    return bytes.fromhex("81800E" + fields)


def i(ns, nr, poll=True):
    return nr << 5 | poll << 4 | ns << 1


def rr(nr):
    return nr << 5 | 0x11


class Link:
    def __init__(self, **settings):
        self.meter = traced_meter({"hdlc": settings})
        self.requests, self.closed = [], 0
        self.reply = lambda apdu: apdu
        channel = types.SimpleNamespace(receive=self._receive, close=self._close, max_apdu=0)
        channel.pending = channel.hand_over = channel.resize = lambda *_: None
        real = self.meter.server
        server = types.SimpleNamespace(
            max_request=real.max_request,
            saps=real.saps,
            serves=real.serves,
            open_channel=lambda _: channel,
        )
        self.station = HdlcStation(self.meter.config["hdlc"], self.meter.env, server)

    def _receive(self, client, sap, apdu, broadcast=False):
        self.requests.append((client, sap, apdu, broadcast))
        return None if broadcast else self.reply(apdu)

    def _close(self):
        self.closed += 1

    def send(self, *args, **fields):
        return [hdlc_frame.parse(data) for data in self.station.receive(frame(*args, **fields))]

    def controls(self, *args, **fields):
        return [reply.control for reply in self.send(*args, **fields)]


@pytest.fixture
def link():
    link = Link()
    assert link.controls(SNRM) == [UA]
    return link


@pytest.mark.parametrize("vector", vectors("sfsk_hdlc").values(), ids=lambda v: v["name"])
def test_annex_a2_frames(vector):
    data = bytes.fromhex(vector["hdlc_frame"])
    parsed = hdlc_frame.parse(data)
    fields = parsed.destination, parsed.source, bytes([parsed.control]), parsed.info
    names = "hdlc_dst", "hdlc_src", "hdlc_control", "hdlc_info"
    assert [field.hex().upper() for field in fields] == [vector.get(name, "") for name in names]
    assert parsed.emit() == data


def test_negotiation_takes_the_lesser_of_each_direction():
    link = Link(max_info_transmit=300, max_info_receive=100, window_transmit=2)
    (ua,) = link.send(SNRM, parameters(500, 400, 3, 5))
    assert ua.info.hex() == "8180130502012c060164070400000002080400000003"


@pytest.mark.parametrize(
    "info", ["8180", "81800305010080", "8180020901", "818003050100", "8180030505ff"]
)
def test_bad_parameters_get_dm(info):
    link = Link()
    assert link.controls(SNRM, bytes.fromhex(info)) == [DM]
    assert "parameter" in link.meter.drops[0]


@pytest.mark.parametrize("address", ["03", "0223", "00020023"])
def test_addresses_of_each_size_are_echoed(address):
    link = Link()
    assert link.station.receive(frame(SNRM, to=address))[0][3:].startswith(
        bytes.fromhex("21" + address)
    )
    link.send(i(0, 0), LLC + b"x", to=address)
    assert link.requests == [(16, 1, b"x", False)]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (frame(SNRM, to="020023"), "destination address has 3 bytes"),
        (frame(SNRM, to="0225"), "for lower address 18; ours is 17"),
        (frame(SNRM, client="0221"), "a client address is one byte"),
        (frame(SNRM, to="02FF"), "only UI and DISC may be broadcast"),
        (frame(SNRM)[:-2] + b"\x00\x7e", "FCS is"),
        (frame(SNRM)[:-1] + b"\x00\x7e", "the length field says 8, but 9"),
        (b"\x7e\x80" + frame(SNRM)[2:], "format type 8"),
        (frame(UI, b"\xe6\xe7\x00x"), "not E6 E6 00"),
        (frame(UI, LLC + b"x", more=True), "cannot be segmented"),
    ],
)
def test_dropped_frames_have_a_reason(data, reason):
    link = Link()
    assert link.station.receive(data) == []
    assert reason in link.meter.drops[0]


def test_a_wrong_hcs_is_dropped(link):
    body = bytearray(frame(i(0, 0), LLC + b"x")[1:-3])
    body[6] ^= 1
    assert (
        link.station.receive(b"\x7e" + body + CRCCCITT().calculate_for(bytes(body)) + b"\x7e")
        == []
    )
    assert "HCS is" in link.meter.drops[0]


@pytest.mark.parametrize("control", [DISC, rr(0), i(0, 0)])
def test_without_a_connection_the_answer_is_dm(control):
    assert Link().controls(control) == [DM]


def test_an_unknown_client_gets_dm():
    assert Link().controls(SNRM, client="55") == [DM]


def test_disc_and_snrm_end_the_associations(link):
    link.send(i(0, 0), LLC + b"x")
    assert link.controls(SNRM) == [UA]
    assert link.closed == 1
    assert link.controls(i(0, 0), LLC + b"y") == [i(0, 1)]
    assert link.controls(DISC) == [UA]
    assert link.closed == 2


def test_sequence_numbers_wrap(link):
    for n in range(20):
        (reply,) = link.send(i(n % 8, n % 8), LLC + bytes([n]))
        assert (reply.control, reply.info) == (i(n % 8, (n + 1) % 8), b"\xe6\xe7\x00" + bytes([n]))


def test_segments_both_ways(link):
    request = LLC + bytes(range(200))
    assert link.controls(i(0, 0), request[:128], more=True) == [rr(1)]
    (first,) = link.send(i(1, 0), request[128:])
    (second,) = link.send(rr(1))
    assert (first.segmented, second.segmented) == (True, False)
    assert (first.info + second.info)[3:] == request[3:]
    assert link.controls(rr(2)) == [rr(2)]


def test_windows_and_a_frame_lost_within_one():
    link = Link()
    link.send(SNRM, parameters(32, 32, 3, 3))
    link.reply = lambda _: bytes(range(130))
    assert link.send(i(0, 0, False), LLC, more=True) == []
    window = link.send(i(1, 0), b"x")
    assert [f.control for f in window] == [i(0, 2, False), i(1, 2, False), i(2, 2)]
    again = link.send(rr(1))
    assert [f.control for f in again] == [i(1, 2, False), i(2, 2, False), i(3, 2)]
    frames = window[:1] + again + link.send(rr(4))
    assert b"".join(f.info for f in frames)[3:] == bytes(range(130))


def test_a_lost_reply_is_sent_again_without_running_the_request_twice(link):
    first = link.station.receive(frame(i(0, 0), LLC + b"x"))
    assert link.station.receive(frame(i(0, 0), LLC + b"x")) == first
    assert link.station.receive(frame(rr(0))) == first
    assert len(link.requests) == 1


def test_a_lost_request_segment_is_asked_for(link):
    assert link.controls(i(1, 0), b"late") == [rr(0)]
    assert link.meter.drops == ["N(S) is 1, expected 0"]


def test_rnr_holds_the_reply_back(link):
    link.reply = lambda _: bytes(200)
    link.send(i(0, 0), LLC + b"x")
    assert link.controls(1 << 5 | 0x15) == [rr(1)]
    assert link.controls(rr(1)) == [i(1, 1)]


@pytest.mark.parametrize(
    ("control", "info", "bits"),
    [(0x19, b"", 1), (0xF3, b"", 1), (rr(0), b"x", 3), (i(0, 0), bytes(129), 4), (rr(3), b"", 8)],
)
def test_frmr_lasts_until_a_new_connection(link, control, info, bits):
    (reject,) = link.send(control, info)
    assert (reject.control, reject.info) == (FRMR, bytes([control, 0, bits]))
    assert link.controls(i(0, 0), LLC + b"x") == [FRMR]
    assert link.controls(SNRM) == [UA]
    assert link.controls(rr(0)) == [rr(0)]


def test_an_endless_request_is_not_kept(link):
    link.reply = lambda apdu: b"too long"
    for n in range(599):
        assert link.controls(i(n % 8, 0), LLC + bytes(125), more=True) == [rr((n + 1) % 8)]
    assert link.controls(i(7, 0), bytes(128)) == [i(0, 0)]
    # The server gets its start, to refuse.
    assert [len(apdu) for _, _, apdu, _ in link.requests] == [9 * 128 - 3]
    assert len(link.meter.drops) == 1
    assert link.controls(i(0, 1), LLC + b"x") == [i(1, 1)]


def test_the_inactivity_timeout(link):
    for now, expected in ((119, rr(0)), (238, rr(0)), (358, DM)):
        link.meter.poll(now)
        link.station.poll()
        assert link.controls(rr(0)) == [expected]
    assert link.closed == 1


def test_ui_needs_no_connection():
    (reply,) = Link().send(UI, LLC + b"x")
    assert (reply.control, reply.info) == (UI, b"\xe6\xe7\x00x")


@pytest.mark.parametrize("address", ["FF", "02FF", "FEFF", "FEFEFEFF"])
def test_broadcasts_are_not_answered(link, address):
    assert link.send(UI, LLC + b"x", to=address) == []
    assert link.requests == [(16, 1, b"x", True)]
    assert link.send(DISC, to=address) == []
    assert link.controls(rr(0)) == [DM]


@given(st.lists(st.tuples(st.integers(0, 255), st.binary(max_size=8), st.booleans()), max_size=12))
def test_any_commands_leave_a_station_that_connects(commands):
    link = Link()
    link.send(SNRM)
    for control, info, more in commands:
        replies = link.controls(control, LLC + info if info else b"", more=more)
        assert [bool(c & 0x10) for c in replies] in ([], [True])
    assert link.controls(SNRM) == [UA]


@pytest.mark.parametrize("piece", [1, 5, 1000])
def test_a_stream_is_cut_by_length(piece):
    frames = [frame(UI, b"\x7e" * 9), frame(SNRM), frame(DISC)]
    data = b"noise\x7e\x7e" + frames[0] + frames[1] + frames[2][1:]
    stream = HdlcStream(Trace())
    found = [f for at in range(0, len(data), piece) for f in stream.feed(data[at : at + piece])]
    assert found == frames
    assert stream.expire() == [] and not stream.waiting()


def test_a_stream_recovers_from_half_a_frame():
    stream = HdlcStream(Trace())
    assert stream.feed(frame(UI, bytes(99))[:20] + frame(SNRM)) == []
    assert stream.expire() == [frame(SNRM)]
