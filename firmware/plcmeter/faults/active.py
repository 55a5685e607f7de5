"""A fault or a quirk that is set, and the meter that it is set on."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Container
    from types import ModuleType
    from typing import Protocol

    from ..cosem.model import Model
    from ..dlms.server import Server
    from ..environment import Environment
    from ..interfaces import Json, Settings
    from ..station.powerline import PowerLine

    Entry = dict[str, Json]  # a fault's keys, as in the configuration

    class Subject(Protocol):
        """The layers of the meter that is to misbehave."""

        config: Settings
        env: Environment
        model: Model
        server: Server
        line: PowerLine | None
        outage: Callable[[int], bool] | None


MAX_FAULTS = const(32)


def imported(module: str) -> "ModuleType":
    return __import__(module, None, None, ["_"])


class Active:
    """A fault or a quirk that has been checked. `entry` has its keys, with their defaults."""

    seen = fired = 0

    def __init__(
        self,
        name: str,
        entry: "Entry",
        modules: "tuple[str, ...]",
        carriers: "tuple[str, ...]",
        logical_name: bytes | None,
    ) -> None:
        self.name = name
        self.entry = entry
        self.modules = modules
        self.carriers = carriers
        self.logical_name = logical_name

    def concerns(self, objects: "Container[bytes]") -> bool:
        return not self.logical_name or self.logical_name in objects

    def require_carrier(self, present: "Container[str]") -> None:
        if self.carriers and not [each for each in self.carriers if each in present]:
            needs = {
                "line": "the power line",
                "signal": "a waveform (a board, or the waveform fidelity)",
                "hdlc": "an HDLC port",
                "wrapper": "a TCP or UDP port with the wrapper",
            }
            wanted = " or ".join([needs[each] for each in self.carriers if each in needs])
            raise ValueError("%s cannot show here: it needs %s" % (self.name, wanted))
