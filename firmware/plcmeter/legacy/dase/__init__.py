"""The application layer of IEC 61334-4-42. docs/legacy-dase.md describes it."""

from micropython import const

from .invocation import Invocation

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...dlms.interfaces import Channel
    from ...interfaces import Settings
    from ..interfaces import Host
    from ..vde.handler import Handler
    from .ciphering import Algorithm

_MAX_AUDT = const(256)  # It comes before any size is agreed.
_HEADER = const(5)  # of a ciphered PDU: the tag, the length and the zero byte


class Profile:
    """The application context (7.2.4): its names, its algorithm and its global key."""

    algorithm: "Algorithm"  # if there is a global key

    def __init__(self, meter: "Host", vde: "Handler", settings: "Settings") -> None:
        self.vde = vde
        self.context_names: list[bytes] = settings["context_names"]
        self.audt_tag: int = settings["audt_tag"]
        self._routes = settings["routes"]
        self.global_key: bytes | None = settings["global_key"]
        size = self.vde.max_pdu
        if self.global_key:
            self.algorithm = settings["algorithm"](meter)
            size += _HEADER + self.algorithm.OVERHEAD
        self.max_request: int = max(size, _MAX_AUDT)

    def exposed(self) -> "list[str]":
        names = self.vde.exposed(self._routes)
        return ["DASE global key"] * (self.global_key == bytes(range(16))) + names

    def open(self, channel: "Channel", client: int) -> "Entity":
        return Entity(self, channel, client)


class Entity:
    """The addresses name an AE-invocation (5.15), so broadcasts and each group have their own."""

    def __init__(self, profile: Profile, channel: "Channel", client: int) -> None:
        self.individual = Invocation(profile, channel, client, False)
        self.shared: dict[int, Invocation] = {}
        self._parties = profile, channel, client

    def receive(self, lsdu: bytes, broadcast: int) -> bytes | None:
        if broadcast and broadcast not in self.shared:
            profile, channel, client = self._parties
            self.shared[broadcast] = Invocation(profile, channel, client, True)
        return self.shared.get(broadcast, self.individual).receive(lsdu)

    def pending(self) -> None:
        """A response is always one L_SDU."""

    def notification(self) -> bytes | None:
        return self.individual.report()

    def close(self) -> None:
        self.individual.close()
        for invocation in self.shared.values():
            invocation.close()
