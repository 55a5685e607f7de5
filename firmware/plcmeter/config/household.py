"""What goes beyond the plain load: measurements, first values, and profiles' first rows."""

from micropython import const

from ..codec import axdr
from ..cosem import notation
from ..cosem.class_ids import CLOCK, PROFILE_GENERIC
from ..cosem.model import SHAPE, VALUE, AccessError
from .classes import PACKAGE, TYPES
from .fields import ConfigError, expected

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.profile import ProfileGeneric
    from ..interfaces import Json, Settings
    from .objects import Converted

_CAPTURE_OBJECTS = const(3)
_CAPTURE_PERIOD = const(4)
_GAS = const(5)  # as a quantity: one more than its kind
_L1 = const(5)
_SUM_OF_CURRENTS = const(90)
_CURRENT = const(11)
_VOLTAGE = const(12)
_NET = const(16)
# The scaler and unit of each quantity. Those of an energy are 3 further on than its power's.
_UNITS = {1: (0, 27), 2: (0, 27), 3: (0, 29), 4: (0, 29), 9: (0, 28), 10: (0, 28)}
_UNITS.update({11: (-2, 33), 12: (-1, 35), 13: (-3, 255), 14: (-2, 44), 15: (0, 27), 16: (0, 27)})
_UNSIGNED = const(b"\x06\x12\x15")
_CUBIC_METRES = const(13)
# Value group D
_MAXIMUM = const(6)
_INSTANT = const(7)
_INTEGRAL = const(8)
_INCREMENT = const(29)
_PERIODS = {4: 900, 5: 900, 24: 600, 25: 600, _INCREMENT: 900}


def _is(cls: type, path: str) -> bool:
    return cls.__module__ + "." + cls.__name__ == PACKAGE + path


