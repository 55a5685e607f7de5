"""A feeder: real meters and their concentrators on one simulated line."""

import os
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from plcmeter.config import ConfigError
from plcmeter.environment import Environment
from plcmeter.interfaces import Settings, Store
from plcmeter.meter import Meter
from plcmeter.trace import Trace

from ..concentrator import Client, Concentrator, ConnectionlessLink, ConversationError
from ..concentrator.mac import SimulatedPort
from ..inputs import UserError, check_seconds, read_json
from . import scenario as scenarios
from .commissioning import Commissioning, Record, Registry, Steps, search_slots
from .medium import SimulatedMedium
from .subframe import SubframeMedium
from .waveform import WaveformMedium
from .wiring import Place

Source = dict[str, Any] | str | os.PathLike[str] | None

_DELTA_PHASES = {1: 0, 2: 120, 3: -120}


def load(source: Source, changes: dict[str, Any], preset: str | None = None) -> scenarios.Scenario:
    """`changes` override the keys of the scenario, unless they are None."""
    where = ""
    if isinstance(source, str | os.PathLike):
        where = f"{os.fspath(source)}: "
        written = read_json(os.fspath(source))
    else:
        written = scenarios.BUILT_IN if source is None else source
    if isinstance(written, dict):
        written = written | {key: value for key, value in changes.items() if value is not None}
        if preset is not None and isinstance(written.get("config", {}), dict):
            written["config"] = written.get("config", {}) | {"preset": preset}
    try:
        return scenarios.load(written)
    except ConfigError as error:
        raise UserError(f"{where}{error}") from None


class FramePort(SimulatedPort):
    """A concentrator's place on the line, for a concentrator of your own."""

    def send(self, frame: bytes) -> None:
        """Send a MAC frame, NS to FCS, once the line is free. Its repetitions are added."""
        self.send_frame(frame)

    def listen(self, slots: int) -> list[bytes]:
        """Let slots pass. Returns the first good copy of each frame since `send` or `listen`."""
        return [heard.data for heard in self.hear(slots)]


class Meters(Mapping[str, Meter]):
    """A feeder's meters by name. One that has been taken from here is always up to date."""

    def __init__(self, medium: SimulatedMedium, places: dict[str, int]) -> None:
        self._medium = medium
        self.places = places

    def __getitem__(self, name: str) -> Meter:
        return self._medium.meter(self.places[name])

    def __contains__(self, name: object) -> bool:
        return name in self.places

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)

    # What else a program may ask of a dict.
    def __reversed__(self) -> Iterator[str]:
        return reversed(self.places)

    def __or__(self, other: Mapping[str, Meter]) -> dict[str, Meter]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Meter]) -> dict[str, Meter]:
        return {**other, **self}

    def copy(self) -> dict[str, Meter]:
        return dict(self)

    def glance(self, name: str) -> Meter:
        """To read from until time passes. Unlike taking it, this does not slow the feeder."""
        return self._medium.meter(self.places[name], hold=False)


def _runs_own_code(meter: Meter) -> bool:
    """Whether it has a class or a fault of the user's, who can reach it through those."""
    objects = (obj for device in meter.model.devices.values() for obj in device.objects)
    own_class = any(not type(obj).__module__.startswith("plcmeter.") for obj in objects)
    return own_class or bool(meter.loaded_faults and "own" in meter.faults.hooks)


