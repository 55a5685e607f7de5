"""The original ESP32, with its own ADC and DAC. See docs/esp32.md. It has run on no chip."""

import sys

ARCH = "xtensawin"
PLATFORM = "esp32"
CHIP = "ESP32"


def _chip(machine: str) -> str:
    return machine.rpartition(" with ")[2]  # The board's name may hold a "with" too.


def suits(machine: str) -> bool:
    """Whether a board with this `sys.implementation._machine` has the original chip."""
    family, _, package = _chip(machine).upper().partition("-")
    # Any other suffix, such as S3 or C6, is another chip with other registers.
    return family == CHIP and package[:4] in ("", "PICO", "D0WD", "D2WD", "U4WD", "UNIC")


def check() -> "str | None":
    """None on the right chip, else the name of the one found. It touches no register."""
    machine = getattr(sys.implementation, "_machine", sys.platform)
    return None if suits(machine) else _chip(machine)


def halt() -> None:
    """Turn the transmitter off and stop the DMA, if a driver was running before the reset."""
    if check() is None:
        from .chip import shut_down

        shut_down()
