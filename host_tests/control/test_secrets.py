"""Secrets in a clone's recorded objects, and on their way through a feeder or in segments."""

import json

import pytest

from clients import outside as o
from control.rig import controlled, with_objects
from control.test_network import network

OLD, NEW, NEW_KEY = b"old-password-of-some-length", b"new~PASSWORD", bytes(range(100, 116))
SMTP, CODE = "0-0:25.5.0.255", "0.0.25.5.0.255"


def everything(api):
    records, reply = [], {"more": True, "next": 0}
    while reply["more"]:
        reply = api.get(f"trace?after={reply['next']}")
        records += reply["records"]
    trees = [api("POST", "/api/decode", each) for each in records if each["decodable"]]
    return records, json.dumps([records, trees, api.get("objects")]).upper()


def assert_hidden(text, *secrets):
    for secret in secrets:
        for start in range(len(secret) - 3):
            assert secret[start : start + 4].hex().upper() not in text
        assert secret.decode("latin-1").upper() not in text


def recorded(class_id, attribute, value, code=SMTP):
    access = {"manager": {str(attribute): "read_write"}}
    keys = {"class_id": class_id, "attributes": {str(attribute): value}, "access": access}
    return {"class": "recorded", "obis": code} | keys


@pytest.mark.parametrize("class_id, attribute", [(44, 5), (46, 4), (91, 5), (100, 7), (101, 11)])
def test_a_recorded_secret_is_not_shown(class_id, attribute):
    value = {"structure": [{"text": "user"}, {"text": OLD.decode()}]}
    with controlled(with_objects(recorded(class_id, attribute, value))) as api:
        assert_hidden(json.dumps(api.get(f"objects/{SMTP}")).upper(), OLD)
        assert api.ctl("get", SMTP, "-a", attribute).out == "(secret)\n"


@pytest.mark.parametrize("short_names", [False, True])
@pytest.mark.parametrize("control", [0, 0x10, 0x30])
def test_nor_is_it_traced_when_a_client_reads_or_writes_it(control, short_names):
    level = o.Level(1, 5, control=control) if control else o.Level(1, 1, b"12345678")
    config = with_objects(recorded(46, 4, {"text": OLD.decode()}), associations=[level.settings()])
    with controlled(config) as api:
        api("PUT", "trace", {"on": True})
        with o.Pydlms("tcp", api.served.port, level, short_names).session() as peer:
            peer.client.get_association_view()
            assert peer.client.get(CODE, 46, 4).to_python() == OLD
            peer.client.set(CODE, 46, 4, o.DlmsData.octet_string(NEW))
        assert api.served.get(SMTP, "login_password") == NEW
        assert_hidden(everything(api)[1], OLD, NEW)


@pytest.mark.parametrize("size", [48, 64, 128])
def test_nor_when_it_is_cut_into_blocks(size):
    level = o.Level(1, 1, b"12345678")
    config = with_objects(
        recorded(46, 4, {"text": OLD.decode() * 5}), associations=[level.settings()]
    )
    with controlled(config) as api:
        api("PUT", "trace", {"on": True})
        with o.Pydlms("tcp", api.served.port, level, max_receive_pdu_size=size).session() as peer:
            assert peer.client.get(CODE, 46, 4).to_python() == OLD * 5
        records, text = everything(api)
        assert sum(each.get("wire", "").startswith("C402") for each in records) > 1
        assert_hidden(text, OLD)


def change_secrets(kind, port, **options):
    with o.Pydlms(kind, port, o.LEVELS["lls"], **options).session():
        pass
    with o.Pydlms(kind, port, o.LEVELS["md5"], **options).session() as peer:
        peer.client.set("0.0.40.0.1.255", 15, 7, o.DlmsData.octet_string(NEW))
        peer.client.action("0.0.40.0.0.255", 15, 2, o.DlmsData.octet_string(OLD))


ASSOCIATIONS = {"associations": [o.LEVELS[name].settings() for name in ("lls", "md5", "gmac")]}


def test_secrets_in_hdlc_segments_are_not_traced():
    with controlled(ASSOCIATIONS | {"hdlc": {"max_info_receive": 32}}, ports="hdlc") as api:
        api("PUT", "trace", {"on": True})
        change_secrets("hdlc", api.served.port)
        with o.Pydlms("hdlc", api.served.port, o.LEVELS["gmac"]).session() as peer:
            peer.change_key(NEW_KEY)
        records, text = everything(api)
    assert any(each["event"] == "rx" and "more follow" in each["text"] for each in records)
    assert_hidden(text, OLD, NEW, o.SECRET, NEW_KEY, o.aes_key_wrap(o.MASTER_KEY, NEW_KEY))


def test_secrets_in_mac_frames_are_not_traced(tmp_path):
    with network(tmp_path, "--gateway", "0", meters=[{"config": ASSOCIATIONS}]) as (api, ports):
        api("PUT", "trace", {"on": True})
        change_secrets("tcp", ports["tcp"][0])
        records, text = everything(api)
    assert {"mac", "llc", "apdu"} <= {each["layer"] for each in records}
    assert_hidden(text, OLD, NEW, o.SECRET)
