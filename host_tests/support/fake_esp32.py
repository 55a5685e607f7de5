"""An ESP32's I2S0, ADC, DAC and timers at the level of registers. It runs on MicroPython too.

The layout and behaviour follow ESP-IDF 5.5.1; docs/drivers.md lists the sources. Whatever they do
not cover raises Refused. Time passes with every access, and is counted in cycles of 160 MHz.
"""

import sys

from .fake_esp32_timers import Refused, Timers

HZ = 160_000_000
ACCESS = 480  # 3 us for a line of Python that touches a register
FIFO = 128  # samples

# Name: address, value after reset, and the fields as name:lowest bit:width.
# fmt: off
REGISTERS = {
    "CONF": (0x3FF4F008, 0x30300, "tx_reset:0:1 rx_reset:1:1 tx_fifo_reset:2:1 rx_fifo_reset:3:1 "
             "tx_start:4:1 rx_start:5:1 tx_right_first:8:1 rx_right_first:9:1 rx_msb_shift:11:1 "
             "tx_msb_right:16:1 rx_msb_right:17:1"),
    "INT_ENA": (0x3FF4F014, 0, "in_suc_eof:9:1"),
    "FIFO_CONF": (0x3FF4F020, 0x1820, "dscr_en:12:1 tx_fifo_mod:13:3 rx_fifo_mod:16:3 "
                  "tx_fifo_mod_force_en:19:1 rx_fifo_mod_force_en:20:1"),
    "RXEOF_NUM": (0x3FF4F024, 64, "rx_eof_num:0:32"),
    "CONF_CHAN": (0x3FF4F02C, 0, "tx_chan_mod:0:3 rx_chan_mod:3:2"),
    "OUT_LINK": (0x3FF4F030, 0, "out_addr:0:20 out_stop:28:1 out_start:29:1"),
    "IN_LINK": (0x3FF4F034, 0, "in_addr:0:20 in_stop:28:1 in_start:29:1"),
    "IN_EOF_DES_ADDR": (0x3FF4F03C, 0, ""),
    "LC_CONF": (0x3FF4F060, 0x100, "in_rst:0:1 out_rst:1:1 check_owner:12:1"),
    "CONF2": (0x3FF4F0A8, 0, "lcd_en:5:1"),
    "CLKM_CONF": (0x3FF4F0AC, 4, "div_num:0:8 div_b:8:6 div_a:14:6 clk_en:20:1"),
    "SAMPLE_RATE_CONF": (0x3FF4F0B0, 0x410186,
                         "tx_bck_div:0:6 rx_bck_div:6:6 tx_bits:12:6 rx_bits:18:6"),
    "SARADC_CTRL": (0x3FF66010, 0x7F8240, "start_force:0:1 work_mode:3:2 sar_sel:5:1 "
                    "sar_clk_div:7:8 patt_len:15:4 patt_p_clear:23:1 data_sar_sel:25:1 "
                    "data_to_i2s:26:1"),
    "SARADC_CTRL2": (0x3FF66014, 0x1FE, "meas_num_limit:0:1 max_meas_num:1:8 sar1_inv:9:1"),
    "SARADC_FSM": (0x3FF66018, 0x208FF08,
                   "rstb_wait:0:8 standby_wait:8:8 start_wait:16:8 sample_cycle:24:8"),
    "PATT_TAB1": (0x3FF6601C, 0xF0F0F0F, "unused:0:24 atten:24:2 bit_width:26:2 channel:28:4"),
    "READ_CTRL": (0x3FF48800, 0x70902, "sar1_dig_force:27:1"),
    "MEAS_WAIT2": (0x3FF4880C, 0x20000A, "force_xpd_sar:18:2"),
    "MEAS_START1": (0x3FF48854, 0, "meas1_start_force:18:1 sar1_en_pad_force:31:1"),
    "TOUCH_CTRL1": (0x3FF48858, 0x2041000, "xpd_hall_force:26:1 hall_phase_force:27:1"),
    "DAC_CTRL1": (0x3FF48898, 0, "dac_dig_force:22:1 dac_clk_inv:25:1"),
    "MEAS_CTRL2": (0x3FF488A0, 3, "sar1_dac_xpd_fsm:0:4"),
    "PAD_DAC1": (0x3FF48484, 0x80000000, "xpd_force25:10:1 mux_sel25:17:1 xpd_dac25:18:1"),
    "PAD_DAC2": (0x3FF48488, 0x80000000, "xpd_force26:10:1 mux_sel26:17:1 xpd_dac26:18:1"),
    "STORE0": (0x3FF4804C, 0, "scratch:0:32"),
}
# What adc_continuous_start and dac_continuous_enable leave in them.
ADC_MODE = {
    "clk_en": 1, "lcd_en": 1, "dscr_en": 1, "rx_bits": 16, "rx_fifo_mod": 1, "rx_chan_mod": 1,
    "rx_fifo_mod_force_en": 1, "rx_right_first": 0, "rx_msb_right": 1, "rx_msb_shift": 0,
    "start_force": 0, "work_mode": 0, "sar_sel": 0, "data_sar_sel": 0, "patt_len": 0,
    "patt_p_clear": 0, "data_to_i2s": 1, "sar1_inv": 1, "bit_width": 3, "atten": 3,
    "rstb_wait": 8, "standby_wait": 100, "start_wait": 16, "sample_cycle": 2,
    "sar1_dig_force": 1, "force_xpd_sar": 3, "meas1_start_force": 1, "sar1_en_pad_force": 1,
    "xpd_hall_force": 1, "hall_phase_force": 1, "in_rst": 0, "rx_reset": 0, "rx_fifo_reset": 0,
    "in_suc_eof": 0,  # or the port's interrupt handler would meet foreign descriptors
}
DAC_MODE = {
    "clk_en": 1, "lcd_en": 1, "dscr_en": 1, "tx_bits": 16, "tx_fifo_mod": 1, "tx_chan_mod": 1,
    "tx_fifo_mod_force_en": 1, "tx_right_first": 1, "tx_msb_right": 0, "dac_dig_force": 1,
    "dac_clk_inv": 1, "sar1_dac_xpd_fsm": 0, "out_rst": 0, "tx_reset": 0, "tx_fifo_reset": 0,
}
# fmt: on
ADC1_PINS = (36, 37, 38, 39, 32, 33, 34, 35)

