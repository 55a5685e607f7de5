"""Gives a legacy profile the LSDUs of its pairs of SAPs, on every data link."""

from micropython import const

from ..dlms.errors import explain
from ..dlms.server import Channel

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.server import Server
    from .interfaces import Entity, Profile

    # By client and SAP: a profile, and its name in the trace.
    Routes = dict[tuple[int, int], tuple[str, Profile]]


class Router:
    """The server asks this, so that the links need not know of the profiles."""

    def __init__(self) -> None:
        self.routes: Routes = {}

    def serves(self, client: int, sap: int) -> bool:
        return (client, sap) in self.routes

    def open_channel(self, server: "Server", max_apdu: int) -> Channel:
        return _Channel(server, max_apdu, self.routes)


class _Channel(Channel):
    def __init__(self, server: "Server", max_apdu: int, routes: "Routes") -> None:
        self._routes = routes
        self.entities: list[tuple[int, int, Entity]] = []
        super().__init__(server, max_apdu)

    def in_use(self) -> bool:
        return bool(self.entities) or super().in_use()

    def receive(self, client: int, sap: int, apdu: bytes, broadcast: int = 0) -> bytes | None:
        try:
            route = self._routes.get((client, sap))
            if not route:
                return super().receive(client, sap, apdu, broadcast)
            name, profile = route
            most = profile.max_request
            if not 0 < len(apdu) <= most:
                self.server.trace.drop(name, "%d bytes, not 1 to %d", len(apdu), most)
                return None
            entity = self._entity(client, sap)
            if not entity:
                entity = profile.open(self, client)
                self.entities.append((client, sap, entity))
            reply = entity.receive(bytes(apdu), broadcast)
        except Exception as error:
            self._failed(client, sap, error)
            return None
        return None if broadcast else reply

    def pending(self, client: int, sap: int) -> bytes | None:
        entity = self._entity(client, sap)
        if not entity:
            return super().pending(client, sap)
        try:
            return entity.pending()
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
            self._end(*self.entities[-1])
        super().close()

    def hand_over(self, heir: Channel, client: int, sap: int) -> None:
        entity = self._entity(client, sap)
        if entity:
            self._end(client, sap, entity)
        super().hand_over(heir, client, sap)

    def _end(self, client: int, sap: int, entity: "Entity") -> None:
        self.entities.remove((client, sap, entity))
        try:
            entity.close()
        except Exception as error:
            self._failed(client, sap, error)

    def _entity(self, client: int, sap: int) -> "Entity | None":
        for its_client, its_sap, entity in self.entities:
            if its_client == client and its_sap == sap:
                return entity
        return None

    def _failed(self, client: int, sap: int, error: Exception) -> None:
        trace = self.server.trace
        try:
            layer, _ = self._routes.get((client, sap), ("dlms", None))
            trace.drop(layer, "client %d: %s", client, explain(error))
        except Exception:  # Not even the failure could be reported.
            trace.drops += 1
