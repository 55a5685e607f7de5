"""The registers that the load drives: Register, Extended register, Demand register, and Data."""

import struct

from micropython import const

from ..dlms.axdr import DATE_TIME, ENUM, I8, U8, U16, U32, decode, encode
from .clock import date, days
from .extended_register import STATUS
from .load import POWER, Driven, tariff_at
from .model import READ, READ_WRITE, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_DAY = const(86400)
_VALUE = ("value", U32, READ, None)
_SCALER_UNIT = ("scaler_unit", (I8, ENUM), READ, None)
_CAPTURE_TIME = ("capture_time", DATE_TIME, READ, None)
_WATT_HOURS = const(b"\x02\x02\x0f\0\x16\x1e")
_WATTS = const(b"\x02\x02\x0f\0\x16\x1b")
_INSTANT_UNITS = (_WATTS, b"\x02\x02\x0f\xff\x16\x23", b"\x02\x02\x0f\xfe\x16\x21")


def counter(value: int) -> bytes:
    """A double-long-unsigned, which rolls over."""
    return struct.pack(">BI", U32, value if value < 0x3FFFFFFF else value % (1 << 32))


class LoadRegister(Driven):
    class_id = 3
    ATTRIBUTES = (_VALUE, _SCALER_UNIT)
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x28
    quantity = 0

    def _value(self) -> int:
        load, quantity = self.model.load, self.quantity
        return load.quantities(load.epochs()[-1], self.model.clock.now(), quantity)[quantity]  # type: ignore[no-any-return]

    def read(self, who: "Any", attribute: int) -> bytes:
        if attribute == 2:
            return counter(self._value())
        return _WATT_HOURS if self.quantity < POWER else _INSTANT_UNITS[self.quantity - POWER]

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        if attribute != 2:
            super().write(who, attribute, encoded)
        offsets = self.model.load.cut()
        offsets[self.quantity] = 0
        # Read with no offset, a register is never cut off at zero.
        offsets[self.quantity] = decode(encoded) - self._value()

    def reset(self, who: "Any", _: int) -> None:
        if self.quantity < POWER:
            self.write(who, 2, counter(0))
        else:
            self.model.load.cut()[self.quantity] = 0


class BillingRegister(Driven):
    """The total energy as the month began. Its state is [that time, a value set since]."""

    class_id = 4
    ATTRIBUTES = (_VALUE, _SCALER_UNIT, STATUS, _CAPTURE_TIME)
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x38

    def _captured(self) -> "tuple[int, int]":
        clock, load = self.model.clock, self.model.load
        now = clock.now()
        year, month, _, _ = date(clock.local(now) // _DAY)
        time = clock.utc(days(year, month, 1) * _DAY)
        state = self.values.get(0)
        if state and time <= state[0] <= now:
            return state[0], state[1]
        # If the clock was set past that time, or the history is shorter, the first time after.
        spans = load.spans()
        epoch = (
            [spans[0]] + [new for old, new in zip(spans, spans[1:]) if min(old[2], new[1]) < time]
        )[-1][0]
        time = max(time, epoch[0])
        return time, load.quantities(epoch, time, 0)[0]

    def read(self, who: "Any", attribute: int) -> "Any":
        if attribute == 2:
            return counter(self._captured()[1])
        if attribute == 5:
            return self.model.clock.format(self._captured()[0])
        return _WATT_HOURS if attribute == 3 else super().read(who, attribute)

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
        _SCALER_UNIT,
        STATUS,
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
        return max(self._average(first, self.model.clock.now(), state[2]) + state[3], 0)  # type: ignore[no-any-return]

    def read(self, who: "Any", attribute: int) -> "Any":
        if attribute == 2:
            return counter(self._current(self._state()))
        if attribute == 3:
            return counter(self._state()[1])
        if attribute in (6, 7):
            return self.model.clock.format(self._state()[0])
        return _WATTS if attribute == 4 else super().read(who, attribute)

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        ensure(attribute != 8 or value and _DAY % value == 0, "a period must divide a day")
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


class Tariff(Driven):
    """The tariff in force, 1 to 4. A written one holds until the calendar next switches."""

    class_id = 1
    ATTRIBUTES = (("value", U8, READ_WRITE, None),)
    is_tariff = True

    def read(self, who: "Any", attribute: int) -> bytes:
        return encode(U8, tariff_at(self.model.load.epochs()[-1][3], self.model.clock.now()))

    def check(self, who: "Any", attribute: int, value: int) -> None:
        ensure(1 <= value <= 4, "a tariff is 1 to 4")

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        if encoded != self.read(who, 2):
            self.model.load.cut(tariffs=[0, encoded[1]])
