"""The Extended register and the Demand register that the load drives."""

from micropython import const

from ..codec.axdr import DATE_TIME, I8, U8, U16, U32, decode
from .clock import date
from .dates import DAY, days, utc
from .load import Driven
from .load_registers import SCALER_UNIT, VALUE, WATT_HOURS, WATTS, counter
from .model import READ, READ_WRITE, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_STATUS = ("status", U8, READ, b"\x11\0")
_CAPTURE_TIME = ("capture_time", DATE_TIME, READ, None)


class BillingRegister(Driven):
    """The total energy as the month began. Its state is [that time, a value set since]."""

    class_id = 4
    ATTRIBUTES = (VALUE, SCALER_UNIT, _STATUS, _CAPTURE_TIME)
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x38

    def _captured(self) -> "tuple[int, int]":
        clock, load = self.model.clock, self.model.load
        now = clock.now()
        year, month, _, _ = date(clock.local(now) // DAY)
        time = utc(clock, days(year, month, 1) * DAY)
        state = self.values.get(0)
        if state and time <= state[0] <= now:
            return state[0], state[1]
        # If the clock was set past that time, or the history is shorter, the first time after.
        spans = load.spans()
        while len(spans) > 1 and min(spans[-2][2], spans[-1][1]) >= time:
            spans.pop()
        epoch = spans[-1][0]
        time = max(time, epoch[0])
        return time, load.quantities(epoch, time, 0)[0]

    def read(self, who: "Any", attribute: int) -> "Any":
        if attribute == 2:
            return counter(self._captured()[1])
        if attribute == 5:
            return self.model.clock.format(self._captured()[0])
        return WATT_HOURS if attribute == 3 else super().read(who, attribute)

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        if attribute == 2:
            self.put(0, [self.model.clock.now(), decode(encoded)])
        else:
            super().write(who, attribute, encoded)

    def reset(self, who: "Any", _: int) -> None:
        self.write(who, 2, counter(0))


class DemandRegister(Driven):
    """Average power. Its state, from when a period was last cut short or a value set, is
    [start of that period, the last average then, time of the last reset, W to add to the current].
    """

    class_id = 5
    ATTRIBUTES = (
        ("current_average_value", U32, READ, None),
        ("last_average_value", U32, READ, None),
        SCALER_UNIT,
        _STATUS,
        _CAPTURE_TIME,
        ("start_time_current", DATE_TIME, READ, None),
        ("period", U32, READ_WRITE, b"\x06\0\0\x03\x84"),
        ("number_of_periods", U16, READ_WRITE, b"\x12\0\x01"),
    )
    METHODS = (("reset", I8), ("next_period", I8))
    METHOD_OFFSET = 0x48

    def _average(self, first: int, last: int, floor: int | None) -> int:
        used: int = self.model.load.used(first if floor is None else max(first, floor), last)
        return used * 3600 // (self.get(8) * self.get(9))  # type: ignore[no-any-return]

    def _state(self) -> "list[Any]":
        now, period = self.model.clock.now(), self.get(8)
        start = now - (now - self.model.clock.zone()) % period
        state: Any = self.values.get(0)
        if state and start <= state[0] <= now:
            return list(state)
        floor = state[2] if state and state[0] <= now else None
        return [start, self._average(start - period * self.get(9), start, floor), floor, 0]

    def _current(self, state: "list[Any]") -> int:
        first = state[0] - self.get(8) * (self.get(9) - 1)
        return max(self._average(first, self.model.clock.now(), state[2]) + state[3], 0)

    def read(self, who: "Any", attribute: int) -> "Any":
        if attribute == 2:
            return counter(self._current(self._state()))
        if attribute == 3:
            return counter(self._state()[1])
        if attribute in (6, 7):
            return self.model.clock.format(self._state()[0])
        return WATTS if attribute == 4 else super().read(who, attribute)

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        ensure(attribute != 8 or value and DAY % value == 0, "a period must divide a day")
        ensure(attribute != 9 or value, "there must be at least one period")

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        if attribute > 3:
            super().write(who, attribute, encoded)
            return
        state = self._state()
        if attribute == 2:
            state[3] = 0
            state[3] = decode(encoded) - self._current(state)
        else:
            state[1] = decode(encoded)
        self.put(0, state)

    def reset(self, who: "Any", _: int) -> None:
        now = self.model.clock.now()
        self.put(0, [now, 0, now, 0])

    def next_period(self, who: "Any", _: int) -> None:
        state = self._state()
        self.put(0, [self.model.clock.now(), self._current(state), state[2], 0])
