"""The settings, the manual's examples, a user's algorithm, the client's checks and decode."""

import json
import re
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import settings as property_settings
from hypothesis import strategies as st

from legacy.dase_peer import (
    DEDICATED_KEY,
    GLOBAL_KEY,
    METER_TITLE,
    READ,
    SEVEN,
    TITLE,
    WRONG_KEY,
    Peer,
    audt,
    element,
    initiate,
    seal,
    settings,
)
from plcmeter import config
from plcmeter_tools.concentrator import ConversationError
from plcmeter_tools.concentrator.dase import AesGcm, DaseLink
from plcmeter_tools.concentrator.vde import ServiceError, VdeClient
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.explain import Keys, explain, render

PAGE = (Path(__file__).parents[2] / "docs" / "legacy-dase.md").read_text()
XOR_KEY = bytes.fromhex("0123456789ABCDEF")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


class Llc:
    """A data link to a Peer's meter, or one that gives `reply` to everything."""

    max_apdu = 239

    def __init__(self, peer=None, reply=None):
        self.peer, self.reply = peer, reply

    def send(self, apdu):
        if self.peer:
            self.reply = self.peer.data(apdu)

    def listen(self):
        return self.reply


@pytest.fixture
def masking(tmp_path, monkeypatch):
    (tmp_path / "masking.py").write_text(blocks("python")[1])
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("masking")
    del sys.modules["masking"]


def test_the_first_example_of_the_manual(capsys):
    exec(blocks("python")[0], {"settings": json.loads(blocks("json")[0])})
    assert capsys.readouterr().out.startswith("[b'\\x07")


def test_an_algorithm_of_the_users(masking):
    peer = Peer(settings(**json.loads(blocks("json")[1])["legacy"]["dase"]))
    llc = Llc(peer)
    client = VdeClient(DaseLink(llc, masking.Xor(None), XOR_KEY))
    with pytest.raises(ServiceError):
        client.initiate(dedicated_key=bytes(16))
    client.initiate(dedicated_key=b"\xff" * 8)
    assert client.read(0x108) == [7]
    assert llc.reply == bytes.fromhex("4C07 FF F3FEFFEEF8 DA")
    assert peer.data(bytes.fromhex("4502 0102")) is None
    assert "wrong checksum" in peer.drops[-1]


def test_an_algorithm_that_adds_more_than_it_says_sends_nothing(masking, monkeypatch):
    peer = Peer(settings(algorithm="masking.Xor", global_key=XOR_KEY.hex()))
    monkeypatch.setattr(peer.meter.legacy["dase"].algorithm, "encipher", lambda *_: bytes(240))
    with pytest.raises(ConversationError, match="no response"):
        VdeClient(DaseLink(Llc(peer), masking.Xor(None), XOR_KEY)).initiate()
    assert "exceed the link's 239" in peer.drops[-1]


def test_flashing_takes_the_users_algorithm_along(masking):
    bundle = Bundle("pico", json.loads(blocks("json")[1]))
    assert bundle.sources()["masking"] == Path(masking.__file__)
    assert "plcmeter.legacy.dase.aes_gcm" not in bundle.sources()
    assert "plcmeter.legacy.dase.invocation" in bundle.preloaded()
    checked = {}
    exec(bundle._checked(b""), checked)
    assert checked["config"]()["legacy"]["dase"]["algorithm"] is masking.Xor


@pytest.mark.parametrize(
    ("dase", "message"),
    [
        ({"clients": []}, "clients: expected at least one"),
        ({"clients": [16]}, "clients: client 16 of device 1 is taken"),
        ({"sap": 2}, "sap: there is no logical device 2"),
        ({"context_names": []}, "context_names: expected at least one"),
        ({"context_names": ["2081"]}, r"context_names\[0\]: expected the contents"),
        ({"audt_tag": "0x21"}, "audt_tag: 0x21 is the tag of a DLMS PDU"),
        ({"audt_tag": 88}, "audt_tag: 0x58 is the tag of a DLMS PDU"),
        ({"global_key": "C0FFEE"}, "global_key: AesGcm does not take this key of 3 bytes$"),
        ({"algorithm": "des"}, "algorithm: expected aes_gcm or module.Class"),
        ({"algorithm": "nowhere.Des"}, "algorithm: cannot import Des from nowhere"),
        ({"algorithm": "json.JSONDecoder"}, "algorithm: JSONDecoder is no class with OVERHEAD"),
    ],
)
def test_mistakes_in_the_settings(dase, message):
    with pytest.raises(config.ConfigError, match="^legacy.dase." + message):
        config.load({"legacy": {"dase": dase}})


