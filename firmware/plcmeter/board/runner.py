"""Drives a meter from a timer, so that it goes on while the REPL is in use."""

import gc
import io
import os
import time

from machine import Timer

from micropython import const, stack_use

from ..trace import format_record

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..meter import Meter
    from ..trace import Record

_MAX_RECORDS = const(32)
_URGENT = const(4)  # ms
# The callback runs on top of whatever the user's code has on the stack. Requests wait while
# that is more than a few calls, since they need the rest.
_SHALLOW = const(2000)


class Runner:
    """`line` is a LinePort or None. Each of `ports` has `stop()`, and `poll()`, which returns
    whether it took any input.
    """

    def __init__(self, meter: "Meter", driver: "Any", line: "Any", ports: "list[Any]") -> None:
        self.meter = meter
        self.line = line
        self.ports = ports
        self.held = False  # while the REPL is inside the object model
        self.errors = 0
        self.last_error: str | None = None
        self._records: list[Record] = []
        self._longest = self._period = driver.PERIOD
        self._clock = driver.Clock(self._tick) if hasattr(driver, "Clock") else None
        if not self._clock:
            self._timer = Timer(driver.TIMER)
            self._callback = self._tick
        self._second = time.ticks_ms()

    def start(self) -> None:
        gc.collect()
        if self.line:
            self.line.start()
        self._every(self._period)

    def stop(self) -> None:
        self._longest = 0
        if self._clock:
            self._clock.stop()
        else:
            self._timer.deinit()
        if self.line:
            self.line.stop()
        for port in self.ports:
            port.stop()

    def show(self, record: "Record") -> None:
        """A trace sink. Printing can block, so it waits until the line needs nothing."""
        if len(self._records) < _MAX_RECORDS:
            self._records.append(record)

    def _every(self, period: int) -> None:
        if self._clock:
            self._clock.every(period)
        else:
            self._timer.init(period=period, callback=self._callback)

    def _tick(self, _: object) -> None:
        # One function, because a Pico's stack holds fewer than thirty calls.
        try:
            line, meter = self.line, self.meter
            if not self._longest:
                return
            period = line.serve() if line else self._longest
            # A write to flash stops all interrupts, so nothing that may store runs while sending.
            busy = self.held or period < _URGENT or (line and line.sending)
            if not busy and stack_use() < _SHALLOW:
                if line and line.station.process():
                    period = line.after_request()
                else:
                    late = time.ticks_diff(time.ticks_ms(), self._second)
                    if late >= 1000:
                        self._second = time.ticks_add(self._second, late - late % 1000)
                        meter.poll(meter.env.now + late // 1000)
                    for port in self.ports:
                        # Else what a request leaves behind lands all over the heap, and splits it.
                        if port.poll():
                            gc.collect()
                    if self._records:
                        print(format_record(self._records.pop(0)))
            if period > self._longest:
                period = self._longest
            if period != self._period:
                self._every(period)
                self._period = period
        except KeyboardInterrupt:
            # It was meant for the user's code, which no exception from here can reach. So type
            # it again. It is raised at the next jump, and none follows in this function.
            terminal = os.dupterm(io.BytesIO(b"\3"))
            os.dupterm_notify(None)
            os.dupterm(terminal)
            return
        except Exception as error:
            self.errors += 1
            try:
                self.last_error = repr(error)
            except MemoryError:
                self.last_error = "MemoryError"
