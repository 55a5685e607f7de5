"""What an explanation consists of."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .cursor import Cursor

# The source and the destination at each layer, from the outside in.
Route = tuple[tuple[Hashable, Hashable], ...]
Reader = Callable[["Cursor"], None]


@dataclass(slots=True)
class Field:
    """One row of the tree. `raw` holds its own bytes only: those of its children follow them.

    Deciphered fields have the offsets of the cipher text that they come from.
    """

    name: str
    offset: int
    raw: bytes
    meaning: str = ""
    value: Any = None
    label: str = ""  # its place or role within the parent
    hidden: frozenset[int] = frozenset()  # the indices into `raw` that a trace left out
    children: list["Field"] = field(default_factory=list)

    def walk(self) -> Iterator["Field"]:
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass(frozen=True)
class Problem:
    """Malformed input or, if `malformed` is false, a wrong checksum, tag or key."""

    offset: int
    cause: str
    malformed: bool = True


@dataclass(frozen=True)
class Piece:
    """What a segment or a block adds to a longer message. A piece may be both first and last."""

    kind: str
    route: Route
    data: bytes
    first: bool
    last: bool
    readers: tuple[Reader, ...]  # of the whole message; the first that fits is taken
    number: int | None = None
    modulus: int | None = None  # where the numbers start again from 0
    total: int | None = None  # how many there are, if no piece says that it is the last


@dataclass
class Explanation:
    layer: str | None
    fields: list[Field]
    problems: list[Problem]
    pieces: list[Piece] = field(default_factory=list)  # from the outside in
    route: Route = ()
    sender: bytes | None = None  # the system title
    ciphered: bool = False

    @property
    def malformed(self) -> Problem | None:
        """The first thing that was malformed."""
        return next((problem for problem in self.problems if problem.malformed), None)

    def walk(self) -> Iterator[Field]:
        for top in self.fields:
            yield from top.walk()


@dataclass(frozen=True)
class Keys:
    """For deciphering. `system_title` is the sender's; a title in the APDU goes before it."""

    key: bytes | None = None
    auth_key: bytes | None = None
    system_title: bytes | None = None
    dedicated_key: bytes | None = None  # if it is not known, `key` is tried


@dataclass(frozen=True)
class Hidden:
    """The offsets of the bytes that a trace left out: of the input, and of its plain text."""

    sent: frozenset[int] = frozenset()
    plain: frozenset[int] = frozenset()
