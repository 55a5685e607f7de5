import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcmeter import config
from plcmeter.codec import checksums
from plcmeter.link import mac_frame as codec
from plcmeter.link.mac import Mac
from plcmeter.trace import Trace
from support.stations import fcs24, mac_frame, psdus, traced_meter
from support.vectors import vectors


def station(**settings):
    records = []
    mac = Mac(config.load({"mac": settings})["mac"], Trace(records.append))
    mac.drops = lambda: [record["text"] for record in records if record["event"] == "drop"]
    return mac


def hear(mac, slot, frame):
    return [mac.receive(slot + i, psdu) for i, psdu in enumerate(psdus(frame))][-1]


def test_check_values():
    assert checksums.fcs24(b"123456789", 0, 9) == 0x2694A8
    assert checksums.fcs16(b"123456789", 0, 9) == 0x906E


@pytest.mark.parametrize("vector", vectors("sfsk_hdlc").values(), ids=lambda v: v["name"])
def test_annex_a2_frames(vector):
    data = bytes.fromhex(vector["mac_frame"])
    frame = codec.parse(data)
    assert (frame.source, frame.destination) == (
        int(vector["src_mac"], 16),
        int(vector["dst_mac"], 16),
    )
    assert frame.sdu.hex().upper() == vector["hdlc_frame"]
    assert frame.emit() == data
    assert fcs24(data[2:-3]) == data[-3:]


@given(st.integers(0, 242).flatmap(lambda n: st.binary(min_size=n, max_size=n)), st.integers(0, 7))
def test_every_size_is_emitted_and_reassembled(sdu, ic):
    data = mac_frame(sdu, credit=ic << 5 | ic << 2 | 1)
    assert codec.MacFrame(0xC00, 1, sdu, ic, ic, 1).emit() == data
    frame = hear(station(address=1), 5, data)
    assert (frame.sdu, frame.ic, frame.cc, frame.dc) == (sdu, ic, ic, 1)


@pytest.mark.parametrize(
    ("destination", "when_new", "when_registered"),
    [
        (0x000, False, False),
        (0x005, False, True),
        (0x006, False, False),
        (0xC00, False, False),
        (0xE01, False, True),
        (0xE02, False, False),
        (0xFFC, False, True),
        (0xFFE, True, False),
        (0xFFF, True, True),
    ],
)
def test_address_kinds(destination, when_new, when_registered):
    frame = mac_frame("90", destination=destination)
    for address, expected in ((None, when_new), (5, when_registered)):
        mac = station(address=address, groups=[0xE01])
        assert bool(hear(mac, 0, frame)) == expected
        assert len(mac.drops()) == (not expected)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (mac_frame("90")[:-1] + b"\x00", "FCS is"),
        (mac_frame("90", pad=27), "pad length 27"),
        (mac_frame(bytes(40), pad=36), "pad length 36"),
        (mac_frame("90", credit=0x28), "current credit 2 exceeds initial credit 1"),
        (b"\xff\xff" + mac_frame("90")[2:], "FFFF is no NS code"),
    ],
)
def test_bad_frames_are_dropped_with_a_reason(frame, reason):
    mac = station(address=1)
    assert hear(mac, 0, frame) is None
    assert reason in mac.drops()[0]


def test_the_indicator_and_ns_are_corrected():
    mac = station(address=1)
    assert mac.receive(0, b"\x01\x42\x6d\x0c" + mac_frame("90")[2:])
    assert mac.receive(1, b"\xff\x00" + mac_frame("90")) is None
    assert "frame indicator FF00" in mac.drops()[0]


def test_a_missing_subframe_loses_only_its_frame():
    mac = station(address=1)
    assert mac.receive(0, psdus(mac_frame(bytes(70)))[0]) is None
    assert hear(mac, 3, mac_frame("90")).sdu == b"\x90"
    assert "missing" in mac.drops()[0]


def test_a_reply_waits_for_the_repetitions_and_uses_the_initial_credit():
    mac = station(address=1)
    # The second of four copies of two subframes: the line is busy until slot 16.
    request = hear(mac, 10, mac_frame(bytes(30), credit=3 << 5 | 2 << 2))
    mac.reply(request, b"\x90")
    assert hear(mac, 12, mac_frame(bytes(30), credit=3 << 5 | 1 << 2)) is None
    assert mac.transmit(15) is None
    copies = [mac_frame("90", 1, 0xC00, 3 << 5 | cc << 2 | 1) for cc in (3, 2, 1, 0)]
    assert mac.transmit(16) == b"".join(psdus(copy)[0] for copy in copies)
    assert mac.due() is None


