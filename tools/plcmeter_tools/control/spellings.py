"""Ways to write a value that a host takes beyond those of the configuration."""

import contextlib
import re
from datetime import datetime, timezone
from decimal import Decimal

from plcmeter.interfaces import Json

from .values import unit_name

_QUANTITY = re.compile(r"\s*([-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})) *([A-Za-z%].{0,20})?")
_PREFIXES = {"": 0, "m": -3, "k": 3, "M": 6}
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(?:[.,]\d+)? ?([-+][\d:]+|Z)?)?")


def unscaled(value: Json, type_name: str | None, scaler: int, unit: int) -> Json:
    """A register's own number for "230.5 V" or "5 kWh". Whatever has no unit stays as it is."""
    fraction = isinstance(value, float) and not value.is_integer()
    found = (fraction or isinstance(value, str)) and _QUANTITY.fullmatch(str(value))
    if not found or (type_name or "").endswith("string"):
        return value
    number, written, name = Decimal(found[1]), (found[2] or "").strip(), unit_name(unit)
    floating = type_name in ("float32", "float64")
    step = f"{Decimal(1).scaleb(scaler):f} {name}".strip()
    if not written:
        # 230.0 is surely meant as 230 V, and would make 23 V.
        if scaler and "." in found[1] and not floating:
            hint = f", or add the unit {name}" * bool(name)
            raise ValueError(f"the value is not scaled: give a whole number of {step}{hint}")
        return value
    if re.fullmatch(r"[xX][\dA-Fa-f]+|[eE][-+]?\d+", written):  # 0x3C and 1e3
        return value
    powers = {prefix + name: power for prefix, power in _PREFIXES.items() if name}
    if written not in powers:
        raise ValueError(f"expected {f'the unit {name}' if name else 'no unit'}, got {written!r}")
    steps = number.scaleb(powers[written] - scaler)
    if not floating and steps != int(steps):
        raise ValueError(f"{found[1]} {written} is no whole number of {step}")
    return float(steps) if floating else int(steps)


def moment(time: Json) -> Json:
    """ISO 8601 as other programs print it: a date alone, a fraction, or an offset from UTC."""
    found = isinstance(time, str) and _ISO.fullmatch(time.strip())
    if not found:
        return time
    local, offset = f"{found[1]} {found[2] or '00:00'}", found[3] or ""
    if offset in ("", "Z"):
        return local + offset
    with contextlib.suppress(ValueError, OverflowError):
        digits = offset.replace(":", "").ljust(5, "0")
        given = datetime.fromisoformat(f"{local}{digits[:3]}:{digits[3:]}")
        return f"{given.astimezone(timezone.utc):%Y-%m-%d %H:%M:%S}Z"
    raise ValueError(f"there is no such time as {time[:40]!r}")
