"""The `plcmeter` command."""

import argparse
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from typing import NoReturn

import plcmeter

from . import commands
from .inputs import UserError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message} (see '{self.prog} --help')")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(prog="plcmeter", description="A DLMS/COSEM test meter for S-FSK power lines.")
    parser.add_argument("--version", action="version", version=f"plcmeter {plcmeter.__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    # Loading only the chosen command keeps NumPy out of those that do not use it.
    for name in [chosen] if chosen in names else names:
        module = importlib.import_module(f"{commands.__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        subparser = subparsers.add_parser(name, help=summary, description=module.__doc__)
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    """A command's last positional may be called `words`: those then go on after an option."""
    parser = _parser(argv[0] if argv else None)
    args, rest = parser.parse_known_args(argv)
    if "words" in args and not any(word.startswith("-") for word in rest):
        args.words = [*args.words, *rest]
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return args


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 if the job failed, 2 for a mistake in the input."""
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that its encoding lacks
    try:
        args = _parse(argv)
        status = args.run(args) or 0
        sys.stdout.flush()
        return status
    except UserError as error:
        print("plcmeter:", "\\n".join(str(error).splitlines()), file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader has seen enough. Keep the interpreter's last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"plcmeter: {where}{error.strerror or error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
