"""What `sockets` takes from MicroPython's `select` and `time`, for CPython."""

import selectors
import time
from typing import Any

POLLIN = selectors.EVENT_READ
POLLOUT = selectors.EVENT_WRITE


class poll(selectors.DefaultSelector):
    """Built on epoll or kqueue, whose cost does not grow with the sockets that are quiet."""

    def ipoll(self, timeout_ms: int) -> list[tuple[Any, int]]:
        return [(key.fileobj, events) for key, events in self.select(timeout_ms / 1000)]


def ticks_ms() -> int:
    return time.monotonic_ns() // 1000000


def ticks_diff(later: int, earlier: int) -> int:
    return later - earlier
