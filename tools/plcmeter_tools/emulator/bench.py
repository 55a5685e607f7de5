"""A flashed Pico on a line with a concentrator, and the measurements taken there."""

import ast
from collections.abc import Callable
from typing import Any

from plcmeter.link.mac_frame import MAX_SDU

from ..concentrator import Concentrator
from ..concentrator.tour import INITIATOR_TITLE
from ..deploy.bundle import Bundle
from .image import image
from .pico import EmulationError, Pico, Silicon
from .wiring import EmulatedLine

_NOBODY_HERE = 0xBFF
_ALLOCATION = """
import gc, time
def probe():
    before = gc.mem_alloc()
    time.sleep_ms(1100)
    print(gc.mem_alloc() - before)
probe()
"""


class _Counting(Concentrator):
    lost = 0  # requests that had to be made again

    def listen(self, source: int, subframes: int = 7) -> bytes | None:
        reply = super().listen(source, subframes)
        self.lost += reply is None
        return reply


class Bench:
    """Boots the files of `bundle`, or takes over a `pico` that is running them already."""

    def __init__(
        self,
        bundle: Bundle,
        pico: Pico | None = None,
        seed: int = 0,
        silicon: Silicon | None = None,
    ) -> None:
        if pico is None:
            pico = Pico(image(), bundle.files(), silicon)
            printed = pico.boot()
            if "plcmeter: running" not in printed:
                raise EmulationError(printed.partition("MicroPython v")[0].strip())
        self.pico = pico
        self.boot_seconds = pico.seconds
        self.line = EmulatedLine(pico, bundle.config["line"], bundle.board, seed=seed)
        title = INITIATOR_TITLE[-len(bundle.config["system_title"]) :]
        self.concentrator = _Counting(self.line, title)
        self.concentrator.expect(bundle.config)

    def evaluate(self, expression: str) -> Any:
        """The value of `expression` at the REPL, where `runner` and `port` are the meter's."""
        names = "import gc; runner = meter._runner; port = runner.line"
        return ast.literal_eval(self.pico.execute(f"{names}; print(repr({expression}))"))

    def free_heap(self) -> int:
        return int(self.evaluate("gc.collect() or gc.mem_free()"))

    def allocation(self) -> int:
        """The bytes allocated in a second of listening."""
        return int(self.pico.execute(_ALLOCATION))

    def idle_load(self) -> float:
        """The share of time that the core is awake while it searches noise for a header."""
        self._load(self.line.run_slot, 2)  # The chores that the last request left come first.
        return self._load(self.line.run_slot, 7)

    def receiving_load(self) -> float:
        """Likewise while it receives the longest frame, of varied bits, for another meter."""
        sdu = bytes((i * 151 + 7) % 256 for i in range(MAX_SDU))
        self.concentrator.send(_NOBODY_HERE, b"")
        return self._load(lambda: self.concentrator.send(_NOBODY_HERE, sdu))

    def _load(self, activity: Callable[[], object], times: int = 1) -> float:
        self.pico.conversions = self.pico.awake = 0
        for _ in range(times):
            activity()
        return self.pico.awake / self.pico.conversions
