"""CPython's stand-in for MicroPython's `cryptolib`, with the same modes and limits."""

import functools
import threading

from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes

_ECB = 1
_CBC = 2

_Input = bytes | bytearray | memoryview
_Output = bytearray | memoryview | None


@functools.lru_cache(maxsize=64)
def _ecb(key: bytes, encrypts: bool, thread: int) -> CipherContext:
    """ECB keeps nothing between blocks, so a thread can share what is slow to set up."""
    cipher = Cipher(algorithms.AES(key), modes.ECB())
    return cipher.encryptor() if encrypts else cipher.decryptor()


class aes:
    """AES-128 or AES-256 on whole blocks. One object either encrypts or decrypts."""

    def __init__(self, key: _Input, mode: int, iv: _Input | None = None) -> None:
        if len(key) not in (16, 32):
            raise ValueError("key")
        if mode not in (_ECB, _CBC):
            raise ValueError("mode")
        if mode == _CBC and (iv is None or len(iv) != 16):
            raise ValueError("IV")
        self._key = bytes(key)
        self._iv = bytes(iv or b"") if mode == _CBC else None
        self._context: CipherContext | None = None
        self._encrypts = False

    def encrypt(self, data: _Input, out: _Output = None) -> bytes:
        return self._process(True, data, out)

    def decrypt(self, data: _Input, out: _Output = None) -> bytes:
        return self._process(False, data, out)

    def _process(self, encrypts: bool, data: _Input, out: _Output) -> bytes:
        if len(data) % 16:
            raise ValueError("blksize % 16")
        if out is not None and len(out) < len(data):
            raise ValueError("output too small")
        if self._context is None:
            if self._iv:
                cipher = Cipher(algorithms.AES(self._key), modes.CBC(self._iv))
                self._context = cipher.encryptor() if encrypts else cipher.decryptor()
            else:
                self._context = _ecb(self._key, encrypts, threading.get_ident())
            self._encrypts = encrypts
        elif self._encrypts != encrypts:
            raise ValueError("can't encrypt & decrypt")
        result = self._context.update(data)
        if out is not None:
            out[: len(result)] = result
        return result
