"""The RP2040's registers that the driver uses, and how to leave them safe."""

from machine import Pin, mem32

from micropython import const

ADC_CS = const(0x4004C000)
ADC_FCS = const(0x4004C008)
ADC_FIFO = const(0x4004C00C)
ADC_DIV = const(0x4004C010)
PWM_CSR = const(0x40050000)  # of slice 0; each slice has 20 bytes

# A soft reset frees the DMA channels and timers but leaves the pins as they were. The DMA's idle
# SNIFF_DATA survives it, and holds the pins in use. The watchdog's scratch registers are the
# user's: MicroPython 1.29 gives them out as machine.mem_backup.
_NOTE = const(0x50000438)
_MAGIC = const(0x2B)


def leave_note(enable_pin: int, first_pin: int, pins: int) -> None:
    mem32[_NOTE] = _MAGIC << 24 | enable_pin << 16 | first_pin << 8 | pins


def shut_down() -> None:
    note = mem32[_NOTE]
    if note >> 24 != _MAGIC:
        return
    first = note >> 8 & 255
    for pin in [note >> 16 & 255] + list(range(first, first + (note & 255))):
        Pin(pin, Pin.OUT, value=0)
    mem32[PWM_CSR + 20 * (first >> 1 & 7)] = 0
    mem32[ADC_CS] = 1  # enabled, as machine.ADC leaves it, but not running
    mem32[ADC_FCS] = 0
    mem32[_NOTE] = 0
