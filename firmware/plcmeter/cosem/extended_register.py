"""Extended register (class 4)."""

from micropython import const

from ..codec.axdr import ANY, DATE_TIME, U8, UNSPECIFIED, encode
from .data import Register
from .model import READ, VALUE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Who

_CAPTURE_TIME = const(5)
_CLOCKS_TIME = const(2)


class ExtendedRegister(Register):
    class_id = 4
    ATTRIBUTES = Register.ATTRIBUTES + (
        ("status", ANY, READ, encode(U8, 0)),
        ("capture_time", DATE_TIME, READ, UNSPECIFIED),
    )
    METHOD_OFFSET = 0x38

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        super().write(who, attribute, encoded)
        clock = self.model.clock
        if attribute == VALUE and clock:
            self.put(_CAPTURE_TIME, clock.read(None, _CLOCKS_TIME))
