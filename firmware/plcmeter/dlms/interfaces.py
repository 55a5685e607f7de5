"""Where the application layer meets others. Only annotations name these, so no board has them."""

from collections.abc import Callable, Collection, Iterator
from typing import Protocol, TypeVar, overload

from ..codec.axdr import Reader
from ..cosem.interfaces import Encoded, Who
from ..cosem.model import CosemObject, Model
from ..interfaces import Json
from . import server
from .association import Association
from .keys import Keys
from .transfer import Stream, Upload

C = TypeVar("C")
# None, a whole APDU, or one that is too long and goes out in general blocks.
Reply = bytes | Stream | None
Transfer = Stream | Upload
# An access: who, object, attribute, selector and its parameters.
Access = tuple[Who, CosemObject, int, int | None, bytes | None]
# Of a Stream: bytes, or pieces, perhaps with the read that would make them again.
Part = bytes | tuple[Iterator[bytes], tuple[Callable[..., Encoded], Access] | None]


class Channel(Protocol):
    """The associations on one lower-layer connection (docs/embedding.md)."""

    initiator_title: bytes | None
    confirming: bool
    owner: Callable[[int, int], object] | None
    changes: int
    max_apdu: int

    def receive(self, client: int, sap: int, apdu: bytes, broadcast: int = 0) -> bytes | None: ...

    def hand_over(self: C, heir: C, client: int, sap: int) -> None: ...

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
    def keys(self) -> Keys | None: ...

    @property
    def saps(self) -> Collection[int]:
        """Those of the logical devices."""

    def serves(self, client: int, sap: int) -> bool: ...

    def open_channel(self, max_apdu: int = 0) -> Channel: ...


class Service(Protocol):
    """The xDLMS services of one referencing: the module `ln` or `sn`."""

    def serve(self, who: Association, reader: Reader) -> Reply: ...


class Device(Protocol):
    """What a service needs of a logical device."""

    @property
    def model(self) -> Model: ...

    def read(
        self,
        who: Who,
        obj: CosemObject,
        attribute: int,
        selector: int | None,
        parameters: bytes | None,
    ) -> Encoded: ...

    def write(
        self,
        who: Who,
        obj: CosemObject,
        attribute: int,
        encoded: bytes,
        selector: int | None,
        parameters: bytes | None,
    ) -> None: ...

    def invoke(
        self, who: Who, obj: CosemObject, method: int, encoded: bytes | None
    ) -> bytes | None: ...


class Sealer(Protocol):
    """How a request was protected, and so how its reply will be."""

    control: int  # the authenticated and encrypted bits
    broadcast: int

    def room(self, size: int) -> int: ...

    def ready(self) -> bool: ...

    def draw(self, renewed: bool) -> None: ...

    @overload
    def apply(self, apdu: bytes) -> bytes: ...

    @overload
    def apply(self, apdu: Stream) -> Stream: ...


# The seams of a Server. Each is an attribute that may be given a wrapper or an observer.


class Ciphering(Protocol):
    """`server.ciphering`, which is at first the module of that name."""

    def decipher(self, who: Association, apdu: bytes) -> tuple[bytes, Sealer]: ...

    def open_release(self, who: Association, information: bytes) -> Sealer: ...

    def protect_unsolicited(self, who: Association, apdu: bytes) -> bytes: ...


class Counters(Protocol):
    """`server.counters`, which is at first `server.keys`."""

    def next_counter(self, key: bytes) -> int: ...


class Router(Protocol):
    """`server.router` takes some pairs of SAPs for other protocols."""

    def serves(self, client: int, sap: int) -> bool: ...

    def open_channel(self, server: "server.Server", max_apdu: int) -> "server.Channel": ...


class Hooks(Protocol):
    """`server.hooks` is asked at each step of a request."""

    def receive(self, channel: "server.Channel", who: Association | None, apdu: bytes) -> None:
        """Before it is served. May raise Refusal."""

    def admit(self, who: Association) -> None:
        """An AARQ is about to be accepted. May raise Rejection."""

    def access(self, who: Association, obj: CosemObject, verb: str) -> Device:
        """What to call for this access."""

    def block(self, number: int) -> None:
        """A further block of a reply is about to be made. May raise AccessError."""

    def answer(
        self, channel: "server.Channel", who: Association | None, reply: bytes | None
    ) -> bytes | None:
        """What is to be sent for this reply."""

    def pending(self, channel: "server.Channel", who: Association | None) -> bytes | None:
        """What is to be sent after it."""


class Tap(Protocol):
    """A trace's sink that has one as `apdu_tap` is shown each APDU that enters or leaves."""

    def note(
        self,
        channel: "server.Channel",
        event: str,
        client: int,
        sap: int,
        apdu: bytes,
        broadcast: int,
        request: object = None,
    ) -> object:
        """Never raises. What it returns for a request, it is given back with the reply."""
