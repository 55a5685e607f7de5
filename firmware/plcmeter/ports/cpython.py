"""What the ports take from MicroPython's `errno`, `select` and `time`, for CPython."""

import contextlib
import errno
import os
import select
import selectors
import socket
import sys
import time
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from .interfaces import Stream

_WINDOWS = sys.platform == "win32"

POLLIN = selectors.EVENT_READ
POLLOUT = selectors.EVENT_WRITE
# Winsock has numbers of its own, and says "would block" of a connection that has begun too.
EAGAIN = errno.EWOULDBLOCK
EINPROGRESS = errno.EWOULDBLOCK if _WINDOWS else errno.EINPROGRESS
# SO_REUSEADDR. Windows needs none to restart a server, and would let it take a busy port.
REUSE = int(not _WINDOWS)
# Bytes to ask for beyond the longest datagram wanted. Windows fails where others cut it short.
SURPLUS = 0xFFFF if _WINDOWS else 1

_FD_SETSIZE = 512  # of CPython on Windows
_GLANCE = 0.01  # seconds


class _Selector(selectors.DefaultSelector):
    """Built on kqueue or the like, whose cost does not grow with the sockets that are quiet."""

    def ipoll(self, timeout_ms: int) -> "list[tuple[Stream, int]]":
        ready = self.select(timeout_ms / 1000)
        return [(cast("Stream", key.fileobj), events) for key, events in ready]


class _Epoll:
    """The same on Linux, without the time that `selectors` adds to each request."""

    def __init__(self) -> None:
        self._epoll = select.epoll()
        self._numbers: dict[Stream, int] = {}
        self._watched: dict[int, tuple[Stream, int]] = {}

    def register(self, stream: "Stream", events: int) -> None:
        number = stream.fileno()
        self._epoll.register(number, select.EPOLLIN if events == POLLIN else select.EPOLLOUT)
        self._numbers[stream], self._watched[number] = number, (stream, events)

    def unregister(self, stream: "Stream") -> None:
        number = self._numbers.pop(stream)
        del self._watched[number]
        with contextlib.suppress(OSError):  # It has been closed.
            self._epoll.unregister(number)

    def ipoll(self, timeout_ms: int) -> "list[tuple[Stream, int]]":
        return [self._watched[number] for number, _ in self._epoll.poll(timeout_ms / 1000, 64)]


class _Select:
    """Windows has only `select`, which refuses no sockets at all, and more than 512."""

    def __init__(self) -> None:
        self._events: dict[Stream, int] = {}  # those that were ready last come last

    def register(self, stream: "Stream", events: int) -> None:
        self._events[stream] = events

    def unregister(self, stream: "Stream") -> None:
        del self._events[stream]

    def ipoll(self, timeout_ms: int) -> "list[tuple[Stream, int]]":
        streams, seconds = list(self._events), timeout_ms / 1000
        if not streams:
            time.sleep(seconds)
            return []
        # It can wait for the liveliest alone, so it wakes often to glance at the others.
        others, liveliest = streams[:-_FD_SETSIZE], streams[-_FD_SETSIZE:]
        ready = []
        for start in range(0, len(others), _FD_SETSIZE):
            ready += self._select(others[start : start + _FD_SETSIZE], 0)
        if others:
            seconds = 0 if ready else min(seconds, _GLANCE)
        ready += self._select(liveliest, seconds)
        for stream in ready:
            self._events[stream] = self._events.pop(stream)
        return [(stream, self._events[stream]) for stream in ready]

    def _select(self, streams: "list[Stream]", seconds: float) -> "list[Stream]":
        reading = [stream for stream in streams if self._events[stream] & POLLIN]
        writing = [stream for stream in streams if self._events[stream] & POLLOUT]
        # A connection that has failed shows only in the third list.
        readable, writable, failed = select.select(reading, writing, writing, seconds)
        return list(dict.fromkeys(readable + writable + failed))


def poll() -> _Epoll | _Selector | _Select:
    return _Select() if _WINDOWS else _Epoll() if hasattr(select, "epoll") else _Selector()


def check_connected(stream: socket.socket) -> None:
    """Raises the error of a connection that has failed."""
    number = stream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    if number:
        raise OSError(number, describe_error(number))


def describe_error(number: int) -> str:
    """Windows' C library has no words for Winsock's errors."""
    return errno.errorcode.get(number, str(number)) if _WINDOWS else os.strerror(number)


def ticks_ms() -> int:
    return time.monotonic_ns() // 1000000


def ticks_diff(later: int, earlier: int) -> int:
    return later - earlier
