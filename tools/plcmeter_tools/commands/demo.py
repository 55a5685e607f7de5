"""A concentrator finds, registers and reads a meter over a noisy simulated line.

With --modem it works on a real line instead, and reads every meter that it finds there.
"""

import argparse
import struct

from plcmeter import config
from plcmeter.meter import Meter
from plcmeter.phy import SLOT_BITS
from plcmeter.trace import Drop

from .. import modem_options, options
from ..concentrator import Concentrator, ConversationError
from ..concentrator.tour import INITIATOR_TITLE, Tour
from ..line import Line
from ..network.feeder import load
from ..network.site import NOBODY, Site

_EBN0 = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ebn0",
        type=options.number(float, -20, 100),
        metavar="DB",
        help=f"the energy of a bit over the noise density (default: {_EBN0})",
    )
    options.add_seed(parser)
    options.add_trace(parser)
    modem_options.add_site(parser)
    options.add_config(parser, "with --modem: the meters' configuration, for its clients")


def run(args: argparse.Namespace) -> int:
    modem_options.check_site(args, "ebn0 trace trace-file")
    if args.modem is not None:
        plan = load({"config": options.settings(args), "meters": [{}], "read": None}, {})
        with modem_options.open_site(args, plan) as site:
            return _tour_site(site, args.registered)
    modem_options.refuse(args, "config", "needs --modem")
    args.ebn0 = _EBN0 if args.ebn0 is None else args.ebn0
    with options.meter_trace(args) as trace:
        return _tour(
            Meter(options.settings(args), options.seeded_environment(args.seed, trace)), args
        )


def _tour_site(site: Site, registered: int | None) -> int:
    print(f"{modem_options.describe(site.modem)}\n\nLooking for meters.", flush=True)
    shown = set()

    def progress(step: str) -> None:
        for name, record in site.records.items():
            if name not in shown:
                shown.add(name)
                title = record.title.hex().upper() or "of unknown title"
                how = "was registered already" if step.startswith("asking") else "is registered"
                print(f"Slot {site.modem.slot}: meter {title} {how} as {name}.", flush=True)

    try:
        site.commission(registered, progress)
    except ConversationError as error:
        print(f"\nFailed in slot {site.modem.slot}: {error}.")
        return 1
    if not site.meters:
        print(NOBODY)
        return 1
    read = 0
    for name, record in site.meters.items():
        level = site.concentrator.levels.get(record.address)
        print(f"\nMeter {name}" + f", heard at {level} dBuV" * (level is not None))
        tour = Tour(site.concentrator, site.scenario.common, lambda line: print(line, flush=True))
        try:
            if not record.registered:
                raise ConversationError(
                    f"it reported, but could not be registered: {record.problem}"
                )
            tour.run(record.address)
            read += 1
        # The last two are for a meter whose values are not of the types that its classes have.
        except (ConversationError, Drop, TypeError, struct.error) as error:
            print(f"Failed in slot {site.modem.slot}: {error}.")
    print(
        f"\n{read} of {len(site.meters)} meters were found, registered and read in {site.slots} "
        f"slots ({site.slots * site.modem.slot_seconds:.1f} s on the line), "
        f"with {len(site.concentrator.exchanges)} requests."
    )
    return 0 if read == len(site.meters) else 1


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
