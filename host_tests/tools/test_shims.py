"""The stand-ins behave as the real modules do."""

import contextlib
import io

import pytest

import micropython
from support.real_micropython import run_micropython

SCRIPT = """
from array import array
import cryptolib, micropython

@micropython.viper
def swap(words: ptr16, data: object) -> int:
    octets = ptr8(data)
    words[0] = octets[1] << 8 | octets[0]
    return words[1]

words = array("h", [0, -5])
print(swap(words, b"ab"), list(words))
key, iv = bytes(range(16)), bytes(range(16, 32))
out = bytearray(32)
cryptolib.aes(key, 2, iv).encrypt(key + iv, out)
print(cryptolib.aes(key + iv, 1).encrypt(iv).hex(), out.hex())
print(cryptolib.aes(key, 2, iv).decrypt(out).hex())
cipher = cryptolib.aes(key, 1)
cipher.encrypt(key)
for mistake in (
    lambda: cipher.decrypt(key),
    lambda: cipher.encrypt(b"short"),
    lambda: cryptolib.aes(b"short", 1),
    lambda: cryptolib.aes(key, 2),
):
    try:
        mistake()
    except ValueError as error:
        print(error)
"""


def test_both_runtimes_print_the_same():
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        exec(SCRIPT, {})
    assert printed.getvalue() == run_micropython(SCRIPT)
    assert printed.getvalue().count("\n") == 7


def test_a_store_that_viper_would_truncate_is_an_error():
    with pytest.raises(ValueError):
        micropython.ptr16(bytearray(2))[0] = 0x10000
