"""Faults of the application layer and its security, judged by outside clients or separate code."""

import pytest

from clients import outside as o
from dlms.peer import (
    ASSOCIATION,
    CLOCK,
    NUMBER,
    TEXT,
    H,
    Secure,
    aarq,
    datablock,
    get,
    get_next,
    manager,
    octets,
    verdict,
    without,
)
from faults.rig import Rig
from plcmeter.environment import MemoryStore

SECURED = manager(ciphering="authenticated_encrypted")
SMALL_BLOCKS = {"block_size": 40}


@pytest.mark.parametrize("client", o.CLIENTS)
def test_an_association_is_refused_once(plc_meter, client):
    served = plc_meter({"faults": [{"fault": "dlms.refuse", "nth": 1, "diagnostic": 13}]})
    with pytest.raises(Exception, match="(?i)authentication.?fail|diagnostic.* 13"):
        o.CLIENTS[client]("tcp", served.port, o.LEVELS["lls"]).session().__enter__()
    with o.CLIENTS[client]("tcp", served.port, o.LEVELS["lls"]).session():
        pass


def test_a_refused_association_is_not_open():
    rig = Rig(faults=["dlms.refuse"])
    assert verdict(rig.send(aarq())) == (1, 1)
    assert rig.send(get(NUMBER)) == H("D80101")


@pytest.mark.parametrize("level", ["lls", "gmac"])
@pytest.mark.parametrize("client", o.CLIENTS)
def test_outside_clients_see_a_long_get_aborted(plc_meter, client, level):
    served = plc_meter()
    served.faults.add("dlms.abort", block=3, object=o.PROFILE, nth=1)
    day = o.utc(2025, 12, 28), o.utc(2025, 12, 30)
    peer = o.CLIENTS[client]("tcp", served.port, o.LEVELS[level])
    with pytest.raises(Exception, match="(?i)long.get.*aborted"), peer.session():
        peer.rows(*day)
    with o.CLIENTS[client]("tcp", served.port, o.LEVELS[level]).session() as peer:
        assert len(peer.rows(*day)) == 193


def test_a_get_is_aborted_at_its_block():
    rig = Rig(dlms=SMALL_BLOCKS, faults=[{"fault": "dlms.abort", "block": 4}]).open()
    replies = [rig.send(get(ASSOCIATION))] + [rig.send(get_next(n)) for n in (1, 2, 3)]
    assert [reply[3] for reply in replies] == [0, 0, 0, 1]
    assert replies[3] == H("C402C1 01 00000004 01 0F")


def test_a_read_and_a_set_are_aborted():
    rig = Rig(dlms=SMALL_BLOCKS, faults=["dlms.abort"]).open(context=2)
    assert rig.send(H("0501 02FA08"))[:6] == H("0C0102 00 0001")
    assert rig.send(H("0501 050001")) == H("0C01 010E")

    rig = Rig(faults=["dlms.abort"]).open()
    value = octets(b"abcd")
    assert rig.send(H("C102C1") + TEXT + H("0200") + datablock(0, 1, value[:3]))[1] == 2
    assert rig.send(H("C103C1") + datablock(1, 2, value[3:])) == H("C503C1 11 00000001")
    assert rig.meter.model.get("0-0:96.1.1.255") == b"text"


def general_blocks(rig):
    """The numbers of the blocks that answer a request with a window of 4."""
    request = get(ASSOCIATION)
    blocks = [rig.send(H("E0 84 0001 0000") + bytes([len(request)]) + request)]
    while block := rig.channel.pending(1, 1):
        blocks.append(block)
    return [block[3] if block != H("E080 0000 0000 00") else "abort" for block in blocks]


@pytest.mark.parametrize(
    ("fault", "numbers"),
    [
        ({"fault": "dlms.abort", "block": 3}, [1, 2, "abort"]),
        ({"fault": "dlms.drop", "nth": 1}, [2, 3, 4]),
        ({"fault": "dlms.drop", "nth": 3, "object": "0-0:40.0.0.255"}, [1, 2, 4]),
        ({"fault": "dlms.duplicate", "nth": 2}, [1, 2, 2, 3, 4]),
    ],
)
def test_a_burst_of_general_blocks(fault, numbers):
    rig = Rig(dlms=SMALL_BLOCKS).open()
    rig.meter.faults.add(fault)
    assert general_blocks(rig) == numbers


