"""The state machines below the application layer, each against a model."""

from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from plcmeter import config
from plcmeter.link import hdlc_frame
from plcmeter.link.hdlc import HdlcStation
from plcmeter.link.hdlc_frame import HdlcFrame
from plcmeter.link.mac import Mac
from plcmeter.meter import Meter
from plcmeter.trace import Trace
from support.line_bench import CIASE, DISCOVER, OTHER_TITLE, PING, Bench, register, sfsk
from support.stations import TITLE, mac_frame, psdus

QUICK = settings(max_examples=40, stateful_step_count=30)
NEW = 0xFFE
INITIATORS = st.sampled_from([0xC00, 0xC01])
# A bit for each frame of a burst.
LOSSES = st.just(0) | st.integers(0, 127)


class Hdlc(RuleBasedStateMachine):
    """Whichever frames are lost, each request is served once, and its reply arrives whole."""

    meter = Meter({"llc": []})

    def __init__(self):
        super().__init__()
        channel = SimpleNamespace(receive=self.serve, pending=lambda *_: None, close=lambda: None)
        channel.hand_over = lambda *_: None
        real = self.meter.server
        server = SimpleNamespace(
            max_request=real.max_request,
            saps=real.saps,
            serves=real.serves,
            open_channel=lambda _: channel,
        )
        self.station = HdlcStation(self.meter.config["hdlc"], self.meter.env, server)

    def serve(self, client, sap, apdu):
        self.served.append(apdu)
        return apdu * 3

    def send(self, control, info=b"", more=False):
        frame = HdlcFrame(b"\2\x23", b"\x21", control, info, more).emit()
        return [hdlc_frame.parse(reply) for reply in self.station.receive(frame)]

    @initialize(size=st.integers(8, 40), window=st.integers(1, 7))
    def start(self, size, window):
        self.size, self.window = size, window
        self.connect()

    @rule()
    def connect(self):
        parameters = hdlc_frame.emit_parameters([self.size] * 2 + [self.window] * 2)
        assert [reply.control for reply in self.send(0x93, parameters)] == [0x73]
        self.asked, self.served, self.answers, self.segments = [], [], [], []
        self.va = self.vr = 0
        self.partial = b""

    @precondition(lambda self: len(self.answers) == len(self.asked))
    @rule(length=st.integers(1, 200))
    def ask(self, length):
        self.asked.append(bytes((len(self.asked) + i) % 256 for i in range(length)))
        info, size = b"\xe6\xe6\0" + self.asked[-1], self.size
        self.segments = [
            (info[at : at + size], at + size < len(info)) for at in range(0, len(info), size)
        ]

    @rule(up=LOSSES, down=LOSSES)
    def exchange(self, up, down):
        burst = [((self.va + i & 7) << 1, *s) for i, s in enumerate(self.segments[: self.window])]
        burst, replies = burst or [(0x01,)], []
        for i, (control, *rest) in enumerate(burst):
            assert not replies, "it spoke without a poll"
            if not up >> i & 1:
                replies = self.send(self.vr << 5 | (i == len(burst) - 1) << 4 | control, *rest)
        assert len(replies) <= self.window
        for i, reply in enumerate(replies):
            assert bool(reply.control & 0x10) == (reply is replies[-1])
            if not down >> i & 1:
                self.take(reply)

    def take(self, reply):
        assert reply.kind() in (0, hdlc_frame.RR) and len(reply.info) <= self.size
        del self.segments[: (reply.control >> 5) - self.va & 7]
        self.va = reply.control >> 5
        if not reply.kind() and reply.control >> 1 & 7 == self.vr:
            self.vr = self.vr + 1 & 7
            self.partial += reply.info
            if not reply.segmented:
                self.answers.append(self.partial)
                self.partial = b""

    @rule()
    def the_line_clears(self):
        for _ in range(110):
            if len(self.answers) < len(self.asked):
                self.exchange(0, 0)
        assert len(self.answers) == len(self.asked)

    @invariant()
    def once_and_in_order(self):
        assert self.served in (self.asked, self.asked[:-1])
        expected = [b"\xe6\xe7\0" + request * 3 for request in self.served]
        assert self.answers in (expected, expected[:-1])


