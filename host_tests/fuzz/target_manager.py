"""A manager's requests, which reach every object; then time passes, and the meter restarts.

The first byte picks the association, and whether there is a restart. That of a step says what it
is and how it is protected. The target does the ciphering.
"""

from functools import cache

from cryptography.hazmat.primitives.keywrap import aes_key_wrap

from dlms.peer import MASTER_KEY, H, action, get, octets, set_
from fuzz import talks
from fuzz.client import Client
from fuzz.guarded import MANAGER, PLAIN_MANAGER, READER, drain, guarded
from fuzz.harness import join, steps
from fuzz.typed import Source
from plcmeter.codec import axdr

WEIGHT = 24
_CIPHERED, _SHORT_NAMES, _GENERAL_BLOCKS, _RESTART, _OPTIONAL = 1, 2, 4, 8, 16
# A member is an object and an attribute, or from 128 on a method. _VALUE writes to it, _TYPED
# does so with the right type, and _READ may add a selector.
_APDU, _VALUE, _TYPED, _READ, _NEXT, _WAIT, _IN_BLOCKS = range(7)
_DEDICATED, _GENERAL = 8, 16
_CONTROLS = 0x30, 0x10, 0x20, 0x70, 0x50, 0x30, 0x30, 0  # by the top three bits
_TIME = H("090C 07EA0102FF 03040500 8000FF")
_CLOCK_COLUMN = H("0204 120008 09060000010000FF 0F02 120000")
_SELECTIONS = (
    H("01 0204") + _CLOCK_COLUMN + _TIME.replace(b"\xea\1\2", b"\xe9\x0c\x1f") + _TIME + b"\1\0",
    H("01 0204") + _CLOCK_COLUMN + b"\0" + _TIME + b"\1\1" + _CLOCK_COLUMN,
    H("02 0204 0600000001 0600000002 120001 120000"),
)
# By class and member: what neither a default nor a value of zeros would reach.
_VALUES = {
    (7, 3): [b"\1\2" + _CLOCK_COLUMN + H("0204 120003 09060100010800FF 0F03 120001")],
    (8, 2): [_TIME, _TIME.replace(b"\x07\xea", b"\x08\x30")],
    (8, 132): [b"\2\3" + _TIME * 3],
    (8, 8): [b"\3\1"],
    (8, 134): [H("10FF00")],
    (9, 2): [H("0101 0202 120001 0101 0205 1602 120008 09060000010000FF 0F06 10FF00")],
    (11, 129): [H("0203 120001 0905FFFF0102FF 1102")],
    (18, 129): [H("0202 090141 0600000002")],
    (18, 130): [H("0202 0600000000 09020102")],
    (20, 10): [_TIME],
    (22, 4): [
        H("0101 0202 0904FF000000 0905FFFFFFFFFF"),
        H("0101 0202 090400100000 090507EA0101FF"),
    ],
    (40, 4): [b"\1\1\2\2" + _TIME + _TIME.replace(b"\3\4", b"\4\4")],
    (64, 130): [
        bytes([1, 1, 2, 2, 22, key]) + octets(aes_key_wrap(MASTER_KEY, b"a brand-new key!"))
        for key in range(3)
    ],
}


@cache
def _rig(mode):
    rig = guarded(llc=["connectionless"]).earn(MANAGER, PLAIN_MANAGER, READER)
    conformance = talks.GENERAL_BLOCKS_ONLY if mode & _GENERAL_BLOCKS else 0xFFFFFF
    rig.client = Client(rig, MANAGER if mode & _CIPHERED else PLAIN_MANAGER, mode & _OPTIONAL)
    rig.client.open(bool(mode & _SHORT_NAMES), conformance=conformance, pdu=160)
    rig.reader = Client(rig, READER).open(False)  # It gets the pushes.
    rig.objects = rig.meter.model.devices[1].objects
    return rig.mark()


def _member_seeds(number, obj):
    def step(kind, member, value=b""):
        return bytes([kind, number, member]) + value

    read = step(_READ, 0)
    for index, (_, _, mode, _) in enumerate(obj.ATTRIBUTES, 2):
        if mode & 2:
            values = [step(_TYPED, index, b"\1\1\1\1"), step(_TYPED, index, bytes(3) + b"\1")]
            if obj.class_id != 15:
                values.append(step(_VALUE, index, obj.read(None, index)))
            yield from ([value, step(_READ, index)] for value in values)
    yield from ([step(_TYPED, index), read] for index in range(129, 129 + len(obj.METHODS)))
    known = [
        step(_VALUE, member, value)
        for (class_id, member), values in _VALUES.items()
        for value in values
        if class_id == obj.class_id
    ]
    yield from ([each, b"\5\x30", read] for each in known)
    yield [b"\5\x40", read, b"\4"]
    yield [*known, *[step(_TYPED, 129 + i) for i in range(len(obj.METHODS))][::-1], read]
    if obj.class_id == 7:
        yield from ([step(_READ, 2, selection), b"\4"] for selection in _SELECTIONS)


