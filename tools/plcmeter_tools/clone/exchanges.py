"""The messages of a capture, each with the meter and the client that it passed between."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from plcmeter.link.hdlc_frame import split_address

from ..captures import lines, sources
from ..captures.chunks import Chunk
from ..captures.conversation import Conversation, Message
from ..captures.finder import Finder, Frame, Record
from ..explain import Explanation, traces
from ..explain.tree import Field, Route
from ..inputs import UserError

MAX_SIZE = 16 << 20
PUBLIC = 16
_REQUESTS = "AARQ", "RLRQ", "readRequest", "get-request", "set-request", "action-request"
_REPLIES = (
    *("AARE", "initiateResponse", "readResponse", "get-response", "set-response"),
    *("action-response", "exception-response", "confirmedServiceError"),
    *("data-notification", "event-notification-request", "informationReportRequest"),
)
_UA = "UA"


@dataclass(frozen=True)
class Ends:
    meter: Hashable  # tells one meter of the capture from another
    link: Hashable  # and one of its connections from another
    client: int = PUBLIC
    sap: int = 1
    address: int | None = None  # the meter's lower HDLC address


@dataclass
class Exchange:
    ends: Ends
    name: str  # of the APDU, without its form, or "UA"
    apdu: Field
    explanation: Explanation
    lost: int  # how many messages before it could not be read

    def value(self, name: str) -> Field | None:
        return next((field for field in self.explanation.walk() if field.name == name), None)


def encoded(field: Field) -> bytes:
    return b"".join(part.raw for part in field.walk())


def _apdu(fields: list[Field]) -> tuple[str, Field] | None:
    """The outermost that is in plain."""
    for field in fields:
        if field.name == "HDLC frame" and field.meaning.startswith(_UA):
            return _UA, field
        for name in _REQUESTS + _REPLIES:
            if field.name.startswith(name):
                return name, field
        if field.name not in ("array", "structure") and (found := _apdu(field.children)):
            return found
    return None


class _Limited:
    """Counts what a compressed capture unfolds to, too."""

    def __init__(self) -> None:
        self.size = 0

    def __call__(self, chunk: Chunk) -> Chunk:
        self.size += chunk.size + 1
        if self.size > MAX_SIZE:
            raise UserError(f"larger than {MAX_SIZE} bytes")
        return chunk


class Exchanges:
    def __init__(self, key: bytes | None, auth_key: bytes | None, title: bytes | None) -> None:
        self.damaged = 0  # messages
        self.closed = 0  # messages that could not be deciphered
        keys, auth_keys = [key] if key else [], [auth_key] if auth_key else []
        self._conversation = Conversation(keys, auth_keys, title)
        self._trace = traces.TraceReader(keys, auth_keys, title)
        self._hdlc: set[Route] = set()

    def read(self, stream: BinaryIO, name: str) -> Iterator[Exchange]:
        for item in Finder(map(_Limited(), sources.chunks(stream, name))):
            if isinstance(item, Record):
                yield from self._records(item)
            elif isinstance(item, Frame) and not item.repeated:
                for event in self._conversation.add(item):
                    if isinstance(event, Message):
                        yield from self._message(event)
                    else:
                        self.damaged += 1
        self.damaged += len(list(self._conversation.finish()))

    def _records(self, item: Record) -> Iterator[Exchange]:
        if lines.TEXT_TRACE.match(item.json):
            raise UserError("this is a trace as text; record one with --trace-file")
        try:
            records = traces.parse(item.json)
        except UserError:
            self.damaged += 1
            return
        for record in records:
            # The general blocks are followed by a record of what they make up.
            if record["layer"] == "apdu" and not record.get("wire", "E0").startswith("E0"):
                client, sap = record.get("client", PUBLIC), record.get("sap", 1)
                ends = Ends(record.get("meter"), record.get("link"), client, sap)
                for _, explanation in self._trace.explain(record):
                    if found := self._whole(explanation, "plain" in record):
                        yield Exchange(ends, *found, explanation, self.damaged + self.closed)

    def _whole(self, explanation: Explanation, opened: bool = False) -> tuple[str, Field] | None:
        """The APDU, unless it is damaged or goes on in another frame."""
        if any(not piece.last and piece.kind != "block" for piece in explanation.pieces):
            return None
        found = _apdu(explanation.fields)
        names = {field.name for field in explanation.walk()}
        if "cipher text" in names and "plain text" not in names and not explanation.malformed:
            self.closed += not opened
            return found  # an AARQ or AARE still tells much
        tag = next((f for f in explanation.walk() if f.name == "authentication tag"), None)
        if tag and [problem.offset for problem in explanation.problems] == [tag.offset]:
            self.closed += 1  # The frame is sound, so the authentication key is the likely cause.
            return None
        if explanation.problems:
            self.damaged += 1
            return None
        return found

    def _message(self, message: Message) -> Iterator[Exchange]:
        explanation, connection = message.explanation, message.origin.connection
        route = explanation.route
        if not message.caption and any(f.name == "HDLC frame" for f in explanation.walk()):
            self._hdlc.add(route)
        if not (found := self._whole(explanation)):
            return
        is_hdlc = route in self._hdlc
        if found[0] not in _REQUESTS:
            route, connection = tuple((to, by) for by, to in route), connection[::-1]
        link = connection, route
        *outer, (client, server) = route or ((PUBLIC, 1),)
        address = None
        if isinstance(client, bytes) and isinstance(server, bytes):
            if is_hdlc:
                client, (server, address) = client[0] >> 1, split_address(server)
            else:
                client, server = client[0], server[0]
        if type(client) is not int or type(server) is not int:  # there are no addresses
            client, server = PUBLIC, 1
        # A meter that pushes calls from any port.
        host = connection[1:] and connection[1].rpartition(":")[0]
        pushes = "notification" in found[0]
        meter = host if pushes else connection[1:], tuple(to for _, to in outer), address
        yield Exchange(
            Ends(meter, link, client, server, address),
            *found,
            explanation,
            self.damaged + self.closed,
        )
