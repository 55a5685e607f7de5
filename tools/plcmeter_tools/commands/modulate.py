"""Turn MAC frames into a WAV file.

Each frame runs from NS to FCS. A wrong NS or FCS is sent as it is, with a warning.
"""

import argparse
import sys

from plcmeter.config.links import MAX_SAMPLE_RATE
from plcmeter.link import mac_frame
from plcmeter.phy import least_sample_rate
from plcmeter.trace import Drop

from .. import options
from ..inputs import UserError, parse_hex, read_lines
from ..waveforms import recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "frames",
        nargs="+",
        metavar="HEX",
        help="a frame; '-' reads one a line from standard input",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="F.wav",
        help="16-bit mono WAV; '-' is standard output",
    )
    options.add_line(parser)
    parser.add_argument(
        "--rate",
        type=options.number(int, 8000, MAX_SAMPLE_RATE),
        metavar="HZ",
        help="the sample rate (default: 192000)",
    )


def _frames(texts: list[str]) -> list[bytes]:
    if texts == ["-"]:
        texts = [line for line in read_lines(sys.stdin.buffer, "standard input") if line.strip()]
    frames = [parse_hex(text) for text in texts]
    # One frame typed with spaces and no quotes arrives as many arguments.
    if frames and all(len(frame) <= 4 for frame in frames):
        frames = [b"".join(frames)]
    if not frames:
        raise UserError("no frames were given")
    for number, frame in enumerate(frames, 1):
        count, rest = divmod(len(frame), mac_frame.SUBFRAME_SIZE)
        if rest or count > 7:
            raise UserError(
                f"frame {number} has {len(frame)} bytes; a MAC frame from NS to FCS "
                f"is 1 to 7 subframes of {mac_frame.SUBFRAME_SIZE}"
            )
    return frames


def run(args: argparse.Namespace) -> None:
    config = options.modem_config(args)
    line = config["line"]
    line["sample_rate"] = args.rate or line["sample_rate"]
    if line["sample_rate"] < least_sample_rate(line):
        raise UserError(f"--rate: these tones need at least {least_sample_rate(line)} Hz")
    if args.output == "-" and sys.stdout.isatty():
        raise UserError("-o -: standard output is a terminal; redirect it, or name a file")
    frames = _frames(args.frames)
    seconds = recordings.write(args.output, frames, line, config["mac"])
    for number, frame in enumerate(frames, 1):
        try:
            mac_frame.check(frame)
        except Drop as reason:
            print(f"warning: frame {number}: {reason}", file=sys.stderr)
    name = "standard output" if args.output == "-" else args.output
    print(f"{name}: {seconds:.2f} s at {line['sample_rate']} Hz", file=sys.stderr)
