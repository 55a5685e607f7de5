"""One long conversation: on the real MicroPython, and with its bytes mutated."""

import hashlib
import itertools
import json
import random

import pytest
from cryptography.hazmat.primitives.keywrap import aes_key_wrap

from dlms.peer import (
    ASSOCIATION,
    CLOCK,
    CTOS,
    FRAME_COUNTER,
    KEY,
    MASTER_KEY,
    NUMBER,
    OBJECTS,
    SECURITY_SETUP,
    TEXT,
    TITLE,
    Bench,
    H,
    Secure,
    aarq,
    action,
    datablock,
    fetch,
    get,
    initiate,
    manager,
    octets,
    opened,
    rlrq,
    set_,
    size,
    stoc,
)
from plcmeter import config
from plcmeter.config.services import modules
from plcmeter_tools.deploy.imports import closure
from support.real_micropython import run_micropython

SETTINGS = {
    "logical_devices": [{"objects": [*OBJECTS[:2], {"class": "data", "obis": "0-0:96.1.1.255"}]}],
    "associations": [
        {"client": 1, "role": "manager", "authentication": "hls_gmac", "ciphering": "optional"},
        {"client": 2, "role": "manager", "authentication": "hls_sha1", "password": "secret"},
        {"client": 3, "role": "manager", "authentication": "hls_md5", "password": "secret"},
        {"client": 16},
    ],
    "security": {"first_counter": 0x7FFFFFFE},
}

PLAYER = """
import json, sys, micropython
from plcmeter import config
from plcmeter.cosem.model import Model
from plcmeter.dlms.server import Server
from plcmeter.environment import Environment
from plcmeter.trace import Trace
settings = config.load(json.loads(%r))
env = Environment(Trace(lambda record: None), bytes)
server = Server(settings, env, Model(settings, env))
channel = server.open_channel(0)
for client, request in %r:
    reply = channel.receive(client, 1, request)
    print(reply.hex() if reply else "-")
    while reply:
        reply = channel.pending(client, 1)
        print(reply.hex() if reply else "-")
channel.restore(json.loads(json.dumps(channel.snapshot())))
server.notify(16, 1, 15, bytes(300))
while channel.notification():
    pass
micropython.heap_lock()
channel.notification()
micropython.heap_unlock()
print(",".join(sorted(sys.modules)))
"""


class Recorder(Bench):
    def __init__(self, settings):
        super().__init__(random_bytes=bytes, **settings)
        self.requests, self.replies = [], []

    def send(self, apdu, client=1):
        self.requests.append((client, apdu))
        burst = [super().send(apdu, client)]
        while burst[-1]:
            burst.append(self.channel.pending(client, 1))
        self.replies += [reply.hex() if reply else "-" for reply in burst]
        return burst[0]


def converse():
    bench = Recorder(SETTINGS)
    value = octets(bytes(range(200)) * 3)
    peer = Secure(bench, counter=0x80000000).open(pdu=150, dedicated_key=bytes(range(1, 17)))
    assert peer.ask(set_(TEXT, value)) == H("C501C1 00")
    for how in {}, {"control": 0x10}, {"control": 0x20}, {"dedicated": True, "general": TITLE}:
        assert fetch(lambda apdu, how=how: peer.ask(apdu, **how), get(TEXT)) == value
    fetch(peer.ask, get(ASSOCIATION, 0))
    peer.ask(H("C102C1") + NUMBER + H("0200") + datablock(0, 1, H("11")))
    assert peer.ask(H("C103C1") + datablock(1, 2, H("05")))[3] == 0
    request = peer.protect(get(ASSOCIATION))
    bench.send(H("E0 03 0001 0000 0A") + request[:10])
    assert bench.send(H("E0 83 0002 0001") + size(len(request) - 10) + request[10:])[1] == 0x44
    bench.send(H("E0 83 0003 0003 00"))
    wrapped = octets(aes_key_wrap(MASTER_KEY, KEY[::-1]))
    assert peer.ask(action(SECURITY_SETUP, 2, H("0101 0202 1600") + wrapped))[3] == 0
    peer.key = KEY[::-1]
    assert bench.send(rlrq(peer.protect(initiate())))[0] == 0x63

    for client, name, mechanism in (2, "sha1", 4), (3, "md5", 3):
        challenge = stoc(bench.send(aarq(2, mechanism, CTOS, request=initiate(pdu=100)), client))
        answer = octets(hashlib.new(name, challenge + b"secret").digest())
        assert bench.send(H("05 01 04FA58 00") + answer, client)[2] == 0
    for request in (
        "05 03 02FA08 02FA10 027000",
        "05 01 050001",
        "06 01 07 00 0001 01 0904 01020108",
        "06 01 07 01 0002 01 0903 011109",
        "16 01 020108 01 1103",
        "05 01 04FA08 03 10FA00",
        "05 01 02",
    ):
        bench.send(H(request), 2)
    for request in aarq(request=initiate(version=5)), aarq()[:-3], aarq(request=initiate(pdu=100)):
        bench.send(request, 16)
    bench.send(H("C003C1 02") + CLOCK + H("0200") + FRAME_COUNTER + H("0200"), 16)
    return bench


