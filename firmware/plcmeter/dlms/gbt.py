"""General block transfer, with windows, streaming and the recovery of lost blocks (7.3.12)."""

import struct

from micropython import const

from ..codec.axdr import Reader, length
from ..trace import Drop
from . import errors
from .transfer import Stream, fit, leave_room

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .association import Association

_LAST = const(0x80)
_STREAMING = const(0x40)
_WINDOW = const(0x3F)
_HEADER = const(6)
# Without a connection, the power line queues a whole burst at once.
_MAX_ON_LINE = const(239)
_MAC_QUEUE = const(16)
_ABORT = const(b"\xe0\x80\0\0\0\0\0")


def _apdu(control: int, number: int, acknowledged: int, data: bytes) -> bytes:
    if number > 0xFFFF:
        raise Drop("the block numbers have run out")
    return struct.pack(">BBHH", 0xE0, control, number, acknowledged) + length(len(data)) + data


def _block_size(who: "Association") -> int:
    return min(fit(who.max_reply() - _HEADER), who.server.block_size)


class Exchange:
    """One request and its reply."""

    stream: Stream | None = None  # the reply, once the request is complete
    lane = 0  # as Association.lane, as soon as that is known
    # One of normal priority that goes on after this one (4.2.3.8).
    interrupted: "Exchange | None" = None
    # The request:
    received = 0  # the highest block with no gap before it
    final = 0  # the number of its last block, once known
    final_block: "tuple[int, bytes] | None" = None  # what that acknowledged, and its data
    size = 0
    # The reply:
    peer_window = 1
    sent = 0  # our highest block number so far
    last = 0  # the number of our last block, once made
    following = 0  # the block to send next
    burst = 0  # how many more may go before an acknowledgement

    def __init__(self, who: "Association") -> None:
        self.who = who
        # Blocks by number: first the request's, then those of the reply that may be needed again.
        self.blocks: dict[int, bytes] = {}
        other = who.general and (who.general.interrupted or who.general)
        if other and not (other.lane or other.last):
            self.interrupted = other

    def collect(self, control: int, number: int, acknowledged: int, data: bytes) -> bytes | None:
        """Take a block of the request."""
        who, blocks = self.who, self.blocks
        if not 0 < number <= self.received + _WINDOW:
            raise Drop("block %d is outside any window" % number)
        if number not in blocks:
            # Counting at least 16 bytes for a block also bounds their number.
            self.size += max(len(data), 16)
            if self.size > who.server.max_transfer:
                raise Drop("the request is longer than max_transfer")
            blocks[number] = data
        if number == 1 and b"\xc0" < data < b"\xc4" and data[2:3] >= b"\x80":
            self.lane = 1
        highest = max(blocks)
        # A block that is sent again may be marked last although others follow it (Figure 33).
        if control & _LAST and number == highest:
            self.final, self.final_block = number, (acknowledged, data)
        while self.received + 1 in blocks:
            self.received += 1
        if self.received == highest == self.final:
            self.blocks = {}
            request = b"".join([blocks[i + 1] for i in range(highest)])
            who.general = self.interrupted
            reply = who.serve(request, True)
            return None if reply is None else self.start(reply)
        leave_room()
        if control & _STREAMING or not control & _WINDOW or not who.confirmed:
            return None
        window = who.server.window
        if self.received < highest:
            window = min(window, min([n for n in blocks if n > self.received]) - self.received - 1)
        self.sent += 1
        return _apdu(_LAST | window, self.sent, self.received, b"")

    def start(self, reply: "bytes | Stream") -> bytes | None:
        self.stream = Stream([reply]) if isinstance(reply, bytes) else reply
        self.lane = self.who.lane
        if self.interrupted and self.interrupted is not self.who.general:
            self.interrupted = None  # The request had its priority, and has ended it.
        self.who.general = self
        return self.resume(self.sent)

    def expects(self, number: int, acknowledged: int, data: bytes) -> bool:
        """Whether a block from the client can belong to this exchange."""
        if not self.stream:
            return bool(data) and (number > 1 or not self.received)
        if data:
            # A client that has heard nothing repeats its last block. Unless that acknowledges one
            # of ours, it may as well end a new request, whose other blocks are lost.
            same = number == self.final and (acknowledged, data) == self.final_block
            return same and acknowledged > 0
        return number >= self.received and min(self.blocks) - 1 <= acknowledged <= self.sent

    def resume(self, acknowledged: int) -> bytes | None:
        """Begin a burst after the block that the client has acknowledged."""
        if self.last and acknowledged == self.last:
            self.who.general = self.interrupted
            return None
        for number in list(self.blocks):
            if number <= acknowledged:
                del self.blocks[number]
        self.following = min(self.blocks) if self.blocks else self.sent + 1
        # Each block is kept until it is acknowledged, so memory limits a burst too.
        most = self.who.server.max_transfer // _block_size(self.who)
        if 0 < self.who.channel.max_apdu <= _MAX_ON_LINE:
            most = min(most, _MAC_QUEUE)
        self.burst = max(1, min(self.peer_window, most))
        return self.next_block()

    def next_block(self) -> bytes | None:
        if not (self.burst and self.stream):
            return None
        who, number = self.who, self.following
        try:
            if number > self.sent:
                size = _block_size(who)
                if not self.stream.longer(size):
                    self.last = number
                self.blocks[number] = self.stream.take(size)
                if not self.last:
                    leave_room()
                self.sent = number
            self.following += 1
            self.burst = 0 if number == self.last else self.burst - 1
            control = _LAST if number == self.last else _STREAMING if self.burst else 0
            return _apdu(control | who.server.window, number, self.received, self.blocks[number])
        except Exception as error:
            return _abort(who, error)


