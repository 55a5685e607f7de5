"""Interface classes 50 to 56, through the line that they describe."""

import pytest

from plcmeter import config
from support.line_bench import AARQ, AARQ_SN, OTHER_TITLE, PING, Bench, managed, register, sfsk
from support.stations import mac_frame, psdus

PHY, TIMEOUTS, COUNTERS = sfsk(50), sfsk(52), sfsk(53)


def tones(mark, space):
    return f"020206{mark:08X}06{space:08X}"


def test_the_defaults():
    bench = managed()
    assert [bench.get(PHY, n) for n in range(2, 16)] == [
        "1600",
        "1600",
        "1100",
        "1100",
        "1162",
        tones(63300, 74000),
        "120001",
        "0100",
        "1602",
        "0300",
        "1100",
        "120000",
        "0300",
        "1603",
    ]
    assert [bench.get(TIMEOUTS, n) for n in range(2, 6)] == [
        "120000",
        "12001E",
        "120168",
        "120028",
    ]
    assert [bench.get(sfsk(55), 2), bench.get(sfsk(55), 3)] == ["1200F2", "0100"]
    assert bench.get(sfsk(56)) == "0100"


def test_the_reader_reads_and_only_the_manager_writes():
    bench = managed().open(32).open(16)
    for class_id in 50, 51, 52, 53, 55, 56:
        assert bench.get(sfsk(class_id), client=32) == bench.get(sfsk(class_id)) != 3
        assert bench.get(sfsk(class_id), client=16) == 3
    assert bench.set(PHY, 10, "1601", client=32) == 3
    assert bench.invoke(sfsk(51), "120000", client=32) == 3
    assert bench.set(PHY, 11, "0301") == 3


def test_a_refused_set_of_attribute_0_leaves_the_station_as_it_was():
    bench = Bench(dlms={"single_set_result": True}).register()
    bench.open(aarq=AARQ.replace("007E1F", "00FE1F"))  # with bit 8
    groups_then_repeater = "020F" + "00" * 8 + "0101120E00" + "16%02X" + "00" * 5
    assert bench.set(PHY, 0, groups_then_repeater % 9) == 250
    assert bench.get(PHY, 9) == "0100"
    assert bench.set(PHY, 0, groups_then_repeater % 1) == 0
    assert [bench.get(PHY, 9), bench.get(PHY, 10)] == ["0101120E00", "1601"]


def test_short_names():
    bench = Bench().register().open(aarq=AARQ_SN)
    assert bench.ask("050302E03802E21802E508") == "0C030012000100120168001200F2"
    assert bench.ask("060102E11001120000") == "0D0100"
    assert bench.status("address") == 0xFFE


def test_the_objects_can_be_left_out():
    assert managed(mac={"objects": False}).get(PHY) == 4


@pytest.mark.parametrize(
    ("target", "attribute", "data"),
    [
        (PHY, 2, "1603"),
        (PHY, 4, "112A"),
        (PHY, 5, "1106"),
        (PHY, 6, "1150"),
        (PHY, 7, tones(70000, 60000)),
        (PHY, 9, "0102120E00120FFB"),
        (PHY, 10, "1600"),
        (PHY, 14, "0301"),
        (PHY, 15, "1601"),
        (TIMEOUTS, 2, "120258"),
        (TIMEOUTS, 3, "120005"),
        (TIMEOUTS, 4, "120000"),
        (TIMEOUTS, 5, "12FFFF"),
        (sfsk(55), 2, "120086"),
    ],
)
def test_what_is_written_is_stored_or_else_refused(target, attribute, data):
    bench = managed()
    before = bench.get(target, attribute)
    bench.store.full = True
    assert (bench.set(target, attribute, data), bench.get(target, attribute)) == (1, before)
    bench.store.full = False
    assert (bench.set(target, attribute, data), bench.get(target, attribute)) == (0, data)
    bench.power_cut()
    assert bench.get(target, attribute) == data != before


@pytest.mark.parametrize(
    ("target", "attribute", "data"),
    [
        (PHY, 2, "1604"),
        (PHY, 8, "120C00"),
        (PHY, 8, "120000"),
        (PHY, 9, "0101120FFC"),
        (PHY, 9, "0111" + "120E00" * 17),
        (PHY, 10, "1603"),
        (PHY, 12, "1108"),
        (PHY, 13, "120001"),
        (PHY, 13, "120C01"),
        (PHY, 15, "1604"),
        (COUNTERS, 2, "0109" + "0202120C000600000001" * 9),
        (sfsk(55), 2, "120019"),
        (sfsk(55), 2, "1200F3"),
    ],
)
def test_senseless_values_are_refused(target, attribute, data):
    bench = managed()
    before = bench.get(target, attribute)
    assert (bench.set(target, attribute, data), bench.get(target, attribute)) == (250, before)


