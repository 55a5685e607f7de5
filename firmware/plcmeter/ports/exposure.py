"""The warning for a meter that others can reach and whose secrets are public."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from ..dlms.server import Server

    class Secrets(Protocol):
        """Where a meter keeps them. It may also have `legacy`, its profiles by name."""

        @property
        def server(self) -> Server: ...


_PUBLIC_KEYS = const(
    (
        "000102030405060708090a0b0c0d0e0f",
        "d0d1d2d3d4d5d6d7d8d9dadbdcdddedf",
        "00112233445566778899aabbccddeeff",
    )
)


def warning(meter: "Secrets", host: str) -> str | None:
    """`host` is a numeric address. The secrets are those in force, stored ones included."""
    if host.startswith("127.") or host == "::1":
        return None
    found = []
    sets = [
        account.keys.values + [account.keys.master]
        for account in meter.server.accounts
        if account.keys
    ]
    for i, name in enumerate(("encryption", "broadcast", "authentication", "master")):
        if any(keys[i] and keys[i].hex() in _PUBLIC_KEYS for keys in sets):
            found.append(name + " key")
    if any(account.secret == b"12345678" for account in meter.server.accounts):
        found.append("password")
    for profile in getattr(meter, "legacy", {}).values():
        found += [name for name in profile.exposed() if name not in found]
    if not found:
        return None
    return "warning: listening on %s with the public default %s" % (host, ", ".join(found))
