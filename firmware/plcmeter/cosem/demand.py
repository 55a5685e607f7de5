"""Demand register (class 5) that keeps the values that it is given."""

from micropython import const

from ..codec.axdr import ANY, DATE_TIME, I8, U8, U16, U32, UNSPECIFIED, decode, encode
from .data import Register
from .model import READ, READ_WRITE, VALUE, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Who

_LAST_AVERAGE = const(3)
_CAPTURE_TIME = const(6)
_START_TIME = const(7)
_CLOCKS_TIME = const(2)


class StaticDemand(Register):
    class_id = 5
    ATTRIBUTES = (
        ("current_average_value", ANY, READ, encode(U32, 0)),
        ("last_average_value", ANY, READ, encode(U32, 0)),
        Register.ATTRIBUTES[1],
        ("status", ANY, READ, encode(U8, 0)),
        ("capture_time", DATE_TIME, READ, UNSPECIFIED),
        ("start_time_current", DATE_TIME, READ, UNSPECIFIED),
        ("period", U32, READ_WRITE, 900),
        ("number_of_periods", U16, READ_WRITE, 1),
    )
    METHODS = (("reset", I8), ("next_period", I8))
    METHOD_OFFSET = 0x48

    def reset(self, who: "Who", _: int) -> None:
        self.next_period(who, 0)
        self.put(_LAST_AVERAGE, self.read(who, VALUE))

    def next_period(self, who: "Who", _: int) -> None:
        current: bytes = self.read(who, VALUE)  # type: ignore[assignment]
        ensure(isinstance(decode(current), (int, float)), "not a number")
        self.put(_LAST_AVERAGE, current)
        self.put(VALUE, encode(current[0], 0))
        if self.model.clock:
            for attribute in _CAPTURE_TIME, _START_TIME:
                self.put(attribute, self.model.clock.read(None, _CLOCKS_TIME))
