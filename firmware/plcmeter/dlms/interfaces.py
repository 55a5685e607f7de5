"""Where the application layer meets others. Only annotations name these, so no board has them."""

from collections.abc import Collection
from typing import Protocol

from ..codec.axdr import Reader
from ..interfaces import Json
from .association import Association
from .transfer import Stream

# None, a whole APDU, or one that is too long and goes out in general blocks.
Reply = bytes | Stream | None


class Channel(Protocol):
    """The associations on one lower-layer connection (docs/dlms.md)."""

    initiator_title: bytes | None
    changes: int
    max_apdu: int

    def receive(
        self, client: int, sap: int, apdu: bytes, broadcast: bool = False
    ) -> bytes | None: ...

    def pending(self, client: int, sap: int) -> bytes | None: ...

    def notification(self) -> tuple[int, int, bytes] | None: ...

    def resize(self, max_apdu: int) -> None: ...

    def in_use(self) -> bool: ...

    def close(self) -> None: ...

    def snapshot(self) -> Json: ...

    def restore(self, value: Json) -> None: ...


class Application(Protocol):
    """What a link needs of the server."""

    max_request: int

    @property
    def saps(self) -> Collection[int]:
        """Those of the logical devices."""

    def serves(self, client: int, sap: int) -> bool: ...

    def open_channel(self, max_apdu: int = 0) -> Channel: ...


class Service(Protocol):
    """The xDLMS services of one referencing: the module `ln` or `sn`."""

    def serve(self, who: Association, reader: Reader) -> Reply: ...
