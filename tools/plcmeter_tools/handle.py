"""The control verbs as methods, for a fixture's meter. pytest loads this module in every run."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from plcmeter.codec.axdr import Data
    from plcmeter.faults.active import Entry
    from plcmeter.interfaces import Json
    from plcmeter.meter import Meter

    from .control.controlled import Controlled
    from .control.objects import Shown

Turn = Callable[[], AbstractContextManager[object]]


class _Faults:
    """A meter's `faults`, used between its requests."""

    def __init__(self, controlled: "Controlled", turn: Turn) -> None:
        self._controlled = controlled
        self._turn = turn

    def add(self, fault: "str | Entry | None" = None, **keys: "Json") -> None:
        with self._turn():
            self._controlled.meter.faults.add(fault, **keys)

    def clear(self, fault: str | None = None) -> None:
        with self._turn():
            self._controlled.meter.faults.clear(fault)

    def list(self) -> "list[Entry]":
        with self._turn():
            return self._controlled.meter.faults.list()


class Handle:
    """Each verb waits for the request under way. A mistake raises ValueError."""

    def __init__(self, controlled: "Controlled", turn: Turn) -> None:
        self._controlled = controlled
        self._turn = turn
        self.faults = _Faults(controlled, turn)

    @property
    def meter(self) -> "Meter":
        return self._controlled.meter

    def event(self, event: int | str) -> None:
        """Have an event happen, by its code or its name."""
        with self._turn():
            self.meter.event(event)

    def status(self) -> "Shown":
        with self._turn():
            return self._controlled.status()

    def objects(self) -> "list[Shown]":
        with self._turn():
            return self._controlled.objects()

    def get(
        self, obis: str, attribute: int | str = 2, sap: int = 1, class_id: int | None = None
    ) -> "Data":
        from .control.naming import Where

        with self._turn():
            return self._controlled.get(Where(obis, attribute, sap, class_id))

    def set(
        self,
        obis: str,
        value: "Data",
        attribute: int | str = 2,
        sap: int = 1,
        class_id: int | None = None,
    ) -> None:
        from .control.naming import Where

        with self._turn():
            self._controlled.set(Where(obis, attribute, sap, class_id), value)

    def alarm(self, descriptor: int) -> None:
        self._verb("alarm", descriptor)

    def push(self, obis: str | None = None, sap: int = 1) -> None:
        self._verb("push", obis, sap)

    def clock(self, time: str | None = None, advance: int | None = None) -> str:
        with self._turn():
            return self._controlled.clock(time, advance)

    def associations(self) -> "list[Shown]":
        return list(self._verb("associations"))

    def reset(self, counters: bool = False) -> None:
        """Back to its start, in the same place. `meter` is a new one."""
        with self._turn():
            self._controlled.reset(counters)

    def _verb(self, name: str, *args: object) -> "Data":
        from plcmeter import verbs

        with self._turn():
            return getattr(verbs, name)(self.meter, *args)
