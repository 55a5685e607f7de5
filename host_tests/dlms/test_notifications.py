"""Unsolicited APDUs (IEC 62056-5-3, 7.3.6, 7.3.7 and 7.3.11)."""

import pytest

from dlms.peer import (
    CLOCK,
    GUARDED,
    LONG_VALUE,
    NUMBER,
    Bench,
    H,
    Secure,
    aarq,
    manager,
    opened,
    rlrq,
    without,
)


def drain(channel):
    return [apdu for _, _, apdu in iter(channel.notification, None)]


def report(bench, target):
    bench.model.on_event(1, bench.model.devices[1].find(target[2:]), 2)


@pytest.mark.parametrize(
    ("context", "apdu"),
    [(1, H("C2 00") + NUMBER + H("02 1107")), (2, H("18 00 01 020108 01 1107"))],
)
def test_7_3_7_an_event_waits_for_an_association_and_takes_its_naming(context, apdu):
    bench = Bench(associations=[*manager(events=True), {"client": 2, "role": "reader"}])
    bench.send(aarq(), 2)
    report(bench, NUMBER)
    assert bench.channel.notification() is None
    bench.send(aarq(context))
    assert bench.channel.notification() == (1, 1, apdu)
    bench.send(rlrq())
    bench.send(aarq(context))
    assert bench.channel.notification() is None


def test_an_event_needs_the_right_to_read():
    bench = Bench(associations=[{"client": 1, "events": True}])
    bench.send(aarq())
    report(bench, NUMBER)
    assert drain(bench.channel) == []
    assert "not notified" in bench.last_drop()


def test_7_3_6_a_data_notification_has_an_id_the_time_and_the_body():
    bench = opened()
    other = bench.server.open_channel(0)
    other.receive(1, 1, aarq())
    assert bench.model.notify(1, 1, 0x0F, H("1101"))
    expected = [H("0F 00000001") + bench.value(CLOCK)[1:] + H("1101")]
    assert drain(bench.channel) == drain(other) == expected


def test_7_3_1_a_notification_needs_its_conformance_bit():
    bench = opened(conformance=without(16))
    bench.server.notify(1, 1, 0x0F, H("1101"))
    assert drain(bench.channel) == []
    assert "bit 16" in bench.last_drop()


def test_7_3_12_a_long_notification_goes_with_window_0_and_cannot_be_aborted():
    bench = opened(pdu=107)
    bench.server.notify(1, 1, 0x0F, iter([LONG_VALUE[:9], LONG_VALUE[9:]]))
    blocks = [bench.channel.notification()[2]]
    bench.send(H("E0 80 0000 0000 00"))
    blocks += drain(bench.channel)
    heads = [bytes([0xE0, 0x80 * (n == 10), 0, n, 0, 0]) for n in range(1, 11)]
    assert [block[:6] for block in blocks] == heads
    assert b"".join(block[7:] for block in blocks)[18:] == LONG_VALUE


def test_5_4_3_notifications_meet_the_policy_and_wait_for_hls():
    associations = manager(
        authentication="hls_gmac", ciphering="authenticated_encrypted", events=True
    )
    bench = Bench(associations=associations)
    report(bench, GUARDED)
    bench.server.notify(1, 1, 0x0F, H("1101"))
    peer = Secure(bench)
    peer.propose(mechanism=5)
    assert drain(bench.channel) == []
    peer.open()
    event, data = [peer.unprotect(apdu) for apdu in drain(bench.channel)]
    assert (event[-2:], data[-2:]) == (H("1109"), H("1101"))
    assert [seen[:2] for seen in peer.seen[-2:]] == [(0xCA, 0x30), (0xDB, 0x30)]


def test_the_queue_keeps_the_newest_within_its_bounds():
    bench = Bench(associations=manager(pre_established=True, naming="LN"))
    for number in range(20):
        bench.server.notify(1, 1, 0x0F, bytes([17, number]))
    assert "queue is full" in bench.last_drop()
    assert [apdu[-1] for apdu in drain(bench.channel)] == list(range(12, 20))
    for number in range(8):
        bench.server.notify(1, 1, 0xC2, bytes([number]) * 1000)
    assert [apdu[-1] for apdu in drain(bench.channel)] == [4, 5, 6, 7]
    assert not bench.server.notify(1, 1, 0x0F, bytes(5000))
    assert not bench.server.notify(2, 1, 0x0F, b"\0")
    assert not bench.server.notify(1, 1, 0xC0, b"\0")
