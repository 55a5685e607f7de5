"""GCM and key wrap against `cryptography`, on both runtimes."""

import json
import random

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.keywrap import aes_key_wrap

from plcmeter.codec import equal, gcm
from plcmeter.codec.keywrap import unwrap
from support.real_micropython import run_micropython


def messages(count):
    chance = random.Random(5)
    sizes = [(0, 0), (17, 0), (0, 16), (16, 1), (17, 4200)]
    sizes += [(chance.randrange(70), chance.randrange(200)) for _ in range(count)]
    for associated, text in sizes:
        key, *rest = [chance.randbytes(n) for n in (16, 12, associated, text)]
        yield key, *rest, AESGCM(key).encrypt(rest[0], rest[2], rest[1])[:-4]


def wrappings():
    chance = random.Random(6)
    for _ in range(30):
        master, key = chance.randbytes(16), chance.randbytes(16)
        yield master, aes_key_wrap(master, key), key


@pytest.mark.parametrize(("kind", "count"), [(gcm.Gcm, 300), (gcm.BoardGcm, 30)])
def test_gcm_agrees_with_cryptography_whole_and_in_pieces(kind, count):
    # The shims refuse any value that does not fit its pointer.
    for key, iv, associated, text, expected in messages(count):
        sender = kind(key, iv, associated[:5])
        sender.associate(associated[5:])
        assert sender.encrypt(text[:32]) + sender.encrypt(text[32:]) + sender.tag() == expected
        receiver, ciphered = kind(key, iv, associated), expected[:-12]
        assert receiver.decrypt(ciphered[:32]) + receiver.decrypt(ciphered[32:]) == text
        assert receiver.tag() == expected[-12:]


def test_unwrap_agrees_with_cryptography_and_notices_any_change():
    for master, wrapped, key in wrappings():
        assert unwrap(master, wrapped) == key
    for i in range(24):
        assert unwrap(master, wrapped[:i] + bytes([wrapped[i] ^ 1]) + wrapped[i + 1 :]) is None
    assert unwrap(master, wrapped[:16]) is None


def test_gcm_and_unwrap_on_micropython():
    cases, wrapped = list(messages(300)), list(wrappings())
    source = f"""
from plcmeter.codec.gcm import Gcm
from plcmeter.codec.keywrap import unwrap
for case in {json.dumps([[part.hex() for part in case[:4]] for case in cases])}:
    key, iv, associated, text = [bytes.fromhex(part) for part in case]
    gcm = Gcm(key, iv, associated)
    print((gcm.encrypt(text[:32]) + gcm.encrypt(text[32:]) + gcm.tag()).hex())
for master, wrapped in {[case[:2] for case in wrapped]}:
    print(unwrap(master, wrapped).hex())
"""
    assert run_micropython(source).split() == [case[-1].hex() for case in cases + wrapped]


def test_equal():
    assert equal(b"abc", b"abc")
    assert not any(equal(other, b"abc") for other in (b"", b"ab", b"abcd", b"abd", b"bbc"))
