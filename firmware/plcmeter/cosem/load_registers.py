"""The Registers that the load drives, and the Data object that shows its tariff."""

import struct

from micropython import const

from ..codec.axdr import ENUM, I8, STRUCTURE, U8, U32, decode, encode
from .class_ids import DATA, REGISTER
from .load import POWER, TARIFFS, Driven, tariff_at
from .model import READ, READ_WRITE, VALUE, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Who

COUNTER = ("value", U32, READ, None)
SCALER_UNIT = ("scaler_unit", (I8, ENUM), READ, None)
# Units
WATTS = const(27)
WATT_HOURS = const(30)
_AMPERES = const(33)
_VOLTS = const(35)
_INSTANT_UNITS = ((0, WATTS), (-1, _VOLTS), (-2, _AMPERES))  # with their scalers


def scaler_unit(scaler: int, unit: int) -> bytes:
    return struct.pack("BBBbBB", STRUCTURE, 2, I8, scaler, ENUM, unit)


def counter(value: int) -> bytes:
    """A double-long-unsigned, which rolls over."""
    return struct.pack(">BI", U32, value if value < 0x3FFFFFFF else value % (1 << 32))


class LoadRegister(Driven):
    class_id = REGISTER
    ATTRIBUTES = (COUNTER, SCALER_UNIT)
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x28
    quantity = 0

    def _value(self) -> int:
        load, quantity = self.model.load, self.quantity
        return load.quantities(load.epochs()[-1], load.now(), quantity)[quantity]

    def read(self, who: "Who", attribute: int) -> bytes:
        if attribute == VALUE:
            return counter(self._value())
        if self.quantity < POWER:
            return scaler_unit(0, WATT_HOURS)
        return scaler_unit(*_INSTANT_UNITS[self.quantity - POWER])

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if attribute != VALUE:
            super().write(who, attribute, encoded)
        offsets = self.model.load.cut()
        offsets[self.quantity] = 0
        # Read with no offset, a register is never cut off at zero.
        offsets[self.quantity] = decode(encoded) - self._value()

    def reset(self, who: "Who", _: int) -> None:
        if self.quantity < POWER:
            self.write(who, VALUE, counter(0))
        else:
            self.model.load.cut()[self.quantity] = 0


class Tariff(Driven):
    """The tariff in force, 1 to 4. A written one holds until the calendar next switches."""

    class_id = DATA
    ATTRIBUTES = (("value", U8, READ_WRITE, None),)
    is_tariff = True

    def read(self, who: "Who", attribute: int) -> bytes:
        load = self.model.load
        return encode(U8, tariff_at(load.epochs()[-1][TARIFFS], load.now()))

    def check(self, who: "Who", attribute: int, value: int) -> None:
        ensure(1 <= value <= 4, "a tariff is 1 to 4")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if encoded != self.read(who, VALUE):
            self.model.load.cut(tariffs=[0, encoded[1]])
