"""Association LN (class 15, version 1) and Association SN (class 12, version 2)."""

import struct

from micropython import const

from ..dlms import axdr
from ..dlms.axdr import ANY, ARRAY, ENUM, I8, I16, OBIS, OCTETS, STRUCTURE, U8, U16, header
from ..dlms.conformance import ALL_LN
from ..trace import Drop
from .model import OBJECT_UNAVAILABLE, READ, READ_WRITE_DENIED, WRITE, AccessError, CosemObject

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from ..dlms.server import Account, Server

_CURRENT = const(0xFA00)
_FIRST_OWN = const(0xFAC0)
_SPAN = const(0x60)
_NO_SHORT_NAME = const(0x10000)
# joint-iso-ctt 2, country 16, 756, identified-organization 5, DLMS UA 8; two arcs follow.
_NAME = const(b"\2\7\x11\2\x11\x10\x12\2\xf4\x11\5\x11\x08\x11")


def add_associations(server: "Server") -> None:
    """0-0:40.0.0.255 is the caller's own association; 0-0:40.0.n.255 is a device's nth."""
    for device in {account.device for account in server.accounts}:
        accounts = [account for account in server.accounts if account.device is device]
        # LN comes first: both have the same logical name, and only LN looks objects up by it.
        for parity, cls in (1, AssociationLn), (0, AssociationSn):
            named = [a for a in accounts if parity in [context & 1 for context in a.contexts]]
            for account in [None] + named if named else ():
                number = accounts.index(account) + 1 if account else 0
                name = _FIRST_OWN + _SPAN * (number - 1) if account else _CURRENT
                obj = cls(bytes((0, 0, 40, 0, number, 255)), _NO_SHORT_NAME if parity else name)
                obj.server, obj.account = server, account
                device.add(obj)


class _Association(CosemObject):
    HLS_METHOD = 0
    server: "Server"
    account: "Account | None"

    def _account(self, who: "Any") -> "Account":
        account = self.account or getattr(who, "account", None)
        if not account:
            raise AccessError(OBJECT_UNAVAILABLE, "there is no current association")
        return account

    def _subject(self, who: "Any") -> "Any":
        # Whose view the object shows: the caller's, or else that of the configured client.
        account = self._account(who)
        return who if getattr(who, "account", None) is account else account

    def rights(self, who: "Any", index: int, is_method: bool) -> int:
        manager = who.role == "manager"
        if not (manager or self.account in (None, getattr(who, "account", None))):
            return 0
        if not is_method:
            mode = self.ATTRIBUTES[index - 2][2] if index > 1 else READ
            return mode if manager else mode & READ
        if index == self.HLS_METHOD:
            return int(not self.account and hasattr(who, "challenges"))
        return int(manager and self.METHODS[index - 1] is not None)

    def _visible(self, who: "Any", wanted: "Any") -> "list[Any]":
        # The objects of this naming on which the client has any right.
        hidden = 27 - self.class_id
        return [
            obj
            for obj in self.device.objects
            if obj.class_id != hidden and (not wanted or wanted(obj)) and _any_right(who, obj)
        ]

    def _listing(self, who: "Any", attribute: int, wanted: "Any" = None) -> "Iterator[bytes]":
        who = self._subject(who)
        return self._entries(who, attribute, self._visible(who, wanted))

    def _entries(self, who: "Any", attribute: int, objects: "list[Any]") -> "Iterator[bytes]":
        yield header(ARRAY, len(objects))
        for obj in objects:
            identity = struct.pack(">BHBB", U16, obj.class_id, U8, obj.version)
            identity += b"\x09\6" + obj.logical_name
            if self.class_id == 15:
                yield b"\2\4" + identity + b"\2\2" + _access_rights(who, obj)
            else:
                name = struct.pack(">BH", I16, obj.short_name)
                if attribute == 2:
                    yield b"\2\4" + name + identity
                else:
                    yield b"\2\3" + name + _access_rights(who, obj)

    def _security_setup(self, who: "Any") -> bytes:
        account = self._account(who)
        used = account.ciphers or account.mechanism == 5
        return b"\x09\6\0\0\x2b\0\0\xff" if used else b"\x09\6" + bytes(6)

    def reply_to_hls(self, who: "Any", response: bytes) -> bytes:
        if not who.challenges:
            raise AccessError(READ_WRITE_DENIED, "no challenge is open")
        # One try only. `challenges` stays set on failure, and so bars the rest of a list.
        if who not in who.channel.associations:
            raise AccessError(READ_WRITE_DENIED, "HLS has failed")
        try:
            answer = self.server.hls.complete(who, who.challenges[0], who.challenges[1], response)
        except Drop as error:
            who.channel.remove(who)
            raise AccessError(READ_WRITE_DENIED, str(error))
        who.challenges = None
        who.channel.changed(who, "is associated")
        return axdr.encode(OCTETS, answer)

    def change_secret(self, who: "Any", secret: bytes) -> None:
        if not 0 < len(secret) <= 64:
            raise Drop("a secret has 1 to 64 bytes")
        account = self._account(who)
        account.save("secret", secret.hex())
        account.secret = secret


