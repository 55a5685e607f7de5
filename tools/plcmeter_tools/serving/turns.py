"""Lets other threads at the meters between two requests. It needs CPython."""

import contextlib
import socket
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from plcmeter.environment import Environment
from plcmeter.ports.sockets import Endpoint, Ports

from .rack import Rack

if TYPE_CHECKING:
    from .rack import Plan


class Bell(Endpoint):
    """Ends the wait of `Ports.poll` when a byte is sent to `button`."""

    stream: socket.socket

    def __init__(self, ports: Ports) -> None:
        self.button, stream = socket.socketpair()
        for each in self.button, stream:
            each.setblocking(False)
            if each.family != getattr(socket, "AF_UNIX", None):  # On Windows the pair is TCP.
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super().__init__(ports, Environment(), stream)

    def ring(self) -> None:
        with contextlib.suppress(OSError):  # It is ringing already, or closed.
            self.button.send(b"!")

    def serve(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self.stream.recv(4096)

    def close(self) -> None:
        super().close()
        self.button.close()


class Turns:
    """Shares meters between the thread that serves them and any others.

    If that thread waits during its turn, `ring` must end the wait.
    """

    def __init__(self, ring: Callable[[], None] = lambda: None) -> None:
        self._ring = ring
        self._turn = threading.RLock()
        self._queue = threading.RLock()

    @contextlib.contextmanager
    def take(self) -> Iterator[None]:
        """Waits only for the requests under way. Nothing is served until the block ends."""
        with self._queue:
            self._ring()
            with self._turn:
                yield

    def polling(self) -> threading.RLock:
        """What the polling thread holds for each poll."""
        # Locks are not fair: without the first, this thread could keep the second for ever.
        with self._queue:
            return self._turn


class SharedRack(Rack):
    """One thread polls it. Any other uses it, and its meters, only inside `with rack.turn()`."""

    def __init__(self, plan: "Plan") -> None:
        super().__init__(plan)
        self.bell = Bell(self.ports)
        self._turns = Turns(self.bell.ring)
        self.turn = self._turns.take

    def poll(self, timeout_ms: int = 1000) -> None:
        with self._turns.polling():
            super().poll(timeout_ms)

    def close(self) -> None:
        with self.turn():
            super().close()
