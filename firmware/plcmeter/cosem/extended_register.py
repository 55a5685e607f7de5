"""Extended register (class 4)."""

from micropython import const

from ..codec.axdr import ANY, DATE_TIME
from .clock import UNSPECIFIED
from .data import Register
from .model import READ

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class ExtendedRegister(Register):
    class_id = 4
    ATTRIBUTES = Register.ATTRIBUTES + (
        ("status", ANY, READ, b"\x11\0"),
        ("capture_time", DATE_TIME, READ, UNSPECIFIED),
    )
    METHOD_OFFSET = 0x38

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        super().write(who, attribute, encoded)
        clock = self.model.clock
        if attribute == 2 and clock:
            self.put(5, clock.read(None, 2))