class Repeater(RuleBasedStateMachine):
    """Slot by slot: every copy is sent in its slot, and own frames wait for a free line."""

    defaults = config.load()["mac"]

    @initialize(repeats=st.booleans())
    def start(self, repeats):
        repeater = "always" if repeats else "never"
        self.mac = Mac(dict(self.defaults, address=1, repeater=repeater), Trace())
        self.repeats, self.slot, self.waiting, self.count = repeats, 0, [], 0

    def sdu(self, length):
        self.count += 1
        return bytes([self.count]) * length

    @staticmethod
    def copies(sdu, source, destination, ic, first):
        credits = [ic << 5 | cc << 2 for cc in range(first, -1, -1)]
        return [psdus(mac_frame(sdu, source, destination, credit)) for credit in credits]

    def hear(self, copy):
        for psdu in copy:
            if psdu is not copy[0]:
                assert self.mac.transmit(self.slot) is None, "it sent into a frame"
            frame = self.mac.receive(self.slot, psdu)
            self.slot += 1
        return frame

    @rule(
        length=st.integers(1, 100),
        destination=st.sampled_from([1, 2, 0xFFF, 0xFFC, NEW]),
        ic=st.integers(0, 7),
        missed=st.integers(0, 7),
        late=st.integers(0, 3),
    )
    def a_frame_comes(self, length, destination, ic, missed, late):
        """The meter misses the first copies, and hears `late` more before it can send."""
        sdu = self.sdu(length)
        first, *rest = self.copies(sdu, 0xC00, destination, ic, max(ic - missed, 0))
        frame = self.hear(first)
        assert (frame and frame.sdu) == (sdu if destination in (1, 0xFFF, 0xFFC) else None)
        for copy in rest[:late]:
            assert self.hear(copy) is None
        burst = [psdu for copy in rest[late:] for psdu in copy]
        if burst and self.repeats:
            assert self.mac.transmit(self.slot) == b"".join(burst)
        else:
            assert not any(self.mac.transmit(self.slot + i) for i in range(len(burst)))
        self.slot += len(burst)

    @rule(length=st.integers(1, 26), bit=st.integers(0, 33 * 8))
    def a_damaged_frame_comes(self, length, bit):
        (psdu,) = self.copies(self.sdu(length), 0xC00, 1, 3, 3)[0]
        assert not self.hear([(int.from_bytes(psdu, "big") ^ 1 << bit).to_bytes(38, "big")])

    @precondition(lambda self: len(self.waiting) < 16)
    @rule(length=st.integers(1, 100), ic=st.integers(0, 7))
    def queue(self, length, ic):
        sdu = self.sdu(length)
        self.mac.send(0xC00, sdu, ic)
        self.waiting.append([p for copy in self.copies(sdu, 1, 0xC00, ic, ic) for p in copy])

    @rule()
    def a_free_slot(self):
        burst = self.waiting.pop(0) if self.waiting else []
        assert (self.mac.transmit(self.slot) or b"") == b"".join(burst)
        self.slot += len(burst) or 1


