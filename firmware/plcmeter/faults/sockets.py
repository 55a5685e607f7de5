"""Faults on sockets and terminals. A reply waits on the ports' timers, so it blocks nothing."""

import sys

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..link.hdlc import HdlcStation
    from ..link.interfaces import Link
    from ..ports.sockets import Endpoint, Ports
    from . import Faults
    from .kind import Kind

if TYPE_CHECKING or sys.implementation.name != "micropython":
    from ..ports.cpython import ticks_diff, ticks_ms
else:
    from time import ticks_diff, ticks_ms

_MAX_HELD = const(64)


def kinds() -> "list[Kind]":
    from .kind import damage, layer

    return layer("wrapper", carriers=("wrapper",)) + damage("wrapper", (), ("wrapper",))


class Hooks:
    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        for endpoint in self._endpoints():
            self._adopt(endpoint)

    def _endpoints(self) -> "list[Endpoint]":
        carriers, env = self._faults.carriers(), self._faults.meter.env
        ports: Ports = carriers.get("wrapper") or carriers["hdlc"]
        return [each for each in ports.endpoints.values() if each.env is env]

    def _adopt(self, endpoint: "Endpoint") -> None:
        # A board without sockets still reads `kinds`.
        from ..ports.sockets import Connection, Listener

        def wrap(link: "Link") -> _Link:
            stream = endpoint.layer != "udp"
            return link if isinstance(link, _Link) else _Link(self._faults, link, stream)

        if isinstance(endpoint, Listener):
            endpoint.wrap = wrap
            for peer in endpoint.peers:
                peer.link = wrap(peer.link)
        elif isinstance(endpoint, Connection):
            endpoint.link = wrap(endpoint.link)

    def restart(self) -> None:
        """The power is back: no peer is known any more."""
        from ..ports.sockets import Connection, Listener

        for endpoint in self._endpoints():
            if isinstance(endpoint, Connection):
                endpoint.hang_up()
            elif isinstance(endpoint, Listener) and endpoint.layer == "udp":
                while endpoint.peers:
                    endpoint.peers[0].close()


class _Link:
    """Stands round a Wrapper or an HdlcLink."""

    _heard = 0
    _closing = False  # once what is held has gone

    def __init__(self, faults: "Faults", link: "Link", stream: bool) -> None:
        from ..link.wrapper import Wrapper

        self.held: list[tuple[int, int, bytes]] = []  # since when, for how many ms, what
        self.in_use, self.tick = link.in_use, link.tick
        self._faults = faults
        self._link = link
        self._stream = stream
        self._station: HdlcStation | None = getattr(link, "station", None)
        if isinstance(link, Wrapper):
            self._receive = link.receive
            link.screen = self._screen

    def _screen(self) -> bool:
        self._faults.begin()
        return not self._faults.ignores("wrapper")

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
            self._hold(self._receive(message))

    def output(self) -> bytes | None:
        faults, held = self._faults, self.held
        if self._station and "hdlc" in faults.hooks:
            faults.hooks["hdlc"].adopt(self._station)
        while not faults.dark:
            if held and self._left() <= 0:
                _, _, due = held.pop(0)
                if due:
                    return due
                continue
            if self._closing:
                if held:
                    return None
                raise Drop("closed on request")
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
        copies = 1 if self._station else faults.copies("wrapper")
        if copies and not self._station:
            message = faults.shortened("wrapper", message)
        name = "hdlc.close" if self._station else "wrapper.close"
        for entry in faults.fire(name, "closed in mid-reply") if copies and self._stream else ():
            message = message[: entry.get("after", len(message) // 2)]
            copies, self._closing = 1, True
        for _ in range(copies):
            if len(self.held) < _MAX_HELD:
                self.held.append((ticks_ms(), faults.delay, message))
            else:
                faults.meter.env.trace.drop("fault", "%d replies are held already", _MAX_HELD)
        faults.delay = 0

    def _left(self) -> int:
        since, delay, _ = self.held[0]
        return delay - ticks_diff(ticks_ms(), since)

    def patience(self) -> int:
        """The link's own timeout and the delay share the connection's one timer."""
        wait = self._link.patience()
        if wait:
            wait = max(1, wait - ticks_diff(ticks_ms(), self._heard))
        if self.held:
            left = max(1, self._left())
            return min(wait or left, left)
        return wait

    def expire(self) -> None:
        if 0 < self._link.patience() <= ticks_diff(ticks_ms(), self._heard):
            self._link.expire()
            self._heard = ticks_ms()  # The link may have a further step to wait for.

    def close(self) -> None:
        self.held.clear()
        self._closing = False
        self._link.close()