def test_the_originator_may_leave_repetition_to_others():
    mac = station(address=1, repeat_own_frames=False)
    request = hear(mac, 0, mac_frame("90", credit=0x48))
    mac.reply(request, b"\x01")
    mac.reply(request, b"\x02")
    assert mac.transmit(3) == psdus(mac_frame("01", 1, 0xC00, 0x48))[0]
    assert mac.due() == 6


def test_the_same_frame_after_its_repetitions_is_new():
    mac = station(address=1)
    assert hear(mac, 0, mac_frame("90", credit=0x24))
    assert hear(mac, 2, mac_frame("90", credit=0x24))


def test_nothing_is_sent_into_a_frame_under_way():
    mac = station(address=1)
    mac.reply(hear(mac, 0, mac_frame("90")), b"\x90")
    mac.receive(1, psdus(mac_frame(bytes(70)))[0])
    assert mac.due() == 4


def test_the_queue_is_bounded():
    mac = station(address=1)
    for _ in range(17):
        mac.send(0xC00, b"\x90", 0)
    assert mac.drops() == ["16 frames are already waiting to be sent"]


def copies(sdu, credits, ic=7):
    frames = [mac_frame(sdu, 0xC00, 9, ic << 5 | cc << 2 | 2) for cc in credits]
    return b"".join(psdu for frame in frames for psdu in psdus(frame))


@pytest.mark.parametrize("subframes", range(1, 8))
@pytest.mark.parametrize("cc", [1, 4, 7])
def test_a_repeater_sends_all_remaining_copies_from_the_very_next_slot(subframes, cc):
    sdu = bytes(range(36 * subframes - 12))
    mac = station(address=1, repeater="always")
    assert hear(mac, 10, mac_frame(sdu, 0xC00, 9, 7 << 5 | cc << 2 | 2)) is None
    assert mac.due() == 10 + subframes
    assert mac.transmit(9 + subframes) is None
    assert mac.transmit(10 + subframes) == copies(sdu, range(cc - 1, -1, -1))
    assert (mac.due(), mac.repetitions, mac.frames_sent) == (None, 1, 0)


@pytest.mark.parametrize(
    ("repeater", "frame"),
    [
        ("never", mac_frame("90", credit=0xFC)),
        ("dynamic", mac_frame("90", credit=0xFC)),
        ("always", mac_frame("90", credit=0xE0)),
        ("always", mac_frame("90", credit=0xFC)[:-1] + b"\0"),
    ],
)
def test_what_is_not_repeated(repeater, frame):
    mac = station(address=5, repeater=repeater)
    hear(mac, 0, frame)
    assert mac.due() is None
    assert mac.transmit(1) is None


def test_a_late_repeater_joins_in_at_the_start_of_a_copy():
    mac = station(address=1, repeater="always")
    hear(mac, 0, mac_frame(bytes(30), 0xC00, 9, 0xEE))
    assert mac.transmit(3) is None
    assert mac.due() == 4
    assert mac.transmit(4) == copies(bytes(30), (1, 0))
    hear(mac, 20, mac_frame(bytes(30), 0xC00, 9, 0xEE))
    assert mac.transmit(27) is None
    assert mac.due() is None


def test_a_repeater_repeats_a_request_before_it_replies():
    mac = station(address=9, repeater="always")
    mac.reply(hear(mac, 0, mac_frame("90", 0xC00, 9, 0x4A)), b"\x01")
    assert mac.transmit(1) == copies("90", (1, 0), 2)
    assert mac.due() == 3


@pytest.mark.parametrize(("cc", "dc"), [(7, 0), (5, 2), (4, 3), (0, 3)])
def test_delta_credit(cc, dc):
    mac = station(address=1)
    mac.reply(hear(mac, 0, mac_frame("90", credit=7 << 5 | cc << 2)), b"\x01")
    assert mac.transmit(8)[4] == 0xFC | dc
    assert mac.min_delta_credit == 7 - cc


def test_repetitions_carry_the_configured_frame_indicator():
    mac = station(repeater="always", frame_indicator=0xFF01)
    mac.receive(0, b"\xff\x01" + mac_frame("90", credit=0x24))
    assert mac.transmit(1) == b"\xff\x01" + mac_frame("90", credit=0x20)


def test_a_frame_that_was_too_late_goes_in_the_next_slot_but_only_once():
    mac = traced_meter({"mac": {"address": 1}}).line.mac
    mac.send(0xC00, b"reply", 0)
    burst = mac.transmit(5)
    assert mac.missed(4) and mac.frames_sent == 0
    assert mac.transmit(6) == burst
    assert not mac.missed(5) and mac.due() is None
