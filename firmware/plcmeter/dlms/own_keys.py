"""Keys that belong to one association.

They have their own record, with the counters received under them. What the meter sends
is always counted by the shared keys, so that a key which two sets hold never has a counter twice.
"""

from micropython import const

from .keys import AUTHENTICATION, UNICAST, Keys, fingerprint

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings, Store
    from .server import Account, Server

_LISTED = const(64)  # configured keys that are known never to have been shared ones


class OwnKeys(Keys):
    def __init__(self, settings: "Settings", store: "Store", record: str, shared: Keys) -> None:
        super().__init__(settings, store, record)
        self._shared = shared
        key = self.values[UNICAST]
        mark, listed = fingerprint(key).hex(), shared.stored.get("own", [])
        if shared.is_new(key):
            shared.stored["own"] = listed[1 - _LISTED :] + [mark]
        elif mark not in listed and not store.get(record):
            # The client may have had this key as a shared one. Its old frames stay old.
            floor = max([shared.stored["retired"]] + list(shared.stored["received"].values()))
            self.stored["received"], self.stored["retired"] = {"u": floor}, floor
            self.resume()
        self._declare(bool(store.get("security")))

    def _declare(self, renews: bool) -> None:
        for key in self.values[:AUTHENTICATION]:
            self._shared.declare(key, renews)

    def is_new(self, key: bytes | None) -> bool:
        return super().is_new(key) and self._shared.is_new(key)

    def replace(self, keys: "dict[int, bytes]") -> None:
        super().replace(keys)
        self._declare(True)


def install(server: "Server", account: "Account", settings: "Settings") -> None:
    record = account.store_key + ".keys"
    account.keys = OwnKeys(settings, account.device.model.env.store, record, server.keys)
