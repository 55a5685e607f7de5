"""Encodings, checksums and ciphers, which know nothing of a meter."""


def equal(given: bytes, secret: bytes) -> bool:
    """Compare in a time that does not depend on where the two differ."""
    difference = len(given) ^ len(secret)
    for a, b in zip(given, secret):
        difference |= a ^ b
    return difference == 0
