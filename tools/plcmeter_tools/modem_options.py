"""The options of the commands that work on a real line, through a modem."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .concentrator.modem import TIMEOUT, ModemPort
from .inputs import UserError, parse_hex
from .options import number

if TYPE_CHECKING:
    from .network.scenario import Scenario
    from .network.site import Site


def add_modem(parser: argparse.ArgumentParser, required: bool = False) -> None:
    parser.add_argument(
        "--modem",
        metavar="PORT",
        required=required,
        help="work on a real line, through the board that is a modem on this serial port",
    )
    parser.add_argument(
        "--timeout",
        type=number(float, 0.1, 86400),
        metavar="SECONDS",
        help=f"how late the modem may answer (default: {TIMEOUT:g})",
    )


def add_site(parser: argparse.ArgumentParser) -> None:
    add_modem(parser)
    add = parser.add_argument
    add("--title", metavar="HEX", help="with --modem: the concentrator's system title")
    add(
        "--max-credit",
        type=number(int, 0, 7),
        metavar="N",
        help="with --modem: the most repeaters in a row; 0 is quickest on a bench (default: 7)",
    )
    add(
        "--registered",
        type=number(int, 0, 0xBFF),
        metavar="N",
        help="with --modem: look for meters that are registered already at addresses 1 to N "
        "(default: until two in a row are silent)",
    )


def refuse(args: argparse.Namespace, names: str, why: str) -> None:
    """Raises UserError if one of these options was given."""
    for name in names.split():
        value = getattr(args, name.replace("-", "_"))
        if value is not None and value is not False:
            raise UserError(f"--{name} {why}")


def check_site(args: argparse.Namespace, simulated: str) -> None:
    """`simulated` names the options that mean nothing on a real line."""
    if args.modem is None:
        refuse(args, "timeout title max-credit registered", "needs --modem")
    else:
        refuse(args, simulated, "is for a simulated line, not for --modem")


def open_modem(args: argparse.Namespace) -> "contextlib.closing[ModemPort]":
    return contextlib.closing(ModemPort(args.modem, args.timeout or TIMEOUT))


@contextlib.contextmanager
def open_site(args: argparse.Namespace, scenario: "Scenario") -> Iterator["Site"]:
    from .network.site import Site

    title, address = scenario.concentrators[0]
    if args.title is not None:
        try:
            given = parse_hex(args.title)
        except UserError:
            given = b""
        if len(given) != len(title):
            raise UserError(f"--title: expected {len(title)} bytes in hex, as the meters' have")
        scenario.concentrators[0] = given, address
    if args.max_credit is not None:
        scenario.max_credit = args.max_credit
    with open_modem(args) as modem:
        yield Site(modem, scenario)


def describe(modem: ModemPort) -> str:
    tuning = modem.tuning
    return (
        f"Modem on {modem.name}: mark {tuning['mark_hz'] / 1000:g} kHz, "
        f"space {tuning['space_hz'] / 1000:g} kHz, {tuning['baud']} baud, "
        f"slots of {modem.slot_seconds * 1000:g} ms"
    )
