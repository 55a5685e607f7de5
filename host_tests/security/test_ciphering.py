"""Policy and ciphered APDUs. A test's name begins with its clause of IEC 62056-5-3."""

import pytest

from dlms.peer import (
    AUTHENTICATION_KEY,
    GUARDED,
    KEY,
    LONG_VALUE,
    METER_TITLE,
    NOT_POSSIBLE,
    NOT_SUPPORTED,
    NUMBER,
    OTHER_REASON,
    PROBE,
    SECURITY_SETUP,
    TITLE,
    Bench,
    H,
    Secure,
    aarq,
    acse_fields,
    action,
    datablock,
    fetch,
    get,
    get_next,
    information,
    initiate,
    manager,
    octets,
    opened,
    rlrq,
    seal,
    set_,
    verdict,
    without,
)
from support.vectors import vectors

GET = get(NUMBER)
SEVEN = H("C401C1 00 1107")
DEDICATED = bytes(range(1, 17))


def ciphered(policy="optional", control=0x30, terms=None, **settings):
    bench = Bench(associations=manager(ciphering=policy), **settings)
    return Secure(bench, control).open(**terms or {})


@pytest.mark.parametrize("name", [name for name in vectors("security") if name != "hls_gmac"])
def test_5_4_8_3_5_and_annex_d_both_ways(name):
    vector = vectors("security")[name]
    bench = Bench(
        associations=manager(ciphering="optional"), security={"first_counter": 0x01234567}
    )
    bench.send(aarq(3, title=H(vector["system_title"])))
    who = bench.channel.associations[0]
    plain, protection = bench.server.ciphering.decipher(who, H(vector["ciphered_apdu"]))
    assert plain == H(vector["apdu"])
    assert protection.apply(plain) == H(vector["ciphered_apdu"])


@pytest.mark.parametrize(
    ("policy", "allowed"),
    [
        ("optional", (0, 0x10, 0x20, 0x30)),
        ("authenticated", (0x10, 0x30)),
        ("encrypted", (0x20, 0x30)),
        ("authenticated_encrypted", (0x30,)),
    ],
)
def test_5_4_3_the_policy_is_a_minimum_for_requests_and_replies(policy, allowed):
    peer = ciphered(policy)
    assert peer.bench.send(GET) == (SEVEN if 0 in allowed else NOT_POSSIBLE)
    for control in 0x10, 0x20, 0x30:
        reply = peer.send(GET, control=control)
        if control in allowed:
            assert (peer.unprotect(reply), peer.seen[-1][1]) == (SEVEN, control)
        else:
            assert reply == NOT_POSSIBLE


def test_5_4_3_the_policy_holds_for_the_aarq():
    bench = Bench(associations=manager(ciphering="authenticated_encrypted"))
    assert verdict(bench.send(aarq(1))) == (1, 2)
    assert information(bench.send(aarq(3, title=TITLE))) == H("0E010604")
    assert information(Secure(bench, 0x10).propose()) == H("0E010604")
    assert information(Secure(bench, key=bytes(16)).propose()) == H("0E010006")


def test_5_4_3_errors_after_deciphering_are_protected_too():
    peer = ciphered("authenticated_encrypted")
    assert peer.ask(GET[:-1]) == OTHER_REASON
    peer.bench.channel.close()
    peer.propose(4)
    assert (peer.ask(H("05 01 02")), peer.seen[-1][0]) == (H("0E050300"), 0x2E)


def test_5_4_3_an_attribute_can_require_authentication():
    peer = ciphered()
    denied = H("C401C1 0103")
    assert peer.ask(get(GUARDED), control=0x10) == H("C401C1 001109")
    assert peer.bench.send(get(GUARDED)) == peer.ask(get(GUARDED), control=0x20) == denied
    assert opened().send(get(GUARDED)) == denied


