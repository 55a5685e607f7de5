"""The initiator's MAC and its lines of text, with frames built by separate code."""

import random

import pytest

from plcmeter.initiator.lines import MAX_LINE, MAX_SLOTS, Lines
from plcmeter.initiator.mac import MAX_HEARD, MAX_WAIT, InitiatorMac
from plcmeter_tools import frames
from plcmeter_tools.testing import Feeder
from support.line_bench import hdlc
from support.real_micropython import run_micropython
from support.stations import mac_frame, psdus

TUNING = {"mark_hz": 63300, "space_hz": 74000, "baud": 2400}
PING = mac_frame("90000119")
LONG = mac_frame(bytes(range(80)), 1, 0xC00)


def text(frame):
    return frame.hex().upper()


class Rig:
    """`air` has the PSDUs that will be heard, and `sent` the bursts, by slot."""

    def __init__(self):
        self.mac, self.said, self.slot = InitiatorMac(), [], 9
        self.lines = Lines(self.mac, TUNING, "real", self.said.append)
        self.air, self.sent = {}, {}

    def put(self, slot, frame):
        self.air.update(enumerate(psdus(frame), slot))

    def step(self):
        self.slot += 1
        if burst := self.mac.transmit(self.slot):
            self.sent[self.slot] = burst
        if self.slot in self.air:
            self.mac.receive(self.slot, self.air[self.slot], 77)
        self.lines.poll(self.slot)

    def ask(self, line, end=b"\n"):
        self.said.clear()
        for byte in (line.encode() if isinstance(line, str) else line) + end:
            self.lines.take(byte, self.slot)
            while self.lines.busy:
                self.step()
        return list(self.said)


def test_a_frame_is_repeated_with_its_credit_falling():
    rig = Rig()
    copies = [mac_frame(bytes(30), credit=3 << 5 | cc << 2) for cc in (2, 1, 0)]
    assert rig.ask("send " + text(copies[0])) == ["ok 15"]
    assert rig.sent == {10: b"".join(psdu for copy in copies for psdu in psdus(copy))}


def test_only_the_first_good_copy_is_a_frame():
    rig = Rig()
    copies = [mac_frame("900100", 1, 0xC00, 2 << 5 | cc << 2) for cc in (2, 1, 0)]
    copies[0] = copies[0][:-1] + bytes((copies[0][-1] ^ 1,))
    for first in 11, 21:
        rig.put(first, b"".join(copies))
    assert rig.ask("listen 10") == [f"frame 12 77 {text(copies[1])}", "ok 19"]
    kinds = enumerate(zip(("damaged", "frame", "copy"), copies, strict=True), 21)
    assert rig.ask("sniff 10") == [*(f"{k} {s} 77 {text(c)}" for s, (k, c) in kinds), "ok 29"]


def test_a_sniffer_gets_the_pieces_of_a_frame_that_lacks_a_subframe():
    rig = Rig()
    for first, missing in (11, 12), (21, 23):
        rig.put(first, LONG)
        del rig.air[missing]
    rig.put(24, PING)
    assert rig.ask("sniff 20") == [
        f"damaged 11 77 {text(LONG[:36])}",
        f"damaged 13 77 {text(LONG[72:])}",
        f"damaged 21 77 {text(LONG[:72])}",
        f"frame 24 77 {text(PING)}",
        "ok 29",
    ]


def test_a_listen_can_end_at_the_first_frame():
    rig = Rig()
    rig.put(12, LONG)
    assert rig.ask("listen 50 first") == [f"frame 12 77 {text(LONG)}", "ok 14"]
    assert rig.ask("listen 50 first") == ["ok 64"]


def test_frames_wait_for_a_slow_client_and_the_lost_are_counted():
    rig = Rig()
    for i in range(MAX_HEARD + 2):
        rig.put(10 + i, mac_frame(bytes((i,))))
        rig.step()
    lost, first, *others, ok = rig.ask("listen 0")
    assert (lost, first) == ("lost 2", f"frame 12 77 {text(mac_frame('02'))}")
    assert (len(others), ok) == (MAX_HEARD - 1, f"ok {rig.slot}")


def test_a_frame_waits_for_the_repetitions_of_another_and_forgets_it():
    rig = Rig()
    rig.put(10, mac_frame("90", credit=0xFC))
    rig.step()
    assert rig.ask("send " + text(PING)) + rig.ask("listen 0") == ["ok 18", "ok 18"]


def test_a_line_that_is_never_free_gives_an_error():
    rig = Rig()
    for slot in range(10, 400):
        rig.put(slot, mac_frame(slot.to_bytes(2, "big"), credit=0x24))
    rig.step()
    assert rig.ask("send " + text(PING)) == [f"error the line was not free for {MAX_WAIT} slots"]
    rig.ask("listen 400")
    assert not rig.sent


@pytest.mark.parametrize(
    ("sdu", "slots"),
    [
        ("900001 1F 0014 00 00", 1),
        ("900001 1F 0015 02 0160", 4),
        (hdlc(0x13, "E6E600 1F 0063 00 00", "CEFF", "CD"), 5),
        (hdlc(0x10, "E6E600 1F 0063 00 00"), 0),
        ("900110 1F 0014 00 00", 0),
        ("900001 1F 00", 0),
        ("7E0000000001", 0),
    ],
)
def test_a_repeater_call_holds_the_line_for_its_sub_slots(sdu, slots):
    rig = Rig()
    rig.ask("send " + text(mac_frame(sdu, destination=0xFFF)))
    assert (
        (rig.mac.call.first_slot, rig.mac.call.position) == (11, 0) if slots else not rig.mac.call
    )
    assert rig.ask("send " + text(PING)) == [f"ok {11 + slots}"]
    assert not rig.mac.call


