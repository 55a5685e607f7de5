"""General block transfer (IEC 62056-5-3, 7.3.12)."""

import random
from collections import namedtuple

import pytest

from dlms.peer import (
    LONG_VALUE,
    MISSING,
    NUMBER,
    PROBE,
    TEXT,
    Bench,
    H,
    Secure,
    action,
    get,
    manager,
    octets,
    opened,
    set_,
    size,
    split,
    without,
)

Block = namedtuple("Block", "last streaming window number acknowledged data")
ABORT = Block(1, 0, 0, 0, 0, b"")
REPLY = H("C401C100") + LONG_VALUE
VALUE = octets(bytes(range(164)))
SET = set_(TEXT, VALUE)  # six blocks of 30


def parse(apdu):
    data, rest = split(apdu[6:])
    assert apdu[0] == 0xE0 and not rest
    numbers = int.from_bytes(apdu[2:4], "big"), int.from_bytes(apdu[4:6], "big")
    return Block(apdu[1] >> 7, apdu[1] >> 6 & 1, apdu[1] & 63, *numbers, data)


def burst(bench, apdu):
    blocks, reply = [], bench.send(apdu)
    while reply:
        blocks.append(parse(reply))
        reply = bench.channel.pending(1, 1)
    return blocks


def send(bench, last, streaming, window, number, acknowledged, data=b""):
    head = bytes([0xE0, last << 7 | streaming << 6 | window])
    numbers = number.to_bytes(2, "big") + acknowledged.to_bytes(2, "big")
    return burst(bench, head + numbers + size(len(data)) + data)


def part(number):
    return SET[30 * number - 30 : 30 * number]


def heads(blocks):
    return [(block.last, block.streaming, block.number) for block in blocks]


@pytest.fixture
def bench():
    """REPLY takes six blocks, as in the standard's figures."""
    return opened(conformance=without(11), pdu=168, dlms={"window": 3})


def test_7_3_12_figure_31_one_block_until_the_window_is_known_then_streams(bench):
    first = burst(bench, get(PROBE))
    assert heads(first) == [(0, 0, 1)]
    second = send(bench, 1, 0, 3, 1, 1)
    assert heads(second) == [(0, 1, 2), (0, 1, 3), (0, 0, 4)]
    third = send(bench, 1, 0, 3, 2, 4)
    assert heads(third) == [(0, 1, 5), (1, 0, 6)]
    assert [block.acknowledged for block in first + second + third] == [0, 1, 1, 1, 2, 2]
    assert b"".join(block.data for block in first + second + third) == REPLY


def test_7_3_12_a_request_in_blocks_is_answered_in_blocks_however_short():
    bench = opened(pdu=168)
    assert send(bench, 1, 0, 1, 1, 0, get(NUMBER)) == [Block(1, 0, 4, 1, 1, H("C401C1001107"))]
    assert send(bench, 1, 0, 1, 1, 0, get(PROBE))[0].data == REPLY[:160]
    assert bench.send(get(NUMBER)) == H("C401C1001107")


def test_7_3_12_the_window_is_the_senders_and_may_change_in_each_block(bench):
    blocks = send(bench, 1, 0, 2, 1, 0, get(PROBE))
    assert [block.window for block in blocks] == [3, 3]
    assert heads(send(bench, 1, 0, 1, 2, 2)) == [(0, 0, 3)]
    assert heads(send(bench, 1, 0, 63, 3, 3)) == [(0, 1, 4), (0, 1, 5), (1, 0, 6)]


def test_7_3_12_figures_32_to_34_lost_blocks_are_sent_again_under_their_numbers(bench):
    send(bench, 1, 0, 3, 1, 0, get(PROBE))
    original = send(bench, 1, 0, 3, 2, 3)
    for window, acknowledged in (1, 3), (2, 3), (1, 5), (1, 5):
        again = send(bench, 1, 0, window, 3, acknowledged)
        wanted = original[acknowledged - 3 :][:window]
        assert [(b.number, b.data) for b in again] == [(b.number, b.data) for b in wanted]
        assert not again[-1].streaming
    assert again[0].last


