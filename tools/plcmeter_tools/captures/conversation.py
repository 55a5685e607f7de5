"""Explains frames in their order: joins their pieces, and deciphers with what went before."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from ..explain import Explanation, Keys, explain, explain_joined
from ..explain.words import count
from .chunks import Origin
from .finder import Frame
from .joining import Incomplete, Joiner

MAX_REMEMBERED = 1 << 16
_KEY_SIZE = 16
_OTHER = "the other end"


@dataclass
class Message:
    explanation: Explanation
    origin: Origin
    caption: str = ""  # what it was joined from


def _or_none(values: Sequence[bytes]) -> Sequence[bytes | None]:
    return values or (None,)


def _remember(memory: dict[Hashable, bytes], key: Hashable, value: bytes) -> None:
    memory[key] = value
    if len(memory) > MAX_REMEMBERED:
        del memory[next(iter(memory))]


class Conversation:
    """Each of `keys` is tried with each of `auth_keys`, the last given first."""

    def __init__(
        self,
        keys: Sequence[bytes] = (),
        auth_keys: Sequence[bytes] = (),
        system_title: bytes | None = None,
        title_size: int | None = None,
        profile: str | None = None,
    ) -> None:
        self._pairs = list(itertools.product(_or_none(keys[::-1]), _or_none(auth_keys[::-1])))
        self._system_title = system_title
        self._title_size = title_size
        self._profile = profile
        self._joiner = Joiner()
        self._titles: dict[Hashable, bytes] = {}  # by sender
        self._dedicated: dict[Hashable, bytes] = {}  # by association

    def add(self, frame: Frame) -> Iterator[Message | Incomplete]:
        """The frame, and then each message that it completes."""
        read = partial(explain, frame.data, frame.layer or None)
        explanation = self._deciphered(read, frame.origin, frame.explanation)
        yield Message(explanation, frame.origin)
        if not frame.repeated:
            yield from self._join(explanation, frame.origin, frame.whole)

    def finish(self) -> Iterator[Incomplete]:
        return self._joiner.finish()

    def _join(
        self, explanation: Explanation, origin: Origin, whole: bool
    ) -> Iterator[Message | Incomplete]:
        for piece in explanation.pieces:
            # Only where there are no addresses does the log's own word for the direction count.
            key = origin.connection, piece.route or origin.direction, piece.kind
            if not whole:
                # Without numbers, the rest would be joined as if nothing were missing.
                if piece.number is None:
                    yield from self._joiner.abandon(key, f"{origin.place} is damaged")
                return
            continues = self._joiner.expects(key) and not piece.first
            for event in self._joiner.add(key, piece, origin):
                if isinstance(event, Incomplete):
                    yield event
                elif len(event.pieces) > 1:
                    joined = self._deciphered(partial(explain_joined, event.pieces), origin)
                    source = count(len(event.pieces), piece.kind)
                    yield Message(
                        joined, origin, f"joined from {source}, from {event.origin.place}"
                    )
                    if len(joined.pieces) < 2 or piece.kind != joined.pieces[0].kind:
                        yield from self._join(joined, origin, not joined.malformed)
            if continues or not piece.last:
                return  # what is within it is a fragment

    def _deciphered(
        self,
        read: Callable[[Keys | None, int | None, str | None], Explanation],
        origin: Origin,
        best: Explanation | None = None,
    ) -> Explanation:
        best = best or read(None, self._title_size, self._profile)
        sender = origin.connection, best.route
        association = frozenset(origin.connection), tuple(map(frozenset, best.route))
        if best.sender:
            # Client 1 and device 1 have one route both ways, so their titles share a place.
            earlier = self._titles.get(sender, best.sender)
            if earlier != best.sender and all(by == to for by, to in best.route):
                _remember(self._titles, (sender, _OTHER), earlier)
            _remember(self._titles, sender, best.sender)
        if not (best.ciphered or self._profile):
            return best
        known = self._titles.get(sender), self._titles.get((sender, _OTHER)), self._system_title
        titles = [title for title in known if title]
        dedicated = self._dedicated.get(association)
        tried = []
        for title, (key, auth_key) in itertools.product(_or_none(titles), self._pairs):
            keys = Keys(key, auth_key, title, dedicated)
            tried.append(read(keys, self._title_size, self._profile))
            if not tried[-1].problems:
                break
        best = min(tried, key=lambda explanation: len(explanation.problems))
        for field in best.walk() if not self._profile else ():
            if field.name == "dedicated-key" and len(field.value or b"") == _KEY_SIZE:
                _remember(self._dedicated, association, field.value)
        return best
