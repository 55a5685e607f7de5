"""What Gurux's conformance tests ask of the application layer, in our own code.

A test's name begins with Gurux's name for the check. Those that end in `on_purpose` pin an answer
that differs from the one Gurux wants; docs/conformance.md says why.
"""

import pytest

from dlms.peer import (
    ASSOCIATION,
    CTOS,
    KEY,
    NOT_POSSIBLE,
    NOT_SUPPORTED,
    NUMBER,
    OTHER_REASON,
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
from plcmeter.link.wrapper import Wrapper
from plcmeter.meter import Meter
from support.line_bench import Bench as Line
from support.line_bench import hdlc

GET, READ = get(ASSOCIATION, 1), H("05 01 02FA00")
NAME = octets(ASSOCIATION[2:])
GOT, HAS_READ = H("C401C100") + NAME, H("0C0100") + NAME
PUBLIC, READER = 16, 32


@pytest.fixture
def bench():
    return Bench()


def test_idle_n1_nothing_is_served_before_an_association_with_other_codes_on_purpose(bench):
    assert bench.send(GET, PUBLIC) == NOT_POSSIBLE
    assert bench.send(READ, PUBLIC) == H("0E 05 02 01")


@pytest.mark.parametrize(("context", "request_", "reply"), [(1, GET, GOT), (2, READ, HAS_READ)])
@pytest.mark.parametrize(("client", "mechanism"), [(PUBLIC, 0), (READER, 1)])
def test_open_1_an_association_opens_serves_and_ends(
    bench, context, request_, reply, client, mechanism
):
    for _ in range(2):
        assert verdict(bench.send(aarq(context, mechanism, PASSWORD), client)) == (0, 0)
        assert bench.send(request_, client) == reply
        assert bench.send(rlrq(), client) == H("6303800100")
        assert bench.send(request_, client)[0] in (0xD8, 0x0E)


def test_open_3_hls_is_completed(bench):
    assert Secure(bench).open().ask(GET) == GOT


def test_open_4_version_1_of_acse_is_accepted_and_not_repeated_on_purpose(bench):
    aare = bench.send(aarq(x80=H("0284")), PUBLIC)
    assert verdict(aare) == (0, 0) and 0x80 not in acse_fields(aare)


def test_open_4_another_version_of_acse_is_refused(bench):
    assert verdict(bench.send(aarq(x80=H("0244")), PUBLIC)) == (1, -2)


def test_open_5_an_unknown_context_is_refused(bench):
    assert verdict(bench.send(aarq(xA1=tlv(6, H("5F857504070203"))), PUBLIC)) == (1, 2)


@pytest.mark.parametrize(("client", "mechanism"), [(PUBLIC, 0), (READER, 1)])
@pytest.mark.parametrize("calling", [{}, {"xA7": H("040144"), "xA9": H("020101")}])
def test_open_6_and_7_unused_fields_are_ignored_and_not_answered(
    bench, client, mechanism, calling
):
    unused = dict.fromkeys(("xA2", "xA3"), H("040144"))
    unused.update(dict.fromkeys(("xA4", "xA5", "xA8"), H("020100")), **calling)
    aare = bench.send(aarq(1, mechanism, PASSWORD, **unused), client)
    assert verdict(aare) == (0, 0)
    assert set(acse_fields(aare)) == {0xA1, 0xA2, 0xA3, 0xBE}


@pytest.mark.parametrize("title", [b"\x44", bytes(10)])
@pytest.mark.parametrize("context", [1, 3])
def test_open_6_a_calling_title_of_the_wrong_length_is_refused(context, title):
    bench = Bench(associations=manager(authentication="hls_gmac", ciphering="optional"))
    request = Secure(bench).protect(initiate()) if context == 3 else None
    assert verdict(bench.send(aarq(context, 5, CTOS, title, request))) == (1, 3)


def test_open_9_a_dedicated_key_in_clear_is_refused(bench):
    assert verdict(bench.send(aarq(request=initiate(dedicated_key=KEY)), PUBLIC)) == (1, 1)


@pytest.mark.parametrize(("setting", "start"), [(None, "08 00 06"), (1, "08 01 01 06")])
def test_open_11_a_quality_of_service_is_answered_only_if_configured_on_purpose(setting, start):
    bench = Bench(dlms={"quality_of_service": setting})
    aare = bench.send(aarq(request=H("01 00 00 0101") + initiate()[4:]), PUBLIC)
    assert verdict(aare) == (0, 0) and information(aare).startswith(H(start))


@pytest.mark.parametrize(("version", "start"), [(5, "0E 01 06 01"), (7, "08 00 06")])
def test_open_12_a_lower_dlms_version_is_refused_and_a_higher_gets_6(bench, version, start):
    aare = bench.send(aarq(request=initiate(version=version)), PUBLIC)
    assert verdict(aare)[0] == (version == 5) and information(aare).startswith(H(start))


def test_open_14_a_pdu_size_of_11_is_refused_and_the_largest_is_accepted(bench):
    aare = bench.send(aarq(request=initiate(pdu=11)), PUBLIC)
    assert (verdict(aare), information(aare)) == ((1, 1), H("0E 01 06 03"))
    assert verdict(bench.send(aarq(request=initiate(pdu=0xFFFF)), PUBLIC)) == (0, 0)


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        (b"\xc0\4" + GET[2:], H("D8 02 02")),
        (b"\xc0" + GET[2:], H("D8 02 02")),
        (GET[:9], OTHER_REASON),
        (get(H("000F FFFFFFFFFFFF"), 1), H("C401C1 01 04")),
        (b"\xc1\6" + set_(ASSOCIATION, NAME, 1)[2:], H("D8 02 02")),
        (set_(ASSOCIATION, NAME, 1)[:10], OTHER_REASON),
    ],
)
def test_data_ln_n1_and_n3_a_bad_request_ends_nothing_with_other_codes_on_purpose(request_, reply):
    bench = opened()
    bench.channel.confirming = True  # as in an I frame
    assert (bench.send(request_), bench.send(GET)) == (reply, GOT)