def test_7_3_12_figure_35_a_gap_in_the_request_shrinks_the_window(bench):
    assert send(bench, 0, 0, 1, 1, 0, part(1)) == [Block(1, 0, 3, 1, 1, b"")]
    assert send(bench, 0, 1, 1, 2, 1, part(2)) == []
    assert send(bench, 0, 0, 1, 4, 1, part(4)) == [Block(1, 0, 1, 2, 2, b"")]
    assert send(bench, 0, 0, 1, 3, 2, part(3)) == [Block(1, 0, 3, 3, 4, b"")]
    assert send(bench, 0, 1, 1, 5, 3, part(5)) == []
    assert send(bench, 1, 0, 1, 6, 3, part(6)) == [Block(1, 0, 3, 4, 6, H("C501C100"))]
    assert bench.value(TEXT) == VALUE


def test_7_3_12_own_numbers_advance_on_empty_acknowledgements(bench):
    for number in range(1, 6):
        assert send(bench, 0, 0, 1, number, number - 1, part(number)) == [
            Block(1, 0, 3, number, number, b"")
        ]


def test_7_3_12_the_last_block_bit_alone_proves_nothing(bench):
    for number in 1, 2:
        send(bench, 0, 1, 1, number, 0, part(number))
    send(bench, 0, 0, 1, 4, 0, part(4))
    assert send(bench, 1, 0, 1, 3, 1, part(3)) == [Block(1, 0, 3, 2, 4, b"")]
    assert send(bench, 1, 0, 1, 6, 2, part(6)) == [Block(1, 0, 1, 3, 4, b"")]
    assert send(bench, 1, 0, 1, 5, 3, part(5))[0].data == H("C501C100")


def test_a_repeated_last_block_brings_the_reply_again_and_runs_nothing(bench):
    request = action(PROBE, 2)
    send(bench, 0, 0, 1, 1, 0, request[:5])
    assert send(bench, 1, 0, 1, 2, 1, request[5:]) == send(bench, 1, 0, 1, 2, 1, request[5:]) != []
    assert bench.probe.calls == 1


@pytest.mark.parametrize("between", [False, True])
@pytest.mark.parametrize("stale", [0, 1])
def test_a_request_that_lost_its_first_block_never_gets_the_reply_to_another(
    bench, stale, between
):
    first, second = set_(NUMBER, H("1101")), set_(MISSING, H("1101"))
    send(bench, 0, 1, 1, 1, stale, first[:12])
    assert send(bench, 1, 0, 1, 2, stale, first[12:])[0].data == H("C501C100")
    if between:
        bench.send(get(NUMBER))
    assert send(bench, 1, 0, 1, 2, stale, second[12:]) == [Block(1, 0, 1, 1, 0, b"")]
    assert send(bench, 1, 0, 1, 1, 1, second[:12])[0].data == H("C501C104")


@pytest.mark.parametrize("invoke", [0x41, 0xC1])
def test_a_whole_request_ends_the_blocks_of_its_own_priority(bench, invoke):
    burst(bench, get(PROBE, invoke=invoke))
    bench.send(get(NUMBER, invoke=invoke))
    assert send(bench, 1, 0, 1, 1, 1) == [ABORT]


@pytest.mark.parametrize("ciphered", [False, True])
@pytest.mark.parametrize("urgent", ["short", "in two blocks", "long", "long, asked for whole"])
def test_4_2_3_8_high_priority_interrupts_a_reply_in_blocks_which_then_goes_on(urgent, ciphered):
    bench = Bench(associations=manager(ciphering="optional"))
    peer = Secure(bench).open(conformance=without(11), pdu=168)
    protect, unprotect = (peer.protect, peer.unprotect) if ciphered else (bytes, bytes)
    slow = send(bench, 1, 0, 1, 1, 0, protect(get(PROBE, invoke=0x41)))
    for _ in range(2):  # One urgent request may follow another.
        request = protect(get(PROBE if "long" in urgent else NUMBER))
        if urgent == "in two blocks":
            send(bench, 0, 1, 1, 1, 0, request[:5])
            fast = send(bench, 1, 0, 1, 2, 0, request[5:])
        else:
            fast = (
                burst(bench, request) if "whole" in urgent else send(bench, 1, 0, 1, 1, 0, request)
            )
        while not fast[-1].last:
            fast += send(bench, 1, 0, 1, fast[-1].acknowledged + 1, fast[-1].number)
        reply = unprotect(b"".join(block.data for block in fast))
        assert reply == (REPLY if "long" in urgent else H("C401C1001107"))
    slow += send(bench, 1, 0, 63, 2, 1)
    assert unprotect(b"".join(block.data for block in slow)) == H("C4014100") + LONG_VALUE


