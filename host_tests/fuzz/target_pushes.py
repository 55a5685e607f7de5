"""What reaches a meter that pushes: destinations, confirmations, and the mode E opening.

The first byte picks one of those. No socket is opened.
"""

from functools import cache

from fuzz.guarded import MANAGER, READER, drain, guarded
from fuzz.harness import join, steps
from fuzz.talks import PUSH
from plcmeter.dlms.pushing import Push
from plcmeter.ports.destinations import LOOPBACK, admit
from plcmeter.ports.mode_e import ModeELink
from plcmeter.trace import Drop
from ports.served import DISC, SNRM, aarq, hdlc

WEIGHT = 3
_DESTINATION, _CONFIRMATION, _OPENING = range(3)
_SILENCE = b"\0"


@cache
def _rig():
    rig = guarded(True, serial={"mode_e": True, "address": "7"})
    rig.lines = []
    rig.link = ModeELink(rig.meter, 9600, lambda *line: rig.lines.append(line))
    return rig.mark()


def seeds():
    opening = b"/?7!\r\n", _SILENCE, b"\x06252\r\n", _SILENCE, _SILENCE
    session = hdlc(SNRM), hdlc(0x10, aarq()), hdlc(DISC), _SILENCE
    return [
        join(b"\0", b"127.0.0.1:4059", b"[::1]:1", b"localhost", b"192.0.2.1:1", b"hes.example"),
        join(b"\1", b"\x10\x40\0\0\1\0", b"\xdb\x08HEAD-END\x17\x30" + bytes(22)),
        join(b"\2", *opening, *session, *opening),
    ]


def _destination(rig, data):
    try:
        host, port = admit(data, LOOPBACK)
    except Drop:
        return
    assert (len(host), host[0]) == (4, 127) or host == bytes(15) + b"\1"
    assert 0 < port < 65536


def _confirmation(rig, data):
    setup = rig.meter.model.devices[1].find(PUSH[2:])
    for setup.client, setup.sent in (MANAGER, 0), (READER, 0):
        push = Push(rig.meter.server, setup, 0x0F, b"\0", True)
        try:
            if push.may_confirm(setup.client, 1, data):
                push.check_confirmation(data)
                assert setup.client == READER and data[2:5] == b"\0\0\1"
        except Drop:
            pass


def _opening(rig, data):
    link = rig.link
    if data != _SILENCE:
        link.feed(data)
    elif link.patience():
        link.expire()
    link.tick()
    output = b"".join(drain(link.output))
    rig.screen(output, data)
    assert output[:1] != b"\x7e" or not rig.lines[-1][1], "HDLC before the opening"
    assert 300 <= rig.lines[-1][0] <= 9600


def run(data):
    rig = _rig().rewind()
    rig.link.close()
    for step in steps(data[1:]):
        (_destination, _confirmation, _opening)[data[0] % 3](rig, step)
    rig.check()
