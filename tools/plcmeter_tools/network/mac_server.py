"""A concentrator's place on a feeder, served on TCP as the lines of docs/frames.md."""

import contextlib
import select
import socket

from plcmeter.initiator.lines import Lines

from ..serving.turns import Turns
from .feeder import Feeder

_TAKEN = b"error another client is the concentrator\n"


class MacServer:
    """Takes the place of the first concentrator, for one client at a time.

    Another thread may use the feeder between two slots, inside `with server.turn()`.
    """

    def __init__(self, feeder: Feeder, host: str = "127.0.0.1", port: int = 0) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._listener = socket.create_server((host, port), family=family)
        self.host = host
        self.port: int = self._listener.getsockname()[1]
        self._turns = Turns()
        self.turn = self._turns.take
        self._medium = feeder.medium
        self._mac = feeder.plug().mac
        if feeder.medium.slot < 0:  # Every reply names a slot that has passed.
            feeder.medium.run_slot()
        self._client: tuple[socket.socket, Lines] | None = None

    def poll(self, timeout_ms: int = 0) -> None:
        """Serve the requests that have come, to their end. Time passes only in here."""
        client = self._client
        sockets = [self._listener, client[0]] if client else [self._listener]
        ready = select.select(sockets, [], [], timeout_ms / 1000)[0]
        # The client comes first, as the newcomer may be the same one after it has hung up.
        if client and client[0] in ready:
            self._serve(*client)
        elif ready:
            with contextlib.suppress(OSError):
                self._accept()

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _accept(self) -> None:
        stream = self._listener.accept()[0]
        if self._client:
            with stream:
                stream.sendall(_TAKEN)
            return
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def write(line: str) -> None:
            stream.sendall(line.encode() + b"\n")

        self._client = stream, Lines(self._mac, self._medium.settings, "simulated", write)

    def _serve(self, stream: socket.socket, lines: Lines) -> None:
        medium = self._medium
        try:
            data = stream.recv(4096)
            for byte in data:
                lines.take(byte, medium.slot)
                while lines.busy:
                    with self._turns.polling():
                        medium.run_slot()
                    lines.poll(medium.slot)
        except (ConnectionError, TimeoutError):
            data = b""
        if not data:
            self._hang_up()

    def _hang_up(self) -> None:
        if self._client:
            self._client[0].close()
            self._client = None
