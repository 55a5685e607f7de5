"""Opening and releasing associations. A test's name begins with its clause of IEC 62056-5-3."""

import json

import pytest

from dlms.peer import (
    CLOCK,
    CTOS,
    KEY,
    LONG_VALUE,
    METER_TITLE,
    NOT_POSSIBLE,
    NOT_SUPPORTED,
    NUMBER,
    PASSWORD,
    PROBE,
    TEXT,
    TITLE,
    Bench,
    H,
    Secure,
    aarq,
    acse_fields,
    action,
    bits,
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
    set_,
    tlv,
    verdict,
    without,
)
from support import line_bench

GET = get(NUMBER)
SEVEN = H("C401C1 00 1107")
RLRE = H("6303800100")


def test_7_2_4_1_a_refused_context_still_shows_what_the_server_supports():
    bench = Bench(associations=manager(naming="LN"), dlms={"conformance": "00501F"})
    for context in 2, 3, 4, 9:
        aare = bench.send(aarq(context, request=initiate(bits(19))))
        assert verdict(aare) == (1, 2)
        assert acse_fields(aare)[0xA1][-1] == 1
        assert information(aare) == H("0800 06 5F1F040000501F 0400 0007")


@pytest.mark.parametrize(
    ("diagnostic", "change"),
    [
        (2, {"xA1": H("06 07 60857405080201")}),
        (3, {"xA6": H("020101")}),
        (4, {"xA8": H("040101")}),
        (5, {"xA7": H("020101")}),
        (6, {"xA9": H("020108")}),
        (6, {"xA9": None}),
        (7, {"xA2": H("020101")}),
        (8, {"xA4": b""}),
        (9, {"xA3": H("020101")}),
        (10, {"xA5": H("040101")}),
        (11, {"x8B": H("60857405080203")}),
        (11, {"x8B": H("2A0301")}),
        (12, {"x8B": None}),
        (13, {"xAC": tlv(0x80, b"12345679")}),
        (13, {"xAC": tlv(0x80, b"1234567")}),
        (13, {"xAC": tlv(0x80, b"")}),
        (13, {"xAC": None}),
        (14, {"x8B": H("60857405080200")}),
        (0, {"xA2": tlv(4, METER_TITLE), "xA7": H("0400"), "x80": H("0780"), "x9D": b"me"}),
    ],
)
def test_7_2_4_1_each_diagnostic(diagnostic, change):
    bench = Bench(associations=manager(authentication="lls", password="12345678", users=[7]))
    aare = bench.send(aarq(1, 1, PASSWORD, **{"xA9": H("020107"), **change}))
    assert verdict(aare) == (diagnostic > 0, diagnostic)
    assert information(aare)[0] == 8
    assert bench.send(GET) == (NOT_POSSIBLE if diagnostic else SEVEN)


@pytest.mark.parametrize("context", [1, 2, 3, 4])
@pytest.mark.parametrize("called", [b"", b"\x44", TITLE, bytes(130), METER_TITLE])
@pytest.mark.parametrize("checked", [False, True])
def test_6_2_any_called_title_will_do_unless_it_is_checked(context, called, checked):
    bench = Bench(associations=manager(ciphering="optional"), dlms={"check_called_title": checked})
    request = Secure(bench).protect(initiate()) if context > 2 else None
    aare = bench.send(aarq(context, title=TITLE, request=request, xA2=tlv(4, called)))
    assert verdict(aare) == ((1, 7) if checked and called != METER_TITLE else (0, 0))


@pytest.mark.parametrize(
    ("context", "request_"),
    [(3, H("05 01 020108")), (3, H("06 01 020108 01 1101")), (4, GET), (4, action(PROBE, 2))],
)
@pytest.mark.parametrize("general", [None, TITLE])
def test_4_2_3_3_the_other_namings_services_are_not_supported_in_cipher(
    context, request_, general
):
    peer = Secure(Bench(associations=manager(ciphering="authenticated_encrypted")))
    peer.propose(context)
    assert peer.ask(request_, general=general) == NOT_SUPPORTED


