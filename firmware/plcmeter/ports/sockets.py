"""Listeners and connections that never block. docs/embedding.md describes them."""

import socket
import sys

from micropython import const

from ..link.wrapper import Wrapper

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from ..environment import Environment
    from ..link.interfaces import Link, MessageLink
    from .interfaces import Address, Peer, Pushing, Served, Stream

if TYPE_CHECKING or sys.implementation.name != "micropython":
    from .cpython import EAGAIN, POLLIN, POLLOUT, REUSE, poll, ticks_diff, ticks_ms

    read_into = socket.socket.recv_into
else:
    from errno import EAGAIN
    from select import POLLIN, POLLOUT, poll
    from time import ticks_diff, ticks_ms

    read_into = socket.socket.readinto
    REUSE = const(1)

# Seconds of silence after which a peer is taken to have gone.
IDLE = const(180)
_CHUNK = const(1024)
_REST_MS = const(100)
_IPPROTO_TCP = const(6)
_SHORTAGES = MemoryError, RuntimeError  # of the heap, and of the stack


class Ports:
    """Serves meters on `host`, with up to `max_peers` clients on each port.

    The caller keeps the meters' time with Meter.poll. Timeouts and notifications follow it.
    """

    def __init__(self, host: str, max_peers: int = 4) -> None:
        self.host = host
        self.max_peers = max_peers
        self.poller = poll()
        self.timed: list[Endpoint] = []
        self.endpoints: dict[Stream, Endpoint] = {}
        self._ready: list[Stream] = []
        self.env: Environment | None = None  # whose seconds the timeouts follow
        self._second = 0

    def add_tcp(self, meter: "Served", port: int = 4059, hdlc: bool = False) -> int:
        """Listen for the wrapper, or for HDLC. Returns the port, or raises OSError."""

        def open_link() -> "Link":
            if hdlc:
                return HdlcLink(meter.config["hdlc"], meter.env, meter.server)
            return Wrapper(meter.env.trace, meter.server)

        if hdlc:
            from .hdlc import HdlcLink
        stream, port = self.bind(socket.SOCK_STREAM, port)
        _TcpListener(self, meter.env, stream, open_link)
        return port

    def add_udp(self, meter: "Served", port: int = 4059, short: bool = False) -> int:
        """Listen for the wrapper, or for the short one. Returns the port, or raises OSError."""
        from .udp import UdpListener

        link = Wrapper
        if short:
            from ..link.short_wrapper import ShortWrapper

            link = ShortWrapper
        stream, port = self.bind(socket.SOCK_DGRAM, port)
        UdpListener(self, meter.env, stream, meter.server, link)
        return port

    def add_dialler(self, meter: "Pushing") -> None:
        """Take the meter's pushes to their destinations, as far as its `dial` allows."""
        from .dial import Dialler

        Dialler(self, meter)

    def poll(self, timeout_ms: int = 0) -> bool:
        """Wait up to `timeout_ms`, then do all that is ready. Returns whether a socket was.

        Allocates nothing when there is nothing to do.
        """
        endpoints, due = self.endpoints, self._ready
        if self.env and self.env.now != self._second:
            self._second = self.env.now
            for stream in endpoints:
                try:
                    if endpoints[stream].tick():
                        due.append(stream)
                except Exception as error:
                    endpoints[stream].env.trace.drop("port", "%r", error)
        for endpoint in self.timed:
            timeout_ms = min(timeout_ms, endpoint.remaining())
        # Serving changes the set of streams, which ipoll does not allow while it is walked.
        for stream, _ in self.poller.ipoll(0 if due else timeout_ms):
            due.append(stream)
        for endpoint in self.timed:
            if not endpoint.remaining():
                due.append(endpoint.stream)
        busy = bool(due)
        while due:
            found = endpoints.get(due.pop())
            if found:
                try:
                    found.serve()
                except Exception as error:
                    found.fail(error)
        return busy

    def close(self) -> None:
        """Close every socket, which releases the associations on it."""
        for endpoint in list(self.endpoints.values()):
            endpoint.close()

    def watch(self, endpoint: "Endpoint") -> None:
        if endpoint.events:
            self.poller.register(endpoint.stream, endpoint.events)
        self.endpoints[endpoint.stream] = endpoint
        self.env = self.env or endpoint.env

    def forget(self, endpoint: "Endpoint") -> None:
        if self.endpoints.pop(endpoint.stream, None) and endpoint.events:
            self.poller.unregister(endpoint.stream)

    def bind(self, kind: int, port: int) -> "tuple[socket.socket, int]":
        family, _, _, _, address = socket.getaddrinfo(self.host, port, 0, kind)[0]
        stream = socket.socket(family, kind)
        try:
            if kind == socket.SOCK_STREAM:  # On UDP it would let two servers share a port.
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, REUSE)
            stream.bind(address)
            if kind == socket.SOCK_STREAM:
                stream.listen(self.max_peers)
            stream.setblocking(False)
        except OSError:
            stream.close()
            raise
        # MicroPython cannot tell which port it got for 0.
        return stream, stream.getsockname()[1] if hasattr(stream, "getsockname") else port


