import itertools
import json
import random

import numpy as np
import pytest

from plcmeter.config import ConfigError
from plcmeter_tools.network import scenario
from plcmeter_tools.network.wiring import Place, Wiring
from support.command import plcmeter


def places(written):
    wiring = scenario.load(written).wiring
    names = [place.name for place in wiring.places]
    return [
        (place.name, names[place.parent], place.loss, place.phase)
        for place in wiring.places
        if place.parent is not None
    ]


def test_branches_are_generated_and_named():
    streets = {"name": "s", "branches": 2, "count": 2, "loss": 4.5, "phase": "rotate"}
    assert places({"meters": [streets, {}, {"name": "x", "from": "s1-1", "phase": 3}]}) == [
        ("s1-1", "A", 4.5, 1),
        ("s1-2", "s1-1", 4.5, 2),
        ("s2-1", "A", 4.5, 3),
        ("s2-2", "s2-1", 4.5, 1),
        ("m5", "s2-2", 10, 1),
        ("x", "s1-1", 10, 3),
    ]


def test_a_meter_s_configuration_goes_over_the_shared_one():
    own = {"system_title": "4142430000FF", "mac": {"repeater": "never"}}
    plan = scenario.load(
        {
            "config": {"system_title": "4D4D4D000010", "mac": {"groups": [0xE00]}},
            "meters": [{"count": 2}, {"count": 2, "config": own}],
        }
    )
    titles = [meter["system_title"].upper() for meter in plan.meters]
    assert titles == ["4D4D4D000010", "4D4D4D000011", "4142430000FF", "414243000100"]
    assert plan.meters[0]["mac"] == {"groups": [0xE00]}
    assert plan.meters[3]["mac"] == {"groups": [0xE00], "repeater": "never"}
    assert plan.concentrators == [(bytes.fromhex("4D4D4D000001"), 0xC00)]


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ({"meters": []}, "meters: expected at least one"),
        ({"concentrators": []}, "concentrators: expected at least one"),
        ({"version": 2, "future": 1}, "version: 2 needs a newer plcmeter"),
        ({"fidelty": "waveform"}, "the nearest is 'fidelity'"),
        ({"noise": float("nan")}, "noise: expected decibels"),
        ({"meters": [{"loss": -1}]}, "meters[0].loss: expected decibels"),
        ({"meters": [{"from": "m1"}]}, "meters[0].from: no concentrator or earlier meter"),
        ({"meters": [{"name": "A"}]}, "meters[0].name: 'A' is taken"),
        ({"meters": [{"name": "a\nb"}]}, "meters[0].name: expected a name"),
        ({"meters": [{"count": 3000, "branches": 3000}]}, "at most 3071 meters"),
        ({"config": {"line": {"baud": 1}}}, "config.line.baud: expected one of"),
        ({"meters": [{}, {"config": {"mac": {"adress": 1}}}]}, "meters[1].config.mac.adress"),
        ({"meters": [{"config": {"llc": ["hdlc"]}}]}, "needs the connectionless LLC"),
        ({"meters": [{"config": {"line": {"sample_rate": 240000}}}]}, "all meters need the same"),
        ({"meters": [{"count": 2, "config": {"mac": {"address": 5}}}]}, "the same as m1"),
        ({"meters": [{}, {"config": {"system_title": "4D4D4D0000BC614E"}}]}, "the same as m1"),
        ({"concentrators": [{"title": "010203040506"}]}, "title: expected 8 bytes"),
        ({"concentrators": [{}, {"address": "0xC00"}]}, "B would have the same as A"),
        ({"crosstalk": [{"from": "A", "to": "B", "loss": 3}]}, "crosstalk[0].to: no concentrator"),
        ({"read": {"obis": "energy"}}, "read.obis: "),
    ],
)
def test_a_mistake_names_its_key(written, cause):
    with pytest.raises(ConfigError) as caught:
        scenario.load({"meters": [{}]} | written)
    assert cause in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_people_save_them(tmp_path, encoding):
    written = {"meters": [{}], "read": {"class_id": 1, "obis": "0.0.42.0.0.255"}}
    path = tmp_path / "feeder.json"
    path.write_bytes(json.dumps(written, indent=1).replace("\n", "\r\n").encode(encoding))
    assert "MMM0000012345678" in plcmeter("network", path).out


@pytest.mark.parametrize("seed", range(5))
def test_levels_are_those_of_the_shortest_path(seed):
    dice = random.Random(seed)
    nodes = [Place("", 0), Place("", 0)]
    for index in range(2, 25):
        nodes.append(Place("", 0, dice.randrange(index), dice.uniform(0, 9), dice.randint(1, 3)))
    link = 0, dice.choice([i for i, root in enumerate(Wiring(nodes, 0).roots) if root == 1]), 7
    wiring = Wiring(nodes, 120, 6, [link])

    paths = np.where(np.eye(len(nodes)), 0, np.inf)
    for one, other, loss in [(i, n.parent, n.loss) for i, n in enumerate(nodes)][2:] + [link]:
        paths[one, other] = paths[other, one] = loss
    for via in range(len(nodes)):
        paths = np.minimum(paths, paths[:, via, None] + paths[via])
    for one, other in itertools.product(range(len(nodes)), repeat=2):
        phases = {nodes[one].phase, nodes[other].phase} - {0}
        expected = 120 - paths[one, other] - 6 * (len(phases) == 2)
        assert wiring.levels(one)[other] == pytest.approx(expected)
