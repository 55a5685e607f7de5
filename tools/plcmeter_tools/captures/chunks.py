"""What the sources give the finder: a line of text, a packet, or a block of a binary file."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

HEX = "hex"
_MAX_BYTES_AHEAD = 1 << 23


@dataclass(slots=True)
class Run:
    """Bytes that stand together. `start` and `end` are their place in a line."""

    data: bytes
    start: int = 0
    end: int = 0
    nibble: str = ""  # a last hex digit, whose other half may begin the next line


@dataclass(frozen=True, slots=True)
class Origin:
    place: str  # such as "line 7"
    time: str = ""
    direction: str = ""  # in the source's own words
    connection: tuple[str, ...] = ()  # the sender and the receiver of a packet


class Chunk:
    """Bytes as they were on the wire. A line of text overrides most of this."""

    is_text = False
    notation = HEX  # the likeliest way to read it
    reach = 20_000  # how many chunks may pass before a frame goes on
    blank = False  # nothing, or a comment
    sure = True  # it holds bytes, rather than words and numbers that may pass for some
    plain = False  # it holds hex and nothing else
    mistyped = False  # it would, but for a character or two
    record = ""  # the JSON of a trace
    direction = ""  # its own, whereas that of its origin may come from an earlier line
    after_gap = False  # bytes of its connection were lost before it

    # The finder's notes.
    index = 0
    next: "Chunk | None" = None
    alike: "Chunk | None" = None  # the next of the same shape
    rest: tuple[str, Run] | None = None  # the notation, and what an earlier frame has left

    def __init__(self, data: bytes, origin: Origin, offset: int | None = None) -> None:
        self.size = len(data)
        self.shape: Hashable = origin.connection  # equal in the chunks of one stream
        self.marked = offset is not None  # whether all its bytes are meant to be frames
        self._run = Run(data)
        self._origin = origin
        self._offset = offset

    def origin(self, before_end: int) -> Origin:
        """Of the byte that lies so far before the end."""
        if self._offset is None:
            return self._origin
        return Origin(f"byte {self._offset + self.size - before_end}")

    def notations(self) -> Iterator[str]:
        """The ways in which it may hold the start of a frame."""
        yield self.notation

    def runs(self, notation: str) -> Sequence[Run]:
        return (self._run,)

    def main(self, notation: str) -> Run | None:
        """The run that would go on with a frame."""
        runs = self.runs(notation)
        return (
            runs[0] if len(runs) == 1 else max(runs, key=lambda run: len(run.data), default=None)
        )


class Ahead:
    """Hands out chunks in order. It reads ahead only when asked, so a pipe is followed live."""

    def __init__(self, chunks: Iterator[Chunk]) -> None:
        self._chunks = chunks
        self._first: Chunk | None = None
        self._last: Chunk | None = None
        self._latest: dict[Hashable, Chunk] = {}
        self._held = 0
        self._count = 0

    def __iter__(self) -> Iterator[Chunk]:
        while self._first or self._read():
            chunk = self._first
            assert chunk
            yield chunk
            self._first, self._held = chunk.next, self._held - chunk.size
            chunk.next = chunk.alike = None
            if self._latest.get(chunk.shape) is chunk:
                del self._latest[chunk.shape]

    def _read(self) -> bool:
        chunk = next(self._chunks, None) if self._held < _MAX_BYTES_AHEAD else None
        if chunk is None:
            return False
        self._count = chunk.index = self._count + 1
        self._held += chunk.size
        if self._first and self._last:
            self._last.next = chunk
        else:
            self._first = chunk
        if earlier := self._latest.get(chunk.shape):
            earlier.alike = chunk
        self._last = self._latest[chunk.shape] = chunk
        return True

    def after(self, chunk: Chunk) -> Chunk | None:
        if not chunk.next:
            self._read()
        return chunk.next

    def alike(self, chunk: Chunk) -> Chunk | None:
        while not chunk.alike and self._count - chunk.index < chunk.reach and self._read():
            pass
        return chunk.alike
