"""GET, SET and ACTION. A test's name begins with its clause of IEC 62056-5-3."""

import pytest

from dlms.peer import (
    CLOCK,
    GUARDED,
    LONG_VALUE,
    MISSING,
    NOT_POSSIBLE,
    NUMBER,
    OTHER_REASON,
    PROBE,
    TEXT,
    Bench,
    H,
    action,
    datablock,
    fetch,
    get,
    get_next,
    octets,
    opened,
    set_,
    without,
)

VALUE = octets(bytes(range(100)))


def set_first(target, raw, last=0, number=1):
    return H("C102C1") + target + H("0200") + datablock(last, number, raw)


def set_more(last, number, raw):
    return H("C103C1") + datablock(last, number, raw)


@pytest.mark.parametrize("invoke", [0x40, 0x4F, 0xC5])
def test_4_2_3_7_invoke_id_and_priority_are_echoed_in_every_block(invoke):
    assert fetch(opened(pdu=100).send, get(PROBE, invoke=invoke)) == LONG_VALUE


@pytest.mark.parametrize(
    ("conformance", "invoke", "survives"),
    [(0xFFFFFF, 0xC2, True), (0xFFFFFF, 0x42, False), (without(9), 0xC2, False)],
)
def test_4_2_3_8_only_a_request_of_high_priority_leaves_a_transfer_running(
    conformance, invoke, survives
):
    bench = opened(conformance=conformance, pdu=100)
    bench.send(get(PROBE, invoke=0x41))
    assert fetch(bench.send, get(PROBE, invoke=invoke)) == LONG_VALUE
    expected = H("C40241 00 00000002 00 5A") + LONG_VALUE[90:180]
    assert bench.send(get_next(1, 0x41)) == (
        expected if survives else H("C40241 01 00000001 0110")
    )


def test_7_3_3_blocks_hold_the_bare_data_or_the_list_of_results():
    bench = opened(pdu=64)
    assert fetch(bench.send, get(PROBE)) == LONG_VALUE
    listed = H("C003C1 03") + b"".join(target + H("0200") for target in (MISSING, PROBE, NUMBER))
    assert fetch(bench.send, listed) == H("03 0104 00") + LONG_VALUE + H("00 1107")


def test_a_long_reply_is_produced_block_by_block():
    bench = opened(pdu=64)
    bench.send(get(PROBE))
    assert bench.probe.produced <= 64


@pytest.mark.parametrize(
    ("target", "attribute", "result"),
    [
        (MISSING, 2, 4),
        (NUMBER, 3, 4),
        (b"\0\3" + NUMBER[2:], 2, 9),
        (GUARDED, 2, 3),
        (PROBE, 3, 1),
    ],
)
def test_7_3_3_an_unreadable_attribute_gets_a_normal_response(target, attribute, result):
    assert opened().send(get(target, attribute)) == H("C401C1 01") + bytes([result])


def test_7_3_3_a_a_block_that_cannot_be_made_ends_the_transfer():
    bench = opened(pdu=110)
    assert bench.send(get(PROBE, 3))[:8] == H("C402C1 00 00000001")
    assert bench.send(get_next(1)) == H("C402C1 01 00000002 0101")


def test_7_3_3_b_a_wrong_block_number_aborts():
    bench = opened(pdu=100)
    bench.send(get(PROBE))
    bench.send(get_next(1))
    assert bench.send(get_next(1)) == H("C402C1 01 00000001 010F")
    assert bench.send(get_next(2)) == H("C402C1 01 00000002 0110")


def test_7_3_3_c_next_with_no_transfer():
    assert opened().send(get_next(0x01020304)) == H("C402C1 01 01020304 0110")


def test_a_long_reply_without_any_block_transfer_goes_whole_or_not_at_all():
    plain = without(2, 11)
    assert opened(1, plain, dlms={"block_size": 50}).send(get(PROBE))[4:] == LONG_VALUE
    assert opened(1, plain, 100).send(get(PROBE)) == H("C401C1 01FA")


