"""Builds the layers that the configuration asks for."""

from micropython import const

from .cosem.model import Model
from .dlms.server import Server
from .environment import Environment

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .faults import Faults
    from .interfaces import Settings
    from .legacy.interfaces import Profile
    from .station.powerline import PowerLine


class Meter:
    """A meter with no I/O of its own. `settings` is a configuration as read from JSON.

    `model` holds its objects, `server` serves them, and `line` is its power-line station.
    If `checked`, the settings come from `config.load`, and the meter takes them over.
    """

    legacy: "dict[str, Profile]"  # the legacy profiles by name, if any is configured
    carriers: "dict[str, Any]"  # what it runs on, if its host says: see faults/
    loaded_faults: "Faults | None" = None
    # If set, it is told the time first, and says whether the power is off.
    outage: "Callable[[int], bool] | None" = None

    def __init__(
        self,
        settings: "Settings | None" = None,
        env: Environment | None = None,
        *,
        checked: bool = False,
    ) -> None:
        if not checked:
            from .config import load

            settings = load(settings)
        self.config: Settings = settings or {}
        self.env = env or Environment()
        self.model = Model(self.config, self.env)
        self.server = Server(self.config, self.env, self.model)
        if "legacy" in self.config:
            from . import legacy

            self.legacy = legacy.install(self)
        self.config.pop("logical_devices", None)
        self.line: PowerLine | None = None
        if self.config["llc"]:
            from .station import powerline

            self.line = powerline.PowerLine(self.config, self.env, self.server, self.model.devices)
            if self.model.routing:
                self.model.log.on_alarm = self.line.raise_alarm  # type: ignore[union-attr]
        if "faults" in self.config or "quirks" in self.config:
            self.faults.configure()

    @property
    def faults(self) -> "Faults":
        """Loaded at first use. docs/faults.md describes it."""
        from .faults import Faults

        self.loaded_faults = self.loaded_faults or Faults(self)
        return self.loaded_faults

    def event(self, event: int | str) -> None:
        """Have an event happen, by its code or its name. docs/events.md describes them."""
        from .cosem import happenings

        happenings.request(self.model, event)

    def poll(self, now: int) -> None:
        """Let time pass. `now` is in whole seconds since the meter started."""
        if self.outage and self.outage(now) or now == self.env.now:
            return
        self.env.now = self.env.trace.time = now
        self.model.poll()
        if self.line:
            self.line.poll()
