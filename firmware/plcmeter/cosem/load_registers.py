"""The Registers that the load drives, and the Data object that shows its tariff."""

import struct

from micropython import const

from ..codec.axdr import ENUM, I8, U8, U32, decode, encode
from .load import POWER, Driven, tariff_at
from .model import READ, READ_WRITE, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

VALUE = ("value", U32, READ, None)
SCALER_UNIT = ("scaler_unit", (I8, ENUM), READ, None)
WATT_HOURS = const(b"\x02\x02\x0f\0\x16\x1e")
WATTS = const(b"\x02\x02\x0f\0\x16\x1b")
_INSTANT_UNITS = (WATTS, b"\x02\x02\x0f\xff\x16\x23", b"\x02\x02\x0f\xfe\x16\x21")


def counter(value: int) -> bytes:
    """A double-long-unsigned, which rolls over."""
    return struct.pack(">BI", U32, value if value < 0x3FFFFFFF else value % (1 << 32))


class LoadRegister(Driven):
    class_id = 3
    ATTRIBUTES = (VALUE, SCALER_UNIT)
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x28
    quantity = 0

    def _value(self) -> int:
        load, quantity = self.model.load, self.quantity
        return load.quantities(load.epochs()[-1], self.model.clock.now(), quantity)[quantity]  # type: ignore[no-any-return]

    def read(self, who: "Any", attribute: int) -> bytes:
        if attribute == 2:
            return counter(self._value())
        return WATT_HOURS if self.quantity < POWER else _INSTANT_UNITS[self.quantity - POWER]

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
