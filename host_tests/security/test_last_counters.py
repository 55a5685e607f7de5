"""The end of the frame counters, and the way back by a new key (IEC 62056-5-3, Table 4)."""

import random

import pytest
from cryptography.hazmat.primitives.keywrap import aes_key_wrap

from dlms.peer import (
    ASSOCIATION,
    KEY,
    MASTER_KEY,
    NUMBER,
    OTHER_REASON,
    PROBE,
    Bench,
    H,
    Secure,
    action,
    initiate,
    manager,
    octets,
    rlrq,
    set_,
    stoc,
)
from plcmeter import config
from plcmeter.dlms.keys import Exhausted, Keys
from plcmeter.environment import MemoryStore
from security.test_keys import GET, NEW, OTHER, SEVEN, Flash, public_counter, transfer

TOP = 0xFFFFFFFF
DONE = H("C701C1 0000")
CIPHERED = manager(ciphering="authenticated_encrypted")


def with_left(count, context=3, dedicated_key=None):
    """An open association, in which the meter has `count` counters left."""
    peer = Secure(Bench(associations=CIPHERED, security={"first_counter": TOP - count}))
    peer.propose(context, dedicated_key=dedicated_key)
    return peer


@pytest.mark.parametrize(
    ("context", "request_"),
    [
        (3, set_(NUMBER, H("1101"))),
        (3, set_(NUMBER, H("0202 00 1101"), 0)),
        (3, action(PROBE, 2)),
        (3, transfer((2, NEW))),
        (3, transfer((0, KEY))),
        (4, H("06 01 020108 01 1101")),
        (4, H("05 01 04D038 00 0F00")),
    ],
)
def test_a_request_is_not_carried_out_if_its_reply_has_no_counter(context, request_):
    peer = with_left(0, context)
    keys = list(peer.bench.server.keys.values)
    assert peer.send(request_) in (OTHER_REASON, H("0E060300"), H("0E050300"))
    assert (peer.bench.value(NUMBER), peer.bench.probe.calls) == (H("1107"), 0)
    assert peer.bench.server.keys.values == keys


def test_nor_if_that_counter_cannot_be_stored():
    bench = Bench(associations=CIPHERED, store=Flash(), security={"counter_reserve": 10})
    peer = Secure(bench).open()
    peer.counter = 50
    for _ in range(9):  # The meter's counter reaches its ceiling, and the client's does not.
        peer.ask(GET)
    bench.env.store.full = True
    assert (peer.send(action(PROBE, 2)), bench.probe.calls) == (OTHER_REASON, 0)


def test_an_unconfirmed_request_and_a_release_need_no_counter():
    peer = with_left(0)
    assert peer.send(set_(NUMBER, H("1101"), invoke=0x81)) is None
    assert peer.bench.value(NUMBER) == H("1101")
    assert peer.bench.send(rlrq(peer.protect(initiate()))) == H("6303800100")
    assert peer.propose() == OTHER_REASON and not peer.bench.channel.associations


def test_hls_is_not_completed_with_only_one_of_its_two_counters():
    peer = Secure(Bench(security={"first_counter": TOP - 1}))
    answer = octets(peer.gmac(stoc(peer.propose(mechanism=5))))
    assert peer.ask(action(ASSOCIATION, 1, answer)) == H("C701C1 0200")
    assert peer.bench.channel.associations[0].challenges


@pytest.mark.parametrize("left", [0, 1, 2, 500])
@pytest.mark.parametrize("short_names", [False, True])
def test_a_key_transfer_succeeds_however_few_are_left(left, short_names):
    peer = with_left(left, 3 + short_names)
    request, done = transfer((0, NEW)), DONE
    if short_names:
        wrapped = octets(aes_key_wrap(MASTER_KEY, NEW))
        request, done = H("06 01 02FA90 01 0101 0202 1600") + wrapped, H("0D0100")
    reply = peer.send(request)
    peer.key = KEY if left else NEW  # With none left, only the new key can protect the reply.
    assert peer.unprotect(reply) == done
    peer.key, peer.counter = NEW, 0
    peer.bench.channel.close()
    peer.open(dedicated_key=OTHER)
    assert {peer.ask(GET, dedicated=n % 2) for n in range(600)} == {SEVEN}
    assert peer.seen[1][2] < 3 and peer.seen[-1][2] < 700


