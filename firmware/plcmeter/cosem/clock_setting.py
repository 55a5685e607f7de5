"""Setting a Clock, which takes no RAM until someone does.

A small step is a *synchronisation*: the load and the timed actions follow the clock, so nothing
is skipped, done twice or remembered. Any other step begins an epoch of the load.
"""

import struct

from micropython import const

from .clock import MARK, PRESET, SAVINGS_DEVIATION, SMALL_STEP, TIME, TIME_ZONE, date
from .dates import DAY, days, utc
from .model import STATE, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .clock import Clock
    from .interfaces import Data

_NO_DEVIATION = const(-0x8000)
# Event codes
_OLD_TIME = const(4)
_NEW_TIME = const(5)
# Methods. The first three adjust to a quarter, to the load's measuring period and to a minute.
_PERIODS = (900, 900, 60)
_ADJUST_TO_PRESET_TIME = const(4)
_PRESET_ADJUSTING_TIME = const(5)


def parse(clock: "Clock", raw: bytes) -> int:
    """The time that 12 bytes name. Without a deviation it is local."""
    year, month, day, _, hour, minute, second, _, deviation, status = struct.unpack(
        ">HBBBBBBBhB", raw
    )
    hour, minute, second = [n % 255 for n in (hour, minute, second)]
    number = days(year, month, day)
    valid = year < 0xFFFF and date(number)[:3] == (year, month, day)
    ensure(valid and hour < 24 and minute < 60 and second < 60, "no such date or time")
    local = number * DAY + hour * 3600 + minute * 60 + second
    if deviation == _NO_DEVIATION:
        return utc(clock, local, status >= 0x80)
    ensure(-960 <= deviation <= 960, "no such deviation")
    return local + 60 * deviation  # type: ignore[no-any-return]


def _meant(clock: "Clock", raw: bytes) -> int:
    # In the hour that comes twice, a time with no status belongs to the pass under way.
    second = parse(clock, raw[:-1] + b"\0")
    near = raw[-1] == 0xFF and abs(second - clock.now()) <= SMALL_STEP
    return second if near else parse(clock, raw)


def check(clock: "Clock", attribute: int, value: "Data") -> None:
    if attribute == TIME:
        ensure(2000 <= value[0] << 8 | value[1] < 2100, "the year must be 2000 to 2099")
        parse(clock, value)
    elif attribute == TIME_ZONE:
        ensure(-840 <= value <= 720, "the zone must be -840 to 720 minutes")
    elif attribute == SAVINGS_DEVIATION:
        ensure(-120 <= value <= 120, "the deviation must be -120 to 120 minutes")


def write(clock: "Clock", attribute: int, encoded: bytes) -> None:
    if attribute == TIME:
        move(clock, _meant(clock, encoded[-12:]) - clock.now())
    else:
        model = clock.model
        if clock is model.clock and model.load and encoded != clock.read(None, attribute):
            model.load.keep_rules()
        clock.put(attribute, encoded)
        model.replan()


def move(clock: "Clock", shift: int) -> None:
    """Set the clock forward or back."""
    model = clock.model
    if clock is not model.clock:
        clock.stamp(shift)
        return
    model.event(_OLD_TIME)
    model.steps.append((_jump, clock, shift))
    model.event(_NEW_TIME)
    model.replan()


def _jump(clock: "Clock", shift: int) -> None:
    model, now = clock.model, clock.now()
    reached, mark = max(now, clock.mark()), now + shift
    if shift >= -SMALL_STEP and mark <= reached + clock.leeway:
        clock.stamp(shift, reached if shift < 0 else None)
    else:
        for obj in model.timetable.objects if model.timetable else ():
            obj.leave(reached, mark)
        if model.load:
            model.load.cut(mark)
        clock.stamp(shift, mark)
    model.after.append(lambda: setattr(clock, "leeway", SMALL_STEP))
    if clock.pinned is not None:
        clock.pinned += shift


def invoke(clock: "Clock", method: int, value: "Data") -> None:
    now = clock.now()
    state = clock.values[STATE]
    if method <= len(_PERIODS):
        period = _PERIODS[method - 1]
        move(clock, period // 2 - (clock.local(now) + period // 2) % period)
    elif method == _ADJUST_TO_PRESET_TIME:
        time, valid_from, valid_until = state[PRESET] or (0, 1, 0)
        ensure(valid_from <= now <= valid_until, "no preset time is valid now")
        clock.put(STATE, state[:PRESET] + [None, state[MARK]])
        move(clock, time - now)
    elif method == _PRESET_ADJUSTING_TIME:  # the time, then from when and until when it holds
        check(clock, TIME, value[0])
        clock.put(STATE, state[:PRESET] + [[_meant(clock, raw) for raw in value], state[MARK]])
        clock.stamp()
    else:
        ensure(abs(value) <= SMALL_STEP, "a shift must be -900 to 900 s")
        move(clock, value)
