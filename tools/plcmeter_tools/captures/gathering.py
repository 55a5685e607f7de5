"""Follows a frame from one chunk into the next. A log does not say which lines go on with it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from .chunks import HEX, Ahead, Chunk, Run
from .notations import DIGITS, UNPADDED, from_digits

_FIRST_LOOK = 256
_MAX_PASSED = 32  # lines of other matter between two lines of a frame
_MAX_LEADING = 4  # bytes that are really a length or a line's number

Step = tuple[Chunk, str, Run]


@dataclass(frozen=True, slots=True)
class Spot:
    """A place in a run of a chunk, which was read in this notation."""

    chunk: Chunk
    notation: str
    run: Run
    at: int


class Gathered:
    """The bytes from a spot onwards, as many as were asked for."""

    def __init__(self, spot: Spot, following: Iterable[Step] = ()) -> None:
        self.spot = spot
        self.data = spot.run.data[spot.at : spot.at + _FIRST_LOOK]
        self.steps: list[Step] = []
        self.wanted_more = False  # than the spot's own run has
        self._following = iter(following)
        self._nibble = spot.run.nibble

    def grow(self, size: int) -> bool:
        """Whether there was any more."""
        before, spot = len(self.data), self.spot
        if spot.at + before < len(spot.run.data):
            self.data = spot.run.data[spot.at : spot.at + size + 1]
            return True
        self.wanted_more = True
        parts, have = [self.data], before
        while have < size and (step := next(self._following, None)):
            chunk, notation, run = step
            if notation == DIGITS:
                run = from_digits(self._nibble + run.data.hex() + run.nibble)
                self._nibble = run.nibble
            self.steps.append((chunk, notation, run))
            parts.append(run.data)
            have += len(run.data)
        self.data = b"".join(parts)
        return have > before

    def _end(self, size: int) -> tuple[int, Run, int]:
        """How many steps the first `size` bytes take, the last run, and the end within it."""
        run, end, taken = self.spot.run, self.spot.at + size, 0
        while end > len(run.data):
            end -= len(run.data)
            run = self.steps[taken][2]
            taken += 1
        return taken, run, end

    def after(self, size: int) -> bytes:
        """The start of what follows the first `size` bytes in their last run."""
        _, run, end = self._end(size)
        return run.data[end : end + _FIRST_LOOK]

    def last_run(self, size: int) -> bytes | None:
        """None if they lie within the spot's own."""
        taken, run, _ = self._end(size)
        return run.data if taken else None

    def claim(self, size: int) -> None:
        """Take the first `size` bytes out of the later chunks."""
        taken, last, end = self._end(size)
        for chunk, notation, run in self.steps[:taken]:
            rest = Run(run.data[end:], nibble=run.nibble) if run is last else Run(b"")
            chunk.rest = notation, rest


class Follower:
    """The ways in which a frame may go on. Each is tried, and the checksum picks one."""

    def __init__(self, ahead: Ahead, spend: Callable[[int], bool]) -> None:
        self._ahead = ahead
        self._spend = spend

    def ways(self, spot: Spot) -> Iterator[Iterator[Step]]:
        head, notation = spot.chunk, spot.notation
        if not head.is_text or notation not in (HEX, UNPADDED, DIGITS):
            yield self._alike(head, notation)
            if head.is_text:
                yield self._near(head, notation)
            return
        yield self._near(head, notation)
        yield self._alike(head, notation)
        yield self._like_the_second(head, notation)
        if 0 < spot.at <= _MAX_LEADING:
            yield self._alike(head, notation, spot.at)
        for other in HEX, UNPADDED, DIGITS:
            if other != notation:
                yield self._near(head, other)

    def _near(self, head: Chunk, notation: str) -> Iterator[Step]:
        """Every line of bytes, unless it goes the other way."""
        shapes, passed = [head.shape], 0
        direction = head.origin(0).direction
        chunk: Chunk | None = head
        while chunk and passed < _MAX_PASSED and self._spend(1):
            if not (chunk := self._ahead.after(chunk)):
                return
            fits = chunk.sure or chunk.shape in shapes or notation != HEX
            same_way = chunk.direction in ("", head.direction, direction)
            run = chunk.main(notation) if fits and same_way and not chunk.rest else None
            passed = 0 if run else passed + 1
            if run:
                shapes[1:] = [chunk.shape]
                yield chunk, notation, run

    def _alike(self, head: Chunk, notation: str, leading: int = 0) -> Iterator[Step]:
        """The lines with the same words in front, or the packets of the same connection."""
        chunk, passed = self._ahead.alike(head), 0
        while chunk and not chunk.after_gap and passed < _MAX_PASSED and self._spend(1):
            run = None if chunk.rest else chunk.main(notation)
            passed = 0 if run else passed + 1
            if run:
                yield chunk, notation, Run(run.data[leading:]) if leading else run
            chunk = self._ahead.alike(chunk)

    def _like_the_second(self, head: Chunk, notation: str) -> Iterator[Step]:
        if second := next(self._near(head, notation), None):
            yield second
            yield from self._alike(second[0], notation)