class Endpoint:
    """A stream that Ports watches. `serve` is called when it is ready, or its timer is up."""

    layer = "tcp"
    events = POLLIN
    _started = _delay = 0

    def __init__(self, ports: Ports, env: "Environment", stream: "Stream") -> None:
        self.ports = ports
        self.env = env
        self.stream = stream
        ports.watch(self)

    def serve(self) -> None:
        raise NotImplementedError

    def tick(self) -> bool:
        """Called each second; it may close no stream. Returns whether `serve` has work."""
        return False

    def fail(self, error: Exception) -> None:
        self.env.trace.drop(self.layer, "%r", error)

    def wait_for(self, events: int) -> None:
        if events != self.events:
            if self.events:
                self.ports.poller.unregister(self.stream)
            if events:
                self.ports.poller.register(self.stream, events)
            self.events = events

    def set_timer(self, delay_ms: int) -> None:
        """A delay of 0 stops it."""
        if self._delay:
            self.ports.timed.remove(self)
            self._delay = 0
        if delay_ms:
            self.ports.timed.append(self)
            self._started, self._delay = ticks_ms(), delay_ms

    def remaining(self) -> int:
        return max(0, self._delay - ticks_diff(ticks_ms(), self._started))

    def close(self) -> None:
        self.set_timer(0)
        self.ports.forget(self)
        self.stream.close()


class Listener(Endpoint):
    stream: "socket.socket"
    peers: "Sequence[Peer]"
    # A seam: it puts something round the link of each new peer.
    wrap: "Callable[[Link], MessageLink] | None" = None

    def admit(self, name: str) -> bool:
        """Whether there is room for one more peer. An idle one gives way."""
        most, trace = self.ports.max_peers, self.env.trace
        if len(self.peers) < most:
            return True
        idle = [p for p in self.peers if self.env.now - p.heard >= IDLE or not p.link.in_use()]
        if not idle:
            trace.drop(self.layer, "%s is refused: %d clients are active", name, most)
            return False
        peer = min(idle, key=lambda peer: peer.heard)
        trace.drop(self.layer, "%s is idle and gives way to %s", peer.name, name)
        peer.close()
        return True


class _TcpListener(Listener):
    peers: "list[Connection]"

    def __init__(
        self, ports: Ports, env: "Environment", stream: "Stream", open_link: "Callable[[], Link]"
    ) -> None:
        self.peers = []
        self._open_link = open_link
        super().__init__(ports, env, stream)

    def serve(self) -> None:
        self.set_timer(0)
        self.wait_for(POLLIN)
        try:
            stream: socket.socket | None
            stream, address = self.stream.accept()
        except OSError as error:
            if error.errno == EAGAIN:
                return
            raise
        try:
            name = describe(address)
            if self.admit(name):
                stream.setblocking(False)
                stream.setsockopt(_IPPROTO_TCP, getattr(socket, "TCP_NODELAY", 1), 1)
                link = self._open_link()
                link = self.wrap(link) if self.wrap else link
                Connection(self.ports, self.env, stream, link, name, self.peers)
                self.env.trace.info("tcp", "%s has connected", name)
                stream = None
        finally:
            if stream:
                stream.close()

    def fail(self, error: Exception) -> None:
        # Out of descriptors or memory. The caller is still waiting, so trying at once would spin.
        self.env.trace.drop("tcp", "cannot accept a connection: %r", error)
        self.wait_for(0)
        self.set_timer(_REST_MS)


