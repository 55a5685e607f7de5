"""A concentrator's place on a line, where it sends and hears whole frames."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from plcmeter.initiator.mac import FRAME, InitiatorMac
from plcmeter.link import mac_frame
from plcmeter.link.mac_frame import MacFrame

if TYPE_CHECKING:
    from plcmeter.phy.interfaces import Station


class Medium(Protocol):
    """A line whose time passes only when it is asked to."""

    slot: int

    def attach(self, initiator: "Station") -> None: ...

    def run_slot(self) -> None:
        """Let the next slot pass, up to the pause in which its subframe has been heard."""


@dataclass
class Heard:
    """A frame, NS to FCS, and the slot in which this copy began."""

    slot: int
    level: int
    data: bytes
    kind: int = FRAME

    @cached_property
    def frame(self) -> MacFrame:
        return mac_frame.parse(self.data)

    @property
    def began(self) -> int:
        """The slot in which the original began."""
        return self.slot - self.frame.subframes * (self.frame.ic - self.frame.cc)

    @property
    def end(self) -> int:
        """The first slot after its repetitions."""
        return self.slot + self.frame.subframes * (self.frame.cc + 1)


@runtime_checkable
class Port(Protocol):
    """The requests of docs/frames.md. `slot` is the last that is known to have passed."""

    @property
    def slot(self) -> int: ...

    def send_frame(self, frame: bytes) -> None:
        """Send a frame, NS to FCS, once the line is free, and wait for its repetitions to end.

        Raises Drop if the line stays busy.
        """

    def hear(self, slots: int, first: bool = False) -> list[Heard]:
        """Let slots pass; with `first`, only until a frame has come. Returns the new frames."""


class SimulatedPort:
    """The firmware's initiator on a simulated line. Its maker attaches `mac` to the medium."""

    def __init__(self, medium: Medium, indicator: int = 0) -> None:
        self.medium = medium
        self.mac = InitiatorMac(indicator)

    @property
    def slot(self) -> int:
        return self.medium.slot

    def send_frame(self, frame: bytes) -> None:
        self.mac.send(bytes(frame), self.slot)
        while not self.mac.gone(self.slot):
            self.medium.run_slot()

    def hear(self, slots: int, first: bool = False) -> list[Heard]:
        end = self.slot + slots
        heard: list[Heard] = []
        while True:
            heard += [Heard(*entry[1:]) for entry in self.mac.heard if entry[0] == FRAME]
            self.mac.heard.clear()
            if self.slot >= end or (first and heard):
                return heard
            self.medium.run_slot()