class Ciase(RuleBasedStateMachine):
    """NEW or REGISTERED, LOCKED or not, the alarms, and time_out_not_addressed (10.8)."""

    @initialize(locks=st.booleans(), registered=st.booleans())
    def start(self, locks, registered):
        self.bench = Bench(mac={"synchronization_locked": locks, "not_addressed_timeout": 1})
        self.locks, self.alarms = locks, []
        self.forget()
        self.register(0xC00, registered, 1)

    def forget(self):
        self.address, self.initiator, self.idle = NEW, 0, 0

    def admits(self, source):
        return not (self.locks and self.initiator) or source == self.initiator

    @rule(source=INITIATORS, ours=st.booleans(), address=st.sampled_from([1, 2, 0, 0xC00]))
    def register(self, source, ours, address):
        assert not self.bench.send(
            register(address, TITLE if ours else OTHER_TITLE), source=source
        )
        if self.admits(source) and ours and self.address == NEW and address in (1, 2):
            self.address, self.initiator, self.idle = address, source, 0

    @rule(source=INITIATORS)
    def discover(self, source):
        reports = [(f.source, f.sdu[6:]) for f in self.bench.send(DISCOVER, source=source)]
        alarm = f"01{self.alarms[0]:02X}" if self.alarms else "00"
        answers = self.admits(source) and (self.address == NEW or self.alarms)
        assert reports == [(self.address, f"1E01{TITLE}{alarm}")] * bool(answers)

    @rule(source=INITIATORS, destination=st.sampled_from([1, 2, NEW, 0xFFF]))
    def ping(self, source, destination):
        answers = self.admits(source) and destination == self.address != NEW
        assert len(self.bench.send(PING, destination, source=source)) == answers
        self.idle *= not answers

    @rule(alarm=st.integers(1, 3))
    def raise_alarm(self, alarm):
        self.bench.line.raise_alarm(alarm)
        self.bench.line.process()
        self.alarms += [alarm] * (alarm not in self.alarms)

    @rule(source=INITIATORS, alarm=st.integers(1, 3))
    def clear_alarm(self, source, alarm):
        self.bench.send(f"{CIASE}3900{alarm:02X}", source=source)
        if self.admits(source) and alarm in self.alarms:
            self.alarms.remove(alarm)

    @precondition(lambda self: self.address != NEW)
    @rule()
    def reset(self):
        path = {"destination": self.address, "source": self.initiator}
        assert self.bench.open(**path).invoke(sfsk(51), "120000", **path) == 0
        self.forget()

    @rule(seconds=st.sampled_from([30, 59, 60]))
    def wait(self, seconds):
        self.bench.wait(seconds)
        self.idle += seconds
        if self.idle >= 60:
            self.forget()

    @rule()
    def power_cut(self):
        self.bench.power_cut()
        self.idle = 0

    @invariant()
    def same_state(self):
        status = self.bench.line.status()
        state = "NEW" if self.address == NEW else "REGISTERED"
        state += " and LOCKED" if self.locks and self.initiator else " and UNLOCKED"
        found = [status[name] for name in ("state", "address", "initiator", "alarms")]
        assert found == [state, self.address, self.initiator, self.alarms]


TestHdlc, TestRepeater, TestCiase = Hdlc.TestCase, Repeater.TestCase, Ciase.TestCase
TestHdlc.settings = TestRepeater.settings = TestCiase.settings = QUICK


@QUICK
@given(st.lists(st.sampled_from(["noise", "frame", 1, 10, 29, 39]), max_size=20))
def test_synchronisation(events):
    bench, state, age = Bench(), "none", 0
    for event in events:
        if event == "frame":
            bench.send(PING, 9)
            state, age = "confirmed", 0
        elif event == "noise":
            bench.line.receive(bench.slot, b"\xff" * 38)
            state, age = ("found", 0) if state == "none" else (state, age)
        else:
            bench.wait(event)
            age += event
            state = "none" if age >= (40 if state == "confirmed" else 30) else state
        assert bench.status("synchronisation") == state


@QUICK
@given(st.lists(st.tuples(st.integers(0xC00, 0xC0B), st.integers(60, 102)), min_size=1))
def test_the_search_ends_at_the_first_loud_initiator_or_else_the_strongest(heard):
    bench = Bench(ciase={"search_timeout": 60})
    for source, level in heard:
        bench.send(PING, 9, source=source, level=level)
    loud = [source for source, level in heard if level > 98]
    best = max(level for _, level in heard)
    bench.wait(0 if loud else 60)
    assert bench.status() == "NEW and LOCKED"
    assert bench.status("initiator") in (loud[:1] or [s for s, level in heard if level == best])


@QUICK
@given(st.integers(1, 60), st.integers(0, 60), st.lists(st.integers(90, 106), max_size=3))
def test_repeater_call(address, highest, levels):
    bench = Bench(mac={"address": address})
    bench.hear(f"{CIASE}1F{highest:04X}0000")
    for level in levels:
        bench.line.call.hear(level)
    repeats = address <= highest and all(level <= 104 for level in levels)
    assert (bench.line.call.turn(), bench.status("repeater_status")) == (repeats, repeats)
