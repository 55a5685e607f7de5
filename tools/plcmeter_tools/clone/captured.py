"""The objects and values that were seen in a capture."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import BinaryIO

from plcmeter.codec import axdr
from plcmeter.cosem.class_ids import CLOCK, DATA, REGISTER
from plcmeter.trace import Drop

from ..explain import readings
from ..explain.words import count
from ..inputs import UserError
from . import quirks, values
from .exchanges import Ends, Exchange, Exchanges, encoded
from .observed import Client, Observed
from .sightings import Result, Sightings, Target

MAX_METERS = 1000
_MAX_TRANSFER = 1 << 21
_MECHANISMS = "none", "lls", "hls", "hls_md5", "hls_sha1", "hls_gmac", "hls_sha256", "hls_ecdsa"
_POLICIES = "optional", "authenticated", "encrypted", "authenticated_encrypted"
_CLOCK = bytes((0, 0, 1, 0, 0, 255))
_NO_SUCH_OBJECT = 4, 9  # object-undefined and object-class-inconsistent
_PARAMETERS = b"\x81\x80"  # their format and group
_HDLC_KEYS = {
    "max info length, transmit": "max_info_transmit",
    "max info length, receive": "max_info_receive",
    "window size, transmit": "window_transmit",
    "window size, receive": "window_receive",
}


@dataclass
class _Question:
    """A request that waits for its reply, or for the rest of it."""

    targets: list[Target]
    lost: int  # as in the Exchange of the request, or of the last block
    is_list: bool = False
    written: bytes = b""
    blocks: list[bytes] = field(default_factory=list)
    size: int = 0
    whole: bool = False  # its last block has come
    padded: bool = False  # a block's length below 128 came in two bytes


def _target(reader: axdr.Reader, selective: bool = True) -> Target:
    class_id, name, attribute = reader.u16(), reader.take(6), reader.u8()
    selection = (reader.u8(), reader.data()) if selective and reader.u8() else None
    return Target(class_id, name, attribute, selection)


def _result(reader: axdr.Reader) -> Result:
    return reader.u8() if reader.u8() else reader.data()


def _results(reader: axdr.Reader) -> list[Result]:
    results = [_result(reader) for _ in range(reader.length())]
    reader.end()
    return results


def _joined_results(reader: axdr.Reader) -> list[Result]:
    """The blocks of a Read hold a list of results, but some meters send the Data alone."""
    if values.sound(reader.buffer):
        return [reader.buffer]
    return _results(reader)


class _Meter:
    def __init__(self) -> None:
        self.observed = Observed("a capture")
        self.seen = Sightings(self.observed)
        self._offers: dict[Hashable, Client] = {}
        self._questions: dict[Hashable, _Question] = {}
        self._lost = 0
        self._rooms: dict[Hashable, int] = {}  # the PDU size that each client proposed
        self._associated: set[Hashable] = set()
        self._aborts = self._transfers = 0

    def finish(self) -> bool:
        """Whether any object was seen."""
        quirks.in_aborts(self.observed, self._aborts, self._transfers)
        return self.seen.finish()

    def add(self, exchange: Exchange) -> None:
        ends, name = exchange.ends, exchange.name
        self._lost = exchange.lost
        if ends.address is not None and 16 <= ends.address <= 0x3FFD:
            self.observed.hdlc["address"] = ends.address
        if name in ("UA", "RLRQ"):
            self._associated.discard(ends)
        if name == "UA":
            frame = encoded(exchange.apdu)  # Its parameters end before the FCS and the flag.
            quirks.in_ua(self.observed, frame[frame.find(_PARAMETERS) : -3], widest=False)
            for part in exchange.apdu.walk():
                if part.name in _HDLC_KEYS:
                    self.observed.hdlc[_HDLC_KEYS[part.name]] = part.value
        elif name == "AARQ":
            self._offer(exchange)
        elif name in ("AARE", "initiateResponse"):
            self._accept(exchange)
        elif name == "exception-response" and ends in self._offers:
            del self._offers[ends]
            if encoded(exchange.apdu) == quirks.NOT_ALLOWED and ends not in self._associated:
                self.observed.quirk("service_not_allowed")
        elif any(part.hidden for part in exchange.explanation.walk()):
            # By short name, the answers to the challenges are a Read too.
            asked = self._questions.pop(ends, None) and name == "readResponse"
            if asked or name == "get-response":
                self.observed.note("The trace leaves out some values.")
        elif name == "data-notification":
            self._push(exchange)
        else:
            try:
                self._service(ends, name, axdr.Reader(encoded(exchange.apdu)[1:]))
            except Drop:
                self.observed.note("A message is left out, as plcmeter cannot hold its data.")
        if control := exchange.value("security-control"):
            self._ciphered(ends, control.value)

    # Associations

    def _client(self, ends: Ends) -> Client | None:
        wanted = ends.client, ends.sap
        return next((c for c in self.observed.clients if (c.client, c.sap) == wanted), None)

    def _ciphered(self, ends: Ends, control: int) -> None:
        if control & 15:
            self.observed.note("Security suite 0 takes the place of another.")
        client = self._offers.get(ends) or self._client(ends)
        if client and client.ciphering in ("off", "optional"):
            client.ciphering = _POLICIES[control >> 4 & 3]

    def _offer(self, exchange: Exchange) -> None:
        def last_arc(name: str) -> int:
            found = exchange.value(name)
            return int(found.value.rpartition(".")[2]) if found else 0

        ends = exchange.ends
        context, mechanism = last_arc("application-context-name"), last_arc("mechanism-name")
        client = Client(ends.client, ends.sap, "SN" if context in (2, 4) else "LN")
        known = mechanism < len(_MECHANISMS)
        client.authentication = _MECHANISMS[mechanism] if known else f"mechanism {mechanism}"
        client.ciphering = "optional" if context in (3, 4) else "off"
        password = exchange.value("calling-authentication-value")
        if mechanism == 1 and password and not password.hidden:
            client.secret = password.value
        self._offers[ends] = client
        if size := exchange.value("client-max-receive-pdu-size"):
            self._rooms[ends] = size.value

    def _accept(self, exchange: Exchange) -> None:
        observed, result = self.observed, exchange.value("result")
        offer = self._offers.pop(exchange.ends, None)
        if exchange.name == "AARE":
            stray = exchange.value("stray zero")
            quirks.in_aare(observed, encoded(exchange.apdu) + (stray.raw if stray else b""))
        if result and result.value:
            return
        self._associated.add(exchange.ends)
        if offer and (known := self._client(exchange.ends)):
            naming = sorted({*known.naming.split(), offer.naming})
            known.naming = " ".join(naming)
            if (known.authentication, known.secret) != (offer.authentication, offer.secret):
                observed.note(f"Client {offer.client} keeps the first of its ways to log in.")
        elif offer:
            observed.clients.append(offer)
        if title := exchange.value("responding-AP-title"):
            observed.system_title = title.value
        if conformance := exchange.value("negotiated-conformance"):
            observed.conformance = (observed.conformance or 0) | conformance.value
            observed.note("The conformance block has only what the capture's clients asked for.")
        if size := exchange.value("server-max-receive-pdu-size"):
            observed.max_pdu = max(observed.max_pdu or 0, size.value) or None

    # Services

    def _service(self, ends: Ends, name: str, reader: axdr.Reader) -> None:
        if name == "readRequest":
            self._read_request(ends, reader)
        elif name == "readResponse":
            self._read_response(ends, reader)
        elif name == "event-notification-request":
            reader.take(reader.length() if reader.u8() else 0)
            self.seen.value(ends, _target(reader, selective=False), reader.data())
        elif name == "informationReportRequest":
            self.observed.note("An information report is left out.")
        elif name.endswith(("-request", "-response")) and name != "exception-response":
            service, _, side = name.partition("-")
            form, key = reader.u8(), (ends, service, reader.u8() & 15)
            if side == "request":
                self._request(key, service, form, reader)
            elif self._waits(key):
                self._response(ends, key, service, form, reader)
            elif service == "get":
                self.observed.note("A reply is left out, as its request was not seen.")

    def _waits(self, key: Hashable) -> bool:
        """Two lost messages may be this request's reply and the next request."""
        if key in self._questions and self._lost - self._questions[key].lost > 1:
            del self._questions[key]
        return key in self._questions

    def _request(self, key: Hashable, service: str, form: int, reader: axdr.Reader) -> None:
        if service == "get" and form == 3:
            targets = [_target(reader) for _ in range(reader.length())]
            self._questions[key] = _Question(targets, self._lost, is_list=True)
        elif form == 1:
            question = _Question([_target(reader, selective=service != "action")], self._lost)
            question.written = reader.data() if service == "set" else b""
            self._questions[key] = question
        elif service != "get":
            self._questions.pop(key, None)
            self.observed.note("Writes and methods in blocks or lists are left out.")

    def _response(
        self, ends: Ends, key: Hashable, service: str, form: int, reader: axdr.Reader
    ) -> None:
        question = self._questions[key]
        target = question.targets[:1]
        if service != "get":
            del self._questions[key]
            if form == 1 and not reader.u8():
                self.seen.changed(ends, target[0], question.written)
        elif form != 2:
            self._answer(ends, key, _results(reader) if form == 3 else [_result(reader)])
        else:
            last, number = reader.u8(), reader.u32()
            if reader.u8():
                self._answer(ends, key, [reader.u8()] * len(question.targets))
            elif whole := self._block(ends, key, last, number, reader):
                self._answer(ends, key, _results(whole) if question.is_list else [whole.data()])

    def _block(
        self, ends: Ends, key: Hashable, last: int, number: int, reader: axdr.Reader
    ) -> axdr.Reader | None:
        """The blocks together, once the last has come."""
        question = self._questions[key]
        if number != len(question.blocks) + 1 or question.size > _MAX_TRANSFER:
            return None  # a repetition; or else the conversation counts the transfer as broken
        start, size = reader.position, reader.length()
        question.padded |= size < 0x80 and reader.position > start + 1
        question.blocks.append(reader.take(size))
        question.lost = self._lost
        question.size += size
        if not last:
            return None
        sizes = [len(block) for block in question.blocks]
        quirks.in_blocks(self.observed, sizes, question.padded, self._rooms.get(ends) or 0xFFFF)
        self._transfers += len(sizes) > 1
        question.whole = True
        return axdr.Reader(b"".join(question.blocks))

    def _answer(self, ends: Ends, key: Hashable, results: list[Result]) -> None:
        question = self._questions.pop(key)
        if question.blocks and not question.whole:
            self._aborts += 1
            self.observed.note("A block transfer that the meter broke off is left out.")
            return
        targets = question.targets
        if len(targets) != len(results):
            raise Drop("as many results as requests are needed")
        if not self._client(ends):
            self.observed.note(f"Client {ends.client} needs no password: its AARQ was not seen.")
            naming = "SN" if targets and not targets[0].logical_name else "LN"
            self.observed.clients.append(Client(ends.client, ends.sap, naming))
        for target, result in zip(targets, results, strict=True):
            if result not in _NO_SUCH_OBJECT:
                self.seen.value(ends, target, result)

    def _read_request(self, ends: Ends, reader: axdr.Reader) -> None:
        targets = []
        for _ in range(reader.length()):
            if (form := reader.u8()) not in (2, 4):
                return  # it asks for the next block
            name = reader.u16()
            selection = (reader.u8(), reader.data()) if form == 4 else None
            targets.append(Target(0, b"", name, selection))
        self._questions[ends] = _Question(targets, self._lost)

    def _read_response(self, ends: Ends, reader: axdr.Reader) -> None:
        if not self._waits(ends):
            self.observed.note("A reply is left out, as its request was not seen.")
        elif reader.buffer[:2] == b"\1\2":
            reader.take(2)
            if whole := self._block(ends, ends, reader.u8(), reader.u16(), reader):
                self._answer(ends, ends, _joined_results(whole))
        elif reader.buffer[:2] != b"\1\3":
            self._answer(ends, ends, _results(reader))

    def _push(self, exchange: Exchange) -> None:
        sources = [r.source for r in readings(exchange.explanation) if r.source]
        if title := exchange.explanation.sender:
            self.observed.system_title = title
        self.observed.note("Of a push, only the values that come with an OBIS code are kept.")
        ends = Ends(None, None)  # the addresses of a push are often no SAPs
        for source in sources:
            class_id = source.class_id
            if class_id is None:
                self.observed.note("A push names no classes, so they are Clock, Register or Data.")
                known = self.observed.find(source.code)
                usual = CLOCK if source.code == _CLOCK else DATA
                class_id = known.class_id if known else REGISTER if source.scaler_unit else usual
            if source.index:
                self.observed.note("A pushed part of an attribute is left out.")
                continue
            target = Target(class_id, source.code, source.attribute & 0xFF)
            self.seen.value(ends, target, encoded(source.value))
            if source.scaler_unit:
                target = Target(class_id, source.code, 4 if class_id == 5 else 3)
                self.seen.value(ends, target, encoded(source.scaler_unit))


