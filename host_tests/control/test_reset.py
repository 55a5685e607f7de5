"""A reset forgets all but the frame counters that the meter has sent."""

import pytest

from clients import outside as o
from control.rig import ENERGY, MESSAGE, controlled
from plcmeter.meter import Meter
from plcmeter_tools.control.reset import fresh_store
from ports.served import SNRM, Peer, hdlc

NEW_KEY = bytes(range(100, 116))


def sent_counters(api, key=o.KEY, then=lambda peer: None):
    """Those of a session whose client counts from 1, as that of each new test would."""
    api("PUT", "trace", {"on": True})
    after = api.get("trace?last=0")["next"]
    client = o.DlmsCosem("tcp", api.served.port, o.LEVELS["gmac"], key=key)
    client.client.dlms_connection.client_invocation_counter = 1
    with client.session() as peer:
        peer.read(3, o.ENERGY, 2)
        then(peer)
    wires = [each.get("wire", "") for each in api.get(f"trace?after={after}")["records"]]
    sent = [each for each in wires if each[:2] == "DB" and "4D4D4D" in each[:10]]
    found = {each[24:32] for each in sent} | {each[6:14] for each in wires if each[:2] == "CC"}
    assert found
    return found


def test_it_is_as_at_its_start_on_every_port():
    config = {"quirks": ["bare_refusal"]}
    with controlled(config, ports=["tcp", "udp", "hdlc"]) as api:
        served = api.served
        first = api.get("objects"), api.get("faults"), api.get("")
        api.set(ENERGY, 5), api.set(MESSAGE, "01"), api("POST", "event", {"code": 7})
        api("POST", "wait", {"seconds": 5000}), api("DELETE", "faults")
        api("POST", "faults", {"fault": "hdlc.drop"})
        with Peer(served.port) as peer:
            peer.associate()
            api("POST", "reset")
            assert peer.recv() == b""
        assert (api.get("objects"), api.get("faults"), api.get("")) == first
        with Peer(served.ports["udp"], udp=True) as udp, Peer(served.ports["hdlc"]) as line:
            udp.associate()
            line.send(hdlc(SNRM))
            assert line.frame()


def test_a_client_may_count_from_1_again_but_the_meter_never_does():
    with controlled() as api:
        used = []
        for _ in range(2):
            used.append(sent_counters(api, then=lambda peer: peer.change_key(NEW_KEY)))
            used.append(sent_counters(api, NEW_KEY))
            api("POST", "reset")
        assert not used[0] & used[2] and not used[1] & used[3]
        api("POST", "reset", {"counters": True})
        assert sent_counters(api) <= used[0]


@pytest.mark.parametrize("first", [1, 0xFFFFFF00])
def test_an_associations_own_key_keeps_its_count_too(first):
    manager = o.LEVELS["gmac"].settings() | {"keys": {"encryption_key": NEW_KEY.hex()}}
    config = {"associations": [manager], "security": {"first_counter": first}}
    with controlled(config) as api:
        before = sent_counters(api, NEW_KEY)
        api("POST", "reset")
        assert min(sent_counters(api, NEW_KEY)) > max(before)


def test_the_legacy_ciphering_keeps_its_count_too():
    from plcmeter.environment import Environment
    from plcmeter.legacy.dase.aes_gcm import AesGcm

    old = Meter()
    nonce = AesGcm(old).encipher(NEW_KEY, b"x")[:12]
    new = Meter({}, Environment(store=fresh_store(old.env.store, False)))
    assert AesGcm(new).encipher(NEW_KEY, b"x")[:12] > nonce
