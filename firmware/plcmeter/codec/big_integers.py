"""The functions of `kernels` for CPython, where big integers are quick and viper is not."""

import operator
from functools import lru_cache, reduce

_POLYNOMIAL = 0xE1 << 120


def _times_x(value: int) -> int:
    return value >> 1 ^ (_POLYNOMIAL if value & 1 else 0)


def _multiples(value: int) -> list[int]:
    """`value` times each byte, whose top bit stands for 1 and whose lowest for x**7."""
    powers = [value]
    for _ in range(7):
        powers.append(_times_x(powers[-1]))
    table = [0]
    for power in reversed(powers):
        table += [entry ^ power for entry in table]
    return table


# What a byte that is shifted out past x**127 leaves behind.
_CARRIES = _multiples(_POLYNOMIAL)


@lru_cache(maxsize=64)
def prepare(subkey: bytes) -> list[list[int]]:
    """The subkey times each byte, for each of the 16 places in a block."""
    value = int.from_bytes(subkey, "big")
    tables = []
    for _ in range(16):
        tables.append(_multiples(value))
        value = value >> 8 ^ _CARRIES[value & 0xFF]
    return tables


def ghash(state: bytearray, subkey: list[list[int]], data: bytes, size: int) -> None:
    z = int.from_bytes(state, "big")
    for start in range(0, size, 16):
        block = z ^ int.from_bytes(data[start : start + 16], "big")
        z = reduce(operator.xor, map(operator.getitem, subkey, block.to_bytes(16, "big")))
    state[:] = z.to_bytes(16, "big")


def xor(target: bytearray, data: bytes, size: int) -> None:
    mixed = int.from_bytes(target[:size], "big") ^ int.from_bytes(data[:size], "big")
    target[:size] = mixed.to_bytes(size, "big")
