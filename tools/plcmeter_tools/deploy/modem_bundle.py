"""The files that make a board an initiator's modem."""

from typing import Any

from .bundle import CONFIGURATION, Bundle
from .imports import source_of

_MODULES = "board.known_answers", "board.modem_role", "board.startup", "phy.mains"
_MAIN = b"""# plcmeter: be a modem on the console until Ctrl-C.
from plcmeter.board import startup

startup.run_modem()
"""


class ModemBundle(Bundle):
    """The meter's settings stay whole on the board. A modem uses only those of the PHY and MAC."""

    def __init__(self, name: str, settings: dict[str, Any], origin: str = CONFIGURATION) -> None:
        super().__init__(name, settings, origin)
        self.config = {
            "line": self.config["line"],
            "mac": {key: self.config["mac"][key] for key in ("frame_indicator", "dialect")},
            "llc": True,  # It is on the line, even where the meter is not.
        }

    def _wanted(self) -> set[str]:
        own = f"boards.{self.name}.kernels"
        names = {f"plcmeter.{name}" for name in _MODULES} | {f"boards.{self.name}.driver"}
        names.update([own] * bool(source_of(own)))
        names.update(["plcmeter.phy.kernels"] * self._lacks_kernels())
        names.update(["plcmeter.link.dialect"] * bool(self.config["mac"]["dialect"]))
        return names

    def files(self) -> dict[str, bytes]:
        return super().files() | {"main.py": _MAIN}

    @property
    def _in_place(self) -> bool:
        return False  # All of it fits in RAM.
