"""The functions of `kernels` for CPython, where big integers are quick and viper is not."""

from functools import lru_cache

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
def prepare(subkey: bytes) -> list[int]:
    return _multiples(int.from_bytes(subkey, "big"))


def ghash(state: bytearray, subkey: list[int], data: bytes, size: int) -> None:
    z = int.from_bytes(state, "big")
    for start in range(0, size, 16):
        block = z ^ int.from_bytes(data[start : start + 16], "big")
        z = 0
        for byte in block.to_bytes(16, "little"):
            z = z >> 8 ^ _CARRIES[z & 0xFF] ^ subkey[byte]
    state[:] = z.to_bytes(16, "big")


def xor(target: bytearray, data: bytes, size: int) -> None:
    mixed = int.from_bytes(target[:size], "big") ^ int.from_bytes(data[:size], "big")
    target[:size] = mixed.to_bytes(size, "big")
