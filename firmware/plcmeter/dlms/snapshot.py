"""Bringing associations back after a power cut (IEC 62056-8-3, 10.8)."""

from micropython import const

from .association import Association

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .server import Channel

_VERSION = const(1)


def take(channel: "Channel") -> "dict[str, Any]":
    """An association with a dedicated key is left out: that key must not reach the flash."""
    records = []
    for who in channel.associations:
        account = who.account
        if not (account.pre_established or who.challenges or who.dedicated_key):
            identity = [who.client, account.device.sap, account.mechanism, who.context]
            terms = [who.conformance, who.client_size, who.confirmed, who.broadcast]
            records.append(identity + terms + [(who.title or b"").hex()])
    return {"version": _VERSION, "associations": records}


def restore(channel: "Channel", value: "Any") -> None:
    """Open those that the configuration still allows."""
    trace = channel.server.trace
    try:
        if value and value["version"] != _VERSION:
            raise ValueError("version")
        for record in value["associations"] if value else ():
            if not _restore(channel, *record):
                trace.drop("dlms", "client %d is no longer configured as it was", record[0])
    except (KeyError, TypeError, ValueError) as error:
        trace.drop("dlms", "the stored associations cannot be read: %r", error)


def _restore(
    channel: "Channel", client: int, sap: int, mechanism: int, context: int, *terms: "Any"
) -> bool:
    account = channel.server.account(client, sap)
    if not account or mechanism != account.mechanism or context not in account.contexts:
        return False
    who = Association(channel, account, context)
    conformance, size, who.confirmed, who.broadcast, title = terms
    who.conformance &= conformance
    who.client_size = int(size)
    who.title = bytes.fromhex(title) or None
    if who.title and account.title and who.title != (account.title + b"\0\0")[:8]:
        return False
    if not channel.find(client, sap, who.broadcast):
        channel.add(who)
    return True
