"""EventNotification, InformationReport and DataNotification (7.3.6, 7.3.7, 7.3.11)."""

import struct

from micropython import const

from ..cosem.model import TIMELESS, VALUE
from ..trace import Drop
from . import conformance as bits
from . import errors

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..cosem.interfaces import Data, Encoded
    from ..cosem.model import CosemObject
    from .association import Association
    from .server import Account, Server

    Queued = tuple[int, Data, int]  # kind, body (or for an event both), size

DATA_NOTIFICATION = const(0x0F)
INFORMATION_REPORT = const(0x18)
EVENT_NOTIFICATION = const(0xC2)
# In the queue only: the bodies of both reports, as the naming is not known until one goes out.
_EVENT = const(0)
_MAX_QUEUED = const(8)


def event_notification(obj: "CosemObject", attribute: int, value: bytes) -> bytes:
    """The body that reports an attribute's encoded value by logical name."""
    return struct.pack(">BH6sB", 0, obj.class_id, obj.logical_name, attribute) + value


def information_report(obj: "CosemObject", attribute: int, value: bytes) -> bytes:
    """The body that reports an attribute's encoded value by short name."""
    return struct.pack(">BBBHB", 0, 1, 2, obj.short_name + 8 * (attribute - 1), 1) + value


def data_notification(
    server: "Server", account: "Account", number: int, kind: int, data: bytes
) -> bytes:
    """The body round one Data. `number` is its long-invoke-id-and-priority."""
    clock = account.device.model.clock
    time = clock.read(None, VALUE)[1:] if clock and kind != TIMELESS else b"\0"
    body = struct.pack(">I", number) + time + data
    return server.on_push(body) if server.on_push else body


def join(value: "Encoded", most: int) -> bytes:
    whole = b""
    for piece in (value,) if isinstance(value, (bytes, bytearray)) else value:
        whole += piece
        if len(whole) > most:
            raise Drop("it is longer than max_transfer")
    return whole


def _give_up(server: "Server", client: int, error: Exception) -> None:
    server.trace.drop("dlms", "client %d: not notified: %s", client, errors.explain(error))


def report(server: "Server", sap: int, obj: "CosemObject", attribute: int) -> None:
    for account in server.accounts:
        if account.events and account.device.sap == sap:
            try:
                account.authenticated = account.policy & 0x10 != 0
                value = join(account.device.read(account, obj, attribute), server.max_transfer)
                bodies = [make(obj, attribute, value) for make in _REPORTS]
                enqueue(server, account.client, sap, _EVENT, bodies)
            except Exception as error:
                _give_up(server, account.client, error)


_REPORTS = event_notification, information_report


def enqueue(server: "Server", client: int, sap: int, kind: int, body: "Data") -> bool:
    account = server.account(client, sap)
    try:
        if not account:
            raise Drop("no association is configured with device %d" % sap)
        if kind not in (
            _EVENT,
            TIMELESS,
            DATA_NOTIFICATION,
            INFORMATION_REPORT,
            EVENT_NOTIFICATION,
        ):
            raise Drop("%02X is no notification" % kind)
        if kind != _EVENT:
            body = join(body, server.max_transfer)
        if kind & 0xFF == DATA_NOTIFICATION:
            body = data_notification(server, account, account.queued + 1 & 0xFFFFFF, kind, body)
            kind = DATA_NOTIFICATION
        size = len(body[0] if kind == _EVENT else body)
        queue = list(account.queue) + [(kind, body, size)]
    except Exception as error:
        _give_up(server, client, error)
        return False
    account.queue = queue
    account.queued += 1
    while len(queue) > _MAX_QUEUED or sum([size for _, _, size in queue]) > server.max_transfer:
        if len(queue) == 1:
            break
        if account.queued - len(queue) >= account.notified:
            _give_up(server, client, Drop("the queue is full, so the oldest is lost"))
        queue.pop(0)
    return True


def next_apdu(who: "Association") -> bytes | None:
    """Every channel on which a client is associated gets each of its notifications."""
    account = who.account
    while True:
        if who.outbox:
            for block in who.outbox:
                return block
            who.outbox = None
        waiting = min(account.queued - who.notified, len(account.queue))
        if not waiting:
            return None
        who.notified = account.queued - waiting + 1
        account.notified = max(account.notified, who.notified)
        try:
            kind, body, _ = account.queue[-waiting]
            who.outbox = prepare(who, kind, body)
        except Exception as error:
            _give_up(who.server, who.client, error)


def prepare(who: "Association", kind: int, body: "Data") -> "Iterator[bytes]":
    if kind == _EVENT:
        kind = INFORMATION_REPORT if who.short_names else EVENT_NOTIFICATION
        body = body[who.short_names]
    if kind == DATA_NOTIFICATION:
        who.require(bits.DATA_NOTIFICATION)
    else:
        who.require(
            bits.EVENT_NOTIFICATION if kind == EVENT_NOTIFICATION else bits.INFORMATION_REPORT
        )
    if who.broadcast:
        raise Drop("its association is for broadcasts")
    apdu = bytes((kind,)) + body
    who.server.trace.log("dlms", "tx", apdu, "client %d: notification", who.client)
    if who.account.policy:
        apdu = who.ciphering().protect_unsolicited(who, apdu)
    if len(apdu) <= who.max_reply():
        return iter((apdu,))
    who.require(bits.GENERAL_BLOCKS)
    from .gbt import unconfirmed_blocks

    return unconfirmed_blocks(who, apdu)
