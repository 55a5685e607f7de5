"""Profile generic (class 7), and the event log that is one."""

import sys

from micropython import const

from ..codec.axdr import (
    ANY,
    ARRAY,
    ENUM,
    I8,
    STRUCTURE,
    U8,
    U16,
    U32,
    Reader,
    decode,
    encode,
    header,
)
from .class_ids import CLOCK, PROFILE_GENERIC, SAP_ASSIGNMENT
from .clock_setting import parse
from .dates import period_end
from .model import READ, READ_WRITE, STATE, TYPE_UNMATCHED, VALUE, AccessError, ensure
from .references import BUFFER, EMPTY, REFERENCE, check_references, value_of
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from .interfaces import Client, Data, Encoded, Method, Reference, Who

    Limits = tuple[int, Data, Data] | None  # a column, and its lowest and highest sort key
    Rows = Iterator[list[bytes]]

# Attributes
CAPTURE_OBJECTS = const(3)
CAPTURE_PERIOD = const(4)
_SORT_METHOD = const(5)
_ENTRIES_IN_USE = const(7)
PROFILE_ENTRIES = const(8)

_BY_RANGE = const(1)
_FIFO = const(1)
_BOARD_BYTES = const(8192)
_LOG_CLEARED = const(255)


class ProfileGeneric(Timed):
    """Captured rows, oldest first. They are kept as the encoded buffer."""

    class_id = PROFILE_GENERIC
    version = 1
    ATTRIBUTES = (
        ("buffer", ANY, READ, None),
        ("capture_objects", [REFERENCE], READ_WRITE, EMPTY),
        ("capture_period", U32, READ_WRITE, 0),
        ("sort_method", ENUM, READ, _FIFO),
        ("sort_object", REFERENCE, READ, (0, bytes(6), 0, 0)),
        ("entries_in_use", U32, READ, None),
        ("profile_entries", U32, READ_WRITE, 32),
    )
    METHODS: "tuple[Method, ...]" = (("reset", I8), ("capture", I8))
    METHOD_OFFSET = 0x58
    SELECTORS = (1, 2)
    # From the configuration. Captured rows stay in RAM, of which a board has little.
    max_bytes = _BOARD_BYTES if sys.implementation.name == "micropython" else 4 << 20
    first_rows = EMPTY
    null_times = False
    _known: "tuple[Encoded, list[Reference]]" = (EMPTY, [])

    def start(self) -> None:
        super().start()
        # Rows that were captured under another configuration may show what is now private.
        listed: Data = self.read(None, CAPTURE_OBJECTS)
        columns = listed.hex()
        if self.values.get(STATE) != columns:
            self.put(BUFFER, self.first_rows)
            self.put(STATE, columns)

    def columns(self) -> "list[Reference]":
        if self._known[0] != self.read(None, CAPTURE_OBJECTS):
            self._known = self.read(None, CAPTURE_OBJECTS), self.get(CAPTURE_OBJECTS)
        return self._known[1]

    def rights(self, who: "Client", index: int, is_method: bool) -> int:
        mode = super().rights(who, index, is_method)
        if index == BUFFER and not is_method:
            for class_id, logical_name, attribute, _ in self.columns():
                obj = self.device.find(logical_name, class_id)
                column = self.device.rights(who, obj, attribute) if obj else 0
                if not (mode and obj) or column not in (1, 3, 4, 6):
                    return 0
                # Rows are captured as the owner, to whom a SAP assignment shows every name.
                if type(obj).class_id == SAP_ASSIGNMENT and obj.read(who, VALUE) != obj.read(
                    None, VALUE
                ):
                    return 0
                if column > READ_WRITE >= mode:
                    mode += 3
        return mode

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        if attribute == CAPTURE_OBJECTS:
            check_references(self.device, who, value)
        ensure(
            attribute != _SORT_METHOD or value == _FIFO, "only first in, first out (1) is offered"
        )
        ensure(attribute != PROFILE_ENTRIES or value, "a profile needs room for one entry")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if encoded != super().read(who, attribute) and encoded != self.read(who, attribute):
            super().write(who, attribute, encoded)
            if attribute in (CAPTURE_OBJECTS, CAPTURE_PERIOD, PROFILE_ENTRIES):
                self.reset(who, 0)
            self.model.replan()

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute == BUFFER:
            return self._buffer(None, 0, self.count(), None)
        if attribute == _ENTRIES_IN_USE:
            return encode(U32, self.count())
        if attribute == PROFILE_ENTRIES and BUFFER in self.values:
            return encode(U32, min(self.wanted(), self._room()))
        return super().read(who, attribute)

    def wanted(self) -> int:
        return decode(super().read(None, PROFILE_ENTRIES))  # type: ignore[arg-type, no-any-return]

    def _room(self) -> int:
        # How many rows fit, if they are like those captured, or else like the present values.
        count = self.count()
        size = len(self.values[BUFFER]) - len(header(ARRAY, count))
        if not count:
            count, size = 1, 2
            for column in self.columns():
                # A profile's own size would ask for this one in turn.
                own = column[0] == PROFILE_GENERIC and column[2] == PROFILE_ENTRIES
                size += 5 if own else len(value_of(self.device, None, column))
        return max(self.max_bytes * count // size, count)

    def select(self, who: "Who", attribute: int, selector: int, parameters: bytes) -> "Encoded":
        columns = self.columns()
        count = self.count()
        if selector == _BY_RANGE:
            by, low, high, wanted = decode(parameters, (REFERENCE, ANY, ANY, [REFERENCE]))
            ensure(len(wanted) <= len(columns), "more columns than the profile has")
            ensure(all(column in columns for column in wanted + [by]), "no such column")
            limits = columns.index(by), self.sort_key(low), self.sort_key(high)
            return self._buffer([columns.index(c) for c in wanted] or None, 0, count, limits)
        # Entries and columns count from 1, and a last one of 0 means the highest.
        first, last, left, right = decode(parameters, (U32, U32, U16, U16))
        chosen = list(range(len(columns)))[max(left - 1, 0) : right or None]
        ensure(chosen or not columns, "no such column")
        return self._buffer(chosen, min(max(first - 1, 0), count), min(last or count, count), None)

    def sort_key(self, encoded: bytes) -> "Data":
        """What a range compares: a number, a time in seconds, or None for no limit."""
        value = decode(encoded)
        if isinstance(value, bytes) and len(value) == 12:
            return None if value[:2] == b"\xff\xff" else parse(self.model.clock, value)
        if value is not None and not isinstance(value, (int, float)):
            raise AccessError(TYPE_UNMATCHED, "a range needs times or numbers")
        return value

    def _buffer(
        self, chosen: "Sequence[int] | None", first: int, last: int, limits: "Limits"
    ) -> "Iterator[bytes]":
        chosen = chosen or range(len(self.columns()))
        count, rows = self.rows(chosen, first, last, limits)
        if self.null_times:
            from .null_times import leave_out

            rows = leave_out(self, chosen, rows)
        return _pieces(count, header(STRUCTURE, len(chosen)), rows)

    def count(self) -> int:
        return row_count(self.values[BUFFER])

    def rows(
        self, chosen: "Sequence[int]", first: int, last: int, limits: "Limits"
    ) -> "tuple[int, Rows]":
        """How many of the rows first to last - 1 are within (column, low, high), and their cells.

        The cells come lazily, but as they are now.
        """
        return self.kept(self.values[BUFFER], chosen, first, last, limits)

    def kept(
        self, buffer: bytes, chosen: "Sequence[int]", first: int, last: int, limits: "Limits"
    ) -> "tuple[int, Rows]":
        """As `rows`, from an encoded buffer."""
        wanted: range | set[int] = range(first, min(last, row_count(buffer)))
        if limits:
            column, low, high = limits
            wanted = set()
            for index, cells in enumerate(_split(buffer)):
                key = self.sort_key(cells[column])
                if (
                    key is not None
                    and first <= index
                    and (low is None or low <= key)
                    and (high is None or key <= high)
                ):
                    wanted.add(index)
        rows = enumerate(_split(buffer))
        return len(wanted), (
            [cells[i] for i in chosen] for index, cells in rows if index in wanted
        )

    def reset(self, who: "Who", _: int) -> None:
        self.put(BUFFER, EMPTY)
        listed: Data = self.read(None, CAPTURE_OBJECTS)
        self.put(STATE, listed.hex())

    def capture(self, who: "Who", _: int, time: int | None = None) -> None:
        cells = []
        for column in self.columns():  # a comprehension would take a call's worth of stack
            if time is not None and column == (CLOCK, self.model.clock.logical_name, VALUE, 0):
                cells.append(self.model.clock.format(time))
            else:
                cells.append(value_of(self.device, None, column))
        row = header(STRUCTURE, len(cells)) + b"".join(cells)
        reader = Reader(self.values[BUFFER])
        reader.u8()
        count, most = reader.length(), self.wanted()
        while count and (
            count >= most or len(reader.buffer) - reader.position + len(row) > self.max_bytes
        ):
            reader.data()
            count -= 1
        self.put(BUFFER, header(ARRAY, count + 1) + reader.rest() + row)

    def next_time(self, after: int) -> int | None:
        period: int = self.get(CAPTURE_PERIOD)
        return period_end(self.model.clock, after, period) if period else None

    def leave(self, now: int, time: int) -> None:
        running = self.next_time(now - 1)
        if running is not None and now < running <= time:
            self.capture(None, 0, running)

    def fire(self, time: int) -> bool:
        self.capture(None, 0)
        return False


class EventLog(ProfileGeneric):
    """Captures a row at each event, after setting the Data object `code` to its number."""

    code = b"\0\0\x60\x0b\0\xff"

    def start(self) -> None:
        fresh = STATE not in self.values and self.first_rows == EMPTY
        super().start()
        self.model.log = self.model.log or self
        if fresh:
            clock, load = self.model.clock, self.model.load
            clock.pinned = load.beginning() if load else None
            self.model.change(self.record, _LOG_CLEARED)
            clock.pinned = None

    def reset(self, who: "Who", _: int) -> None:
        super().reset(who, 0)
        self.record(_LOG_CLEARED)

    def record(self, code: int) -> None:
        model, obj = self.model, self.device.find(self.code)
        if obj:
            obj.put(VALUE, encode(U8, code))
            model.steps.append((self.capture, None, 0))
            model.after.append(
                lambda: model.on_event and model.on_event(self.device.sap, obj, VALUE)
            )


def row_count(buffer: bytes) -> int:
    reader = Reader(buffer)
    reader.u8()
    return reader.length()


def _split(buffer: bytes) -> "Iterator[list[bytes]]":
    reader = Reader(buffer)
    reader.u8()
    for _ in range(reader.length()):
        reader.u8()
        yield [reader.data() for _ in range(reader.length())]


def _pieces(count: int, start: bytes, rows: "Rows") -> "Iterator[bytes]":
    yield header(ARRAY, count)
    for cells in rows:
        yield start + b"".join(cells)
