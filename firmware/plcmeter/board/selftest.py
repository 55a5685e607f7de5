"""`meter.selftest()`: the board sends subframes to itself, and reports. Unloaded afterwards.

A running meter is not restarted, which would lose its clock, associations and faults. It lends its
driver and its demodulator. There is no viper here, as an ESP32 never frees machine code.
"""

import gc
import os
import struct
import sys
import time

from micropython import const

from .. import __version__
from ..phy import PSDU_SIZE, SLOT_BITS
from ..unloading import unload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..phy.interfaces import Tuning
    from ..phy.modem import Modem
    from .interfaces import Driver
    from .line import LinePort
    from .scheduler import Scheduler

_MASK = const(0xFFFFFFF)
_FRAMES = const(8)
_LOOKS = const(24)  # at the resting input, 20 ms apart
_WINDOW = const(128)  # samples in a look
# Each subframe has 32 marks from bit 48 on, and then 32 spaces. This is the middle of the marks.
_STEADY = const(64)
_SCRATCH = const("/plcmeter-selftest.tmp")

_RAIL = const(64)  # counts from either end, which a converter's offset may keep it from reaching
_WIDE = const(40)  # counts from a wide code
_FAINT = const(32 * 8)  # as an envelope: more than crosstalk between pins should give
_SLOW = const(200)  # ms for a write, which then outlasts a slot of silence


def run(scheduler: "Scheduler | None") -> None:
    """`scheduler` is that of the running meter, if there is one, and has muted it."""
    try:
        test = scheduler.line and _borrowing(scheduler, scheduler.line) if scheduler else _alone()
    except (ImportError, OSError, ValueError) as error:
        print("plcmeter: no self-test:", error)
        return
    if test:
        test.report()
    else:
        print('plcmeter: no self-test: with "llc": [] there is no modem; flash with the line')


def _alone() -> "_Test | None":
    from . import startup

    try:
        line, driver = startup.open_line()
    finally:
        unload("plcmeter.board.startup")
    if not line:
        return None
    from ..phy.modem import Modem

    test = _Test(line, driver, Modem(line, None, driver.kernels))  # type: ignore[arg-type]
    try:
        driver.retune(line)
        driver.start()
        test.measure()
    finally:
        driver.stop()
    return test


def _borrowing(scheduler: "Scheduler", port: "LinePort") -> "_Test":
    driver, demodulator = port.driver, port.modem.demodulator
    test = _Test(port.station.config["line"], driver, port.modem)
    quality = demodulator.quality[:]
    try:
        scheduler.serving = True
        driver.modulator.attenuate(0)
        test.measure()
    finally:
        try:
            # Only `stop` ends a burst early, and that would take the meter's slots with it.
            while time.ticks_diff(test.silent_at, time.ticks_ms()) > 0:
                driver.position()
                time.sleep_ms(1)
            demodulator.interrupt()
            demodulator.quality[:] = quality
            driver.modulator.attenuate(port.station.attenuation)
            port.serve(True)
        finally:
            scheduler.serving = False
    return test


