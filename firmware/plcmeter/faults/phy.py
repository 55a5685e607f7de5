"""Faults of the transmitter: a weak or mute tone, and a burst off the slot boundary."""

from micropython import const

from ..phy import SLOT_BITS
from ..phy.modulator import synthesize
from .line import concerned
from .tones import FULL, Tones

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from collections.abc import Container
    from typing import Protocol

    from ..phy.interfaces import Synthesize
    from ..phy.modem import Modem
    from ..phy.modulator import Modulator
    from . import Faults
    from .kind import Key, Kind
    from .line import Hooks as LineHooks

    class Driver(Protocol):
        modulator: Modulator

    class Transmitter(Protocol):
        """A board's LinePort. It calls `injector.sending` before each burst, and `sent` after."""

        modem: Modem
        driver: Driver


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

    _port: "Transmitter | None" = None
    _tones: Tones | None = None
    # The plan for the next burst: the table that it was made for, and what is to happen.
    _table: "array[int] | None" = None
    _kernel: "Synthesize"
    _shift = 0  # samples
    _objects: "Container[bytes]" = ()

    def __init__(self, faults: "Faults") -> None:
        line = faults.meter.line
        assert line
        self._faults = faults
        self._mac = line.mac
        self._line: LineHooks = faults.hooks["line"]
        self._line.queued = self.plan
        line.distort = self.distort
        faults.observers.append(self._changed)

    def _changed(self) -> None:
        port = self._faults.carriers().get("signal")
        if port and not self._port:
            self._port = port
            # Starting a burst takes longer now. Better the next slot than a burst that is late.
            rate = self._faults.meter.config["line"]["sample_rate"]
            port.driver.margin += rate * _SLOWER // 1000000
            port.injector = self
        self.plan()

    def plan(self) -> None:
        port = self._port
        if port:
            self._plan(port.modem, port.driver.modulator, self._mac.next_note())

    def sending(self, modem: "Modem", modulator: "Modulator") -> None:
        """Set `modem.delay` and the modulator for the burst that the modem has just given."""
        if modulator.table is not self._table:  # a new tuning or level
            self.plan()
        modulator.kernel = self._kernel
        samples = max(self._shift, -modem.delay)
        modem.delay += samples
        modem.sending += samples

    def sent(self) -> None:
        faults = self._faults
        faults.objects = self._objects
        faults.fire("phy.weaken", "sent weaker")
        faults.fire("phy.mute", "left out")
        faults.fire("phy.shift", "sent off the slot boundary")
        self.plan()

    def distort(self, modem: "Modem", modulator: "Modulator") -> None:
        # The pattern of a RepeaterCall does not pass the MAC, and must not find an old note.
        note, self._line.sent = self._line.sent, None
        self._plan(modem, modulator, note)
        self.sending(modem, modulator)
        self.sent()

    def _plan(self, modem: "Modem", modulator: "Modulator", note: object) -> None:
        objects = concerned(note)
        space = mark = FULL
        bits = 0
        for entry in self._faults.foresee("phy", objects):
            bits += entry.get("bits", 0)
            gain = 10 ** (-entry["db"] / 20) if "db" in entry else 0
            if entry.get("tone") in ("space", "both"):
                space = int(space * gain + 0.5)
            if entry.get("tone") in ("mark", "both"):
                mark = int(mark * gain + 0.5)
        table, tones = modulator.table, self._tones
        kernel: Synthesize = synthesize
        if space != FULL or mark != FULL:
            if not tones or tones.table is not table or tones.gains != (space, mark):
                tones = self._tones = Tones(table, space, mark)
            kernel = tones.synthesize
        self._shift = round(bits * (modem.slots.length >> 8) / SLOT_BITS)
        self._table, self._kernel, self._objects = table, kernel, objects
