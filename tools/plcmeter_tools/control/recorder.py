"""The latest records of one meter's trace, kept while somebody wants them."""

import threading
import time
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from plcmeter.cosem.model import Model
from plcmeter.interfaces import Json
from plcmeter.jsonl import ordinary
from plcmeter.jsonl.tap import Tap
from plcmeter.trace import Trace

from .secrets import Mask

Record = dict[str, Json]

MAX_RECORDS = 2000
MAX_DIGITS = 4 << 20  # of hex, in all of them
LEASE = 60  # seconds
_HEX = "data", "wire", "plain"


class Batch(NamedTuple):
    records: list[Record]
    next: int
    lost: int
    more: bool


def _digits(record: Record) -> int:
    return sum(len(record.get(key, "")) for key in _HEX)


class Recorder:
    """A sink that stands in front of the trace's own. It never waits for a reader.

    `since`, `listen` and `forget` may be called at any time, the rest only between requests.
    """

    def __init__(self, trace: Trace) -> None:
        self.on = False  # until it is switched off, and not only for a lease
        self.apdu_tap: Tap | None = None
        self._trace = trace
        self._until = 0.0
        self._behind: Callable[[Record], None] | None = None
        self._written: Callable[[Record], None] | None = None  # by the tap of the sink behind
        self._lock = threading.Lock()
        self._records: deque[Record] = deque()
        self._newest = self._digits = 0
        self._listeners: set[Callable[[], None]] = set()

    def lease(self, model: Model, wait: float) -> None:
        """Record while a reader waits so many seconds, and for a minute after."""
        self._until = max(self._until, time.monotonic() + wait + LEASE)
        self._attach(model)

    def switch(self, model: Model, on: bool) -> None:
        self.on, self._until = on, 0
        if on:
            self._attach(model)
        else:
            self._detach()

    def start_over(self, model: Model) -> None:
        """Another meter has taken over the trace."""
        with self._lock:
            self._records.clear()
            self._digits = 0
        if self._trace.sink is self:
            self._mask = Mask(model)

    def _attach(self, model: Model) -> None:
        trace = self._trace
        if trace.sink is self:
            return
        self._mask = Mask(model)
        self._behind, trace.sink = trace.sink, self
        # A channel shows its APDUs to one tap, so that of a trace file is shared.
        shared: Tap | None = getattr(self._behind, "apdu_tap", None)
        self._written = shared.write if shared else None
        self.apdu_tap = shared or Tap(self._tapped)
        self.apdu_tap.write = self._tapped

    def _detach(self) -> None:
        trace = self._trace
        if trace.sink is self:
            trace.sink = self._behind
            if self.apdu_tap and self._written:
                self.apdu_tap.write = self._written

    def __call__(self, record: Record) -> None:
        if self._behind:
            self._behind(record)
        self._keep(ordinary(record))

    def _tapped(self, record: Record) -> None:
        if self._written:
            self._written(record)
        self._keep(record)

    def _keep(self, record: Record) -> None:
        if not self.on and time.monotonic() > self._until:
            self._detach()
            return
        record = self._mask.apply(record)
        with self._lock:
            self._newest += 1
            self._records.append({"id": self._newest} | record)
            self._digits += _digits(record)
            while len(self._records) > MAX_RECORDS or self._digits > MAX_DIGITS:
                self._digits -= _digits(self._records.popleft())
            listeners, self._listeners = self._listeners, set()
        for listener in listeners:
            listener()

    def since(self, after: int, most: int, last: int | None = None) -> Batch:
        """The first `most` records after that id, of the `last` newest."""
        with self._lock:
            gone = self._newest - len(self._records)
            after = min(after, self._newest)
            first = max(after, gone, 0 if last is None else self._newest - last)
            records = list(islice(self._records, first - gone, first - gone + most))
            end = first + len(records)
            return Batch(records, end, first - after if after else 0, end < self._newest)

    def listen(self, after: int, listener: Callable[[], None]) -> bool:
        """Have it called once, at the next record; unless `after` is not the newest id."""
        with self._lock:
            if after == self._newest:
                self._listeners.add(listener)
            return after == self._newest

    def forget(self, listener: Callable[[], None]) -> None:
        with self._lock:
            self._listeners.discard(listener)
