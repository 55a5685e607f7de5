"""A feeder does the same with its shortcuts as when the firmware takes every step itself."""

import contextlib
import functools
import inspect
import json
import os
import random

import pytest

from plcmeter.cosem.data import Data
from plcmeter.link.mac import Mac
from plcmeter.trace import Drop, Trace
from plcmeter_tools.bench.network import scenario as streets
from plcmeter_tools.concentrator import Client, ConnectionlessLink, ConversationError
from plcmeter_tools.concentrator.links import HdlcLink
from plcmeter_tools.network import feeder as feeders
from plcmeter_tools.network import subframe
from plcmeter_tools.network.feeder import Feeder
from support.command import plcmeter
from support.stations import mac_frame

SEEDS = range(150 if os.environ.get("PLCMETER_THOROUGH") else 5)
LISTENER = {"client": 102, "role": "manager", "naming": "LN", "pre_established": True}
READER = {"client": 32, "role": "reader", "authentication": "lls", "password": "12345678"}
TIMED = {
    "class": "profile_generic",
    "obis": "1-0:99.9.0.255",
    "capture_period": 7,
    "capture_objects": [[8, "0-0:1.0.0.255", 2, 0]],
}
PUSH = {"obis": "0-0:25.9.0.255", "period": 7}


def with_object(obj):
    return {"logical_devices": [{"default_objects": True, "objects": [obj]}]}


KINDS = [
    {"mac": {"repeater": "always"}},
    {"mac": {"repeater": "always", "frame_not_ok_timeout": 3}},
    {"mac": {"repeater": "always"}, "faults": [{"fault": "mac.corrupt", "chance": 0.2}]},
    {"mac": {"repeater": "never", "frame_not_ok_timeout": 0, "not_addressed_timeout": 0}},
    {"mac": {"not_addressed_timeout": 1}},
    {"mac": {"not_addressed_timeout": 1, "addressed_by_broadcasts": True}},
    {"mac": {"synchronization_locked": True}},
    {"mac": {"groups": [0xE01], "address": 0x700}},
    {"mac": {"frame_indicator": 0x0F0F}},
    {"mac": {"dialect": {"later_indicator": 0xFFFF}}},
    {"ciase": {"alarms": [3, 130]}},
    {"ciase": {"report_to_all": True}},
    {"ciase": {"search_timeout": 5}},
    {"hdlc": {"inactivity_timeout": 0}},
    {"llc": ["connectionless"]},
    {"associations": [{"client": 16, "role": "public"}, READER, LISTENER]},
    with_object(TIMED),
    with_object(PUSH),
    {"faults": [{"fault": "power.lose", "seconds": 6, "nth": 2}]},
    {"faults": [{"fault": "ciase.ignore", "chance": 0.3}]},
]
# The shared checksums; and what a MAC reads only while it has a frame to repeat, or on a board.
UNSEEN = {"check", "fill", "repeat_from", "repeat_end", "_taken"}


def state(meter):
    """All the plain values that can be reached from it, each with the way to it."""
    found, seen, pending = [], set(), [("meter", meter)]
    for path, value in pending:
        if value is None or isinstance(value, int | float | str | bytes | bytearray):
            found.append((path, value))
        elif id(value) not in seen and not (callable(value) or inspect.ismodule(value)):
            seen.add(id(value))
            if isinstance(value, list | tuple | dict):
                items = value.items() if isinstance(value, dict) else enumerate(value)
            else:
                items = sorted(getattr(value, "__dict__", {}).items())
            hidden = UNSEEN if isinstance(value, Mac) else ()
            pending += [(f"{path}.{key}", item) for key, item in items if key not in hidden]
    return sorted(found, key=lambda pair: pair[0])


def brief(meter):
    line, trace = meter.line, meter.env.trace
    timers = meter.env.now, trace.time, line.sync.since, line.ciase.addressed, line.due()
    timers += (meter.model.timetable and meter.model.timetable.due,)
    kept = [len(llc.channels()) for llc in line.llcs if llc]
    kept += line.ciase.reporting.titles if line.ciase.reporting else []
    repeated_last = line.mac.injector and not line.mac.injector.sent
    return line.status(), timers, trace.drops, dict(line.sync.broadcasts), kept, repeated_last


