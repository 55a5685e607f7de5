"""The DASE of IEC 61334-4-42, for a manager who must cipher and a client who need not.

A step is a byte of options and a PDU. The options say who sends it, how, and whether the target
ciphers it, since no mutation could.
"""

from functools import cache

from fuzz.harness import Rig, join, steps
from legacy.dase_peer import (
    ABORT,
    CLIENT,
    DEDICATED_KEY,
    GLOBAL_KEY,
    READ,
    VAA,
    audt,
    element,
    initiate,
    seal,
    settings,
    write,
)

WEIGHT = 10
MAX_SIZE = 400

_GLO, _DED, _IN_AUDT, _PUBLIC, _BROADCAST, _REPORT, _OTHER_TAG = (1 << i for i in range(7))
_MAX_APDU = 239
_OBJECT = {"class": "data", "obis": "0-0:96.1.0.255", "short_name": 256, "value": {"unsigned": 7}}


@cache
def _rig():
    legacy = settings(clients=[CLIENT, CLIENT + 1])
    devices = [{"objects": [_OBJECT]}]
    rig = Rig({"llc": [], "associations": [], "logical_devices": devices, "legacy": legacy})
    rig.channel = rig.meter.server.open_channel(_MAX_APDU)
    return rig.mark()


def _seed(*parts):
    return join(*[bytes((options,)) + pdu for options, pdu in parts])


def seeds():
    opening = _GLO | _IN_AUDT, initiate(DEDICATED_KEY)
    optional = bytes.fromhex("81010F 8203414243 89017F")
    return [
        _seed(opening, (_DED, write(9)), (_GLO | _REPORT, READ), opening, (_DED, ABORT)),
        _seed(opening, (0, write(9)), (0, element(0x46, bytes(40))), (0, audt(initiate()))),
        _seed((_PUBLIC, element(0xAF, audt(initiate())[2:] + optional)), (_PUBLIC, READ)),
        _seed((_PUBLIC, b"\xaf\x80" + audt(initiate())[2:] + b"\0\0"), (_PUBLIC, ABORT)),
        _seed(
            (_GLO | _IN_AUDT | _BROADCAST, initiate(allowed=False)),
            (_GLO | _BROADCAST, write(9, 0x16)),
        ),
    ]


def run(data):
    rig = _rig().rewind()
    vde = rig.meter.legacy["vde"].vde
    nonces = []
    for counter, step in enumerate(steps(data), 1):
        options, lsdu = step[0], step[1:200]
        ciphered = bool(lsdu and options & (_GLO | _DED))
        if ciphered:
            form, key = (32, GLOBAL_KEY) if options & _GLO else (64, DEDICATED_KEY)
            tag = lsdu[0] % 32 + form ^ bool(options & _OTHER_TAG)
            lsdu = element(tag, seal(key, b"\0" + lsdu, counter))
        if options & _IN_AUDT:
            lsdu = audt(lsdu)
        client = CLIENT + bool(options & _PUBLIC)
        before = rig.state(), list(vde.vaas[VAA].contexts)
        reply = rig.channel.receive(client, 1, lsdu, bool(options & _BROADCAST))
        if not ciphered or client != CLIENT:
            assert (rig.state(), vde.vaas[VAA].contexts) == before, "a change without the right"
        if options & _REPORT:
            vde.report(VAA, [0x108])
        for sent in (reply, (rig.channel.notification() or [None])[-1]):
            if sent:
                assert len(sent) <= _MAX_APDU
                if sent[0] >= 32:
                    nonces.append(sent[2 + (sent[1] == 0x81) :][:12])
                else:
                    assert sent is reply and not ciphered, "a plain answer to a ciphered request"
                    assert client != CLIENT or sent[:2] == b"\x0e\1", "the manager's in clear"
    assert len(set(nonces)) == len(nonces), "a nonce was used twice"
    for _, _, entity in rig.channel.entities:
        invocations = entity.individual, *entity.shared.values()
        assert {each.state for each in invocations} <= {"NoCon", "IDLE"}
    rig.channel.close()
    assert not any(vaa.contexts for vaa in vde.vaas.values()), "a context was left behind"
    rig.check()