def test_4_2_3_8_high_priority_interrupts_a_request_in_blocks_which_then_goes_on(bench):
    request = set_(TEXT, VALUE, invoke=0x41)
    send(bench, 0, 0, 1, 1, 0, request[:90])
    assert send(bench, 1, 0, 1, 1, 0, get(NUMBER))[0].data == H("C401C1001107")
    assert send(bench, 1, 0, 1, 2, 1, request[90:])[0].data == H("C5014100")
    assert bench.value(TEXT) == VALUE


@pytest.mark.parametrize(("invoke", "conformance"), [(0x41, without(11)), (0xC1, without(9, 11))])
def test_4_2_3_8_normal_priority_in_a_block_ends_the_other_transfer(invoke, conformance):
    bench = opened(conformance=conformance, pdu=168)
    burst(bench, get(PROBE, invoke=0x41))
    send(bench, 1, 0, 1, 1, 0, get(NUMBER, invoke=invoke))
    assert send(bench, 1, 0, 1, 2, 1) == []


def test_7_3_12_either_side_may_abort(bench):
    burst(bench, get(PROBE))
    assert send(bench, 1, 0, 0, 0, 0) == []
    assert send(bench, 1, 0, 1, 1, 1) == [ABORT]
    burst(bench, get(PROBE))
    assert send(bench, 1, 0, 1, 1, 2) == [ABORT]
    assert "not sent" in bench.last_drop()


def test_a_value_that_breaks_off_and_a_request_that_is_too_long_abort():
    bench = opened(conformance=without(11), pdu=107, dlms={"max_transfer": 200})
    burst(bench, get(PROBE, 3))
    assert send(bench, 1, 0, 5, 1, 1) == [ABORT]
    assert send(bench, 0, 0, 1, 1, 0, bytes(201)) == [ABORT]


def test_7_3_12_an_unconfirmed_request_has_window_0_and_no_acknowledgements(bench):
    request = set_(TEXT, VALUE, invoke=0x81)
    assert (
        send(bench, 0, 0, 0, 1, 0, request[:90]) == send(bench, 1, 0, 0, 2, 0, request[90:]) == []
    )
    assert bench.value(TEXT) == VALUE


@pytest.mark.parametrize("control", [0x10, 0x20, 0x30])
def test_7_3_12_ciphering_is_inside_the_blocks(control):
    bench = Bench(associations=manager(ciphering="optional"))
    peer = Secure(bench, control).open(pdu=100)
    request = peer.protect(get(PROBE))
    send(bench, 0, 0, 63, 1, 0, request[:10])
    blocks = send(bench, 1, 0, 63, 2, 1, request[10:])
    assert peer.unprotect(b"".join(block.data for block in blocks)) == REPLY
    assert {len(block.data) for block in blocks[:-1]} == {93}


def test_a_ciphered_list_runs_its_methods_once_although_it_is_measured_first():
    bench = Bench(associations=manager(ciphering="authenticated_encrypted"))
    peer = Secure(bench)
    peer.propose(4, pdu=100)
    blocks = send(bench, 1, 0, 63, 1, 0, peer.protect(H("05 02 02D008 04D038 00 00")))
    reply = peer.unprotect(b"".join(block.data for block in blocks))
    assert (reply, bench.probe.calls) == (H("0C 02 00") + LONG_VALUE + H("0000"), 1)


@pytest.mark.parametrize("seed", range(20))
def test_a_reply_survives_the_loss_of_any_blocks(seed):
    chance = random.Random(seed)
    bench = opened(pdu=50)
    held, blocks = {}, send(bench, 1, 0, 5, 1, 0, get(PROBE))
    for number in range(2, 200):
        held.update({block.number: block for block in blocks if chance.random() > 0.3})
        complete = next(n for n in range(100) if n + 1 not in held)
        if complete and held[complete].last:
            break
        blocks = send(bench, 1, 0, chance.randint(1, 8), number, complete)
    assert b"".join(held[n].data for n in sorted(held)) == REPLY
