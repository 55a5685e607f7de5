"""AES-GCM with a 12-byte IV and a 12-byte tag (NIST SP 800-38D; IEC 62056-5-3, 5.4.8)."""

import struct
import sys

from cryptolib import aes

from .kernels import ghash, prepare, xor


class Gcm:
    """One message, which may come in pieces: first the associated data, then the text.

    Every piece of the text but the last must be a multiple of 16 bytes long.
    """

    def __init__(self, key: bytes, iv: bytes, associated: bytes = b"") -> None:
        self._aes = aes(key, 1)
        self._iv = iv
        self._subkey = prepare(self._aes.encrypt(bytes(16)))
        self._state = bytearray(16)
        self._tail = b""
        self._associated_size = self._text_size = 0
        self.associate(associated)

    def associate(self, data: bytes) -> None:
        self._associated_size += len(data)
        self._absorb(data)

    def encrypt(self, text: bytes) -> bytes:
        ciphered = self._mask(text, 2 + self._text_size // 16)
        self._cover(ciphered)
        return ciphered

    def decrypt(self, ciphered: bytes) -> bytes:
        """The text. It is not to be trusted until `tag` has been compared."""
        text = self._mask(ciphered, 2 + self._text_size // 16)
        self._cover(ciphered)
        return text

    def tag(self) -> bytes:
        sizes = struct.pack(">4I", 0, self._associated_size * 8, 0, self._text_size * 8)
        self._absorb(bytes(-len(self._tail) % 16) + sizes)
        return self._mask(bytes(self._state[:12]), 1)

    def _cover(self, ciphered: bytes) -> None:
        self._text_size += len(ciphered)
        self._absorb(bytes(-len(self._tail) % 16) + ciphered)

    def _absorb(self, data: bytes) -> None:
        data = self._tail + data
        whole = len(data) & ~15
        ghash(self._state, self._subkey, data, whole)
        self._tail = data[whole:]

    def _mask(self, data: bytes, counter: int) -> bytes:
        """Counter mode. `cryptolib` has none, so all the counter blocks go through ECB at once."""
        size = len(data)
        blocks = (size + 15) // 16
        stream = bytearray((self._iv + bytes(4)) * blocks)
        for i in range(blocks):
            struct.pack_into(">I", stream, 16 * i + 12, counter + i)
        self._aes.encrypt(stream, stream)
        xor(stream, data, size)
        return bytes(memoryview(stream)[:size])


if sys.implementation.name != "micropython":
    BoardGcm = Gcm
    from .openssl import Gcm  # type: ignore[assignment]