@pytest.mark.parametrize("surplus", [1, 16, 17, 500])
def test_7_3_2_a_request_that_is_too_long_gets_an_error_if_it_is_confirmed(surplus):
    value = octets(bytes(284 + surplus - 1))
    ln, sn = (opened(context, dlms={"max_pdu": 300}) for context in (1, 2))
    assert len(set_(TEXT, value)) == 300 + surplus
    assert ln.send(set_(TEXT, value)) == H("D8 01 03")
    assert ln.send(set_(TEXT, value, invoke=0x81)) is None
    write = H("01 020208 01") + octets(bytes(290 + surplus))
    assert (sn.send(b"\6" + write), sn.send(b"\x16" + write)) == (H("0E 06 03 01"), None)
    peer = Secure(Bench(dlms={"max_pdu": 300})).open()
    assert peer.send(set_(TEXT, value)) == H("D8 01 03")
    assert ln.value(TEXT) == sn.value(TEXT) == peer.bench.value(TEXT) == octets(b"text")


def test_7_3_2_so_does_one_that_is_far_too_long_for_hdlc_to_keep():
    line = line_bench.Bench().register()

    def send(control, info, more=False):
        (frame,) = line.send(line_bench.hdlc(control, info.hex(), more=more), 1)
        return H(frame.sdu)[12:-3]

    send(0x93, b"")
    assert verdict(send(0x10, H("E6E600") + aarq())) == (0, 0)
    request = H("E6E600") + set_(TEXT, octets(bytes(2950)))
    for n in range(30):
        reply = send(0x30 | (n + 1) % 8 << 1, request[100 * n :][:100], more=n < 29)
    assert reply == H("D8 01 03")


@pytest.mark.parametrize(
    ("request_", "error"),
    [
        (initiate(version=5), 1),
        (initiate(bits(3, 4, 11, 14)), 2),
        (initiate(pdu=11), 3),
        (initiate(dedicated_key=KEY), 4),
        (initiate()[:-1], 0),
    ],
)
def test_7_2_4_1_a_refused_xdlms_context_gives_a_service_error_and_is_judged_last(request_, error):
    bench = Bench()
    aare = bench.send(aarq(1, 1, PASSWORD, request=request_), 32)
    assert (verdict(aare), information(aare)) == ((1, 1), H("0E0106") + bytes([error]))
    assert verdict(bench.send(aarq(1, 1, b"wrong", request=request_), 32)) == (1, 13)
    assert verdict(bench.send(aarq(3, 1, b"wrong", request=request_), 32)) == (1, 2)


def test_7_2_4_1_bad_syntax_and_version_are_refused_by_the_provider():
    bench = Bench()
    assert verdict(bench.send(aarq(x80=H("0640")), 16)) == (1, -2)
    for bad in aarq()[:-1], aarq() + b"\1", aarq(xA1=None), H("6000"), H("60"):
        assert verdict(bench.send(bad, 16)) == (1, -1)


def test_user_information_longer_than_declared_is_refused_and_explained():
    bench = Bench()
    assert verdict(bench.send(aarq(xBE=H("040E") + initiate() + bytes(30)), 16)) == (1, -1)
    assert "declares 14 bytes and holds 44" in bench.last_drop()


def test_5_4_8_3_4_6_ciphering_needs_both_titles_and_the_registered_one():
    bench = Bench()
    peer = Secure(bench)
    assert verdict(bench.send(aarq(3, 5, CTOS, None, peer.protect(initiate())))) == (1, 3)
    bench.channel.initiator_title = b"SOMEBODY"
    assert verdict(peer.propose(mechanism=5)) == (1, 3)
    bench.channel.initiator_title = TITLE
    aare = peer.propose(mechanism=5)
    assert (verdict(aare), acse_fields(aare)[0xA4]) == ((0, 14), tlv(4, METER_TITLE))


