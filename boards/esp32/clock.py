"""The sample rates that I2S0 can make."""

from micropython import const

# The 160 MHz PLL clock, after a bit clock divider of 16 and two bit clocks a sample.
_BASE_HZ = const(5000000)


def divider(rate: int) -> "tuple[int, int, int] | None":
    """N, b and a such that dividing by N + b / a gives exactly `rate`, if there are any."""
    for a in range(1, 64):
        if _BASE_HZ * a % rate == 0:
            whole, b = divmod(_BASE_HZ * a // rate, a)
            return whole, b, a
    return None
