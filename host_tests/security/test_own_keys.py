"""Keys and counters that belong to one association."""

import pytest

from dlms.peer import (
    ASSOCIATION,
    KEY,
    NOT_POSSIBLE,
    OBJECTS,
    SECURITY_SETUP,
    Bench,
    H,
    Secure,
    aarq,
    get,
    rlrq,
    verdict,
)
from plcmeter import config
from plcmeter.config import ConfigError
from plcmeter.ports import exposure
from security.test_keys import GET, NEW, OTHER, SEVEN, Flash, PowerCut, transfer

OWN, OWN_MASTER = bytes(range(100, 116)), bytes(range(200, 216))


def bench_with(store=None, key=OWN, security=None, **more):
    common = {"role": "manager", "authentication": "hls_gmac", "ciphering": "authenticated"}
    keys = key and {"encryption_key": key.hex(), "master_key": OWN_MASTER.hex()}
    clients = [{"client": 1} | common, {"client": 2, "keys": keys} | common | more, {"client": 16}]
    security = {"counter_reserve": 3} | (security or {})
    return Bench(store=store, associations=clients, security=security)


def counter(bench, n):
    bench.send(aarq(), 16)
    reply = bench.send(get(H(f"0001 00002B01{n:02X}FF")), 16)
    assert reply[:5] == H("C401C1 00 06")
    return int.from_bytes(reply[5:], "big")


def own_transfer(*entries):
    request = transfer(*entries, master=OWN_MASTER)
    return request.replace(SECURITY_SETUP, H("0040 00002B0002FF"))


def test_each_association_has_its_keys_and_its_count():
    bench = bench_with()
    assert verdict(Secure(bench, client=2).propose(mechanism=5))[0] == 1
    assert verdict(Secure(bench, key=OWN).propose(mechanism=5))[0] == 1
    first, second = Secure(bench, counter=500).open(), Secure(bench, key=OWN, client=2).open()
    assert (first.ask(GET), second.ask(GET)) == (SEVEN, SEVEN)
    assert (counter(bench, 0), counter(bench, 2)) == (502, 2)
    assert second.ask(get(ASSOCIATION, 9))[4:] == H("0906 00002B0002FF")
    second.counter -= 1
    assert second.send(GET) == NOT_POSSIBLE


def test_a_transfer_changes_only_the_keys_of_its_setup_and_is_stored():
    bench = bench_with(Flash())
    first, second = Secure(bench).open(), Secure(bench, key=OWN, client=2).open()
    wrongly_wrapped = transfer((0, NEW)).replace(SECURITY_SETUP, H("0040 00002B0002FF"))
    assert first.ask(wrongly_wrapped)[3] == 250
    assert first.ask(own_transfer((0, NEW)))[3] == 0
    assert (first.ask(GET), second.send(GET)) == (SEVEN, NOT_POSSIBLE)
    assert Secure(bench_with(bench.env.store), key=NEW, client=2).open().ask(GET) == SEVEN


def test_an_unused_key_starts_at_any_counter_and_a_former_shared_one_does_not():
    bench = bench_with(Flash())
    Secure(bench, counter=500).open()
    assert counter(bench_with(bench.env.store), 2) == 0
    again = bench_with(bench.env.store, key=KEY)
    assert verdict(Secure(again, counter=500, client=2).propose(mechanism=5))[0] == 1
    assert Secure(again, counter=counter(again, 2) + 1, client=2).open().ask(GET) == SEVEN


def test_counter_objects_stand_at_any_code():
    bench = bench_with(key=None, counter_object="0-0:43.1.77.255")
    Secure(bench, counter=40, client=2).open()
    assert counter(bench, 77) == counter(bench, 0) == 41
    data = {"class": "data", "obis": "0-0:43.1.5.255", "value": 9, "public": True}
    assert counter(Bench(logical_devices=[{"objects": [*OBJECTS, data]}]), 5) == 9


