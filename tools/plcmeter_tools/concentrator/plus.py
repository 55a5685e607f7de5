"""The client of IEC 62056-51: Transport+, and Tables 9, 11 and 13 of Application+.

It shares only SHA-0 with the server. An association is a link for `VdeClient`.
"""

import hashlib
import os
import struct
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass

from cryptography.hazmat.primitives.ciphers import Cipher, modes

from plcmeter.codec import axdr
from plcmeter.legacy.plus import sha0
from plcmeter.trace import Drop

from .initiator import ConversationError
from .links import DataLink

try:
    from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
except ImportError:  # before cryptography 43
    from cryptography.hazmat.primitives.ciphers import algorithms

    TripleDES = vars(algorithms)["TripleDES"]  # type: ignore[misc]

DEFAULT_KEY = bytes.fromhex("0123456789ABCDEF")
DEFAULT_MASK = "1011010000000000"

_REQUEST, _RESPONSE, _ERROR, _UNSOLICITED, _AUTHENTICATE, _AUTHENTICATED = range(6)
_INITIATE, _INITIATED, _INITIATE_ERROR, _ABORT = range(6, 10)
# Tags of DLMS PDUs.
_DLMS_INITIATE, _DLMS_READ, _DLMS_ABORT = 1, 5, 21
_MASKED_REQUESTS = (0, 5, 6)


@dataclass
class Unsolicited:
    dtsap: int
    server_identifier: bytes
    client_type: int
    pdu: bytes


_DIGESTS: dict[str, Callable[[bytes], bytes]] = {
    "sha1": lambda message: hashlib.sha1(message).digest(),
    "sha0": sha0.digest,
}


def cipher_number(algorithm: str, key: bytes, number: bytes) -> bytes:
    """Annex C.3."""
    if algorithm != "des":
        return _DIGESTS[algorithm](number + key)[::2][:8]
    value = int.from_bytes(number, "big")
    rotated = (value << 8 | value >> 56) % 2**64
    # Triple DES with three equal keys is DES.
    return Cipher(TripleDES(key * 3), modes.ECB()).encryptor().update(rotated.to_bytes(8, "big"))


def masking_key(algorithm: str, key: bytes, server_number: bytes, n: int) -> list[int]:
    """R1 of Annex D.3, as its bits."""
    source = server_number if algorithm == "des" else _DIGESTS[algorithm](server_number + key)
    bits = [int(digit) for octet in source for digit in f"{octet:08b}"][-n:]
    return bits if any(bits) or algorithm != "des" else [1] * n


def mask(message: bytes, r: list[int], taps: str) -> bytes:
    """Annex D.3."""
    stream: list[int] = []
    while len(stream) < 8 * len(message):
        stream += r
        r = [*r[1:], sum(a * int(b) for a, b in zip(r, taps, strict=True)) % 2]
    digits = "".join(map(str, stream))
    return bytes(octet ^ int(digits[8 * i : 8 * i + 8], 2) for i, octet in enumerate(message))


def _string(contents: bytes) -> bytes:
    return axdr.length(len(contents)) + contents


def _split(body: bytes, *sizes: int | None) -> list[bytes]:
    """The fields of an APDU. None stands for an OCTET STRING."""
    reader = axdr.Reader(body)
    try:
        fields = [reader.take(reader.length() if size is None else size) for size in sizes]
        reader.end()
    except Drop as reason:
        raise ConversationError(f"EA-1: a malformed APDU: {reason}") from None
    return fields


