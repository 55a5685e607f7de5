"""The feeder of the fixtures, whose meters take the control verbs."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property

from ..handle import Handle
from ..network import feeder
from ..network.commissioning import Record
from ..network.gateway import Gateway
from .on_feeder import Run


class FeederMeter(Handle):
    def __init__(self, run: Run, name: str) -> None:
        super().__init__(run.controlled(name), run.turn)
        self._run = run

    def wait(self, seconds: float) -> None:
        """Let time pass, for all the meters of the feeder."""
        with self._turn():
            self._run.feeder.wait(seconds)


class Feeder(feeder.Feeder):
    __doc__ = feeder.Feeder.__doc__

    @cached_property
    def _run(self) -> Run:
        return Run(self)

    def commission(
        self, progress: Callable[[str, int], object] = lambda step, done: None
    ) -> dict[str, Record]:
        records = super().commission(progress)
        self._run.note_registrations()
        return records

    def plug(self, name: str | None = None) -> feeder.FramePort:
        self._run.note_registrations()  # A reset undoes whatever the plugged one registers.
        return super().plug(name)

    def control(self, name: str) -> FeederMeter:
        """One meter, with the verbs that `plc_meter` gives."""
        if name not in self.meters:
            raise ValueError(f"no meter is named {name!r}")
        with self._run.turn():
            return FeederMeter(self._run, name)

    @contextlib.contextmanager
    def served_by(self, gateway: Gateway) -> Iterator[None]:
        """Meanwhile, the verbs wait for the request that it has under way."""
        self._run.gateway = gateway
        try:
            yield
        finally:
            self._run.gateway = None
