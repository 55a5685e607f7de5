"""What the station's parts see of it. Only annotations name these, so no board has this module."""

from collections.abc import Callable, Sequence
from typing import Protocol

from ..dlms.interfaces import Application, Channel
from ..environment import Environment
from ..interfaces import Json, Settings
from ..link.connectionless import ConnectionlessLlc
from ..link.interfaces import Llc
from ..link.mac import Mac
from ..phy.interfaces import Call, Tuning

# What outlasts a power cut. A key that it lacks has its configured value.
State = dict[str, Json]
# Channels, each with its count of changes.
Marks = list[tuple[Channel, int]]


class Line(Protocol):
    """What they share. `PowerLine` describes it."""

    config: Settings
    env: Environment
    mac: Mac
    llcs: Sequence[Llc | None]
    connectionless: ConnectionlessLlc | None
    level: int
    hold_grid: bool
    call: Call | None
    tuning: Tuning | None
    attenuation: int
    delta_phase: float | None
    server: Application
    unsaved: bool
    saved: tuple[State, Marks | None] | None

    def later(self, action: Callable[[], None]) -> None: ...


class Registration(Protocol):
    """What the optional services need of the CIASE."""

    state: State
    locked_to: int
    addressed: int | None

    def change(self, **changes: Json) -> None: ...

    def become_new(self) -> None: ...
