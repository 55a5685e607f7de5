"""Faults of the transmitter: a weak or mute tone, and a burst off the slot boundary."""

from micropython import const

from ..phy import SLOT_BITS
from .tones import FULL, Tones

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from . import Faults
    from .kind import Key, Kind

_MASK = const(0xFFFFFFF)
_SLOWER = const(1500)  # microseconds


def kinds() -> "list[Kind]":
    from ..checking import choice, integer, number
    from .kind import LINE, Kind, power_line

    def phy(name: str, keys: "dict[str, Key]") -> Kind:
        return Kind(name, power_line, (LINE,), ("signal",), per_object=True, keys=keys)

    tone = "mark", choice("mark", "space", "both")
    return [
        phy("phy.weaken", {"tone": tone, "db": (20, integer(1, 90))}),
        phy("phy.mute", {"tone": tone}),
        phy("phy.shift", {"bits": (4, number(-8, 180))}),
    ]


class Hooks:
    """A simulator calls the station's `distort` for each burst.

    A board has no time for that in the pause. It plans the next burst ahead, and counts it after.
    """

    _port: "Any" = None
    _modulator: "Any" = None
    _tones: "Any" = None

    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        self._line = faults.hooks["line"]
        line: Any = faults.meter.line
        line.distort = self.distort
        faults.observers.append(self._changed)

    def _changed(self) -> None:
        self._adopt(self._faults.carriers().get("signal"))
        self.plan()

    def _adopt(self, port: "Any") -> None:
        """Take over the sending of a board's LinePort."""
        if port and not self._port:
            self._port, self._send = port, port._send
            # Starting a burst takes longer now. Better the next slot than a burst that is late.
            port._driver.margin += port._meter.config["line"]["sample_rate"] * _SLOWER // 1000000
            port._send = self.send

    def plan(self) -> None:
        port = self._port
        if port:
            self._plan(port.modem, port._driver.modulator, self._line.next_objects())

    def send(self, burst: bytes, at: int) -> None:
        port = self._port
        if port._driver.modulator._table is not self._next[0]:  # a new tuning or level
            self.plan()
        self._send(burst, at + self._apply(port.modem) & _MASK)
        self._count()
        self.plan()

    def distort(self, modem: "Any", modulator: "Any") -> None:
        """Set `modem.delay` and the modulator for the burst that the modem has just given."""
        self._plan(modem, modulator, self._line.sent_objects)
        self._apply(modem)
        self._count()

    def _plan(self, modem: "Any", modulator: "Any", objects: "Any") -> None:
        if modulator is not self._modulator:
            self._plain = modulator.fill = modulator.fill
            self._modulator = modulator
        space = mark = FULL
        bits = 0
        for entry in self._faults.foresee("phy", objects):
            bits += entry.get("bits", 0)
            gain = 10 ** (-entry["db"] / 20) if "db" in entry else 0
            if entry.get("tone") in ("space", "both"):
                space = int(space * gain + 0.5)
            if entry.get("tone") in ("mark", "both"):
                mark = int(mark * gain + 0.5)
        fill, table, tones = self._plain, modulator._table, self._tones
        if space != FULL or mark != FULL:
            if not tones or tones.table is not table or tones.gains != (space, mark):
                tones = self._tones = Tones(modulator, space, mark)
            fill = tones.fill
        self._next = table, fill, round(bits * (modem.slots.length >> 8) / SLOT_BITS), objects

    def _apply(self, modem: "Any") -> "Any":
        self._modulator.fill = self._next[1]
        samples = max(self._next[2], -modem.delay)
        modem.delay += samples
        modem.sending += samples
        return samples

    def _count(self) -> None:
        faults = self._faults
        faults.objects = self._next[3]
        faults.fire("phy.weaken", "sent weaker")
        faults.fire("phy.mute", "left out")
        faults.fire("phy.shift", "sent off the slot boundary")