def random_scenario(dice):
    """Each kind of meter once, on two feeders that hear each other, some at the edge of reach."""
    meters = [
        {
            "from": "AB"[i % 2] if i < 4 else f"m{dice.randint(max(1, i - 7), i)}",
            "loss": dice.choice([1, 3, 5, 8, 11, 14, 17, 36]),
            "phase": dice.randint(1, 3),
            "config": kind,
        }
        for i, kind in enumerate(dice.sample(KINDS, len(KINDS)))
    ]
    return {
        "seed": dice.randrange(1000),
        "config": {"load": {"history_days": 1}, "hdlc": {"inactivity_timeout": 9}},
        "concentrators": [{}, {}],
        "crosstalk": [{"from": "A", "to": "B", "loss": dice.choice([10, 25])}],
        "meters": meters,
        "max_credit": 2,
    }


class User:
    """Does random things to a feeder, and logs all that can be seen."""

    def __init__(self, seed):
        self.dice = dice = random.Random(seed)
        self.log, self.kept = [], []
        plan = random_scenario(dice)
        self.names = [f"m{i + 1}" for i in range(len(KINDS))]
        traced = dice.choice(self.names)
        self.feeder = feeders.Feeder(
            plan, trace=lambda name: Trace(self.sink, raw=True) if name == traced else None
        )
        self.feeder.medium.on_burst = lambda *burst: self.log.append(burst)

    def sink(self, record):
        """It is called in the middle of a slot, and even then may look at other meters."""
        self.log.append(record)
        if self.dice.random() < 0.05:
            self.look()

    def look(self):
        self.log.append(brief(self.feeder.meters.glance(self.dice.choice(self.names))))
        self.log += map(brief, self.kept)

    def meddle(self):
        """With a meter that it takes now, or took some time ago."""
        dice = self.dice
        if len(self.kept) < 3 and (not self.kept or dice.random() < 0.3):
            self.kept.append(self.feeder.meters[dice.choice(self.names)])
        meter = dice.choice(self.kept)
        line = meter.line
        dice.choice(
            [
                lambda: line.raise_alarm(dice.randrange(256)),
                lambda: meter.config["mac"].update(frame_not_ok_timeout=dice.choice([2, 40])),
                lambda: meter.model.set("0-0:26.3.0.255", 0, "crc_ok_frames_counter"),
                lambda: meter.model.set("0-0:26.0.0.255", dice.randrange(3), "repeater"),
                lambda: meter.faults.add("mac.drop", nth=2),
                lambda: setattr(meter.env.trace, "sink", dice.choice([None, self.sink])),
            ]
        )()

    def converse(self):
        """The association is often left open, for its timers and notifications."""
        dice = self.dice
        record = dice.choice(list(self.feeder.records.values()))
        ends = record.concentrator, record.address
        with contextlib.suppress(ConversationError, Drop):
            link = dice.choice([HdlcLink, ConnectionlessLink])(*ends, 32)
            if isinstance(link, HdlcLink):
                link.connect()
            client = Client(link)
            client.associate(password=b"12345678")
            self.log.append(client.get(7, "0-0:99.98.0.255", 7))
            self.log.append(client.get(8, "0-0:1.0.0.255"))

    def shout(self, port):
        dice = self.dice
        title = self.feeder.meters.glance(dice.choice(self.names)).config["system_title"].hex()
        sdu = dice.choice(
            [
                "900001 1D 64 0002 01 00",  # Discover, with collisions
                f"900001 1C 4D4D4D0000000009 01 {title} 0{dice.randrange(1, 0xC00):03X}",
                "900001 1C 00",  # a malformed Register
                "900001 1F 0014 01 00",  # RepeaterCall
                f"900001 1E 01 {title} 00",  # a DiscoverReport
                "900001",
                "900110 1D" + "00" * dice.randrange(150),
            ]
        )
        source = dice.choice([0xC00, 0xC00, 0xC00, 0xC01, 0x005])
        destination = dice.choice([0xFFF] * 4 + [0xFFE, 0xFFC, 0xE01, 0x002, 0x555, 0xC01])
        credit = dice.choice([0x00, 0x24, 0x48, 0x48, 0x04])  # The last is more than its initial.
        frame = mac_frame(sdu, source, destination, credit)
        frame = dice.choice([frame] * 6 + [frame[:36], frame[-36:], frame[:-1] + b"\xa5"])
        for _ in range(dice.choice([1, 1, 2])):
            port.send(frame)
        self.log.append(port.listen(dice.choice([0, 1, 2, 9])))

    def run(self):
        dice, feeder = self.dice, self.feeder
        records = feeder.commission(lambda step, done: self.look())
        self.log.append({name: (r.address, r.alarms, r.reading) for name, r in records.items()})
        for _ in range(25):
            dice.choice([self.converse] * 3 + [self.meddle, self.look, self.wait])()
        self.log.append(feeder.collect_alarms())
        port = feeder.plug(dice.choice("AB"))
        for _ in range(120):
            dice.choice([lambda: self.shout(port)] * 16 + [self.meddle, self.look, self.wait])()
        for meter in feeder.meters.values():
            self.log += brief(meter), *state(meter), meter.env.random(4)
        return self.log

    def wait(self):
        self.feeder.wait(self.dice.choice([0.3, 1, 4, 10, 45]))
        self.log += [brief(self.feeder.meters.glance(name)) for name in self.names]


