"""UDP: each source address and port is a peer with associations of its own."""

from errno import EAGAIN

from micropython import const

from .sockets import IDLE, Listener, describe

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_HEADER = const(8)
_MAX_DATAGRAM = const(65507)


class _Peer:
    def __init__(self, listener: "UdpListener", address: "Any", name: str) -> None:
        self.address = address
        self.name = name
        self.link = listener.link(listener.meter, _MAX_DATAGRAM - _HEADER)
        self.heard = 0
        self._peers = listener.peers
        self._peers.append(self)

    def close(self) -> None:
        self._peers.remove(self)
        self.link.close()


class UdpListener(Listener):
    layer = "udp"

    def serve(self) -> None:
        most = self.meter.server.max_request + _HEADER
        try:
            message, address = self.stream.recvfrom(most + 1)
        except OSError as error:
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
            peer = _Peer(self, address, name)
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