class PlusTransport:
    """Any number of associations may share one."""

    def __init__(self, link: DataLink, max_packet: int | None = None) -> None:
        self._link = link
        self._max_packet = max_packet or link.max_apdu - 2
        self._parts: dict[tuple[int, int, int], bytes] = {}
        self._messages: dict[tuple[int, int], deque[bytes]] = defaultdict(deque)
        self._unsolicited: list[Unsolicited] = []

    def send(self, stsap: int, dtsap: int, message: bytes) -> None:
        for start in range(0, len(message) or 1, self._max_packet):
            end = start + self._max_packet
            header = f"101{end >= len(message):b}{stsap:02b}{dtsap:010b}"
            self._link.send(struct.pack(">H", int(header, 2)) + message[start:end])

    def receive(self, stsap: int, dtsap: int) -> bytes | None:
        waiting = self._messages[stsap, dtsap]
        while not waiting and (tpdu := self._link.listen()):
            self._take(tpdu, 0)
        return waiting.popleft() if waiting else None

    def unsolicited(self) -> list[Unsolicited]:
        """What has come since the last call, in any state and for any client type (Table 13)."""
        while tpdu := self._link.fetch():
            self._take(tpdu, 1)
        found, self._unsolicited = self._unsolicited, []
        return found

    def _take(self, tpdu: bytes, priority: int) -> None:
        header = "".join(f"{octet:08b}" for octet in tpdu[:2])
        if len(header) < 16 or header[:3] != "101":
            self._parts.clear()
            raise ConversationError(f"ET-1F: {tpdu[:2].hex().upper()} starts no TPDU")
        stsap, dtsap = int(header[4:6], 2), int(header[6:], 2)
        message = self._parts.pop((stsap, dtsap, priority), b"") + tpdu[2:]
        if header[3] == "0":
            self._parts[stsap, dtsap, priority] = message
        elif message[:1] == bytes((_UNSOLICITED,)):
            server, client_type, pdu = _split(message[1:], None, 2, None)
            name = int.from_bytes(client_type, "big")
            self._unsolicited.append(Unsolicited(dtsap, server, name, pdu))
        else:
            self._messages[stsap, dtsap].append(message)


@dataclass
class PlusAssociation:
    """`management` says that the client type may use DTSAP 0, so its ReadResponses are masked.

    After Initiate, `context` is the negotiated one.
    """

    transport: PlusTransport
    client_type: int
    key: bytes = DEFAULT_KEY
    algorithm: str = "des"
    management: bool = False
    stsap: int = 0
    dtsap: int = 1
    context: int = 0
    address: bytes = b""
    taps: str = DEFAULT_MASK
    random: Callable[[int], bytes] = os.urandom
    max_apdu: int = 1019  # what fits the default buffer pool

    def __post_init__(self) -> None:
        self._r1: list[int] | None = None

    def request(self, pdu: bytes) -> bytes:
        """Initiate, with the authentication before it, or a confirmed service."""
        if pdu[0] == _DLMS_INITIATE:
            return self._initiate(pdu)
        r1 = self._r1
        if not r1:
            raise ConversationError("the association is not initiated")
        sent = mask(pdu, r1, self.taps) if pdu[0] in _MASKED_REQUESTS else pdu
        tag, body = self._exchange(_REQUEST, _string(sent), _RESPONSE, _ERROR)
        reply = _split(body, None)[0]
        if tag == _RESPONSE and pdu[0] == _DLMS_READ and self.management:
            return mask(reply, r1, self.taps)
        return reply

    def send(self, pdu: bytes) -> None:
        if pdu[0] != _DLMS_ABORT:
            raise ConversationError("Application+ has no unconfirmed service but Abort")
        self._r1 = None
        self.transport.send(self.stsap, self.dtsap, bytes((_ABORT,)) + _string(pdu))

    def _initiate(self, pdu: bytes) -> bytes:
        self._r1 = None
        ours = self.random(8)
        if len(set(ours)) == 1:  # C.3
            ours = ours[:7] + bytes((ours[7] ^ 1,))
        body = struct.pack(">H", self.client_type & 0xFFFF) + ours
        proof, theirs = _split(self._exchange(_AUTHENTICATE, body, _AUTHENTICATED)[1], 8, 8)
        if proof != cipher_number(self.algorithm, self.key, ours):
            raise ConversationError("deciphering-error: the server has another key")
        body = cipher_number(self.algorithm, self.key, theirs) + bytes((self.context,))
        body += _string(self.address) + _string(pdu)
        tag, body = self._exchange(_INITIATE, body, _INITIATED, _INITIATE_ERROR)
        if tag == _INITIATE_ERROR:
            return _split(body, None)[0]
        context, reply = _split(body, 1, None)
        self.context = context[0]
        self._r1 = masking_key(self.algorithm, self.key, theirs, len(self.taps))
        return reply

    def _exchange(self, tag: int, body: bytes, *expected: int) -> tuple[int, bytes]:
        self.transport.send(self.stsap, self.dtsap, bytes((tag,)) + body)
        reply = self.transport.receive(self.stsap, self.dtsap)
        if not reply:
            self._r1 = None
            raise ConversationError(f"time-elapsed: no answer to APDU {tag}")
        if reply[0] not in expected:
            raise ConversationError(f"APDU {tag} was answered with APDU {reply[0]}")
        return reply[0], reply[1:]
