"""The registers that join the ADC and the DAC to I2S0, and those of the meter's timer.

Names are those of ESP-IDF 5.5.1. docs/drivers.md gives the source of each fact.
"""

from time import sleep_us  # type: ignore[attr-defined, unused-ignore]

from machine import ADC, I2S, Pin, Timer, disable_irq, enable_irq, mem32

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_I2S_CONF = const(0x3FF4F008)
_I2S_INT_ENA = const(0x3FF4F014)
_I2S_FIFO_CONF = const(0x3FF4F020)
_I2S_RXEOF_NUM = const(0x3FF4F024)
_I2S_CONF_CHAN = const(0x3FF4F02C)
_I2S_OUT_LINK = const(0x3FF4F030)
_I2S_IN_LINK = const(0x3FF4F034)
_I2S_IN_EOF_DES_ADDR = const(0x3FF4F03C)
_I2S_LC_CONF = const(0x3FF4F060)
_I2S_CONF2 = const(0x3FF4F0A8)
_I2S_CLKM_CONF = const(0x3FF4F0AC)
_I2S_SAMPLE_RATE_CONF = const(0x3FF4F0B0)
_SARADC_CTRL = const(0x3FF66010)
_SARADC_CTRL2 = const(0x3FF66014)
_SARADC_FSM = const(0x3FF66018)
_SARADC_SAR1_PATT_TAB1 = const(0x3FF6601C)
_SAR_READ_CTRL = const(0x3FF48800)
_SAR_MEAS_WAIT2 = const(0x3FF4880C)
_SAR_MEAS_START1 = const(0x3FF48854)
_SAR_TOUCH_CTRL1 = const(0x3FF48858)
_SAR_DAC_CTRL1 = const(0x3FF48898)
_SAR_MEAS_CTRL2 = const(0x3FF488A0)
_PAD_DAC1 = const(0x3FF48484)  # GPIO25; that of GPIO26 follows
_RTC_CNTL_STORE0 = const(0x3FF4804C)
_TIMG1_T1ALARMLO = const(0x3FF60034)
_TIMG1_T1LOAD = const(0x3FF60044)

# I2S_CONF with both sides stopped: RX_MSB_RIGHT and TX_RIGHT_FIRST.
_STOPPED = const(1 << 17 | 1 << 8)
_TX_RESET = const(0b0101)  # the transmitter and its FIFO
_RX_RESET = const(0b1010)
_TX_START = const(1 << 4)
_RX_START = const(1 << 5)
# I2S_LC_CONF: OUT_EOF_MODE. CHECK_OWNER stays off, so the DMA runs on without the CPU.
_LC_CONF = const(1 << 8)
_IN_RST = const(1)
_OUT_RST = const(2)
_LINK_STOP = const(1 << 28)
_LINK_START = const(1 << 29)
_PATT_P_CLEAR = const(1 << 23)
_DATA_TO_I2S = const(1 << 26)
_SAR1_INV = const(1 << 9)
_MEAS_NUM_LIMIT = const(255 << 1 | 1)
_SAR1_DIG_FORCE = const(1 << 27)
_DAC_FROM_I2S = const(1 << 25 | 1 << 22)  # DAC_CLK_INV and DAC_DIG_FORCE
_PAD_MUX_SEL = const(1 << 17)
_PAD_DAC_ON = const(1 << 18 | 1 << 10)  # XPD_DAC and DAC_XPD_FORCE

# The note in RTC_CNTL_STORE0: this mark, then a byte each for the DAC and transmit-enable pins.
_RUNNING = const(0x2F5C)

_COUNTS_PER_MS = const(10000)  # The port divides 80 MHz by 8.

# The machine.I2S object, and the memory in use by the DMA, which the collector cannot see.
_held: "list[tuple[I2S, object]]" = []


