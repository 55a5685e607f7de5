"""Cutting a byte stream into HDLC frames. 7E may occur inside one, so the length field rules."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..trace import Trace


class HdlcStream:
    """Holds at most one frame, of up to 2,049 bytes, between calls."""

    def __init__(self, trace: "Trace") -> None:
        self._trace = trace
        self._buffer = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The frames that `data` completes, each with both flags."""
        buffer = self._buffer + data
        frames = []
        at = skipped = 0
        while at < len(buffer):
            if buffer[at] == 0x7E:
                if len(buffer) < at + 3:
                    break
                end = at + 1 + ((buffer[at + 1] & 7) << 8 | buffer[at + 2])
                if buffer[at + 1] >> 4 == 0xA:
                    if end >= len(buffer):
                        break
                    if buffer[end] == 0x7E:
                        frames.append(buffer[at : end + 1])
                        at = end  # The closing flag may also open the next frame.
                        continue
            else:
                skipped += 1
            at += 1
        self._buffer = buffer[at:]
        if skipped:
            self._trace.drop("hdlc", "%d bytes are in no frame whose length ends at 7E", skipped)
        return frames

    def waiting(self) -> bool:
        """Whether part of a frame has come, if only a flag that may open it."""
        return len(self._buffer) > 0

    def in_frame(self) -> bool:
        return len(self._buffer) > 1

    def expire(self) -> list[bytes]:
        """The inter-octet timeout has passed. Returns the frames behind the unfinished one."""
        frames = []
        while len(self._buffer) > 1:
            self._trace.drop("hdlc", "a frame stopped after %d bytes", len(self._buffer))
            rest = self._buffer.find(b"\x7e", 1)
            self._buffer = self._buffer[rest:] if rest > 0 else b""
            frames += self.feed(b"")
        self._buffer = b""
        return frames
