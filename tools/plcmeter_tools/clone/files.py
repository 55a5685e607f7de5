"""The sources that are files."""

import argparse

from ..inputs import UserError
from .observed import Observed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="SOURCE", help="a file to clone")


def read(args: argparse.Namespace) -> Observed:
    raise UserError(f"{args.source}: not a kind of file that can be cloned")
