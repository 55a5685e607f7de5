"""Samples as text, as oscilloscopes export them: title rows, then a row for each instant."""

import csv
import json
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import BinaryIO, TextIO

import numpy as np

from ..inputs import UserError
from .transceiver import Signal

MAX_COLUMNS = 64
MAX_TITLE_ROWS = 1000
MAX_RATE = 1e11
_MAX_LINE = 1 << 16
_MAX_STRETCH = 16  # how many samples a row may become, where the times are uneven
_TELLING = 200  # rows from which the layout is told
_STREAK = 8  # so many rows of numbers are no title
_BLOCK = 1 << 16

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_NUMBER = r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)"
_QUANTITY = re.compile(rf"{_NUMBER}\s*([pnuµμmkKMG]?)(?i:sec|s|v|a|hz|sa?/s|sps)?")
_SPACED_COMMAS = re.compile(r"\d,\d+(?:[eE][-+]?\d+)? +[-+]?\d")
_OVER_RANGE = re.compile(r"[-+]?(?:∞|inf\w*|nan|over\w*)", re.IGNORECASE)
_INTERVAL = re.compile(
    r"sampl\w*[ _]?(?:interval|period)|time[ _]?(?:interval|step|increment)|\bx[ _]?inc\w*"
    r"|^\W*(?:interval|increment|dt|clock|hresolution)\b|delta[ _]?[tx]\b",
    re.IGNORECASE,
)
_RATE = re.compile(r"sampl\w*[ _]?(?:rate|freq\w*)|^\W*(?:rate|fs)\b", re.IGNORECASE)
_UNIT = re.compile(r"(?:^|[(\[_/ ])([pnuµμm]?)(?:[sS]|sec|Seconds?|seconds?)[)\]]?$")
_RATE_UNIT = re.compile(r"[(\[]([kKMG]?)(?:Hz|Sa?/s)[)\]]")


def quantity(text: str) -> float:
    """A number, perhaps with a decimal comma, a prefix and a unit. NaN if it is none."""
    match = _QUANTITY.fullmatch(text.strip().lstrip("'").replace("\u2212", "-"))
    return float(match[1].replace(",", ".")) * _PREFIXES[match[2]] if match else math.nan


def encoding(start: bytes) -> str | None:
    """None if the file is not text."""
    found = json.detect_encoding(start)
    text = start.decode(found, "replace")
    legible = sum(" " <= c <= "~" or c in "\t\r\n" for c in text)
    controls = sum(c < " " and c not in "\t\r\n\x1a" for c in text)
    # Quiet samples of one byte are legible too, but make no lines.
    has_lines = len(start) < 1024 or "\n" in text or "\r" in text
    return found if not controls and legible > 0.8 * len(text) and has_lines else None


def _is_number(cell: str) -> bool:
    return not math.isnan(quantity(cell)) or bool(_OVER_RANGE.fullmatch(cell.strip()))


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return (line.split() for line in lines)
    # Line by line, so that a stray quote in a title does not swallow the rest.
    return (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if '"' in line
        else line.split(separator)
        for line in lines
    )


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether splitting at commas has parted whole numbers from their fractions."""
    fractions = [cell.strip() for row in rows for cell in row[1::2]]
    wholes = [cell.strip() for row in rows for cell in row[::2]]
    return (
        all(re.fullmatch(r"[-+]?\d+", cell) for cell in wholes)
        and all(re.fullmatch(r"\d+(?:[eE][-+]?\d+)?", cell) for cell in fractions)
        and ("-0" in wholes or any(re.match(r"0\d|\d+[eE]", cell) for cell in fractions))
    )


@dataclass
class _Layout:
    separator: str
    columns: list[int]  # those with numbers
    paired: bool = False  # whether every other comma is a decimal one

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        rows = _split(lines, self.separator)
        if not self.paired:
            return rows
        return ([".".join(row[i : i + 2]) for i in range(0, len(row), 2)] for row in rows)

    def fits(self, row: list[str]) -> bool:
        return len(row) > self.columns[-1] and all(_is_number(row[i]) for i in self.columns)


def _layout(lines: list[str]) -> _Layout | None:
    """From the last of the first lines, which are past any title."""
    telling = [line for line in lines if re.search(r"\d", line)]
    telling = telling[-min(_TELLING, len(telling) // 2 + 1) :]
    for separator in "\t", ";", "|", ",", " ":
        if separator != " " and 2 * sum(separator in line for line in telling) <= len(telling):
            continue
        if separator == "," and any(_SPACED_COMMAS.search(line) for line in telling):
            continue
        layout = _Layout(separator, [])
        if separator == ",":
            layout.paired = _has_decimal_commas(list(_split(telling, separator)))
        rows = list(layout.rows(telling))
        layout.columns = [
            i
            for i in range(min(max(map(len, rows), default=0), MAX_COLUMNS))
            if 2 * sum(i < len(row) and _is_number(row[i]) for row in rows) > len(rows)
        ]
        if layout.columns:
            return layout
    return None


def _stated_rate(rows: list[list[str]]) -> float | None:
    """From a label and its value, which may be in its cell, to its right or below it."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for i, cell in enumerate(row):
            label = _INTERVAL.search(cell.strip()) or _RATE.search(cell.strip())
            if not label:
                continue
            own = cell.strip()[label.end() :]
            unit = (_UNIT if label.re is _INTERVAL else _RATE_UNIT).search(own.strip(" :="))
            for text in own, *row[i + 1 : i + 2], *below[i : i + 1]:
                match = _QUANTITY.search(re.sub(r"CH\d+\s*:", "", text))
                value = (
                    quantity(match[0]) if match and not text[: match.start()][-1:].isalpha() else 0
                )
                if value > 0 and match:
                    value *= _PREFIXES[unit[1]] if unit and not match[2] else 1
                    return 1 / value if label.re is _INTERVAL else value
    return None


