"""Decides when slow things may run: requests, stores, collections, imports and the REPL's calls.

A write to flash stops the processor for 45 ms or more, which outlasts the receiver's ring and
starves the transmitter. A collection or an import outlasts the pause before a repetition. So they
wait for a time when the line can do without us:

- between a request and its reply, since the initiator is waiting;
- early in a slot that holds no frame;
- while we are sending and so deaf anyway, unless they write to flash.
"""

import gc
import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    from .line import LinePort

    T = TypeVar("T")

# The jobs of a turn, in their order.
METER = const(1)  # its timers, and the frames that have come
STORE = const(2)
PORTS = const(4)
PRINT = const(8)
_COLLECT = const(16)
_MAKE_WAY = const(32)
# The turns.
_REQUEST = const(METER | STORE | PORTS | _MAKE_WAY)  # It collects while the reply is going out.
_CHORES = const(METER | STORE | PORTS | PRINT | _COLLECT)
_DEAF = const(PRINT | _COLLECT)  # what writes nothing to flash

# The line's last ms before a burst belong to it, as other code could be slow to give them back.
_GUARD = const(12)
_REPEATER_GUARD = const(32)  # A repetition has one chance, and the REPL compiles for so long.
_COLLECTION = const(60)  # ms, with room for the transmitter's interrupt
_QUICK = const(200)  # microseconds for an allocation, of which a burst needs a dozen
_PATIENCE = const(2000)  # ms after which the meter's own work goes ahead on a line with no gaps
_CONVERSATION = const(8000)  # ms more after a request
_REST = const(120)  # ms between chores while nothing waits for them
_ONE_WRITE = const(90)  # ms after which a turn has no time left to store the state as well
_SUBFRAMES = const(32)  # whose garbage is worth a collection


class Scheduler:
    """`call` and `before_write` are for the REPL, and the rest for the timer's callback."""

    def __init__(self, line: "LinePort | None") -> None:
        self.line = line
        self.garbage = False
        self.serving = False  # The REPL is serving the line, and the timer must not.
        self._calls = 0  # from the REPL that are under way
        self._collected = 0  # the count of subframes then
        self._last = time.ticks_ms()  # of chores
        self._jobs = 0  # that this turn allows
        self._began = self._last  # this turn

    def turn(self, period: int, waiting: object) -> bool:
        """Whether a turn begins, just after the line was served and asked for `period` ms.

        `waiting` is true if a port or the trace may have work.
        """
        line, jobs, now = self.line, _CHORES, time.ticks_ms()
        if self._calls:
            return False
        if line:
            if line.modem.sending:
                if not self._deaf(line):
                    return False
                jobs = _DEAF
            elif line.station.inbox:
                # The next request brings another turn, and chores must not cost that request.
                self._last = time.ticks_add(now, _CONVERSATION)
                jobs = _REQUEST
            elif not (waiting or self.garbage) and 0 <= time.ticks_diff(now, self._began) < _REST:
                return False
            elif line.quiet() or period >= _COLLECTION and self._overdue(self._last):
                self._last = now
            else:
                return False
            self.garbage = self.littered(line)
        self._jobs, self._began = jobs, now
        return True

    def allows(self, job: int) -> int:
        return self._jobs & job

    def served(self, line: "LinePort", frames: bool) -> None:
        """The meter has done its job, and has taken `frames` or none."""
        self.garbage |= frames
        if self._jobs == _REQUEST and line.station.due() is None:
            self._jobs = 0  # After a frame with no reply, the next may be right behind it.
        elif self._spent() >= _ONE_WRITE:
            self._jobs &= ~STORE

    def printed(self, longest: int) -> None:
        """A record is out. Printing gets half of the `longest` time between two callbacks."""
        if self._spent() > longest >> 1:
            self._jobs &= ~PRINT

    def finish(self) -> bool:
        """End the turn. Returns whether the line must be served again at once."""
        jobs = self._jobs
        if jobs & _MAKE_WAY:
            self.make_way(10)
        elif jobs & _COLLECT and self.garbage:
            self.collect()
        return jobs != _CHORES or self._spent() > 1

    def littered(self, line: "LinePort") -> bool:
        """Whether a collection is due."""
        return self.garbage or not 0 <= line.modem.subframes - self._collected < _SUBFRAMES

    def collect(self) -> None:
        gc.collect()
        self.garbage = False
        if self.line:
            self._collected = self.line.modem.subframes

    def attend(self, line: "LinePort", period: int) -> int:
        """If a burst may be due within `period` ms, stay for it. Returns the ms to be away."""
        guard = _REPEATER_GUARD if line.station.mac.repeating else _GUARD
        if period >= guard + 2 * line.driver.PERIOD or not line.eager():
            return period
        self.make_way(min(period - 4, line.driver.PERIOD) >> 1)
        period = line.serve()
        while period <= guard:
            time.sleep_us(
                200 if period < 4 else min(4000, period * 1000 - 3500)
            )  # Leave little to hear.
            period = line.serve()
        return period - guard

    def make_way(self, milliseconds: int) -> None:
        """Make allocating quick for the coming burst, in about that time at most.

        MicroPython searches for room from the first free block on, which takes a millisecond
        where the gaps are small. Filling those with garbage moves that start up to a large one.
        """
        began = now = time.ticks_us()
        while time.ticks_diff(now, began) < 1000 * milliseconds:
            probe = [None] * 96
            probe.clear()  # This frees it at once.
            if time.ticks_diff(time.ticks_us(), now) < _QUICK:
                return
            for i in range(64):
                filler = (i,)  # noqa: F841
            now = time.ticks_us()

    def call(self, function: "Callable[..., T]", *args: object) -> "T":
        """Run `function` for the REPL. Requests wait meanwhile, and the modem goes on."""
        try:
            self._calls += 1
            self._wait(False)
            return function(*args)
        finally:
            self._calls -= 1
            self.garbage = True
            if self.line:
                self.line.mute = False

    def before_write(self) -> None:
        """The store calls this. The meter's own writes have their turn already."""
        if self._calls and self.line:
            self._wait(True)
            self.line.mute = True

    def _wait(self, flash: bool) -> None:
        # It serves the line itself: under a callback of the user's, the timer's could not run.
        line, began = self.line, time.ticks_ms()
        if not line or self.serving:
            return
        try:
            self.serving = True
            line.mute = False
            while True:
                period = line.serve()
                if line.quiet():
                    return
                if not flash and (
                    self._deaf(line) or period >= _COLLECTION and self._overdue(began)
                ):
                    return
                time.sleep_ms(min(self.attend(line, period), line.driver.PERIOD >> 1))
        finally:
            self.serving = False

    def _deaf(self, line: "LinePort") -> bool:
        return line.modem.sending > _COLLECTION * line.per_ms

    def _spent(self) -> int:
        return int(time.ticks_diff(time.ticks_ms(), self._began))

    def _overdue(self, since: int) -> bool:
        return bool(time.ticks_diff(time.ticks_ms(), since) > _PATIENCE)
