"""The Raspberry Pi Pico and other RP2040 boards. See docs/pico.md."""

import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

ARCH = "armv6m"
PLATFORM = "rp2"
CHIP = "RP2040"


def suits(machine: str) -> bool:
    """Whether a board with this `sys.implementation._machine` has the chip."""
    return machine.endswith(" with " + CHIP)


def check() -> "str | None":
    """None on the right chip, else the name of the one found. It touches no register."""
    machine = getattr(sys.implementation, "_machine", sys.platform)
    return None if suits(machine) else machine.rpartition(" with ")[2]


def has_radio() -> bool:
    from machine import Pin

    return hasattr(Pin.board, "WL_GPIO0")


def pins(board: "Settings") -> "list[tuple[str, int]]":
    """Each pin that these settings use, after its key."""
    width = board["ladder_bits"] if board["output"] == "ladder" else 1
    used = [("output_pin", board["output_pin"] + i) for i in range(width)]
    used += [(key, board[key]) for key in ("adc_pin", "tx_enable_pin", "zero_cross_pin")]
    if board["uart"]:
        used += [("uart.tx", board["uart"]["tx"]), ("uart.rx", board["uart"]["rx"])]
    return [(key, pin) for key, pin in used if pin is not None]


def check_pins(board: "Settings", radio: bool) -> None:
    for key, pin in pins(board) if radio else ():
        if pin in (23, 24, 25, 29):
            raise ValueError("board.%s: on this board, GP%d belongs to the radio" % (key, pin))


def halt() -> None:
    """Turn the transmitter and the ADC off, if a driver was running before the reset."""
    if check() is None:
        from .chip import shut_down

        shut_down()