class Clock:
    """Calls `callback(timer)` periodically, from the first `every` until `stop`.

    Before MicroPython 1.29, each Timer.init adds to an 8-bit count, and resets a timer group
    when that wraps. So the period is changed in the registers. Starts still add up, even across
    soft resets, so this is timer 3: the reset of its group, unlike that of 0, spares `ticks_ms`.
    """

    def __init__(self, callback: "Callable[[object], None]") -> None:
        self._callback = callback
        self._timer: Timer | None = None

    def every(self, ms: int) -> None:
        """The next call comes `ms` from now. Only the first use allocates."""
        if self._timer is None:
            self._timer = Timer(3, period=ms, callback=self._callback)
        else:
            mem32[_TIMG1_T1ALARMLO] = ms * _COUNTS_PER_MS
            mem32[_TIMG1_T1LOAD] = 1  # Count from 0, and so never from beyond the alarm.

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.deinit()
            self._timer = None


def _update(register: int, clear: int, set_: int) -> None:
    mem32[register] = mem32[register] & ~clear | set_


def claim(board: "dict[str, int]", divider: "tuple[int, int, int]", memory: object) -> None:
    """Set up I2S0 and both converters, the DAC at twice the rate of the ADC."""
    shut_down()
    dac = board["dac_pin"]
    mem32[_RTC_CNTL_STORE0] = _RUNNING << 16 | dac << 8 | board["tx_enable_pin"]
    # The port's driver clocks and resets I2S0. Above all, its finaliser stops the DMA in a
    # soft reset before the heap is reused. It insists on pins, and gets one that we take back.
    pad = Pin(dac)
    i2s = I2S(0, sck=pad, ws=pad, sd=pad, mode=I2S.RX, bits=16, format=I2S.MONO, rate=8000, ibuf=0)
    _held.append((i2s, memory))
    _stop_i2s()
    Pin(dac, Pin.IN, None)

    whole, b, a = divider
    mem32[_I2S_CLKM_CONF] = 1 << 20 | a << 14 | b << 8 | whole
    mem32[_I2S_SAMPLE_RATE_CONF] = 16 << 18 | 16 << 12 | 16 << 6 | 8  # bits; bit clock dividers
    mem32[_I2S_CONF2] = 1 << 5  # LCD_EN: whole samples in parallel
    mem32[_I2S_CONF_CHAN] = 1 << 3 | 1
    # Both FIFOs are forced to 16-bit mono, and served by the DMA.
    mem32[_I2S_FIFO_CONF] = 3 << 19 | 1 << 16 | 1 << 13 | 1 << 12 | 32 << 6 | 32

    ADC(Pin(board["adc_pin"]), atten=ADC.ATTN_11DB)
    _update(_SAR_MEAS_WAIT2, 0, 3 << 18)  # FORCE_XPD_SAR: power
    _update(_SAR_READ_CTRL, 0, _SAR1_DIG_FORCE)
    _update(_SAR_MEAS_START1, 0, 1 << 31 | 1 << 18)  # the pad and the start are not the ULP's
    _update(_SAR_TOUCH_CTRL1, 0, 3 << 26)  # nor is the Hall sensor
    mem32[_SARADC_FSM] = 2 << 24 | 16 << 16 | 100 << 8 | 8  # sample, start, standby, reset
    # GPIO32 to 35 are channels 4 to 7. 0xF is 12 bits at 11 dB.
    mem32[_SARADC_SAR1_PATT_TAB1] = ((board["adc_pin"] - 28) << 4 | 0xF) << 24
    # ADC1 alone with a pattern of one entry. The mask spares the fields of ADC2.
    _update(_SARADC_CTRL, 0x0687FFBB, board["adc_clock_divider"] << 7 | _PATT_P_CLEAR)
    _update(_SARADC_CTRL, _PATT_P_CLEAR, 0)

    # No pulls, no digital function.
    _update(_PAD_DAC1 + 4 * (dac - 25), 3 << 27 | 3 << 15 | 1 << 11, _PAD_MUX_SEL | _PAD_DAC_ON)
    _update(_SAR_MEAS_CTRL2, 0xF, 0)  # SAR1_DAC_XPD_FSM: the ADC must not switch the DAC off
    _update(_SAR_DAC_CTRL1, 0, _DAC_FROM_I2S)


