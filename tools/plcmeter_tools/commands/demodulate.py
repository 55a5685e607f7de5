"""Print each MAC frame of a recording that has a good FCS, as one line of hex.

Standard error says why a frame was dropped, or why none was found.
"""

import argparse
import contextlib
import sys

from .. import options
from ..inputs import UserError
from ..waveforms import samples, tables
from ..waveforms.recordings import Recording


def _rate(text: str) -> float:
    if not 1 <= (rate := tables.quantity(text)) <= tables.MAX_RATE:
        raise argparse.ArgumentTypeError(f"expected a rate such as 192000 or 2.5M, got {text!r}")
    return rate


def _interval(text: str) -> float:
    if not 1 / tables.MAX_RATE <= (seconds := tables.quantity(text)) <= 1:
        raise argparse.ArgumentTypeError(f"expected a time such as 4e-6 or 4us, got {text!r}")
    return 1 / seconds


def _format(text: str) -> samples.RawFormat:
    try:
        return samples.RawFormat.parse(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected one of {samples.FORMATS}, with be after it for big-endian, got {text!r}"
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        metavar="FILE",
        help="a WAV file, an oscilloscope's CSV or raw samples; '-' is standard input",
    )
    parser.add_argument("--plot", metavar="F.png", help="draw what the receiver saw")
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument(
        "--rate", type=_rate, metavar="HZ", help="samples a second, in place of what the file says"
    )
    timing.add_argument(
        "--interval", dest="rate", type=_interval, metavar="SECONDS", help="the same as a time"
    )
    parser.add_argument(
        "--format",
        type=_format,
        help=f"the file is raw samples of this type: {samples.FORMATS}; add be for big-endian",
    )
    parser.add_argument(
        "--channels",
        type=options.number(int, 1, tables.MAX_COLUMNS),
        metavar="N",
        help="how many channels take turns in raw samples (default: 1)",
    )
    options.add_line(parser)


def run(args: argparse.Namespace) -> None:
    config = options.modem_config(args)
    if args.channels and not args.format:
        raise UserError("--channels is for raw samples, which also need --format")
    name = "standard input" if args.recording == "-" else args.recording
    with contextlib.ExitStack() as files:
        read = samples.read(args.recording, files, args.rate, args.format, args.channels or 1)
        recording = Recording(read, name, config["line"], config["mac"])
        if read.note:
            print(f"{name}: {read.note}", file=sys.stderr)
        _listen(args, recording, name)


def _listen(args: argparse.Namespace, recording: Recording, name: str) -> None:
    line = recording.line
    if args.plot:
        from ..waveforms import scope

        scope.check_path(args.plot)
        for channel in range(recording.channels):
            recording.scopes[channel] = scope.Scope(recording.line, recording.seconds)
    found = 0
    for heard in recording.frames(options.stderr_trace(("drop",))):
        print(heard.frame.hex().upper(), flush=True)
        found += 1
    if args.plot:
        scope.draw(recording.scopes, name, args.plot)
    if recording.cut_short:
        cause = "the recording ends within a subframe"
    elif found:
        return
    elif recording.subframes:
        cause = f"{recording.subframes} subframes were heard, but they make no good frame"
    else:
        cause = (
            f"no preamble at {line['baud']} baud with mark {line['mark_hz']} Hz and space "
            f"{line['space_hz']} Hz (see --baud, --mark and --space)"
        )
    print(f"{name}: {cause}", file=sys.stderr)