def test_a_fresh_dedicated_key_outlasts_the_unicast_key():
    peer = with_left(1, dedicated_key=OTHER)
    assert [peer.ask(GET, dedicated=True), peer.ask(GET)] == [SEVEN, SEVEN]
    assert peer.send(GET) == OTHER_REASON
    assert peer.ask(transfer((0, NEW)), dedicated=True) == DONE
    assert [counter for _, _, counter in peer.seen] == [1, TOP, 2]
    peer.key = NEW
    assert peer.ask(GET) == SEVEN


def test_a_key_that_was_driven_to_its_end_stays_there():
    peer = with_left(1)
    for key in NEW, KEY:
        assert peer.ask(transfer((0, key))) == DONE
        peer.key = key
    assert peer.send(GET) == OTHER_REASON


def test_a_new_key_in_the_configuration_starts_both_counters_anew_and_an_old_one_does_not():
    def restart(key, counter):
        bench = Bench(associations=CIPHERED, store=store, security={"encryption_key": key.hex()})
        return Secure(bench, key=key, counter=counter)

    store = with_left(0).bench.env.store
    assert restart(KEY, TOP).propose() == OTHER_REASON
    peer = restart(NEW, 0).open()
    old = peer.protect(GET)
    assert (peer.unprotect(peer.bench.send(old)), peer.seen[-1][2]) == (SEVEN, 2)
    assert restart(OTHER, 0).open().seen[0][2] == 1
    bench = restart(NEW, 0).bench
    assert bench.server.keys.next_counter(NEW) > 2
    assert bench.server.keys.last("u", peer.title.hex()) >= 1


def test_restarts_near_the_end_leave_counters_on_both_sides():
    settings = {"associations": [{"client": 16}, *CIPHERED], "store": MemoryStore()}
    peer = Secure(None, counter=TOP - 500)
    for _ in range(10):
        peer.bench = Bench(security={"first_counter": TOP - 500}, **settings)
        peer.counter = max(peer.counter, public_counter(peer.bench) + 1)
        assert peer.open().ask(GET) == SEVEN
    counters = [counter for _, _, counter in peer.seen]
    assert counters == sorted(set(counters))


def test_the_counter_object_shows_the_unicast_keys_counter_alone():
    peer = Secure(Bench(), counter=10).open(dedicated_key=OTHER)
    peer.counter = TOP
    assert peer.ask(GET, dedicated=True) == SEVEN
    assert public_counter(peer.bench) == 11


@pytest.mark.parametrize("seed", range(30))
def test_no_counter_repeats_under_a_key_and_a_new_key_always_has_some(seed):
    chance, store, used = random.Random(seed), MemoryStore(), set()
    settings = dict(config.load()["security"], first_counter=TOP - 20, counter_reserve=3)
    keys, pool = Keys(settings, store), [KEY]
    for _ in range(150):
        step, fresh = chance.randrange(8), chance.random() < 0.15 and len(pool) < 30
        if fresh:
            pool.append(chance.randbytes(16))
        key = pool[-1] if fresh else chance.choice(pool)
        if step == 0 or (fresh and step < 4):
            keys.replace({0: key})
        elif step == 1 and not fresh:
            keys = Keys(settings, store)
        elif step == 2:  # as security.jump does
            jump = max(0, TOP - 5 - max(keys.sent, keys.highest))
            keys.sent, keys.highest = keys.sent + jump, keys.highest + jump
        if key != keys.values[0]:
            keys.accept("d", key.hex(), keys.last("d", key.hex()) + 1, key)
        try:
            pair = key, keys.next_counter(key)
        except Exhausted:
            assert not fresh
        else:
            assert pair not in used
            used.add(pair)
