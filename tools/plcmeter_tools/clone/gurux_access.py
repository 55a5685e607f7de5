"""The clients of a Gurux file, with their rights and their security."""

import re
from contextlib import AbstractContextManager
from typing import Protocol

from plcmeter.codec import axdr
from plcmeter.cosem.notation import obis_text

from . import gurux_values as values
from .gurux_classes import CLASSES
from .gurux_layouts import layout
from .gurux_values import Unreadable, integer, numbered
from .observed import Client, Object, Observed, Rights
from .xml_tree import Node

_SN, _LN, _SECURITY = 12, 15, 64
_PUBLIC = 16
_GMAC = 5
_READ, _READ_WRITE = 1, 3
_GET = 0x10  # in the conformance block
_MAX_MEMBERS = 127
_MAX_CLIENTS = 64
_MECHANISMS = "none", "lls", "hls", "hls_md5", "hls_sha1", "hls_gmac", "hls_sha256", "hls_ecdsa"
_POLICIES = "optional", "authenticated", "encrypted", "authenticated_encrypted"
_AUTHENTICATIONS = numbered("None Low High HighMD5 HighSHA1 HighGMAC HighSHA256 HighECDSA")
_SECURITIES = numbered("None Authentication Encryption AuthenticationEncryption")
_MODES = {"access": 1, "authenticatedaccess": 2} | numbered(
    "NoAccess Read Write ReadWrite AuthenticatedRead AuthenticatedWrite AuthenticatedReadWrite"
)
_KEYS = {
    "encryption_key": "Guek|BlockCipherKey",
    "authentication_key": "Gak|AuthenticationKey",
    "broadcast_key": "Gbek|BroadcastKey",
    "master_key": "Kek",
}
Key = tuple[int, bytes]  # class and logical name


class File(Protocol):
    observed: Observed
    serialized: bool
    entries: dict[Key, tuple[Object, Node]]

    def add(self, node: Node, place: str) -> Object | None: ...

    def lose(self, what: str, where: str) -> None: ...

    def trying(self, subject: str, name: bytes) -> AbstractContextManager[None]: ...


def _within(node: Node, outer: str, inner: str) -> int:
    return integer((node.child(outer) or Node("")).take(inner))


