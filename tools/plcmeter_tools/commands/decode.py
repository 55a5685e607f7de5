"""Explain a frame, or all those in a log, a dump, a capture or a trace, field by field.

Each line shows the offset, the bytes, the field's name and its meaning. The exit status is 2 for
malformed or unrecognised input, 1 for a wrong checksum, tag or key, and otherwise 0.
"""

import argparse
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from ..captures import lines, sources
from ..captures.chunks import Chunk, Origin
from ..captures.conversation import Conversation, Message
from ..captures.finder import Finder, Frame, Item, Record, Tally, Unknown
from ..captures.joining import Incomplete
from ..explain import LAYERS, PROFILES, Explanation, readings, render, summary, traces
from ..explain.words import count
from ..inputs import UserError, parse_hex

_MARGIN = " " * 30  # up to the column of the names
_MAX_HELD = 1000


def hex_of(*sizes: int) -> Callable[[str], bytes]:
    def parse(text: str) -> bytes:
        try:
            value = parse_hex(text)
        except UserError:
            value = b""  # its message would repeat the key
        if len(value) not in sizes:
            raise argparse.ArgumentTypeError(f"expected {' or '.join(map(str, sizes))} hex bytes")
        return value

    return parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "hex",
        nargs="*",
        metavar="HEX|FILE",
        help="a frame or APDU; or files with a log, a hex dump, a capture or a trace; "
        "with none or '-', standard input is that file",
    )
    parser.add_argument(
        "--brief", action="store_true", help="one line for each frame, and the values of pushes"
    )
    parser.add_argument(
        "--as",
        dest="layer",
        choices=LAYERS,
        metavar="LAYER",
        help=f"the outer layer, instead of guessing it: {', '.join(LAYERS)}",
    )
    parser.add_argument(
        "--profile",
        choices=PROFILES,
        help="read what the link carries as a PDU of this legacy profile, not of DLMS/COSEM",
    )
    parser.add_argument(
        "--title-size",
        type=int,
        choices=(6, 8),
        help="bytes in the system titles of CI-PDUs (default: the size that fits)",
    )
    parser.add_argument(
        "--key",
        type=hex_of(16),
        metavar="HEX",
        action="append",
        default=[],
        help="the encryption key; for a ded- APDU, the dedicated key; repeat it to try several",
    )
    parser.add_argument(
        "--auth-key",
        type=hex_of(16),
        metavar="HEX",
        action="append",
        default=[],
        help="the authentication key",
    )
    parser.add_argument(
        "--system-title",
        type=hex_of(6, 8),
        metavar="HEX",
        help="the sender's system title, if the APDU does not carry it",
    )


def _complain(where: str, cause: object) -> None:
    sys.stdout.flush()
    print(f"plcmeter: {where}{cause}", file=sys.stderr)


def _print(lines: Iterable[str]) -> None:
    # A utf8-string may hold characters that the terminal's encoding lacks.
    encoding = sys.stdout.encoding or "utf-8"
    text = "".join(f"{line}\n" for line in lines)
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


def _heading(origin: Origin) -> str:
    return "  ".join(filter(None, (origin.place, origin.time, origin.direction)))


