"""Give MAC frames to a meter and print its replies.

Each line of input is a frame in hex, NS to FCS; blank lines and text after '#' are skipped.
Each gets one line of output: the meter's reply, or '-' with the reason on standard error.
If the reply is several frames, spaces separate them.
"""

import argparse
import contextlib
import sys
from fractions import Fraction

from plcmeter.link import mac_frame
from plcmeter.link.dialect import translation
from plcmeter.meter import Meter
from plcmeter.phy import PSDU_SIZE, SLOT_BITS
from plcmeter.trace import Drop

from .. import options
from ..inputs import UserError, parse_hex, read_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", help="(default: standard input)")
    options.add_config(parser)
    options.add_seed(parser)
    options.add_trace(parser)


class Replay:
    """A meter with no modem. After each frame, slots pass until it has nothing left to send."""

    def __init__(self, meter: Meter) -> None:
        if meter.line is None:
            raise UserError("llc: the list is empty, so the meter is not on the power line")
        if meter.loaded_faults:
            try:
                meter.faults.attach()
            except ValueError as error:
                raise UserError(str(error)) from None
        self.slot = 0
        self._seconds = Fraction()  # summed, as a client may change the baud rate
        self._meter, self._line = meter, meter.line

    def exchange(self, frame: bytes) -> list[bytes]:
        try:
            mac_frame.check(frame)
        except Drop as reason:
            self._meter.env.trace.drop("mac", "%s", reason)
            return []
        line = self._line
        burst = mac_frame.split(frame, self._meter.config["mac"]["frame_indicator"])
        burst = self._translated(burst, outward=True)
        for start in range(0, len(burst), PSDU_SIZE):
            line.receive(self.slot, burst[start : start + PSDU_SIZE])
            self._pass_to(self.slot + 1)
        line.process()
        replies = []
        while (due := line.due()) is not None:
            self._pass_to(due)
            sent = line.mac.frames_sent
            burst = line.transmit(self.slot) or b""
            # A repetition of the request is no reply.
            if burst and line.mac.frames_sent > sent:
                replies.append(self._first_frame(self._translated(burst, outward=False)))
        if line.call:
            line.call.turn()  # Nobody else is on this line, so no pattern was heard.
            line.call = None
        line.process()
        self._pass_to(line.mac.free)
        return replies

    def _translated(self, burst: bytes, outward: bool) -> bytes:
        return translation(self._meter.config["mac"], outward)(0, burst)

    def _first_frame(self, burst: bytes) -> bytes:
        indicator = self._meter.config["mac"]["frame_indicator"]
        reassembler = mac_frame.Reassembler(self._meter.env.trace, indicator)
        psdus = (burst[start : start + PSDU_SIZE] for start in range(0, len(burst), PSDU_SIZE))
        return next(filter(None, (reassembler.add(i, psdu) for i, psdu in enumerate(psdus))))

    def _pass_to(self, slot: int) -> None:
        passed = max(slot - self.slot, 0)
        self.slot += passed
        self._seconds += Fraction(passed * SLOT_BITS, self._meter.config["line"]["baud"])
        self._meter.poll(int(self._seconds))


def run(args: argparse.Namespace) -> None:
    settings = options.settings(args)
    name = "standard input" if args.file == "-" else args.file
    with contextlib.ExitStack() as stack:
        trace = stack.enter_context(options.meter_trace(args, ("drop",)))
        replay = Replay(Meter(settings, options.seeded_environment(args.seed, trace)))
        stream = sys.stdin.buffer if args.file == "-" else stack.enter_context(open(name, "rb"))
        for number, text in enumerate(read_lines(stream, name), 1):
            text = text.partition("#")[0].strip()
            if not text:
                continue
            try:
                frame = parse_hex(text)
            except UserError as error:
                raise UserError(f"{name}, line {number}: {error}") from None
            replies = replay.exchange(frame)
            print(" ".join(reply.hex().upper() for reply in replies) or "-", flush=True)
