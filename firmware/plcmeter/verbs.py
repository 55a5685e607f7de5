"""Orders to a running meter, beside its own `model.get`, `model.set`, `event` and `faults`.

The REPL, the control API and the fixtures all call these. A board has this loaded only during
a call. A mistake raises ValueError, and changes nothing.
"""

from micropython import const

from .cosem import notation
from .cosem.class_ids import PUSH_SETUP
from .cosem.model import AccessError

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .codec.axdr import Data
    from .cosem.model import CosemObject, Model
    from .faults.active import Subject
    from .interfaces import Json

_TIME = const(2)  # of the Clock
_PUSH = const(1)  # the method of a Push setup
_CENTURY = const(36525)  # days
_MECHANISMS = const("none lls hls hls_md5 hls_sha1 hls_gmac hls_sha256")


def scaler_unit(obj: "CosemObject", attribute: int) -> "tuple[int, int] | None":
    """What scales the value of a Register or an Extended register, or a Demand register's two."""
    last = {3: 2, 4: 2, 5: 3}.get(obj.class_id, 0)
    if not 2 <= attribute <= last:
        return None
    try:
        scaler, unit = obj.model.get(obj.logical_name.hex(), last + 1, obj.device.sap)
        return (int(scaler), int(unit)) if -128 <= scaler <= 127 else None
    except (TypeError, ValueError, OverflowError):  # A recorded object may have anything there.
        return None


def objects(meter: "Subject") -> "list[CosemObject]":
    """Those that a logical name reaches, which is the first where two classes share one."""
    found = []
    for sap in sorted(meter.model.devices):
        names = set()
        for obj in meter.model.devices[sap].objects:
            if obj.logical_name not in names:
                names.add(obj.logical_name)
                found.append(obj)
    return found


def associations(meter: "Subject") -> "list[dict[str, Json]]":
    return [
        {
            "client": account.client,
            "sap": account.device.sap,
            "role": account.role,
            "authentication": _MECHANISMS.split()[account.mechanism],
            "pre_established": account.pre_established,
            "open": account.open,
        }
        for account in meter.server.accounts
    ]


def alarm(meter: "Subject", descriptor: int) -> None:
    if not meter.line:
        raise ValueError("this meter is not on the power line")
    meter.line.raise_alarm(descriptor)


def push(meter: "Subject", obis: str | None = None, sap: int = 1) -> str:
    """Trigger a Push setup, or the device's first. Returns its code."""
    model = meter.model
    name = obis is not None and notation.obis(obis)
    for obj in notation.device_of(model, sap).objects:
        if type(obj).class_id == PUSH_SETUP and name in (False, obj.logical_name):
            _change(model, obj.invoke, None, _PUSH, None)
            return notation.obis_text(obj.logical_name)
    raise ValueError("there is no push setup" + (" " + notation.obis_text(name) if name else ""))


def clock(meter: "Subject", time: str | None = None, advance: int | None = None) -> "Data":
    """Set the clock, or move it by so many seconds, as a client could. Returns its local time."""
    model = meter.model
    own = model.clock
    if not own:
        raise ValueError("this meter has no clock")
    name, sap = own.logical_name.hex(), own.device.sap
    if advance is not None:
        if time is not None:
            raise ValueError("give a time or an advance, not both")
        if type(advance) is not int or not 0 <= (own.now() + advance) // 86400 < _CENTURY:
            raise ValueError("expected whole seconds that keep the year from 2000 to 2099")
        from .cosem import clock_setting

        _change(model, clock_setting.move, own, advance)
    elif time is not None:
        model.set(name, time, _TIME, sap)
    return model.get(name, _TIME, sap)


def _change(model: "Model", *call: "Data") -> None:
    try:
        model.change(*call)
    except AccessError as error:
        raise ValueError(error.reason)