def _any_right(who: "Any", obj: "Any") -> bool:
    for is_method, count in (False, obj.attribute_count), (True, obj.method_count):
        for index in range(1, count + 1):
            if obj.rights(who, index, is_method):
                return True
    return False


def _access_rights(who: "Any", obj: "Any") -> bytes:
    parts = [header(ARRAY, obj.attribute_count)]
    for index in range(1, obj.attribute_count + 1):
        selectors = obj.selectors(index)
        parts.append(bytes((STRUCTURE, 3, I8, index, ENUM, obj.rights(who, index, False))))
        parts.append(axdr.encode([I8], selectors) if selectors else b"\0")
    parts.append(header(ARRAY, obj.method_count))
    for index in range(1, obj.method_count + 1):
        parts.append(bytes((STRUCTURE, 2, I8, index, ENUM, obj.rights(who, index, True))))
    return b"".join(parts)


class AssociationLn(_Association):
    class_id = 15
    version = 1
    ATTRIBUTES = (
        ("object_list", ANY, READ, None),
        ("associated_partners_id", ANY, READ, None),
        ("application_context_name", ANY, READ, None),
        ("xdlms_context_info", ANY, READ, None),
        ("authentication_mechanism_name", ANY, READ, None),
        ("secret", OCTETS, WRITE, None),
        ("association_status", ENUM, READ, None),
        ("security_setup_reference", OBIS, READ, None),
    )
    METHODS = (("reply_to_hls", OCTETS), ("change_secret", OCTETS), None, None)
    HLS_METHOD = 1
    SELECTORS = (1, 2, 3, 4)

    def read(self, who: "Any", attribute: int) -> "Any":
        account, subject, server = self._account(who), self._subject(who), self.server
        live = subject is not account
        if attribute == 2:
            return self._listing(who, 2)
        if attribute == 3:
            return struct.pack(">BBBBBH", STRUCTURE, 2, I8, account.client, U16, self.device.sap)
        if attribute == 4:
            context = subject.context if live else 3 if account.policy else 1
            return _NAME + bytes((1, U8, context))
        if attribute == 5:
            conformance = subject.conformance if live else server.conformance & ALL_LN
            sizes = (
                (subject.channel.max_request, subject.max_reply()) if live else (server.max_pdu, 0)
            )
            rest = struct.pack(
                ">BHBHBBBb", U16, sizes[0], U16, sizes[1], U8, 6, I8, server.quality or 0
            )
            # The last element would be the dedicated key, which is nobody's business.
            return b"\2\6\4\x18" + conformance.to_bytes(3, "big") + rest + b"\x09\0"
        if attribute == 6:
            return _NAME + bytes((2, U8, account.mechanism))
        if attribute == 7:
            raise AccessError(READ_WRITE_DENIED, "the secret is never given out")
        if attribute == 8:
            channel = getattr(who, "channel", None)
            other = channel and channel.find(account.client, self.device.sap, False)
            return bytes((ENUM, 0 if not other else 1 if other.challenges else 2))
        return self._security_setup(who)

    def select(self, who: "Any", attribute: int, selector: int, parameters: bytes) -> "Any":
        # 1: everything; 2: a list of classes; 3: a list of objects; 4: one object.
        if selector == 1:
            return self._listing(who, 2)
        wanted = axdr.decode(parameters, ([U16], [(U16, OBIS)], (U16, OBIS))[selector - 2])
        if selector == 4:
            wanted = [wanted]
        return self._listing(
            who,
            2,
            lambda obj: obj.class_id in wanted or (obj.class_id, obj.logical_name) in wanted,
        )

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        if attribute != 7:
            raise AccessError(READ_WRITE_DENIED, "it is computed")
        self.change_secret(who, axdr.decode(encoded, OCTETS))


class AssociationSn(_Association):
    class_id = 12
    version = 2
    ATTRIBUTES = (
        ("object_list", ANY, READ, None),
        ("access_rights_list", ANY, READ, None),
        ("security_setup_reference", OBIS, READ, None),
    )
    METHODS = (
        None,
        None,
        None,
        None,
        ("change_secret", OCTETS),
        None,
        None,
        ("reply_to_hls", OCTETS),
    )
    METHOD_OFFSET = 0x20
    HLS_METHOD = 8

    def selectors(self, attribute: int) -> "tuple[int, ...]":
        return (1, 2, 3) if attribute in (2, 3) else ()

    def read(self, who: "Any", attribute: int) -> "Any":
        return self._listing(who, attribute) if attribute < 4 else self._security_setup(who)

    def select(self, who: "Any", attribute: int, selector: int, parameters: bytes) -> "Any":
        # 1: a class; 2: a class and a logical name; 3: a base name, which is signed.
        wanted = axdr.decode(parameters, (U16, (U16, OBIS), I16)[selector - 1])
        if selector == 3:
            return self._listing(who, attribute, lambda obj: obj.short_name == wanted & 0xFFFF)
        return self._listing(
            who, attribute, lambda obj: wanted in (obj.class_id, (obj.class_id, obj.logical_name))
        )
