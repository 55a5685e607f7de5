"""The class of `gcm` for CPython, where OpenSSL is quick and viper is not."""

from functools import lru_cache

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_TAG_SIZE = 12
_WHOLE_TAG = 16
_FIRST_COUNTER = 2

_keyed = lru_cache(maxsize=64)(AESGCM)


class Gcm:
    """It keeps the message until `tag`, as OpenSSL is far quicker with a whole one."""

    def __init__(self, key: bytes, iv: bytes, associated: bytes = b"") -> None:
        self._key = bytes(key)
        self._iv = iv
        self._associated = bytearray(associated)
        self._text = bytearray()

    def associate(self, data: bytes) -> None:
        self._associated += data

    def encrypt(self, text: bytes) -> bytes:
        ciphered = self._mask(text)
        self._text += text
        return ciphered

    def decrypt(self, ciphered: bytes) -> bytes:
        text = self._mask(ciphered)
        self._text += text
        return text

    def tag(self) -> bytes:
        sealed = _keyed(self._key).encrypt(self._iv, self._text, self._associated)
        return sealed[-_WHOLE_TAG:][:_TAG_SIZE]

    def _mask(self, data: bytes) -> bytes:
        if not self._text:
            return _keyed(self._key).encrypt(self._iv, data, None)[:-_WHOLE_TAG]
        counter = (_FIRST_COUNTER + len(self._text) // 16).to_bytes(4, "big")
        cipher = Cipher(algorithms.AES(self._key), modes.CTR(self._iv + counter))
        return cipher.encryptor().update(data)
