"""Clock (class 8). Times are whole seconds since 2000, UTC unless called local."""

import struct
import sys

from micropython import const

from ..codec.axdr import BOOLEAN, DATE_TIME, ENUM, I8, I16, U8
from .class_ids import CLOCK
from .model import FORMAT, READ, READ_WRITE, STATE, CosemObject, reserve_stack

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from types import ModuleType

    from .interfaces import Data, Who

# Attributes
TIME = const(2)
TIME_ZONE = const(3)
_STATUS = const(4)
SAVINGS_BEGIN = const(5)
SAVINGS_END = const(6)
SAVINGS_DEVIATION = const(7)
SAVINGS_ENABLED = const(8)
# The places in its state: a time, env.now at that time, the lead over env.utc or None, what
# preset_adjusting_time was given or None, and since format 2 the mark.
_THEN = const(0)
_UPTIME = const(1)
_LEAD = const(2)
PRESET = const(3)
MARK = const(4)

SMALL_STEP = const(900)  # what shift_time allows. Up to this, a step is a synchronisation.

AN_HOUR = const(60)  # the usual daylight saving, in minutes
# Their last Sundays, at 02:00 and 03:00.
_MARCH = const(b"\x09\x0c\xff\xff\x03\xfe\x07\x02\0\0\0\x80\0\xff")
_OCTOBER = const(b"\x09\x0c\xff\xff\x0a\xfe\x07\x03\0\0\0\x80\0\xff")
_DAY = const(86400)
_DEFAULT_TIME = const(820540800)  # 2026-01-01
_UNSTORED = const(7 * _DAY)  # how far behind a clock is taken to be that resumed as it was stored
_DAYLIGHT_SAVING = const(0x80)
# Counted from 1 March 1600, the leap day ends each year and each cycle of 400.
TO_2000 = const(146037)


def date(day: int) -> "tuple[int, int, int, int]":
    """Year, month, day of the month and weekday (Monday is 1)."""
    century, rest = divmod(4 * (day + TO_2000) + 3, 146097)
    year, rest = divmod(rest | 3, 1461)
    month, rest = divmod(rest // 4 * 5 + 2, 153)
    year += 1600 + 100 * century + (month > 9)
    return year, (month + 2) % 12 + 1, rest // 5 + 1, (day + 5) % 7 + 1


class Clock(CosemObject):
    class_id = CLOCK
    ATTRIBUTES = (
        ("time", DATE_TIME, READ_WRITE, None),
        ("time_zone", I16, READ_WRITE, 0),
        ("status", U8, READ, None),
        ("daylight_savings_begin", DATE_TIME, READ_WRITE, _MARCH),
        ("daylight_savings_end", DATE_TIME, READ_WRITE, _OCTOBER),
        ("daylight_savings_deviation", I8, READ_WRITE, AN_HOUR),
        ("daylight_savings_enabled", BOOLEAN, READ_WRITE, False),
        ("clock_base", ENUM, READ, 1),
    )
    METHODS = (
        ("adjust_to_quarter", I8),
        ("adjust_to_measuring_period", I8),
        ("adjust_to_minute", I8),
        ("adjust_to_preset_time", I8),
        ("preset_adjusting_time", (DATE_TIME, DATE_TIME, DATE_TIME)),
        ("shift_time", I16),
    )
    METHOD_OFFSET = 0x60
    START_ORDER = 0
    NEWEST = b"\2"
    public = True
    rate = 1
    time: bytes | None = None  # as configured
    # Weekday, hundredths, deviation and status. Those configured as unspecified stay so.
    style = (0, 0, 0, 0)
    leeway = SMALL_STEP  # the longest step forward that is a synchronisation
    pinned: int | None = None  # the time at which an overdue action is being run
    summer: "tuple[object, int | None, int | None, int] | None" = None  # kept by dates.py

    def start(self) -> None:
        env = self.model.env
        self.model.clock = self.model.clock or self
        state = self.values.get(STATE)
        time = _DEFAULT_TIME if env.utc is None else env.utc + env.now
        if state:
            time = state[_THEN]
        elif self.time:
            time = _setting().parse(self, self.time)
        self.resumed = time  # what fell due since then is still to be done
        if state and env.utc is not None and state[_LEAD] is not None and self.rate == 1:
            time = max(time, env.utc + env.now + state[_LEAD])
        elif state:
            self.leeway = _UNSTORED
        mark = state[MARK] if state and FORMAT in self.values else self.resumed
        self.values[STATE] = [time, env.now, None, state and state[PRESET], mark]
        self.put(FORMAT, self.NEWEST)

    def now(self) -> int:
        if self.pinned is not None:
            return self.pinned
        state = self.values[STATE]
        return state[_THEN] + (self.model.env.now - state[_UPTIME]) * self.rate  # type: ignore[no-any-return]

    def mark(self) -> int:
        """What it was last set to, or synchronised back from. Nothing is due up to then."""
        return self.values[STATE][MARK]  # type: ignore[no-any-return]

    def stamp(self, shift: int = 0, mark: int | None = None) -> None:
        """Have the time stored, so that a restart resumes no earlier."""
        env = self.model.env
        time, then, _, preset, old = self.values[STATE]
        time += (env.now - then) * self.rate + shift
        lead = None if env.utc is None else time - env.utc - env.now
        self.put(STATE, [time, env.now, lead, preset, old if mark is None else mark])

    def zone(self) -> int:
        """UTC less local standard time, in seconds."""
        encoded = self.values.get(TIME_ZONE)
        return 60 * struct.unpack_from(">h", encoded, 1)[0] if encoded else 0

    def saving(self, time: int) -> int:
        """The seconds that daylight saving adds at `time`."""
        enabled = self.values.get(SAVINGS_ENABLED)
        if not (enabled and enabled[1]):
            return 0
        if "plcmeter.cosem.dates" not in sys.modules:
            reserve_stack()
        from .dates import daylight_saving

        return daylight_saving(self, time - self.zone())

    def local(self, time: int) -> int:
        return time - self.zone() + self.saving(time)

    def format(self, time: int) -> bytes:
        """The encoded date-time."""
        saving = self.saving(time)
        deviation = self.zone() - saving
        day, second = divmod(time - deviation, _DAY)
        year, month, day, weekday = date(day)
        any_weekday, hundredths, any_deviation, status = self.style
        return struct.pack(
            ">HHBBBBBBBhB",
            0x090C,
            year & 0xFFFF,
            month,
            day,
            any_weekday or weekday,
            second // 3600,
            second // 60 % 60,
            second % 60,
            hundredths,
            any_deviation or deviation // 60,
            status | (_DAYLIGHT_SAVING if saving else 0),
        )

    def read(self, who: "Who", attribute: int) -> bytes:
        if attribute in (TIME, _STATUS):
            encoded = self.format(self.now())
            return encoded if attribute == TIME else b"\x11" + encoded[-1:]
        return super().read(who, attribute)  # type: ignore[return-value]

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        _setting().check(self, attribute, value)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        _setting().write(self, attribute, encoded)

    def invoke(self, who: "Who", method: int, encoded: bytes | None) -> None:
        _setting().invoke(self, method, self.parameter(method, encoded))


def _setting() -> "ModuleType":
    reserve_stack()
    from . import dates  # noqa: F401, I001 (first, so that imports do not nest)
    from . import clock_setting

    return clock_setting