def measure(cls: type, name: bytes, options: "Settings", phases: int) -> None:
    """Turn the keys of a measurement, a maximum or a gas register into what its class takes."""
    key = "measures" if "measures" in options else "obis"
    medium, _, c, processing, tariff, _ = options.get("measures", name)
    phase, quantity = (0, _CURRENT) if c == _SUM_OF_CURRENTS else divmod(c, 20)
    period = options.pop("period", None)
    if _is(cls, "measurements.GasRegister"):
        quantity, part, processing, period = _GAS, 0, _INTEGRAL, period or 3600
        native, unit = -3, _CUBIC_METRES
    else:
        energy = processing in (_MAXIMUM, _INTEGRAL, _INCREMENT)
        if _is(cls, "measurements.MaximumDemand"):
            known = processing == _MAXIMUM and not phase
        else:
            known = processing in _PERIODS or processing in (_INSTANT, _INTEGRAL)
        known = known and medium == 1 and phase <= 3 and quantity in _UNITS
        if not known or energy and quantity > 4 or tariff > (4 if energy and not phase else 0):
            problem = "this class has no such quantity; name one that it has in 'measures'"
            raise ConfigError(problem, key)
        if phase > phases:
            raise ConfigError("L%d needs load.phases to be 3" % phase, key)
        if period and processing not in _PERIODS:
            raise ConfigError("only an average or an increment has one", "period")
        period = period or _PERIODS.get(processing, 0)
        phase = phase or quantity == _VOLTAGE
        part = _L1 + phase - 1 if phase else tariff
        native, unit = _UNITS[quantity]
        unit += 3 * (processing in (_INTEGRAL, _INCREMENT))
    if period and 86400 % period:
        raise ConfigError("a period must divide a day", "period")
    tag = TYPES[options.pop("type", "double-long" if quantity == _NET else "double-long-unsigned")]
    if quantity == _NET and tag in _UNSIGNED:
        raise ConfigError("net power needs a type with a sign", "type")
    scaler = options.pop("scaler", native)
    options["measures"] = quantity, part, processing, period
    options["form"] = tag, native, scaler, unit
    if "value" in options:
        if processing != _INTEGRAL:
            raise ConfigError("only a register that counts takes a first value", "value")
        options["value"] *= 10 ** max(scaler - native, 0)
        options["value"] = -(-options["value"] // 10 ** max(native - scaler, 0))


def _plain(profile: "Converted", objects: "list[Converted]") -> bool:
    """Whether the small class of the default meter can compute this load profile."""
    _, _, _, values, options = profile
    plain = [name for cls, name, _, _, _ in objects if hasattr(cls, "quantity")]
    plain += [name for cls, name, _, _, _ in objects if cls.class_id == CLOCK][:1]
    columns = axdr.decode(values.get(_CAPTURE_OBJECTS, b"\1\0"))
    return (
        all(column[1] in plain and tuple(column[2:]) == (VALUE, 0) for column in columns)
        and values.get(_CAPTURE_PERIOD) != axdr.encode(axdr.U32, 0)
        and not ("buffer" in options or options.get("null_times"))
    )


def supply(config: "Settings") -> None:
    """If the meter needs more than the plain load, give it the Supply and profiles to match."""
    load = config["load"]
    needed = load["phases"] > 1 or load["solar"]
    driven, first = [], {}
    for device in config["logical_devices"]:
        for obj in device["objects"]:
            cls, _, _, _, options = obj
            if "household" in options:
                driven.append(obj)
                needed = needed or hasattr(cls, "needs_supply") or "value" in options
                if _is(cls, "load_profile.LoadProfile"):
                    needed = needed or not _plain(obj, device["objects"])
    if not (needed and driven):
        return
    from ..cosem.load_history import History
    from ..cosem.supply import Supply, place

    for obj in driven:
        cls, _, _, _, options = obj
        if _is(cls, "load_profile.LoadProfile"):
            obj[0] = History
        if "value" in options:
            plain = 1, options.get("quantity", 0), 0, 0
            quantity, part, _, period = options.get("measures", plain)
            first[place(quantity - 1, part)] = options.pop("value"), period
    household = driven[0][4]["household"] + (load["phases"], load["solar"])
    chosen = {"supply": Supply, "household": household}
    if first:
        from ..cosem.first_values import Started

        chosen = {"supply": Started, "household": household + (first,)}
    for _, _, _, _, options in driven:
        options.update(chosen)


def first_rows(profile: "ProfileGeneric", rows: "Json") -> bytes:
    """The encoded buffer. A cell has the type of its column, unless it names another."""
    from ..cosem.clock_setting import parse

    clock, shapes = profile.model.clock, []
    for class_id, name, attribute, element in profile.columns():
        obj = profile.device.find(name, class_id)
        shape: Json = axdr.ANY
        if obj and not element:
            shape = obj.ATTRIBUTES[attribute - 2][SHAPE] if attribute > 1 else axdr.OBIS
            if shape == axdr.ANY and obj.class_id != PROFILE_GENERIC:
                stored = obj.values.get(attribute) or obj.ATTRIBUTES[attribute - 2][3]
                stored = stored or getattr(obj, "form", b"\0")
                shape = shape if stored[0] <= axdr.STRUCTURE else stored[0]
        shapes.append(shape)
    if not isinstance(rows, (list, tuple)) or len(rows) > profile.wanted():
        raise expected("a list of at most profile_entries (%d) rows" % profile.wanted(), rows)
    parts = [axdr.header(axdr.ARRAY, len(rows))]
    for i, row in enumerate(rows):
        if not isinstance(row, (list, tuple)) or len(row) != len(shapes):
            raise expected("a row of %d cells" % len(shapes), row).within("[%d]" % i)
        parts.append(axdr.header(axdr.STRUCTURE, len(row)))
        for j, (shape, cell) in enumerate(zip(shapes, row)):
            named = cell is None or isinstance(cell, dict) and "text" not in cell
            try:
                encoded = notation.encode(axdr.ANY if named else shape, cell)
                # A time in hex stays as it is. One in words is shown as the clock would show it.
                if shape == axdr.DATE_TIME and isinstance(cell, str) and cell.count(":") in (1, 2):
                    encoded = clock.format(parse(clock, encoded[2:]))
                elif shape == axdr.DATE_TIME:
                    profile.sort_key(encoded)
            except (ValueError, AccessError) as error:
                raise ConfigError(str(error.args[-1]), "[%d][%d]" % (i, j))
            parts.append(encoded)
    buffer = b"".join(parts)
    if len(buffer) > profile.max_bytes:
        raise ConfigError("%d bytes are more than max_bytes allows" % len(buffer))
    return buffer
