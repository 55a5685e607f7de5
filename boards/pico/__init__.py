"""The Raspberry Pi Pico and other RP2040 boards. See docs/pico.md."""

ARCH = "armv6m"
PLATFORM = "rp2"


def halt() -> None:
    """Turn the transmitter and the ADC off, if a driver was running before the reset."""
    from .chip import shut_down

    shut_down()