@pytest.mark.parametrize("requirements", [None, H("0700")])
def test_7_2_4_1_only_bit_0_selects_authentication(requirements):
    request = aarq(1, 1, PASSWORD, x8A=requirements)
    assert verdict(Bench().send(request, 32)) == (1, 14)
    assert verdict(Bench().send(request, 16)) == (0, 0)


def test_7_2_4_1_only_an_hls_aare_has_authentication_fields():
    bench = Bench()
    for aare in bench.send(aarq(), 16), bench.send(aarq(1, 1, PASSWORD), 32):
        assert list(acse_fields(aare)) == [0xA1, 0xA2, 0xA3, 0xBE]
    fields = acse_fields(Secure(bench).propose(mechanism=5))
    assert (fields[0x88], fields[0x89], len(fields[0xAA])) == (H("0780"), H("60857405080205"), 18)


def test_7_2_4_2_a_second_aarq_does_not_replace_the_association():
    bench = opened()
    assert bench.send(aarq(2)) == NOT_POSSIBLE
    assert bench.send(GET) == SEVEN


def test_7_2_4_3_an_unconfirmed_association_gets_no_aare_and_only_unconfirmed_services():
    bench = Bench(associations=manager())
    assert bench.send(aarq(3, request=initiate(confirmed=False))) is None
    assert not bench.channel.associations
    assert bench.send(aarq(request=initiate(confirmed=False))) is None
    assert bench.send(set_(NUMBER, H("1101"))) is None
    assert bench.value(NUMBER) == H("1107")
    assert bench.send(set_(NUMBER, H("1102"), invoke=0x81)) is None
    assert bench.value(NUMBER) == H("1102")

    bench = Bench(associations=manager())
    assert bench.send(aarq(2, request=initiate(confirmed=False))) is None
    assert bench.send(H("06 01 020108 01 1101")) is None
    assert bench.value(NUMBER) == H("1107")
    assert bench.send(H("16 01 020108 01 1102")) is None
    assert bench.value(NUMBER) == H("1102")


def test_7_2_4_4_a_pre_established_association_is_always_there():
    bench = Bench(associations=manager(pre_established=True, naming="LN"))
    assert bench.send(GET) == SEVEN
    assert bench.send(aarq()) == bench.send(rlrq()) == NOT_POSSIBLE
    bench.channel.close()
    assert bench.send(GET) == SEVEN
    assert fetch(bench.send, get(H("000F 0000280001FF"), 8)) == H("1602")


def test_7_3_2_unconfirmed_requests_need_an_association_for_their_address():
    bench = Bench(associations=manager())

    def write(number, broadcast):
        assert bench.send(set_(NUMBER, bytes([17, number]), invoke=0x81), 1, broadcast) is None
        return bench.value(NUMBER)[1]

    assert write(1, False) == 7
    bench.send(aarq())
    assert (write(2, False), write(3, True)) == (2, 2)
    assert bench.send(aarq(), broadcast=True) is None
    assert write(4, True) == 2
    assert bench.send(aarq(request=initiate(confirmed=False)), broadcast=True) is None
    assert write(5, True) == 5
    assert bench.send(GET, broadcast=True) is None


def test_7_2_5_3_closing_the_channel_ends_all_its_associations_and_no_others():
    bench = Bench()
    other = bench.server.open_channel(0)
    for channel in bench.channel, other:
        assert verdict(channel.receive(16, 1, aarq())) == (0, 0)
        assert verdict(channel.receive(32, 1, aarq(1, 1, PASSWORD))) == (0, 0)
    bench.channel.close()
    assert bench.send(get(CLOCK), 16) == bench.send(GET, 32) == NOT_POSSIBLE
    assert other.receive(32, 1, GET) == SEVEN