class _Test:
    """Levels of mark and space are the demodulator's envelopes, in eighths of a count."""

    def __init__(self, line: "Tuning", driver: "Driver", modem: "Modem") -> None:
        self.silent_at = time.ticks_ms()  # when the last burst has surely ended
        self._line, self._driver, self._modem = line, driver, modem
        self._per_ms = line["sample_rate"] // 1000
        self._position = 0  # up to which the demodulator has heard
        self._psdu = b""  # that is being sent
        self._noise, self._tones = [0, 0], [0, 0]
        self._low, self._high = 4095, 0
        self._heard = self._others = self._late = self._overruns = 0

    def measure(self) -> None:
        self._rest()
        self._overruns = 0
        # A driver may wait for ever for samples that do not come.
        self._sent = _FRAMES if 2 * self._rate > self._line["sample_rate"] else 0
        for number in range(self._sent):
            self._send(number)
        self._tones = [total // max(1, self._sent - self._late) for total in self._tones]
        # The quicker of two, since the file system now and then tidies up as well.
        self._stall = min(_write(), _write())

    def _rest(self) -> None:
        driver = self._driver
        gc.collect()
        self._modem.demodulator.interrupt()
        self._position = first = driver.position()
        began = time.ticks_us()
        total = squares = 0
        for _ in range(_LOOKS):
            self._listen(self._position + 20 * self._per_ms)
            for tone in 0, 1:
                self._noise[tone] += self._envelope(tone)
            window = self._window()
            total += sum(window)
            mean = (sum(window) + _WINDOW // 2) // _WINDOW  # of this look, which leaves out hum
            for sample in window:
                squares += (sample - mean) * (sample - mean)
        count = (driver.position() - first) & _MASK
        self._rate = count * 1000000 // time.ticks_diff(time.ticks_us(), began)
        self._resting = total // (_LOOKS * _WINDOW)
        self._rms: float = (squares / (_LOOKS * _WINDOW)) ** 0.5
        self._noise = [total // _LOOKS for total in self._noise]

    def _send(self, number: int) -> None:
        driver, length = self._driver, self._modem.slots.length
        # It has no valid FCS, so a meter that overhears it does nothing.
        varied = bytes([(i + number) * 151 & 255 for i in range(PSDU_SIZE - 10)])
        self._psdu = b"\0\0\xff\xff\xff\xff\0\0\0\0" + varied
        gc.collect()  # rather than during the burst
        self._modem.demodulator.interrupt()
        notice = 4 * driver.margin
        span = (notice + (length >> 8)) // self._per_ms + driver.PERIOD
        self.silent_at = time.ticks_add(time.ticks_ms(), span)
        self._position = driver.position()
        at = self._position + notice
        if not driver.send(self._psdu, at & _MASK, length):
            self._late += 1
            return
        for tone in 0, 1:
            self._listen(at + (length // SLOT_BITS * (_STEADY + 32 * tone) >> 8))
            self._tones[tone] += self._envelope(tone)
            window = self._window()
            self._low, self._high = min(self._low, min(window)), max(self._high, max(window))
        self._listen(at + (length >> 8))

    def _listen(self, end: int) -> None:
        """Demodulate up to that position, or for twice the time that it should take."""
        driver, demodulator = self._driver, self._modem.demodulator
        size, began = driver.size, time.ticks_ms()
        piece = min(size >> 3, driver.PERIOD * self._per_ms)
        patience = 2 * (end - self._position) // self._per_ms + driver.PERIOD
        while self._position < end and time.ticks_diff(time.ticks_ms(), began) < patience:
            ready = (driver.position() - self._position) & _MASK
            start = self._position & size - 1
            count = min(piece, end - self._position, size - start)
            if ready > size - piece:
                self._overruns += 1
                self._position += ready
                demodulator.interrupt()
            elif ready < count:
                time.sleep_ms(1)
            else:
                self._position += demodulator.feed(driver.ring, start, start + count) - start
                if demodulator.ready:
                    self._heard += demodulator.psdu == self._psdu
                    self._others += not self._psdu

    def _envelope(self, tone: int) -> int:
        """Of mark (0) or space (1), over the last bit that was heard."""
        demodulator = self._modem.demodulator
        correlator = demodulator.correlator
        both = demodulator.kernels.envelopes(correlator.ring, correlator.head - 1, 0)
        return both & 0x7FFF if tone else both >> 15

    def _window(self) -> "tuple[int, ...]":
        """Some of the last samples that were heard. A ring may be a buffer of any type."""
        start = (self._position - _WINDOW) & (self._driver.size - _WINDOW)
        return struct.unpack_from("<%dH" % _WINDOW, self._driver.ring, 2 * start)

    def report(self) -> None:
        line, dbuv = self._line, self._modem.dbuv
        chip = getattr(sys.implementation, "_machine", sys.platform)
        _row("chip", chip)
        _row("version", "plcmeter %s, %s", __version__, sys.version.split("; ")[-1])
        _row("sample rate", "%d Hz, for %d Hz", self._rate, line["sample_rate"])
        _row("resting level", "%d counts of 4095", self._resting)
        _row("noise", "%.1f counts rms", self._rms)
        if self._sent > self._late:
            _row("while sending", "%d to %d counts", self._low, self._high)
            for tone, name in enumerate(("mark", "space")):
                levels = dbuv(self._tones[tone]), dbuv(self._noise[tone])
                _row(name, "%d dBuV, noise %d dBuV, at %d Hz", *levels + (line[name + "_hz"],))
        lost = self._sent - self._heard
        _row("frames lost", "%d of %d, at %d baud", lost, self._sent, line["baud"])
        _row("flash stall", "%d ms" % self._stall if self._stall >= 0 else "unknown")
        gc.collect()
        _row("free heap", "%d bytes, with this test loaded", gc.mem_free())
        problems = self._signal_problems(chip) + self._board_problems()
        if lost and not problems:
            problems = ["frames are lost at good levels: look for a loose wire, or for impulses"]
        for problem in problems:
            _row("FAILED", problem)
        if not problems:
            _row("PASSED", "the board hears itself")

    def _signal_problems(self, chip: str) -> "list[str]":
        if not self._sent:
            return []
        if not _RAIL <= self._resting <= 4095 - _RAIL:
            rail = "ground" if self._resting < _RAIL else "the supply"
            return ["the input rests at %s: check adc_pin, its two resistors and capacitor" % rail]
        found = []
        # Erratum RP2040-E11: codes 512, 1536, 2560 and 3584 are far wider than the others.
        if "RP2040" in chip and abs(self._resting % 1024 - 512) <= _WIDE:
            found.append(
                "the input rests near %.2f V, where a wide code of the converter hides weak "
                "signals: make its two resistors equal" % ((self._resting & -1024 | 512) / 1241)
            )
        mark, space = tones = self._tones
        if self._sent > self._late:
            if self._low < _RAIL or self._high > 4095 - _RAIL:
                found.append("the input clips: lower board.amplitude, or the gain before the pin")
            elif max(tones) < _FAINT:
                found.append(
                    "no signal comes back: check the wire from the output filter to the input, "
                    "then the filter and the pins"
                )
            elif max(tones) > 4 * min(tones):
                weak = "mark" if mark < space else "space"
                found.append("the %s tone is weak: check the values of the filters' parts" % weak)
        if self._others:
            found.append("another station is sending: stop it, or take this board off the line")
        elif any(10 * self._noise[tone] > max(tones[tone], _FAINT) for tone in (0, 1)):
            found.append(
                "too much noise, within 20 dB of a tone: shorten the wires, check the ground, "
                "and try another supply"
            )
        return found

    def _board_problems(self) -> "list[str]":
        found = []
        if 200 * abs(self._rate - self._line["sample_rate"]) > self._line["sample_rate"]:
            found.append(
                "the sample rate is wrong: look for other code that uses the converter or sets "
                "the clocks"
            )
        if self._late or self._overruns:
            found.append(
                "the processor fell behind, with %d late bursts and %d overruns: stop other "
                "timers and threads" % (self._late, self._overruns)
            )
        if self._stall < 0:
            found.append("the flash takes no file: make room on it")
        elif self._stall > _SLOW:
            found.append("the flash is slow, so each store can cost frames: try another board")
        return found


def _write() -> int:
    """The ms for a file that is large enough to need an erase, or -1."""
    data, began = bytes(1024), time.ticks_ms()
    try:
        try:
            with open(_SCRATCH, "wb") as file:
                whole = file.write(data) == len(data)
            return int(time.ticks_diff(time.ticks_ms(), began)) if whole else -1
        finally:
            os.remove(_SCRATCH)
    except OSError:
        return -1


def _row(name: str, text: str, *values: object) -> None:
    print("%-15s%s" % (name, text % values if values else text))
