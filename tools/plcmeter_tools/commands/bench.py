"""Measure the figures of docs/performance.md again.

Brackets give 95 % confidence intervals. The modem takes about three minutes and the soak
five, the network two, and the emulated Pico half an hour.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from .. import options
from ..bench.figures import Row
from ..inputs import UserError


def _modem(args: argparse.Namespace) -> Iterator[Row]:
    from ..bench import modem, plots

    curves: modem.Curves = {}
    yield from modem.measure(modem.Trial(args.subframes, args.seed), curves)
    if args.plot:
        plots.draw(curves, Path(args.plot))


def _demodulate(args: argparse.Namespace) -> Iterator[Row]:
    from ..bench import demodulate

    yield from demodulate.measure(args.seed)


def _serve(args: argparse.Namespace) -> Iterator[Row]:
    from ..bench import throughput

    yield from throughput.measure()
    yield from throughput.measure_control()
    yield from throughput.measure_many()
    yield from throughput.measure_preset()


def _network(args: argparse.Namespace) -> Iterator[Row]:
    from ..bench import network

    for meters in args.meters:
        for name, value in network.measure(meters).items():
            if name != "meters":
                yield Row(f"{meters:,} meters: {name.replace('_', ' ')}", value)


def _pico(args: argparse.Namespace) -> Iterator[Row]:
    try:
        from ..bench import pico
    except ModuleNotFoundError as error:
        raise UserError(f"{error.name} is missing: pip install 'rp2040py[fs]==0.3.6'") from None

    yield from pico.minimal(args.seed)
    yield from pico.default(args.seed)
    yield from pico.jammed(args.seed)
    yield from pico.repl(args.seed)
    yield from pico.associations(args.seed)
    yield from pico.associations(args.seed, 10, erase_ms=400)


def _esp32(args: argparse.Namespace) -> Iterator[Row]:
    from ..bench import esp32

    yield from esp32.measure()


def _limits(args: argparse.Namespace) -> Iterator[Row]:
    from ..bench import limits

    yield from limits.measure()


def _soak(args: argparse.Namespace) -> Iterator[Row]:
    from ..bench import soak

    yield from soak.measure(args.seed)


def _decode(args: argparse.Namespace) -> Iterator[Row]:
    from ..bench import decode

    yield from decode.measure()


_PARTS = {
    "modem": _modem,
    "demodulate": _demodulate,
    "serve": _serve,
    "limits": _limits,
    "soak": _soak,
    "network": _network,
    "decode": _decode,
    "pico": _pico,
    "esp32": _esp32,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(_PARTS)} (default: all but esp32)"
    )
    parser.add_argument(
        "--subframes",
        type=options.number(int, 1, 100000),
        default=400,
        metavar="N",
        help="behind each figure of the modem (default: 400)",
    )
    parser.add_argument(
        "--meters",
        type=options.number(int, 1, 3071),
        nargs="+",
        default=[600, 3071],
        metavar="N",
        help="the sizes of the network (default: 600 3071)",
    )
    parser.add_argument("--plot", metavar="F.png", help="draw the modem's curves")
    options.add_seed(parser)


def run(args: argparse.Namespace) -> int:
    for part in args.parts:
        if part not in _PARTS:
            raise UserError(f"there is no part {part!r}; there are {', '.join(_PARTS)}")
    if args.plot:
        from ..waveforms.scope import check_path

        check_path(args.plot)
    status = 0
    for part in args.parts or [name for name in _PARTS if name != "esp32"]:
        print(f"# {part}", flush=True)
        try:
            for row in _PARTS[part](args):
                print(row, flush=True)
        except UserError as error:
            print(f"plcmeter: {part} was not measured: {error}", file=sys.stderr)
            status = 2
    return status
