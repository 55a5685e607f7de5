"""Security setup (class 64, version 0) and the last accepted frame counter."""

from micropython import const

from ..codec import axdr
from ..codec.axdr import ENUM, OCTETS, U32
from ..codec.keywrap import unwrap
from ..cosem.class_ids import DATA, SECURITY_SETUP
from ..cosem.model import OBJECT_UNAVAILABLE, OTHER_REASON, READ, AccessError, CosemObject
from ..trace import Drop
from .keys import AUTHENTICATION, UNICAST

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.interfaces import Attribute, Encoded, Method, Who
    from ..interfaces import Settings
    from .server import Account, Server

# Attributes
_POLICY = const(2)
_CLIENT_TITLE = const(4)
_SERVER_TITLE = const(5)

_SETUP = const(b"\0\0\x2b\0\0\xff")
_COUNTER = const(b"\0\0\x2b\1\0\xff")


def add_security(server: "Server", config: "Settings") -> None:
    """Each device shows the shared keys. An association may name objects, and keys, of its own."""
    security, cls = config["security"], SecuritySetup
    if security["setup_version"]:
        from .later_versions import SecuritySetup1

        cls = SecuritySetup1
    for account, entry in zip(server.accounts, config["associations"]):
        account.keys, owner = server.keys, None
        if entry["keys"]:
            from . import own_keys

            own_keys.install(server, account, entry["keys"])
            owner = account
        objects: list[SecuritySetup | FrameCounter] = [
            cls(_SETUP, None if cls.version else 0xFA60),  # Version 1 needs more room.
            FrameCounter(_COUNTER, 0xFAA0),
        ]
        if entry["security_setup"]:
            account.setup_name = entry["security_setup"]
            objects += [cls(account.setup_name), FrameCounter(entry["counter_object"])]
        for i, obj in enumerate(objects):
            if not account.device.find(obj.logical_name):  # A clone may have its own.
                obj.server = server
                if owner and i > 1:
                    obj.account = owner
                if obj.METHODS and not obj.version:
                    obj.METHOD_OFFSET = security["method_offset"]
                account.device.add(obj)


class FrameCounter(CosemObject):
    class_id = DATA
    ATTRIBUTES = (("value", U32, READ, None),)
    public = True
    server: "Server"
    account: "Account | None" = None  # whose keys it shows, unless they are the shared ones

    def read(self, who: "Who", attribute: int) -> bytes:
        return axdr.encode(U32, (self.account or self.server).keys.last_accepted())


class SecuritySetup(CosemObject):
    """The policy and the client's title are those of its account, or else of the caller's."""

    class_id = SECURITY_SETUP
    ATTRIBUTES: "tuple[Attribute, ...]" = (
        ("security_policy", ENUM, READ, None),
        ("security_suite", ENUM, READ, 0),
        ("client_system_title", OCTETS, READ, None),
        ("server_system_title", OCTETS, READ, None),
    )
    METHODS: "tuple[Method, ...]" = (
        ("security_activate", ENUM),
        ("global_key_transfer", [(ENUM, OCTETS)]),
    )
    METHOD_OFFSET = 0x28
    LAST_KEY = AUTHENTICATION
    server: "Server"
    account: "Account | None" = None  # whose keys it shows, unless they are the shared ones

    def read(self, who: "Who", attribute: int) -> "Encoded":
        account = self.account or getattr(who, "account", None)
        if attribute == _POLICY:
            return axdr.encode(ENUM, account.policy >> 4 if account else 0)
        if attribute == _CLIENT_TITLE:
            caller = who if account is getattr(who, "account", None) else account
            return axdr.encode(OCTETS, getattr(caller, "title", None) or b"")
        if attribute == _SERVER_TITLE:
            return axdr.encode(OCTETS, self.server.title)
        return super().read(who, attribute)

    def security_activate(self, who: "Who", policy: int) -> None:
        account = self.account or getattr(who, "account", None)
        if not (account and account.ciphers):
            raise AccessError(OBJECT_UNAVAILABLE, "this association has no ciphering")
        if policy > 3 or account.policy & ~(policy << 4):
            raise AccessError(OTHER_REASON, "a policy can only be strengthened")
        account.save("policy", policy << 4)
        account.policy = policy << 4

    def global_key_transfer(self, who: "Who", entries: "list[tuple[int, bytes]]") -> None:
        keys, current = {}, (self.account or self.server).keys
        for key_id, wrapped in entries:
            if key_id > self.LAST_KEY or key_id in keys:
                raise Drop("key id %d is unknown or given twice" % key_id)
            key = unwrap(current.master, wrapped)
            if key is None:
                raise AccessError(OTHER_REASON, "a key is not wrapped with the master key")
            # A null authentication key ends its use (5.4.8.3.4.4).
            keys[key_id] = b"" if key_id == AUTHENTICATION and not any(key) else key
        mine = getattr(getattr(who, "account", None), "keys", None) is current
        title = getattr(who, "title", None) or b""
        former = (
            current.values[UNICAST],
            current.values[AUTHENTICATION],
            current.last("u", title.hex()),
        )
        # The reply goes under the old keys, or if they have no counter left, under the new ones.
        protection, exhausted = getattr(who, "protection", None), getattr(who, "exhausted", False)
        if exhausted and not (mine and current.is_new(keys.get(UNICAST))):
            raise AccessError(OTHER_REASON, "only a new unicast key brings new frame counters")
        if protection:
            protection.draw(False)
        current.replace(keys)
        if protection and exhausted:
            protection.draw(True)
        if title and mine:
            who.former = who.former or former  # type: ignore[union-attr]  # It has a title.