class Witness:
    """Clients that note each (key, counter) of the meter, and each frame that it has taken."""

    def __init__(self):
        self.sent, self.taken = [], []

    def talk(self, bench, client, *requests, **terms):
        key = bench.server.account(client, 1).keys.values[0]
        peer = Secure(bench, counter=counter(bench, 2 * (client == 2)) + 1, key=key, client=client)
        try:
            peer.open(**terms)
            for taken in self.taken:
                if taken[:2] == (client, key):
                    assert bench.send(taken[2], client) == NOT_POSSIBLE
            for request in (GET, *requests):
                frame = peer.protect(request, dedicated=bool(terms))
                assert peer.unprotect(bench.send(frame, client))[3] == 0
                self.taken += [] if terms else [(client, key, frame)]
        finally:
            for tag, _, number in peer.seen:
                self.sent.append((peer.dedicated_key if tag >= 0xD0 else key, number))
        bench.send(rlrq(), client)

    def pass_keys_round(self, bench, dedicated=OTHER):
        self.talk(bench, 2, GET, GET, own_transfer((0, NEW)))
        self.talk(bench, 1, transfer((0, OWN)))
        self.talk(bench, 1, GET, transfer((0, NEW)))
        self.talk(bench, 2, GET, dedicated_key=dedicated)
        self.talk(bench, 1, GET, transfer((0, dedicated)))
        self.talk(bench, 2, own_transfer((0, KEY)))
        self.talk(bench, 1, GET)
        self.talk(bench, 2, GET)


@pytest.mark.parametrize("completes", [False, True])
def test_no_counter_comes_twice_wherever_the_power_is_cut(completes):
    whole = Flash()
    Witness().pass_keys_round(bench_with(whole))
    assert whole.writes > 20
    for cut in range(1, whole.writes + 1):
        store, witness = Flash(), Witness()
        store.cut, store.completes = cut, completes
        with pytest.raises(PowerCut):
            witness.pass_keys_round(bench_with(store))
        witness.pass_keys_round(bench_with(store), bytes(16 * [7]))
        assert len(set(witness.sent)) == len(witness.sent), cut


def test_no_counter_comes_twice_when_the_configuration_moves_a_key():
    store, witness = Flash(), Witness()
    for shared, own in (KEY, OWN), (OWN, KEY), (NEW, NEW), (OTHER, OWN), (KEY, OTHER):
        bench = bench_with(store, own, {"encryption_key": shared.hex()})
        for client in 2, 1, 2:
            witness.talk(bench, client, GET)
    assert len(set(witness.sent)) == len(witness.sent) == 60


def test_a_new_own_key_brings_new_counters_at_the_end():
    bench = bench_with(Flash(), security={"first_counter": 0xFFFFFFFD})
    peer = Secure(bench, key=OWN, client=2).open()
    assert peer.seen[-1][2] == 0xFFFFFFFF and peer.send(GET) == H("D80103")
    reply = peer.send(own_transfer((0, NEW)))
    peer.key = NEW
    assert peer.unprotect(reply)[3] == 0 and peer.seen[-1][2] == 1


def test_a_public_key_of_one_association_is_warned_of():
    private = dict.fromkeys(("encryption_key", "authentication_key", "master_key"), NEW.hex())
    assert exposure.warning(bench_with(security=private), "0.0.0.0") is None
    assert "encryption key" in exposure.warning(bench_with(key=KEY, security=private), "0.0.0.0")


@pytest.mark.parametrize(
    "entry, problem",
    [
        ({"keys": {}, "ciphering": "off"}, "keys: it needs ciphering"),
        ({"keys": {"encryption_key": "00"}}, "keys.encryption_key: expected a string of 16"),
        ({"keys": {}, "counter_object": "0-0:43.1.0.255"}, "counter_object: that object shows"),
        ({"security_setup": "0-0:43.1.1.255"}, "security_setup: expected a code such as"),
        ({"counter_object": "0-0:43.1.9.255"}, "obis: .* the meter's own"),
    ],
)
def test_a_mistake_is_named(entry, problem):
    data = {"class": "data", "obis": "0-0:43.1.9.255"}
    with pytest.raises(ConfigError, match=problem):
        config.load(
            {
                "associations": [{"client": 1, "ciphering": "optional"} | entry],
                "logical_devices": [{"objects": [data]}],
            }
        )
