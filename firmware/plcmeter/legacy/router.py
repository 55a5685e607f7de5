"""Gives a legacy profile the LSDUs of its pairs of SAPs, on every data link.

A profile has `max_request` and `open(channel, client, sap)`, which returns an entity with
`receive(lsdu, broadcast)`, `pending()`, `notification()` and `close()`.
"""

from micropython import const

from ..dlms.errors import explain
from ..dlms.server import Channel

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..dlms.server import Server


class Router:
    """Takes over what the links ask of `server`, so that they need not know of the profiles."""

    def __init__(self, server: "Server") -> None:
        self._server = server
        self.routes: dict[tuple[int, int], tuple[str, Any]] = {}
        server.serves = self.serves  # type: ignore[method-assign]
        server.open_channel = self.open_channel  # type: ignore[method-assign]

    def add(self, name: str, profile: "Any", routes: "list[tuple[int, int]]") -> None:
        for client, sap in routes:
            self.routes[client, sap] = name, profile
        self._server.max_request = max(self._server.max_request, profile.max_request)

    def serves(self, client: int, sap: int) -> bool:
        return (client, sap) in self.routes or self._server.account(client, sap) is not None

    def open_channel(self, max_apdu: int = 0) -> Channel:
        return _Channel(self._server, max_apdu, self.routes)


class _Channel(Channel):
    def __init__(self, server: "Server", max_apdu: int, routes: "dict[Any, Any]") -> None:
        self._routes = routes
        self.entities: list[tuple[int, int, Any]] = []
        super().__init__(server, max_apdu)

    def in_use(self) -> bool:
        return bool(self.entities) or super().in_use()

    def receive(self, client: int, sap: int, apdu: bytes, broadcast: bool = False) -> bytes | None:
        try:
            route = self._routes.get((client, sap))
            if not route:
                return super().receive(client, sap, apdu, broadcast)
            most = route[1].max_request
            if not 0 < len(apdu) <= most:
                self.server.trace.drop(route[0], "%d bytes, not 1 to %d", len(apdu), most)
                return None
            entity = self._entity(client, sap)
            if not entity:
                entity = route[1].open(self, client, sap)
                self.entities.append((client, sap, entity))
            reply: bytes | None = entity.receive(bytes(apdu), broadcast)
        except Exception as error:
            self._failed(client, sap, error)
            return None
        return None if broadcast else reply

    def pending(self, client: int, sap: int) -> bytes | None:
        entity = self._entity(client, sap)
        if not entity:
            return super().pending(client, sap)
        try:
            return entity.pending()  # type: ignore[no-any-return]
        except Exception as error:
            self._failed(client, sap, error)
            return None

    def notification(self) -> "tuple[int, int, bytes] | None":
        for client, sap, entity in self.entities:
            try:
                lsdu = entity.notification()
                if lsdu:
                    return client, sap, lsdu
            except Exception as error:
                self._failed(client, sap, error)
        return Channel.notification(self)

    def close(self) -> None:
        while self.entities:
            client, sap, entity = self.entities.pop()
            try:
                entity.close()
            except Exception as error:
                self._failed(client, sap, error)
        super().close()

    def _entity(self, client: int, sap: int) -> "Any":
        for entry in self.entities:
            if entry[0] == client and entry[1] == sap:
                return entry[2]
        return None

    def _failed(self, client: int, sap: int, error: Exception) -> None:
        trace = self.server.trace
        try:
            layer = self._routes.get((client, sap), ("dlms",))[0]
            trace.drop(layer, "client %d: %s", client, explain(error))
        except Exception:  # Not even the failure could be reported.
            trace.drops += 1