@pytest.mark.parametrize("fidelity", ["subframe", "waveform"])
@pytest.mark.parametrize(("loss", "repeats"), [(3, False), (30, True)])
def test_plug_and_the_built_in_concentrator_make_the_same_repeaters(fidelity, loss, repeats):
    config = {"mac": {"address": 1, "repeater_status": not repeats}}
    feeders = [
        Feeder({"meters": [{"loss": loss, "config": config}]}, fidelity=fidelity) for _ in "ab"
    ]
    feeders[0].concentrators["A"].repeater_call(1)
    port = feeders[1].plug()
    port.send(mac_frame("900001 1F 0001 00 00", destination=0xFFF))
    port.listen(2)
    assert [feeder.meters["m1"].line.mac.repeating for feeder in feeders] == [repeats] * 2


@pytest.mark.parametrize(
    "line",
    [
        *("", " ", "frame", "hello there", "send", "send 6C6C", "send 6C6", "send xyz"),
        *("listen", "listen -1", "listen 1.5", "listen 1e3", "listen 5 last", "listen 5 first 5"),
        *("sniff", "sniff x", f"listen {MAX_SLOTS + 1}", "listen " + "9" * 900, "listen ５"),
        "send " + "00" * 288,
        "listen 1" + " " * MAX_LINE,
        b"\xff\xfe\x00\x1b[2J",
    ],
    ids=lambda line: repr(line[:20]),
)
def test_a_bad_line_gets_an_error_and_changes_nothing(line):
    rig = Rig()
    rig.put(10, PING)
    rig.step()
    (reply,) = rig.ask(line)
    assert reply.startswith("error ") and reply.isascii() and reply.isprintable()
    assert rig.ask("listen 0") == [f"frame 10 77 {text(PING)}", "ok 10"]
    assert not rig.sent and not rig.mac.sniffing


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n"])
def test_lines_as_people_type_them(end):
    rig = Rig()
    longest = mac_frame(bytes(242))
    assert rig.ask(" SEND\t" + longest.hex(" "), end) + rig.ask("Listen  2 ", end) == [
        "ok 16",
        "ok 18",
    ]
    hello, ok = rig.ask("hello", end)
    assert hello.endswith("protocol=1 time=real mark_hz=63300 space_hz=74000 baud=2400")


def test_ctrl_x_ends_a_request_and_forgets_half_a_line():
    rig = Rig()
    for byte in f"send {text(PING)}\n\x18".encode():
        rig.lines.take(byte, rig.slot)
    assert rig.said == ["error cancelled"]
    assert rig.ask("send 6C\x18listen 5") == ["ok 14"]
    assert not rig.sent


def test_micropython_gives_the_same_lines():
    dice = random.Random(1)
    script = f"hello\nsend {text(mac_frame('900001 1F 0001 00 00', credit=0x48))}\nsniff 9\n"
    script += "listen 3 first\nsend 0\nsend zz\nlisten x\n\n" + "x" * 2000 + "\n"
    script += "".join(dice.choices(["send", "listen", " ", "7", "\n", "6C", "\x18", "ÿ"], k=300))
    source = f"""
from plcmeter.initiator.lines import Lines
from plcmeter.initiator.mac import InitiatorMac
mac, slot, air = InitiatorMac(), 0, {dict(enumerate(psdus(LONG + LONG[72:] + PING), 5))!r}
lines = Lines(mac, {TUNING!r}, "real", print)
for byte in {script.encode()!r}:
    lines.take(byte, slot)
    while lines.busy:
        slot += 1
        burst = mac.transmit(slot)
        if burst:
            print(burst.hex())
        if slot in air:
            mac.receive(slot, bytearray(air[slot]), 80)
        lines.poll(slot)
"""
    here = []
    exec(source, {"print": here.append})
    assert sum(line.startswith(("frame", "damaged")) for line in here) == 3
    assert run_micropython(source).splitlines() == here


@pytest.mark.parametrize("size", [0, 26, 27, 242])
def test_frames_are_built_and_parsed(size):
    sdu = bytes(range(size))
    built = frames.build(0xC01, 0x123, sdu, ic=5, cc=2, dc=1)
    assert built == mac_frame(sdu, 0xC01, 0x123, 5 << 5 | 2 << 2 | 1)
    frame = frames.parse(bytearray(built))
    assert (frame.source, frame.destination, frame.sdu) == (0xC01, 0x123, sdu)
    assert (frame.ic, frame.cc, frame.dc) == (5, 2, 1)
    with pytest.raises(ValueError, match="FCS"):
        frames.parse(built[:-1] + bytes((built[-1] ^ 1,)))


@pytest.mark.parametrize(
    "fields",
    [(0x1000, 1, b""), (1, -1, b""), (1, 1, bytes(243)), (1, 1, b"", 8), (1, 1, b"", 1, 2)],
)
def test_a_frame_that_cannot_be_is_refused(fields):
    with pytest.raises(ValueError):
        frames.build(*fields)


def test_a_frame_that_missed_its_slot_goes_in_a_later_one():
    mac = InitiatorMac()
    mac.send(mac_frame("900001 1F 0001 00 00"), 3)
    burst = mac.transmit(5)
    mac.missed(4)
    assert not mac.gone(5) and not mac.call
    assert (mac.transmit(7), mac.call.first_slot, mac.gone(7)) == (burst, 8, True)
    mac.missed(7)  # the pattern
    assert mac.due() is None
