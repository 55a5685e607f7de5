"""High level security. A test's name begins with its clause of IEC 62056-5-3."""

import hashlib

import pytest

from dlms.peer import (
    ASSOCIATION,
    CTOS,
    METER_TITLE,
    NOT_POSSIBLE,
    NUMBER,
    PASSWORD,
    PROBE,
    TITLE,
    Bench,
    H,
    Secure,
    aarq,
    action,
    get,
    manager,
    octets,
    set_,
    stoc,
    verdict,
)
from support.vectors import vectors

DENIED = H("C701C1 0300")


def md5(challenge, secret=PASSWORD):
    return hashlib.md5(challenge + secret).digest()


def hashing(name="hls_md5", **settings):
    return Bench(associations=manager(authentication=name, password="12345678"), **settings)


def pass_3(response):
    return action(ASSOCIATION, 1, octets(response))


@pytest.mark.parametrize(("count", "diagnostic"), [(7, 13), (8, 14), (64, 14), (65, 13)])
def test_5_3_4_a_challenge_has_8_to_64_bytes(count, diagnostic):
    assert verdict(hashing().send(aarq(1, 3, bytes(count)))) == (diagnostic == 13, diagnostic)


def test_5_3_4_stoc_is_fresh_and_never_equals_ctos():
    bench = hashing()
    assert len({stoc(bench.send(aarq(1, 3, CTOS))) for _ in range(5)}) == 5
    assert stoc(hashing(random_bytes=bytes).send(aarq(1, 3, bytes(16)))) != bytes(16)


def test_5_3_4_after_pass_2_only_the_reply_is_open():
    bench = hashing()
    challenge = stoc(bench.send(aarq(1, 3, CTOS)))
    for request in get(NUMBER), get(NUMBER, 0), get(ASSOCIATION), get(ASSOCIATION, 1):
        assert bench.send(request) == H("C401C1 0103")
    assert bench.send(set_(NUMBER, H("1101"))) == H("C501C1 03")
    own = H("000F 0000280001FF")
    for target, method in (PROBE, 1), (ASSOCIATION, 2), (own, 1):
        assert bench.send(action(target, method, octets(md5(challenge)))) == DENIED
    assert bench.send(pass_3(md5(challenge)))[3] == 0
    assert bench.send(get(NUMBER)) == H("C401C1 001107")
    assert bench.send(pass_3(md5(challenge)))[3] != 0


def test_5_3_4_short_names_have_the_same_bar():
    bench = hashing()
    challenge = stoc(bench.send(aarq(2, 3, CTOS)))
    assert bench.send(H("05 02 020108 04D030 00 00")) == H("0C 02 0103 0103")
    assert bench.send(H("06 02 020108 02D038 02 1101 00")) == H("0D 02 0103 0103")
    reply = bench.send(H("05 01 04FA58 00") + octets(md5(challenge)))
    assert reply == H("0C 01 00") + octets(md5(CTOS))
    assert bench.send(H("05 01 020108")) == H("0C 01 001107")


def test_5_3_4_a_wrong_answer_gets_no_f_of_ctos_and_no_second_try():
    bench = hashing()
    challenge = stoc(bench.send(aarq(1, 3, CTOS)))
    methods = H("C303C1 03") + (ASSOCIATION + b"\1") * 2 + PROBE + b"\1"
    tries = b"\3" + octets(md5(challenge, b"guess")) + octets(md5(challenge)) + b"\0"
    assert bench.send(methods + tries) == H("C703C1 03 0300 0300 0300")
    assert bench.send(pass_3(md5(challenge))) == NOT_POSSIBLE


def test_5_3_4_the_dedicated_key_waits_for_passes_3_and_4():
    peer = Secure(Bench())
    challenge = stoc(peer.propose(mechanism=5, dedicated_key=bytes(range(1, 17))))
    assert peer.ask(get(NUMBER), dedicated=True) == H("C401C1 0103")
    peer.ask(pass_3(peer.gmac(challenge)))
    assert peer.ask(get(NUMBER), dedicated=True) == H("C401C1 001107")


@pytest.mark.parametrize(("name", "mechanism"), [("md5", 3), ("sha1", 4)])
def test_5_3_4_the_hashes_take_the_challenge_then_the_secret(name, mechanism):
    bench = hashing("hls_" + name)
    challenge = stoc(bench.send(aarq(1, mechanism, CTOS)))
    reply = bench.send(pass_3(hashlib.new(name, challenge + PASSWORD).digest()))
    assert reply == H("C701C1 000100") + octets(hashlib.new(name, CTOS + PASSWORD).digest())


def test_mechanism_2_can_be_any_function():
    bench = hashing("hls")
    bench.server.hls.mechanism_2 = lambda challenge, secret: challenge[::-1] + secret[:1]
    challenge = stoc(bench.send(aarq(1, 2, CTOS)))
    assert bench.send(pass_3(challenge[::-1] + b"1"))[6:] == octets(CTOS[::-1] + b"1")


def test_5_4_8_4_table_9_with_each_sides_own_title_and_counter():
    vector = vectors("security")["hls_gmac"]
    bench = Bench(
        associations=manager(
            authentication="hls_gmac", client_title=vector["client_system_title"]
        ),
        security={"first_counter": 0x01234567, "challenge_size": 8},
        random_bytes=lambda _: H(vector["pass2_stoc"]),
    )
    bench.send(aarq(1, 5, H(vector["pass1_ctos"])))
    reply = bench.send(pass_3(H(vector["pass3"]["response"])))
    assert reply == H("C701C1 000100") + octets(H(vector["pass4"]["response"]))


@pytest.mark.parametrize("title", [TITLE, METER_TITLE])
def test_5_4_8_4_gmac_inside_ciphered_apdus_uses_the_counter_in_the_response(title):
    peer = Secure(Bench(), counter=50)
    challenge = stoc(peer.propose(mechanism=5))
    reply = peer.ask(pass_3(peer.gmac(challenge, title, 777)))
    if title == TITLE:
        assert reply == H("C701C1 000100") + octets(peer.gmac(CTOS, METER_TITLE, 2))
        assert peer.seen == [(0xCF, 0x30, 3)]
    else:
        assert reply == DENIED