def test_7_2_5_2_rlrq_ends_an_association_and_leaves_the_channel_usable():
    bench = opened()
    assert bench.send(rlrq()) == RLRE
    assert bench.send(GET) == NOT_POSSIBLE
    assert bench.send(H("6200")) == RLRE
    bench.send(aarq(request=initiate(confirmed=False)))
    assert bench.send(rlrq()) is None
    assert verdict(bench.send(aarq())) == (0, 0)


def test_7_2_5_2_an_rlrq_that_does_not_decipher_is_dropped():
    bench = Bench()
    peer = Secure(bench).open()
    old = Secure(bench).protect(initiate())
    for request in peer.protect(initiate(), key=bytes(16)), old, peer.protect(initiate(), 0x20):
        assert bench.send(rlrq(request)) is None
    assert peer.ask(GET) == SEVEN


def test_7_2_5_2_a_protected_release_repeats_the_context_under_the_same_protection():
    bench = Bench(associations=manager(ciphering="optional"))
    peer = Secure(bench)
    negotiated = peer.unprotect(information(peer.propose(conformance=bits(19, 20))))
    rlre = bench.send(rlrq(peer.protect(initiate(), 0x10)))
    assert peer.unprotect(information(rlre)) == negotiated
    assert peer.seen == [(0x28, 0x30, 1), (0x28, 0x30, 2)]
    assert not bench.channel.associations


@pytest.mark.parametrize("protected_release", [False, True])
def test_6_3_a_plain_rlrq_ends_a_ciphered_association_only_if_configured(protected_release):
    bench = Bench(security={"protected_release": protected_release})
    Secure(bench).open()
    assert bench.send(rlrq()) == (None if protected_release else RLRE)
    assert len(bench.channel.associations) == protected_release


@pytest.mark.parametrize(
    ("context", "bit", "request_"),
    [
        (1, 8, set_(NUMBER, H("0202 00 1101"), 0)),
        (1, 10, get(NUMBER, 0)),
        (1, 11, get_next(1)),
        (1, 12, H("C102C1") + NUMBER + H("0200") + datablock(1, 1, H("1101"))),
        (1, 13, H("C304C1") + PROBE + H("01") + datablock(1, 1, H("1101"))),
        (1, 14, H("C003C1 01") + NUMBER + H("0200")),
        (1, 19, GET),
        (1, 20, set_(NUMBER, H("1101"))),
        (1, 21, get(PROBE, selection=H("01 01 00"))),
        (1, 23, action(PROBE, 2)),
        (1, 2, H("E0 81 0001 0000 0D") + GET),
        (2, 3, H("05 01 020108")),
        (2, 4, H("06 01 020108 01 1101")),
        (2, 11, H("05 01 050001")),
        (2, 12, H("06 01 07000001 01 090101")),
        (2, 14, H("05 02 020108 020108")),
        (2, 18, H("05 01 04D008 01 00")),
    ],
)
def test_7_3_1_each_service_and_option_needs_its_own_bit(context, bit, request_):
    refusal = H("0E") + request_[:1] + H("0302") if context == 2 else NOT_SUPPORTED
    bench = opened(context, without(bit))
    assert bench.send(request_) == refusal
    assert f"bit {bit} " in bench.last_drop()
    assert opened(context).send(request_)[0] not in (0x0E, 0xD8)


@pytest.mark.parametrize(
    ("context", "offered", "vaa_name"),
    [
        (1, (2, 8, 9, 10, 11, 12, 13, 14, 16, 19, 20, 21, 22, 23), "0007"),
        (2, (2, 3, 4, 5, 11, 12, 14, 15, 16, 18), "FA00"),
    ],
)
def test_7_3_1_bit_0_is_the_top_bit_and_general_protection_needs_ciphering(
    context, offered, vaa_name
):
    bench = Bench(associations=manager(ciphering="optional"))
    plain = information(bench.send(aarq(context)))
    assert (int.from_bytes(plain[7:10], "big"), plain[-2:]) == (bits(*offered), H(vaa_name))
    bench.channel.close()
    ciphered = information(bench.send(aarq(context + 2, title=TITLE)))
    assert int.from_bytes(ciphered[7:10], "big") == bits(1, *offered)


