"""The state machines of the application layer, each against a model."""

import hashlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from dlms import peer
from dlms.peer import ASSOCIATION, CTOS, LONG_VALUE, NUMBER, PROBE, TEXT, H, octets, split
from plcmeter import config
from plcmeter.dlms.keys import BROADCAST, UNICAST, Keys
from plcmeter.trace import Drop
from support.line_bench import Store

QUICK = settings(max_examples=40, stateful_step_count=30)
SECRET = b"12345678"
# By client, which is also the number of its mechanism.
MECHANISMS = {1: "lls", 3: "hls_md5", 4: "hls_sha1"}
PLACES = st.tuples(st.integers(0, 1), st.sampled_from(list(MECHANISMS)))
MOSTLY = st.sampled_from([True, True, True, False])


class Associations(RuleBasedStateMachine):
    """Each client on each channel is idle, half-way through HLS, or associated, on its own."""

    def __init__(self):
        super().__init__()
        accounts = [
            {"client": client, "role": "reader", "authentication": name, "secret": SECRET.hex()}
            for client, name in MECHANISMS.items()
        ]
        server = peer.Bench(associations=accounts).server
        self.channels = [server.open_channel(), server.open_channel()]
        self.open, self.challenges = set(), {}

    def send(self, place, apdu):
        return self.channels[place[0]].receive(place[1], 1, apdu)

    @rule(place=PLACES, right=MOSTLY)
    def aarq(self, place, right):
        client = place[1]
        value = (SECRET if client == 1 else CTOS)[: 8 if right else 7]
        reply = self.send(place, peer.aarq(1, client, value))
        self.challenges.pop(place, None)
        if place in self.open:
            assert reply == peer.NOT_POSSIBLE
        elif not right:
            assert peer.verdict(reply) == (1, 13)
        elif client == 1:
            assert peer.verdict(reply) == (0, 0)
            self.open.add(place)
        else:
            assert peer.verdict(reply) == (0, 14)
            self.challenges[place] = peer.stoc(reply)

    @precondition(lambda self: self.challenges)
    @rule(data=st.data(), own=MOSTLY, right=st.booleans())
    def answer_a_challenge(self, data, own, right):
        asked = data.draw(st.sampled_from(sorted(self.challenges)))
        place = asked if own else data.draw(PLACES)
        digest = hashlib.md5 if place[1] == 3 else hashlib.sha1
        answer = digest(self.challenges[asked] + SECRET * right).digest()
        reply = self.send(place, peer.action(ASSOCIATION, 1, octets(answer)))
        self.challenges.pop(place, None)
        assert reply.endswith(digest(CTOS + SECRET).digest()) == (right and place == asked)
        if right and place == asked:
            self.open.add(place)

    @rule(place=PLACES)
    def rlrq(self, place):
        assert self.send(place, peer.rlrq())[0] == 0x63
        self.open.discard(place)
        self.challenges.pop(place, None)

    @rule(number=st.integers(0, 1), power_cut=st.booleans())
    def lose_the_channel(self, number, power_cut):
        channel = self.channels[number]
        snapshot = channel.snapshot()
        channel.close()
        if power_cut:
            channel.restore(snapshot)
        self.open = {place for place in self.open if place[0] != number or power_cut}
        self.challenges = {p: c for p, c in self.challenges.items() if p[0] != number}

    @invariant()
    def only_the_associated_read(self):
        for place in [(number, client) for number in (0, 1) for client in MECHANISMS]:
            refusal = H("C401C10103") if place in self.challenges else peer.NOT_POSSIBLE
            expected = H("C401C1001107") if place in self.open else refusal
            assert self.send(place, peer.get(NUMBER)) == expected


