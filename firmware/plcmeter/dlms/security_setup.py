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
    from ..cosem.interfaces import Encoded, Who
    from .server import Server

# Attributes
_POLICY = const(2)
_CLIENT_TITLE = const(4)
_SERVER_TITLE = const(5)


def add_security(server: "Server", method_offset: int) -> None:
    for device in {account.device for account in server.accounts}:
        setup = SecuritySetup(b"\0\0\x2b\0\0\xff", 0xFA60)
        setup.METHOD_OFFSET = method_offset
        for obj in setup, FrameCounter(b"\0\0\x2b\1\0\xff", 0xFAA0):
            obj.server = server
            if not device.find(obj.logical_name):  # A clone may have its own.
                device.add(obj)


class FrameCounter(CosemObject):
    class_id = DATA
    ATTRIBUTES = (("value", U32, READ, None),)
    public = True
    server: "Server"

    def read(self, who: "Who", attribute: int) -> bytes:
        return axdr.encode(U32, self.server.keys.last_accepted())


class SecuritySetup(CosemObject):
    """The policy and the client's title are those of the caller's association."""

    class_id = SECURITY_SETUP
    ATTRIBUTES = (
        ("security_policy", ENUM, READ, None),
        ("security_suite", ENUM, READ, 0),
        ("client_system_title", OCTETS, READ, None),
        ("server_system_title", OCTETS, READ, None),
    )
    METHODS = (("security_activate", ENUM), ("global_key_transfer", [(ENUM, OCTETS)]))
    METHOD_OFFSET = 0x28
    server: "Server"

    def read(self, who: "Who", attribute: int) -> "Encoded":
        account = getattr(who, "account", None)
        if attribute == _POLICY:
            return axdr.encode(ENUM, account.policy >> 4 if account else 0)
        if attribute == _CLIENT_TITLE:
            return axdr.encode(OCTETS, getattr(who, "title", None) or b"")
        if attribute == _SERVER_TITLE:
            return axdr.encode(OCTETS, self.server.title)
        return super().read(who, attribute)

    def security_activate(self, who: "Who", policy: int) -> None:
        account = getattr(who, "account", None)
        if not (account and account.ciphers):
            raise AccessError(OBJECT_UNAVAILABLE, "this association has no ciphering")
        if policy > 3 or account.policy & ~(policy << 4):
            raise AccessError(OTHER_REASON, "a policy can only be strengthened")
        account.save("policy", policy << 4)
        account.policy = policy << 4

    def global_key_transfer(self, who: "Who", entries: "list[tuple[int, bytes]]") -> None:
        keys = {}
        for key_id, wrapped in entries:
            if key_id > AUTHENTICATION or key_id in keys:
                raise Drop("key id %d is unknown or given twice" % key_id)
            key = unwrap(self.server.keys.master, wrapped)
            if key is None:
                raise AccessError(OTHER_REASON, "a key is not wrapped with the master key")
            # A null authentication key ends its use (5.4.8.3.4.4).
            keys[key_id] = b"" if key_id == AUTHENTICATION and not any(key) else key
        current = self.server.keys
        title = getattr(who, "title", None) or b""
        former = (
            current.values[UNICAST],
            current.values[AUTHENTICATION],
            current.last("u", title.hex()),
        )
        # The reply goes under the old keys, or if they have no counter left, under the new ones.
        protection, exhausted = getattr(who, "protection", None), getattr(who, "exhausted", False)
        if exhausted and not current.is_new(keys.get(UNICAST)):
            raise AccessError(OTHER_REASON, "only a new unicast key brings new frame counters")
        if protection:
            protection.draw(False)
        current.replace(keys)
        if protection and exhausted:
            protection.draw(True)
        if title:
            who.former = who.former or former  # type: ignore[union-attr]  # It has a title.
