"""Turn another meter into a configuration.

The source is a file, or a live meter, which is only ever read.
"""

import argparse
import os
import sys

from ..clone import connection, files, output, redaction
from ..clone.observed import Observed
from ..clone.session import Lost
from ..inputs import UserError

_INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", required=True, help="the configuration to write")
    add("--force", action="store_true", help="overwrite that file if it exists")
    add(
        "--carry-on",
        action="store_true",
        help="let the load model carry the registers and profiles on from where they stood",
    )
    add(
        "--redact",
        action="store_true",
        help="replace identifiers and secrets, and disguise readings, to share the clone",
    )
    files.add_arguments(parser)
    connection.add_arguments(parser)


def _say(text: str) -> None:
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text), file=sys.stderr)


def _list(heading: str, items: list[str]) -> None:
    for line in [heading] + [f"  {item}" for item in items] if items else ():
        _say(line)


def _finish(meter: Observed, args: argparse.Namespace) -> None:
    kept = redaction.redact(meter) if args.redact else []
    notes = output.write(meter, args.output, args.carry_on, args.redact)
    count = len(meter.objects)
    _say(f"Wrote {args.output}, from {count} object{'s' * (count != 1)}.")
    _list("Not carried over as it was:", notes)
    _list("These strings were kept. Check them before you share the file:", kept)
    _say(output.REDACTED if args.redact else output.PERSONAL)


def _live(args: argparse.Namespace) -> int:
    partial = connection.journal_path(args)
    if os.path.lexists(partial) and not (args.resume or args.force):
        raise UserError(f"{partial} is from an earlier run; give --resume, or --force to restart")
    source = connection.LiveSource(args)
    output.check_target(args.output, args.force or args.resume)
    status, problem = 0, ""
    try:
        source.read()
    except Lost as error:
        status, problem = 1, str(error)
    except KeyboardInterrupt:
        status, problem = _INTERRUPTED, "interrupted"
    if source.visit.unread and not status:
        status, problem = 1, f"{source.visit.unread} of its attributes could not be read"
    meter = source.meter
    if status:
        meter.note("The reading is incomplete.")
    if not status or source.visit.worth_writing():
        _finish(meter, args)
    if not status:
        source.journal.discard()
    elif source.journal.replies:
        problem += f"; what was read is in {partial}, unredacted, and --resume goes on from there"
    if status:
        _say(f"plcmeter: {problem}")
    return status


def run(args: argparse.Namespace) -> int:
    if len(connection.ways(args)) + (args.source is not None) != 1:
        raise UserError("give one source: a file, --tcp, --hdlc, --serial or --modem")
    if args.source is None:
        return _live(args)
    if args.resume or args.rows or args.start or args.end:
        raise UserError("--resume, --rows, --from and --to are for a live meter")
    output.check_target(args.output, args.force)
    if os.path.exists(args.output) and os.path.samefile(args.source, args.output):
        raise UserError(f"{args.output} is the source, which is never overwritten")
    _finish(files.read(args), args)
    return 0