def read(
    stream: BinaryIO,
    name: str,
    device: int | None = None,
    key: bytes | None = None,
    auth_key: bytes | None = None,
    system_title: bytes | None = None,
) -> Observed:
    """`device` counts the meters as they appear. Without it, the best known one is taken."""
    exchanges = Exchanges(key, auth_key, system_title)
    meters: dict[Hashable, _Meter] = {}
    for exchange in exchanges.read(stream, name):
        if exchange.ends.meter not in meters:
            if len(meters) >= MAX_METERS:
                raise UserError(f"more than {MAX_METERS} meters")
            meters[exchange.ends.meter] = _Meter()
        meters[exchange.ends.meter].add(exchange)
    found = [meter.observed for meter in meters.values() if meter.finish()]
    closed = f"{count(exchanges.closed, 'ciphered message')} could not be read"
    if not found and exchanges.closed:
        raise UserError(
            f"{closed}; give the right --key and --auth-key, and --system-title if none was sent"
        )
    if not found:
        raise UserError("neither a Gurux file nor a capture in which an object can be seen")
    if not 1 <= (device or 1) <= len(found):
        raise UserError(f"it has {count(len(found), 'device')}")
    sizes = [len(observed.objects) for observed in found]
    number = device or sizes.index(max(sizes)) + 1
    observed = found[number - 1]
    if len(found) > 1:
        observed.note(f"This is device {number} of {len(found)}; --device takes another.")
    if exchanges.closed:
        observed.note(f"{closed}: a key or the system title is missing or wrong.")
    if exchanges.damaged:
        observed.note(f"Damaged or unfinished messages are left out: {exchanges.damaged}.")
    given = {"encryption_key": key, "authentication_key": auth_key}
    observed.keys = {name: value for name, value in given.items() if value}
    return observed
