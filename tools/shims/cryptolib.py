"""CPython's stand-in for MicroPython's `cryptolib`, with the same modes and limits."""

from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes

_ECB = 1
_CBC = 2

_Input = bytes | bytearray | memoryview
_Output = bytearray | memoryview | None


class aes:
    """AES-128 or AES-256 on whole blocks. One object either encrypts or decrypts."""

    def __init__(self, key: _Input, mode: int, iv: _Input | None = None) -> None:
        if len(key) not in (16, 32):
            raise ValueError("key")
        if mode not in (_ECB, _CBC):
            raise ValueError("mode")
        if mode == _CBC and (iv is None or len(iv) != 16):
            raise ValueError("IV")
        chaining = modes.ECB() if mode == _ECB else modes.CBC(bytes(iv or b""))
        self._cipher = Cipher(algorithms.AES(bytes(key)), chaining)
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
            self._context = self._cipher.encryptor() if encrypts else self._cipher.decryptor()
            self._encrypts = encrypts
        elif self._encrypts != encrypts:
            raise ValueError("can't encrypt & decrypt")
        result = self._context.update(data)
        if out is not None:
            out[: len(result)] = result
        return result
