"""A concentrator commissions many meters on a simulated feeder.

It finds, registers and reads them, and prints a table. With no scenario, the feeder is a small
built-in one. The exit status is 1 if a meter was not registered or not read. With --modem it works
on a real line instead. With --mac, another program is the feeder's concentrator.
"""

import argparse
import contextlib
import ipaddress
import re
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

from tqdm import tqdm

from plcmeter.ports import exposure
from plcmeter.ports.cpython import describe_error
from plcmeter.ports.sockets import describe
from plcmeter.trace import Trace, format_record

from .. import control, modem_options, options
from ..concentrator import ConversationError
from ..inputs import UserError
from ..network import table
from ..network.feeder import Feeder, load
from ..network.gateway import Gateway
from ..network.mac_server import MacServer
from ..network.scenario import FIDELITIES
from ..network.site import NOBODY, Site
from ..serving import launch

if TYPE_CHECKING:
    from plcmeter.trace import Record

    from ..control.server import ControlServer
    from ..network.pictures import Timeline

_PICTURE_TYPES = ".png", ".svg", ".pdf"
_MOST_SLOTS = 2000


def _picture(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in _PICTURE_TYPES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no directory {str(path.parent)!r}")
    return path


def _slots(text: str) -> range:
    match = re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", text)
    slots = range(int(match[1]), int(match[2]) + 1) if match else range(0)
    if not 0 < len(slots) <= _MOST_SLOTS:
        raise argparse.ArgumentTypeError(
            f"expected FIRST-LAST, at most {_MOST_SLOTS} slots, got {text!r}"
        )
    return slots


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", nargs="?", metavar="SCENARIO", help="a JSON file that describes the feeder")
    add("--fidelity", choices=FIDELITIES, help="instead of the scenario's")
    add("--seed", type=options.number(int, 0, 2**32 - 1), help="instead of the scenario's")
    add("--topology", metavar="F.png", type=_picture, help="draw the feeder")
    add("--timeline", metavar="F.png", type=_picture, help="draw who sends in which slot")
    add(
        "--slots",
        metavar="FIRST-LAST",
        type=_slots,
        default="0-299",
        help="those in the timeline (default: 0-299)",
    )
    add(
        "--gateway",
        metavar="PORT",
        type=options.number(int, 0, 65535),
        help="then serve the meters to DLMS clients, on TCP ports from PORT on; 0 takes free ones",
    )
    add(
        "--mac",
        metavar="PORT",
        type=options.number(int, 0, 65535),
        help="leave the meters NEW, and let a client of this TCP port send and hear MAC frames",
    )
    control.add_option(parser)
    add("--host", default="127.0.0.1", help="where those three listen (default: 127.0.0.1)")
    add("--trace", metavar="METER", help="show this meter's trace on standard error")
    options.add_preset(parser)
    options.add_trace_file(parser)
    modem_options.add_site(parser)


def _show(record: "Record") -> None:
    tqdm.write(format_record(record), sys.stderr)


def run(args: argparse.Namespace) -> int:
    modem_options.check_site(args, "fidelity seed topology timeline mac control trace trace-file")
    if args.modem is not None:
        return _run_site(args)
    if args.mac is not None:
        modem_options.refuse(
            args, "gateway topology", "needs the built-in concentrator, not --mac"
        )
    with options.trace_file(args.trace_file) as file:

        def trace(name: str) -> Trace | None:
            if args.trace not in (None, name) or not (args.trace or file):
                return None
            shown = None if args.trace is None else _show
            return Trace(file.sink(name, shown) if file else shown)

        feeder = Feeder(
            args.scenario, seed=args.seed, fidelity=args.fidelity, preset=args.preset, trace=trace
        )
        if args.control is None:
            return _run(feeder, args, None)
        with control.listening(launch.resolve(args.host), args.control) as server:
            return _run(feeder, args, server)


def _run(feeder: Feeder, args: argparse.Namespace, server: "ControlServer | None") -> int:
    if args.trace is not None and args.trace not in feeder.meters:
        raise UserError(f"--trace: no meter is named {args.trace!r}")
    host = None if args.gateway is None else _prepare_gateway(args, len(feeder.meters))
    timeline: Timeline | None = None
    if args.timeline or args.topology:
        from ..network import pictures

        timeline = pictures.Timeline(feeder, args.slots) if args.timeline else None

    if args.mac is None:
        _commission(feeder)
        print(f"{table.table(feeder)}\n\n{table.summary(feeder)}")
    else:
        _serve_mac(feeder, args, server)
    if args.topology:
        pictures.draw_topology(feeder, args.topology)
    if timeline:
        timeline.draw(args.timeline)
    if host and feeder.records:
        _serve(feeder, host, args.gateway, server)
    elif server and args.mac is None:
        _serve_control(feeder, server)
    return 1 if args.mac is None and table.failures(feeder) else 0


def _commission(feeder: Feeder) -> None:
    total = len(feeder.meters) * (2 if feeder.scenario.read else 1)
    layout = "{percentage:3.0f}% |{bar:30}| {elapsed}  {desc}"
    # With `disable` None, it shows only on a terminal.
    with tqdm(total=total, bar_format=layout, disable=None, leave=False, miniters=0) as bar:

        def progress(step: str, done: int) -> None:
            bar.set_description_str(f"slot {feeder.medium.slot:,}: {step}", refresh=False)
            bar.update(done - bar.n)

        feeder.commission(progress)


def _prepare_gateway(args: argparse.Namespace, count: int) -> str:
    """Find out before the long part whether it can listen. Returns the numeric address."""
    host = launch.resolve(args.host)
    if args.gateway + count > 65536:
        raise UserError(f"--gateway: {count} ports from {args.gateway} would go past 65535")
    launch.allow_files(2 * count)
    try:
        launch.free_ports(host, {"tcp": args.gateway}, count if args.gateway else 1)
    except UserError as error:
        raise UserError(str(error).replace("--tcp", "--gateway")) from None
    return host


def _serve(
    feeder: Feeder | Site, host: str, first_port: int, server: "ControlServer | None" = None
) -> None:
    gateway = Gateway(feeder, host, first_port)
    records = feeder.records
    stop: list[int] = []
    # A signal only ends the loop, so it never cuts a request in two.
    with contextlib.closing(gateway), _on_signals(lambda number, _: stop.append(number)):
        for warning in _warnings(feeder, host):
            print(warning, file=sys.stderr)
        for title in dict.fromkeys(record.concentrator.title for record in records.values()):
            print(f"A ciphering client needs the title {title.hex().upper()}.", file=sys.stderr)
        print()
        for name, port in gateway.ports.items():
            title_text = records[name].title.hex().upper() or "-"
            print(f"tcp {describe((host, port))} {title_text} {name}")
        sys.stdout.flush()
        with _controlled(server, feeder, gateway):
            while not stop:
                gateway.poll(200)
                if isinstance(feeder, Site):
                    feeder.keep_alive()


@contextlib.contextmanager
def _controlled(
    server: "ControlServer | None", feeder: Feeder | Site, beside: Gateway | MacServer | None
) -> Iterator[None]:
    """Take orders meanwhile, in turns with whatever serves the feeder `beside`."""
    if not server or isinstance(feeder, Site):
        yield
        return
    from ..control.on_feeder import of_feeder

    gateway = beside if isinstance(beside, Gateway) else None
    meters = of_feeder(feeder, gateway, isinstance(beside, MacServer))
    with contextlib.closing(server):
        server.start("network", meters, beside.turn if beside else contextlib.nullcontext)
        server.announce()
        yield


def _serve_control(feeder: Feeder, server: "ControlServer") -> None:
    stop: list[int] = []
    print()
    with _on_signals(lambda number, _: stop.append(number)), _controlled(server, feeder, None):
        while not stop:
            time.sleep(0.2)


def _warnings(feeder: Feeder | Site, host: str) -> list[str]:
    if isinstance(feeder, Feeder):
        found = {
            exposure.warning(meter, host) for meter in map(feeder.meters.glance, feeder.meters)
        }
        return sorted(filter(None, found))
    exposed = not ipaddress.ip_address(host).is_loopback
    return [f"warning: listening on {host}, where others can reach the real meters"] * exposed


@contextlib.contextmanager
def _on_signals(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    former = {number: signal.signal(number, handler) for number in launch.SIGNALS}
    try:
        yield
    finally:
        for number, before in former.items():
            signal.signal(number, before)


def _serve_mac(feeder: Feeder, args: argparse.Namespace, orders: "ControlServer | None") -> None:
    host = launch.resolve(args.host)
    try:
        server = MacServer(feeder, host, args.mac)
    except OSError as error:
        where = describe((host, args.mac))
        cause = describe_error(error.errno) if error.errno else error
        raise UserError(f"--mac: cannot listen on {where}: {cause}") from None
    # A request may take minutes to simulate, so a signal ends it where it is.
    with (
        contextlib.closing(server),
        _on_signals(signal.default_int_handler),
        contextlib.suppress(KeyboardInterrupt),
    ):
        for warning in _warnings(feeder, host):
            print(warning, file=sys.stderr)
        print(f"mac {describe((host, server.port))}", flush=True)
        with _controlled(orders, feeder, server):
            while True:
                server.poll(200)
    print(table.states(feeder))


def _run_site(args: argparse.Namespace) -> int:
    # The scenario says who the concentrator is and what it reads. The meters are the line's.
    plan = load(args.scenario or {}, {"meters": [{}], "crosstalk": []}, args.preset)
    host = None if args.gateway is None else _prepare_gateway(args, 1)
    with modem_options.open_site(args, plan) as site:
        with tqdm(bar_format="{elapsed}  {desc}", disable=None, leave=False) as bar:
            try:
                site.commission(
                    args.registered,
                    lambda step: bar.set_description_str(f"{len(site.records)} found; {step}"),
                )
            except ConversationError as error:
                bar.write(f"Failed in slot {site.modem.slot}: {error}.", sys.stderr)
                return 1
        if not site.meters:
            print(NOBODY, file=sys.stderr)
            return 1
        print(f"{table.site_table(site)}\n\n{table.summary(site)}")
        if host and site.records:
            _serve(site, _prepare_gateway(args, len(site.meters)), args.gateway)
        return 1 if table.failures(site) else 0
