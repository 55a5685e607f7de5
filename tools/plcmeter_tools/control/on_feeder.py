"""The meters of a simulated feeder under control."""

import contextlib

from plcmeter.interfaces import Store
from plcmeter.link.mac_frame import NEW
from plcmeter.meter import Meter
from plcmeter.ports.sockets import describe
from plcmeter.station.ciase import STORE_KEY
from plcmeter.station.powerline import PowerLine

from ..network.feeder import Feeder
from ..network.gateway import Gateway
from .controlled import Controlled
from .objects import Shown

MAX_WAIT = 3600  # seconds, each of whose slots is simulated
_STATUS = "state", "address", "initiator", "alarms"


class _OnFeeder:
    keeps_state = False

    def __init__(self, run: "Run", name: str) -> None:
        self._run = run
        self._name = name

    @property
    def meter(self) -> Meter:
        return self._run.feeder.meters[self._name]

    def glance(self) -> Meter:
        return self._run.feeder.meters.glance(self._name)

    def addresses(self) -> dict[str, str]:
        gateway = self._run.gateway
        if not gateway or self._name not in gateway.ports:
            return {}
        return {"tcp": describe((gateway.host, gateway.ports[self._name]))}

    def line(self) -> Shown:
        line, record = self._run.station(self._name), self._run.records.get(self._name)
        status = line.status()
        return {key: status[key] for key in _STATUS} | {
            "registered": line.mac.address != NEW,
            "phase": self._run.phases[self._name],
            "hops": record and record.concentrator.hops.get(record.address),
            "repeats": bool(line.mac.repeating),
        }

    def wait(self, seconds: int) -> None:
        if self._run.plugged:
            raise ValueError("under --mac, time passes only as its client sends and listens")
        if seconds > MAX_WAIT:
            raise ValueError(f"seconds: a feeder waits at most {MAX_WAIT} at a time")
        self._run.feeder.wait(seconds)

    def replace(self, store: Store) -> None:
        """It stays as commissioning left it, so that the gateway still reaches it."""
        if self._run.gateway:
            self._run.gateway.hang_up(self._name)
        store.update({STORE_KEY: dict(self._run.registrations[self._name])})
        self._run.feeder.replace(self._name, store)


class Run:
    """What the meters of one feeder share."""

    def __init__(
        self, feeder: Feeder, gateway: Gateway | None = None, plugged: bool = False
    ) -> None:
        self.feeder = feeder
        self.gateway = gateway
        self.plugged = plugged
        self.phases = {place.name: place.phase for place in feeder.scenario.wiring.places}
        self._numbers = {name: i for i, name in enumerate(feeder.meters, 1)}
        self.note_registrations()

    def note_registrations(self) -> None:
        """A reset goes back to these."""
        self.records = self.feeder.records
        self.registrations = {name: dict(self.station(name).ciase.state) for name in self._numbers}

    def station(self, name: str) -> PowerLine:
        line = self.feeder.meters.glance(name).line
        assert line
        return line

    def controlled(self, name: str) -> Controlled:
        return Controlled(_OnFeeder(self, name), self._numbers[name], name)

    def turn(self) -> contextlib.AbstractContextManager[object]:
        return self.gateway.turn() if self.gateway else contextlib.nullcontext()


def of_feeder(
    feeder: Feeder, gateway: Gateway | None = None, plugged: bool = False
) -> list[Controlled]:
    """It is `plugged` if another program is its concentrator."""
    return list(map(Run(feeder, gateway, plugged).controlled, feeder.meters))
