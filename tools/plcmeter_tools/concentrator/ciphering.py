"""The client's side of security suite 0 with global keys (IEC 62056-5-3 5.4.8)."""

import struct
from dataclasses import dataclass

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from plcmeter.codec import axdr

from .initiator import ConversationError

_AUTHENTICATED, _ENCRYPTED, _BOTH = b"\x10", b"\x20", b"\x30"
_GENERAL_GLO = b"\xdb"
_TAG_SIZE = 12


@dataclass
class Ciphering:
    """`counter` is the last one used."""

    title: bytes
    key: bytes
    authentication_key: bytes
    counter: int = 0
    server_title: bytes = b""
    control: bytes = _BOTH  # the security control byte of its requests

    def protect(self, apdu: bytes) -> bytes:
        """The glo- form of an xDLMS APDU."""
        if self.control == _AUTHENTICATED:
            sealed = self._seal(_AUTHENTICATED, b"", apdu)
            sealed = sealed[:5] + apdu + sealed[5:]
        else:
            sealed = self._seal(self.control, apdu, b"")
            sealed = sealed[:-_TAG_SIZE] if self.control == _ENCRYPTED else sealed
        return (
            bytes((apdu[0] + (8 if apdu[0] & 0x80 else 32),)) + axdr.length(len(sealed)) + sealed
        )

    def unprotect(self, apdu: bytes) -> bytes:
        reader = axdr.Reader(apdu[1:])
        if apdu[:1] == _GENERAL_GLO:
            reader.take(reader.length())
        least = 5 + _TAG_SIZE * (self.control != _ENCRYPTED)
        sealed = reader.take(reader.length()) if len(apdu) > 2 + least else b""
        if sealed[:1] not in (self.control, _BOTH) or len(sealed) < least:
            raise ConversationError(f"expected a ciphered reply, got {apdu.hex().upper()}")
        if sealed[:1] == _ENCRYPTED:
            mode = modes.CTR(self.server_title + sealed[1:5] + b"\0\0\0\2")  # as GCM counts
            return Cipher(algorithms.AES(self.key), mode).decryptor().update(sealed[5:])
        if sealed[:1] == _AUTHENTICATED:
            self._open(sealed[:5] + sealed[-_TAG_SIZE:], sealed[5:-_TAG_SIZE])
            return sealed[5:-_TAG_SIZE]
        return self._open(sealed, b"")

    def prove(self, challenge: bytes) -> bytes:
        """f(StoC) of HLS-GMAC."""
        return self._seal(_AUTHENTICATED, b"", challenge)

    def verify(self, challenge: bytes, proof: bytes) -> None:
        self._open(proof, challenge)

    def _seal(self, control: bytes, text: bytes, associated: bytes) -> bytes:
        self.counter += 1
        counter = struct.pack(">I", self.counter)
        mode = modes.GCM(self.title.ljust(8, b"\0") + counter)
        cipher = Cipher(algorithms.AES(self.key), mode).encryptor()
        cipher.authenticate_additional_data(control + self.authentication_key + associated)
        return control + counter + cipher.update(text) + cipher.finalize() + cipher.tag[:_TAG_SIZE]

    def _open(self, sealed: bytes, associated: bytes) -> bytes:
        if len(sealed) < 5 + _TAG_SIZE or len(self.server_title) != 8:
            raise ConversationError("the meter's authentication tag or system title is missing")
        mode = modes.GCM(self.server_title + sealed[1:5], sealed[-_TAG_SIZE:], _TAG_SIZE)
        cipher = Cipher(algorithms.AES(self.key), mode).decryptor()
        cipher.authenticate_additional_data(sealed[:1] + self.authentication_key + associated)
        try:
            return cipher.update(sealed[5:-_TAG_SIZE]) + cipher.finalize()
        except InvalidTag:
            raise ConversationError("the meter's authentication tag is wrong") from None