def test_the_later_blocks_of_a_transfer_concern_its_object():
    fault = {"fault": "dlms.drop", "object": "0-0:40.0.0.255", "nth": 3}
    rig = Rig(dlms=SMALL_BLOCKS, faults=[fault]).open()
    requests = get(NUMBER), get(ASSOCIATION), get_next(1), get_next(2), get(CLOCK)
    assert [bool(rig.send(request)) for request in requests] == [True, True, True, False, True]
    assert rig.meter.faults.list()[0]["seen"] == 3


def counters(rig, count=4, start=0):
    client = Secure(rig, counter=start).open()
    for _ in range(count):
        client.ask(get(NUMBER))
    return [counter for _, _, counter in client.seen]


def test_a_counter_is_repeated():
    rig = Rig(associations=SECURED, faults=[{"fault": "security.repeat", "nth": 2}])
    assert counters(rig) == [1, 2, 2, 3, 4]


def test_a_counter_jumps_and_is_not_used_again_after_a_restart():
    store, jump = MemoryStore(), {"fault": "security.jump", "by": 70000, "nth": 3}
    assert counters(Rig(store, associations=SECURED, faults=[jump])) == [1, 2, 70003, 70004, 70005]
    assert counters(Rig(store, associations=SECURED), start=5000)[0] > 70005


def test_a_jump_stops_at_the_last_counter():
    rig = Rig(associations=SECURED, faults=[{"fault": "security.jump", "by": "0xFFFFFFFF"}])
    assert counters(rig, 0) == [0xFFFFFFFF]


def test_dlms_cosem_rejects_a_repeated_counter_and_accepts_a_jump(plc_meter):
    served = plc_meter({"faults": ["security.jump"]})
    peer = o.DlmsCosem("tcp", served.port, o.LEVELS["gmac"])
    with pytest.raises(Exception, match="(?i)invocation counter"), peer.session():
        assert peer.read(1, o.NAME, 2)
        served.faults.add("security.repeat")
        peer.read(1, o.NAME, 2)
    assert served.faults.list()[1]["fired"]


@pytest.mark.parametrize("client", ["dlms-cosem", "pydlms"])
def test_outside_clients_reject_a_broken_tag(plc_meter, client):
    served = plc_meter({"faults": [{"fault": "security.tag", "object": o.ENERGY}]})
    peer = o.CLIENTS[client]("tcp", served.port, o.LEVELS["gmac"])
    with pytest.raises(Exception, match="(?i)tag|decrypt"), peer.session():
        assert peer.read(1, o.NAME, 2) and not served.faults.list()[0]["fired"]
        peer.read(3, o.ENERGY, 2)
    assert served.faults.list()[0]["fired"] == 1


@pytest.mark.parametrize("long", [False, True])
def test_only_the_tag_is_broken(long):
    def sealed(*faults):
        rig = Rig(associations=SECURED, dlms={"block_size": 400})
        client = Secure(rig).open(conformance=without(11))
        for fault in faults:
            rig.meter.faults.add(fault)
        reply = client.send(get(ASSOCIATION if long else NUMBER))
        whole = b""
        while reply[0] == 0xE0:
            whole += reply[7 + (reply[6] & 3) * (reply[6] >> 7) :]
            last, number = reply[1] & 0x80, reply[2:4]
            reply = b"\0" if last else rig.send(H("E081") + number + number + b"\0")
        assert bool(whole) == long
        return whole or reply

    good, bad = sealed(), sealed("security.tag")
    assert good[:-1] == bad[:-1] and good[-1] ^ bad[-1] == 1


def test_a_reply_without_a_tag_is_no_occasion():
    rig = Rig(associations=manager(ciphering="encrypted"), faults=["security.tag"])
    assert Secure(rig, 0x20).open().ask(get(NUMBER)) == H("C401C1 00 1107")


@pytest.mark.parametrize("first", ["get", "aarq"])
def test_the_power_ends_the_associations_of_a_channel_that_the_user_holds(first):
    rig = Rig().open()
    rig.meter.faults.add("power.lose", nth=1)
    assert rig.send(get(NUMBER)) is None and rig.send(get(NUMBER)) is None
    rig.meter.poll(10)
    if first == "get":
        assert rig.send(get(NUMBER)) == H("D80101")
    assert rig.open().send(get(NUMBER)) == H("C401C1 00 1107")
