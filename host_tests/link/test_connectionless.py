"""The connectionless LLC's control bytes, its groups, and the events that it keeps."""

import pytest

from plcmeter import config
from support.line_bench import (
    AARQ_UNCONFIRMED,
    DISCOVER,
    NUMBER,
    PING,
    RLRQ,
    Bench,
    hdlc,
    managed,
    register,
)

GET = f"C001C1{NUMBER}0200"
EVENT = f"C200{NUMBER}021107"
ADDRESSES = 0xE00, 0xE01, 0xFFF, 0xFFC, 1


def sdus(bench, sdu, to=1):
    return [frame.sdu for frame in bench.send(sdu, to)]


def sets(bench, wrap, to):
    """Whether an unconfirmed SET is carried out."""
    value = bench.meter.model.get("0-0:96.1.0.255") + 1
    assert bench.send(wrap(f"C10181{NUMBER}020011{value:02X}"), to) == []
    return bench.meter.model.get("0-0:96.1.0.255") == value


WRAPS = {
    "llc": lambda apdu: "900101" + apdu,
    "hdlc": lambda apdu: hdlc(0x13, "E6E600" + apdu),
}


@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
@pytest.mark.parametrize(
    ("opened", "served"),
    [(0xE00, [0xE00]), (0xE01, [0xE01]), (0xFFF, [0xFFF, 0xFFC]), (1, [1])],
)
def test_an_association_serves_only_the_address_that_it_was_opened_to(wrap, opened, served):
    bench = Bench(mac={"groups": [0xE00, 0xE01]}).register()
    bench.send(wrap(AARQ_UNCONFIRMED), opened)
    for _ in range(2):
        assert [to for to in ADDRESSES if sets(bench, wrap, to)] == served
        bench.power_cut()


@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
def test_each_group_is_opened_and_released_by_itself(wrap):
    bench = Bench(mac={"groups": [0xE00, 0xE01]}).register()
    for apdu, to in (AARQ_UNCONFIRMED, 0xE00), (AARQ_UNCONFIRMED, 0xE01), (RLRQ, 0xE00):
        bench.send(wrap(apdu), to)
    assert [to for to in ADDRESSES if sets(bench, wrap, to)] == [0xE01]


@pytest.mark.parametrize("count", [1, 8])
def test_events_raised_just_before_a_release_can_be_fetched(count):
    bench = managed()
    for value in range(count):
        bench.meter.model.set("0-0:96.1.0.255", value)
        bench.event()
    assert bench.ask(RLRQ).startswith("63")
    fetched = [sdus(bench, "B00110")[0] for _ in range(count)]
    assert fetched == [f"A01001{EVENT[:-2]}{value:02X}" for value in range(count)]


def test_so_can_one_whose_initiator_is_then_forgotten():
    bench = managed()
    bench.event()
    for initiator in range(0xC01, 0xC05):
        bench.ask(GET, source=initiator)
    assert sdus(bench, "B00101") == ["A00101" + EVENT]


@pytest.mark.parametrize("qualifier", range(1, 16))
def test_the_qualifier_is_no_part_of_a_command(qualifier):
    bench, data = Bench(), f"9{qualifier:X}"
    assert len(bench.send(data + DISCOVER[2:])) == 1
    bench.send(data + register()[2:])
    assert sdus(bench, data + PING[2:])[0].startswith("9001001A")
    assert sdus(bench.open(), f"{data}0101{GET}") == ["900101C401C1001107"]
    assert sdus(bench, f"B{qualifier:X}0101") == ["A10101"]


@pytest.mark.parametrize("control", ["80", "A0", "C1", "D0", "FF"])
def test_other_commands_are_dropped(control):
    bench = managed()
    assert sdus(bench, f"{control}0101{GET}") == []
    assert f"{control} is not DL-Data" in bench.drops[-1]


@pytest.mark.parametrize(
    ("codes", "matched"),
    [
        ({"request": 0xD2, "mask": 0xFF}, [0xD2]),
        ({"request": 0xC0, "mask": 0xE0}, range(0xC0, 0xE0)),
        ({"request": 0x93, "mask": 0xFB}, [0x93, 0x97]),
        ({"request": 0x93}, range(0x91, 0xA0)),
    ],
)
def test_dl_reply_is_matched_under_its_mask(codes, matched):
    bench = managed(mac={"dl_reply": codes})
    assert [c for c in range(0x80, 0x100) if sdus(bench, f"{c:02X}0101")] == list(matched)
    assert bench.get(NUMBER) == "1107"


def test_a_dl_reply_request_may_carry_data_and_a_fetched_event_may_be_cleared():
    bench = managed(mac={"dl_reply": {"keep_fetched": False}})
    bench.event()
    assert sdus(bench, "B001010000") + sdus(bench, "B00101") == ["A00101" + EVENT, "A10101"]


@pytest.mark.parametrize("to", [0xFFF, 1])
def test_a_code_for_broadcasts(to):
    bench = Bench(mac={"dl_broadcast": {"code": 0xD0, "mask": 0xF8}})
    assert len(bench.send("D0" + DISCOVER[2:])) == 1
    bench.send("D7" + register()[2:])
    assert bench.send("D10101" + AARQ_UNCONFIRMED, to) == []
    served = [sets(bench, f"{code}0101{{}}".format, to) for code in ("D0", "D8")]
    assert served == [True, False]
    assert sdus(bench.open(), "D00101" + GET, to) == []


@pytest.mark.parametrize("code", [0x90, 0xB3])
def test_a_code_for_broadcasts_that_clashes_is_refused(code):
    with pytest.raises(config.ConfigError, match=r"mac\.dl_broadcast\.code"):
        config.load({"mac": {"dl_broadcast": {"code": code}}})
