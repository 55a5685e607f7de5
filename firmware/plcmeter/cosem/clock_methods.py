"""The methods of Clock, which take no RAM until one is invoked."""

from micropython import const

from .model import ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .clock import Clock

_PERIODS = (900, 900, 60)  # a quarter, the load's measuring period, a minute


def invoke(clock: "Clock", method: int, value: "Any") -> None:
    now = clock.now()
    state = clock.values[0]
    if method <= len(_PERIODS):
        period = _PERIODS[method - 1]
        clock.move(period // 2 - (clock.local(now) + period // 2) % period)
    elif method == 4:  # adjust_to_preset_time
        preset = state[3]
        ensure(preset and preset[1] <= now <= preset[2], "no preset time is valid now")
        clock.put(0, state[:3] + [None])
        clock.move(preset[0] - now)
    elif method == 5:  # preset_adjusting_time: the time, then from when and until when it holds
        clock.check(None, 2, value[0])
        clock.put(0, state[:3] + [[clock.parse(raw) for raw in value]])
        clock.stamp()
    else:
        ensure(-900 <= value <= 900, "a shift must be -900 to 900 s")
        clock.move(value)
