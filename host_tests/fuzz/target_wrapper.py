"""Both wrappers. The first byte picks datagrams, a stream or the short wrapper, and the meter."""

import struct
from functools import cache

from fuzz.guarded import PLAIN_MANAGER, READER, drain, guarded
from fuzz.harness import join, steps
from fuzz.talks import sessions
from plcmeter.link.short_wrapper import ShortWrapper
from plcmeter.link.wrapper import Wrapper
from plcmeter.trace import Drop

WEIGHT = 8
_STREAM, _SHORT, _LOCKED = 1, 2, 4


@cache
def _rig(locked):
    rig = guarded(locked).earn(*() if locked else (READER, PLAIN_MANAGER))
    given = rig.meter.env.trace, rig.meter.server
    rig.wrapper, rig.short = Wrapper(*given), ShortWrapper(*given)
    return rig.mark()


def seeds():
    found = []
    for client, apdus in sessions():
        for locked in 0, _LOCKED:
            long = [struct.pack(">4H", 1, client, 1, len(apdu)) + apdu for apdu in apdus]
            short = [bytes([1, client]) + apdu for apdu in apdus]
            for mode, messages in (0, long), (_STREAM, long), (_SHORT, short):
                found.append(join(bytes([mode | locked]), *messages))
    return found


def _send(wrapper, message, stream):
    first = wrapper.feed(message) if stream else wrapper.receive(message)
    return [first] * bool(first) + drain(wrapper.output)


def run(data):
    mode = data[0] if data else 0
    rig = _rig(bool(mode & _LOCKED)).rewind()
    wrapper = rig.short if mode & _SHORT else rig.wrapper
    stream = mode & (_STREAM | _SHORT) == _STREAM
    for message in steps(data[1:]):
        try:
            replies = rig.exchange(_send, wrapper, message, stream)
        except Drop:  # how a stream tells its port to hang up
            assert stream
            break
        for reply in replies:
            rig.screen(reply, data)
            assert mode & _SHORT or struct.unpack_from(">H4xH", reply) == (1, len(reply) - 8)
    wrapper.close()
    rig.check()
