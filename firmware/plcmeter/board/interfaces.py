"""What a board's parts ask of each other. Only annotations name these, so no board has this."""

from typing import Protocol

from ..phy.interfaces import Kernels, Samples, Tuning
from ..phy.modem import Modem
from ..phy.modulator import Modulator
from ..ports.interfaces import Served


class Pacing(Protocol):
    """A driver, or its class where there is no line. It may have a `Clock` of its own."""

    TIMER: int
    PERIOD: int


class Driver(Pacing, Protocol):
    """docs/embedding.md describes the members."""

    ring: Samples
    size: int
    margin: int
    kernels: Kernels | None
    modulator: Modulator

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def position(self) -> int: ...
    def retune(self, line: Tuning) -> None: ...
    def send(self, burst: bytes, at: int, slot_length: int) -> bool: ...
    def crossing(self) -> int: ...


class Clock(Protocol):
    def every(self, ms: int) -> None:
        """Call back `ms` from now, and so on."""

    def stop(self) -> None: ...


class Port(Protocol):
    """It may also have a quick `listen()`, which needs no turn, and says if `poll` has work."""

    def poll(self) -> bool:
        """Serve it without blocking. Returns whether it took any input."""

    def stop(self) -> None: ...


class Polled(Served, Protocol):
    """What the runner needs of a meter."""

    def poll(self, now: int) -> None: ...


class Injector(Protocol):
    """Where faults of the transmitter attach."""

    def sending(self, modem: Modem, modulator: Modulator) -> None:
        """Called before each burst. It may change `modem.delay`."""

    def sent(self) -> None: ...
