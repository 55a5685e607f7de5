"""One meter under control: the verbs of the API and of the fixtures, with JSON for answers."""

from typing import Protocol

from plcmeter import verbs
from plcmeter.cosem import happenings
from plcmeter.cosem.class_ids import ASSOCIATION_SN
from plcmeter.interfaces import Json, Store
from plcmeter.meter import Meter

from . import naming, objects, spellings
from .naming import Where
from .objects import Shown
from .recorder import Recorder
from .reset import fresh_store
from .secrets import is_secret


class Place(Protocol):
    """Where a meter runs: on the ports of `serve` or of a fixture, or on a feeder."""

    keeps_state: bool  # in a directory

    @property
    def meter(self) -> Meter: ...

    def glance(self) -> Meter:
        """The same, only to be read. A feeder goes on sparing it what does not concern it."""

    def addresses(self) -> dict[str, str]:
        """Those of its ports, by kind."""

    def line(self) -> Shown | None:
        """How it stands on the power line, if it is on one."""

    def wait(self, seconds: int) -> None:
        """Let its time pass at once."""

    def replace(self, store: Store) -> None:
        """Put a new meter with this store, and the same trace, in the place of the old."""


class Controlled:
    """Use it only between the meter's requests. A mistake raises ValueError."""

    def __init__(self, place: Place, number: int, name: str = "") -> None:
        self._place = place
        self.number = number
        meter = place.glance()
        self.title: str = meter.config["system_title"].hex().upper()
        self.name = name or self.title
        self.recorder = Recorder(meter.env.trace)

    @property
    def meter(self) -> Meter:
        return self._place.meter

    def status(self) -> Shown:
        meter = self._place.glance()
        return {
            "number": self.number,
            "name": self.name,
            "system_title": self.title,
            "time": self._time(),
            "running": meter.env.now,
            "ports": self._place.addresses(),
            "faults": len(meter.loaded_faults.active) if meter.loaded_faults else 0,
            "associations": sum(account.open for account in meter.server.accounts),
            "dropped": meter.env.trace.drops,
            "keeps_state": self._place.keeps_state,
            "line": self._place.line(),
        }

    def _time(self) -> str | None:
        meter = self._place.glance()
        return str(verbs.clock(meter)) if meter.model.clock else None

    def objects(self) -> list[Shown]:
        """The meter's own Association SN is left out: it is the twin of its Association LN."""
        return [
            objects.summary(obj)
            for _, device in sorted(self.meter.model.devices.items())
            for obj in device.objects
            if type(obj).class_id != ASSOCIATION_SN or device.find(obj.logical_name) is obj
        ]

    def get(self, where: Where) -> Json:
        """As a plain Python value, and even if it is a secret: this is not for the API."""
        obj, number = naming.find(self.meter.model, where)
        return naming.alone(obj).get(where.obis, number, where.sap)

    def set(self, where: Where, value: Json) -> Shown:
        obj, number = naming.find(self.meter.model, where)
        if scaler_unit := naming.scaler_unit(obj, number):
            value = spellings.unscaled(value, objects.attribute(obj, number)["type"], *scaler_unit)
        try:
            naming.alone(obj).set(where.obis, value, number, where.sap)
        except ValueError:
            if is_secret(obj, number):  # The usual sentence repeats the value.
                hint = 'a password is hex, or {"text": "..."}'
                raise ValueError(f"attribute {number} does not take this secret; {hint}") from None
            raise
        return objects.attribute(obj, number)

    def clock(self, time: Json = None, advance: int | None = None) -> str:
        return str(verbs.clock(self.meter, spellings.moment(time), advance))

    def happenings(self) -> Shown:
        routing = self.meter.model.routing
        return dict(routing["happenings"] if routing else happenings.standard())

    def wait(self, seconds: int) -> Shown:
        self._place.wait(seconds)
        return {"time": self._time()}

    def reset(self, counters: bool = False) -> None:
        """As at its start; or, if its state is kept in files, as after a restart."""
        place, store = self._place, self.meter.env.store
        if counters and place.keeps_state:
            raise ValueError("counters: with --state, the frame counters never start over")
        place.replace(store if place.keeps_state else fresh_store(store, counters))
        self.recorder.start_over(self.meter.model)