def test_a_transfer_cannot_be_finished_with_less_protection_than_it_began():
    peer = ciphered(terms={"pdu": 100})
    peer.ask(get(PROBE))
    assert peer.bench.send(get_next(1))[-2:] == H("0110")
    peer.bench.send(H("C102C1") + GUARDED + H("0200") + datablock(0, 1, H("11")))
    assert peer.ask(H("C103C1") + datablock(1, 2, H("01")))[3] != 0
    assert peer.bench.value(GUARDED) == H("1109")


def test_5_4_3_a_ciphered_apdu_in_an_unciphered_context():
    assert Secure(opened(1)).send(GET) == NOT_POSSIBLE
    peer = Secure(opened(2))
    assert peer.send(H("05 01 020108")) == H("0E 05 0004")
    assert peer.send(H("06 01 020108 01 1101")) == H("0E 06 0004")


def test_5_4_6_ciphering_is_independent_of_the_mechanism():
    bench = Bench(associations=manager(ciphering="optional", authentication="lls", password="x"))
    peer = Secure(bench)
    assert verdict(peer.propose(3, 1, b"x")) == (0, 0)
    assert bench.send(GET) == peer.ask(GET) == SEVEN


@pytest.mark.parametrize("control", [0x10, 0x20, 0x30])
def test_6_2_only_the_initiate_response_is_protected_and_as_its_request_was(control):
    peer = Secure(Bench(associations=manager(ciphering="optional")), control)
    aare = peer.propose()
    assert verdict(aare) == (0, 0)
    assert (peer.unprotect(information(aare))[0], peer.seen) == (8, [(0x28, control, 1)])


@pytest.mark.parametrize("control", [0x00, 0x31, 0x38, 0xB0, 0x70])
def test_5_4_8_3_3_other_security_controls_are_refused(control):
    assert ciphered().send(GET, control=control) == NOT_POSSIBLE


@pytest.mark.parametrize("control", [0x10, 0x30])
def test_5_4_8_3_4_2_the_tag_covers_every_byte_and_the_authentication_key(control):
    peer = ciphered("authenticated", control)
    request = peer.protect(GET)
    for i in range(len(request)):
        changed = request[:i] + bytes([request[i] ^ 1]) + request[i + 1 :]
        assert peer.bench.send(changed) == NOT_POSSIBLE
    assert peer.unprotect(peer.bench.send(request)) == SEVEN
    peer.authentication_key = bytes(16)
    assert peer.send(GET) == NOT_POSSIBLE


@pytest.mark.parametrize("general", [None, TITLE])
@pytest.mark.parametrize("pdu", [*range(125, 145), *range(255, 272)])
def test_7_3_12_the_pdu_size_holds_for_the_whole_ciphered_apdu(pdu, general):
    peer = ciphered(terms={"pdu": pdu})
    sizes = []

    def ask(request):
        reply = peer.send(request, general=general)
        sizes.append(len(reply))
        return peer.unprotect(reply)

    assert fetch(ask, get(PROBE)) == LONG_VALUE
    assert pdu - 2 <= max(sizes) <= pdu


def test_5_4_8_3_4_5_general_ciphering_may_leave_the_title_out():
    peer = ciphered()
    assert peer.ask(GET, general=TITLE) == peer.ask(GET, general=b"") == SEVEN
    assert peer.seen[-1][0] == 0xDB
    peer.title = b"STRANGER"
    assert peer.send(GET, general=peer.title) == NOT_POSSIBLE


def test_5_4_8_3_4_6_short_titles_are_padded():
    bench = Bench(associations=manager(ciphering="authenticated"), system_title="040890000001")
    bench.channel.initiator_title = title = H("040899000001")
    aare = Secure(bench, 0x10, title).propose()
    assert (verdict(aare), acse_fields(aare)[0xA4]) == ((0, 0), H("0408 040890000001 0000"))
    content, iv = information(aare)[2:], H("040890000001 0000 00000001")
    assert seal(0x10, KEY, AUTHENTICATION_KEY, iv, content[5:-12]) == content[5:]


def test_7_3_1_general_ciphering_needs_bit_1():
    peer = ciphered(terms={"conformance": without(1)})
    assert peer.send(GET, general=TITLE) == NOT_SUPPORTED


