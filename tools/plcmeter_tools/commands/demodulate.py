"""Print each MAC frame of a recording that has a good FCS, as one line of hex.

Standard error says why a frame was dropped, or why none was found.
"""

import argparse
import sys

from .. import options
from ..waveforms.recordings import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="F.wav")
    parser.add_argument("--plot", metavar="F.png", help="draw what the receiver saw")
    options.add_line(parser)


def run(args: argparse.Namespace) -> None:
    config = options.modem_config(args)
    line = config["line"]
    recording = Recording(args.recording, line, config["mac"]["frame_indicator"])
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
        scope.draw(recording.scopes, args.recording, args.plot)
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
    print(f"{args.recording}: {cause}", file=sys.stderr)
