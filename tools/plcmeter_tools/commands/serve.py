"""Serve the meter to ordinary DLMS clients.

With no port given, it serves the wrapper on TCP port 4059. Port 0 picks a free one. Once it
listens, it prints a line for each port: the kind, the address and the meter's system title.
"""

import argparse
import contextlib
import itertools
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plcmeter import config
from plcmeter.config import legacy

from .. import control, options
from ..inputs import UserError

if TYPE_CHECKING:
    from ..serving.rack import Device, Plan

MAX_COUNT = 10000
# MicroPython's allocator searches the whole heap, so each meter slows down every other.
SLOW_ON_MICROPYTHON = 500
_KINDS = {
    "tcp": "the IP wrapper on TCP",
    "udp": "the IP wrapper on UDP",
    "hdlc": "HDLC on TCP",
    "short-wrapper": "the short (SMS) wrapper on UDP",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--state", metavar="DIR", help="keep keys, counters and written values in this directory"
    )
    for kind, text in _KINDS.items():
        parser.add_argument(
            f"--{kind}", dest=kind, metavar="PORT", type=options.number(int, 0, 65535), help=text
        )
    parser.add_argument("--pty", action="store_true", help="HDLC on a pseudo-terminal")
    parser.add_argument("--serial", metavar="DEVICE", help="HDLC on a serial port")
    parser.add_argument(
        "--baud",
        type=options.number(int, 50, 4000000),
        help="the speed of --serial (default: the configuration's serial.baud, or 9600)",
    )
    parser.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)"
    )
    parser.add_argument(
        "--count",
        metavar="N",
        type=options.number(int, 1, MAX_COUNT),
        default=1,
        help="serve N distinct meters on consecutive ports",
    )
    control.add_option(parser)
    parser.add_argument("--micropython", action="store_true", help="run on the real MicroPython")
    options.add_trace(parser)


def _wanted_ports(args: argparse.Namespace) -> dict[str, int]:
    wanted = {kind: getattr(args, kind) for kind in _KINDS if getattr(args, kind) is not None}
    if not wanted and not args.pty and args.serial is None:
        wanted = {"tcp": 4059}
    for kind, first in wanted.items():
        if first + args.count > 65536:
            raise UserError(f"--{kind}: {args.count} ports from {first} would go past 65535")
        if kind in ("tcp", "hdlc") and first and first <= (args.control or 0) < first + args.count:
            raise UserError(f"--{kind} and --control would both use port {args.control}")
    for one, other in ("tcp", "hdlc"), ("udp", "short-wrapper"):
        a, b = wanted.get(one), wanted.get(other)
        if a and b and abs(a - b) < args.count:
            raise UserError(f"--{one} and --{other} would both use port {max(a, b)}")
    return wanted


def _changes(settings: dict[str, Any], loaded: dict[str, Any], index: int) -> dict[str, Any]:
    """What sets a meter apart from the first. Its name and load follow from its title."""
    title = loaded["system_title"]
    digits = 2 * (len(title) - 3)  # after the maker's three letters
    serial = (int.from_bytes(title[3:], "big") + index) % 16**digits
    changes: dict[str, Any] = {"system_title": f"{title[:3].hex().upper()}{serial:0{digits}X}"}
    if index and settings.get("load", {}).get("seed") is not None:
        changes["load"] = {**settings["load"], "seed": (loaded["load"]["seed"] + index) % 2**32}
    return changes


def _own_modules(loaded: dict[str, Any]) -> set[str]:
    objects = itertools.chain(*(device["objects"] for device in loaded["logical_devices"]))
    names = {cls.__module__ for cls, *_ in objects}.union(legacy.modules(loaded))
    return {name for name in names if name.partition(".")[0] != "plcmeter"}


def _serial(
    args: argparse.Namespace, settings: dict[str, Any], held: contextlib.ExitStack
) -> "Device":
    from ..serving.serial_port import serial_port

    if args.count > 1:
        raise UserError("--serial: a serial port serves one meter, so leave out --count")
    if settings.get("mode_e") and args.micropython:
        raise UserError("--serial: mode E changes the port's speed, which --micropython cannot")
    device = serial_port(args.serial, args.baud, settings, held)
    if args.micropython:
        device["set_line"] = None
    return device


def run(args: argparse.Namespace) -> int:
    from ..serving import launch
    from ..serving.serial_port import terminal

    if args.micropython and sys.platform == "win32":
        raise UserError("--micropython: MicroPython's Unix port does not run on Windows")
    if args.micropython and args.control is not None:
        raise UserError("--control reaches only meters on CPython, so leave out --micropython")
    if args.baud and args.serial is None:
        raise UserError("--baud is the speed of --serial, which is missing")
    if args.state == "":
        raise UserError("--state: the directory's name is empty")
    if args.micropython and args.count > SLOW_ON_MICROPYTHON:
        print(
            f"plcmeter: warning: MicroPython is very slow with more than {SLOW_ON_MICROPYTHON} "
            "meters; leave out --micropython, or start several servers",
            file=sys.stderr,
        )
    settings = options.settings(args)
    loaded = config.load(settings)
    wanted = _wanted_ports(args)
    host = launch.resolve(args.host)
    # Each meter has its ports, a client, a lock and both sides of a terminal.
    launch.allow_files(args.count * (len(wanted) + 1 + bool(args.state) + 2 * args.pty))
    firsts = launch.free_ports(host, wanted, args.count)
    if args.count == 1 and not args.micropython:
        firsts = wanted  # It can take any free port itself, with no gap for another to take it.
    plan: Plan = {
        "settings": settings,
        "host": host,
        "real_time": True,
        "seed": 0,
        "trace": args.trace,
        "trace_file": None,
        "meters": [],
    }
    descriptors = []
    with contextlib.ExitStack() as locks:
        if args.trace_file is not None:
            descriptors.append(locks.enter_context(options.open_trace(args.trace_file)).fileno())
            plan["trace_file"] = descriptors[-1], args.trace_file
        for index in range(args.count):
            ports: list[tuple[str, int | Device]] = [(k, n + index) for k, n in firsts.items()]
            state = None
            if args.state:
                # The first meter's place does not depend on the count.
                state = str(Path(args.state, f"meter-{index + 1}" if index else ""))
                descriptors.append(launch.lock(Path(state)))
                locks.callback(os.close, descriptors[-1])
            devices = {}
            if args.pty:
                devices["pty"] = terminal(loaded.get("serial", {}))
            if args.serial is not None:
                devices["serial"] = _serial(args, loaded.get("serial", {}), locks)
            ports += devices.items()
            descriptors += [d["stream"] for d in devices.values() if isinstance(d["stream"], int)]
            changes = _changes(settings, loaded, index)
            plan["meters"].append({"changes": changes, "state": state, "ports": ports})
        if args.micropython:
            return launch.on_micropython(plan, descriptors, _own_modules(loaded))
        with control.listening(host, args.control) as server:
            return launch.on_cpython(plan, server)
