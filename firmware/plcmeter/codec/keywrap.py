"""AES key wrap (RFC 3394). A server only ever unwraps."""

from cryptolib import aes

from . import equal


def unwrap(master_key: bytes, wrapped: bytes) -> bytes | None:
    """The 16-byte key inside 24 wrapped bytes, or None if the integrity check fails."""
    if len(wrapped) != 24:
        return None
    cipher = aes(master_key, 1)
    check, halves = wrapped[:8], [wrapped[8:16], wrapped[16:]]
    for step in range(12, 0, -1):
        i = (step - 1) % 2
        block = cipher.decrypt(check[:7] + bytes((check[7] ^ step,)) + halves[i])
        check, halves[i] = block[:8], block[8:]
    return halves[0] + halves[1] if equal(check, b"\xa6" * 8) else None