def test_7_3_4_each_set_block_is_acknowledged_and_the_last_has_the_result():
    bench = opened()
    assert bench.send(set_first(TEXT, VALUE[:40])) == H("C502C1 00000001")
    assert bench.send(set_more(0, 2, VALUE[40:80])) == H("C502C1 00000002")
    assert bench.value(TEXT) == octets(b"text")
    assert bench.send(set_more(1, 3, VALUE[80:])) == H("C503C1 00 00000003")
    assert bench.value(TEXT) == VALUE

    first = H("C105C1 02") + NUMBER + H("0200") + MISSING + H("0200") + datablock(0, 1, H("0211"))
    assert bench.send(first) == H("C502C1 00000001")
    assert bench.send(set_more(1, 2, H("05 00"))) == H("C504C1 02 0004 00000002")
    assert bench.value(NUMBER) == H("1105")


@pytest.mark.parametrize(
    ("block", "reply"),
    [
        (set_more(1, 3, VALUE[40:]), "11 00000001"),
        (set_more(0, 2, bytes(100)), "FA 00000002"),
        (set_more(1, 2, VALUE[40:-1]), "0C 00000002"),
    ],
)
def test_7_3_4_a_b_a_bad_set_block_ends_the_transfer(block, reply):
    bench = opened(dlms={"max_transfer": 120})
    bench.send(set_first(TEXT, VALUE[:40]))
    assert bench.send(block) == H("C503C1" + reply)
    assert bench.send(set_more(1, 2, VALUE[40:]))[3] == 18
    assert bench.value(TEXT) == octets(b"text")


def test_7_3_4_c_a_set_block_with_no_transfer():
    bench = opened(pdu=100)
    assert bench.send(set_more(0, 5, b"x")) == H("C503C1 12 00000000")
    bench.send(get(PROBE))
    assert bench.send(set_more(0, 2, b"x")) == H("C503C1 12 00000000")


def test_7_3_5_an_action_takes_blocks_runs_once_and_answers_in_blocks():
    bench = opened(pdu=69)
    assert bench.send(H("C304C1") + PROBE + b"\1" + datablock(0, 1, VALUE[:9])) == H(
        "C704C1 00000001"
    )
    assert bench.probe.calls == 0
    whole = H("00 01 00") + VALUE
    reply = bench.send(H("C306C1") + datablock(1, 2, VALUE[9:]))
    assert reply == H("C702C1") + datablock(0, 1, whole[:60])
    assert bench.send(H("C302C1 00000001")) == H("C702C1") + datablock(1, 2, whole[60:])
    assert bench.probe.calls == 1


def test_7_3_5_actions_have_their_own_error_codes():
    bench = opened(pdu=69)
    more = H("C306C1") + datablock(1, 3, b"x")
    assert bench.send(more) == bench.send(H("C302C1 00000001")) == H("C701C1 1000")
    bench.send(H("C304C1") + PROBE + b"\1" + datablock(0, 1, b"\x09"))
    assert bench.send(more) == H("C701C1 0F00")
    bench.send(action(PROBE, 1, VALUE))
    assert bench.send(H("C302C1 00000002")) == H("C701C1 0F00")


def test_6_6_to_6_8_lists_give_one_result_for_each_item_in_order():
    bench = opened()
    names = H("02") + MISSING + H("0200") + NUMBER + H("0200")
    assert bench.send(H("C104C1") + names + H("02 00 1103")) == H("C505C1 02 0400")
    assert bench.send(H("C003C1") + names) == H("C403C1 02 0104 001103")
    methods = H("03") + PROBE + b"\2" + PROBE + b"\3" + PROBE + b"\1"
    values, results = H("03 0F00 00 1109"), H("C703C1 03 00010000 0400 000100 1109")
    assert bench.send(H("C303C1") + methods + values) == results
    assert bench.send(H("C305C1") + methods + datablock(1, 1, values)) == results


