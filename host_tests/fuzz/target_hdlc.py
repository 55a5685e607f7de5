"""HDLC on a byte stream. The first byte picks the meter; that of a step says what it is."""

from functools import cache

from fuzz import frames
from fuzz.guarded import PLAIN_MANAGER, READER, drain, guarded
from fuzz.harness import join, steps
from fuzz.talks import sessions
from plcmeter.link import hdlc_frame
from plcmeter.link.hdlc_stream import HdlcStream
from plcmeter.ports.hdlc import HdlcLink
from plcmeter.trace import Trace

WEIGHT = 12
_FRAME, _SEGMENT, _BYTES, _SILENCE, _WAIT, _HANG_UP = range(6)


@cache
def _rig(locked):
    rig = guarded(locked).earn(*() if locked else (READER, PLAIN_MANAGER))
    rig.link = HdlcLink(rig.meter.config["hdlc"], rig.meter.env, rig.meter.server)
    return rig.mark()


def seeds():
    found = []
    for client, apdus in sessions():
        fields = frames.hdlc_session(client, apdus)
        addresses, request = fields[1][:3], fields[1][4:]
        segments = [b"\1" + addresses + b"\x10" + request[:9], b"\0" + addresses + b"\x12"]
        for talk in (
            [b"\0" + each for each in fields],
            [b"\2" + b"".join(map(frames.hdlc, fields))[:-3], b"\3", b"\5"],
            [b"\0" + fields[0], segments[0], segments[1] + request[9:], b"\4\x80"],
            [b"\0" + addresses + b"\x13" + frames.LLC + apdu for apdu in apdus],
            [b"\0\xfe\xff" + addresses[2:] + b"\x03" + frames.LLC + apdu for apdu in apdus],
        ):
            found += [join(locked, *talk) for locked in (b"\0", b"\1")]
    return found


def _step(link, kind, body):
    if kind <= _BYTES:
        link.feed(body if kind == _BYTES else frames.hdlc(body, kind == _SEGMENT))
    elif kind == _SILENCE:
        link.expire()
        assert not link.patience()
    elif kind == _HANG_UP:
        link.close()
    link.tick()
    return b"".join(drain(link.output))


def run(data):
    rig = _rig(bool(data and data[0] & 1)).rewind()
    for step in steps(data[1:]):
        kind = step[0] % 6
        if kind == _WAIT:
            rig.wait(step[-1])
        output = rig.exchange(_step, rig.link, kind, step[1:])
        if output:
            rig.screen(output, data)
            sent = HdlcStream(Trace()).feed(output)
            assert b"".join(sent) == output
            for frame in sent:
                hdlc_frame.parse(frame)
    rig.check()
