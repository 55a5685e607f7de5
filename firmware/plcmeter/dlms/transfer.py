"""Long replies and long requests, as LN and SN share them (7.3.3 to 7.3.9)."""

from micropython import const

from ..codec.axdr import length
from ..trace import Drop
from . import errors
from .conformance import GENERAL_BLOCKS, LISTS
from .errors import Refusal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from ..codec.axdr import Reader
    from ..cosem.model import CosemObject
    from .association import Association
    from .interfaces import Part, Transfer
    from .ln import Item

_MAX_LIST = const(256)
_ROOM = const(24)  # pieces of 64 words: 6 KB on a board


class Stream:
    """A reply that is produced only as fast as it is taken."""

    # While it goes out in numbered blocks:
    kind = number = control = 0

    def __init__(self, parts: "list[Part]") -> None:
        self.parts = parts
        self._pieces = self._flatten()
        self._buffer = bytearray()

    def _flatten(self) -> "Iterator[bytes]":
        for part in self.parts:
            if isinstance(part, tuple):
                yield from part[0]
            else:
                yield part

    def longer(self, size: int) -> bool:
        """Whether more than `size` bytes are left."""
        buffer = self._buffer
        if len(buffer) <= size:
            for piece in self._pieces:
                buffer.extend(piece)
                if len(buffer) > size:
                    break
        return len(buffer) > size

    def take(self, size: int) -> bytes:
        self.longer(size)
        view = memoryview(self._buffer)
        self._buffer = bytearray(view[size:])
        return bytes(view[:size])

    def prefix(self, head: bytes) -> None:
        self.parts = [head] + self.parts
        self._buffer = bytearray(head) + self._buffer


class Upload:
    """A request that comes in numbered blocks. `items` are what its first block named."""

    kind = number = control = 0
    aborted = False  # for the server's hooks to set

    def __init__(self, items: "Sequence[Item]" = (), listed: bool = False) -> None:
        self.items = items
        self.listed = listed
        self.data = b""

    def awaits(self, number: int) -> bool:
        return number == self.number + 1 and not self.aborted

    def add(self, who: "Association", raw: bytes) -> bool:
        """Take the next block, if there is room."""
        self.number += 1
        if len(self.data) + len(raw) > who.server.max_transfer:
            who.server.trace.drop("dlms", "client %d: longer than max_transfer", who.client)
            return False
        self.data += raw
        return True


def read(
    who: "Association",
    obj: "CosemObject",
    index: int,
    selector: int | None,
    parameters: bytes | None,
) -> "Part":
    """An attribute as a part of a Stream."""
    device = who.enter(obj, index, "read", parameters)
    args = who, obj, index, selector, parameters
    value = device.read(*args)
    return value if isinstance(value, (bytes, bytearray)) else (value, (device.read, args))


def count(who: "Association", reader: "Reader") -> int:
    """The number of items in a list."""
    size = reader.length()
    if not 0 < size <= _MAX_LIST:
        raise Refusal(errors.TOO_LONG, "a list has 1 to %d items, not %d" % (_MAX_LIST, size))
    if size > 1:
        who.require(LISTS)
    return size


def values(reader: "Reader", size: int) -> "list[bytes]":
    """The list of Data that ends a request."""
    if reader.length() != size:
        raise Drop("the lists of names and of values differ in length")
    found = [reader.data() for _ in range(size)]
    reader.end()
    return found


def fit(room: int) -> int:
    """The longest octet string that `room` bytes hold along with its length."""
    return max(1, room - (1 if room < 129 else 2 if room < 258 else 3))


def leave_room() -> None:
    """Raise MemoryError unless other requests can be served while a transfer waits."""
    room = []
    for _ in range(_ROOM):
        room.append([0] * 64)
    while room:
        room.pop().clear()  # This frees it at once.


def suspend(who: "Association", transfer: "Transfer", kind: int) -> None:
    leave_room()
    transfer.kind = kind
    transfer.control = who.control
    who.transfers[who.lane] = transfer


def begin(who: "Association", lane: int) -> "Transfer | None":
    """Start on a request. This ends the transfer of the same priority, and returns it."""
    transfer, who.transfers[lane] = who.transfers[lane], None
    who.lane = lane
    if not lane:
        who.general = None
    elif who.general and who.general.lane == lane:
        who.general = who.general.interrupted
    # One protection holds throughout. Else a plain request could fetch the rest of a protected
    # value, or an authenticated last block could vouch for forged ones before it.
    return transfer if transfer and transfer.control == who.control else None


def answer(who: "Association", head: bytes, parts: "list[Part]", bit: int = 0) -> "bytes | Stream":
    """The whole APDU if it fits. If not, a Stream: in blocks of the service if its conformance
    `bit` allows, and then with `kind` set and without `head`; else for general blocks.
    """
    size = who.room - len(head)
    if who.conformance & (bit | GENERAL_BLOCKS):
        size = min(size, who.server.block_size)
    if len(parts) == 1 and isinstance(parts[0], bytes) and len(parts[0]) <= size:
        return head + parts[0]
    stream = Stream(parts)
    if not stream.longer(size):
        return head + stream.take(size)
    # Some clients propose general blocks and cannot take them, so those come second.
    if who.conformance & bit and not who.in_general_blocks:
        stream.kind = bit
    elif who.conformance & GENERAL_BLOCKS:
        stream.prefix(head)
    else:
        raise Refusal(errors.TOO_LONG, "the reply is too long, and no blocks are negotiated")
    return stream


def block(who: "Association", stream: Stream, head: bytes, width: int, choice: bytes) -> bytes:
    """The next block: head, last-block, a number of `width` bytes, `choice` and raw data."""
    size = min(fit(who.room - len(head) - 1 - width - len(choice)), who.server.block_size)
    last = not stream.longer(size)
    if stream.number and who.server.hooks:
        who.server.hooks.block(stream.number + 1)
    raw = stream.take(size)
    stream.number += 1
    head += bytes((last,)) + stream.number.to_bytes(width, "big") + choice + length(len(raw))
    if not last:
        suspend(who, stream, stream.kind)
    return head + raw