def play(settings, requests):
    *replies, loaded = run_micropython(PLAYER % (json.dumps(settings), requests)).split()
    return replies, set(loaded.split(","))


def layer(loaded):
    own = ("plcmeter.dlms", *(f"plcmeter.codec.{name}" for name in ("gcm", "kernels", "keywrap")))
    return {name for name in loaded if name.startswith(own)}


def declared(loaded):
    return layer(closure(["plcmeter.meter", *modules(loaded)]))


def test_micropython_gives_the_same_replies_from_the_modules_that_are_declared():
    bench = converse()
    replies, loaded = play(SETTINGS, bench.requests)
    assert replies == bench.replies
    assert layer(loaded) == declared(bench.config)


def test_a_minimal_meter_loads_little_whatever_it_is_sent():
    settings = {
        **SETTINGS,
        "associations": [{"client": 16, "naming": "LN"}],
        "dlms": {"conformance": "001010"},
    }
    requests = [(16, aarq())] + [(16, r) for _, r in converse().requests if r[0] != 0x62]
    _, loaded = play(settings, [*requests, (16, get(ASSOCIATION))])
    assert layer(loaded) == declared(config.load(settings))
    assert not loaded & {"plcmeter.dlms.sn", "plcmeter.dlms.ln_write", "plcmeter.codec.gcm"}


def test_hls_without_action_loads_only_what_is_declared():
    settings = {
        **SETTINGS,
        "associations": [{"client": 16, "naming": "LN", "authentication": "hls_gmac"}],
        "dlms": {"conformance": "001014"},
    }
    _, loaded = play(settings, [(16, aarq())])
    assert layer(loaded) <= declared(config.load(settings))


def mutate(chance, apdu):
    at = chance.randrange(len(apdu))
    replacement = chance.choice([b"", b"\0", b"\1", b"\xff", b"\x84", chance.randbytes(2)])
    return apdu[:at] + replacement + apdu[at + chance.choice([0, 1, 1, 1, 999]) :]


@pytest.mark.parametrize("context", [1, 2])
def test_mutated_requests_are_refused_as_faults_of_the_peer_and_never_as_bugs(context):
    chance = random.Random(context)
    seeds = [request for _, request in converse().requests]
    seeds += [
        get(CLOCK, 0),
        set_(NUMBER, H("0202 00 1101"), 0),
        action(ASSOCIATION, 2, H("090101")),
    ]
    seeds += [H("E0 81 0001 0000 0D") + get(ASSOCIATION), H("C303C1 01") + CLOCK + H("01 01 0F00")]
    bench = Bench(
        associations=manager(ciphering="optional"), logical_devices=[{"objects": OBJECTS[:]}]
    )
    peer = Secure(bench, 0x10)
    for seed in itertools.islice(itertools.cycle(seeds), 8000):
        if not bench.channel.associations:
            bench.send(aarq(context + 2, title=TITLE, request=initiate(pdu=120)))
        apdu = mutate(chance, seed)
        if seed[0] == 0x60:
            bench.channel.close()
        elif apdu and apdu[0] in (5, 6, 0xC0, 0xC1, 0xC3) and chance.random() < 0.2:
            apdu = peer.protect(apdu)
        reply = bench.send(apdu)
        assert reply is None or len(reply) <= 120
        if seed[0] == 0x60:
            bench.channel.close()
    texts = {record["text"] for record in bench.records if record["event"] == "drop"}
    assert len(texts) > 50
    assert not [text for text in texts if "Error" in text]


def test_receive_does_not_raise_even_if_the_trace_does():
    bench = opened()
    bench.env.trace.sink = lambda record: 1 / 0
    assert bench.send(get(NUMBER)) is None
