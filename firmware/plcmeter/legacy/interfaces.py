"""What the legacy profiles are given, and give. Only annotations name these."""

from typing import Protocol

from ..cosem.model import Model
from ..dlms.interfaces import Channel
from ..dlms.server import Server
from ..environment import Environment
from ..interfaces import Settings


class Host(Protocol):
    """The layers of the meter that the profiles stand on."""

    config: Settings
    env: Environment
    model: Model
    server: Server


class Entity(Protocol):
    """Serves one pair of SAPs on one lower-layer connection."""

    def receive(self, lsdu: bytes, broadcast: int) -> bytes | None: ...

    def pending(self) -> bytes | None: ...

    def notification(self) -> bytes | None: ...

    def close(self) -> None: ...


class Profile(Protocol):
    max_request: int

    def open(self, channel: Channel, client: int) -> Entity: ...

    def exposed(self) -> list[str]:
        """What lets a stranger in."""
