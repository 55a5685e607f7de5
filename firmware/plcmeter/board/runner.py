"""Drives a meter from a timer, so that it goes on while the REPL is in use."""

import io
import os
import time

from machine import Timer

from micropython import const, stack_use

from ..trace import format_record
from .scheduler import METER, PORTS, PRINT, STORE, Scheduler

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..trace import Record
    from .interfaces import Clock, Pacing, Polled, Port
    from .line import LinePort

_MAX_RECORDS = const(32)
# The callback runs on top of whatever the user's code has on the stack. Requests wait while
# that is more than a few calls, since they need the rest.
_SHALLOW = const(2000)
# The timer's period during slow work. Each call that falls due takes one of the 8 places in
# MicroPython's queue, which the user's callbacks need too.
_AWAY = const(500)


class _TimerClock:
    def __init__(self, number: int, callback: "Callable[[object], None]") -> None:
        self._timer = Timer(number)
        self._callback = callback
        self.stop: Callable[[], None] = self._timer.deinit

    def every(self, ms: int) -> None:
        self._timer.init(period=ms, callback=self._callback)


class Runner:
    def __init__(
        self, meter: "Polled", driver: "Pacing", line: "LinePort | None", ports: "list[Port]"
    ) -> None:
        self.meter = meter
        self.line = line
        self.ports = ports
        self._listeners = [port.listen for port in ports if hasattr(port, "listen")]
        self._restless = len(self._listeners) < len(ports)  # Some port cannot tell if it has work.
        self.scheduler = Scheduler(line)
        self.errors = 0
        self.last_error: str | None = None
        self._records: list[Record] = []
        self._longest = self._period = driver.PERIOD
        self._deepest: int = getattr(driver, "DEEPEST", 1 << 29)
        own = getattr(driver, "Clock", None)
        self._clock: Clock = own(self._tick) if own else _TimerClock(driver.TIMER, self._tick)
        self._second = time.ticks_ms()

    def start(self) -> None:
        self.scheduler.collect()
        if self.line:
            self.line.station.autosave = False
            self.line.driver.start()
        self._clock.every(self._period)

    def stop(self) -> None:
        self._longest = 0
        self._clock.stop()
        if self.line:
            self.line.driver.stop()
            self.line.station.save()
        for port in self.ports:
            port.stop()
        # MicroPython's scheduler keeps a pointer to its last callback, and so to us.
        self.meter = self.scheduler = self.line = None  # type: ignore[assignment]
        self.ports, self._listeners = [], []

    def show(self, record: "Record") -> None:
        """A trace sink. Printing can block, so it waits for a turn."""
        if len(self._records) < _MAX_RECORDS:
            self._records.append(record)

    def _tick(self, _: object) -> None:
        # One function, because a Pico's stack holds fewer than thirty calls.
        try:
            line, scheduler, depth = self.line, self.scheduler, stack_use()
            if not self._longest or scheduler.serving or depth > self._deepest:
                return
            period = line.serve() if line else self._longest
            waiting = self._records or self._restless
            if period > self._longest:
                for listen in self._listeners:
                    waiting = listen() or waiting
            if depth < _SHALLOW and scheduler.turn(period, waiting):
                self._period = _AWAY
                self._clock.every(_AWAY)
                if scheduler.allows(METER):
                    late = time.ticks_diff(time.ticks_ms(), self._second)
                    if late >= 1000:
                        self._second = time.ticks_add(self._second, late - late % 1000)
                        self.meter.poll(self.meter.env.now + late // 1000)
                    if line:
                        line.adjust()
                        scheduler.served(line, line.station.process())
                if line and scheduler.allows(STORE):
                    line.station.save()
                for port in self.ports if scheduler.allows(PORTS) else ():
                    if port.poll():
                        scheduler.garbage = True
                while self._records and scheduler.allows(PRINT):
                    print(format_record(self._records.pop(0)))
                    scheduler.printed(self._longest)
                if scheduler.finish() and line:
                    period = line.serve(True)
            if line:
                period = scheduler.attend(line, period)
            if period > self._longest:
                period = self._longest
            if period != self._period:
                self._clock.every(period)
                self._period = period
        except KeyboardInterrupt:
            # It was meant for the user's code, which no exception from here can reach. So type
            # it again. It is raised at the next jump, and none follows in this function.
            self._clock.every(self._longest)
            self._period = self._longest
            terminal = os.dupterm(io.BytesIO(b"\3"))
            os.dupterm_notify(None)
            os.dupterm(terminal)
            return
        except Exception as error:
            self.errors += 1
            self._clock.every(self._longest)
            self._period = self._longest
            try:
                self.last_error = repr(error)
            except MemoryError:
                self.last_error = "MemoryError"