@pytest.mark.parametrize(
    ("context", "request_"), [(1, READ), (1, H("06 01 02FA00 01") + NAME), (2, GET)]
)
def test_data_ln_n1_and_n4_the_other_namings_services_are_not_supported(context, request_):
    assert opened(context).send(request_) == NOT_SUPPORTED


def test_rel_p1_an_association_ends_with_its_hdlc_connection():
    line = Line().register()

    def ask(control, apdu=b""):
        (frame,) = line.send(hdlc(control, "E6E600" + apdu.hex() if apdu else ""), 1)
        return H(frame.sdu)[12:-3]

    ask(0x93)
    assert verdict(ask(0x10, aarq())) == (0, 0) and ask(0x32, GET) == GOT
    ask(0x53)
    ask(0x93)
    assert ask(0x10, GET) == NOT_POSSIBLE


def test_rel_p1_an_association_ends_with_its_tcp_connection():
    def ask(link, apdu):
        return link.receive(H(f"0001 0010 0001 {len(apdu):04X}") + apdu)[8:]

    meter = Meter()
    first, second = (Wrapper(meter.env.trace, meter.server) for _ in range(2))
    assert verdict(ask(first, aarq())) == (0, 0) and ask(first, GET) == GOT
    first.close()
    assert ask(second, GET) == NOT_POSSIBLE


def test_services_with_none_in_common_the_aarq_is_refused(bench):
    aare = bench.send(aarq(request=initiate(0)), PUBLIC)
    assert (verdict(aare), information(aare)) == ((1, 1), H("0E 01 06 02"))


@pytest.mark.parametrize(("context", "proposed"), [(1, bits(19)), (1, bits(19, 23)), (2, bits(3))])
def test_services_no_more_is_negotiated_than_was_proposed(bench, context, proposed):
    aare = bench.send(aarq(context, request=initiate(proposed)), PUBLIC)
    assert int.from_bytes(information(aare)[7:10], "big") == proposed


@pytest.mark.parametrize(
    ("bit", "request_"),
    [
        (10, get(NUMBER, 0)),
        (11, get_next(1)),
        (12, H("C102C1") + TEXT + H("0200") + datablock(1, 1, octets(b"x"))),
        (14, H("C003C1 02") + NUMBER + H("0100") + TEXT + H("0100")),
        (19, GET),
        (20, set_(TEXT, octets(b"x"))),
        (21, get(PROBE, selection=H("01 01 1105"))),
        (23, action(PROBE, 2, H("0F00"))),
    ],
)
def test_services_each_is_served_only_if_it_was_negotiated(bit, request_):
    assert opened(conformance=without(bit)).send(request_) == NOT_SUPPORTED
    assert opened().send(request_)[0] == request_[0] + 4


def test_authentication_a_wrong_password_is_refused_and_locks_nobody_out(bench):
    assert verdict(bench.send(aarq(1, 1, b"87654321"), READER)) == (1, 13)
    assert verdict(bench.send(aarq(1, 1, PASSWORD), READER)) == (0, 0)


@pytest.mark.parametrize(
    ("dedicated", "general", "tag"),
    [(False, None, 0xCC), (True, None, 0xD4), (False, TITLE, 0xDB), (True, TITLE, 0xDC)],
)
def test_ciphering_a_reply_has_the_form_of_its_request(bench, dedicated, general, tag):
    peer = Secure(bench).open(dedicated_key=bytes(16))
    assert (peer.ask(GET, dedicated=dedicated, general=general), peer.seen[-1][0]) == (GOT, tag)
