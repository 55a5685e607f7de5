"""What `sockets` takes from MicroPython's `select` and `time`, for CPython."""

import selectors
import time
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from .interfaces import Stream

POLLIN = selectors.EVENT_READ
POLLOUT = selectors.EVENT_WRITE


class poll(selectors.DefaultSelector):
    """Built on epoll or kqueue, whose cost does not grow with the sockets that are quiet."""

    def ipoll(self, timeout_ms: int) -> "list[tuple[Stream, int]]":
        ready = self.select(timeout_ms / 1000)
        return [(cast("Stream", key.fileobj), events) for key, events in ready]


def ticks_ms() -> int:
    return time.monotonic_ns() // 1000000


def ticks_diff(later: int, earlier: int) -> int:
    return later - earlier