class _Decoder:
    """`prefix` comes before the place in a complaint. Without one, no place is named."""

    def __init__(self, args: argparse.Namespace, prefix: str | None) -> None:
        self.status = 0
        self._args = args
        self._prefix = prefix
        known = args.key, args.auth_key, args.system_title, args.title_size
        self._conversation = Conversation(*known, args.profile)
        self._trace = traces.TraceReader(*known)
        self._gap = False  # whether an empty line is due

    def finder(self, chunks: Iterator[Chunk]) -> Finder:
        return Finder(chunks, self._args.layer, self._args.profile, self._args.title_size)

    def show(self, item: Item) -> None:
        if isinstance(item, Record):
            self._records(item)
        elif isinstance(item, Unknown):
            self._separate(True)
            shown = item.start.hex(" ").upper() + " ..." * (item.size > len(item.start))
            _print([f"{_heading(item.origin)}  {count(item.size, 'unknown byte')}: {shown}"])
        else:
            for event in self._conversation.add(item):
                self._event(event)
        sys.stdout.flush()

    def read(self, stream: BinaryIO, name: str) -> int:
        finder = self.finder(sources.chunks(stream, name))
        found, held = False, []
        for item in finder:
            held.append(item)
            # Until there is a frame, the input may be the wrong file altogether.
            found = found or not isinstance(item, Unknown)
            if found or len(held) > _MAX_HELD:
                for one in held:
                    self.show(one)
                held = []
        for event in self._conversation.finish():
            self._event(event)
        self._sum_up(finder.tally, found, f"{'in' if self._prefix else 'on'} {name}")
        return self.status

    def _sum_up(self, tally: Tally, found: bool, source: str) -> None:
        notes = [
            f"{count(number, noun)} {what}"
            for number, noun, what in (
                (tally.skipped, tally.unit, "skipped"),
                (tally.unknown, "byte", "not recognised"),
            )
            if number
        ]
        # Where each line is plain hex, each is meant to be a frame.
        if tally.only_plain and tally.bad_line:
            notes.append(f"{tally.bad_line.place} is no frame or APDU")
            self.status = 2
        if not found:
            raise UserError("; ".join([f"no frame or APDU {source}", *notes]))
        if notes:
            _complain(self._prefix or "", ", ".join([f"{count(tally.frames, 'frame')}", *notes]))

    def _where(self, origin: Origin) -> str:
        return "" if self._prefix is None else f"{self._prefix}{origin.place}: "

    def _event(self, event: Message | Incomplete) -> None:
        origin = event.origin
        if isinstance(event, Incomplete):
            _complain(self._where(origin), event.cause)
            return
        if self._args.brief:
            heading = f"{_heading(origin)}  {event.caption and 'joined: '}"
            _print([heading + summary(event.explanation)])
        else:
            self._separate(True)
            if event.caption:
                _print([f"{_MARGIN}{event.caption}:"])
            elif origin.time or origin.direction or origin.place.startswith(("byte", "packet")):
                _print([_heading(origin)])
        self._explanation(
            event.explanation, self._where(origin) + "joined: " * bool(event.caption)
        )

    def _explanation(self, explanation: Explanation, where: str) -> None:
        if not self._args.brief:
            _print(render(explanation.fields))
        if values := readings(explanation):
            width = max(len(reading.name) for reading in values)
            _print(["values:"] * (not self._args.brief))
            _print(f"     {reading.name:{width}} = {reading.value}" for reading in values)
        # A wrong checksum is worth naming beside a malformed field: it is the likely reason.
        mismatch = next((found for found in explanation.problems if not found.malformed), None)
        problems = [problem for problem in (explanation.malformed, mismatch) if problem]
        if problems:
            _complain(where, "; ".join(f"offset {one.offset}: {one.cause}" for one in problems))
            self.status = max(self.status, 2 if explanation.malformed else 1)

    def _records(self, item: Record) -> None:
        where = self._where(item.origin)
        try:
            if lines.TEXT_TRACE.match(item.json):
                raise UserError("this is a trace as text; record one with --trace-file")
            records = traces.parse(item.json)
        except UserError as error:
            _complain(where, error)
            self.status = 2
            return
        for record in records:
            self._separate(False)
            _print([traces.headline(record)])
            for caption, explanation in self._trace.explain(record):
                line = f"{caption} {summary(explanation)}".strip() if self._args.brief else caption
                _print([f"{_MARGIN}{line}"] * bool(line))
                self._explanation(explanation, where)
                self._gap = True

    def _separate(self, next_too: bool) -> None:
        if self._gap and not self._args.brief:
            print()
        self._gap = next_too


def _is_file(argument: str) -> bool:
    """Hex is always hex, even if a file has that name."""
    try:
        parse_hex(argument)
    except UserError:
        return os.path.exists(argument) or bool(re.search(r"/|\\|\.[a-z]*[g-z]", argument))
    return False


def _pasted(args: argparse.Namespace) -> int | None:
    """The arguments as lines of a log, or as one message. None if they name a file."""
    decoder, text = _Decoder(args, None), " ".join(args.hex)
    items = list(decoder.finder(lines.chunks(enumerate(text.splitlines(), 1))))
    frames = [item for item in items if isinstance(item, Frame)]
    if not frames and all(map(_is_file, args.hex)):
        return None
    try:
        data = parse_hex(text)
    except UserError:
        if not frames:
            raise
    else:
        if len(frames) < 2 and not any(frame.whole and frame.layer != "apdu" for frame in frames):
            whole = any(frame.whole and frame.data == data for frame in frames)
            items = [Frame(data, args.layer or "", Origin("line 1"), whole)]
    for item in items:
        decoder.show(item)
    if unknown := sum(item.size for item in items if isinstance(item, Unknown)):
        _complain("", f"{count(unknown, 'byte')} not recognised")
        return 2
    return decoder.status


def run(args: argparse.Namespace) -> int:
    if args.hex in ([], ["-"]):
        if sys.stdin is None:
            raise UserError("no hex digits given, and standard input is closed")
        return _Decoder(args, "").read(sys.stdin.buffer, "standard input")
    are_files = all(os.path.exists(path) and _is_file(path) for path in args.hex)
    if not are_files and (status := _pasted(args)) is not None:
        return status
    status = 0
    for path in args.hex:
        with open(path, "rb") as file:
            status = max(status, _Decoder(args, f"{path}: ").read(file, path))
    return status
