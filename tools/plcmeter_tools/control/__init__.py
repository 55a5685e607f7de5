"""`--control`: the JSON API and the page of running meters. docs/control.md describes them.

`server` speaks HTTP on a thread of its own. `api` touches a meter only in a turn between its
requests, through `controlled`, which the fixtures use too.
"""

import argparse
import contextlib
import os
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..inputs import UserError
from ..options import number

if TYPE_CHECKING:
    from .server import ControlServer

TOKEN_VARIABLE = "PLCMETER_TOKEN"


def given_token() -> str | None:
    """From the environment, since any user can read a command line."""
    token = os.environ.get(TOKEN_VARIABLE) or None
    if token and not re.fullmatch(r"[A-Za-z0-9._~+/=-]{16,256}", token):
        raise UserError(f"{TOKEN_VARIABLE}: expected 16 to 256 letters, digits or ._~+/=-")
    return token


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--control",
        metavar="PORT",
        type=number(int, 0, 65535),
        help="take orders on this port: from plcmeter ctl, a JSON API or a browser",
    )


@contextlib.contextmanager
def listening(host: str, port: int | None) -> "Iterator[ControlServer | None]":
    """The server that `--control` asks for, if it does. Only then is aiohttp imported."""
    if port is None:
        yield None
        return
    from .server import ControlServer

    with contextlib.closing(ControlServer(host, port, given_token())) as server:
        yield server
