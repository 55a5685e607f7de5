"""Transport+ (clause 3): Table 4 for one link connection.

A transport connection is one number here: STSAP << 10 | DTSAP, as in the TPDU's header.
"""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ...trace import Trace

HEADER = const(2)
DTSAP = const(0x3FF)
# Our links have no parameter Pr. What they send unasked is urgent, and nothing else is.
NORMAL = const(0)
URGENT = const(1)
# Table B.1
ET_1F = const(1)
ET_2F = const(2)

_DT = const(0b101)
_END = const(0x1000)
_CONNECTION = const(0xFFF)
# Each unfinished message costs heap beyond its bytes, so their number is part of the pool.
_MAX_UNFINISHED = const(16)


class Transport:
    """`aborted(ErrorNb)` is T_ABORT.ind. Segments are cut only when the link takes them."""

    def __init__(self, trace: "Trace", pool: int, aborted: "Callable[[int], None]") -> None:
        self._trace = trace
        self._pool = pool
        self._aborted = aborted
        self._received: dict[int, bytes] = {}  # RMsg, by Pr << 12 | connection
        self._unsent: tuple[list[tuple[int, bytes]], ...] = ([], [])  # SMsg, by Pr

    def receive(self, tpdu: bytes, priority: int = NORMAL) -> "tuple[int, bytes] | None":
        """DL_DATA.ind. Returns T_DATA.ind as (connection, TSDU), if this TPDU ends a message."""
        if len(tpdu) < HEADER or tpdu[0] >> 5 != _DT:
            self._fail(ET_1F, "not a DT+ TPDU")
            return None
        header, packet = tpdu[0] << 8 | tpdu[1], tpdu[HEADER:]
        self._log("rx", tpdu, header)
        if not self._fits(packet):
            return None
        index = priority << 12 | header & _CONNECTION
        message = self._received.pop(index, b"") + packet
        if header & _END:
            return header & _CONNECTION, message
        if message and len(self._received) >= _MAX_UNFINISHED:
            self._fail(ET_2F, "more than %d unfinished messages" % _MAX_UNFINISHED)
        elif message:
            self._received[index] = message
        return None

    def send(self, connection: int, priority: int, tsdu: bytes) -> bool:
        """T_DATA.req. False after a fatal error."""
        fits = self._fits(tsdu)
        if fits:
            self._unsent[priority].append((connection, tsdu))
        return fits

    def sending(self, priority: int) -> bool:
        return bool(self._unsent[priority])

    def segment(self, priority: int, max_packet: int) -> bytes | None:
        """The next DL_DATA.req of this priority."""
        queue = self._unsent[priority]
        if not queue:
            return None
        header, message = queue[0]
        if len(message) > max_packet:
            queue[0] = header, message[max_packet:]
        else:
            del queue[0]
            header |= _END
        tpdu = (_DT << 13 | header).to_bytes(HEADER, "big") + message[:max_packet]
        self._log("tx", tpdu, header)
        return tpdu

    def abort(self, strong: bool) -> None:
        """T_ABORT.req, then init(). Unless `strong`, what was already accepted is still sent."""
        self._received.clear()
        if strong:
            for queue in self._unsent:
                queue.clear()

    def link_aborted(self, error: int) -> None:
        """DL_ABORT.ind."""
        self.abort(True)
        self._aborted(error)

    def _fits(self, data: bytes) -> bool:
        """bufferpool(), and ET-2F if it fails."""
        needed = len(data)
        for message in self._received.values():
            needed += len(message)
        for queue in self._unsent:
            for _, message in queue:
                needed += len(message)
        if needed > self._pool:
            self._fail(ET_2F, "%d bytes exceed the buffer pool of %d" % (needed, self._pool))
        return needed <= self._pool

    def _fail(self, error: int, reason: str) -> None:
        self._trace.drop("plus", "ET-%dF: %s", error, reason)
        self.link_aborted(error)

    def _log(self, event: str, tpdu: bytes, header: int) -> None:
        # Random numbers and masked bytes give the masking key away, so only `raw` shows a TPDU.
        text = "DT+, STSAP %d, DTSAP %d, %d bytes%s"
        fields = header >> 10 & 3, header & DTSAP, len(tpdu) - HEADER
        self._trace.frame("plus", event, tpdu, text, *fields, ", End" if header & _END else "")