class Blocks(RuleBasedStateMachine):
    """Long GET and SET at both priorities. A request ends the transfer of its own priority."""

    PRIORITIES = st.sampled_from([0x41, 0xC1])

    @initialize(pdu=st.integers(200, 500))
    def start(self, pdu):
        self.bench, self.pdu = peer.opened(pdu=pdu), pdu
        self.value, self.running = octets(b"text"), {}

    def take(self, invoke, reply, number, data):
        assert len(reply) <= self.pdu
        assert reply[:3] + reply[4:9] == bytes([0xC4, 2, invoke, 0, 0, 0, number, 0])
        data += split(reply[9:])[0]
        assert LONG_VALUE.startswith(data) and reply[3] == (data == LONG_VALUE)
        self.running[invoke] = None if reply[3] else ("get", number, data)

    @rule(invoke=PRIORITIES)
    def get(self, invoke):
        self.take(invoke, self.bench.send(peer.get(PROBE, invoke=invoke)), 1, b"")

    @rule(invoke=PRIORITIES, in_turn=MOSTLY)
    def get_next(self, invoke, in_turn):
        kind, number, data = self.running.pop(invoke, None) or (None, 1, None)
        reply = self.bench.send(peer.get_next(number + (not in_turn), invoke))
        if kind == "get" and in_turn:
            self.take(invoke, reply, number + 1, data)
        else:
            assert reply[-2:] == bytes([1, 15 if kind == "get" else 16])

    def put(self, invoke, head, number, value):
        last = 10 * number >= len(value)
        block = peer.datablock(last, number, value[10 * number - 10 : 10 * number])
        reply = self.bench.send(head + block)
        assert reply[1:-4] == (bytes([3, invoke, 0]) if last else bytes([2, invoke]))
        self.running[invoke] = None if last else ("set", number, value)
        self.value = value if last else self.value

    @rule(invoke=PRIORITIES, text=st.binary(min_size=5, max_size=25))
    def set(self, invoke, text):
        self.put(invoke, bytes([0xC1, 2, invoke]) + TEXT + b"\2\0", 1, octets(text))

    @rule(invoke=PRIORITIES, in_turn=MOSTLY)
    def set_next(self, invoke, in_turn):
        kind, number, value = self.running.pop(invoke, None) or (None, 1, None)
        head = bytes([0xC1, 3, invoke])
        if kind == "set" and in_turn:
            self.put(invoke, head, number + 1, value)
        else:
            reply = self.bench.send(head + peer.datablock(1, number, b"x"))
            assert reply[3] == (17 if kind == "set" else 18)

    @invariant()
    def only_whole_values_are_written(self):
        assert self.bench.value(TEXT) == self.value


def general_block(last, window, number, acknowledged, data=b""):
    return bytes([0xE0, last << 7 | window, 0, number, 0]) + peer.tlv(acknowledged, data)


class GeneralBlocks(RuleBasedStateMachine):
    """Blocks come in any order, twice or not at all. The method runs once; its echo is whole."""

    @initialize(length=st.integers(40, 300), piece=st.integers(30, 90), pdu=st.integers(60, 120))
    def start(self, length, piece, pdu):
        self.bench = peer.opened(conformance=peer.without(11, 12, 13), pdu=pdu)
        value = octets(bytes(i % 251 for i in range(length)))
        request, self.expected = peer.action(PROBE, 1, value), H("C701C1 000100") + value
        self.parts = [request[at : at + piece] for at in range(0, len(request), piece)]
        self.pdu, self.heard, self.last = pdu, {}, None
        self.delivered = set()
        self.deliver(1, 0)

    def send(self, apdu, losses):
        reply = self.bench.send(apdu)
        while reply:
            assert len(reply) <= self.pdu
            number, data = reply[3], split(reply[6:])[0]
            assert number, "aborted"
            if not losses & 1:
                assert self.heard.setdefault(number, data) == data
                self.last = number if reply[1] & 0x80 else self.last
            reply, losses = self.bench.channel.pending(1, 1), losses >> 1

    def deliver(self, number, losses):
        # Streamed, so that the server's block numbers are those of the reply alone.
        last = number == len(self.parts)
        self.delivered.add(number)
        self.send(general_block(last, 0x43, number, 0, self.parts[number - 1]), losses)

    def complete(self):
        return len(self.delivered) == len(self.parts)

    @precondition(lambda self: not self.complete())
    @rule(pick=st.integers(0, 20), losses=st.integers(0, 7))
    def a_block_of_the_request(self, pick, losses):
        self.deliver(2 + pick % (len(self.parts) - 1), losses)  # Block 1 would start anew.

    @precondition(complete)
    @rule(window=st.integers(1, 5), losses=st.integers(0, 31))
    def acknowledge(self, window, losses):
        number = min(set(range(1, 99)) - set(self.heard)) - 1
        if number != self.last:
            self.send(general_block(1, window, len(self.parts) + 1, number), losses)

    @precondition(complete)
    @rule()
    def the_line_clears(self):
        for _ in range(8):
            self.acknowledge(1, 0)
        assert b"".join(self.heard[i + 1] for i in range(self.last)) == self.expected

    @invariant()
    def it_runs_once(self):
        assert self.bench.probe.calls == self.complete()