class Feeder:
    """`scenario` is a file or its contents; `seed`, `fidelity` and `preset` override what it says.

    `trace(name)` may give a Trace for each meter. A mistake raises UserError.
    """

    def __init__(
        self,
        scenario: Source = None,
        *,
        seed: int | None = None,
        fidelity: str | None = None,
        preset: str | None = None,
        trace: Callable[[str], Trace | None] = lambda name: None,
    ) -> None:
        self.scenario = plan = load(scenario, {"seed": seed, "fidelity": fidelity}, preset)
        first = len(plan.concentrators)
        meters: list[Meter] = []
        held = []
        for place, settings in zip(plan.wiring.places[first:], plan.meters, strict=True):
            dice = random.Random(f"{plan.seed} {settings['system_title']}")
            own_trace = trace(place.name)
            meter = self._build(place, settings, Environment(own_trace, dice.randbytes))
            if own_trace or _runs_own_code(meter):
                held.append(first + len(meters))
            meters.append(meter)
        kind = WaveformMedium if plan.fidelity == "waveform" else SubframeMedium
        self.medium: SimulatedMedium = kind(plan.wiring, meters, plan.common["line"], plan.seed)
        names = [place.name for place in plan.wiring.places[first:]]
        self.meters = Meters(self.medium, {name: i for i, name in enumerate(names, first)})
        self._titles = dict(zip(names, (m.config["system_title"] for m in meters), strict=True))
        for index in held:
            self.medium.meter(index)
        self._indicator: int = plan.common["mac"]["frame_indicator"]
        self.concentrators = {
            place.name: Concentrator(self.medium, title, address, self._indicator)
            for place, (title, address) in zip(
                plan.wiring.places, plan.concentrators, strict=False
            )
        }
        self._plugged = False
        self._owed = 0.0  # seconds
        self._registry = Registry(len(meters))
        concentrators = list(self.concentrators.values())
        for meter, root in zip(meters, plan.wiring.roots[first:], strict=True):
            if address := meter.config["mac"]["address"]:
                title = meter.config["system_title"]
                self._registry.records[title] = Record(title, address, concentrators[root])
                self._registry.reserved.add(address)
        search = search_slots((meter.config for meter in meters), self.medium.slot_seconds)
        self._jobs = [Commissioning(c, self._registry, plan, search) for c in concentrators]
        for concentrator in concentrators:
            concentrator.max_credit = plan.max_credit

    def _build(self, place: Place, settings: Settings, env: Environment) -> Meter:
        meter = Meter(settings, env)
        assert meter.line
        meter.line.delta_phase = _DELTA_PHASES[place.phase]
        waveform = self.scenario.fidelity == "waveform"
        meter.carriers = dict.fromkeys(["line", "signal"] if waveform else ["line"])
        if meter.loaded_faults:
            try:
                meter.faults.attach()
            except ValueError as error:
                raise UserError(f"{place.name}: {error}") from None
        return meter

    def replace(self, name: str, store: Store) -> None:
        """Build a meter anew, from its settings and this store. It keeps its trace."""
        plan, old = self.scenario, self.meters.glance(name).env
        index = self.meters.places[name]
        env = Environment(old.trace, old.random, store)
        env.now, env.trace.drops = old.now, 0
        settings = plan.meters[index - len(plan.concentrators)]
        self.medium.replace(index, self._build(plan.wiring.places[index], settings, env))

    @property
    def records(self) -> dict[str, Record]:
        """What the concentrators know of each registered meter, by name."""
        found = ((name, self._registry.records.get(title)) for name, title in self._titles.items())
        return {name: record for name, record in found if record and record.registered}

    def commission(
        self, progress: Callable[[str, int], object] = lambda step, done: None
    ) -> dict[str, Record]:
        """Register all that can be reached, collect their alarms, and read them.

        After each step `progress` gets its name, and how many registrations and reads are done.
        """
        registry, reads = self._registry, 0

        def report(step: str) -> None:
            nonlocal reads
            reads += step == "read"
            progress(step, registry.expected - registry.missing() + reads)

        self._take_turns((job.register() for job in self._jobs), report)
        self._take_turns((job.collect_alarms() for job in self._jobs), report)
        self._take_turns((job.read() for job in self._jobs), report)
        return self.records

    def collect_alarms(self) -> dict[str, list[int]]:
        """Discover and clear the meters' alarms. Returns those of this call, by name."""
        for record in self.records.values():
            record.alarms = []
        self._take_turns((job.collect_alarms() for job in self._jobs), lambda step: None)
        return {name: record.alarms for name, record in self.records.items() if record.alarms}

    def client(self, name: str, client: int = 16, sap: int = 1) -> Client:
        """A DLMS client of a registered meter, not yet associated."""
        if name not in self.meters:
            raise UserError(f"no meter is named {name!r}")
        record = self.records.get(name)
        if not record:
            raise ConversationError(f"{name} is not registered")
        self._check_unplugged()
        return Client(ConnectionlessLink(record.concentrator, record.address, client, sap))

    def wait(self, seconds: float) -> None:
        """Let simulated time pass. It passes in whole slots, and the rest is carried over."""
        before, seconds = self.medium.seconds, check_seconds(seconds) + self._owed
        self.medium.wait(seconds)
        self._owed = seconds - (self.medium.seconds - before)

    def plug(self, name: str | None = None) -> FramePort:
        """Take the place of a concentrator: of the first, if no name is given."""
        names = list(self.concentrators)
        if name is not None and name not in names:
            raise UserError(f"no concentrator is named {name!r}")
        port = FramePort(self.medium, self._indicator)
        port.mac.speak(self.scenario.common["mac"])
        self.medium.attach(port.mac, names.index(name or names[0]))
        self._plugged = True
        return port

    def _check_unplugged(self) -> None:
        if self._plugged:
            raise UserError("after plug(), the built-in concentrators are not available")

    def _take_turns(self, jobs: Iterable[Steps], report: Callable[[str], object]) -> None:
        self._check_unplugged()
        waiting = list(jobs)
        while waiting:
            job = waiting.pop(0)
            step = next(job, None)
            if step is not None:
                waiting.append(job)
                report(step)
