"""Our concentrator follows the settings that stand for other readings of the standards."""

import json
from pathlib import Path

import pytest

from plcmeter_tools.concentrator import ConnectionlessLink
from plcmeter_tools.network.feeder import Feeder
from plcmeter_tools.network.pictures import Timeline
from support.line_bench import DISCOVER
from support.stations import mac_frame

DIALECT = {
    "fcs_covers_credits": False,
    "ns_codes": [0x3A, 0x56, 0x6C, 0x4B, 0x27, 0x71, 0x1D],
    "later_indicator": 0xFFFF,
}


def two_repeaters(config, fidelity="subframe"):
    scenario = json.loads((Path(__file__).parents[2] / "examples/two_repeaters.json").read_text())
    return Feeder(scenario | {"config": config}, fidelity=fidelity)


@pytest.mark.parametrize(
    "config",
    [
        {"ciase": {"report_slot_width": 8}},
        {"ciase": {"report_slot_width": 3, "first_report_slot": 40}},
        {"ciase": {"report_slot_width": 56}},
        {"mac": {"dialect": DIALECT}},
    ],
)
def test_every_meter_is_found_and_read(config):
    feeder = two_repeaters(config)
    timeline = Timeline(feeder, range(3))
    records = feeder.commission()
    assert sorted(records) == sorted(feeder.meters) and timeline.bars
    assert all(record.reading and not record.problem for record in records.values())


def test_a_dialect_over_waveforms_and_from_a_port():
    feeder = two_repeaters({"mac": {"dialect": DIALECT}}, "waveform")
    port = feeder.plug()
    port.send(mac_frame(DISCOVER[:-4] + "0100", destination=0xFFF, credit=0x24))
    (report,) = port.listen(14)
    assert report == mac_frame(report[7 : -3 - report[6]], 0xFFE, 0xC00, report[2])
    assert report[2] >> 5 == 1


def test_dl_reply_is_asked_for_with_the_configured_code():
    feeder = two_repeaters({"mac": {"dl_reply": {"request": 0xD3}}})
    near = feeder.commission()["near"]
    feeder.meters["near"].line.llcs[1].update_reply(1, b"\xc2\x55")
    assert ConnectionlessLink(near.concentrator, near.address, 16).fetch() == b"\xc2\x55"
