"""Sines in integers. Floats differ between boards and hosts; these tables must not."""

from array import array


def sine(numerator: int, denominator: int) -> int:
    """sin(2 pi numerator / denominator), times 2 ** 20."""
    quarters = 4 * numerator % (4 * denominator)
    if quarters > 2 * denominator:
        return -sine(quarters - 2 * denominator, 4 * denominator)
    quarters = min(quarters, 2 * denominator - quarters)
    angle = 1647099 * quarters // denominator  # pi / 2, times 2 ** 20
    square = angle * angle >> 20
    series = 1 << 20
    for divisor in (110, 72, 42, 20, 6):
        series = (1 << 20) - (square * series >> 20) // divisor
    return angle * series >> 20


def cosine(numerator: int, denominator: int) -> int:
    return sine(4 * numerator + denominator, 4 * denominator)


def sine_table(size: int, middle: int, amplitude: int) -> "array[int]":
    """`size` entries of a sine whose period is 256 entries."""
    table = array("H", bytes(2 * size))
    for i in range(65):
        value = (amplitude * sine(i, 256) + (1 << 19)) >> 20
        table[i] = table[128 - i] = middle + value
        table[128 + i] = table[(256 - i) & 255] = middle - value
    for i in range(256, size):
        table[i] = table[i - 256]
    return table
