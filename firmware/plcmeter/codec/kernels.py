"""The inner loops of GCM, in viper. Every value fits in 32 unsigned bits."""

import struct
from array import array

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from micropython import ptr8, ptr32, uint


def prepare(subkey: bytes) -> "array[int]":
    """The hash subkey in the form that `ghash` takes."""
    return array("I", struct.unpack(">4I", subkey))


@micropython.viper
def ghash(state: ptr8, subkey: ptr32, data: ptr8, size: int):  # type: ignore[no-untyped-def] # noqa: ANN201
    """Fold `size` bytes, a multiple of 16, into the 16 bytes of `state`."""
    start = 0
    while start < size:
        z0 = z1 = z2 = z3 = uint(0)
        # Horner's rule, from the highest power of x: the lowest bit of the last byte.
        i = 16
        while i:
            i -= 1
            bits = (state[i] ^ data[start + i]) | 0x100
            while bits != 1:
                # Masks take the place of branches, so that the time tells nothing of the key.
                carry = uint(0 - int(z3 & 1)) & 0xE1
                take = uint(0 - (bits & 1))
                z3 = (z3 >> 1 | (z2 & 1) << 31) ^ (take & subkey[3])
                z2 = (z2 >> 1 | (z1 & 1) << 31) ^ (take & subkey[2])
                z1 = (z1 >> 1 | (z0 & 1) << 31) ^ (take & subkey[1])
                z0 = (z0 >> 1 ^ carry << 24) ^ (take & subkey[0])
                bits >>= 1
        while i < 4:
            shift = 24 - 8 * i
            state[i] = z0 >> shift & 0xFF
            state[i + 4] = z1 >> shift & 0xFF
            state[i + 8] = z2 >> shift & 0xFF
            state[i + 12] = z3 >> shift & 0xFF
            i += 1
        start += 16


@micropython.viper
def xor(target: ptr8, data: ptr8, size: int):  # type: ignore[no-untyped-def] # noqa: ANN201
    i = 0
    while i < size:
        target[i] ^= data[i]
        i += 1