def test_general_ciphering_of_the_initiate_request_is_answered_in_kind():
    peer = Secure(Bench(associations=manager(ciphering="authenticated")))
    aare = peer.bench.send(aarq(3, title=TITLE, request=peer.protect(initiate(), general=TITLE)))
    assert (peer.unprotect(information(aare))[0], peer.seen[0][0]) == (8, 0xDB)


@pytest.mark.parametrize(
    ("control", "key"), [(0x10, DEDICATED), (0x20, DEDICATED), (0x30, b"short")]
)
def test_5_4_7_3_4_a_dedicated_key_must_come_authenticated_and_encrypted(control, key):
    peer = Secure(Bench(associations=manager(ciphering="optional")), control)
    assert peer.unprotect(information(peer.propose(dedicated_key=key))) == H("0E010604")


def test_5_4_7_3_4_a_dedicated_key_cannot_come_under_the_broadcast_key():
    key = DEDICATED[::-1]
    bench = Bench(
        associations=manager(ciphering="optional"), security={"broadcast_key": key.hex()}
    )
    peer = Secure(bench)
    request = peer.protect(initiate(dedicated_key=DEDICATED), control=0x70, key=key)
    aare = bench.send(aarq(3, title=TITLE, request=request))
    assert peer.unprotect(information(aare)) == H("0E010604")
    assert not bench.channel.associations


def test_5_4_7_2_a_dedicated_key_is_unicast_only_and_ends_with_its_association():
    peer = ciphered(
        terms={"dedicated_key": DEDICATED}, security={"broadcast_key": DEDICATED.hex()}
    )
    assert peer.ask(GET, dedicated=True) == peer.ask(GET, dedicated=True, general=b"") == SEVEN
    assert [tag for tag, _, _ in peer.seen] == [0x28, 0xD4, 0xDC]
    assert peer.send(GET, dedicated=True, control=0x70) == NOT_POSSIBLE
    who = peer.bench.channel.associations[0]
    peer.bench.send(rlrq())
    assert who.dedicated_key is None
    peer.open()
    assert peer.send(GET, dedicated=True, key=DEDICATED) == NOT_POSSIBLE


def test_5_4_7_2_bit_6_selects_the_broadcast_key_and_the_meter_never_uses_it():
    associations = manager(ciphering="authenticated_encrypted", pre_established=True, naming="LN")
    bench = Bench(associations=associations, security={"broadcast_key": DEDICATED.hex()})
    peer = Secure(bench, 0x70)
    request = peer.protect(set_(NUMBER, H("1101"), invoke=0x81), general=TITLE, key=DEDICATED)
    assert bench.send(request, broadcast=True) is None
    assert peer.ask(GET, general=TITLE, key=DEDICATED) == H("C401C1 001101")
    assert peer.seen[0][1] == 0x30
    assert peer.send(GET, general=TITLE) == NOT_POSSIBLE


def test_8_the_inner_apdu_must_match_the_outer_tag():
    peer = ciphered()
    assert peer.bench.send(b"\xc8" + peer.protect(set_(NUMBER, H("1101")))[1:]) == NOT_POSSIBLE
    assert peer.bench.value(NUMBER) == H("1107")


def test_security_activate_only_strengthens_and_lasts():
    peer = ciphered()
    assert peer.ask(action(SECURITY_SETUP, 1, H("1601"))) == H("C701C1 0000")
    for weaker in "1600", "1602", "1605":
        assert peer.ask(action(SECURITY_SETUP, 1, H(weaker))) == H("C701C1 FA00")
    assert peer.bench.send(GET) == NOT_POSSIBLE
    expected = H("0205") + octets(SECURITY_SETUP[2:]) + H("1601 1600")
    assert fetch(peer.ask, get(SECURITY_SETUP, 0)) == expected + octets(TITLE) + octets(
        METER_TITLE
    )
    after = Bench(associations=manager(ciphering="optional"), store=peer.bench.env.store)
    assert verdict(after.send(aarq(1))) == (1, 2)
