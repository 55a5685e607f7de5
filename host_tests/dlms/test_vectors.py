"""The standards' worked examples, through the codec and through the whole server."""

import pytest

from dlms.peer import METER_TITLE, PASSWORD, Bench, H, Secure, aarq, information, initiate, manager
from plcmeter.dlms import acse
from support.vectors import parameters, vectors

ACSE = vectors("acse")
LLS = {"authentication": "lls", "password": "12345678"}


def apdu(name):
    return H(ACSE[name]["apdu"])


def named(kind):
    return [name for name, vector in ACSE.items() if vector["decoded"]["type"] == kind]


@pytest.mark.parametrize("name", named("InitiateRequest"))
def test_initiate_requests_decode(name):
    fields = ACSE[name]["decoded"]
    assert acse.initiate_request(apdu(name)) == (
        H(fields.get("dedicated_key", "")) or None,
        fields["response_allowed"],
        fields["dlms_version"],
        int(fields["conformance"], 16),
        fields["client_max_receive_pdu_size"],
    )


@pytest.mark.parametrize("name", named("InitiateResponse"))
def test_initiate_responses_encode(name):
    fields = ACSE[name]["decoded"]
    terms = int(fields["conformance"], 16), fields["server_max_receive_pdu_size"]
    assert acse.initiate_response(*terms, fields["vaa_name"] == "FA00", None) == apdu(name)


@pytest.mark.parametrize("name", named("AARE"))
def test_aares_encode(name):
    fields = ACSE[name]["decoded"]
    assert apdu(name) == acse.aare(
        fields["context_id"],
        fields["diagnostic"],
        H(fields["user_information"]),
        H(fields.get("ap_title", "")) or None,
        fields.get("mechanism_id", 0),
        H(fields.get("authentication_value", "")),
    )


def annex_c(**association):
    return Bench(
        associations=manager(**association),
        dlms={
            "conformance": "1C533F" if association.get("naming") == "SN" else "00501F",
            "max_pdu": 500,
        },
        security={"challenge_size": 8},
        random_bytes=lambda _: H(parameters("acse")["stoc"]),
    )


@pytest.mark.parametrize("naming", ["ln", "sn"])
@pytest.mark.parametrize(
    ("request_", "reply", "association"),
    [
        ("no_security", "accepted", {}),
        ("lls", "accepted", LLS),
        ("hls", "hls", {"authentication": "hls_gmac"}),
    ],
)
def test_annex_c_associations(naming, request_, reply, association):
    bench = annex_c(naming=naming.upper(), **association)
    assert bench.send(apdu(f"aarq_{naming}_{request_}")) == apdu(f"aare_{naming}_{reply}")


def test_annex_c_refusals():
    bench = annex_c(naming="LN")
    assert bench.send(apdu("aarq_sn_no_security")) == apdu("aare_ln_rejected_context_a")
    assert bench.send(aarq(request=initiate(version=5))) == apdu(
        "aare_ln_rejected_version_too_low"
    )


def annex_d(first_counter):
    return Bench(
        associations=manager(ciphering="authenticated_encrypted", **LLS),
        dlms={"conformance": "007C1F"},
        security={"first_counter": first_counter},
    )


def test_annex_d_association():
    bench = annex_d(0x01234567)
    reply = bench.send(apdu("aarq_ln_ciphered_lls"))
    assert reply == apdu("aare_ln_ciphered")
    assert information(apdu("aarq_ln_ciphered_lls")) == apdu("glo_initiate_request")
    assert information(reply) == apdu("glo_initiate_response")
    assert bench.channel.associations[0].dedicated_key == H(parameters("acse")["dedicated_key"])
    # The annex uses one counter throughout, which makes its RLRQ a replay.
    assert bench.send(apdu("rlrq_ciphered")) is None


def test_annex_d_release():
    bench = annex_d(0x01234566)
    Secure(bench, title=METER_TITLE).propose(3, 1, PASSWORD)
    assert bench.send(apdu("rlrq_ciphered")) == apdu("rlre_ciphered")


def replay(file, client, time, names, **dlms):
    clock = {"class": "clock", "obis": "0-0:1.0.0.255", "short_name": 0x1C80, "rate": 0}
    bench = Bench(
        associations=[{"client": client, "role": "reader", **LLS}],
        logical_devices=[{"objects": [{**clock, "time": parameters(file)[time]}]}],
        dlms=dlms,
    )
    for request, reply in names:
        expected = vectors(file)[reply]["apdu"].replace("0C0102000001817E", "0C01020000017E")
        assert bench.send(H(vectors(file)[request]["apdu"]), client) == H(expected)


def test_iec_62056_8_3_a_1_apart_from_its_long_form_of_the_length_126():
    settings = {"conformance": "1C1A20", "max_pdu": 239, "block_size": 126}
    opening = ("aarq_sn_lls", "aare_sn")
    single = [opening, ("read_clock_request", "read_clock_response")]
    replay("sfsk_llc", 2, "clock_single_read", single, **settings)
    blocks = [
        opening,
        ("read_clock_x13_request", "read_clock_x13_block_1"),
        ("read_next_block_request", "read_clock_x13_block_2"),
    ]
    replay("sfsk_llc", 2, "clock_block_read", blocks, **settings)


def test_iec_62056_8_3_a_2():
    names = [("aarq_ln_lls", "aare_ln"), ("get_clock_request", "get_clock_response")]
    replay("sfsk_hdlc", 0x64, "clock", names, conformance="007C1F", quality_of_service=0)
