"""UDP: each source address and port is a peer with associations of its own."""

import sys

from micropython import const

from ..link.wrapper import HEADER
from .sockets import IDLE, Listener, describe

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.interfaces import Application
    from ..environment import Environment
    from ..link.interfaces import MessageLink
    from ..link.wrapper import Wrapper
    from .interfaces import Address, Stream
    from .sockets import Ports

if TYPE_CHECKING or sys.implementation.name != "micropython":
    from .cpython import EAGAIN, SURPLUS
else:
    from errno import EAGAIN

    SURPLUS = const(1)

_MAX_DATAGRAM = const(65507)


class _Peer:
    def __init__(
        self, address: "Address", name: str, link: "MessageLink", peers: "list[_Peer]"
    ) -> None:
        self.address = address
        self.name = name
        self.link = link
        self.heard = 0
        self._peers = peers
        peers.append(self)

    def close(self) -> None:
        self._peers.remove(self)
        self.link.close()


class UdpListener(Listener):
    layer = "udp"
    peers: "list[_Peer]"

    def __init__(
        self,
        ports: "Ports",
        env: "Environment",
        stream: "Stream",
        server: "Application",
        wrapper: "type[Wrapper]",
    ) -> None:
        self.peers = []
        self._server = server
        self._wrapper = wrapper
        super().__init__(ports, env, stream)

    def serve(self) -> None:
        if not self.remaining():
            self.set_timer(0)
            for peer in self.peers:
                if peer.link.held:
                    self._send(peer, None)
        most = self._server.max_request + HEADER
        try:
            message, address = self.stream.recvfrom(most + SURPLUS)
        except OSError as error:
            if TYPE_CHECKING or sys.implementation.name != "micropython":  # noqa: SIM102
                # Windows reports here that an earlier reply found nobody at its port.
                if isinstance(error, ConnectionResetError):
                    return
            if error.errno == EAGAIN:
                return
            raise
        if len(message) > most:
            self.env.trace.drop("udp", "%s sent more than %d bytes", describe(address), most)
            return
        for peer in self.peers:
            if peer.address == address:
                break
        else:
            name = describe(address)
            if not self.admit(name):
                return
            link = self._wrapper(self.env.trace, self._server, _MAX_DATAGRAM - HEADER)
            peer = _Peer(address, name, self.wrap(link) if self.wrap else link, self.peers)
            self.env.trace.info("udp", "%s is a new peer", name)
        peer.heard = self.env.now
        self._send(peer, peer.link.receive(message))

    def tick(self) -> bool:
        i = len(self.peers)
        while i:
            i -= 1
            peer = self.peers[i]
            if self.env.now - peer.heard >= IDLE:
                self.env.trace.info("udp", "%s was silent for %d s", peer.name, IDLE)
                peer.close()
            else:
                self._send(peer, None)
        return False

    def close(self) -> None:
        super().close()
        while self.peers:
            self.peers[0].close()

    def _send(self, peer: _Peer, message: bytes | None) -> None:
        message = message or peer.link.output()
        while message:
            try:
                self.stream.sendto(message, peer.address)
            except OSError as error:
                self.env.trace.drop("udp", "a datagram to %s is lost: %s", peer.name, error)
            message = peer.link.output()
        if peer.link.held:
            wait = peer.link.patience()
            if self not in self.ports.timed or wait < self.remaining():
                self.set_timer(wait)
