"""Joins segments and blocks. Pieces that may not belong together are never joined."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from ..explain import Piece
from ..explain.words import count
from .chunks import Origin

MAX_JOINED = 1 << 21
MAX_HELD = 1 << 24
MAX_TRANSFERS = 10_000
_PER_PIECE = 64  # what even an empty piece counts for
_WINDOW = 64  # the most pieces that are sent again, or ahead of a lost one
_GENERAL = "general block"


@dataclass
class Joined:
    pieces: list[Piece]
    origin: Origin  # of the first


@dataclass
class Incomplete:
    cause: str
    origin: Origin


@dataclass
class _Transfer:
    origin: Origin
    due: int | None  # the next number
    pieces: list[Piece] = field(default_factory=list)
    early: dict[int | None, Piece] = field(default_factory=dict)
    size: int = 0
    strays: int = 0  # pieces out of turn, since the last that was in turn


class Joiner:
    """A key stands for one direction of one connection."""

    def __init__(self) -> None:
        self._transfers: dict[Hashable, _Transfer] = {}
        self._held = 0

    def expects(self, key: Hashable) -> bool:
        return bool(key in self._transfers and self._transfers[key].pieces)

    def add(self, key: Hashable, piece: Piece, origin: Origin) -> Iterator[Joined | Incomplete]:
        transfer = self._transfers.get(key)
        if piece.kind == _GENERAL and not piece.data and not (transfer and transfer.pieces):
            # An acknowledgement uses up a number, so the data starts at the next.
            self._drop(key)
            self._transfers[key] = _Transfer(origin, (piece.number or 0) + 1)
        elif transfer and self._is_repeat(transfer, piece):
            return
        elif transfer and self._is_due(transfer, piece):
            yield from self._append(key, transfer, piece, origin)
        elif piece.first:
            if transfer and transfer.pieces == [piece] and not transfer.strays:
                self._drop(key)  # it was only sent again
            yield from self.abandon(key, "another message began")
            if not piece.last:
                self._transfers[key] = transfer = _Transfer(origin, piece.number)
                yield from self._append(key, transfer, piece, origin)
        elif transfer and self._may_wait(transfer, piece):
            transfer.strays += 1
            if piece.kind == _GENERAL:
                transfer.early[piece.number] = piece
                self._weigh(transfer, piece)
        else:
            yield from self.abandon(key, f"number {piece.number} came out of turn")
        while self._held > MAX_HELD or len(self._transfers) > MAX_TRANSFERS:
            yield from self.abandon(next(iter(self._transfers)), "too many are under way")

    def abandon(self, key: Hashable, why: str) -> Iterator[Incomplete]:
        transfer = self._drop(key)
        if transfer and transfer.pieces:
            held = count(len(transfer.pieces) + len(transfer.early), transfer.pieces[0].kind)
            if transfer.strays:
                why = f"number {transfer.due} is missing"
            yield Incomplete(f"{held} not joined: {why}", transfer.origin)

    def finish(self) -> Iterator[Incomplete]:
        for key in list(self._transfers):
            yield from self.abandon(key, "the input ends before the last")

    def _drop(self, key: Hashable) -> _Transfer | None:
        transfer = self._transfers.pop(key, None)
        self._held -= transfer.size if transfer else 0
        return transfer

    def _weigh(self, transfer: _Transfer, piece: Piece) -> None:
        size = max(len(piece.data), _PER_PIECE)
        transfer.size += size
        self._held += size

    @staticmethod
    def _is_repeat(transfer: _Transfer, piece: Piece) -> bool:
        """Sent again, or by a repeater. Without a number, equal pieces may both be needed."""
        if piece.first or piece.number in (None, transfer.due):
            return False
        recent = transfer.pieces[-(piece.modulus or _WINDOW) :]
        return piece in recent or piece == transfer.early.get(piece.number)

    @staticmethod
    def _is_due(transfer: _Transfer, piece: Piece) -> bool:
        if piece.number is None:
            return transfer.due is None and not piece.first
        if piece.first and (transfer.strays or not piece.modulus) and transfer.pieces:
            return False
        # Some meters give every I frame the same number.
        unnumbered = piece.kind == "HDLC segment" and not piece.first and not transfer.strays
        return piece.number == transfer.due or (
            unnumbered and all(held.number == piece.number for held in transfer.pieces[-2:])
        )

    @staticmethod
    def _may_wait(transfer: _Transfer, piece: Piece) -> bool:
        """Whether the lost piece may yet be sent again."""
        if piece.number is None or transfer.due is None or not transfer.pieces:
            return False
        if piece.kind == _GENERAL:
            return 0 < piece.number - transfer.due < _WINDOW and piece.number not in transfer.early
        return piece.kind == "HDLC segment" and transfer.strays < (piece.modulus or 0) - 2

    def _append(
        self, key: Hashable, transfer: _Transfer, piece: Piece, origin: Origin
    ) -> Iterator[Joined | Incomplete]:
        if not transfer.pieces:
            transfer.origin = origin
        self._weigh(transfer, piece)
        following: Piece | None = piece
        while following:
            piece = following
            transfer.pieces.append(piece)
            if piece.number is not None:
                transfer.due = (piece.number + 1) % (piece.modulus or 1 << 32)
            following = None if piece.last else transfer.early.pop(transfer.due, None)
        transfer.strays = len(transfer.early)
        if transfer.size > MAX_JOINED:
            yield from self.abandon(key, f"they exceed {MAX_JOINED} bytes")
        elif piece.last or len(transfer.pieces) == transfer.pieces[0].total:
            self._drop(key)
            yield Joined(transfer.pieces, transfer.origin)
