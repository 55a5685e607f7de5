"""The Extended register and the Demand register that the load drives."""

from micropython import const

from ..codec.axdr import DATE_TIME, I8, U8, U16, U32, decode
from .clock import date
from .dates import DAY, MOST_SAVED, days, period_ends, utc
from .load import START, Driven
from .load_registers import COUNTER, SCALER_UNIT, WATT_HOURS, WATTS, counter, scaler_unit
from .model import READ, READ_WRITE, STATE, VALUE, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json
    from .interfaces import Data, Encoded, Who

# Attributes of the Extended register
_UNIT = const(3)
_CAPTURED = const(5)
# and of the Demand register
_AVERAGE = const(2)
_LAST_AVERAGE = const(3)
_DEMAND_UNIT = const(4)
_DEMAND_CAPTURED = const(6)
_START_TIME = const(7)
_PERIOD = const(8)
_PERIODS = const(9)
# Its state: that period's start, the last average then, the last reset, W added to the current.
_BEGUN = const(0)
_LAST = const(1)
_RESET = const(2)
_ADDED = const(3)

_STATUS = ("status", U8, READ, 0)
_CAPTURE_TIME = ("capture_time", DATE_TIME, READ, None)


class BillingRegister(Driven):
    """The total energy as the month began. Its state is [that time, a value set since]."""

    class_id = 4
    ATTRIBUTES = (COUNTER, SCALER_UNIT, _STATUS, _CAPTURE_TIME)
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x38

    def _captured(self) -> "tuple[int, int]":
        clock, load = self.model.clock, self.model.load
        now = load.now()
        year, month, _, _ = date(clock.local(now) // DAY)
        time = utc(clock, days(year, month, 1) * DAY)
        set_at, value = self.values.get(STATE) or (time - 1, 0)
        if time <= set_at <= now:
            return set_at, value
        # If the clock was set past that time, or the history is shorter, the first time after.
        spans = load.spans()
        epoch = spans.pop()[0]
        for earlier, _, end in reversed(spans):
            if min(end, epoch[START]) < time:
                break
            epoch = earlier
        time = max(time, epoch[START])
        return time, load.quantities(epoch, time, 0)[0]

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute == VALUE:
            return counter(self._captured()[1])
        if attribute == _CAPTURED:
            return self.model.clock.format(self._captured()[0])
        return scaler_unit(0, WATT_HOURS) if attribute == _UNIT else super().read(who, attribute)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if attribute == VALUE:
            self.put(STATE, [self.model.load.now(), decode(encoded)])
        else:
            super().write(who, attribute, encoded)

    def reset(self, who: "Who", _: int) -> None:
        self.write(who, VALUE, counter(0))


class DemandRegister(Driven):
    """Average power. It has a state from when a period was last cut short or a value set."""

    class_id = 5
    ATTRIBUTES = (
        ("current_average_value", U32, READ, None),
        ("last_average_value", U32, READ, None),
        SCALER_UNIT,
        _STATUS,
        _CAPTURE_TIME,
        ("start_time_current", DATE_TIME, READ, None),
        ("period", U32, READ_WRITE, 900),
        ("number_of_periods", U16, READ_WRITE, 1),
    )
    METHODS = (("reset", I8), ("next_period", I8))
    METHOD_OFFSET = 0x48

    def _average(self, first: int, last: int, floor: int | None) -> int:
        used = self.model.load.used(first if floor is None else max(first, floor), last)
        window: int = self.get(_PERIOD) * self.get(_PERIODS)
        return used * 3600 // window

    def _state(self) -> "list[Json]":
        now, period = self.model.load.now(), self.get(_PERIOD)
        start, count = period_ends(self.model.clock, now - period - MOST_SAVED, now, period)[-1]
        start += (count - 1) * period
        state: Json = self.values.get(STATE)
        if state and start <= state[_BEGUN] <= now:
            return list(state)
        floor = state[_RESET] if state and state[_BEGUN] <= now else None
        return [start, self._average(start - period * self.get(_PERIODS), start, floor), floor, 0]

    def _current(self, state: "list[Json]") -> int:
        first = state[_BEGUN] - self.get(_PERIOD) * (self.get(_PERIODS) - 1)
        return max(self._average(first, self.model.load.now(), state[_RESET]) + state[_ADDED], 0)

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute == _AVERAGE:
            return counter(self._current(self._state()))
        if attribute == _LAST_AVERAGE:
            return counter(self._state()[_LAST])
        if attribute in (_DEMAND_CAPTURED, _START_TIME):
            return self.model.clock.format(self._state()[_BEGUN])
        return scaler_unit(0, WATTS) if attribute == _DEMAND_UNIT else super().read(who, attribute)

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        ensure(attribute != _PERIOD or value and DAY % value == 0, "a period must divide a day")
        ensure(attribute != _PERIODS or value, "there must be at least one period")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if attribute > _LAST_AVERAGE:
            super().write(who, attribute, encoded)
            return
        state = self._state()
        if attribute == _AVERAGE:
            state[_ADDED] = 0
            state[_ADDED] = decode(encoded) - self._current(state)
        else:
            state[_LAST] = decode(encoded)
        self.put(STATE, state)

    def reset(self, who: "Who", _: int) -> None:
        now = self.model.load.now()
        self.put(STATE, [now, 0, now, 0])

    def next_period(self, who: "Who", _: int) -> None:
        state = self._state()
        self.put(STATE, [self.model.load.now(), self._current(state), state[_RESET], 0])