def _first_sample(fitting: list[bool]) -> int | None:
    streak = [True] * min(_STREAK, len(fitting) // 2 + 1)
    return next((i for i in range(len(fitting)) if fitting[i : i + len(streak)] == streak), None)


def _unit(headings: Iterable[str]) -> float | None:
    """The unit of time that a column's headings name, in seconds."""
    matches = (_UNIT.search(heading.strip()) for heading in headings)
    return next((_PREFIXES[match[1]] for match in matches if match), None)


def _cell(row: list[str], column: int) -> float:
    try:
        value = float(row[column].replace(",", "."))
    except ValueError:
        value = quantity(row[column])
    except IndexError:
        return math.nan
    return value if not value or 1e-100 < abs(value) < 1e100 else math.nan


class Table:
    """The numbers are parsed once, into `spool`. A given `rate` goes before the table's own."""

    def __init__(self, text: TextIO, name: str, spool: BinaryIO, rate: float | None) -> None:
        self.note = ""
        self._name = name
        self._spool = spool
        self._uneven = False
        lines = (line.rstrip() for line in iter(lambda: text.readline(_MAX_LINE), ""))
        first = [line for line in islice(lines, MAX_TITLE_ROWS + _TELLING) if line]
        layout = _layout(first)
        rows = list(layout.rows(first)) if layout else []
        start = _first_sample([layout.fits(row) for row in rows]) if layout else None
        if not layout or start is None:
            raise UserError(f"{name}: not a WAV file, and no table of samples either")
        self._width = len(layout.columns)
        # The last row may be cut off within a number.
        total = self._parse(chain(rows[start:], layout.rows(lines)), layout.columns)
        self.length = self._rows = max(total - 1, 1)

        titles = rows[:start]
        if layout.paired or layout.separator == " ":
            titles = [[line] for line in first[:start]]
        # Some put their settings to the left of the first samples.
        beside = [row[: layout.columns[0]] for row in rows[start : start + 30]]
        headings = [row for row in rows[:start][-3:] if len(row) > layout.columns[-1]]
        self._sampled = list(range(self._width))
        self._time: tuple[int, float] | None = None  # the column, and its unit
        own = self._own_rate(
            [_unit(row[column] for row in headings) for column in layout.columns],
            _stated_rate(titles) or _stated_rate(beside),
        )
        self.channels = len(self._sampled)
        self.rate = rate or own or 0
        if not self.rate:
            raise UserError(
                f"{name}: the table has no column of times and states no interval; "
                "give --rate HZ or --interval SECONDS"
            )
        if self._time and not rate:
            self._check_times(*self._time)
        if not 1 <= self.rate <= MAX_RATE:
            raise UserError(f"{name}: it gives {self.rate:.3g} samples a second; give --rate HZ")

    def _own_rate(self, units: list[float | None], stated: float | None) -> float | None:
        """Finds the columns that count rows or time, and takes them from those of samples."""
        measured = None
        for column, unit in enumerate(units):
            if len(self._sampled) == 1 or self._time or not (step := self._step(column)):
                continue
            self._sampled.remove(column)
            if step != 1 or unit not in (None, 1):
                self._time = column, unit or 1
                measured = 1 / step / (unit or 1)
        if not (self._time and stated and measured and 0 < measured / stated < math.inf):
            return measured or stated
        # A stated rate is exact, whereas times are rounded, and may not name their unit.
        thousands = math.log(measured / stated, 1000)
        if abs(thousands - round(thousands)) > 0.003:
            return measured
        self._time = self._time[0], self._time[1] * 1000.0 ** round(thousands)
        return stated

    def _parse(self, rows: Iterable[list[str]], columns: list[int]) -> int:
        total, skipped, values = 0, 0, array("d")
        for row in rows:
            cells = [_cell(row, column) for column in columns]
            if all(map(math.isnan, cells)) and not (
                len(row) > columns[0] and _is_number(row[columns[0]])
            ):
                skipped += any(cell.strip() for cell in row)
                continue
            values.extend(cells)
            total += 1
            if len(values) >= _BLOCK:
                self._spool.write(values)
                values = array("d")
        self._spool.write(values)
        if skipped:
            self.note = f"{skipped} rows without numbers were skipped"
        return total

    def _read(self, start: int, count: int) -> Signal:
        self._spool.seek(8 * self._width * start)
        data = self._spool.read(8 * self._width * min(count, self._rows - start))
        return np.frombuffer(data, np.float64).reshape(-1, self._width)

    def _columns(self, column: int) -> Iterator[tuple[int, Signal]]:
        """Each block shares its last row with the next."""
        for start in range(0, self._rows - 1, _BLOCK):
            yield start, self._read(start, _BLOCK + 1)[:, column]

    def _step(self, column: int) -> float | None:
        """The mean step of a column that rises as times do, or None for one of samples."""
        rises = falls = 0
        span = 0.0
        for _, values in self._columns(column):
            steps = np.diff(values[np.isfinite(values)])
            rises, falls = rises + int((steps > 0).sum()), falls + int((steps < 0).sum())
            span += float(steps[steps > 0].sum())
        if falls > 100 * rises + 1 and falls > self._rows // 2:
            raise UserError(f"{self._name}: the times run backwards; sort the rows by time")
        if not rises or 100 * falls > rises:
            return None
        return span / (self._rows - 1 - falls)

    def _check_times(self, column: int, unit: float) -> None:
        """Times that stray from a straight line by more than their rounding are interpolated."""
        first, last = (self._read(row, 1)[0, column] for row in (0, self._rows - 1))
        step = (last - first) / (self._rows - 1)
        worst, usual = 0.0, 0.0
        for start, times in self._columns(column):
            steps = np.diff(times)
            if not (steps >= 0).all():
                row = start + int(np.argmin(steps >= 0)) + 2
                raise UserError(
                    f"{self._name}: the time of sample {row} is missing or goes back; "
                    "give --rate HZ to take the rows as they come"
                )
            if not steps.all():
                return  # rounded so much that they repeat
            usual = usual or float(np.median(steps))
            line = first + step * (start + np.arange(len(times)))
            worst = max(worst, float(np.abs(times - line).max()))
        if worst > step:
            self._uneven, self.rate = True, round(1 / usual / unit)
            self.length = int((last - first) / usual)
            self.note = "its times are uneven, so the samples were interpolated"
            if self.length > _MAX_STRETCH * self._rows:
                raise UserError(
                    f"{self._name}: its times have long gaps; "
                    "give --rate HZ to take the rows as they come"
                )

    def blocks(self) -> Iterator[Signal]:
        done, origin = 0, self._read(0, 1)[0]
        for start in range(0, self._rows, _BLOCK):
            rows = self._read(start, _BLOCK + self._uneven)
            values = rows[:, self._sampled]
            if not (self._uneven and self._time):
                yield values
                continue
            column, unit = self._time
            places = (rows[:, column] - origin[column]) * unit * self.rate
            while done < places[-1]:
                wanted = np.arange(done, min(done + _BLOCK, math.ceil(places[-1])))
                yield np.stack([np.interp(wanted, places, one) for one in values.T], axis=1)
                done += len(wanted)
