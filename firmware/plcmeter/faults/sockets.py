"""Faults on sockets and terminals. A reply waits on the ports' timers, so it blocks nothing."""

import sys

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from . import Faults
    from .kind import Kind

if TYPE_CHECKING or sys.implementation.name != "micropython":
    from ..ports.cpython import ticks_diff, ticks_ms
else:
    from time import ticks_diff, ticks_ms

_MAX_HELD = const(64)


def kinds() -> "list[Kind]":
    from .kind import layer

    return layer("wrapper", carriers=("wrapper",))


class Hooks:
    def __init__(self, faults: "Faults") -> None:
        from ..ports.sockets import Listener  # A board without sockets still reads `kinds`.

        self._faults = faults
        carriers = faults.carriers()
        self._ports = carriers.get("wrapper") or carriers["hdlc"]
        for endpoint in self._endpoints():
            if not isinstance(endpoint, Listener):
                self._adopt(endpoint)
            elif endpoint.layer == "udp":
                self._adopt_datagrams(endpoint)
            else:
                self._adopt_listener(endpoint)

    def _endpoints(self) -> "list[Any]":
        env = self._faults.meter.env
        return [each for each in self._ports._endpoints.values() if each.env is env]

    def _adopt(self, connection: "Any") -> None:
        if isinstance(connection.link, _Link):
            return
        link = connection.link = _Link(self._faults, connection.link, True)
        plain_tick = connection.tick

        def tick() -> "Any":
            busy = plain_tick()
            if link.held and not (busy or connection._unsent):  # a notification
                connection.set_timer(link.patience())
            return busy

        connection.tick = tick

    def _adopt_listener(self, listener: "Any") -> None:
        accept = listener.serve

        def serve() -> None:
            accept()
            for connection in listener.peers:
                self._adopt(connection)

        listener.serve = serve

    def _adopt_datagrams(self, listener: "Any") -> None:
        faults, make = self._faults, listener.link
        plain_serve, plain_tick = listener.serve, listener.tick

        def send_what_is_due() -> None:
            soonest = 0
            for peer in listener.peers:
                if peer.link.held:
                    listener._send(peer, None)
                if peer.link.held:
                    wait = peer.link.patience()
                    soonest = min(soonest or wait, wait)
            listener.set_timer(soonest)

        def serve() -> None:
            plain_serve()
            send_what_is_due()

        def tick() -> "Any":
            busy = plain_tick()
            send_what_is_due()
            return busy

        for peer in listener.peers:
            peer.link = _Link(faults, peer.link, False)
        listener.link = lambda *args: _Link(faults, make(*args), False)
        listener.serve, listener.tick = serve, tick

    def restart(self) -> None:
        """The power is back: no peer is known any more."""
        from ..ports.sockets import Listener

        for endpoint in self._endpoints():
            if not isinstance(endpoint, Listener):
                endpoint.hang_up()
            elif endpoint.layer == "udp":
                while endpoint.peers:
                    endpoint.peers[0].close()


class _Link:
    """Stands in for a Wrapper or an HdlcLink."""

    _heard = 0

    def __init__(self, faults: "Faults", link: "Any", stream: bool) -> None:
        self.held: list[tuple[int, int, bytes]] = []  # since when, for how many ms, what
        self._faults = faults
        self._link = link
        self._stream = stream
        self._station = getattr(link, "_station", None)
        if not self._station:
            self._serve = link._serve
            link._serve = self.serve

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._link, name)

    def serve(self, *args: "Any") -> "Any":
        self._faults.begin()
        return None if self._faults.ignores("wrapper") else self._serve(*args)

    def feed(self, data: bytes) -> None:
        faults = self._faults
        self._heard = ticks_ms()
        if not faults.dark:
            if self._station and faults.fire("echo", "sent back"):
                # The head echoes at once, whatever the meter behind it holds back.
                self.held.insert(0, (self._heard, 0, data))
            self._link.feed(data)

    def receive(self, message: bytes) -> None:
        self._faults.begin()
        if not self._faults.dark:
            self._hold(self._link.receive(message))

    def output(self) -> bytes | None:
        faults, held = self._faults, self.held
        if self._station and "hdlc" in faults.hooks:
            faults.hooks["hdlc"].adopt(self._station)
        while not faults.dark:
            if held and self._left() <= 0:
                return held.pop(0)[2]
            faults.begin()
            faults.hang_up = False
            message = self._link.output()
            if faults.hang_up and self._stream:
                raise Drop("closed on request")
            if message is None:
                return None
            self._hold(message)
        held.clear()
        return None

    def _hold(self, message: bytes | None) -> None:
        faults = self._faults
        if not message:
            return
        for _ in range(1 if self._station else faults.copies("wrapper")):
            if len(self.held) < _MAX_HELD:
                self.held.append((ticks_ms(), faults.delay, message))
            else:
                faults.meter.env.trace.drop("fault", "%d replies are held already", _MAX_HELD)
        faults.delay = 0

    def _left(self) -> int:
        return self.held[0][1] - ticks_diff(ticks_ms(), self.held[0][0])

    def patience(self) -> int:
        """The link's own timeout and the delay share the connection's one timer."""
        wait: int = self._link.patience()
        if wait:
            wait = max(1, wait - ticks_diff(ticks_ms(), self._heard))
        if self.held:
            left = max(1, self._left())
            return min(wait or left, left)
        return wait

    def expire(self) -> None:
        if 0 < self._link.patience() <= ticks_diff(ticks_ms(), self._heard):
            self._link.expire()

    def close(self) -> None:
        self.held.clear()
        self._link.close()
