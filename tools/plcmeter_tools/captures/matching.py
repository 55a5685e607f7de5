"""Finds the next frame from some spot on: a whole one if it can, or else a damaged one."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product, takewhile

from ..explain import MAX_SIZE, Explanation, layers
from . import framing
from .chunks import Ahead, Chunk
from .framing import Bare, Kind
from .gathering import Follower, Gathered, Spot, Step
from .notations import BASE64, DECIMAL

# Trials that find nothing are paid for out of a budget that grows with the input. So no input
# takes more than linear time. The unit is a line looked at, or a byte parsed.
_BUDGET = 1 << 19
_CHEAP = 256  # bytes that are parsed free of charge
_EARNED_PER_CHUNK = 16
_SLACK = 32  # by how many bytes a damaged frame may be longer than it says
_HEAD = 40  # enough bytes to tell any start
_GENERAL_BLOCK = 0xE0
ROW = 8  # so many bytes are no number, and may be a row of something longer


@dataclass
class Match:
    kind: Kind
    gathered: Gathered
    size: int
    whole: bool


class Matcher:
    def __init__(
        self, ahead: Ahead, kinds: list[Kind], explain: Callable[[bytes], Explanation]
    ) -> None:
        self.amid_unknown = False  # whether the line before was like this one, and unknown
        self._follower = Follower(ahead, self._spend)
        self._kinds = [[kind for kind in kinds if byte in kind.first] for byte in range(256)]
        self._explain = explain
        self._budget = _BUDGET

    def earn(self, chunk: Chunk) -> None:
        self._budget = min(self._budget + _EARNED_PER_CHUNK + chunk.size, _BUDGET)

    def _spend(self, cost: int) -> bool:
        self._budget -= cost * (self._budget > 0)
        return self._budget > 0

    def has_checksum(self, data: bytes) -> bool:
        """Whether the bytes start like a frame that has one."""
        return any(kind.has_checksum and kind.is_evident(data) for kind in self._kinds[data[0]])

    def first(self, spot: Spot) -> Match | None:
        """The first frame at or after the spot."""
        data, at, anchored = spot.run.data, spot.at, True
        while at < len(data):
            if kinds := self._kinds[data[at]]:
                here = Spot(spot.chunk, spot.notation, spot.run, at)
                kinds = [kind for kind in kinds if self._may_be(kind, here, anchored)]
                for find, kind in product((self._whole, self._damaged), kinds):
                    if match := find(kind, here, anchored):
                        return match
            start = framing.START.search(data, at + 1)
            if not start:
                break
            at, anchored = start.start(), False
        return None

    def _may_be(self, kind: Kind, spot: Spot, anchored: bool) -> bool:
        """A number among words starts no frame, unless it is a flag."""
        data, chunk = spot.run.data, spot.chunk
        if isinstance(kind, Bare) and not kind.start and spot.notation == BASE64:
            return False  # any word would do
        if len(data) < 4 and not (chunk.rest or data[0] in b"\x7e\x68"):
            return chunk.sure and spot.notation in (chunk.notation, DECIMAL)
        return anchored or kind.has_checksum or self._budget > 0

    def _whole(self, kind: Kind, spot: Spot, anchored: bool) -> Match | None:
        if isinstance(kind, Bare) and not spot.at and self.amid_unknown:
            anchored = False
        budget = self._budget
        for way in self._follower.ways(spot):
            gathered = Gathered(spot, way)
            size = self._measure(kind, gathered, anchored)
            if size and size <= len(gathered.data) and self._is_whole(kind, gathered, size):
                self._budget = budget
                return Match(kind, gathered, size, True)
            if not gathered.wanted_more or self._budget <= 0:
                break
        return None

    def _affords(self, kind: Kind, size: int) -> bool:
        """To parse so many bytes. A checksum costs next to nothing."""
        return kind.has_checksum or size <= _CHEAP or self._spend(size)

    def _measure(self, kind: Kind, gathered: Gathered, anchored: bool) -> int | None:
        while (size := kind.measure(gathered.data, anchored)) and size > len(gathered.data):
            if isinstance(kind, Bare) and not self._affords(kind, size):
                break
            if not gathered.grow(size):
                break
        return size

    def _is_whole(self, kind: Kind, gathered: Gathered, size: int) -> bool:
        if not (self._affords(kind, size) and kind.is_whole(gathered.data[:size])):
            return False
        return (
            kind.has_checksum or kind.layer == "opening" or self._ends_well(kind, gathered, size)
        )

    def _ends_well(self, kind: Kind, gathered: Gathered, size: int) -> bool:
        """Without a checksum, only its end shows that a message has the right bytes."""
        chunk, frame = gathered.spot.chunk, gathered.data[:size]
        last, after = gathered.last_run(size), gathered.after(size)
        is_push = bool(framing.PUSH.match(frame))
        is_telling = is_push or not isinstance(kind, Bare)
        # Other traffic would pass for a ciphered APDU now and then.
        is_lone = chunk.is_text or (chunk.marked and not gathered.spot.at)
        if not is_lone and layers.CIPHERED_START.match(frame):
            return False
        # A line that is a message by itself completes no other, but a block's header.
        fills_up = last and kind.layer == "apdu" and frame[0] != _GENERAL_BLOCK
        if chunk.is_text and last and fills_up and self._is_message(last):
            return False
        if not after or self._starts_frame(after, bare=True) or (is_push and after[0] == frame[0]):
            return True
        # Only amid rows of one width is it usual for a message to end within a line.
        widths = [len(run.data) for _, _, run in gathered.steps]
        in_rows = len(widths) > 1 and len(set(widths)) == 1
        if chunk.is_text and not (in_rows if last else not isinstance(kind, Bare)):
            return False
        return is_telling and not self._next_start(kind, frame + after, size)

    def _starts_frame(self, data: bytes, bare: bool) -> bool:
        kinds = self._kinds[data[0]] if data else []
        return any(k.is_evident(data) for k in kinds if bare or not isinstance(k, Bare))

    def _is_message(self, data: bytes) -> bool:
        return not self._explain(data).problems

    def _goes_on(self, step: Step) -> bool:
        """Whether a line may belong to a damaged frame, rather than begin something else."""
        chunk, _, run = step
        if self._starts_frame(run.data[:_HEAD], bare=False):
            return False
        return not (chunk.is_text and len(run.data) > 2 and self._is_message(run.data))

    def _damaged(self, kind: Kind, spot: Spot, anchored: bool) -> Match | None:
        """It reaches as far as its length says, or to the next frame."""
        chunk, bare = spot.chunk, isinstance(kind, Bare)
        is_bytes = chunk.plain or chunk.marked or len(spot.run.data) >= ROW
        trusted = anchored and is_bytes and chunk.is_text and spot.notation == chunk.notation
        trusted = trusted and not (self.amid_unknown and not spot.at)
        if bare and not trusted:
            return None
        if not kind.has_checksum and not anchored:
            return None
        gathered = Gathered(spot, takewhile(self._goes_on, next(self._follower.ways(spot))))
        flagged = trusted and kind.layer == "hdlc" and gathered.data[0] == 0x7E
        if len(gathered.data) >= _HEAD and not (flagged or kind.is_evident(gathered.data)):
            return None
        size = self._measure(kind, gathered, anchored)
        if len(gathered.data) < 3 or not (flagged or kind.is_evident(gathered.data)):
            return None
        if bare and not size:
            size = self._all_lines(kind, gathered)
        if not size:
            return None
        return Match(kind, gathered, min(self._end(kind, gathered, size), MAX_SIZE), False)

    def _all_lines(self, kind: Kind, gathered: Gathered) -> int:
        """Nothing says where a malformed APDU ends."""
        while len(gathered.data) < MAX_SIZE and not self._next_start(
            kind, gathered.data, MAX_SIZE
        ):
            if not gathered.grow(2 * len(gathered.data)):
                break
        return len(gathered.data)

    def _next_start(self, kind: Kind, data: bytes, before: int) -> int | None:
        """Of another frame, within the one of this kind that `data` starts with."""
        at = kind.nests_to
        while (start := framing.START.search(data, at + 1)) and (at := start.start()) < before:
            head = data[at : at + _HEAD]
            if self._starts_frame(head, bare=False):
                return at
            if isinstance(kind, Bare) and framing.PUSH.match(head) and head[0] == data[0]:
                return at
        return None

    def _end(self, kind: Kind, gathered: Gathered, size: int) -> int:
        """Of a damaged frame. If bytes were added to it, it takes the rest of its line."""
        closed = size <= len(gathered.data) and kind.is_closed(gathered.data[:size])
        size = min(size, len(gathered.data))
        after, slack = gathered.after(size), 0 if closed else _SLACK
        end = self._next_start(kind, gathered.data[:size] + after, size + slack)
        if not end:
            end = size + len(after) * (gathered.spot.chunk.is_text and len(after) < slack)
        if end > len(gathered.data):
            gathered.grow(end)
        return end