class Connection(Endpoint):
    """A byte stream. Nothing more is read from it until all that is due has been written."""

    stream: "socket.socket"  # or a file, if `read` and `write` are overridden

    def __init__(
        self,
        ports: Ports,
        env: "Environment",
        stream: "Stream",
        link: "Link",
        name: str,
        peers: "list[Connection]",
    ) -> None:
        self.link = link
        self.name = name
        self.heard = env.now
        self._peers = peers
        self._unsent: bytes | None = None
        # What was read stays here until the link has it: a gap would spoil all that follows.
        self._chunk = bytearray(_CHUNK)
        self._count: int | None = None
        self._unfed: bytes | None = None
        self._written = 0  # of `_unsent`
        super().__init__(ports, env, stream)
        peers.append(self)

    def read(self) -> bytes | None:
        """None if nothing has come; empty at the end of the stream."""
        if not self._count:
            self._count = read_into(self.stream, self._chunk)
        data = None if self._count is None else bytes(memoryview(self._chunk)[: self._count])
        self._count = None
        return data

    def write(self, data: memoryview) -> int:
        return self.stream.send(data)

    def serve(self) -> None:
        link = self.link
        if not self._unsent:
            try:
                data = self._unfed = self._unfed or self.read()
            except OSError as error:
                if error.errno != EAGAIN:
                    raise
                data = None
            if data:
                link.feed(data)
                self._unfed = None
                self.heard = self.env.now
            elif data is not None:
                self.env.trace.info(self.layer, "%s has closed", self.name)
                self.hang_up()
                return
            elif self._delay and not self.remaining():
                link.expire()
            else:
                return
            self._unsent = link.output()
        while self._unsent:
            try:
                self._written += self.write(memoryview(self._unsent)[self._written :])
            except OSError as error:
                if error.errno != EAGAIN:
                    raise
            if self._written < len(self._unsent):
                break
            self._unsent, self._written = None, 0
            self._unsent = link.output()
        self.wait_for(POLLOUT if self._unsent else POLLIN)
        self.set_timer(0 if self._unsent else link.patience())

    def busy(self) -> bool:
        """Whether something is still to be written."""
        return bool(self._unsent)

    def tick(self) -> bool:
        self.link.tick()
        if self._count or self._unfed:
            return True
        if self._unsent:
            return self.events != POLLOUT
        self._unsent = self.link.output()
        if self.link.held and not self._unsent:
            self.set_timer(self.link.patience())
        return self._unsent is not None

    def fail(self, error: Exception) -> None:
        # Short of memory or stack, `tick` takes it up again.
        if isinstance(error, _SHORTAGES) and self.env.now - self.heard < IDLE:
            self.env.trace.drop(self.layer, "%s has to wait: %r", self.name, error)
            return
        self.env.trace.drop(self.layer, "%s is cut off: %s", self.name, str(error) or repr(error))
        self.hang_up()

    def hang_up(self) -> None:
        self.close()

    def restart(self) -> None:
        """Instead of closing, for a stream that outlives its clients."""
        self._unsent = self._unfed = None
        self._written = 0
        self.wait_for(POLLIN)
        self.set_timer(0)
        self.link.close()

    def close(self) -> None:
        super().close()
        self._peers.remove(self)
        self.link.close()


def describe(address: "Address") -> str:
    if not isinstance(address, tuple):  # The Unix port gives the C structure.
        family, packed, port = socket.sockaddr(address)[:3]  # type: ignore[attr-defined]
        address = socket.inet_ntop(family, packed), port
    host, port = address[:2]
    return ("[%s]:%d" if ":" in host else "%s:%d") % (host, port)
