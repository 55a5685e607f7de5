"""What the meter received, sent and dropped, and why."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .interfaces import Json

    Record = dict[str, Json]


class Drop(Exception):
    """A fault of the peer. The layer that took the input catches it and traces the reason."""


class Trace:
    """Hands one record per event to `sink`. With no sink, nothing is formatted.

    A record has `time`, `layer`, `event` (rx, tx, drop or info), `text` and perhaps `data`.
    Frames below the application layer may hold a password, so their bytes are given only
    if `raw` is set.
    """

    def __init__(self, sink: "Callable[[Record], None] | None" = None, raw: bool = False) -> None:
        self.sink = sink
        self.raw = raw
        self.time = 0
        self.drops = 0

    def log(self, layer: str, event: str, data: bytes | None, text: str, *args: object) -> None:
        """Record an event. `data` and `args` must hold no secret."""
        if event == "drop":
            self.drops += 1
        if self.sink:
            text = text % args if args else text
            record = {"time": self.time, "layer": layer, "event": event, "text": text}
            if data:
                record["data"] = bytes(data).hex().upper()
            self.sink(record)

    def frame(self, layer: str, event: str, frame: bytes, text: str, *args: object) -> None:
        """Record a frame whose payload may be secret."""
        self.log(layer, event, frame if self.raw else None, text, *args)

    def drop(self, layer: str, text: str, *args: object) -> None:
        self.log(layer, "drop", None, text, *args)

    def info(self, layer: str, text: str, *args: object) -> None:
        self.log(layer, "info", None, text, *args)


def format_record(record: "Record | str") -> str:
    if isinstance(record, str):  # a line of JSON, which waited in a board's queue
        return record
    line = "%(time)6d s %(layer)-5s %(event)-4s %(text)s" % record
    return line + " " + str(record["data"]) if "data" in record else line