def test_6_6_and_6_7_attribute_0_uses_null_data():
    bench = opened()
    assert fetch(bench.send, get(GUARDED, 0)) == H("0202") + octets(GUARDED[2:]) + b"\0"
    assert bench.send(set_(NUMBER, H("0202 00 1104"), 0)) == H("C505C1 02 0000")
    assert fetch(bench.send, get(NUMBER, 0)) == H("0202") + octets(NUMBER[2:]) + H("1104")
    assert bench.send(set_(GUARDED, H("0202 00 1104"), 0)) == H("C505C1 02 0003")
    assert bench.send(set_(NUMBER, H("0201 00"), 0)) == H("C501C1 0C")


def test_6_7_attribute_0_has_a_result_for_each_attribute_in_every_form():
    bench = opened()
    value = H("0209 0906 0000010000FF 00 10003C 000000 0900 0000")
    results = H("03 00 00 000000 0C 0000")
    assert bench.send(set_(CLOCK, value, 0)) == H("C505C1 09") + results
    assert fetch(bench.send, get(CLOCK, 3)) == H("10003C")
    first = H("C102C1") + CLOCK + H("0000") + datablock(0, 1, value[:5])
    assert bench.send(first) == H("C502C1 00000001")
    assert bench.send(set_more(1, 2, value[5:])) == H("C504C1 09") + results + H("00000002")
    listed = H("C104C1 02") + CLOCK + H("0000") + MISSING + H("0200 02") + value + H("1101")
    assert bench.send(listed) == H("C505C1 0A") + results + b"\4"


def test_with_a_single_set_result_a_failure_in_attribute_0_undoes_the_attributes_before_it():
    bench = opened(dlms={"single_set_result": True})
    assert bench.send(set_(NUMBER, H("0202 00 1104"), 0)) == H("C501C1 00")
    before = fetch(bench.send, get(CLOCK, 3))
    assert bench.send(set_(CLOCK, H("0209 0000 10003C 000000 0900 0000"), 0)) == H("C501C1 0C")
    assert fetch(bench.send, get(CLOCK, 3)) == before != H("10003C")


def test_selective_access_reaches_the_object():
    bench = opened()
    assert fetch(bench.send, get(PROBE, selection=H("01 01 1105"))) == H("1105")
    assert bench.send(get(PROBE, selection=H("01 02 1105"))) == H("C401C1 010D")


def test_a_malformed_list_changes_nothing():
    bench = opened()
    names = H("C104C1 02") + (NUMBER + H("0200")) * 2
    for values in "02 1101 11", "01 1101", "02 1101 1101 00":
        assert bench.send(names + H(values)) == OTHER_REASON
    assert bench.value(NUMBER) == H("1107")


def test_7_3_2_a_request_that_cannot_be_processed_gets_an_error_apdu():
    assert Bench().send(get(CLOCK), 16) == NOT_POSSIBLE
    assert Bench().send(H("05 01 021C88"), 16) == H("0E 05 0201")
    assert opened().send(get(CLOCK)[:-1]) == OTHER_REASON
    assert opened().send(get(CLOCK, invoke=1)[:-1]) is None


def test_8_an_exception_response_has_two_codes_and_no_invoke_id():
    bench = opened(conformance=without(20))
    assert bench.send(H("D9 00")) == bench.send(H("C009C1")) == H("D8 02 02")
    assert bench.send(set_(NUMBER, H("1101"))) == H("D8 01 02")
    assert bench.send(H("C003C1 820101")) == H("D8 01 03")


def test_a_bug_or_a_lack_of_memory_in_an_object_fails_that_item_alone():
    bench = opened()
    request = H("C003C1 03") + PROBE + H("0400") + PROBE + H("0500") + NUMBER + H("0200")
    assert bench.send(request) == H("C403C1 03 01FA 0102 001107")
    assert "MemoryError" in bench.last_drop()
