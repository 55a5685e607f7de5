"""Run the firmware on an emulated Pico, and read it over the line.

The Pico boots stock MicroPython with the files that 'flash' would copy. The image is the one
that MICROPYTHON_UF2 names, else the official one, downloaded once. It takes some minutes.
"""

import argparse

from .. import options
from ..concentrator import ConversationError
from ..concentrator.tour import Tour
from ..deploy.bundle import Bundle, default_settings
from ..inputs import UserError, read_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_seed(parser)


def run(args: argparse.Namespace) -> int:
    try:
        from ..emulator.bench import Bench
        from ..emulator.pico import EmulationError
    except ModuleNotFoundError as error:
        raise UserError(f"{error.name} is missing: pip install 'rp2040py[fs]==0.3.6'") from None

    settings = read_settings(args.config) if args.config else default_settings("pico")
    bundle = Bundle("pico", settings, args.config or "meter.json")
    if not bundle.config["llc"]:
        raise UserError(f"{args.config}: llc: the list is empty, so there is no line to test")
    try:
        bench = Bench(bundle, seed=args.seed)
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
    passed = not missed and not errors
    delays = [
        f"at most {max(delays)} before a {kind} reply"
        for kind, delays in (("plain", tour.read_delays), ("ciphered", tour.ciphered_delays))
        if delays
    ]
    print(
        f"\n{'PASS' if passed else 'FAIL'} (emulated): CPU {idle:.0%} listening and "
        f"{receiving:.0%} receiving, {missed} subframes missed, {allocated} bytes allocated "
        f"while listening, free heap {free // 1024} KB, "
        f"idle slots {' and '.join(delays)}"
    )
    return 0 if passed else 1
