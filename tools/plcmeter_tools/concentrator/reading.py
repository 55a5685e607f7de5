"""A client for meters of any make. It only reads, and leaves what it reads encoded."""

import hashlib
import os
import struct
from dataclasses import dataclass, field

from plcmeter.codec import axdr
from plcmeter.dlms import conformance as bits
from plcmeter.dlms.hls import aes_ecb

from . import acse
from .ciphering import Ciphering
from .client import Link, in_words
from .initiator import ConversationError

MECHANISMS = "none", "lls", "hls", "hls_md5", "hls_sha1", "hls_gmac", "hls_sha256"
MAX_VALUE = 4 << 20
MAX_BLOCKS = 0xFFFF

_LLS, _HLS, _MD5, _SHA1, _GMAC, _SHA256 = range(1, 7)
_REPLY_TO_HLS = bytes.fromhex("C301C1 000F 0000280000FF 01 01")
_REPLY_TO_HLS_BY_NAME = bytes.fromhex("0501 04 FA58 00")
_ERRORS = b"\x0e", b"\xd8"  # ConfirmedServiceError and ExceptionResponse
_GENERAL_BLOCK = b"\xe0"
_LAST = 0x80
_MAX_EMPTY = 8
_OTHERS = bits.READ | bits.WRITE | bits.UNCONFIRMED_WRITE | bits.INFORMATION_REPORT
# Each naming's services and options, with the bits that we do not know.
_PROPOSAL = {
    False: 0x7FFFFF & ~(_OTHERS | bits.PARAMETERIZED),
    True: 0x7FFFFF & ~(bits.ALL_LN & ~bits.ALL_SN),
}


class Rejected(ConversationError):
    """The meter does not want this client. To try again could lock it out."""


class ServiceError(ConversationError):
    def __init__(self, reply: bytes) -> None:
        super().__init__(f"the meter answered {in_words(reply[:4], False)}")
        self.reply = reply


class Endless(ConversationError):
    """A transfer passed the limits."""


class Aborted(ConversationError):
    """The meter broke off a block transfer."""


@dataclass
class Credentials:
    title: bytes
    mechanism: int = 0
    secret: bytes = b""
    keys: Ciphering | None = None  # for GMAC, and for ciphering
    ciphered: bool = False


@dataclass
class Blocks:
    """Those of one reply."""

    data: bytearray = field(default_factory=bytearray)
    sizes: list[int] = field(default_factory=list)
    padded: bool = False  # a length below 128 came in two bytes

    def add(self, number: int, reader: axdr.Reader) -> None:
        if number != len(self.sizes) + 1:
            raise ConversationError(f"block {number} came after block {len(self.sizes)}")
        start, size = reader.position, reader.length()
        self.padded |= size < 0x80 and reader.position > start + 1
        self.data += reader.take(size)
        self.sizes.append(size)
        stalled = len(self.sizes) > _MAX_EMPTY and not any(self.sizes[-_MAX_EMPTY:])
        if stalled or len(self.data) > MAX_VALUE or len(self.sizes) >= MAX_BLOCKS:
            raise Endless(f"its transfer had not ended after {number} blocks")


