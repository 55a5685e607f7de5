"""A TCP port for each registered meter. The APDUs go through the line unchanged."""

import sys
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any, Protocol

from plcmeter.dlms import acse
from plcmeter.environment import Environment
from plcmeter.link.connectionless import COMMAND_BITS, DL_DATA
from plcmeter.ports.sockets import Listener, Ports
from plcmeter.trace import Drop, Trace

from ..concentrator import Concentrator, ConnectionlessLink, ConversationError
from ..serving.rack import MAX_PEERS
from ..serving.turns import Bell, Turns
from .commissioning import Record

_AARQ, _AARE, _RLRE, _GENERAL_BLOCK = b"\x60", b"\x61", b"\x63", b"\xe0"
_UNCONFIRMED_WRITE = b"\x16"
_LN_REQUESTS = b"\xc0", b"\xc1", b"\xc3"
_RLRQ = bytes.fromhex("6203800100")
_RESULT, _DIAGNOSTIC, _CALLING_TITLE = 0xA2, 0xA3, 0xA6
_ACCEPTED = bytes.fromhex("020100")
_TITLE_NOT_RECOGNIZED = bytes.fromhex("A103020103")


class Network(Protocol):
    """A feeder, or a real line."""

    @property
    def meters(self) -> Iterable[str]: ...

    @property
    def records(self) -> Mapping[str, Record]: ...

    @property
    def concentrators(self) -> Mapping[str, Concentrator]: ...


def _fields(apdu: bytes) -> dict[int, bytes]:
    try:
        return acse.fields(apdu)
    except Drop:
        return {}


def _streaming(apdu: bytes) -> bool:
    """Whether it is a general block that another follows with no acknowledgement between."""
    return apdu[:1] == _GENERAL_BLOCK and len(apdu) > 1 and apdu[1] & 0xC0 == 0x40


def _unconfirmed(apdu: bytes) -> bool:
    plain_ln = apdu[:1] in _LN_REQUESTS and len(apdu) > 2
    return apdu[:1] == _UNCONFIRMED_WRITE or (plain_ln and not apdu[2] & 0x40)


class _Channel:
    """One TCP connection's way to a meter. It stands in for the server's own channel."""

    def __init__(self, record: Record, say: Callable[[str], object]) -> None:
        self._record = record
        self._say = say
        self._open: set[tuple[int, int]] = set()
        self._more = False

    def in_use(self) -> bool:
        return bool(self._open)

    def receive(self, client: int, sap: int, apdu: bytes, broadcast: bool = False) -> bytes | None:
        concentrator, address = self._record.concentrator, self._record.address
        self._more = False
        if not 0 < len(apdu) <= ConnectionlessLink.max_apdu:
            self._say(f"an APDU of {len(apdu)} bytes is dropped: the line carries 1 to 239")
            return None
        if not (0 < client <= 0xFF and 0 < sap <= 0xFF):
            self._say(f"wPorts {client} and {sap} are dropped: the line carries 1 to 255")
            return None
        sdu = bytes((DL_DATA, sap, client)) + apdu
        if _streaming(apdu):
            concentrator.send(address, sdu)
            return None
        if _unconfirmed(apdu):
            concentrator.send(address, sdu)
            return self._take(client, sap, concentrator.listen(address))
        try:
            reply = self._take(client, sap, concentrator.request(address, sdu))
        except ConversationError as error:
            self._say(str(error))
            return None
        if reply and apdu[:1] == _AARQ:
            self._note_association(client, sap, apdu, reply)
        elif reply and reply[:1] == _RLRE:
            self._open.discard((client, sap))
        return reply

    def pending(self, client: int, sap: int) -> bytes | None:
        if not self._more:
            return None
        return self._take(client, sap, self._record.concentrator.listen(self._record.address))

    def notification(self) -> None:
        """A meter on the line speaks only when it is asked."""

    def close(self) -> None:
        """This LLC has no connection whose end would release what the client left open."""
        while self._open:
            self.receive(*self._open.pop(), _RLRQ)

    def _take(self, client: int, sap: int, sdu: bytes | None) -> bytes | None:
        header = sdu and (sdu[0] & COMMAND_BITS, *sdu[1:3])
        apdu = sdu[3:] if sdu and header == (DL_DATA, client, sap) else None
        self._more = _streaming(apdu or b"")
        return apdu

    def _note_association(self, client: int, sap: int, aarq: bytes, reply: bytes) -> None:
        aare = _fields(reply) if reply[:1] == _AARE else {}
        if aare.get(_RESULT) == _ACCEPTED:
            self._open.add((client, sap))
        title, ours = _fields(aarq).get(_CALLING_TITLE, b"")[2:], self._record.concentrator.title
        differs = title and title.ljust(8, b"\0") != ours.ljust(8, b"\0")
        if differs and aare.get(_DIAGNOSTIC) == _TITLE_NOT_RECOGNIZED:
            self._say(
                f"client {client} was refused. Its system title is {title.hex().upper()}, but the "
                f"meter was registered by {ours.hex().upper()}: give the client that title, or "
                "put the client's in the scenario as the concentrator's title"
            )


def _remote_meter(record: Record, say: Callable[[str], object]) -> Any:
    """As much of a Meter as the wrapper and its sockets use."""

    def sink(entry: dict[str, Any]) -> None:
        if entry["event"] == "drop":
            say(entry["text"])

    # Every wPort goes to the meter, which alone knows its logical devices.
    server = SimpleNamespace(
        max_request=0xFFFF, saps=range(0x10000), open_channel=lambda _: _Channel(record, say)
    )
    return SimpleNamespace(env=Environment(Trace(sink)), server=server)


def _to_stderr(text: str) -> None:
    print(text, file=sys.stderr)


class Gateway:
    """The scenario's first meter has `first_port` and the others follow. With 0, any are taken.

    `ports` has them by name. Nothing is served, and no simulated time passes, outside `poll`.
    Another thread may use the feeder inside `with gateway.turn()`.
    """

    def __init__(
        self,
        feeder: Network,
        host: str = "127.0.0.1",
        first_port: int = 0,
        say: Callable[[str], object] = _to_stderr,
    ) -> None:
        self.host = host
        self.ports: dict[str, int] = {}
        self._sockets = Ports(host, MAX_PEERS)
        self._turns = Turns(Bell(self._sockets).ring)
        self.turn = self._turns.take
        self._envs: dict[str, Environment] = {}
        self._say = say
        self._concentrators = feeder.concentrators.values()
        # After a lost reply, a meter refuses the same frame counter or block number.
        for concentrator in self._concentrators:
            concentrator.spare_credit = 1
        records = feeder.records
        try:
            for index, name in enumerate(feeder.meters):
                if name in records:
                    self._add(name, records[name], first_port and first_port + index)
        except OSError:
            self.close()
            raise

    def _add(self, name: str, record: Record, port: int) -> None:
        meter = _remote_meter(record, lambda text: self._say(f"gateway: {name}: {text}"))
        self.ports[name] = self._sockets.add_tcp(meter, port)
        self._envs[name] = meter.env

    def poll(self, timeout_ms: int = 0) -> None:
        with self._turns.polling():
            self._sockets.poll(timeout_ms)

    def hang_up(self, name: str) -> None:
        """Cut off the clients of one meter."""
        for each in list(self._sockets.endpoints.values()):
            while each.env is self._envs.get(name) and isinstance(each, Listener) and each.peers:
                each.peers[0].close()

    def close(self) -> None:
        self._sockets.close()
        for concentrator in self._concentrators:
            concentrator.spare_credit = 0
