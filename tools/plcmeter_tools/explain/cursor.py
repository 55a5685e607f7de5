"""Reads the input and grows the tree, so that whatever precedes a fault is kept."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .tree import Field, Hidden, Keys, Piece, Problem, Route
from .words import count, hex_text

MAX_DEPTH = 32


class Malformed(Exception):
    def __init__(self, offset: int, cause: str) -> None:
        super().__init__(cause)
        self.problem = Problem(offset, cause)


class CutShort(Malformed):
    def __init__(self, offset: int, what: str, size: int, left: int) -> None:
        super().__init__(offset, f"cut short: {what} needs {count(size, 'byte')}, found {left}")


class LeftOut(Malformed):
    """The way on depends on bytes that a trace left out. That is no fault."""


class Cursor:
    """Bytes are taken first and named afterwards: a field gets all taken since the last one.

    So a tag, a length and a value share a row, and no byte is left out or shown twice.
    """

    def __init__(
        self, data: bytes, keys: Keys, title_size: int | None, profile: str | None = None
    ) -> None:
        self.data = data
        self.position = 0
        self.end = len(data)
        self.mark = 0  # the first byte that belongs to no field yet
        self.label = ""  # for the next field
        self.fields: list[Field] = []
        self.problems: list[Problem] = []
        self._depth = 0
        # Compact arrays can describe any number of values that take no bytes.
        self.spare_values = min(256 + 16 * len(data), 200_000)
        # What the caller or an earlier field tells a later one.
        self.keys = keys
        self.title_size = title_size
        self.profile = profile
        self.hidden = Hidden()
        self.sender = keys.system_title
        self.class_id: int | None = None
        # What this message tells the following ones.
        self.route: Route = ()
        self.pieces: list[Piece] = []
        self.ciphered = False

    @property
    def left(self) -> int:
        return self.end - self.position

    def peek(self, size: int, skip: int = 0) -> bytes:
        """Up to `size` bytes, without taking them."""
        start = self.position + skip
        return self.data[start : min(start + size, self.end)]

    def take(self, size: int, what: str) -> bytes:
        if size > self.left:
            raise CutShort(self.position, what, size, self.left)
        self.position += size
        return self.data[self.position - size : self.position]

    def lacks(self, size: int) -> bool:
        """Whether a trace left out any of the next `size` bytes."""
        hidden, start = self.hidden.sent, self.position
        return bool(hidden) and not hidden.isdisjoint(range(start, min(start + size, self.end)))

    def need(self, size: int) -> None:
        if self.lacks(size):
            raise LeftOut(self.position, "left out of the trace")

    def number(self, size: int, what: str, signed: bool = False) -> int:
        self.need(size)
        return int.from_bytes(self.take(size, what), "big", signed=signed)

    def length(self, what: str) -> int:
        """A length or a count, which A-XDR and BER code alike."""
        what = f"the length of {what}"
        first = self.number(1, what)
        if first < 0x80:
            return first
        if not 0x80 < first <= 0x84:
            raise Malformed(self.position - 1, f"{what} cannot start with {first:02X}")
        return self.number(first & 7, what)

    def add(self, name: str, meaning: str = "", value: Any = None) -> Field:
        raw = self.data[self.mark : self.position]
        field = Field(name, self.mark, raw, meaning, value, self.label)
        if hidden := self.hidden.sent:
            field.hidden = frozenset(i for i in range(len(raw)) if self.mark + i in hidden)
            if field.hidden:
                field.meaning = f"{count(len(field.hidden), 'byte')} left out of the trace"
        self.fields.append(field)
        self.mark, self.label = self.position, ""
        return field

    def rest(self, name: str, remark: str = "") -> Field:
        """All that is left, as one field."""
        value = self.take(self.left, name)
        size = count(self.position - self.mark, "byte")
        return self.add(name, f"{size}, {remark}" if remark else size, value)

    def complain(self, offset: int, cause: str) -> None:
        """Note something malformed that does not keep the rest from being read."""
        self.problems.append(Problem(offset, cause))

    def checksum(self, name: str, expected: bytes) -> None:
        sent = self.take(len(expected), name)
        if sent == expected:
            self.add(name, "correct", sent)
            return
        field = self.add(name, f"WRONG, expected {hex_text(expected)}", sent)
        cause = f"{name} is {hex_text(sent)}, expected {hex_text(expected)}"
        self.problems.append(Problem(field.offset, cause, malformed=False))

    @contextmanager
    def group(self, name: str, meaning: str = "", value: Any = None) -> Iterator[Field]:
        """A field whose children are those added meanwhile."""
        if self._depth >= MAX_DEPTH:
            raise Malformed(self.mark, f"nested deeper than {MAX_DEPTH} levels")
        siblings, field = self.fields, self.add(name, meaning, value)
        self.fields = field.children
        self._depth += 1
        try:
            yield field
        finally:
            self.fields = siblings
            self._depth -= 1

    @contextmanager
    def region(self, size: int, what: str, continues_in: str = "") -> Iterator[None]:
        """The next `size` bytes must be read exactly. After a fault in them, reading goes on.

        With `continues_in` they are the first piece of something, and may end anywhere.
        """
        start, outer = self.position, self.end
        whole = size <= self.left
        self.end = min(outer, start + size)
        try:
            yield
            if self.left:
                raise Malformed(self.position, f"{count(self.left, 'byte')} left over in {what}")
        except LeftOut:
            self.label = ""
            self.rest("...")
        except Malformed as error:
            cut = isinstance(error, CutShort)
            if cut and not whole:
                raise
            if cut and continues_in:
                self.rest("...").meaning = f"continues in the next {continues_in}"
            else:
                self.problems.append(error.problem)
                self.label = ""
                if self.mark < self.end:
                    self.rest("CUT SHORT" if cut else "NOT UNDERSTOOD")
        finally:
            self.end = outer
        if not whole:
            raise CutShort(start, what, size, outer - start)

    def attempt(
        self, read: Callable[["Cursor"], None], continues_in: str = "", keep: bool = True
    ) -> Problem | None:
        """Read all that is left. If it is malformed, undo that and return the reason."""
        before = self.position, self.mark, self.label
        fields, problems, pieces = len(self.fields), len(self.problems), len(self.pieces)
        with self.region(self.left, "the PDU", continues_in):
            read(self)
        fault = next((found for found in self.problems[problems:] if found.malformed), None)
        if fault or not keep:
            self.position, self.mark, self.label = before
            del self.fields[fields:], self.problems[problems:], self.pieces[pieces:]
        return fault
