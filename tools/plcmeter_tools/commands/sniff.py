"""Show every frame that a modem hears, field by field. It sends nothing.

Each frame has a heading with its slot and level, and then what `decode` reads in it.
Ctrl-C ends it.
"""

import argparse
import contextlib
import sys

from plcmeter.initiator.mac import COPY, DAMAGED

from .. import modem_options, options
from ..concentrator.mac import Heard
from ..explain import explain, render


def add_arguments(parser: argparse.ArgumentParser) -> None:
    modem_options.add_modem(parser, required=True)
    parser.add_argument(
        "--count", type=options.number(int, 1, 10**9), metavar="N", help="end after N frames"
    )
    parser.add_argument(
        "--hex",
        action="store_true",
        help="one line for each frame, which 'plcmeter decode' can read later, with keys",
    )


def _heading(heard: Heard) -> str:
    heading = f"slot {heard.slot}, {heard.level} dBuV"
    if heard.kind == COPY:
        return f"{heading}, a repetition with credit {heard.frame.cc} of {heard.frame.ic}"
    return heading + ", damaged" * (heard.kind == DAMAGED)


def _show(heard: Heard) -> None:
    print(_heading(heard))
    if heard.kind != COPY:
        explanation = explain(heard.data, "mac")
        for line in render(explanation.fields):
            print(line)
        for problem in explanation.problems:
            print(f"offset {problem.offset}: {problem.cause}")
        if explanation.malformed:
            print(heard.data.hex().upper())
    print()


def run(args: argparse.Namespace) -> None:
    with modem_options.open_modem(args) as modem, contextlib.suppress(KeyboardInterrupt):
        print(modem_options.describe(modem), file=sys.stderr, flush=True)
        for count, heard in enumerate(modem.sniff(), 1):
            if modem.lost:
                print(f"{modem.lost} frames were lost: we were too slow", file=sys.stderr)
                modem.lost = 0
            if args.hex:
                print(f"{heard.data.hex().upper()}  # {_heading(heard)}")
            else:
                _show(heard)
            sys.stdout.flush()
            if count == args.count:
                return