class Reading:
    """Methods raise ConversationError, or Drop for a malformed reply. No error holds a value."""

    def __init__(self, link: Link, credentials: Credentials, short_names: bool) -> None:
        self._link = link
        self._credentials = credentials
        self._ciphering = credentials.keys if credentials.ciphered else None
        self.short_names = short_names
        # What the meter has sent.
        self.aare = self.title = b""
        self.conformance = self.max_pdu = 0
        self.blocks = Blocks()

    def associate(self, without: int = 0) -> None:
        """Proposes every conformance bit but those in `without`."""
        own, ciphering = self._credentials, self._ciphering
        challenge = os.urandom(16)
        secret = None if not own.mechanism else own.secret if own.mechanism == _LLS else challenge
        title = own.title if own.mechanism >= _GMAC else None
        proposal = _PROPOSAL[self.short_names] & ~without, self._link.max_apdu, self.short_names
        reply = self._link.request(acse.aarq(*proposal, secret, ciphering, own.mechanism, title))
        if reply[:1] in _ERRORS:
            raise ServiceError(reply)
        if reply[:1] != acse.AARE:
            raise ConversationError("the reply to an AARQ is no AARE")
        self.aare, fields = reply, acse.fields(reply)
        if fields.get(acse.RESULT) != acse.ACCEPTED:
            raise Rejected(f"the association was refused: {in_words(reply, False)}")
        self.title = fields.get(acse.SERVER_TITLE, b"")[2:]
        if own.keys:
            own.keys.server_title = self.title
        reader = axdr.Reader(fields.get(acse.USER_INFORMATION, b"")[1:])
        initiate = reader.take(reader.length())
        reader = axdr.Reader(self._unprotect(initiate))
        if reader.u8() != 8:
            raise ConversationError("the AARE has no InitiateResponse")
        reader.take(reader.u8() + 1)  # the quality of service, and the DLMS version
        # The tag of the conformance block has one byte or two.
        reader.take(2 if reader.take(2) == b"\x5f\x1f" else 1)
        self.conformance, self.max_pdu = int.from_bytes(reader.take(3), "big"), reader.u16()
        if own.mechanism > _LLS:
            self._authenticate(challenge, fields.get(acse.CHALLENGE, b"")[2:])

    def _authenticate(self, ctos: bytes, stoc: bytes) -> None:
        own = self._credentials
        gmac = own.keys if own.mechanism == _GMAC else None
        proof = gmac.prove(stoc) if gmac else self._digest(stoc, ctos, own.title, self.title)
        request = _REPLY_TO_HLS_BY_NAME if self.short_names else _REPLY_TO_HLS
        accepted = bytes.fromhex("0C01 00" if self.short_names else "C701C1 00 01 00")
        try:
            reply = self._request(request + acse.tlv(axdr.OCTETS, proof))
        except ServiceError:
            reply = b""
        if not reply.startswith(accepted):
            raise Rejected("the meter did not accept the answer to its challenge")
        answer = axdr.decode(reply[len(accepted) :], axdr.OCTETS)
        if gmac:
            gmac.verify(ctos, answer)
        elif answer != self._digest(ctos, stoc, self.title, own.title):
            raise Rejected("the meter's answer to the challenge is wrong")

    def _digest(self, challenge: bytes, other: bytes, sender: bytes, receiver: bytes) -> bytes:
        mechanism, secret = self._credentials.mechanism, self._credentials.secret
        if mechanism == _HLS:
            return aes_ecb(challenge, secret)
        if mechanism == _SHA256:
            return hashlib.sha256(secret + sender + receiver + challenge + other).digest()
        return hashlib.new("md5" if mechanism == _MD5 else "sha1", challenge + secret).digest()

    def release(self) -> None:
        self._link.request(bytes.fromhex("6203800100"))

    def get(self, class_id: int, name: bytes, attribute: int, access: bytes = b"") -> bytes | int:
        """A Data, or a data-access-result. `access` is a selector and its parameters."""
        request = struct.pack(">3sH6sB?", b"\xc0\1\xc1", class_id, name, attribute, bool(access))
        request += access
        self.blocks = blocks = Blocks()
        while True:
            reader = self._expect(request, b"\xc4")
            form = reader.take(2)[0]
            if form == 1 and not blocks.sizes:
                return reader.u8() if reader.u8() else reader.data()
            last, number = (reader.u8(), reader.u32()) if form == 2 else (1, 0)
            if form in (1, 2) and reader.u8():
                if blocks.sizes:
                    raise Aborted("the meter broke off its transfer")
                return reader.u8()
            blocks.add(number, reader)
            if last:
                break
            request = struct.pack(">3sI", b"\xc0\2\xc1", number)
        return axdr.Reader(bytes(blocks.data)).data()

    def read(self, short_name: int, access: bytes = b"") -> bytes | int:
        """As `get`."""
        request = struct.pack(">BBBH", 5, 1, 4 if access else 2, short_name) + access
        self.blocks = blocks = Blocks()
        while True:
            reader = self._expect(request, b"\x0c\1")
            choice = reader.u8()
            if choice != 2:
                if blocks.sizes:
                    raise Aborted("the meter broke off its transfer")
                break
            last, number = reader.u8(), reader.u16()
            blocks.add(number, reader)
            if last:
                # The blocks hold a list of one result, but some meters send the Data alone.
                data = bytes(blocks.data)
                reader = axdr.Reader(
                    data[1:] if data[:2] == b"\1\0" and data[2:] else b"\0" + data
                )
                choice = reader.u8()
                break
            request = struct.pack(">BBBH", 5, 1, 5, number)
        if choice > 1:
            raise ConversationError("the reply holds neither data nor a result")
        return reader.u8() if choice else reader.data()

    def _expect(self, request: bytes, start: bytes) -> axdr.Reader:
        reply = self._request(request)
        if not reply.startswith(start):
            raise ConversationError("the reply is of another service")
        return axdr.Reader(reply[len(start) :])

    def _request(self, apdu: bytes) -> bytes:
        reply = self._link.request(self._ciphering.protect(apdu) if self._ciphering else apdu)
        general = Blocks()
        while reply[:1] == _GENERAL_BLOCK:
            reader = axdr.Reader(reply[1:])
            control, number, _ = reader.u8(), reader.u16(), reader.u16()
            general.add(number, reader)
            if control & _LAST:
                reply = bytes(general.data)
                break
            # With a window of one.
            reply = self._link.request(struct.pack(">BBHHB", 0xE0, _LAST | 1, number, number, 0))
        reply = self._unprotect(reply)
        if reply[:1] in _ERRORS:
            raise ServiceError(reply)
        return reply

    def _unprotect(self, reply: bytes) -> bytes:
        if not self._ciphering or reply[:1] in _ERRORS:
            return reply
        try:
            return self._ciphering.unprotect(reply)
        except ConversationError:
            raise ConversationError("the reply is not ciphered with these keys") from None
