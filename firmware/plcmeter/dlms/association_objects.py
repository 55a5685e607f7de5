"""Association LN (class 15, version 1) and Association SN (class 12, version 2)."""

from micropython import const

from ..codec.axdr import ANY, ENUM, OBIS, OCTETS, decode
from ..cosem.class_ids import ASSOCIATION_LN, ASSOCIATION_SN
from ..cosem.model import MODE, OBJECT_UNAVAILABLE, READ, WRITE, AccessError, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.interfaces import Attribute, Client, Encoded, Method, Who
    from .server import Account, Server

# Attributes
OBJECT_LIST = const(2)
ACCESS_RIGHTS = const(3)  # of SN
_SECRET = const(7)  # of LN

_CURRENT = const(0xFA00)
_FIRST_OWN = const(0xFAC0)
_SPAN = const(0x60)
_NO_SHORT_NAME = const(0x10000)
_REPLY = "reply_to_hls", OCTETS
_CHANGE = "change_secret", OCTETS


def add_associations(server: "Server", numbered: bool, version: int) -> None:
    """0-0:40.0.0.255 is the caller's own association; 0-0:40.0.n.255 is a device's nth."""
    by_name = AssociationLn
    if version > 1:
        from .later_versions import AssociationLn2, AssociationLn3

        by_name = AssociationLn2 if version == 2 else AssociationLn3
    for device in {account.device for account in server.accounts}:
        accounts = [account for account in server.accounts if account.device is device]
        # LN comes first: both have the same logical name, and only LN looks objects up by it.
        for parity, cls in (1, by_name), (0, AssociationSn):
            named = [a for a in accounts if parity in [context & 1 for context in a.contexts]]
            for account in [None] + named * numbered if named else ():
                number = accounts.index(account) + 1 if account else 0
                name = _FIRST_OWN + _SPAN * (number - 1) if account else _CURRENT
                obj = cls(bytes((0, 0, 40, 0, number, 255)), _NO_SHORT_NAME if parity else name)
                obj.server, obj.account = server, account
                device.add(obj)


class AssociationObject(CosemObject):
    HLS_METHOD = 0
    MODES = b"\0\1\2\3\4\5\6", b"\0\1\2"  # how it lists each access_mode, and each of a method
    server: "Server"
    account: "Account | None"

    def account_for(self, who: "Who") -> "Account":
        account = self.account or getattr(who, "account", None)
        if not account:
            raise AccessError(OBJECT_UNAVAILABLE, "there is no current association")
        return account

    def rights(self, who: "Client", index: int, is_method: bool) -> int:
        manager = who.role == "manager"
        if not (manager or self.account in (None, getattr(who, "account", None))):
            return 0
        if not is_method:
            mode: int = self.ATTRIBUTES[index - 2][MODE] if index > 1 else READ  # type: ignore[assignment]
            return mode if manager else mode & READ
        if index == self.HLS_METHOD:
            return int(not self.account and hasattr(who, "challenges"))
        return int(manager and self.METHODS[index - 1] is not None)

    def read(self, who: "Who", attribute: int) -> "Encoded":
        return self.select(who, attribute, 0, b"")

    def select(self, who: "Who", attribute: int, selector: int, parameters: bytes) -> "Encoded":
        from . import association_view

        return association_view.read(self, who, attribute, selector, parameters)

    def reply_to_hls(self, who: "Who", response: bytes) -> bytes:
        ensure(getattr(who, "challenges", None), "no challenge is open")
        return self.server.hls.complete(who, response)  # type: ignore[arg-type]

    def change_secret(self, who: "Who", secret: bytes) -> None:
        account = self.account_for(who)
        ensure(0 < len(secret) <= (16 if account.mechanism == 2 else 64), "bad length of secret")
        account.save("secret", secret.hex())
        account.secret = secret


class AssociationLn(AssociationObject):
    class_id = ASSOCIATION_LN
    version = 1
    ATTRIBUTES: "tuple[Attribute, ...]" = (
        ("object_list", ANY, READ, None),
        ("associated_partners_id", ANY, READ, None),
        ("application_context_name", ANY, READ, None),
        ("xdlms_context_info", ANY, READ, None),
        ("authentication_mechanism_name", ANY, READ, None),
        ("secret", OCTETS, WRITE, None),
        ("association_status", ENUM, READ, None),
        ("security_setup_reference", OBIS, READ, None),
    )
    METHODS: "tuple[Method, ...]" = (_REPLY, _CHANGE, None, None)
    HLS_METHOD = 1
    SELECTORS = (1, 2, 3, 4)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        ensure(attribute == _SECRET, "it is computed")
        self.change_secret(who, decode(encoded, OCTETS))


class AssociationSn(AssociationObject):
    class_id = ASSOCIATION_SN
    version = 2
    ATTRIBUTES = (
        ("object_list", ANY, READ, None),
        ("access_rights_list", ANY, READ, None),
        ("security_setup_reference", OBIS, READ, None),
    )
    METHODS = (None, None, None, None, _CHANGE, None, None, _REPLY)
    METHOD_OFFSET = 0x20
    HLS_METHOD = 8

    def selectors(self, attribute: int) -> "tuple[int, ...]":
        return (1, 2, 3) if attribute in (OBJECT_LIST, ACCESS_RIGHTS) else ()