def seeds():
    rig = _rig(0).rewind()
    found, classes = [], set()
    for mode in range(8):
        device = rig.meter.model.devices[1]
        for talk in talks.sn_requests(device) if mode & _SHORT_NAMES else talks.ln_requests():
            found.append(join(bytes([mode]), *[b"\0" + request for request in talk]))
            if mode & _CIPHERED:
                found.append(join(bytes([mode]), b"\x0e" + talk[0], b"\x14", b"\x18" + talk[-1]))
            if mode == 4:
                found += [join(b"\x14", *[bytes([i << 5]) + r for r in talk]) for i in (1, 2)]
    for number, obj in enumerate(rig.objects):
        if type(obj) not in classes or obj.class_id == 9:
            classes.add(type(obj))
            for i, talk in enumerate(_member_seeds(number, obj)):
                found.append(join(bytes([(0, _SHORT_NAMES, _RESTART, _CIPHERED)[i % 4]]), *talk))
    return found


def _member_request(kind, body, objects, short_names):
    source = Source(body, objects)
    obj, member = source.pick(objects), source.byte()
    index, is_method, value = member & 31, member > 127, body[2:]
    rows = obj.METHODS if is_method else (None, *obj.ATTRIBUTES)
    if kind == _TYPED and 0 < index <= len(rows):
        value = source.data(rows[index - 1][1] if rows[index - 1] else axdr.ANY)
    if short_names:
        name = obj.short_name + obj.METHOD_OFFSET * is_method + 8 * max(index - 1, 0)
        name = (name & 0xFFFF).to_bytes(2, "big")
        if kind == _READ:
            return b"\5\1" + (b"\4" if value else b"\2") + name + value
        return b"\6\1\2" + name + b"\1" + value
    target = obj.class_id.to_bytes(2, "big") + obj.logical_name
    if kind == _READ:
        return get(target, index, selection=b"\1" + value if value else b"\0")
    return action(target, index, value) if is_method else set_(target, value, index)


def _next_block(reply, short_names):
    """The request for the block after `reply`, which is plain."""
    if reply[:1] == b"\xe0":
        return b"\xe0\x83\0\1" + reply[2:4] + b"\0"
    if short_names:
        return b"\5\1\5" + reply[4:6]
    return (b"\xc3" if reply[:1] == b"\xc7" else b"\xc0") + b"\2\xc1" + reply[4:8]


def _ask(client, step, plain):
    """The last reply, deciphered if it came whole."""
    how = bool(step[0] & _DEDICATED), bool(step[0] & _GENERAL), _CONTROLS[step[0] >> 5]
    apdu = client.protect(plain, *how)
    if step[0] & 7 == _IN_BLOCKS:
        client.send(talks.general_block(0x42, 1, 0, apdu[:8]))
        replies = client.send(talks.general_block(0x82, 2, 0, apdu[8:]))
    else:
        replies = client.send(apdu)
    if plain[:1] == b"\x60":
        client.size = 0xFFFF  # perhaps another association
    assert all(len(reply) <= client.size for reply in replies), "longer than the client's PDU size"
    reply = replies[-1] if replies else b""
    if reply and apdu != plain and reply[0] not in (0x0E, 0xD8, 0xE0):
        return client.secure.unprotect(reply)
    return reply


def run(data):
    mode = data[0] if data else 0
    rig = _rig(mode & 0x17).rewind()
    short_names, reply, writes = bool(mode & _SHORT_NAMES), b"", rig.store.writes
    for step in steps(data[1:]):
        kind, body = step[0] & 7, step[1:]
        if kind == _WAIT:
            rig.wait(step[-1] ** 2 if len(step) < 3 else step[-1] ** 3 * 8)
            continue
        if kind == _NEXT:
            body = _next_block(reply, short_names)
        elif kind in (_VALUE, _TYPED, _READ):
            body = _member_request(kind, body, rig.objects, short_names)
        reply = _ask(rig.client, step, body)
        rig.screen(reply, data)
    if rig.store.writes > writes:
        rig.wait(1000)
    for client in rig.client, rig.reader:
        drain(client.channel.notification, 2000)
    if mode & _RESTART and rig.store.writes > writes:
        rig = rig.restarted()
        rig.wait(1000)
    rig.check()
