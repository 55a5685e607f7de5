"""The ESP32's keys in the configuration's "board" object."""

from micropython import const
from plcmeter.config.fields import ConfigError, boolean, choice, integer

from .clock import divider

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

UART = (2, 22, 23)

# Not the flash's pins, the REPL's, the inputs, or those that are strapped or driven at boot.
_OUTPUTS = (4, 13, 16, 17, 18, 19, 21, 22, 23, 25, 26, 27, 32, 33)

FIELDS = {
    "adc_pin": (34, choice(32, 33, 34, 35)),
    "dac_pin": (25, choice(25, 26)),
    "tx_enable_pin": (27, choice(*_OUTPUTS)),
    "amplitude": (100, integer(1, 127)),
    # Only a chip can confirm these three.
    "adc_clock_divider": (4, integer(2, 16)),
    "dac_swap": (True, boolean),
    "send_advance": (2, integer(0, 128)),
}


def check(board: "dict[str, Any]", line: "dict[str, int]") -> None:
    pins = [(key, board[key]) for key in ("adc_pin", "dac_pin", "tx_enable_pin")]
    uart = board.get("uart")
    if uart:
        for key, usable in (("tx", _OUTPUTS), ("rx", _OUTPUTS + (34, 35, 36, 39))):
            try:
                pins.append(("uart." + key, choice(*usable)(uart[key])))
            except ConfigError as error:
                raise error.within("board.uart." + key)
    taken: dict[int, str] = {}
    for key, pin in pins:
        if pin in taken:
            raise ConfigError("GPIO%d is already the %s" % (pin, taken[pin]), "board." + key)
        taken[pin] = key

    rate = line["sample_rate"]
    # Any slower, and the DMA's blocks leave too little of the pause to start a reply in.
    if rate < 128000:
        raise ConfigError("the ESP32 needs at least 128000 Hz", "line.sample_rate")
    if divider(rate) is None:
        better = (rate // 500 + 1) * 500
        while divider(better) is None:
            better += 500
        raise ConfigError(
            "the ESP32 cannot make exactly %d Hz; it can make %d" % (rate, better),
            "line.sample_rate",
        )


def buffers(line: "dict[str, int]") -> int:
    """The bytes of heap that the driver's rings take."""
    return 26500 if line["sample_rate"] <= 204800 else 53000
