"""IEC 62056-51, from a stranger and from clients that have authenticated.

The first byte chooses who sends. A step is a TPDU; or, from those who have authenticated and if
it does not start like one, a DLMS PDU, which is then masked and wrapped as the standard asks.
"""

from functools import cache

from fuzz.harness import Rig, join, steps
from plcmeter.codec.axdr import length
from support.plus_bench import (
    GET_STATUS,
    INITIATE,
    KEYS,
    MANAGER,
    NUMBER,
    READ,
    READER,
    Peer,
    settings,
    string,
)

WEIGHT = 10
STRANGER, CHALLENGED, AS_READER, AS_MANAGER, AS_MANAGEMENT = range(5)
h = bytes.fromhex


@cache
def _rig():
    rig = Rig(settings(alarms={READER: ["3132"]}, buffer_pool=512, max_packet=100))
    meter = rig.meter
    rig.peers = [
        Peer(meter),
        Peer(meter),
        Peer(meter, READER).associate(),
        Peer(meter).associate(address=b"12"),
        Peer(meter, dtsap=0).associate(),
    ]
    rig.peers[CHALLENGED].authenticate()
    rig.streams = [None, None] + [peer.mask(bytes(600)) for peer in rig.peers[AS_READER:]]
    return rig.mark()


def seeds():
    authenticate = h("B001 04 0017 1122334455667788")
    initiate = h("B001 06") + bytes(9) + string(b"12") + string(INITIATE)
    write = h("06 01 02 0108 01 1109")
    managing = [
        "05 03 02 0028 02 0038 02 0040",
        "06 01 02 0018 01 1100",
        "06 01 02 0028 01 0102 0202 120000 100017 0202 120001 10000F",
        "06 01 02 0030 01 0101 0202 10000F 0908 0102030405060708",
        "06 01 02 0038 01 0101 0202 100017 0901 51",
        "04 0030",
    ]
    return [
        join(b"\0", authenticate, initiate, h("B001 00") + string(write)),
        join(b"\0", h("A401 04 00"), h("A000 04"), h("B401 0F 1122334455667788"), h("0000")),
        join(b"\1", initiate, authenticate),
        join(b"\2", READ, write, GET_STATUS, h("05 01 02 0208"), h("B001 09 01 15")),
        join(b"\3", write, h("00 07 0004"), h("03 0000000000"), authenticate),
        join(b"\x83", READ, h("A001") + bytes(500)),
        *[join(b"\4", h(pdu), h("05 01 02 0030")) for pdu in managing],
    ]


def _tpdu(rig, who, step):
    if who < AS_READER or step[0] >> 5 == 0b101:
        return step
    if step[0] not in (2, 3, 4):
        step = bytes(a ^ b for a, b in zip(step, rig.streams[who], strict=False))
    return bytes((0xB0, rig.peers[who].dtsap, 0)) + length(len(step)) + step


def run(data):
    rig = _rig().rewind()
    first = data[0] if data else 0
    who = (first & 0x7F) % 5
    peer, management = rig.peers[who], rig.meter.legacy["plus"].management
    before, lists = rig.state(), dict(management.values)
    if first & 0x80:
        rig.meter.legacy["vde"].vde.report(READER, [NUMBER])
    peer.link.heard.clear()
    for step in steps(data[1:]):
        peer.link.send(_tpdu(rig, who, step))
        peer.link.heard.append(peer.link.fetch())
    rig.check()
    heard = [tpdu for tpdu in peer.link.heard if tpdu]
    assert all(len(tpdu) <= 102 and tpdu[0] >> 5 == 0b101 for tpdu in heard)
    assert not any(key in tpdu for key in KEYS.values() for tpdu in heard), "a key was sent"
    if who < AS_READER:
        assert all(tpdu[2] == 5 for tpdu in heard), "more than a challenge, without the key"
        assert not any(each.context for each in peer.entity.controllers.values())
    if who != AS_MANAGER:
        assert rig.state() == before, "the state changed without the right"
    if who < AS_MANAGER:
        assert management.values == lists, "the management VDE changed without the right"
    if who == AS_MANAGER:
        assert management.secret(MANAGER)[1] == KEYS[MANAGER]
