"""The options of a live source, and the way to the meter that they describe."""

import argparse
import contextlib
import dataclasses
import datetime
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from plcmeter.config import ConfigError
from plcmeter.config.fields import octets
from plcmeter.cosem import notation
from plcmeter.trace import Drop

from .. import modem_options
from ..concentrator import Ciphering, ConnectionlessLink, ConversationError, HdlcLink
from ..concentrator.cables import Cable, FrameCarrier, WrapperLink
from ..concentrator.client import Link
from ..concentrator.reading import MECHANISMS, Credentials
from ..concentrator.tour import INITIATOR_TITLE
from ..inputs import UserError, read_json
from ..options import number
from . import quirks
from .journal import Journal
from .live import Span, Visit
from .observed import Client, Observed
from .session import Lost, Opener, Session

_WAYS = "tcp", "hdlc", "serial", "modem"
_CONTROLS = {"authenticated": b"\x10", "encrypted": b"\x20", "authenticated_encrypted": b"\x30"}
_SECRETS = "password", "secret", "encryption_key", "authentication_key"
_PUBLIC = 16
_TIMEOUT = 10
_WIDEST = [2030, 2030, 7, 7]
_Closing = contextlib.AbstractContextManager[Session]


def _endpoint(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port[:6]) < 65536:
        raise argparse.ArgumentTypeError(f"expected HOST:PORT, got {text!r}")
    return host.strip("[]"), int(port)


def _time(text: str) -> datetime.datetime:
    with contextlib.suppress(ValueError):
        if not (time := datetime.datetime.fromisoformat(text)).tzinfo:
            return time
    raise argparse.ArgumentTypeError(f"expected a local time, as 2026-01-31T07:00, got {text!r}")


def _saps(text: str) -> list[int]:
    return list(dict.fromkeys(int(number(int, 1, 0x3FFD)(part)) for part in text.split(",")))


