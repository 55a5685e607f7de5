"""Every way of asking, built byte by byte and sent through Channel.receive.

A route takes a client and items (Thing, attribute or -method, value). For each item it gives the
Data that came back, a result code, or None if the request has no reply.
"""

import copy
import functools
import hashlib
import json
import random

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from dlms import peer
from dlms.peer import H, octets, size, split
from plcmeter import config
from plcmeter.environment import Environment
from plcmeter.meter import Meter

DENIED = 3
_MECHANISMS = ["none", "lls", "hls", "hls_md5", "hls_sha1", "hls_gmac"]
_SIZES = {0: 0, 3: 1, 5: 4, 6: 4, 15: 1, 16: 2, 17: 1, 18: 2, 22: 1, 25: 12}
_BY_ENTRY = H("0204 0600000001 0600000000 120001 120000")
_LIST = 12


@functools.cache
def _checked(plan):
    return config.load(plan.settings)


def build(plan):
    env = Environment(random=random.Random(1).randbytes)
    return Meter(copy.deepcopy(_checked(plan)), env, checked=True)


def state(meter):
    """All that a request could change, but for the frame counters."""
    found = {}
    for sap, device in meter.model.devices.items():
        for obj in device.objects:
            if obj.class_id not in (12, 15) and obj.logical_name[:4] != H("00002B01"):
                for index in range(2, obj.attribute_count + 1):
                    value = device.read(None, obj, index)
                    found[sap, obj.logical_name.hex(), index] = (
                        value if isinstance(value, bytes) else b"".join(value)
                    )
    stored = meter.env.store._values
    counted = [key for key in stored if key == "security" or key.endswith(".keys")]
    found |= {key: json.dumps(stored[key], sort_keys=True) for key in stored if key not in counted}
    found["accounts"] = [(a.secret, a.policy, a.queued) for a in meter.server.accounts]
    return found | {"keys": [list(a.keys.values) for a in meter.server.accounts]}


def count(data):
    """The A-XDR length at the start of `data`, and the rest."""
    width = data[0] & 0x7F if data[0] & 0x80 else 0
    return int.from_bytes(data[1 : 1 + width], "big") if width else data[0], data[1 + width :]


