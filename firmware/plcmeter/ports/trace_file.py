"""A file that takes the traces of any number of meters as JSON Lines."""

import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import BinaryIO

    from ..jsonl import JsonLines
    from ..trace import Record


class TraceFile:
    """`stream` is binary and unbuffered, so that a reader gets each line at once."""

    def __init__(self, stream: "BinaryIO", name: str) -> None:
        self._stream: BinaryIO | None = stream
        self._name = name

    def sink(self, meter: str | None, also: "Callable[[Record], None] | None") -> "JsonLines":
        from ..jsonl import JsonLines

        return JsonLines(self.add, meter, also)

    def add(self, line: str) -> None:
        rest = (line + "\n").encode()
        try:
            while rest and self._stream:
                rest = rest[self._stream.write(rest) or 0 :]
        except OSError as error:  # A full disk must not stop the meters.
            self._stream = None
            print("plcmeter: %s: the trace ends here: %s" % (self._name, error), file=sys.stderr)
