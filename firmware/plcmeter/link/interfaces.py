"""What the links offer and need. Only annotations name these, so no board has this module."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from ..dlms.interfaces import Channel
from ..interfaces import Json
from .hdlc_frame import HdlcFrame
from .mac_frame import MacFrame

# Puts a CI-PDU into the LLC that the request came by. The flag marks a DiscoverReport.
Wrap = Callable[[bytes, bool], bytes]


class Llc(Protocol):
    """A sublayer above the MAC."""

    def receive(self, frame: MacFrame) -> None:
        """Serve a frame, or raise Drop."""

    def poll(self) -> bool:
        """Run the timers and take the notifications. Returns whether a channel has closed."""

    def reset(self) -> None:
        """Close every channel."""

    def channels(self) -> Sequence[tuple[Json, Channel]]:
        """Each channel, after the key from which `channel` opens it again."""

    def channel(self, key: Json) -> Channel: ...


class Management(Protocol):
    """What an LLC needs of its station: the CIASE."""

    # Of the active initiator.
    initiator: int
    initiator_title: bytes | None

    @property
    def reporting(self) -> object:
        """True if it wants the DiscoverReports of other servers."""

    def receive(self, frame: MacFrame, lsap: int, pdu: bytes, wrap: Wrap) -> None:
        """Serve a CI-PDU."""

    def admit(self, frame: MacFrame) -> None:
        """Raise Drop unless the frame may reach the application layer."""

    def reachable(self) -> bool:
        """Whether a frame may be sent unasked."""


class Link(Protocol):
    """One peer's protocol on a byte stream, as a port sees it."""

    @property
    def held(self) -> object:
        """True while messages wait for `patience` to run out. Only a fault holds any."""

    def feed(self, data: bytes) -> None: ...

    def output(self) -> bytes | None:
        """The next message to send. Allocates nothing if there is none.

        Raises Drop if the stream cannot go on.
        """

    def in_use(self) -> bool:
        """If not, it may have to give way to another peer."""

    def tick(self) -> None:
        """Called each second."""

    def patience(self) -> int:
        """After how many milliseconds of silence `expire` is due; 0 if it is not."""

    def expire(self) -> None: ...

    def close(self) -> None:
        """The peer has gone. Another may take its place."""


class MessageLink(Link, Protocol):
    """One that also takes datagrams."""

    def receive(self, message: bytes) -> bytes | None:
        """The reply to one whole message. `output` has any more."""


class MacInjector(Protocol):
    """The seam `Mac.injector`."""

    def hears(self) -> bool:
        """Whether a PSDU reaches the MAC at all."""

    def accepts(self, frame: bytes) -> bool:
        """Whether a good frame for this station goes on to its LLC."""

    def sending(self, sdu: bytes) -> Iterable[tuple[bytes, int]]:
        """What is queued instead of `sdu`, each with the slots that it waits longer."""

    def note(self) -> object:
        """What to keep with the frame being queued. The pause has no time for deciding."""

    def transmit(self, burst: bytearray, size: int, note: object) -> None:
        """May change a burst, whose copies have `size` bytes. A repetition has no note."""


class HdlcInjector(Protocol):
    """The seam `HdlcStation.injector`."""

    def parsed(self, frame: HdlcFrame) -> None:
        """Sees each good frame, and may raise Drop."""

    def shape(self, frame: HdlcFrame, parameters: list[int] | None) -> None:
        """May change a frame before it is sent, and the parameters that a UA confirms."""

    def emitted(self, data: bytes) -> bytes:
        """What goes out for a frame."""

    def notification(self, channel: Channel) -> tuple[int, int, bytes] | None:
        """Stands in for that of the channel of UI frames."""

    def cut(self, client: int, apdu: bytes, source: bytes, size: int) -> list[HdlcFrame]:
        """The UI frames of an unsolicited APDU; none, to leave them to the station."""