def test_new_tones_come_into_force_once_the_reply_is_on_its_way():
    bench = managed()
    bench.hear(f"900101C101C1{PHY}0700{tones(50000, 60000)}", 1, credit=2)
    bench.wait(1)
    assert (bench.line.retuned, bench.meter.config["line"]["mark_hz"]) == (0, 63300)
    assert b"\xc5\x01\xc1\x00" in bench.line.transmit(bench.line.due())
    assert (bench.line.retuned, bench.meter.config["line"]["mark_hz"]) == (1, 50000)
    bench.line.process()
    bench.power_cut()
    assert (bench.line.retuned, bench.meter.config["line"]["space_hz"]) == (0, 60000)


@pytest.mark.parametrize(("before", "after"), [(2400, 600), (2880, 720)])
def test_a_speed_written_with_no_reply_keeps_to_the_mains(before, after):
    bench = managed(line={"baud": before})
    assert bench.ask(f"C10181{PHY}0F001601") is None
    assert (bench.line.retuned, bench.meter.config["line"]["baud"]) == (1, after)


@pytest.mark.parametrize("rate", [160000, 192000, 240000])
def test_tones_are_refused_just_as_the_configuration_refuses_them(rate):
    bench = managed(line={"sample_rate": rate})
    for mark in 8999, 9000, 55200, 55201, 64799, 64800, 75200, 75201, 90240, 90241, 95000, 95001:
        try:
            config.load({"line": {"sample_rate": rate, "mark_hz": mark, "space_hz": 60000}})
            expected = 0
        except config.ConfigError:
            expected = 250
        assert bench.set(PHY, 7, tones(mark, 60000)) == expected


def test_a_speed_that_the_tones_cannot_carry_is_refused():
    bench = managed(line={"baud": 1200, "mark_hz": 70000})
    assert (bench.set(PHY, 15, "1603"), bench.line.retuned) == (250, 0)


def test_stored_tones_that_no_longer_fit_are_not_used():
    bench = managed()
    bench.set(PHY, 7, tones(90000, 60000))
    again = Bench(bench.store, line={"sample_rate": 160000})
    assert again.meter.config["line"]["mark_hz"] == 63300
    assert "not used" in again.drops[0]


def test_the_settings_act_at_once():
    bench = managed()
    bench.set(PHY, 5, "1109")
    bench.set(PHY, 10, "1601")
    bench.set(PHY, 9, "0101120E07")
    bench.set(TIMEOUTS, 2, "120258")
    bench.set(TIMEOUTS, 4, "120001")
    bench.send(PING, 9, credit=1)
    assert (bench.line.attenuation, len(bench.repeated), bench.get(PHY, 11)) == (9, 1, "0301")
    assert bench.line.mac.accepts(0xE07)
    bench.wait(60)
    assert bench.status("search_phase") == "search"


def test_writing_the_addresses():
    bench = managed(mac={"synchronization_locked": True})
    assert bench.set(PHY, 13, "120C01") == 0
    assert bench.send(PING, 1) == []
    assert bench.open(source=0xC01).set(PHY, 8, "120002", source=0xC01) == 0
    assert len(bench.send(PING, 2, source=0xC01)) == 1


@pytest.mark.parametrize(
    ("degrees", "code"), [(0, 1), (-25, 1), (60, 2), (121.5, 3), (-180, 4), (240, 5), (-60, 6)]
)
def test_delta_electrical_phase(degrees, code):
    bench = managed()
    bench.line.delta_phase = degrees
    assert bench.get(PHY, 3) == f"16{code:02X}"


def test_the_counters_count_and_are_reset():
    bench = managed(mac={"repeater": "always"})
    assert bench.invoke(COUNTERS, "0F00") == 0
    bench.wait(40)
    bench.send(register(5, OTHER_TITLE), source=0xC03, credit=2)
    bench.line.receive(bench.slot, psdus(mac_frame("90")[:-1] + b"\0")[0])
    counters = [bench.meter.model.get("0-0:26.3.0.255", n) for n in range(2, 9)]
    assert counters == [[(0xC03, 1)], (0, 0, 1, 0, 0), [(0xC03, 1)], 1, 1, 1, 1]
    assert bench.get(COUNTERS, 3) == "0205" + "".join(f"06{n:08X}" for n in counters[1])


def test_a_counter_wraps():
    bench = managed()
    bench.set(COUNTERS, 7, "06FFFFFFFF")
    assert bench.get(COUNTERS, 7) == "0600000000"


def test_the_lists_of_counters_are_bounded():
    bench = managed()
    for source in range(0xC00, 0xC20):
        bench.send(PING, source=source)
    assert bench.get(COUNTERS, 4).startswith("01080202120C000600000002")


def test_the_reporting_system_list():
    bench = managed(ciase={"report_to_all": True})
    bench.send(f"90FD001E01{OTHER_TITLE}00", source=0xFFE)
    assert bench.get(sfsk(56)) == "01010908" + OTHER_TITLE
