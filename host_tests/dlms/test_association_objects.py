"""Association LN and SN."""

import pytest

from dlms.peer import (
    ASSOCIATION,
    CLOCK,
    FRAME_COUNTER,
    GUARDED,
    NOT_POSSIBLE,
    NUMBER,
    OBJECTS,
    PASSWORD,
    PROBE,
    TEXT,
    Bench,
    H,
    Secure,
    aarq,
    action,
    fetch,
    get,
    manager,
    octets,
    opened,
    set_,
    verdict,
)
from plcmeter.codec import axdr

READER_OBJECT = H("000F 0000280002FF")


def listed(data):
    return {entry[0].to_bytes(2, "big") + entry[2]: entry[3] for entry in axdr.decode(data)}


def test_the_object_list_shows_a_client_its_own_rights_and_nothing_else():
    bench = Bench()
    bench.send(aarq(), 16)
    public = listed(fetch(lambda apdu: bench.send(apdu, 16), get(ASSOCIATION)))
    assert set(public) == {CLOCK, FRAME_COUNTER, ASSOCIATION, H("000F 0000280001FF")}
    assert bench.send(get(READER_OBJECT), 16) == H("C401C1 0103")

    peer = Secure(bench).open()
    own = listed(fetch(peer.ask, get(ASSOCIATION)))
    assert own[GUARDED] == ([(1, 1, None), (2, 6, None)], [])
    assert own[PROBE][0][1] == (2, 1, [1])
    assert own[PROBE][1] == [(1, 1), (2, 1)]
    assert listed(fetch(peer.ask, get(READER_OBJECT)))[NUMBER] == (
        [(1, 1, None), (2, 1, None)],
        [],
    )


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("02 0102 120008 12270F", {CLOCK, PROBE}),
        ("03 0101 0202 120001 0906 0000600100FF", {NUMBER}),
        ("03 0101 0202 120001 0906 0000600101FF", {TEXT}),
    ],
)
def test_selective_access_to_the_ln_list(selection, expected):
    assert (
        set(listed(fetch(opened().send, get(ASSOCIATION, selection=H("01" + selection)))))
        == expected
    )


def test_the_attributes_of_association_ln():
    bench = opened(conformance=0x00101D, pdu=500)
    values = [axdr.decode(fetch(bench.send, get(ASSOCIATION, n))) for n in (3, 4, 5, 6, 8, 9)]
    assert values == [
        (1, 1),
        (2, 16, 756, 5, 8, 1, 1),
        (f"{0x00101D:024b}", 1024, 500, 6, 0, b""),
        (2, 16, 756, 5, 8, 2, 0),
        2,
        bytes(6),
    ]
    assert bench.send(get(ASSOCIATION, 7)) == H("C401C1 0103")


def test_the_ln_selector_for_one_object_gives_its_bare_entry_or_an_error():
    send = opened().send
    entry = fetch(send, get(ASSOCIATION, selection=H("01 04 0202 120001 0906 0000600101FF")))
    among = fetch(send, get(ASSOCIATION, selection=H("01 03 0101 0202 120001 0906 0000600101FF")))
    assert entry.startswith(H("0204 120001 1100 0906 0000600101FF")) and among == b"\1\1" + entry
    missing = get(ASSOCIATION, selection=H("01 04 0202 120003 0906 0000600101FF"))
    assert send(missing) == H("C401C1 0104")


@pytest.mark.parametrize("ciphered", [False, True])
@pytest.mark.parametrize(
    ("selection", "reply"),
    [
        ("FA08 01 120008", "00 0101 0204 101C80 120008 1100 0906 0000010000FF"),
        ("FA08 01 120063", "00 0100"),
        ("FA08 02 0202 120008 0906 0000010000FF", "00 0204 101C80 120008 1100 0906 0000010000FF"),
        ("FA08 03 101C80", "00 0204 101C80 120008 1100 0906 0000010000FF"),
        ("FA10 03 100100", "00 0203 100100 0102 02030F01160100 02030F02160300 0100"),
        ("FA08 02 0202 120001 0906 0000010000FF", "01 04"),
        ("FA08 03 101C88", "01 04"),
        ("FA10 03 101C88", "01 04"),
    ],
)
def test_an_sn_selector_for_one_object_gives_its_bare_entry_or_an_error(
    selection, reply, ciphered
):
    ask = opened(2).send
    if ciphered:
        peer = Secure(
            Bench(associations=[{"client": 1, "role": "manager", "ciphering": "optional"}])
        )
        peer.propose(4)
        ask = peer.ask
    assert ask(H("05 01 04" + selection)) == H("0C01" + reply)


def test_the_sn_lists_agree_and_hold_no_association_ln():
    bench = opened(2)
    objects, rights = (
        axdr.decode(bench.send(H("05 01 02" + name))[3:]) for name in ("FA08", "FA10")
    )
    assert [entry[0] for entry in objects] == [entry[0] for entry in rights]
    assert (0xFA00 - 0x10000, 12, 2, ASSOCIATION[2:]) in objects
    assert 15 not in [entry[1] for entry in objects]


@pytest.mark.parametrize(
    "request_", [set_(READER_OBJECT, octets(b"new"), 7), action(READER_OBJECT, 2, octets(b"new"))]
)
def test_only_a_manager_changes_a_password_and_it_is_kept(request_):
    bench = Bench()
    bench.send(aarq(1, 1, PASSWORD), 32)
    assert bench.send(request_, 32)[3] == 3
    assert Secure(bench).open().ask(request_)[3] == 0
    after = Bench(store=bench.env.store)
    assert verdict(after.send(aarq(1, 1, PASSWORD), 32)) == (1, 13)
    assert verdict(after.send(aarq(1, 1, b"new"), 32)) == (0, 0)


def test_a_set_of_attribute_0_that_is_refused_as_a_whole_keeps_the_password():
    bench = Bench(dlms={"single_set_result": True})
    values = H("0209 000000000000") + octets(b"new") + H("1602 00")
    request = set_(H("000F 0000280002FF"), values, 0)
    assert Secure(bench).open().ask(request) == H("C501C1 03")
    assert verdict(bench.send(aarq(1, 1, PASSWORD), 32)) == (0, 0)


def test_each_logical_device_has_its_own_associations():
    devices = [{"objects": OBJECTS[:2]}, {"sap": 17, "objects": OBJECTS[2:]}]
    bench = Bench(logical_devices=devices, associations=manager() + manager(sap=17))
    assert bench.channel.receive(1, 17, aarq())[0] == 0x61
    assert bench.channel.receive(1, 17, get(TEXT)) == H("C401C100") + octets(b"text")
    assert bench.channel.receive(1, 17, get(NUMBER)) == H("C401C1 0104")
    assert bench.send(get(NUMBER)) == NOT_POSSIBLE
