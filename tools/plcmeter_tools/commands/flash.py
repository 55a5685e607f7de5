"""Put the firmware on a board that runs MicroPython.

Only the modules that the configuration needs are copied. The meter's stored state is kept.
"""

import argparse

from .. import options
from ..deploy.bundle import board_names
from ..deploy.flashing import ROLES, flash


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--board", metavar="NAME", help=f"{' or '.join(board_names())} (default: ask the board)"
    )
    parser.add_argument("--port", default="auto", help="as mpremote names it (default: auto)")
    options.add_config(parser, "(default: the board's own meter.json, if it has one)")
    parser.add_argument(
        "--role",
        choices=ROLES,
        default="meter",
        help="a modem joins this computer to the line, for --modem (default: meter)",
    )


def run(args: argparse.Namespace) -> None:
    flash(args.port, args.board, args.config, print, args.preset, args.role)
