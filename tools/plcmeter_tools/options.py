"""Command-line options that several commands share."""

import argparse
import contextlib
import math
import os
import random
import re
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

from plcmeter import config
from plcmeter.config import links
from plcmeter.environment import Environment
from plcmeter.ports.trace_file import TraceFile
from plcmeter.trace import Trace, format_record

from . import presets
from .inputs import UserError, read_settings

if TYPE_CHECKING:
    from plcmeter.trace import Record

_LINE_FLAGS = {"mark_hz": "--mark", "space_hz": "--space", "baud": "--baud"}


def number(kind: type, low: float, high: float) -> Callable[[str], Any]:
    """An argparse type for a number within limits."""

    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            what = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"expected {what} from {low} to {high}, got {text!r}")
        return value

    return parse


def add_config(
    parser: argparse.ArgumentParser, text: str = "a JSON configuration of the meter"
) -> None:
    parser.add_argument("--config", metavar="FILE", help=text)
    add_preset(parser)


def add_preset(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--preset",
        type=str.lower,
        choices=presets.names(),
        metavar="NAME",
        help=f"a kind of meter, under the file's keys: {', '.join(presets.names())}",
    )


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """What the flags of `add_config` ask for."""
    return read_settings(args.config, args.preset)


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=number(int, 0, 2**32 - 1), default=0, help="of all randomness (default: 0)"
    )


def add_trace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trace", action="store_true", help="show the meter's whole trace on standard error"
    )
    add_trace_file(parser)


def add_trace_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trace-file",
        metavar="FILE",
        help="add the trace to this file as JSON Lines, with every APDU; '-' is standard error",
    )


def add_line(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--mark", dest="mark_hz", metavar="HZ", help="tone of a 1 (default: 63300)"
    )
    parser.add_argument(
        "--space", dest="space_hz", metavar="HZ", help="tone of a 0 (default: 74000)"
    )
    parser.add_argument("--baud", type=int, help="300 to 2400, or 360 to 2880 (default: 2400)")


def modem_config(args: argparse.Namespace) -> dict[str, Any]:
    """The configuration with the line's flags applied. The caller checks the sample rate."""
    loaded = config.load(settings(args))
    given = {key: getattr(args, key) for key in _LINE_FLAGS if getattr(args, key) is not None}
    try:
        loaded["line"] = links.LINE({**loaded["line"], **given})
        links.check_line({**loaded["line"], "sample_rate": links.MAX_SAMPLE_RATE})
    except config.ConfigError as error:
        raise UserError(
            f"{_LINE_FLAGS[error.key.removeprefix('line.')]}: {error.problem}"
        ) from None
    return loaded


def stderr_trace(events: tuple[str, ...] | None = None) -> Trace:
    """A trace that prints these events, or all of them."""

    def sink(record: "Record") -> None:
        if events is None or record["event"] in events:
            print(format_record(record), file=sys.stderr)

    return Trace(sink)


@contextlib.contextmanager
def trace_file(path: str | None) -> Iterator[TraceFile | None]:
    """The file of `--trace-file`, if one is given."""
    if path is None:
        yield None
        return
    with contextlib.closing(open_trace(path)) as stream:
        yield TraceFile(stream, path)


def open_trace(path: str) -> BinaryIO:
    """Opens a trace to add to it. Any other file is refused, so that a slip damages nothing."""
    if path == "-":
        return open(os.dup(2), "wb", buffering=0)
    try:
        last = b"\n"
        if os.path.isfile(path) and os.path.getsize(path):
            with open(path, "rb") as file:
                if not re.match(rb'\{"version": \d+, "(meter|time)": ', file.read(40)):
                    raise UserError(f"--trace-file: {path} exists and is not a trace")
                file.seek(-1, os.SEEK_END)
                last = file.read(1)
        stream = open(path, "ab", buffering=0)  # noqa: SIM115
        if last != b"\n":  # A full disk cut the last line short.
            stream.write(b"\n")
        return stream
    except OSError as error:
        raise UserError(f"--trace-file: {path!r}: {error.strerror}") from None


@contextlib.contextmanager
def meter_trace(args: argparse.Namespace, always: tuple[str, ...] = ()) -> Iterator[Trace]:
    """What the flags of `add_trace` ask for. The events in `always` are shown without a flag."""
    trace = stderr_trace(None if args.trace else always) if args.trace or always else Trace()
    with trace_file(args.trace_file) as file:
        if file:
            trace.sink = file.sink(None, trace.sink)
        yield trace


def seeded_environment(seed: int, trace: Trace | None = None) -> Environment:
    return Environment(trace, random.Random(seed).randbytes)
