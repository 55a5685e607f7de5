"""Turn another meter into a configuration."""

import argparse

from ..clone import files
from ..inputs import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    files.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.source is None:
        raise UserError("give a file to clone")
    for note in files.read(args).notes:
        print(note)