def from_meter(pdu, key=GLOBAL_KEY, tag=44, first=b"\0"):
    return element(tag, seal(key, first + pdu, 5, METER_TITLE))


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (None, "no response"),
        (SEVEN, "not ciphered as it should be"),
        (from_meter(SEVEN, tag=76), "not ciphered as it should be"),
        (from_meter(SEVEN) + b"\0", "wrong length"),
        (element(44, bytes(5)), "cut short"),
        (from_meter(SEVEN, WRONG_KEY), "tag is wrong"),
        (from_meter(SEVEN, first=b"\1"), "deciphers to"),
        (from_meter(SEVEN, tag=45), "deciphers to"),
        (element(44, seal(GLOBAL_KEY, b"\0" + SEVEN, 5)), "replay"),
    ],
)
def test_the_client_takes_no_bad_response(reply, message):
    with pytest.raises(ConversationError, match=message):
        DaseLink(Llc(reply=reply), AesGcm(TITLE), GLOBAL_KEY).request(READ)


def test_the_client_takes_a_response_once():
    link = DaseLink(Llc(reply=from_meter(SEVEN)), AesGcm(TITLE), GLOBAL_KEY)
    assert link.request(READ) == SEVEN
    with pytest.raises(ConversationError, match="replay"):
        link.request(READ)


def explained(lsdu, **keys):
    explanation = explain(lsdu, "apdu", Keys(**keys), profile="dase")
    return explanation, {field.name: field for field in explanation.walk()}


OPENING = audt(element(33, seal(GLOBAL_KEY, b"\0" + initiate(DEDICATED_KEY), 3)))
FULL = element(0xAF, audt(initiate())[2:] + bytes.fromhex("81010F 8203414243 89017F"))


def test_decode_explains_an_audt():
    explanation, fields = explained(FULL)
    assert not explanation.problems
    assert b"".join(field.raw for field in explanation.walk()) == FULL
    assert fields["application-context-name"].meaning == "default DCP context"
    assert fields["quality-of-service"].meaning == "1.5 s"
    assert fields["calling-AP-title"].meaning == '"ABC"'
    assert fields["called-AE-invocation-identifier"].value == 127
    assert not explained(b"\xaf\x80" + FULL[2:] + b"\0\0")[0].problems


@pytest.mark.parametrize("tag", [0x0F, 0x60, 0x6F])
def test_the_tag_of_the_audt_can_be_set(tag):
    peer = Peer(settings(anonymous=True, audt_tag=tag))
    assert peer.data(audt(initiate())) is None and "tag AF" in peer.drops[-1]
    lsdu = bytes((tag,)) + audt(initiate())[1:]
    assert peer.data(lsdu)[0] == 8 and peer.data(READ) == SEVEN
    assert VdeClient(DaseLink(Llc(peer), audt_tag=tag)).initiate().vaa_name == 0x17
    explanation, fields = explained(lsdu)
    assert not explanation.problems and {"AUDT", "initiateRequest"} <= set(fields)


def test_decode_deciphers_with_the_key():
    explanation, fields = explained(OPENING, key=GLOBAL_KEY)
    assert not explanation.problems
    assert (fields["counter"].value, fields["dedicated-key"].value) == (3, DEDICATED_KEY)
    assert "needs the key" in explained(OPENING)[1]["ciphered string"].meaning
    (problem,) = explained(OPENING, key=WRONG_KEY)[0].problems
    assert "wrong key" in problem.cause and not problem.malformed
    reply = from_meter(SEVEN, DEDICATED_KEY, 76)
    fields = explained(reply, key=GLOBAL_KEY, dedicated_key=DEDICATED_KEY)[1]
    assert {"ded-readResponse", "plain text"} <= set(fields)


@pytest.mark.parametrize(
    ("lsdu", "cause"),
    [
        (bytes.fromhex("AF03 040115"), "has the tag 04"),
        (element(0xAF, FULL[2:] + b"\x81\1\0"), "out of order"),
        (FULL[:-1] + b"\x80", "no 0 to 127"),
        (b"\xaf\x80" + FULL[2:] + b"\0\1", "does not end with 00 00"),
        (from_meter(SEVEN, first=b"\1"), "does not start with 00 0C"),
    ],
)
def test_decode_names_the_fault(lsdu, cause):
    assert cause in explained(lsdu, key=GLOBAL_KEY)[0].malformed.cause


@property_settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([OPENING, FULL, from_meter(SEVEN)]), st.data())
def test_decode_reports_every_cut_and_survives_every_change(lsdu, data):
    place = data.draw(st.integers(1, len(lsdu) - 1))
    assert explained(lsdu[:place], key=GLOBAL_KEY)[0].malformed
    changed = lsdu[:place] + data.draw(st.binary(min_size=1, max_size=1)) + lsdu[place + 1 :]
    assert list(render(explained(changed, key=GLOBAL_KEY)[0].fields))
