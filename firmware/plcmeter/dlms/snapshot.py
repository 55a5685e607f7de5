"""Bringing associations back after a power cut (IEC 62056-8-3, 10.8)."""

import hashlib

from micropython import const

from .association import Association

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json
    from .server import Account, Channel

_VERSION = const(1)
_GMAC = const(5)
# As in keys.py, which a meter without keys does not have.
_UNICAST = const(0)
_AUTHENTICATION = const(2)


def _credentials(account: "Account") -> "list[str | None]":
    # Fingerprints of what the configuration asks of an AARQ, or None where the store outranks it.
    store = account.device.model.env.store
    values: list[bytes | None] = [bytes(sorted(account.users))]
    values.append(None if "secret" in store.get(account.store_key, ()) else account.secret)
    if account.mechanism == _GMAC:
        keys = account.keys
        values += [
            keys.values[i] if keys.stored["keys"][i] is None else None
            for i in (_UNICAST, _AUTHENTICATION)
        ]
    return [None if v is None else hashlib.sha256(v).digest()[:4].hex() for v in values]


def take(channel: "Channel") -> "Json":
    """An association with a dedicated key is left out: that key must not reach the flash."""
    records, credentials = [], []
    for who in channel.associations:
        account = who.account
        if not (account.pre_established or who.challenges or who.dedicated_key):
            identity = [who.client, account.device.sap, account.mechanism, who.context]
            terms = [who.conformance, who.client_size, who.confirmed, who.broadcast]
            records.append(identity + terms + [(who.title or b"").hex()])
            credentials.append(_credentials(account))
    return {"version": _VERSION, "associations": records, "credentials": credentials}


def restore(channel: "Channel", value: "Json") -> None:
    """Open those that the configuration still allows."""
    trace = channel.server.trace
    try:
        if value and value["version"] != _VERSION:
            raise ValueError("version")
        for i, record in enumerate(value["associations"] if value else ()):
            # A snapshot may be older than that list.
            credentials = value["credentials"][i] if "credentials" in value else ()
            if not _restore(channel, record, credentials):
                trace.drop("dlms", "client %d is no longer configured as it was", record[0])
    except (LookupError, TypeError, ValueError) as error:
        trace.drop("dlms", "the stored associations cannot be read: %r", error)


def _restore(channel: "Channel", record: "Json", credentials: "Json") -> bool:
    client, sap, mechanism, context = record[:4]
    account = channel.server.account(client, sap)
    if not account or mechanism != account.mechanism or context not in account.contexts:
        return False
    for then, now in zip(credentials, _credentials(account)):
        if now and now != then:
            return False
    who = Association(channel, account, context)
    conformance, size, who.confirmed, who.broadcast, title = record[4:]
    who.restored = True
    who.conformance &= conformance
    who.client_size = int(size)
    who.title = bytes.fromhex(title) or None
    if who.title and account.title and who.title != (account.title + b"\0\0")[:8]:
        return False
    if not channel.find(client, sap, who.broadcast):
        channel.add(who)
    return True