def test_4_2_3_3_an_association_keeps_its_naming():
    assert opened(1).send(H("05 01 020108")) == opened(2).send(GET) == H("D80102")


@pytest.mark.parametrize(
    "request_", ["01 00 00 01FF 06 5F1F0400007E1F 04B0", "01 00 00 00 06 5F0400007E1F 04B0"]
)
def test_c_2_any_quality_of_service_and_the_short_conformance_tag(request_):
    assert information(Bench().send(aarq(request=H(request_)), 16))[7:10] == H("007E1F")


def test_4_2_3_1_the_two_pdu_sizes_are_independent():
    bench = opened(pdu=50, dlms={"max_pdu": 300})
    assert bench.send(set_(TEXT, octets(bytes(283)))) == H("C501C100")
    assert bench.send(set_(TEXT, octets(bytes(284)))) == H("D80103")
    assert len(bench.send(get(TEXT))) == 50
    # 0 is no limit.
    bench = opened(pdu=0, dlms={"max_pdu": 20})
    assert bench.send(get(PROBE)) == H("C401C100") + LONG_VALUE


def test_4_2_3_1_the_clients_size_must_hold_the_aare():
    assert information(Bench().send(aarq(request=initiate(pdu=42)), 16)) == H("0E010603")
    assert len(Bench().send(aarq(request=initiate(pdu=43)), 16)) == 43


def test_the_link_caps_both_directions():
    bench = Bench(max_apdu=239, associations=manager())
    assert information(bench.send(aarq()))[-4:-2] == H("00EF")
    assert len(bench.send(get(PROBE))) == 239
    assert bench.send(set_(TEXT, octets(bytes(230)))) == H("D80103")


def test_a_client_that_is_not_configured_gets_nothing():
    bench = Bench()
    assert bench.server.serves(16, 1)
    assert not bench.server.serves(17, 1) and not bench.server.serves(16, 2)
    assert bench.send(aarq(), 17) is None
    assert "no association is configured" in bench.last_drop()


def test_associations_come_back_from_a_snapshot():
    bench = Bench()
    bench.send(aarq(2, 1, PASSWORD, request=initiate(pdu=60)), 32)
    peer = Secure(bench).open()
    bench.send(aarq(), 16)
    changes = bench.channel.changes
    bench.send(rlrq(), 16)
    assert bench.channel.changes > changes

    peer.bench = after = Bench(store=bench.env.store)
    after.channel.restore(json.loads(json.dumps(bench.channel.snapshot())))
    assert len(after.send(H("05 01 02D008"), 32)) == 60
    assert after.send(GET, 16) == NOT_POSSIBLE
    peer.counter = 1000
    assert peer.ask(GET) == SEVEN


def test_a_snapshot_leaves_out_unfinished_hls_and_dedicated_keys():
    for start in (
        lambda p: p.propose(mechanism=5),
        lambda p: p.open(dedicated_key=bytes(range(1, 17))),
    ):
        bench = Bench()
        start(Secure(bench))
        assert bench.channel.associations
        assert bench.channel.snapshot()["associations"] == []


@pytest.mark.parametrize("title", [TITLE, METER_TITLE])
def test_an_association_comes_back_only_for_the_title_now_configured(title):
    before = Secure(Bench(associations=manager(ciphering="authenticated"))).open().bench
    after = Bench(associations=manager(ciphering="authenticated", client_title=title.hex()))
    after.channel.restore(before.channel.snapshot())
    assert bool(after.channel.associations) == (title == TITLE)


def test_a_snapshot_that_is_damaged_or_outdated_opens_nothing():
    good = opened().channel.snapshot()
    for value in (
        good,
        {**good, "version": 2},
        [1],
        {"version": 1, "associations": [[16, 1, 0, 1]]},
    ):
        bench = Bench()
        bench.channel.restore(value)
        assert not bench.channel.associations
        assert bench.last_drop()