FIELDS, WRITABLE = {}, {}
for address, _, fields in REGISTERS.values():
    WRITABLE[address] = 0
    for field in fields.split():
        name, low, width = field.split(":")
        FIELDS[name] = address, int(low), (1 << int(width)) - 1
        WRITABLE[address] |= FIELDS[name][2] << int(low)
IN_EOF = REGISTERS["IN_EOF_DES_ADDR"][0]


class Module:
    def __init__(self, **members):
        for name, member in members.items():
            setattr(self, name, member)


class Stream:
    """One direction of I2S: its place in a chain of descriptors, and its sample clock."""

    def __init__(self):
        self.descriptor = self.started = None
        self.offset = self.done = 0
        self.fifo = []
        self.clean = True  # reset since it last ran


class Chip:
    """`line(seconds)` is the ADC's reading. `dac` has (seconds, code) for all but idle output."""

    def __init__(self, line=lambda seconds: 2048, heap=0x3FFE4350, version=(1, 28)):
        self.line = line
        self.now = 0
        self.machine = "Generic ESP32 module with ESP32"
        self.timers = Timers(self, version)
        self.values = {address: value for address, value, _ in REGISTERS.values()}
        self.rx, self.tx = Stream(), Stream()
        self.dac = []
        self.levels = {}
        self.edges = []  # (seconds, pin, level)
        self.writes = 0
        self.interrupts = True
        self.interrupt = None  # called between accesses while interrupts are on
        self.adc_works = True
        self.upper_half_first = True
        self.i2s_open = False
        self.analog = set()
        self._memory = []
        self._free = heap
        self._conversions = 0

    def field(self, name):
        address, low, mask = FIELDS[name]
        return self.values[address] >> low & mask

    def _require(self, fields):
        for name, value in fields.items():
            if self.field(name) != value:
                raise Refused(f"{name} is {self.field(name)}, not {value}")

    def _access(self, address):
        if not self.machine.endswith(" ESP32"):
            raise Refused("this chip has other registers")
        if address not in self.values and not self.timers.owns(address):
            raise Refused(f"no register at {address:#x}")
        if self.interrupts and self.interrupt:
            self.interrupt()
        self._pass(ACCESS)

    def __getitem__(self, address):
        self._access(address)
        value = self.values[address]
        return value - (value >> 31 << 32)  # machine.mem32 is signed

    def __setitem__(self, address, value):
        self._access(address)
        self.writes += 1
        value &= 0xFFFFFFFF
        if self.timers.owns(address):
            self.timers.write(address, value)
            return
        if not WRITABLE[address] or (value ^ self.values[address]) & ~WRITABLE[address]:
            raise Refused(f"{value:#x} changes other bits of {address:#x}")
        if address >> 12 == 0x3FF4F and not self.field("clk_en"):
            return  # I2S0 has no clock
        self.values[address] = value
        self._react("in", "rx", self.rx)
        self._react("out", "tx", self.tx)
        if self.rx.started is not None and self.rx.descriptor and self.field("lcd_en"):
            self._require(ADC_MODE)
            if self.now - self.rx.started < 15 * 160 and not self.field("meas_num_limit"):
                raise Refused("the ADC starts only with its limit on")

    def _set(self, name, value):
        address, low, mask = FIELDS[name]
        self.values[address] = self.values[address] & ~(mask << low) | value << low

    def _react(self, link, side, stream):
        if self.field(link + "_stop") or self.field(link + "_rst"):
            stream.descriptor = None
        if self.field(side + "_fifo_reset"):
            stream.fifo = []
            stream.clean = self.field(link + "_rst") or stream.clean
        if self.field(link + "_start"):
            if not stream.clean:
                raise Refused("the DMA and the FIFO need a reset first")
            stream.clean = False
            self._fetch(stream, 0x3FF00000 | self.field(link + "_addr"))
        self._set(link + "_start", 0)
        self._set(link + "_stop", 0)
        if not self.field(side + "_start"):
            stream.started = None
        elif stream.started is None:
            if stream.descriptor is None:
                raise Refused("started without a descriptor")
            self._require(ADC_MODE if side == "rx" else DAC_MODE)
            stream.started, stream.done = self.now, 0
            stream.period = self._period(side)
            if side == "rx":
                self._check_adc()

    def _period(self, side):
        """Cycles a sample, as a fraction: N + b / a, the bit clock divider, two bit clocks."""
        n, b, a = self.field("div_num"), self.field("div_b"), self.field("div_a")
        if n < 2 or b >= a or self.field(side + "_bck_div") < 2:
            raise Refused("clock divider out of range")
        return (n * a + b) * self.field(side + "_bck_div") * 2, a

    def _check_adc(self):
        if ADC1_PINS[self.field("channel")] not in self.analog:
            raise Refused("that channel's pad is not analogue")
        if self.field("rx_eof_num") * 4 != self.rx.size:
            raise Refused("rx_eof_num must be the words of one descriptor")
        # At worst, every wait counts in the ADC's own clock, which is divided from 80 MHz.
        clocks = 12 + sum(self.field(f) for f in ("rstb_wait", "start_wait", "sample_cycle"))
        if 2 * clocks * self.field("sar_clk_div") * self.rx.period[1] > self.rx.period[0]:
            raise Refused("a conversion takes longer than a sample")

    def addressof(self, buffer):
        for address, _, known in self._memory:
            if known is buffer:
                return address
        size = len(bytes(buffer))
        self._memory.append((self._free, size, buffer))
        self._free += (size + 15) // 16 * 16
        return self._memory[-1][0]

    def _locate(self, address, size, width):
        if address % 4 or not 0x3FFAE000 <= address <= 0x40000000 - size:
            raise Refused(f"the DMA cannot use {address:#x}")
        for start, length, buffer in self._memory:
            if start <= address <= start + length - size and length == width * len(buffer):
                return buffer, (address - start) // width
        raise Refused(f"the DMA strays to {address:#x}")

    def _fetch(self, stream, address):
        """A descriptor is read once, link and all, when the DMA comes to it."""
        table, at = self._locate(address, 12, 4)
        flags = table[at]
        stream.size = flags & 0xFFF if stream is self.rx else flags >> 12 & 0xFFF
        if not stream.size or stream.size % 4:
            raise Refused("a descriptor takes whole words")
        if self.field("check_owner") and not flags >> 31:
            raise Refused("the descriptor is the CPU's")
        stream.buffer, stream.base = self._locate(table[at + 1], stream.size, 2)
        stream.descriptor, stream.next, stream.offset = address, table[at + 2], 0

    def seconds(self):
        return self.now / HZ

    def sample_time(self, n):
        """When the ADC takes sample `n`."""
        return (self.rx.started + n * self.rx.period[0] / self.rx.period[1]) / HZ

    def wait(self, seconds):
        self._pass(int(seconds * HZ))

    def idle(self, seconds):
        """Wait as the REPL does, running the timers' callbacks."""
        end = self.now + int(seconds * HZ)
        while self.now < end:
            if not self.timers.run_one():
                self._pass(self.timers.next_alarm(end) - self.now)

    def _pass(self, cycles):
        self.now += cycles
        self.timers.advance()
        if self.rx.started is not None and self.rx.descriptor and self.adc_works:
            self._capture(self._due(self.rx))
        if self.tx.descriptor:
            self._play(0 if self.tx.started is None else self._due(self.tx))

    def _due(self, stream):
        return (self.now - stream.started) * stream.period[1] // stream.period[0]

    def _capture(self, due):
        rx, lap_began = self.rx, None
        channel, first = self.field("channel") << 12, 0x3FF00000 | self.field("in_addr")
        limit = self.field("meas_num_limit") and self.field("max_meas_num")
        while rx.done + 2 <= due:
            if limit and rx.done >= limit:
                raise Refused("the ADC has reached its limit, and drops samples")
            at = rx.base + rx.offset // 2
            rx.buffer[at + 1] = channel | self.line(self.sample_time(rx.done))
            rx.buffer[at] = channel | self.line(self.sample_time(rx.done + 1))
            rx.done += 2
            rx.offset += 4
            if rx.offset == rx.size:
                table, at = self._locate(rx.descriptor, 12, 4)
                table[at] = rx.size << 12 | rx.size | 1 << 30  # handed back to the CPU
                self.values[IN_EOF] = rx.descriptor
                self._fetch(rx, rx.next)
                if rx.descriptor == first:
                    if lap_began is not None:  # laps that would be overwritten are left out
                        lap = rx.done - lap_began
                        rx.done += max(0, (due - rx.done) // lap - 1) * lap
                    lap_began = rx.done

    def _play(self, due):
        tx = self.tx
        powered = self.dac_pins()
        while True:
            while len(tx.fifo) <= FIFO - 2:
                at = tx.base + tx.offset // 2
                pair = [tx.buffer[at], tx.buffer[at + 1]]
                tx.fifo.extend(reversed(pair) if self.upper_half_first else pair)
                tx.offset += 4
                if tx.offset == tx.size:
                    self._fetch(tx, tx.next)
            if tx.done >= due:
                return
            idle = tx.next == tx.descriptor and all(s >> 8 == 128 for s in tx.fifo)
            if idle and all(s >> 8 == 128 for s in tx.buffer):
                tx.done = due
                return
            count = min(due - tx.done, FIFO // 2)
            for sample in tx.fifo[:count]:
                if powered:
                    cycles = tx.started + tx.done * tx.period[0] / tx.period[1]
                    self.dac.append((cycles / HZ, sample >> 8))
                tx.done += 1
            del tx.fifo[:count]

    def dac_pins(self):
        parts = ("xpd_force", "mux_sel", "xpd_dac")
        return [pin for pin in (25, 26) if all(self.field(p + str(pin)) for p in parts)]

    def dma_running(self):
        return bool(self.field("dscr_en") and (self.rx.descriptor or self.tx.descriptor))

    def _open_i2s(self):
        """i2s_new_channel resets the peripheral; the port then starts it for itself."""
        for address, value, _ in REGISTERS.values():
            if address >> 12 == 0x3FF4F:
                self.values[address] = value
        for name in ("clk_en", "in_suc_eof", "rx_msb_shift"):
            self._set(name, 1)
        self.rx, self.tx = Stream(), Stream()
        self.rx.clean = False
        self.i2s_open = True

    def _close_i2s(self):
        """i2s_channel_disable and i2s_del_channel. DSCR_EN serves both directions."""
        if self.i2s_open:
            for name in ("rx_start", "in_suc_eof", "dscr_en", "clk_en"):
                self._set(name, 0)
            self.rx.descriptor = self.tx.descriptor = None
        self.i2s_open = False

    def reset(self, soft):
        """A soft reset runs finalisers; machine.reset() restarts only the CPU."""
        self.timers.reset(soft)
        if soft:
            self._close_i2s()
            self._memory = []
        self.i2s_open = False

    def modules(self):
        """Stand-ins for the modules of the port, by name."""
        chip = self

        class Pin:
            IN, OUT = 1, 3

            def __init__(self, number, mode=None, pull=-1, *, value=None):
                if mode == Pin.OUT and number >= 34:
                    raise ValueError("pin can only be input")
                self.number = number
                if mode is not None and number in (25, 26):
                    chip._set(f"mux_sel{number}", 0)
                if value is not None:
                    self.value(value)

            def value(self, level):
                chip.writes += 1
                if chip.levels.get(self.number, 0) != level:
                    chip.edges.append((chip.seconds(), self.number, level))
                chip.levels[self.number] = level

        class ADC:
            ATTN_11DB = 3

            def __init__(self, pin, *, atten):
                chip.analog.add(pin.number)

        class I2S:
            RX, MONO = 1, 0

            def __init__(self, number, *, sck, ws, sd, mode, bits, format, rate, ibuf):
                if number != 0:
                    raise Refused("only I2S0 reaches the converters")
                chip._open_i2s()

            def deinit(self):
                chip._close_i2s()

        def disable_irq():
            state, chip.interrupts = chip.interrupts, False
            return state

        def enable_irq(state):
            chip.interrupts = state

        ticks = 1 << 30
        return {
            "machine": Module(
                mem32=self,
                Pin=Pin,
                ADC=ADC,
                I2S=I2S,
                Timer=self.timers.timer,
                freq=lambda hz: None,
                disable_irq=disable_irq,
                enable_irq=enable_irq,
            ),
            "uctypes": Module(addressof=self.addressof),
            "time": Module(
                sleep_us=lambda us: self._pass(160 * us),
                sleep_ms=lambda ms: self.wait(ms / 1000),
                ticks_us=lambda: self.now // 160 % ticks,
                ticks_ms=self.timers.ticks_ms,
                ticks_add=lambda old, ms: (old + ms) % ticks,
                ticks_diff=lambda new, old: (new - old + ticks // 2) % ticks - ticks // 2,
            ),
        }

    def load(self, module):
        """Import a module afresh, with the stand-ins. Its other imports must be loaded."""
        sys.modules.pop(module, None)
        fakes = self.modules()
        real = {name: sys.modules[name] for name in fakes if name in sys.modules}
        sys.modules.update(fakes)
        try:
            __import__(module)
        finally:
            for name in fakes:
                del sys.modules[name]
            sys.modules.update(real)
        return sys.modules[module]

    def boot(self):
        """Import the board afresh on this chip. Returns its package and its driver module."""
        for name in list(sys.modules):
            if name.startswith("boards.esp32"):
                del sys.modules[name]
        __import__("plcmeter.phy.modulator")  # with the real `time`
        driver = self.load("boards.esp32.driver")
        package = sys.modules["boards.esp32"]
        package.sys = Module(platform="esp32", implementation=Module(_machine=self.machine))
        return package, driver