class Counters(RuleBasedStateMachine):
    """Through power cuts, a full store and keys that come back, no counter passes twice."""

    POOL = [bytes([i]) * 16 for i in range(3)]
    defaults = config.load()["security"]

    @initialize(reserve=st.integers(1, 4))
    def start(self, reserve):
        self.settings = dict(self.defaults, counter_reserve=reserve, max_senders=2)
        self.settings.update(encryption_key=self.POOL[0], broadcast_key=b"b" * 16)
        self.store, self.sent, self.accepted = Store(), set(), {}
        self.power_cut()

    @rule()
    def power_cut(self):
        self.keys = Keys(self.settings, self.store)

    def attempt(self, full, function, *args):
        self.store.full = full
        try:
            return [function(*args)]
        except OSError:
            assert full
            return []
        finally:
            self.store.full = False

    @rule(key=st.sampled_from(POOL), room=MOSTLY)
    def send(self, key, room):
        if key != self.keys.values[UNICAST]:  # It is a dedicated key, and this is a reply.
            self.keys.accept("d", key.hex(), self.keys.last("d", key.hex()) + 1, key)
        for counter in self.attempt(not room, self.keys.next_counter, key):
            assert (key, counter) not in self.sent
            self.sent.add((key, counter))

    @rule(letter=st.sampled_from("ub"), sender=st.sampled_from("123"), step=st.integers(1, 3))
    def receive(self, letter, sender, step):
        counter = self.keys.last(letter, sender) + step
        if self.attempt(step == 3, self.keys.accept, letter, sender, counter):
            self.accepted[self.keys.values[letter == "b"], letter, sender] = counter

    @rule(index=st.sampled_from([UNICAST, BROADCAST]), key=st.sampled_from(POOL), room=MOSTLY)
    def replace(self, index, key, room):
        old = self.keys.values[index]
        done = self.attempt(not room, self.keys.replace, {index: key})
        assert self.keys.values[index] == (key if done else old)

    @rule(index=st.sampled_from([UNICAST, BROADCAST]), key=st.binary(min_size=16, max_size=16))
    def replace_and_restore(self, index, key):
        old = self.keys.values[index]
        self.keys.replace({index: key})
        self.keys.replace({index: old})

    @invariant()
    def no_replay_is_accepted(self):
        for (key, letter, sender), counter in self.accepted.items():
            if key == self.keys.values[letter == "b"]:
                with pytest.raises(Drop):
                    self.keys.accept(letter, sender, counter)


TestAssociations, TestBlocks = Associations.TestCase, Blocks.TestCase
TestGeneralBlocks, TestCounters = GeneralBlocks.TestCase, Counters.TestCase
TestAssociations.settings = TestBlocks.settings = TestGeneralBlocks.settings = QUICK
TestCounters.settings = settings(QUICK, max_examples=100)


@QUICK
@given(st.binary(min_size=1, max_size=300), st.integers(5, 100), st.integers(50, 150))
def test_a_value_survives_the_blocks_of_write_and_read(text, piece, pdu):
    bench = peer.opened(context=2, pdu=pdu)
    request = H("01 02 0208 01") + octets(text)
    for number, at in enumerate(range(0, len(request), piece), 1):
        last = at + piece >= len(request)
        reply = bench.send(bytes([6, 1, 7, last, 0, number, 1]) + octets(request[at : at + piece]))
        assert reply == (H("0D0100") if last else bytes([13, 1, 2, 0, number]))
    reply, data = bench.send(H("05 01 02 0208")), b""
    while reply[2] == 2:
        assert len(reply) <= pdu
        data += split(reply[6:])[0]
        reply = b"\x0c" + data if reply[3] else bench.send(b"\5\1\5" + reply[4:6])
    assert reply == H("0C0100") + octets(text)


@QUICK
@given(st.binary(min_size=60, max_size=300), st.integers(5, 100), st.integers(50, 60))
def test_a_value_survives_the_blocks_of_action(text, piece, pdu):
    bench, value = peer.opened(pdu=pdu), octets(text)
    for number, at in enumerate(range(0, len(value), piece), 1):
        head = b"\xc3\6\xc1" if at else b"\xc3\4\xc1" + PROBE + b"\1"
        last = at + piece >= len(value)
        reply = bench.send(head + peer.datablock(last, number, value[at : at + piece]))
    data = split(reply[8:])[0]
    while not reply[3]:
        reply = bench.send(b"\xc3\2\xc1" + reply[4:8])
        data += split(reply[8:])[0]
        assert len(reply) <= pdu
    assert (data, bench.probe.calls) == (b"\0\1\0" + value, 1)
