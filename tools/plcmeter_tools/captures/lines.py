"""Lines of text as chunks, with the time and the direction that they give."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from . import notations
from .chunks import HEX, Chunk, Origin, Run
from .dumps import Dump
from .notations import DIGITS, STRING

_MAX_RECORD_LINES = 64
_CONTEXT_LINES = 6  # how far above a frame its time may stand

# Colours, also as syslog and a pager show them.
_ANSI = re.compile(r"(?:\x1b|\\033|#033|\^\[)\[[0-9;?]{0,32}[A-Za-z]|[\ufeff\0\u200b]")
_DATE = (
    r"(?:\d{4}[-/.][01]\d[-/.][0-3]\d|[0-3]?\d[./-][0-3]?\d[./-](?:19|20)\d\d"
    r"|[A-Z][a-z]{2} [ 0-3]?\d(?= \d\d:))"
)
_CLOCK = r"[0-2]?\d(?P<colon>[:.])[0-5]\d(?P=colon)[0-6]\d(?:[.,]\d{1,9}|:\d{3})?"
_UNIX_TIME = r"^1[5-9]\d{8}(?:\d{3})?(?=[\s,;])"
_TIME = re.compile(
    rf"(?<![\w.])(?<![0-9a-fA-F]{{2}}[:-])"
    rf"(?:(?:{_DATE}[T _,]{{1,2}})?{_CLOCK}(?:Z|[+-]\d\d:?\d\d| [AP]M)?|{_DATE}|\d+\.\d{{3,9}})"
    rf"(?![:.-]?\w)|{_UNIX_TIME}"
)
_MAY_HAVE_TIME = re.compile(rf"\d[-:./]\d|{_UNIX_TIME}")
_ARROW = r"<[-=]{1,3}(?!>)|(?<![<=-])[-=]{1,3}>|<<<?|>>>?|(?<!\S)[<>](?!\S)|[←→]"
_DIRECTIONS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?<![a-z])[TR]X(?:-APDU)?(?![a-z])",
        _ARROW,
        r"\b(?:sen[dt]|sending|recv|rcvd?|receiv(?:ed?|ing)|transmit(?:ted)?|incoming|outgoing)\b",
        r"\b(?:read|write|wrote|in|out|request|response|reply)(?=\W*$)",
    )
)
_NEXT_CELL = re.compile(r'[\s,;"]+([TR]X)\b')
_ZEROS = str.maketrans("123456789", "000000000")
_ENDPOINTS = re.compile(r"\bIP6? ([\w.:-]+ > [\w.:-]+):")
_BLOCK_COMMENT = re.compile(r"/\*.{0,200}?\*/")
_BYTES_THEN_COMMENT = re.compile(r"""[0-9a-fA-FxX\s,:"'()+-]*(?=#|//|--|;)""")
_PLAIN = re.compile(r"[0-9a-fA-F\s:,-]+")
_WORD = re.compile(r"\b(?![a-fA-F][0-9a-fA-F]*\b)[A-Za-z]\w*|[<>]")
_TRAILING_COUNT = re.compile(r" \(\d+(?: ?(?:bytes?|octets?|B))?\)$")
_COMMENT = re.compile(r"//|```|#(?!\d+\W+(?:7[Ee]|68|[TR]X|\d\d:\d\d:))")  # but "#12" is a number
_ENOUGH = 4  # so many bytes in a row are no accident
_TRACE = re.compile(r'\{"version": \d+, "(?:meter|time)"|"layer"\s*:\s*"\w+"')
TEXT_TRACE = re.compile(r"\s*(?:\w+ +)?\d+ s \w+ +(?:rx|tx|drop|info) ")


@lru_cache(maxsize=1024)
def _find_direction(text: str, patterns: int) -> str:
    matches = (pattern.search(text) for pattern in _DIRECTIONS[:patterns])
    return next((match[0] for match in matches if match), "")


def _direction(text: str, of_bytes: bool) -> str:
    """Words such as "read" tell it only right in front of the bytes."""
    # But for their numbers, a log has few different lines.
    return _find_direction(text.translate(_ZEROS), len(_DIRECTIONS) - (not of_bytes))


