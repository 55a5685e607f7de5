"""A concentrator finds, registers and reads a meter over a noisy simulated line."""

import argparse

from plcmeter import config
from plcmeter.meter import Meter
from plcmeter.phy import SLOT_BITS

from .. import options
from ..concentrator import Concentrator, ConversationError
from ..concentrator.tour import INITIATOR_TITLE, Tour
from ..line import Line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ebn0",
        type=options.number(float, -20, 100),
        default=16,
        metavar="DB",
        help="the energy of a bit over the noise density (default: 16)",
    )
    options.add_seed(parser)
    options.add_trace(parser)


def run(args: argparse.Namespace) -> int:
    with options.meter_trace(args) as trace:
        return _tour(Meter(env=options.seeded_environment(args.seed, trace)), args)


def _tour(meter: Meter, args: argparse.Namespace) -> int:
    line = Line(meter, args.ebn0, args.seed)
    settings = line.settings
    slot = SLOT_BITS / settings["baud"]
    print(
        f"Simulated line: mark {settings['mark_hz'] / 1000:g} kHz, "
        f"space {settings['space_hz'] / 1000:g} kHz, {settings['baud']} baud, "
        f"slots of {slot * 1000:g} ms, noise at Eb/N0 {args.ebn0:g} dB\n"
    )
    concentrator = Concentrator(line, INITIATOR_TITLE)
    try:
        Tour(concentrator, config.load()).run()
    except ConversationError as error:
        print(f"\nFailed in slot {line.slot}: {error}.")
        return 1
    print(
        f"\nThe meter was found, registered and read in {line.slot} slots "
        f"({line.slot * slot:.1f} s on the line), with {len(concentrator.exchanges)} requests."
    )
    return 0
