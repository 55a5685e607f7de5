"""Takes the offset and the column of text off the rows of a hex dump."""

import re

from .chunks import Run

_WIDEST = 32
# What a "*" may stand for: in rows of one or two values, and in rows that could hold frames.
MAX_FILLER, MAX_REPEATED = 4096, 64
_OFFSET_BEFORE = re.compile(r"(?<!\w)([0-9a-fA-F]{3,16})[:|]?[\s|]+$")
_GROUP = re.compile(r"[0-9a-fA-F]+")
_NOT_ALPHANUMERIC = re.compile(r"[^0-9A-Za-z]+")
_HEX_DIGITS = b"0123456789abcdefABCDEF"
_WORD_DUMP = 7, 4  # the digits of an offset and of a group, from hexdump and od -x


def _letters(text: str) -> str:
    return _NOT_ALPHANUMERIC.sub("", text)


def _without_column(line: str, groups: list[re.Match[str]]) -> tuple[list[re.Match[str]], bool]:
    """The groups before a column that shows them as text, and whether `line` has one.

    The column may start with what looks like more hex. Programs differ in what they show of
    other characters than letters and digits.
    """
    first = bytes.fromhex("".join(group[0] for group in groups)).lstrip(b" ")[:1]
    for kept in range(len(groups), 0, -1) if first in _HEX_DIGITS else [len(groups)]:
        last = groups[kept - 1]
        if last.string.startswith(("  ", " |", "\t"), last.end()):
            data = bytes.fromhex("".join(group[0] for group in groups[:kept]))
            fits = len(line) - last.end() > len(data.rstrip(b" "))
            if fits and _letters(line).endswith(last[0] + _letters(data.decode("latin-1"))):
                return groups[:kept], True
    return groups, False


class Dump:
    """Follows the rows. `offset` is that of the latest line, or None if that was no row."""

    def __init__(self) -> None:
        self.offset: int | None = None
        self.repeats = False  # a line of "*" stands for rows like the one before it
        self._width = 0
        self._radix = 16
        self._row = b""
        self._swapped = False

    def is_end(self, text: str) -> bool:
        """Whether the line is the lone offset that ends a dump."""
        return self.offset is not None and len(text) == self._width and text.isalnum()

    def repeated(self, label: str) -> bytes:
        """The rows that a "*" left out before this offset."""
        repeats, self.repeats = self.repeats, False
        if not repeats or self.offset is None or not self._row:
            return b""
        size = self._number(label) - self.offset - len(self._row)
        most = MAX_FILLER if len(set(self._row)) <= 2 else MAX_REPEATED
        return self._row * (size // len(self._row)) if size <= most else b""

    def _number(self, label: str) -> int:
        try:
            return int(label, self._radix)
        except ValueError:
            return 0

    def trim(self, line: str, text: str, run: Run) -> tuple[Run, bool]:
        """The run's own bytes, and whether the line is a row of a dump.

        The run was found in `text`, which is the line without times and marks.
        """
        before = _OFFSET_BEFORE.search(text, max(0, run.start - 32), run.start)
        if len(run.data) > 2 * _WIDEST or (not before and self._is_bare(text, run)):
            self.offset = None
            return run, False
        groups = list(_GROUP.finditer(text, run.start, run.end))
        if len(groups[-1][0]) % 2:
            groups.pop()
        if not groups:
            return run, False
        label = before[1] if before else ""
        widths = [len(group[0]) for group in groups[:2]]
        # A last row may have a word and a byte.
        if len(groups) > 1 + bool(label) and 4 <= widths[0] != widths[1]:
            rest, mirrored = _without_column(line, groups[1:])
            if self._is_offset(groups[0][0], rest, mirrored):
                label, groups = groups[0][0], groups[1:]
        groups, mirrored = _without_column(line, groups)
        data = bytes.fromhex("".join(group[0] for group in groups))
        if not label:
            self.offset = None
            return (Run(data, groups[0].start(), groups[-1].end()) if mirrored else run), mirrored
        return Run(
            self._follow(label, len(groups[0][0]), data), groups[0].start(), len(text)
        ), True

    @staticmethod
    def _is_bare(text: str, run: Run) -> bool:
        """A quick way past the usual line: single bytes, and nothing after them."""
        spaced = run.end - run.start == 3 * len(run.data) - 1
        return spaced and run.end == len(text) and not text[run.start + 2 :][:1].isalnum()

    def _is_offset(self, label: str, groups: list[re.Match[str]], mirrored: bool) -> bool:
        widths = {len(group[0]) for group in groups[:-1] or groups}
        if mirrored or len(widths) > 1 or len(groups) > _WIDEST or len(label) > 16:
            return mirrored
        if self.offset is not None:
            return len(label) == self._width
        return label[0] == "0" and (not int(label, 16) or (label[-1] == "0" and len(groups) >= 8))

    def _follow(self, label: str, group_width: int, data: bytes) -> bytes:
        if self.offset is None or not label.strip("0"):
            self._swapped = (len(label), group_width) == _WORD_DUMP
            self._radix = 8 if len(label) == _WORD_DUMP[0] and not self._swapped else 16
        elif self.offset == 0 and not self.repeats and label.isdecimal():
            self._radix = {20: 8, 16: 10}.get(int(label), 16) if len(self._row) == 16 else 16
        if self._swapped:
            data = b"".join(data[i : i + 2][::-1] for i in range(0, len(data), 2))
        earlier = self.repeated(label)
        self.offset, self._width, self._row = self._number(label), len(label), data
        return earlier + data
