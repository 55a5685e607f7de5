"""Association LN, versions 2 and 3, and Security setup, version 1, as far as suite 0 goes."""

from micropython import const

from ..codec.axdr import ANY, ENUM, U8, VISIBLE, encode
from ..cosem.model import READ, ensure
from .association_objects import AssociationLn
from .security_setup import SecuritySetup

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.interfaces import Encoded, Who
    from .server import Account

# Attributes
_USER_LIST = const(10)
_CURRENT_USER = const(11)
_POLICY = const(2)

_USER = (U8, VISIBLE)
_MAX_USERS = const(16)
_MAX_NAME = const(64)
# Bits of the policy. Each pair is for a request and its response.
_AUTHENTICATED = const(0x24)
_ENCRYPTED = const(0x48)


def _users(account: "Account") -> "list[tuple[int, str]]":
    stored = account.device.model.env.store.get(account.store_key, {}).get("users")
    if stored is None:
        return [(number, "") for number in account.users]
    return [(number, name) for number, name in stored]


def _keep(account: "Account", users: "list[tuple[int, str]]") -> None:
    account.save("users", [list(user) for user in users])
    account.users = [number for number, _ in users]


class AssociationLn2(AssociationLn):
    version = 2
    ATTRIBUTES = AssociationLn.ATTRIBUTES + (
        ("user_list", [_USER], READ, None),
        ("current_user", _USER, READ, None),
    )
    METHODS = AssociationLn.METHODS + (("add_user", _USER), ("remove_user", _USER))

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute < _USER_LIST:
            return super().read(who, attribute)
        account = self.account_for(who)
        users = _users(account)
        if attribute == _USER_LIST:
            return encode([_USER], users)
        channel = getattr(who, "channel", None)
        live = channel and channel.find(account.client, self.device.sap, False)
        number = live.user if live else 0
        return encode(_USER, (number, dict(users).get(number, "")))

    def add_user(self, who: "Who", user: "tuple[int, str]") -> None:
        account, (number, name) = self.account_for(who), user
        ensure(isinstance(name, str) and len(name) <= _MAX_NAME, "a name is up to 64 characters")
        users = [each for each in _users(account) if each[0] != number] + [user]
        ensure(len(users) <= _MAX_USERS, "more than %d users" % _MAX_USERS)
        _keep(account, users)

    def remove_user(self, who: "Who", user: "tuple[int, str]") -> None:
        account = self.account_for(who)
        ensure(user[0] in account.users, "there is no such user")
        _keep(account, [each for each in _users(account) if each[0] != user[0]])


class AssociationLn3(AssociationLn2):
    version = 3
    # Bits 0 and 1 are read and write, or access to a method, and bit 2 an authenticated request.
    MODES = b"\0\1\2\3\5\6\7", b"\0\1\5"


class SecuritySetup1(SecuritySetup):
    """Suite 0 has no certificates and no key agreement, so methods 3 to 8 are not offered."""

    version = 1
    ATTRIBUTES = SecuritySetup.ATTRIBUTES + (("certificates", [ANY], READ, b"\1\0"),)
    METHODS = SecuritySetup.METHODS + (None,) * 6
    METHOD_OFFSET = 0x30
    LAST_KEY = 3

    def read(self, who: "Who", attribute: int) -> "Encoded":
        encoded = super().read(who, attribute)
        if attribute == _POLICY:
            # A reply is protected as its request was.
            old: int = encoded[1]  # type: ignore[index]
            return encode(ENUM, (old & 1) * _AUTHENTICATED | (old >> 1) * _ENCRYPTED)
        return encoded

    def security_activate(self, who: "Who", policy: int) -> None:
        ensure(not policy & ~(_AUTHENTICATED | _ENCRYPTED), "suite 0 has no signatures")
        super().security_activate(
            who, bool(policy & _AUTHENTICATED) | bool(policy & _ENCRYPTED) << 1
        )