def _abort(who: "Association", error: Exception) -> bytes | None:
    who.general = None
    who.server.trace.drop(
        "dlms", "client %d: blocks aborted: %s", who.client, errors.explain(error)
    )
    return _ABORT if who.confirmed else None


def send(who: "Association", reply: Stream) -> bytes | None:
    """The first block of the reply to a request that came whole. Its window is not yet known."""
    return Exchange(who).start(reply)


def receive(who: "Association", apdu: bytes) -> bytes | None:
    reader = Reader(apdu)
    _, control, number, acknowledged = struct.unpack(">BBHH", reader.take(_HEADER))
    data = reader.take(reader.length())
    reader.end()
    text = "client %d: general block %d, control %02X, acknowledging %d"
    who.server.trace.log("dlms", "rx", None, text, who.client, number, control, acknowledged)
    exchange = who.general
    if control & _LAST and not (number or acknowledged):
        who.general = None
        return None
    # General blocks have no invoke id. Once a reply is all out, what does not ask for a part of
    # it again is for the exchange that it interrupted.
    other = exchange and exchange.last and exchange.interrupted
    if exchange and other and other.expects(number, acknowledged, data):
        done = not data and acknowledged == exchange.last
        if done or not exchange.expects(number, acknowledged, data):
            exchange = who.general = other
    if data and not (exchange and exchange.expects(number, acknowledged, data)):
        exchange = who.general = Exchange(who)
    try:
        # Blocks of a request are exempt: common clients put stale numbers in them.
        if exchange and data and acknowledged > exchange.sent:
            acknowledged = 0
        if not exchange or acknowledged > exchange.sent:
            raise Drop("block %d is acknowledged but was not sent" % acknowledged)
        exchange.peer_window = control & _WINDOW
        if not exchange.stream:
            return exchange.collect(control, number, acknowledged, data)
        exchange.received = max(exchange.received, number)
        return exchange.resume(acknowledged)
    except Exception as error:
        return _abort(who, error)


def unconfirmed_blocks(who: "Association", apdu: bytes) -> "Iterator[bytes]":
    """A long notification: window 0, and no recovery."""
    size = _block_size(who)
    for start in range(0, len(apdu), size):
        control = _LAST if start + size >= len(apdu) else 0
        yield _apdu(control, start // size + 1, 0, apdu[start : start + size])
