"""The original ESP32, with its own ADC and DAC. See docs/esp32.md. It has run on no chip."""

ARCH = "xtensawin"
PLATFORM = "esp32"


def halt() -> None:
    """Turn the transmitter off and stop the DMA, if a driver was running before the reset."""
    from .chip import shut_down

    shut_down()
