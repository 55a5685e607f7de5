"""Turn another meter into a configuration."""

import argparse
import sys

from ..clone import files, output
from ..inputs import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", required=True, help="the configuration to write")
    add("--force", action="store_true", help="overwrite that file if it exists")
    add(
        "--carry-on",
        action="store_true",
        help="let the load model carry the registers and profiles on from where they stood",
    )
    files.add_arguments(parser)


def _say(text: str) -> None:
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text), file=sys.stderr)


def run(args: argparse.Namespace) -> int:
    if args.source is None:
        raise UserError("give a file to clone")
    output.check_target(args.output, args.force)
    meter = files.read(args)
    notes = output.write(meter, args.output, args.carry_on, False)
    _say(f"Wrote {args.output}, from {len(meter.objects)} objects.")
    if notes:
        _say("Not carried over as it was:")
    for note in notes:
        _say(f"  {note}")
    _say(output.PERSONAL)
    return 0