class Access:
    def __init__(self, file: File) -> None:
        self._file = file
        self._observed = file.observed
        objects = [made for made, _ in file.entries.values()]
        self._naming = "SN" if any(made.short_name for made in objects) else "LN"
        # Version 3 of the association has modes of another kind.
        self._flags = any(made.class_id == _LN and made.version > 2 for made in objects)
        self._own: dict[Key, Rights] = {}
        self._setup: Node | None = None

    def read(self, device: Node | None) -> None:
        file = self._file
        for key, (made, node) in file.entries.items():
            with file.trying("The list of rights", made.logical_name):
                self._own[key] = self._rights(made, node)
        if device:
            try:
                self._device(device)
            except Unreadable as error:
                self._observed.note(f"The device's settings are left out, as one {error}.")
        elif not file.serialized:
            # The current association repeats one of the others, so those come first.
            for made, node in sorted(
                file.entries.values(), key=lambda e: not e[0].logical_name[4]
            ):
                if made.class_id == _LN:
                    with file.trying("The association", made.logical_name):
                        self._association(made, node)
        if not self._observed.clients:
            self._observed.note("The file names no client, so the public one has its rights.")
            self._join(Client(_PUBLIC, naming=self._naming), [])
        for made, node in file.entries.values():
            if made.class_id == _SECURITY:
                self._other_setup(made, node)

    # Rights

    def _mode(self, flags: int, is_method: bool, name: bytes) -> int:
        """The nearest mode of version 1."""
        if flags & 0xF8:
            self._file.lose(
                "A right's call for encryption or signing is left out", obis_text(name)
            )
        mode = flags & (1 if is_method else 3)
        return mode + (1 if is_method else 3) if mode and flags & 4 else mode

    def _modes(self, node: Node, element: str, name: bytes) -> dict[int, int]:
        """A digit for each member, or four hex digits in version 3."""
        is_method = element != "Access"
        digits, flags = node.take(element), node.take(element + "3")
        if not re.fullmatch("[0-2]*" if is_method else "[0-6]*", digits) or not re.fullmatch(
            "([0-9A-Fa-f]{4})*", flags
        ):
            raise Unreadable("has an unknown mode")
        modes = [self._mode(int(f, 16) & 0xFF, is_method, name) for f in re.findall("....", flags)]
        return dict(enumerate((modes or [int(digit) for digit in digits])[:_MAX_MEMBERS], 1))

    def _settings(self, node: Node, element: str, rights: Rights, name: bytes) -> None:
        """A serialized object has an item for each member, which leaves out what is usual."""
        is_method = element == "MethodAccess"
        for holder in filter(None, [node.child("Methods" if is_method else "Attributes")]):
            holder.used = True
            for item in holder.children:
                index, text = integer(item.take("Index")), item.take(element + "3" * self._flags)
                mode = integer(text, _MODES) if text else 0 if is_method else _READ_WRITE
                mode = self._mode(mode, is_method, name) if self._flags else mode
                if not (0 <= mode <= (2 if is_method else 6) and 0 <= index <= 255):
                    raise Unreadable("has an unknown mode")
                if not 0 < index <= _MAX_MEMBERS:
                    if index:
                        self._file.lose("A proprietary member is left out", obis_text(name))
                    continue
                (rights.methods if is_method else rights.attributes)[index] = mode
                mask = integer(item.take("AccessSelector"))
                if selectors := [bit for bit in range(1, 8) if mask >> bit & 1 and not is_method]:
                    rights.selectors[index] = selectors

    def _rights(self, made: Object, node: Node, usual: Rights | None = None) -> Rights:
        """Gurux allows whatever a file does not forbid."""
        name = made.logical_name
        if usual is None:
            methods = CLASSES[made.class_id][1] if made.class_id in CLASSES else 0
            attributes = dict.fromkeys(layout(made.class_id, made.version), _READ_WRITE)
            usual = Rights({1: _READ, **attributes}, dict.fromkeys(range(1, methods + 1), 1))
            if not node.child("Access|Access3|Attributes"):
                self._file.lose("No rights are given, so all is allowed", obis_text(name))
        rights = Rights(
            usual.attributes | self._modes(node, "Access", name),
            self._modes(node, "MethodAccess", name) or dict(usual.methods),
        )
        self._settings(node, "Access", rights, name)
        self._settings(node, "MethodAccess", rights, name)
        return rights

    def _join(self, client: Client, listed: list[Node]) -> None:
        """Without a list of its own, a client has the rights that stand with each object."""
        client.listed = True
        self._observed.clients.append(client)
        for key, rights in self._own.items() if not listed else ():
            self._file.entries[key][0].rights[client.client] = rights
        for node in listed:
            if made := self._file.add(node, f"in the list of client {client.client}"):
                with self._file.trying("The list of rights", made.logical_name):
                    usual = self._own.get(made.key[1:])
                    made.rights[client.client] = self._rights(made, node, usual)

    # Associations

    def _client(self, address: int, mechanism: int, policy: int | None) -> Client:
        if not 0 < address < 256:
            raise Unreadable("has a client address outside 1 to 255")
        client = Client(address, naming=self._naming)
        if not 0 <= mechanism < len(_MECHANISMS):
            raise Unreadable("has an unknown authentication mechanism")
        client.authentication = _MECHANISMS[mechanism]
        client.ciphering = "off" if policy is None else _POLICIES[policy & 3]
        return client

    def _association(self, made: Object, node: Node) -> None:
        address, listed = integer(node.take("ClientSAP")), node.items("ObjectList")
        for element in filter(None, map(node.child, ("ObjectList", "MultipleAssociationViews"))):
            element.used = True
        context = _within(node, "ApplicationContextName", "ContextId")
        mechanism = _within(node, "AuthenticationMechanismName", "MechanismId")
        reference = values.logical_name(node.take("SecuritySetupReference"))
        setup, keys = self._file.entries.get((_SECURITY, reference), (None, None))
        policy = None
        if context in (3, 4):
            policy = integer(keys.take("SecurityPolicy")) if keys else 0
            policy |= policy >> 2  # version 1 has the bits for requests there
        if not address:  # it was never read
            self._context(made, node, counts=False)
            for child in node.children:
                child.used = True
            return
        client = self._client(address, mechanism, policy)
        client.secret = values.hex_bytes(node.take("Secret")) or None
        self._context(made, node)
        clients = self._observed.clients
        if any(known.client == address for known in clients) or len(clients) >= _MAX_CLIENTS:
            if made.logical_name[4]:
                lost = "A client's second association is left out"
                self._file.lose(lost, obis_text(made.logical_name))
            return
        if integer(node.take("ServerSAP")) > 1:
            lost = "The association is with logical device 1 instead"
            self._file.lose(lost, obis_text(made.logical_name))
        self._join(client, listed)
        if made.key[1:] in self._own:
            made.rights.setdefault(address, self._own[made.key[1:]])
        if setup and keys and (policy is not None or mechanism >= _GMAC):
            self._keys(keys, setup.logical_name, client)

    def _context(self, made: Object, node: Node, counts: bool = True) -> None:
        info, observed = node.child("XDLMSContextInfo") or Node(""), self._observed
        saved = integer(info.take("Conformance")) & 0xFFFFFF
        # Gurux numbers the bits from the other end, but its older versions did not.
        bits = int(f"{saved:024b}"[::-1], 2)
        if self._naming == "LN" and saved & _GET and not bits & _GET:
            bits = saved
        members = [
            values.CONVERTERS[kind](info.take(element))
            for element, kind in (
                ("MaxReceivePduSize", "u16"),
                ("MaxSendPduSize", "u16"),
                ("DlmsVersionNumber", "u8"),
                ("QualityOfService", "i8"),
                ("CypheringInfo", "hex"),
            )
        ]
        block = axdr.encode(axdr.BITS, f"{bits:024b}")
        made.values[5] = values.container(axdr.STRUCTURE, [block, *members])
        if not counts:
            return
        size = axdr.decode(members[0])
        if bits and (observed.conformance or bits, observed.max_pdu or size) != (bits, size):
            observed.note("The clients differ in conformance or PDU size, and all get the most.")
        observed.conformance = (observed.conformance or 0) | bits or None
        observed.max_pdu = max(observed.max_pdu or 0, size) or None

    def _device(self, device: Node) -> None:
        """These are a client's settings. What it proposes says nothing of the meter's limits."""
        address = integer(device.take("ClientAddress|ClientID") or str(_PUBLIC))
        mechanism = integer(device.take("Authentication"), _AUTHENTICATIONS)
        security = integer(device.take("Security"), _SECURITIES)
        if uses_ln := device.take("UseLN|UseLogicalNameReferencing").lower():
            self._naming = "LN" if uses_ln in ("true", "1") else "SN"
        self._join(self._client(address, mechanism, security | security >> 4 or None), [])
        note = self._observed.note
        note("The file has the client's conformance and sizes, so the meter keeps its own.")
        if device.take("Password") or device.take("HexPassword"):
            note("GXDLMSDirector saves a password enciphered, so it is left out.")
        if device.take("PreEstablished") == "true":
            note("The association was pre-established, and now takes an AARQ.")
        physical = integer(device.take("PhysicalAddress"))
        if 16 <= physical <= 0x3FFD and not integer(device.take("HDLCAddressing")):
            self._observed.hdlc["address"] = physical
        if integer(device.take("LogicalAddress")) > 1:
            note("The objects are in logical device 1, and the file names another.")
        if security or mechanism >= _GMAC:
            self._keys(device, None)

    # Security

    def _keys(self, node: Node, name: bytes | None, client: Client | None = None) -> None:
        """The first keys that a client needs are the meter's. A later client may have its own."""
        place = obis_text(name) if name else "the device's settings"
        found = {key: values.hex_bytes(node.take(element)) for key, element in _KEYS.items()}
        found = {key: value for key, value in found.items() if value}
        if integer(node.take("SecuritySuite"), numbered("Suite0 Suite1 Suite2")):
            self._file.lose("Security suite 0 takes the place of another", place)
        if any(len(value) != 16 for value in found.values()):
            self._file.lose("A key is left out, as it does not have 16 bytes", place)
        found = {key: value for key, value in found.items() if len(value) == 16}
        if self._setup is None:
            self._setup, self._observed.keys = node, found
            title = values.hex_bytes(node.take("ServerSystemTitle"))
            self._observed.system_title = title if len(title) == 8 else None
        elif client and found.items() - self._observed.keys.items():
            client.keys = found
        elif all(found.items() - held.items() for held in self._held_keys()):
            self._file.lose("Keys that no client uses are left out", place)

    def _held_keys(self) -> list[dict[str, bytes]]:
        return [self._observed.keys, *(client.keys for client in self._observed.clients)]

    def _other_setup(self, made: Object, node: Node) -> None:
        if self._file.serialized:  # it holds the library's example keys, whatever the meter's are
            for element in _KEYS.values():
                node.take(element)
        else:
            with self._file.trying("A key", made.logical_name):
                self._keys(node, made.logical_name)
