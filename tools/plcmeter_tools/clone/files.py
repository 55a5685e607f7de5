"""The sources that are files. Their contents tell them apart, not their names."""

import argparse
import io

from ..commands.decode import hex_of
from ..inputs import UserError
from . import captured, gurux, xml_tree
from .observed import Observed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="?", metavar="SOURCE", help="a Gurux .xml or .gxc file, or a capture")
    add("--device", type=int, metavar="N", help="which meter of that file (default: the largest)")
    add("--key", type=hex_of(16), metavar="HEX", help="the encryption key")
    add("--auth-key", type=hex_of(16), metavar="HEX", help="the authentication key")
    add(
        "--system-title",
        type=hex_of(6, 8),
        metavar="HEX",
        help="the meter's system title, if the capture does not show it",
    )


def read(args: argparse.Namespace) -> Observed:
    with open(args.source, "rb") as file:
        data = file.read(xml_tree.MAX_SIZE + 1)
    try:
        if len(data) > xml_tree.MAX_SIZE:
            raise UserError(f"larger than {xml_tree.MAX_SIZE} bytes")
        if args.device is not None and args.device < 1:
            raise UserError("--device counts from 1")
        if xml_tree.is_xml(data[:4096]):
            return gurux.read(data, args.device)
        known = args.key, args.auth_key, args.system_title
        return captured.read(io.BytesIO(data), "the capture", args.device, *known)
    except UserError as error:
        raise UserError(f"{args.source}: {error}") from None
