"""The line itself, seen from a concentrator's place with frames built by separate code."""

import numpy as np
import pytest

from plcmeter_tools.concentrator import ConnectionlessLink
from plcmeter_tools.network import losses
from plcmeter_tools.network.feeder import Feeder
from support.stations import mac_frame

both = pytest.mark.parametrize("fidelity", ["subframe", "waveform"])
ALWAYS = {"mac": {"repeater": "always"}}
TITLES = [bytes.fromhex(f"4D4D4D0000BC61{0x4E + i:02X}") for i in range(3)]
AARQ = "601DA109060760857405080101BE10040E01000000065F1F0400007E1F04B0"


def discover(port, credit=0):
    """Every meter reports in the same slot. Returns the titles that came through."""
    pdu = f"900001 1D 64 0001 {credit:02X} 00"
    port.send(mac_frame(pdu, destination=0xFFF, credit=credit << 5 | credit << 2))
    return [frame[12:20] for frame in port.listen(credit + 3)]


@pytest.mark.parametrize(
    ("ebn0", "above"), [(7, None), (11, None), (14, None), (40, 2), (40, 4), (40, 8), (20, 5)]
)
def test_the_loss_curve_is_still_that_of_the_modem(ebn0, above):
    count, signal = 30, np.array([10 ** (ebn0 / 10)])
    interference = 0 if above is None else signal / 10 ** (above / 10)
    (expected,) = losses.chances(signal, interference)[1]
    intact = losses.measure(ebn0, above, count, seed=1)[1]
    # Three standard deviations, and two subframes for the ends of the curve.
    assert abs(intact - expected) <= 3 * (expected * (1 - expected) / count) ** 0.5 + 2 / count


def test_subframes_are_lost_as_the_curve_says():
    feeder = Feeder({"meters": [{"loss": 120 - 66 - 11}]})
    port = feeder.plug()
    for _ in range(1000):
        port.send(mac_frame("90000119", destination=0x123))
    counters = feeder.meters["m1"].line.status()["counters"]
    intact = {point[0]: point[2] for point in losses.NOISE}[11]
    assert counters["frames_ok"] == pytest.approx(1000 * intact, abs=50)
    assert counters["frames_bad"] == pytest.approx(1000 * (1 - intact), abs=50)


@both
@pytest.mark.parametrize(("farther", "heard"), [(0, []), (15, TITLES[:1])])
def test_frames_collide_unless_one_is_much_stronger(fidelity, farther, heard):
    meters = [{"loss": 10}, {"from": "A", "loss": 10 + farther}]
    feeder = Feeder({"meters": meters}, fidelity=fidelity)
    assert discover(feeder.plug()) == heard
    assert [m.line.status()["counters"]["frames_sent"] for m in feeder.meters.values()] == [1, 1]


@both
def test_a_meter_hears_the_level_that_the_wiring_gives(fidelity):
    meters = [{"loss": 17, "phase": 2}, {"loss": 60}, {"from": "A", "loss": 17, "noise": 110}]
    feeder = Feeder({"meters": meters}, fidelity=fidelity)
    port = feeder.plug()
    port.send(mac_frame("90000119", destination=0x123))
    near, far, noisy = (meter.line for meter in feeder.meters.values())
    assert near.status()["level"] == pytest.approx(103, abs=1)
    assert near.delta_phase == 120
    assert [line.status()["counters"]["frames_ok"] for line in (near, far, noisy)] == [1, 0, 0]


@both
def test_transmit_attenuation_shortens_the_reach(fidelity):
    feeder = Feeder({"meters": [{"loss": 35}]}, fidelity=fidelity)
    port = feeder.plug()
    assert discover(port) == TITLES[:1]
    feeder.meters["m1"].line.attenuation = 18
    assert discover(port) == []


@both
def test_two_repeaters_together_sometimes_fade(fidelity):
    def delivered(second):
        meters = [
            {"name": "one", "loss": 30, "config": ALWAYS},
            {"name": "two", "loss": 0, "config": second},
            {"name": "far", "from": "one", "loss": 38},
        ]
        feeder = Feeder({"meters": meters}, fidelity=fidelity)
        port = feeder.plug()
        for _ in range(16):
            port.send(mac_frame("90000119", destination=0x123, credit=0x24))
        return feeder.meters["far"].line.status()["counters"]["frames_ok"]

    assert delivered({}) == 16
    assert 5 <= delivered(ALWAYS) < 16


@both
def test_a_retuned_meter_leaves_the_concentrator_behind(fidelity):
    manager = {"client": 16, "role": "manager"}
    config = {"mac": {"address": 1}, "associations": [manager]}
    feeder = Feeder({"meters": [{"config": config}]}, fidelity=fidelity)
    concentrator = feeder.concentrators["A"]
    link = ConnectionlessLink(concentrator, 1, 16)
    link.request(bytes.fromhex(AARQ))
    tones = "0202 0600007530 0600009C40"  # 30 and 40 kHz
    reply = link.request(bytes.fromhex("C101C1 0032 00001A0000FF 07 00" + tones))
    assert reply.hex().upper() == "C501C100"
    line = feeder.meters["m1"].line
    before = line.status()["counters"]["frames_ok"]
    concentrator.send(1, bytes.fromhex("90000119") + TITLES[0])
    assert concentrator.listen(1) is None
    assert line.status()["counters"]["frames_ok"] == before


def test_a_wrong_frame_is_sent_as_it_is():
    feeder = Feeder({"meters": [{}]})
    port = feeder.plug()
    port.send(mac_frame("90000119")[:-3] + bytes(3))
    assert feeder.meters["m1"].line.status()["counters"]["frames_bad"] == 1
    with pytest.raises(ValueError, match="multiple of 36"):
        port.send(b"\x6c\x6c")


def test_timers_run_while_the_line_is_silent():
    feeder = Feeder({"meters": [{"config": {"mac": {"not_addressed_timeout": 1}}}]})
    feeder.commission()
    line = feeder.meters["m1"].line
    feeder.wait(55)
    assert line.status()["state"].startswith("REGISTERED")
    feeder.wait(7)
    assert line.status()["state"].startswith("NEW")
