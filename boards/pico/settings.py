"""The Pico's keys in the configuration's "board" object."""

from micropython import const
from plcmeter.config.fields import ConfigError, choice, integer, optional

from . import pins

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

UART = (0, 0, 1)

_PIN = integer(0, 29)
_UART_PINS = {0: (0, 12, 16, 28), 1: (4, 8, 20, 24)}  # TX; RX is the next one

FIELDS = {
    "adc_pin": (26, choice(26, 27, 28, 29)),
    "output": ("pwm", choice("pwm", "ladder")),
    "output_pin": (8, _PIN),
    "ladder_bits": (6, integer(2, 8)),
    "tx_enable_pin": (16, _PIN),
    "zero_cross_pin": (None, optional(_PIN)),
    "amplitude": (90, integer(1, 100)),
}


def check(board: "Settings", line: "dict[str, int]") -> None:
    width = board["ladder_bits"] if board["output"] == "ladder" else 1
    if board["output_pin"] + width > 30:
        raise ConfigError("the ladder would run past GP29", "board.output_pin")
    uart = board["uart"]
    if uart:
        usable = _UART_PINS.get(uart["id"], ())
        if uart["tx"] not in usable or uart["rx"] - 1 not in usable:
            raise ConfigError(
                "UART%(id)d has no TX at GP%(tx)d and RX at GP%(rx)d" % uart, "board.uart"
            )
    taken: dict[int, str] = {}
    for key, pin in pins(board):
        if pin in taken:
            raise ConfigError("GP%d is already the %s" % (pin, taken[pin]), "board." + key)
        taken[pin] = key
    # The divider's fraction would jitter the samples. Above 250 kHz the ring is too short.
    if 48000000 % line["sample_rate"] or line["sample_rate"] > 250000:
        raise ConfigError(
            "the Pico needs 48 MHz over a whole number, up to 250000", "line.sample_rate"
        )


def buffers(line: "dict[str, int]") -> int:
    """The bytes of heap that the driver's rings take."""
    return 20500