@pytest.fixture
def taken(monkeypatch):
    """Has an entry for each subframe that a meter's firmware takes."""
    calls, take = [], Mac.take
    monkeypatch.setattr(Mac, "take", lambda *args: calls.append(None) or take(*args))
    return calls


@pytest.mark.parametrize("seed", SEEDS)
def test_all_that_can_be_seen_is_the_same(seed, monkeypatch, taken):
    monkeypatch.setattr(subframe, "FEWEST_SLEEPERS", 0)
    quick, steps = User(seed).run(), len(taken)
    plain = functools.partial(subframe.SubframeMedium, shortcuts=False)
    monkeypatch.setattr(feeders, "SubframeMedium", plain)
    for ours, theirs in zip(quick, User(seed).run(), strict=True):
        assert ours == theirs
    assert steps < 0.8 * (len(taken) - steps)


def test_the_command_spares_the_firmware_most_subframes(taken, tmp_path):
    path = tmp_path / "streets.json"
    path.write_text(json.dumps(streets(50)))
    assert plcmeter("network", str(path)).status == 0
    assert 0 < len(taken) < 50 * 500 / 4  # Some 500 frames are sent.


class Spy(Data):
    instances = []  # noqa: RUF012

    def start(self):
        self.instances.append(self)


def test_a_meter_is_up_to_date_however_it_was_reached():
    spy = {"class": f"{__name__}.Spy", "obis": "0-0:96.50.0.255", "value": {"unsigned": 1}}
    trace = Trace()
    feeder = feeders.Feeder(
        {"meters": [{"count": 40, "loss": 0}, {"loss": 0, "config": with_object(spy)}]},
        trace=lambda name: trace if name == "m1" else None,
    )
    port, frame = feeder.plug(), mac_frame("90000119", destination=0x123)
    for _ in range(10):
        port.send(frame)
    mac = feeder.meters["m2"].line.mac
    for _ in range(10):
        port.send(frame)
    assert (trace.drops, mac.frames_ok, Spy.instances[-1].model.env.trace.drops) == (20, 20, 20)


def test_the_meters_still_serve_as_a_dict():
    meters = Feeder({"meters": [{"count": 2}]}).meters
    plain = {"m1": meters["m1"], "m2": meters["m2"]}
    assert meters.copy() == meters | {} == {} | meters == plain
    assert list(reversed(meters)) == ["m2", "m1"]