def start_input(descriptor: int, words: int) -> None:
    """Capture into a ring of descriptors, each of which takes `words` pairs of samples."""
    mem32[_I2S_RXEOF_NUM] = words
    mem32[_I2S_IN_LINK] = descriptor & 0xFFFFF
    mem32[_I2S_IN_LINK] = descriptor & 0xFFFFF | _LINK_START
    _update(_SARADC_CTRL, 0, _DATA_TO_I2S)
    # The ADC starts only with its limit on, and then drops samples each time it gets there.
    # So the limit is lifted once it runs.
    _update(_SARADC_CTRL2, 0, _SAR1_INV | _MEAS_NUM_LIMIT)
    mem32[_I2S_CONF] = _STOPPED | _RX_START
    sleep_us(60)
    _update(_SARADC_CTRL2, 1, 0)


def last_filled() -> int:
    """The address of the descriptor that the input completed last; 0 before the first."""
    address: int = mem32[_I2S_IN_EOF_DES_ADDR]
    return address


def _load_output(descriptor: int) -> None:
    mem32[_I2S_CONF] = _STOPPED | _RX_START
    mem32[_I2S_OUT_LINK] = _LINK_STOP
    mem32[_I2S_CONF] = _STOPPED | _RX_START | _TX_RESET
    mem32[_I2S_LC_CONF] = _LC_CONF | _OUT_RST
    mem32[_I2S_LC_CONF] = _LC_CONF
    mem32[_I2S_CONF] = _STOPPED | _RX_START
    mem32[_I2S_OUT_LINK] = descriptor & 0xFFFFF
    mem32[_I2S_OUT_LINK] = descriptor & 0xFFFFF | _LINK_START


def play(descriptor: int) -> None:
    """Restart the output from `descriptor`."""
    _load_output(descriptor)
    mem32[_I2S_CONF] = _STOPPED | _RX_START | _TX_START


def play_on_edge(descriptor: int, previous: int) -> bool:
    """Restart the output at the moment when the input completes the block after `previous`.

    If that moment is missed, the output is left stopped.
    """
    _load_output(descriptor)
    memory = mem32
    state = disable_irq()
    try:
        if memory[_I2S_IN_EOF_DES_ADDR] == previous:
            for _ in range(5000):  # some milliseconds, should the ADC have stopped
                if memory[_I2S_IN_EOF_DES_ADDR] != previous:
                    memory[_I2S_CONF] = _STOPPED | _RX_START | _TX_START
                    return True
        return False
    finally:
        enable_irq(state)


def _stop_i2s() -> None:
    mem32[_I2S_INT_ENA] = 0
    mem32[_I2S_CONF] = _STOPPED
    mem32[_I2S_IN_LINK] = _LINK_STOP
    mem32[_I2S_OUT_LINK] = _LINK_STOP
    mem32[_I2S_CONF] = _STOPPED | _RX_RESET | _TX_RESET
    mem32[_I2S_LC_CONF] = _LC_CONF | _IN_RST | _OUT_RST
    mem32[_I2S_LC_CONF] = _LC_CONF
    mem32[_I2S_CONF] = _STOPPED


def shut_down() -> None:
    """Undo `claim`, even one made before a reset. Without one, nothing is written."""
    note = mem32[_RTC_CNTL_STORE0]
    if note >> 16 != _RUNNING:
        return
    Pin(note & 0xFF, Pin.OUT, value=0)
    _update(_PAD_DAC1 + 4 * ((note >> 8 & 0xFF) - 25), _PAD_DAC_ON, 0)
    _update(_SAR_DAC_CTRL1, _DAC_FROM_I2S, 0)
    _stop_i2s()
    _update(_SARADC_CTRL, _DATA_TO_I2S, 0)
    _update(_SAR_READ_CTRL, _SAR1_DIG_FORCE, 0)
    while _held:
        _held.pop()[0].deinit()
    mem32[_RTC_CNTL_STORE0] = 0
