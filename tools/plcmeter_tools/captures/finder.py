"""Finds the frames in chunks, and accounts for all that is left."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial

from ..explain import Explanation, explain
from . import framing
from .chunks import HEX, Ahead, Chunk, Origin, Run
from .gathering import Spot
from .matching import ROW, Match, Matcher
from .notations import DIGITS

_SHOWN = 16
_FEW = 5
_FLAG = b"\x7e"  # it fills the time between frames


@dataclass
class Frame:
    data: bytes
    layer: str
    origin: Origin
    whole: bool  # free of damage, as far as can be told
    explanation: Explanation | None = None  # without keys, if finding it took one
    repeated: bool = False  # by the log, rather than on the wire


@dataclass
class Unknown:
    start: bytes
    size: int
    origin: Origin


@dataclass
class Record:
    """Of a trace."""

    json: str
    origin: Origin


@dataclass
class Tally:
    frames: int = 0
    skipped: int = 0
    unit: str = "line"  # what was skipped
    unknown: int = 0  # bytes
    bad_line: Origin | None = None  # the first line of plain hex that holds no frame
    only_plain: bool = True  # whether every line was plain hex


Item = Frame | Unknown | Record


class Finder:
    """`layer`, `profile` and `title_size` are as for `explain`."""

    def __init__(
        self,
        chunks: Iterator[Chunk],
        layer: str | None = None,
        profile: str | None = None,
        title_size: int | None = None,
    ) -> None:
        self.tally = Tally()
        self._ahead = Ahead(chunks)
        self._layer = layer
        self._explain = partial(explain, layer=layer, title_size=title_size, profile=profile)
        self._matcher = Matcher(self._ahead, framing.kinds(layer, profile), self._explain)
        self._unknown: Unknown | None = None
        self._unknown_shape: Hashable = None  # of the last line, if it was a row of unknown bytes
        self._latest = b""
        self._shapes: set[Hashable] = set()  # of the lines that gave the latest frame

    def __iter__(self) -> Iterator[Item]:
        for chunk in self._ahead:
            self._matcher.earn(chunk)
            self._matcher.amid_unknown = chunk.is_text and chunk.shape == self._unknown_shape
            self._unknown_shape = None
            self.tally.only_plain &= chunk.plain or chunk.blank or chunk.mistyped
            if chunk.record:
                yield from self._flush()
                yield Record(chunk.record, chunk.origin(0))
            elif chunk.rest:
                spot = Spot(chunk, *chunk.rest, 0)
                yield from self._through(spot, self._matcher.first(spot))
            else:
                yield from self._search(chunk)
        yield from self._flush()

    def _search(self, chunk: Chunk) -> Iterator[Item]:
        run = chunk.main(chunk.notation) or chunk.main(DIGITS)
        if chunk.plain and not chunk.marked:
            run = chunk.main(DIGITS)
        alone = self._as_one(chunk, run) if run else None
        matches = [] if alone and alone.whole else self._matches(chunk)
        # A damaged message of the whole line explains more than a push somewhere within it.
        if alone and all(m.gathered.spot.at and not m.kind.has_checksum for _, m in matches):
            yield from self._emit(alone, chunk)
        elif matches:
            for spot, match in matches:
                yield from self._through(spot, match)
        elif run and (chunk.plain or chunk.marked):
            self._note_unknown(Spot(chunk, HEX, run, 0), len(run.data))
            if chunk.plain and (run.nibble or run.data.strip(_FLAG)):
                self.tally.bad_line = self.tally.bad_line or chunk.origin(0)
        elif not chunk.blank:
            if run and len(run.data) >= ROW:
                self._unknown_shape = chunk.shape
            self.tally.skipped += 1
            self.tally.unit = "line" if chunk.is_text else "packet"
            if chunk.mistyped:
                self.tally.bad_line = self.tally.bad_line or chunk.origin(0)
            yield from self._flush()

    def _matches(self, chunk: Chunk) -> list[tuple[Spot, Match]]:
        """The first in each run, in the first notation with a whole frame, or else with any."""
        damaged: list[tuple[Spot, Match]] = []
        for notation in chunk.notations():
            spots = (Spot(chunk, notation, run, 0) for run in chunk.runs(notation))
            found = [(spot, match) for spot in spots if (match := self._matcher.first(spot))]
            unrivalled = not any(match.kind.has_checksum for _, match in damaged)
            if any(m.whole and (unrivalled or m.kind.has_checksum) for _, m in found):
                return found
            damaged = damaged or found
        return damaged

    def _as_one(self, chunk: Chunk, run: Run) -> Frame | None:
        """The line as a single message. This is how those without a telling start are found."""
        fits = chunk.plain or chunk.marked or (self._layer and len(run.data) >= ROW)
        if not (chunk.is_text and fits and run.data.strip(b"" if self._layer else _FLAG)):
            return None
        if run.nibble or self._matcher.has_checksum(run.data):
            return None
        tree = self._explain(run.data)
        doubtful = self._matcher.amid_unknown and (tree.problems or len(run.data) < _FEW)
        if not self._layer and (not tree.layer or doubtful or (tree.problems and not chunk.plain)):
            return None
        return Frame(run.data, tree.layer or "", chunk.origin(0), not tree.problems, tree)

    def _through(self, spot: Spot, match: Match | None) -> Iterator[Item]:
        """The frames from this spot, of which `match` is the first, to the end of its run."""
        while match:
            start = match.gathered.spot
            self._note_unknown(spot, start.at, before_frame=True)
            match.gathered.claim(match.size)
            origin = spot.chunk.origin(len(spot.run.data) - start.at)
            data = match.gathered.data[: match.size]
            yield from self._emit(Frame(data, match.kind.layer, origin, match.whole), spot.chunk)
            spot = Spot(spot.chunk, spot.notation, spot.run, start.at + match.size)
            match = self._matcher.first(spot)
        self._note_unknown(spot, len(spot.run.data))

    def _emit(self, frame: Frame, chunk: Chunk) -> Iterator[Item]:
        yield from self._flush()
        # Each layer of a program may log the same bytes, in words of its own.
        frame.repeated = frame.data == self._latest and chunk.shape not in self._shapes
        if not frame.repeated or not chunk.is_text or len(self._shapes) >= _FEW:
            frame.repeated, self._latest, self._shapes = False, frame.data, set()
        self._shapes.add(chunk.shape)
        self.tally.frames += 1
        yield frame

    def _note_unknown(self, spot: Spot, end: int, before_frame: bool = False) -> None:
        chunk, data = spot.chunk, spot.run.data[spot.at : end]
        if not data.strip(_FLAG):
            return
        numbered = (
            chunk.is_text and not (chunk.plain or chunk.rest or spot.at) and len(data) < _FEW
        )
        if before_frame and numbered and data.hex().isdecimal():
            return  # a length or a count in front of the frame
        self.tally.unknown += len(data)
        if not self._unknown:
            self._unknown = Unknown(b"", 0, chunk.origin(len(spot.run.data) - spot.at))
        self._unknown.start = (self._unknown.start + data[:_SHOWN])[:_SHOWN]
        self._unknown.size += len(data)
        if len(data) >= ROW and not before_frame:
            self._unknown_shape = chunk.shape

    def _flush(self) -> Iterator[Item]:
        if self._unknown:
            yield self._unknown
        self._unknown = None
