"""The trace as JSON Lines, with every APDU. docs/trace.md describes the format."""

import json

from micropython import const

from .tap import Tap

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..trace import Record

VERSION = const(1)

# MicroPython's dicts keep no order.
_KEYS = const(
    ("time", "layer", "event", "text", "data", "link", "client", "sap", "sender", "wire", "plain")
)


def ordinary(record: "Record") -> "Record":
    """A trace's record, less an APDU: the tap gives that a line of its own."""
    if record["layer"] == "dlms" and record["event"] in ("rx", "tx"):
        record = dict(record)
        record.pop("data", None)
    return record


class JsonLines:
    """A sink for a Trace. It calls `emit` with each line, which has no line end.

    `meter` is a name to put in every line. `also` is another sink, for the ordinary records.
    """

    def __init__(
        self,
        emit: "Callable[[str], object]",
        meter: str | None = None,
        also: "Callable[[Record], None] | None" = None,
    ) -> None:
        self.apdu_tap = Tap(self.write)
        self._emit = emit
        self._also = also
        self._start = '{"version": %d' % VERSION
        if meter is not None:
            self._start += ', "meter": ' + json.dumps(meter)

    def __call__(self, record: "Record") -> None:
        if self._also:
            self._also(record)
        self.write(ordinary(record))

    def write(self, record: "Record") -> None:
        pairs = [', "%s": %s' % (key, json.dumps(record[key])) for key in _KEYS if key in record]
        self._emit(self._start + "".join(pairs) + "}")