def _obis(text: str) -> bytes:
    try:
        return notation.obis(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the way to a live meter").add_argument
    add("--tcp", type=_endpoint, metavar="HOST:PORT", help="the wrapper on TCP")
    add("--hdlc", type=_endpoint, metavar="HOST:PORT", help="HDLC on TCP")
    add("--serial", metavar="PORT", help="HDLC on this serial port")
    add("--baud", type=number(int, 300, 1000000), default=9600, help="its speed (default: 9600)")
    add("--modem", metavar="PORT", help="the power line, through the modem on this serial port")
    add("--meter", metavar="HEX", help="with --modem: its title or MAC address, if several answer")
    add("--llc", choices=("connectionless", "hdlc"), help="with --modem (default: the first)")
    add("--max-credit", type=number(int, 0, 7), metavar="N", help="with --modem, as for demo")
    add("--registered", type=number(int, 0, 0xBFF), metavar="N", help="likewise")
    address = "the lower HDLC address; 0 sends none (default: 17)"
    add("--physical", type=number(int, 0, 0x3FFF), default=17, metavar="N", help=address)
    add("--long-address", action="store_true", help="always send an HDLC address of four bytes")
    patience = f"how late a reply may be (default: {_TIMEOUT})"
    add("--timeout", type=number(float, 0.1, 86400), metavar="SECONDS", help=patience)
    add("--retries", type=number(int, 0, 100), default=3, metavar="N", help="(default: 3)")
    add("--resume", action="store_true", help="go on where an interrupted run stopped")

    add = parser.add_argument_group("the client of a live meter").add_argument
    add("--client", type=number(int, 1, 255), default=_PUBLIC, metavar="N", help="(default: 16)")
    device = "the logical devices, such as 1,17 (default: 1)"
    add("--sap", type=_saps, default=[1], metavar="N,...", help=device)
    naming = "both reads by logical names, and also takes the short names (default: LN)"
    add("--naming", choices=("LN", "SN", "both"), default="LN", help=naming)
    add("--authentication", choices=MECHANISMS, help="(default: lls or hls_gmac, by the secrets)")
    add("--ciphering", choices=("off", *_CONTROLS), help="(default: with a key, the last)")
    add("--password", help="other users may see this; --secrets is safer")
    keys = f"JSON with any of {', '.join(_SECRETS)}; or set PLCMETER_PASSWORD and so on"
    add("--secrets", metavar="FILE", help=keys)
    add("--title", metavar="HEX", help="the client's system title")
    counter = "the last frame counter that was used (default: 0)"
    add("--counter", type=number(int, 0, 0xFFFF0000), default=0, metavar="N", help=counter)
    add("--counter-object", type=_obis, metavar="OBIS", help="read it from here, as client 16")

    add = parser.add_argument_group("the span of each profile (default: all)").add_argument
    add("--from", dest="start", type=_time, metavar="TIME", help="as 2026-01-31T07:00")
    add("--to", dest="end", type=_time, metavar="TIME")
    add("--rows", type=number(int, 1, 1 << 31), metavar="N", help="only the newest N rows")


def ways(args: argparse.Namespace) -> list[str]:
    return [way for way in _WAYS if getattr(args, way) is not None]


def journal_path(args: argparse.Namespace) -> Path:
    return Path(args.output + ".partial")


def _secrets(args: argparse.Namespace) -> dict[str, bytes]:
    given = {key: os.environ.get("PLCMETER_" + key.upper()) or None for key in _SECRETS}
    if args.secrets is not None:
        written = read_json(args.secrets)
        if not isinstance(written, dict) or written.keys() - given.keys():
            raise UserError(f"{args.secrets}: expected only the keys {', '.join(_SECRETS)}")
        given |= written
    if args.password is not None:
        given |= {"password": args.password, "secret": None}
    for key, flag in ("encryption_key", "key"), ("authentication_key", "auth_key"):
        if typed := getattr(args, flag, None):
            given[key] = typed.hex()
    found = {}
    for key, value in given.items():
        try:
            if key == "password" and isinstance(value, str):
                found["secret"] = os.fsencode(value)
            elif value is not None:
                found[key] = (octets(16) if key.endswith("key") else octets())(value)
        except (ConfigError, UnicodeError) as error:
            problem = "expected text in quotes" if key == "password" else error
            raise UserError(f"{key}: {problem}") from None
    return found


def _credentials(args: argparse.Namespace, meter: Observed) -> tuple[Credentials, Client]:
    """Also enters the keys."""
    keys = _secrets(args)
    secret, key = keys.pop("secret", b""), keys.get("encryption_key")
    mechanism = args.authentication or ("lls" if secret else "hls_gmac" if key else "none")
    ciphering = args.ciphering or ("authenticated_encrypted" if key else "off")
    keyed = ciphering != "off" or mechanism == "hls_gmac"
    if keyed and not key:
        raise UserError("give encryption_key in --secrets, or set PLCMETER_ENCRYPTION_KEY")
    if mechanism not in ("none", "hls_gmac") and not secret:
        raise UserError(f"{mechanism} needs password in --secrets, or PLCMETER_PASSWORD")
    try:
        title = INITIATOR_TITLE if args.title is None else octets(6, 8)(args.title)
    except ConfigError as error:
        raise UserError(f"--title: {error}") from None
    own = Credentials(title, MECHANISMS.index(mechanism), secret, None, ciphering != "off")
    if keyed and key:
        meter.keys = {"authentication_key": b""} | keys
        own.keys = Ciphering(title, key, meter.keys["authentication_key"], args.counter)
        own.keys.control = _CONTROLS.get(ciphering, own.keys.control)
    naming = "LN SN" if args.naming == "both" else args.naming
    client = Client(args.client, args.sap[0], naming, mechanism, secret, ciphering, True)
    client.counter_object = args.counter_object if keyed else None
    return own, client


def _by_cable(args: argparse.Namespace, meter: Observed) -> Opener:
    timeout = args.timeout or _TIMEOUT

    @contextlib.contextmanager
    def opener(client: int, sap: int) -> Iterator[Link]:
        if args.serial is not None:
            cable = Cable.serial(args.serial, args.baud, timeout)
        else:
            host, port = args.tcp or args.hdlc
            cable = Cable.tcp(host, port, timeout)
        with contextlib.closing(cable):
            if args.tcp:
                yield WrapperLink(cable, client, sap)
                return
            carrier = FrameCarrier(cable)
            size = 4 if args.long_address else 2
            link = HdlcLink(carrier, 0, client, sap, args.physical or None, size)
            link.max_apdu = 0xFFFF
            if not meter.hdlc:
                with contextlib.suppress(ConversationError, Drop):
                    quirks.in_ua(meter, link.connect(_WIDEST), widest=True)
                    link.disconnect()
            link.connect([*_WIDEST[:2], 1, 1] if meter.hdlc else None)
            if carrier.echoes:
                meter.quirk("echo")
            yield link
            link.disconnect()

    return opener


def _by_modem(args: argparse.Namespace, meter: Observed, stack: contextlib.ExitStack) -> Opener:
    from ..network.feeder import load

    site = stack.enter_context(
        modem_options.open_site(args, load({"meters": [{}], "read": None}, {}))
    )
    print("Looking for meters.", file=sys.stderr)
    found = site.commission(args.registered)
    names = {f"{name} ({r.title.hex().upper()})": (name, r) for name, r in found.items()}
    wanted = (args.meter or "").upper().zfill(3)
    chosen = [
        r for n, r in names.values() if not args.meter or wanted in (n, r.title.hex().upper())
    ]
    if len(chosen) != 1:
        raise Lost(f"name one with --meter: {', '.join(names)}" if names else "no meter answered")
    meter.system_title = chosen[0].title or None
    meter.note("On the power line, the link may make the PDU size less than the meter's own.")

    @contextlib.contextmanager
    def opener(client: int, sap: int) -> Iterator[Link]:
        ends = site.concentrator, chosen[0].address, client, sap
        if args.llc != "hdlc":
            yield ConnectionlessLink(*ends)
            return
        link = HdlcLink(*ends, args.physical or None)
        quirks.in_ua(meter, link.connect(), widest=False)
        yield link
        link.disconnect()

    return opener


class LiveSource:
    """Making one checks the options. `read` fills `meter`, and may raise Lost."""

    def __init__(self, args: argparse.Namespace) -> None:
        if args.rows and (args.start or args.end):
            raise UserError("give --rows, or --from and --to, not both")
        if args.start and args.end and args.start > args.end:
            raise UserError("--from is after --to")
        if args.modem is None:
            modem_options.refuse(args, "meter llc max-credit registered", "needs --modem")
        if args.tcp is None and (args.client > 126 or (max(args.sap) > 126 and not args.physical)):
            raise UserError("on this link, an address of one byte is at most 126")
        self._args = args
        self.meter = Observed("a live meter")
        self._credentials, self._client = _credentials(args, self.meter)
        place = [getattr(args, way) for way in ways(args)], args.meter, args.physical
        identity = f"{place}, device {args.sap[0]}, client {args.client}"
        self.journal = Journal(journal_path(args), identity, args.resume)
        self.visit = Visit(
            self.meter, args.sap, Span(args.start, args.end, args.rows), self.journal
        )

    def read(self) -> None:
        args, keys = self._args, self._credentials.keys
        if args.resume:
            self.meter.note("The reading was resumed: quirks of earlier blocks were not seen.")
        if keys and args.resume:
            # A run that was killed has used some that it could not note.
            keys.counter = max(keys.counter, self.journal.counter + 0x10000)
        try:
            with contextlib.ExitStack() as stack:
                if args.modem is None:
                    opener = _by_cable(args, self.meter)
                else:
                    opener = _by_modem(args, self.meter, stack)
                sessions = [self._read(opener, sap) for sap in args.sap]
            aborts, completed = sum(s.aborts for s in sessions), sum(s.transfers for s in sessions)
            quirks.in_aborts(self.meter, aborts, completed)
        except ConversationError as error:
            raise Lost(str(error)) from None
        finally:
            if keys:
                self.journal.add("", 0, keys.counter)

    def _read(self, opener: Opener, sap: int) -> Session:
        args, meter, own = self._args, self.meter, self._credentials
        self.visit.sap = sap
        meter.clients.append(dataclasses.replace(self._client, sap=sap))
        short_names = args.naming == "SN"

        def session(client: int, credentials: Credentials, short_names: bool) -> _Closing:
            opened = Session(meter, opener, (client, sap), credentials, short_names, args.retries)
            return contextlib.closing(opened)

        if args.counter_object and own.keys and sap == args.sap[0]:
            with session(_PUBLIC, Credentials(own.title), short_names) as public:
                counter = self.visit.counter(public, args.counter_object)
                own.keys.counter = max(own.keys.counter, counter)
                with contextlib.suppress(Lost):
                    listed = args.client != _PUBLIC and bool(self.visit.listed(public))
                    naming = "SN" if short_names else "LN"
                    meter.clients += [Client(_PUBLIC, sap, naming, listed=True)] * listed
        if args.naming == "both":
            with session(args.client, own, True) as other:
                self.visit.listed(other)
                meter.conformance = (meter.conformance or 0) | (other.conformance or 0)
        with session(args.client, own, short_names) as main:
            order = self.visit.listed(main)
            places = {obj.key: place for place, obj in enumerate(order)}
            meter.objects.sort(key=lambda obj: (obj.sap, places.get(obj.key, len(places))))
            meter.conformance = (meter.conformance or 0) | (main.conformance or 0)
            meter.max_pdu = main.max_pdu
            self.visit.read_all(main, order)
        return main
