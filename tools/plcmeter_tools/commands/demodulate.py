"""Print each MAC frame of a recording that has a good FCS, as one line of hex.

Standard error says why a frame was dropped, or why none was found.
"""

import argparse
import sys

from .. import options
from ..recordings import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="F.wav")
    options.add_line(parser)


def run(args: argparse.Namespace) -> None:
    config = options.modem_config(args)
    line = config["line"]
    recording = Recording(args.recording, line, config["mac"]["frame_indicator"])
    found = 0
    for heard in recording.frames(options.stderr_trace(("drop",))):
        print(heard.frame.hex().upper(), flush=True)
        found += 1
    if found:
        return
    if recording.subframes:
        cause = f"{recording.subframes} subframes were heard, but they make no good frame"
    else:
        cause = (
            f"no preamble at {line['baud']} baud with mark {line['mark_hz']} Hz and space "
            f"{line['space_hz']} Hz (see --baud, --mark and --space)"
        )
    print(f"{args.recording}: {cause}", file=sys.stderr)
