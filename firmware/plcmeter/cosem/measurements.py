"""Registers that show the supply. An OBIS code says what each measures (IEC 62056-6-1)."""

from micropython import const

from ..codec.axdr import ANY, DATE_TIME, I8, I16, I32, U8, U16, U32, decode, encode
from .class_ids import DATA, REGISTER
from .load import CONNECTED, OFFSETS, SHIFTS, SLOT, TARIFFS, Driven, tariff_at
from .load_registers import SCALER_UNIT, scaler_unit
from .model import READ, STATE, VALUE, ensure
from .supply import (
    EXPORT,
    GAS,
    IMPORT,
    L1,
    REACTIVE_EXPORT,
    REACTIVE_IMPORT,
    last_end,
    month_start,
    place,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Attribute, Data, Encoded, Who
    from .load import Epoch
    from .supply import Supply

# Value group C, less 20 for each phase. 1 to 4 are the kinds of energy.
APPARENT_IMPORT = const(9)
APPARENT_EXPORT = const(10)
CURRENT = const(11)
VOLTAGE = const(12)
POWER_FACTOR = const(13)
FREQUENCY = const(14)
ABSOLUTE = const(15)
NET = const(16)
# Value group D
INSTANT = const(7)
INTEGRAL = const(8)
INCREMENT = const(29)

_UNIT = const(3)
_CAPTURE_TIME = const(5)
_MAX_SETTINGS = const(16)
_BITS = {U16: 16, U32: 32, I16: 15, I32: 31}


def _root(square: int) -> int:
    root, better = square, (square + 1) // 2
    while better < root:
        root, better = better, (better + square // better) // 2
    return root


class Measurement(Driven):
    """Unless it is a counter, its state lists its last settings: [elapsed time, what is added]."""

    class_id = REGISTER
    ATTRIBUTES: "tuple[Attribute, ...]" = (("value", ANY, READ, None), SCALER_UNIT)
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x28
    needs_supply = True
    # From the configuration: the quantity, its part, value group D and the period; and then the
    # value's type, the model's scaler, the register's, and the unit.
    measures = (1, 0, INTEGRAL, 0)
    form = (U32, 0, 0, 0)

    def _instant(self, load: "Supply", epoch: "Epoch", time: int) -> int:
        quantity, part, _, _ = self.measures
        if quantity <= GAS:
            return load.power(epoch, time, quantity - 1, part)
        if quantity == FREQUENCY:
            return 4996 + load.voltage(time, 3, 0) % 9
        # The rest are computed for each phase, and added up if the register is for all.
        total = active = 0
        for each in (part,) if part else range(L1, L1 + load.phases):
            net = load.power(epoch, time, IMPORT, each) - load.power(epoch, time, EXPORT, each)
            voltage = load.voltage(time, each - L1, net)
            if quantity == VOLTAGE:
                return voltage
            active += net
            if quantity < ABSOLUTE:
                reactive = load.power(epoch, time, REACTIVE_IMPORT, each)
                reactive -= load.power(epoch, time, REACTIVE_EXPORT, each)
                apparent = _root(net * net + reactive * reactive)
                in_amperes = (apparent * 1000 + voltage // 2) // voltage
                total += in_amperes if quantity == CURRENT else apparent
        if quantity == POWER_FACTOR:
            return abs(active) * 1000 // total if total else 1000
        if quantity >= ABSOLUTE:
            return active if quantity == NET else abs(active)
        return total if quantity == CURRENT or (active < 0) == (quantity == APPARENT_EXPORT) else 0

    def _measured(self, load: "Supply") -> int:
        quantity, part, processing, period = self.measures
        epoch, now = load.epochs()[-1], load.now()
        if processing == INSTANT:
            return self._instant(load, epoch, now)
        end = last_end(self.model.clock, now, period) if period else now
        if processing == INTEGRAL:
            value: int = epoch[OFFSETS][place(quantity - 1, part)]
            value += load.counter(epoch, now, quantity - 1, part)
            return value - (load.used(end, now, quantity - 1, part) if end < now else 0)
        if quantity <= GAS:
            used = load.used(end - period, end, quantity - 1, part)
            return used if processing == INCREMENT else used * 3600 // period
        total = seconds = 0
        for past, time, high in load.passed(end - period, end):
            while time < high:
                step = min(SLOT - time % SLOT, high - time)
                total += step * self._instant(load, past, time)
                seconds += step
                time += step
        return (total + seconds // 2) // seconds if seconds else self._instant(load, epoch, now)

    def _setting(self, load: "Supply") -> "list[int]":
        # A row was captured before whatever else happened in its second.
        found = [0, 0]
        for setting in self.values.get(STATE) or ():
            if setting[0] + bool(load.view) <= load.elapsed():
                found = setting
        return found

    def _set(self, added: int) -> None:
        settings = self.values.get(STATE) or []
        now = self.model.load.elapsed()  # type: ignore[attr-defined]
        self.put(STATE, settings[1 - _MAX_SETTINGS :] + [[now, added]])

    def read(self, who: "Who", attribute: int) -> "Encoded":
        tag, native, scaler, unit = self.form
        if attribute != VALUE:
            return (
                scaler_unit(scaler, unit) if attribute == _UNIT else super().read(who, attribute)
            )
        load: Supply = self.model.load  # type: ignore[assignment]
        value = self._measured(load) + self._setting(load)[1]
        value = value * 10 ** max(native - scaler, 0) // 10 ** max(scaler - native, 0)
        limit = 1 << _BITS.get(tag, 63)
        if self.measures[2] == INTEGRAL:
            return encode(tag, max(value, 0) % limit)
        return encode(tag, max(min(value, limit - 1), -limit if self.measures[0] == NET else 0))

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        ensure(attribute != VALUE or type(decode(value)) is int, "not a whole number")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if attribute != VALUE:
            super().write(who, attribute, encoded)
            return
        load: Supply = self.model.load  # type: ignore[assignment]
        quantity, part, processing, _ = self.measures
        _, native, scaler, _ = self.form
        value = decode(encoded) * 10 ** max(scaler - native, 0) // 10 ** max(native - scaler, 0)
        change = value - self._measured(load)
        if processing == INTEGRAL:
            load.cut()[place(quantity - 1, part)] += change
        else:
            self._set(change)

    def reset(self, who: "Who", _: int) -> None:
        if self.measures[2] == INTEGRAL:
            self.write(who, VALUE, encode(U8, 0))
        else:
            self._set(0)


class GasRegister(Measurement):
    """An Extended register that an M-Bus device fills at the end of each period."""

    class_id = 4
    ATTRIBUTES = Measurement.ATTRIBUTES + (
        ("status", U8, READ, 0),
        ("capture_time", DATE_TIME, READ, None),
    )
    METHOD_OFFSET = 0x38

    def _captured(self, load: "Supply") -> int:
        return last_end(self.model.clock, load.now(), self.measures[3])

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute == _CAPTURE_TIME:
            return self.model.clock.format(self._captured(self.model.load))  # type: ignore[arg-type]
        return super().read(who, attribute)


class MaximumDemand(GasRegister):
    """The month's highest quarter of an hour. Its settings are its resets."""

    # So as not to search the month at each read: what was searched, up to when, Wh, their time.
    _found: "tuple[object, int, int, int]" = (None, 0, 0, 0)

    def _search(self, load: "Supply") -> "tuple[int, int]":
        quantity, tariff, _, _ = self.measures
        now, epoch = load.now(), load.epochs()[-1]
        # As a month ends it is still shown, so that a monthly profile has its maximum.
        start = month_start(self.model.clock, now - 1)
        reset = self._setting(load)[0]
        if reset:
            start = max(start, min(reset + epoch[SHIFTS], now))
        key, done, best, when = self._found
        end = now - now % SLOT
        if key != (start, epoch) or done > end:
            done, best, when = start, 0, start
        for past, low, high in reversed(load.passed(done, end)):
            for time in range(low - low % SLOT, high, SLOT):
                if low <= time <= high - SLOT:
                    used = past[CONNECTED] and load.in_slot(quantity - 1, time, best)
                else:
                    used = load.used(max(time, start), time + SLOT, quantity - 1)
                if used > best and tariff in (0, tariff_at(past[TARIFFS], time)):
                    best, when = used, time + SLOT
        self._found = (start, epoch), max(end, done), best, when
        return 4 * best, when

    def _measured(self, load: "Supply") -> int:
        return self._search(load)[0]

    def _captured(self, load: "Supply") -> int:
        return self._search(load)[1]

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        ensure(attribute != VALUE, "a maximum can only be reset")
        super().write(who, attribute, encoded)


class ProfileStatus(Driven):
    class_id = DATA
    ATTRIBUTES = (("value", U8, READ, None),)
    needs_supply = True
    period = SLOT  # what it covers, except in a computed row

    def read(self, who: "Who", attribute: int) -> bytes:
        return encode(U8, self.model.load.status(self.period))  # type: ignore[attr-defined]
