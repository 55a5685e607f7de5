"""Takes each event to its logs, counters, alarm bits and pushes, by the configuration's routes."""

from micropython import const

from .model import VALUE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..interfaces import Settings
    from .interfaces import Log
    from .model import Model

UNSIGNED = const(b"\x06\x11\x12\x15")  # the types of a counter, an alarm register and its filter
_PUSH = const(1)  # the method


class Router:
    """Stands in for the model's first event log, which gets the codes that no route logs."""

    on_alarm: "Callable[[int], None] | None" = None  # a meter on the line sets it

    def __init__(self, model: "Model", routing: "Settings") -> None:
        self._model = model
        self._device = model.devices[routing["sap"]]
        self._routes: list[Settings] = routing["routes"]
        self._alarm: Settings = routing["alarm"]
        self._first = model.log

    def record(self, code: int | str) -> None:
        """Part of a change. A happening's name enters no log: its codes have come before it."""
        named: dict[str, list[Settings]] = {"log": [], "counter": [], "alarm": [], "push": []}
        for route in self._routes:
            if code in route["on"]:
                for key, found in named.items():
                    if route[key] is not None and route[key] not in found:
                        found.append(route[key])
        self._model.steps.append((self._deliver, code, named))

    def _deliver(self, event: int | str, named: "Settings") -> None:
        model, find, alarm = self._model, self._device.find, self._alarm
        # Counters and alarms come first, for a log or a push may hold them.
        for name in named["counter"]:
            self._put(name, self._number(name) + 1)
        bits = sum([1 << bit for bit in named["alarm"]])
        if bits and alarm["filter"]:
            bits &= self._number(alarm["filter"])
        if bits:
            before = self._number(alarm["register"])
            self._put(alarm["register"], before | bits)
            if bits & ~before and alarm["push"] and alarm["push"] not in named["push"]:
                named["push"].append(alarm["push"])
            report = self.on_alarm
            if report and alarm["descriptor"] is not None:
                model.after.append(lambda: report(alarm["descriptor"]))
        if isinstance(event, int):
            logs: list[Log | None] = [find(name) for name in named["log"]]  # type: ignore[misc]
            for log in logs or [self._first]:
                if log:
                    model.steps.append((log.record, event))
        for name in named["push"]:
            model.steps.append((self._device.invoke, None, find(name), _PUSH, None))

    def _encoded(self, name: bytes) -> bytes:
        # Empty if the owner has since given it a type that cannot count.
        encoded: bytes = self._device.find(name).read(None, VALUE)  # type: ignore[union-attr, assignment]
        return encoded if encoded[:1] in UNSIGNED else b""

    def _number(self, name: bytes) -> int:
        return int.from_bytes(self._encoded(name)[1:], "big")

    def _put(self, name: bytes, number: int) -> None:
        old = self._encoded(name)
        if old:
            size = len(old) - 1
            new = old[:1] + (number % (1 << 8 * size)).to_bytes(size, "big")
            self._device.find(name).write(None, VALUE, new)  # type: ignore[union-attr]
