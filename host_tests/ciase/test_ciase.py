"""The meter at frame level: CIASE, and what it admits to the LLCs."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcmeter.environment import MemoryStore
from plcmeter.link import mac_frame as codec
from plcmeter_tools.commands.replay import Replay
from support.stations import AARQ_PUBLIC, GET_CLOCK, TITLE, mac_frame, psdus, traced_meter

INITIATOR = "0102030405060708"
DISCOVER = "9000011D64000A0000"


def register(title=TITLE, address="0001"):
    return f"9000011C{INITIATOR}02{'FF' * 8}0009{title}{address}"


class Bench:
    def __init__(self, settings=None, **environment):
        self.meter = traced_meter(settings, random=random.Random(1).randbytes, **environment)
        self.replay = Replay(self.meter)

    def send(self, sdu, destination=0xFFF, **fields):
        replies = self.replay.exchange(mac_frame(sdu, destination=destination, **fields))
        return [codec.parse(reply) for reply in replies]


@pytest.fixture
def registered():
    bench = Bench()
    bench.send(register())
    return bench


def test_a_new_meter_reports_to_the_initiator():
    (report,) = Bench().send(DISCOVER, source=0xC05)
    assert (report.source, report.destination) == (0xFFE, 0xC05)
    assert report.sdu.hex().upper() == f"90FD001E01{TITLE}00"


def test_reports_spread_over_the_allowed_slots_after_the_repetitions():
    line = Bench().meter.line
    waits = set()
    for slot in range(0, 10000, 50):
        line.receive(slot, psdus(mac_frame(DISCOVER, destination=0xFFF, credit=0x48))[0])
        line.process()
        waits.add(line.mac.due() - slot - 3)
    assert waits == set(range(10))


@pytest.mark.parametrize(
    ("probability", "low", "high"), [(0, 0, 0), (30, 40, 80), (100, 200, 200)]
)
def test_response_probability(probability, low, high):
    bench = Bench()
    assert (
        low
        <= sum(len(bench.send(f"9000011D{probability:02X}00010000")) for _ in range(200))
        <= high
    )


@pytest.mark.parametrize(
    ("equal", "rule", "ic"), [("00", "initial", 2), ("01", "initial", 5), ("01", "used", 1)]
)
def test_the_credit_of_a_report(equal, rule, ic):
    bench = Bench({"ciase": {"equal_credit": rule}})
    assert bench.send(f"9000011D64000A02{equal}", credit=5 << 5 | 4 << 2)[0].ic == ic


def test_register_needs_no_discover_and_works_once(registered):
    ciase = registered.meter.line.ciase
    active = ciase.initiator_title, ciase.initiator, ciase.initiator_lsap
    assert active == (bytes.fromhex(INITIATOR), 0xC00, 1)
    registered.send(register(address="0002"))
    assert registered.meter.line.mac.address == 1
    assert registered.send(DISCOVER) == []


def test_registration_survives_a_restart():
    store = MemoryStore()
    Bench(store=store).send(register())
    assert (
        Bench(store=store).send("90000119" + TITLE, 1)[0].sdu.hex().upper() == "9001001A" + TITLE
    )


@pytest.mark.parametrize(
    ("sdu", "fields", "reason"),
    [
        (register(title="00" * 8), {}, "not listed"),
        (register(address="0C00"), {}, "C00 is not a server's address"),
        (register(address="0000"), {}, "000 is not a server's address"),
        (register()[:-2], {}, "titles of 8 bytes"),
        (register(), {"source": 0x005}, "005 is not an initiator"),
        ("9000011D65000A0000", {}, "response-probability is 101"),
        ("9000011D6400000000", {}, "no time slot"),
        (DISCOVER + "00", {}, "left over"),
        ("90000119" + TITLE, {"destination": 0xFFE}, "individual address"),
        ("900110" + AARQ_PUBLIC, {"destination": 0xFFE}, "not registered"),
        ("7EA00802232193BD647E", {"destination": 0xFFE}, "not registered"),
        ("F000011D", {}, "control byte F0"),
        ("9000", {}, "too few"),
        ("", {}, "empty"),
    ],
)
def test_a_new_meter_drops_with_a_reason(sdu, fields, reason):
    bench = Bench()
    assert bench.send(sdu, **fields) == []
    assert reason in bench.meter.drops[-1]
    assert bench.meter.line.mac.address == 0xFFE


def test_ping_needs_our_title(registered):
    assert registered.send("90000119" + INITIATOR, 1) == []
    assert registered.meter.drops[-1] == "Ping: not our system title"


def test_both_llcs_serve_side_by_side(registered):
    assert registered.send("900110" + AARQ_PUBLIC, 1)[0].sdu[:4].hex() == "90100161"
    assert registered.send("7EA00802232193BD647E", 1)[0].sdu[6] == 0x73
    assert registered.send("900110" + GET_CLOCK, 1)[0].sdu[3:9].hex() == "c401c100090c"


def test_an_association_belongs_to_one_initiator(registered):
    registered.send("900110" + AARQ_PUBLIC, 1)
    replies = registered.send("900110" + GET_CLOCK, 1, source=0xC01)
    assert all(reply.sdu[3] != 0xC4 for reply in replies)


@pytest.mark.parametrize("destination", [0xFFC, 0xFFF])
def test_a_broadcast_is_not_answered(registered, destination):
    assert registered.send("900110" + AARQ_PUBLIC, destination) == []
    assert registered.send("7EA00802232193BD647E", destination) == []


def test_an_llc_that_is_not_configured():
    bench = Bench({"llc": ["hdlc"]})
    assert bench.send(DISCOVER) == []
    assert "not configured" in bench.meter.drops[0]


def test_the_trace_has_every_frame_but_no_password():
    bench = Bench({"mac": {"address": 1}})
    aarq = "6036A1090607608574050801018A0207808B0760857405080201AC0A80083132333435363738"
    bench.send("900120" + aarq + "BE10040E01000000065F1F0400007E1F04B0", 1)
    events = [(record["layer"], record["event"]) for record in bench.meter.records]
    assert events[:2] == [("mac", "rx"), ("llc", "rx")]
    assert events[-2:] == [("llc", "tx"), ("mac", "tx")]
    assert "3132333435363738" not in str(bench.meter.records)


@given(
    st.lists(st.tuples(st.sampled_from(["", "7E", "900001", "900110"]), st.binary(max_size=60)))
)
def test_no_sdu_stops_the_meter(sdus):
    bench = Bench({"mac": {"address": 1}})
    for start, rest in sdus:
        bench.send(bytes.fromhex(start) + rest, 1)
    assert len(bench.send("90000119" + TITLE, 1)) == 1


def test_replay_shows_a_repeaters_reply_but_not_its_repetitions():
    bench = Bench({"mac": {"address": 1}})
    assert bench.send("9000011F00630000", credit=0xFC) == []
    (response,) = bench.send("90000119" + TITLE, 1, credit=0x48)
    assert (response.source, bench.meter.line.mac.repetitions) == (1, 1)