class Line(Chunk):
    is_text = True
    reach = 200
    sure = marked = False

    def __init__(self, number: int, text: str, dump: Dump) -> None:
        self.size = len(text)
        self.shape = None
        self.number = number
        self.text = text
        self.time = self.heading = ""  # the latter is the direction, also if it is inherited
        self.in_dump = False
        self._runs: dict[str, Sequence[Run]] = {}
        self._bare = self._unmasked = ""
        stripped = text.strip()
        self.blank = stripped in ("", "-", "[", "]") or bool(_COMMENT.match(stripped))
        if stripped == "*" and dump.offset is not None:
            self.blank = dump.repeats = True
        elif dump.is_end(stripped):
            self._runs = dict.fromkeys(notations.READERS, ())
            self._runs[HEX] = [Run(dump.repeated(stripped))]
            self.blank, self.sure, dump.offset = True, True, None
        elif not self.blank:
            self._read(text.rstrip(), dump)

    def _read(self, text: str, dump: Dump) -> None:
        def note_time(match: re.Match[str]) -> str:
            self.time = self.time or match[0]
            return " "

        self._unmasked = notations.undecorated(text.partition("#")[0])
        bare = _TIME.sub(note_time, text) if _MAY_HAVE_TIME.search(text) else text
        self.plain = not self.time and bool(_PLAIN.fullmatch(self._unmasked))
        whole = notations.undecorated(_BLOCK_COMMENT.sub(" ", bare) if "/*" in bare else bare)
        match = _BYTES_THEN_COMMENT.match(whole)
        bare = match[0] if match and self._ends_bytes(whole, match.end()) else whole
        self._bare = bare = _TRAILING_COUNT.sub("", bare.rstrip())

        if run := self.main(HEX):
            trimmed, self.in_dump = dump.trim(text, whole, run)
            if self.in_dump:
                self._runs[HEX] = [run := trimmed]
        quoted = "\\" in text or "b'" in text or 'b"' in text
        literal = self.main(STRING) if quoted and not self.in_dump else None
        if literal and (not run or "\\" in text or len(literal.data) > 2 * len(run.data) + 1):
            run, prefix = literal, _TIME.sub(" ", text[: literal.start])
            self.notation = STRING
        else:
            prefix = bare[: run.start] if run else bare
        words = _WORD.findall(prefix[:200])
        # Wireshark tells the two sides of a stream apart by indenting one.
        self.shape = " ".join(words), self.in_dump and text[:1].isspace()
        self.heading = self.direction = _direction(prefix[-200:], True) if prefix.strip() else ""
        if run and not self.direction and (cell := _NEXT_CELL.match(bare, run.end)):
            self.heading = self.direction = cell[1]
        if run:
            last = bool(literal) or not re.search(r"\w", bare[run.end : run.end + 80])
            number = not literal and len(run.data) < 3 and run.data.hex().isdecimal()
            between = prefix.rpartition(self.direction or "PDU")
            labelled = bool(between[1]) and len(_WORD.findall(between[2])) <= 2
            self.marked = self.in_dump or (labelled and not number and last)
            self.sure = self.marked or len(run.data) >= _ENOUGH or (last and not words)
        else:
            self.sure = not words
        if not self.plain and not self.time:
            digits = len(notations.hex_digits(text))
            self.mistyped = digits >= 2 * _ENOUGH and len("".join(text.split())) - digits <= 2

    @staticmethod
    def _ends_bytes(text: str, end: int) -> bool:
        """Whether a comment starts here, rather than an arrow or the next cell of a table."""
        if not notations.hex_digits(text[:end]) or text.startswith("-->", end):
            return False
        return text[end] in "#/" or text[end - 1] == " "

    def origin(self, before_end: int) -> Origin:
        return Origin(f"line {self.number}", self.time, self.heading)

    def notations(self) -> Iterator[str]:
        if self.blank and not self.sure:
            return
        yield self.notation
        yield HEX if self.notation == STRING else STRING
        run, digits = self.main(HEX), self.main(DIGITS)
        # A row of spaced hex bytes reads alike in the others.
        is_row = run and digits and run.data == digits.data and len(run.data) > 2 * _ENOUGH
        if not (is_row and " " in self.text):
            yield from notations.others(self._bare)
            yield DIGITS

    def runs(self, notation: str) -> Sequence[Run]:
        if notation not in self._runs:
            text = {STRING: self.text, DIGITS: self._unmasked}.get(notation, self._bare)
            self._runs[notation] = [] if self.blank else list(notations.READERS[notation](text))
        return self._runs[notation]


def _record(number: int, json: str) -> Line:
    line = Line(number, "", Dump())
    line.record, line.size = json, len(json)
    return line


def _with_records(numbered: Iterable[tuple[int, str]]) -> Iterator[Line]:
    """A record of a trace is one chunk, also if it was laid out over many lines, as by jq."""
    dump, in_trace = Dump(), False
    held: list[tuple[int, str]] = []

    def release() -> Iterator[Line]:
        nonlocal in_trace
        json = " ".join(text.strip() for _, text in held).removeprefix(">>>").strip(" ,")
        in_trace = in_trace or bool(_TRACE.search(json) and re.search('"(time|text)"', json))
        if in_trace:
            yield _record(held[0][0], json)
        else:
            yield from (Line(number, text, dump) for number, text in held)
        held.clear()

    for number, text in numbered:
        text = _ANSI.sub("", text)
        start = text.strip().removeprefix(">>>").strip()  # a REPL puts its prompt first
        if held and (start.startswith("{") or len(held) > _MAX_RECORD_LINES):
            yield from release()
        if held or start.startswith(("{", "[{")):
            held.append((number, text))
            if start in ("}", "},") or (len(held) == 1 and start != "{"):
                yield from release()
        elif in_trace and TEXT_TRACE.match(text):
            yield _record(number, text)
        else:
            yield Line(number, text, dump)
    if held:
        yield from release()


def _leads(text: str, part: str) -> bool:
    """Whether at most one word comes before it, so that it speaks of the line itself."""
    return bool(part) and len(_WORD.findall(text.partition(part)[0])) <= 1


def chunks(numbered: Iterable[tuple[int, str]]) -> Iterator[Chunk]:
    """Bytes without a time or a direction take those of the words just above them."""
    time = heading = ""
    age = 0
    for line in _with_records(numbered):
        age += not line.blank and not line.in_dump
        if age > _CONTEXT_LINES:
            time = heading = ""
        run = line.main(line.notation)
        if line.marked or line.plain or (run and len(run.data) > 8):
            line.time, line.heading = line.time or time, line.heading or heading
            if not line.in_dump and (line.marked or (run and len(run.data) > 6)):
                time = heading = ""
        elif not line.blank:
            text = line.text[:200]
            endpoints = _ENDPOINTS.search(text)
            found = endpoints[1] if endpoints else _direction(text, False)
            if _leads(text, line.time) and (found or not (heading and ":" not in line.time)):
                time, heading, age = line.time, found, 0
            elif _leads(text, found):
                heading, age = found, 0
        yield line
