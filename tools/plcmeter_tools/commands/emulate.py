"""Run the firmware on an emulated Pico, and read it over the line.

The Pico boots stock MicroPython with the files that 'flash' would copy. The image is the one
that MICROPYTHON_UF2 names, else the official one, downloaded once. It takes a minute or two,
and needs Node.js.
"""

import argparse

from .. import options
from ..concentrator import ConversationError
from ..concentrator.tour import Tour
from ..deploy.bundle import Bundle, default_settings
from ..inputs import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_seed(parser)
    parser.add_argument(
        "--erase-ms",
        type=_milliseconds,
        default=45,
        metavar="MS",
        help="how long the flash takes to erase a sector (default: 45; the worst is 400)",
    )


def _milliseconds(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 4 and int(text) <= 2000):
        raise argparse.ArgumentTypeError(f"expected 0 to 2000, got {text!r}")
    return int(text)


def run(args: argparse.Namespace) -> int:
    try:
        from ..emulator.bench import Bench
        from ..emulator.pico import EmulationError, Silicon
    except ModuleNotFoundError as error:
        raise UserError(f"{error.name} is missing: pip install 'rp2040py[fs]==0.3.6'") from None

    settings = options.settings(args) if args.config or args.preset else default_settings("pico")
    bundle = Bundle("pico", settings, args.config or args.preset or "meter.json")
    if not bundle.config["llc"]:
        raise UserError(f"{args.config}: llc: the list is empty, so there is no line to test")
    try:
        bench = Bench(bundle, seed=args.seed, silicon=Silicon(args.erase_ms))
        print(f"The emulated Pico booted in {bench.boot_seconds:.1f} s.\n", flush=True)
        tour = Tour(bench.concentrator, bundle.config, lambda text: print(text, flush=True))
        tour.run()
        idle, receiving = bench.idle_load(), bench.receiving_load()
        heard, errors = bench.evaluate("(port.modem.subframes, runner.last_error)")
        missed = bench.line.subframes - heard
        allocated, free = bench.allocation(), bench.free_heap()
    except (ConversationError, EmulationError) as error:
        print(f"\nFAIL (emulated): {error}")
        return 1
    if errors:
        print(f"\nThe firmware raised {errors}")
    lost = bench.concentrator.lost
    passed = not (missed or lost or errors)
    delays = [
        f"at most {max(delays)} before a {kind} reply"
        for kind, delays in (("plain", tour.read_delays), ("ciphered", tour.ciphered_delays))
        if delays
    ]
    print(
        f"\n{'PASS' if passed else 'FAIL'} (emulated): CPU {idle:.0%} listening and "
        f"{receiving:.0%} receiving, {lost} exchanges lost, {missed} subframes missed, "
        f"{allocated} bytes allocated while listening, free heap {free // 1024} KB, "
        f"idle slots {' and '.join(delays)}"
    )
    return 0 if passed else 1