def parse(data):
    """One Data, as nested lists of encoded values, and the rest."""
    if data[0] in _SIZES:
        return data[: 1 + _SIZES[data[0]]], data[1 + _SIZES[data[0]] :]
    number, rest = count(data[1:])
    if data[0] not in (1, 2):
        end = len(data) - len(rest) + (-(-number // 8) if data[0] == 4 else number)
        return data[:end], data[end:]
    items = []
    for _ in range(number):
        item, rest = parse(rest)
        items.append(item)
    return items, rest


@functools.cache
def base_names(plan, sap):
    """Short names are not rights, so these may come from the meter."""
    objects = build(plan).model.devices[sap].objects
    return {obj.logical_name: obj.short_name for obj in objects if obj.class_id != 15}


class Client:
    """`control` is the security control byte of its requests, or 0 for plain ones."""

    def __init__(self, plan, account, naming="LN", control=0, meter=None):
        self.plan, self.account, self.naming, self.control = plan, account, naming, control
        self.meter = meter or build(plan)
        self.channel = self.meter.server.open_channel()
        self.cipher = peer.Secure(None, control, title=b"CLIENT%02X" % account["client"])
        self.things = plan.things(account["sap"], naming)
        self.mechanism = _MECHANISMS.index(account["authentication"])

    def propose(self, broadcast=False, password=peer.PASSWORD, pdu=0xFFFF):
        request = peer.initiate(pdu=pdu, confirmed=not broadcast)
        context = 1 + (self.naming == "SN") + 2 * bool(self.control)
        value = password if self.mechanism == 1 else peer.CTOS
        apdu = peer.aarq(context, self.mechanism, value, self.cipher.title, self.protect(request))
        self.aare = self.send(apdu, broadcast)
        return self

    def answer(self):
        """f(StoC)"""
        challenge = peer.stoc(self.aare)
        if self.mechanism == 2:
            key = algorithms.AES(peer.PASSWORD.ljust(16, b"\0"))
            return Cipher(key, modes.ECB()).encryptor().update(challenge)
        if self.mechanism == 5:
            return self.cipher.gmac(challenge)
        return hashlib.new(_MECHANISMS[self.mechanism][4:], challenge + peer.PASSWORD).digest()

    def complete(self, answer):
        current = next(thing for thing in self.things if thing.code == "0-0:40.0.0.255")
        if self.naming == "LN":
            return action(self, [(current, -1, octets(answer))])[0]
        return read_with_parameter(self, [(current, -8, octets(answer))])[0]

    def open(self, **terms):
        assert peer.verdict(self.propose(**terms).aare)[0] == 0
        assert self.mechanism < 2 or isinstance(self.complete(self.answer()), bytes)
        return self

    def protect(self, apdu):
        return self.cipher.protect(apdu) if self.control else apdu

    def unprotect(self, apdu):
        ciphered = apdu and (0x20 < apdu[0] < 0x60 or apdu[0] in (0xCC, 0xCD, 0xCF, 0xDB))
        return self.cipher.unprotect(apdu) if ciphered else apdu

    def send(self, apdu, broadcast=False):
        return self.channel.receive(self.account["client"], self.account["sap"], apdu, broadcast)

    def ask(self, apdu):
        return self.unprotect(self.send(self.protect(apdu)))

    def ask_in_general_blocks(self, apdu):
        apdu = self.protect(apdu)
        assert self.send(H("E0 41 0001 0000 02") + apdu[:2]) is None
        reply, whole = self.send(H("E0 81 0002 0000") + size(len(apdu) - 2) + apdu[2:]), b""
        while True:
            whole += split(reply[6:])[0]
            if reply[1] & 0x80:
                return self.unprotect(whole)
            reply = self.send(H("E0 81 0003") + reply[2:4] + b"\0")

    def short_name(self, thing, member):
        offset = 8 * member - 8 if member > 0 else thing.kind.method_offset + 8 * ~member
        name = base_names(self.plan, self.account["sap"])[thing.name] + offset
        return name.to_bytes(2, "big")


def _results(data, number):
    # Get-Data-Results, and nothing after them.
    results = []
    for _ in range(number):
        result, data = (data[1], data[2:]) if data[0] else parse(data[1:])
        results.append(result)
    assert not data
    return results


def _each(route):
    @functools.wraps(route)
    def for_all(client, items, **options):
        return [route(client, *item, **options) for item in items]

    return for_all


def _listed(route):
    @functools.wraps(route)
    def for_all(client, items, most=_LIST, **options):
        lists = [items[start : start + most] for start in range(0, len(items), most)]
        return [result for part in lists for result in route(client, part, **options)]

    return for_all


def _values(items):
    return size(len(items)) + b"".join(value for _, _, value in items)


def _descriptors(items):
    names = [t.target + bytes([n, 0] if n > 0 else [-n]) for t, n, _ in items]
    return size(len(items)) + b"".join(names)


def _fetch(client, request, general=False):
    # What follows the head of a GET's reply, joined from its blocks.
    reply = client.ask_in_general_blocks(request) if general else client.ask(request)
    assert reply[0] == 0xC4, reply.hex()
    if reply[1] != 2:
        return reply[3:]
    data = b"\0" if request[1] == 1 else b""
    while True:
        data += split(reply[9:])[0]
        if reply[3]:
            return data
        reply = client.ask(b"\xc0\2\xc1" + reply[4:8])


@_each
def get(client, thing, member, _, selection=b"\0", general=False):
    request = peer.get(thing.target, member, selection=selection)
    return _results(_fetch(client, request, general), 1)[0]


@_listed
def get_list(client, items):
    return _results(_fetch(client, b"\xc0\3\xc1" + _descriptors(items))[1:], len(items))


def get_attribute_0(client, items):
    whole = {thing: get(client, [(thing, 0, None)])[0] for thing in {item[0] for item in items}}
    values = [whole[t] if isinstance(whole[t], int) else whole[t][n - 1] for t, n, _ in items]
    return [DENIED if value == b"\0" else value for value in values]


def _request(thing, member, value, invoke=0xC1):
    if member < 0:
        return peer.action(thing.target, -member, value, invoke)
    return peer.set_(thing.target, value, member, invoke)


def _action_results(data, number):
    results = []
    for _ in range(number):
        result, data = parse(data[3:]) if data[1] else (data[0], data[2:])
        # In a list, null-data stands for no return parameters.
        results.append(0 if result == b"\0" else result)
    assert not data
    return results


def _result(reply):
    assert reply[0] in (0xC5, 0xC7), reply.hex()
    return reply[3] if reply[0] == 0xC5 else _action_results(reply[3:], 1)[0]


@_each
def action(client, thing, member, value, general=False):
    ask = client.ask_in_general_blocks if general else client.ask
    return _result(ask(_request(thing, member, value)))


set_ = action


@_each
def set_selectively(client, thing, member, value):
    return _result(client.ask(b"\xc1\1\xc1" + thing.target + bytes([member, 1, 1, 0]) + value))


@_each
def set_attribute_0(client, thing, member, value):
    total = thing.kind.attributes
    data = bytes([2, total]) + bytes(member - 1) + value + bytes(total - member)
    reply = client.ask(peer.set_(thing.target, data, 0))
    if reply[1] != 5:
        return _result(reply)  # The object itself is refused.
    results = bytearray(reply[4:])
    assert len(results) == reply[3] == total
    result = results.pop(member - 1)
    assert not any(results)
    return result


def _in_two_blocks(client, head, further, data):
    client.ask(head + peer.datablock(0, 1, data[:1]))
    return client.ask(further + peer.datablock(1, 2, data[1:]))


@_each
def change_in_blocks(client, *item):
    head, further = (
        (b"\xc1\2\xc1", b"\xc1\3\xc1") if item[1] > 0 else (b"\xc3\4\xc1", b"\xc3\6\xc1")
    )
    return _result(_in_two_blocks(client, head + _descriptors([item])[1:], further, item[2]))


@_listed
def change_list(client, items, blocks=False):
    tag, plain, further = (0xC1, 4, 3) if items[0][1] > 0 else (0xC3, 3, 6)
    head = bytes([tag, 5 if blocks else plain, 0xC1]) + _descriptors(items)
    if blocks:
        reply = _in_two_blocks(client, head, bytes([tag, further, 0xC1]), _values(items))
    else:
        reply = client.ask(head + _values(items))
    assert (reply[0], reply[3]) == (tag + 4, len(items)), reply.hex()
    return (
        list(reply[4 : 4 + len(items)]) if tag == 0xC1 else _action_results(reply[4:], len(items))
    )


@_each
def change_unconfirmed(client, thing, member, value, broadcast=False):
    if client.naming == "LN":
        request = _request(thing, member, value, 0x81)
    else:
        request = b"\x16\1\2" + client.short_name(thing, member) + b"\1" + value
    # A request that cannot be deciphered is not known to be unconfirmed.
    assert client.send(client.protect(request), broadcast) in (None, peer.NOT_POSSIBLE)


def _names(client, items, selection=b""):
    choice = b"\4" if selection else b"\2"
    names = [choice + client.short_name(thing, member) + selection for thing, member, _ in items]
    return size(len(items)) + b"".join(names)


def read_body(client, body, blocks=False, general=False):
    """The results of a ReadRequest."""
    if blocks:
        client.ask(H("05 01 06 00 0001 01") + body[:1])
        reply = client.ask(H("05 01 06 01 0002") + size(len(body) - 1) + body[1:])
    else:
        reply = (client.ask_in_general_blocks if general else client.ask)(b"\5" + body)
    assert reply[0] == 0x0C, reply.hex()
    data = reply[1:]
    if data[:2] == b"\1\2":
        data = split(reply[6:])[0]
        while not reply[3]:
            reply = client.ask(H("05 01 05") + reply[4:6])
            data += split(reply[6:])[0]
    number, data = count(data)
    return _results(data, number)


@_listed
def read(client, items, selection=b"", **options):
    return read_body(client, _names(client, items, selection), **options)


@_each
def read_with_parameter(client, thing, member, value, **options):
    result = read(client, [(thing, member, None)], selection=b"\0" + value, **options)[0]
    return 0 if result == b"\0" else result


@_listed
def write(client, items, blocks=False, general=False, selection=b""):
    body = _names(client, items, selection) + _values(items)
    if blocks:
        client.ask(H("06 01 07 00 0001 01") + octets(body[:1]))
        reply = client.ask(H("06 01 07 01 0002 01") + octets(body[1:]))
    else:
        reply = (client.ask_in_general_blocks if general else client.ask)(b"\6" + body)
    assert reply[:2] == bytes([13, len(items)]), reply.hex()
    results, data = [], reply[2:]
    while data:
        results.append(data[0] and data[1])
        data = data[1 + data[0] :]
    return results


def _with(route, **options):
    return functools.partial(route, **options)


_LN_CHANGES = {
    "alone": action,
    "in a list": change_list,
    "in blocks": change_in_blocks,
    "in a list in blocks": _with(change_list, blocks=True),
    "in general blocks": _with(action, general=True),
    "unconfirmed": change_unconfirmed,
    "broadcast": _with(change_unconfirmed, broadcast=True),
}
_SN_CHANGES = {
    "alone": _with(write, most=1),
    "in a list": write,
    "in a list in blocks": _with(write, blocks=True),
    "in general blocks": _with(write, general=True),
    "unconfirmed": change_unconfirmed,
    "broadcast": _with(change_unconfirmed, broadcast=True),
}
# By naming and verb. Those "in blocks" also get their replies in small ones.
ROUTES = {
    ("LN", "read"): {
        "alone": get,
        "in a list": get_list,
        "by attribute 0": get_attribute_0,
        "in blocks": get,
        "in a list in blocks": get_list,
        "in general blocks": _with(get, general=True),
        "with selector 1": _with(get, selection=b"\1\1\0"),
        "with selector 2": _with(get, selection=b"\1\2" + _BY_ENTRY),
    },
    ("LN", "write"): _LN_CHANGES
    | {"by attribute 0": set_attribute_0, "with selector 1": set_selectively},
    ("LN", "invoke"): _LN_CHANGES,
    ("SN", "read"): {
        "alone": _with(read, most=1),
        "in a list": read,
        "in a list in blocks": _with(read, blocks=True),
        "in general blocks": _with(read, general=True),
        "with selector 1": _with(read, selection=H("01 120008")),
        "with selector 2": _with(read, selection=b"\2" + _BY_ENTRY),
    },
    ("SN", "write"): _SN_CHANGES | {"with selector 1": _with(write, selection=b"\1\0")},
    ("SN", "invoke"): _SN_CHANGES
    | {
        "by Read": read_with_parameter,
        "by Read in blocks": _with(read_with_parameter, blocks=True),
    },
}
