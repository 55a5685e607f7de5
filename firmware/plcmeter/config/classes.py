"""The interface classes that a configuration can name. Each has one entry in CLASSES."""

import struct

from micropython import const

from ..checking import user_class
from ..codec.axdr import DATE_TIME, I8, I16, OCTETS, decode, encode
from ..cosem import notation
from ..cosem.model import CosemObject
from .fields import ConfigError, boolean, choice, expected, integer, octets, text

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..interfaces import Json, Settings
    from .fields import Checker

PACKAGE = const("plcmeter.cosem.")
_AUTHENTICATED = const(0x10)
# Attributes of the Clock, whose module only a meter that has one imports.
_TIME_ZONE = const(3)
_SAVINGS_DEVIATION = const(7)
_SAVINGS_ENABLED = const(8)


def worded(function: "Callable[..., Json]", *first: object) -> "Checker":
    """A checker from a function of `notation`."""

    def checker(value: "Json") -> "Json":
        try:
            return function(*(first + (value,)))
        except ValueError as error:
            raise ConfigError(str(error))

    return checker


OBIS = worded(notation.obis)
_PERIOD = integer(1, 86400)
_QUANTITIES = (
    "energy",
    "tariff_1",
    "tariff_2",
    "tariff_3",
    "tariff_4",
    "power",
    "voltage",
    "current",
)


def _quantity(name: object) -> int:
    return _QUANTITIES.index(choice(*_QUANTITIES)(name))


TYPES = {"long-unsigned": 18, "double-long-unsigned": 6, "long64-unsigned": 21}
TYPES.update({"long": 16, "double-long": 5, "long64": 20})
_FIRST_VALUE = integer(0, 0xFFFFFFFFFF)


def _first_value(value: "Json") -> int:
    typed = isinstance(value, dict) and len(value) == 1 and list(value)[0] in TYPES
    return _FIRST_VALUE(list(value.values())[0] if typed else value)  # type: ignore[no-any-return]


_FORM: "Settings" = {"type": choice(*TYPES), "scaler": integer(-6, 6)}
_COUNTING: "Settings" = dict(_FORM, value=_first_value, period=_PERIOD)
_PROFILE: "Settings" = {
    "buffer": lambda rows: rows,  # Its columns say what it may hold: see household.py.
    "null_times": boolean,
    "max_bytes": integer(256, 1 << 26),
}


class Entry:
    """`path` is module.Class in cosem/. `options` checks each key that is no attribute."""

    def __init__(self, path: str, needs_clock: bool = False, **options: "Checker") -> None:
        self.module, _, self.name = (PACKAGE + path).rpartition(".")
        self.needs_clock = needs_clock
        self.options = options


_PUSH = {"period": integer(0, 86400), "timestamp": boolean, "array": boolean}

CLASSES = {
    "data": Entry("data.Data", identifier=text),
    "register": Entry("data.Register"),
    "extended_register": Entry("extended_register.ExtendedRegister"),
    "static_demand": Entry("demand.StaticDemand"),
    "clock": Entry("clock.Clock", time=worded(notation.encode, DATE_TIME), rate=integer(0, 86400)),
    "load_register": Entry(
        "load_registers.LoadRegister", needs_clock=True, quantity=_quantity, value=_first_value
    ),
    "measurement": Entry("measurements.Measurement", True, measures=OBIS, **_COUNTING),
    "maximum_demand": Entry("measurements.MaximumDemand", True, measures=OBIS, **_FORM),
    "gas_register": Entry("measurements.GasRegister", True, **_COUNTING),
    "profile_status": Entry("measurements.ProfileStatus", needs_clock=True, period=_PERIOD),
    "billing_register": Entry("load_periods.BillingRegister", needs_clock=True),
    "demand_register": Entry("load_periods.DemandRegister", needs_clock=True),
    "tariff": Entry("load_registers.Tariff", needs_clock=True),
    "load_profile": Entry("load_profile.LoadProfile", needs_clock=True, **_PROFILE),
    "profile_generic": Entry("profile.ProfileGeneric", needs_clock=True, **_PROFILE),
    "event_log": Entry("profile.EventLog", needs_clock=True, code=OBIS, **_PROFILE),
    "script_table": Entry("scripts.ScriptTable", needs_clock=True),
    "single_action_schedule": Entry("scripts.SingleActionSchedule", needs_clock=True),
    "special_days": Entry("calendar.SpecialDays", needs_clock=True),
    "activity_calendar": Entry("calendar.ActivityCalendar", needs_clock=True),
    "sap_assignment": Entry("setup.SapAssignment"),
    "hdlc_setup": Entry("setup.HdlcSetup"),
    "disconnect_control": Entry("disconnect.DisconnectControl"),
    "register_monitor": Entry("monitor.RegisterMonitor", needs_clock=True, period=_PERIOD),
    "limiter": Entry("monitor.Limiter", needs_clock=True, period=_PERIOD),
    "mbus_client": Entry("mbus.MbusClient", needs_clock=True),
    "mbus_master_port": Entry("mbus.MbusMasterPort", needs_clock=True),
    "mbus_diagnostic": Entry("mbus.MbusDiagnostic", needs_clock=True),
    "local_port_setup": Entry("port_setup.LocalPortSetup"),
    "tcp_udp_setup": Entry("port_setup.TcpUdpSetup"),
    "ipv4_setup": Entry("port_setup.Ipv4Setup"),
    "gprs_setup": Entry("port_setup.GprsSetup"),
    "gsm_diagnostic": Entry("port_setup.GsmDiagnostic", version=integer(0, 1)),
    "gsm_diagnostic_v0": Entry("port_setup.GsmDiagnostic0"),
    "image_transfer": Entry(
        "image.ImageTransfer", max_size=integer(1, 1 << 20), sha256=octets(32)
    ),
    "push_setup": Entry("push.PushSetup", needs_clock=True, client=integer(1, 255), **_PUSH),
    "push_setup_v1": Entry("push_versions.PushSetup1", needs_clock=True, **_PUSH),
    "push_setup_v2": Entry("push_versions.PushSetup2", needs_clock=True, **_PUSH),
}


def find(name: object) -> "tuple[type[CosemObject], dict[str, Checker]]":
    """The class of this name, or a user's `module.Class`, and the checkers of its options."""
    if not isinstance(name, str) or not (name in CLASSES or "." in name.strip(".")):
        raise expected("module.Class or one of " + ", ".join(sorted(CLASSES)), name)
    entry = CLASSES.get(name)
    cls = user_class(entry.module + "." + entry.name if entry else name, CosemObject)
    return cls, entry.options if entry else {}


def needs_clock(obj: CosemObject) -> bool:
    return any(
        entry.needs_clock and entry.name == type(obj).__name__ and type(obj) is find(name)[0]
        for name, entry in CLASSES.items()
    )


def identifier(pattern: str, title: bytes) -> bytes:
    """{maker} is the system title's three letters, and {serial} the rest of it in 13 digits."""
    maker = title[:3].decode() if title[:3].isalpha() else "MMM"
    digits = str(int.from_bytes(title[3:], "big"))
    pattern = pattern.replace("{maker}", maker).replace(
        "{serial}", "0" * (13 - len(digits)) + digits
    )
    return worded(notation.encode, OCTETS)({"text": pattern})  # type: ignore[no-any-return]


def household(config: "Settings") -> "tuple[int, int, int]":
    """For the classes that the load drives."""
    load = config["load"]
    seed = load["seed"]
    if seed is None:
        seed = int.from_bytes(config["system_title"], "big")
    return seed % 32749, load["history_days"], load["max_changes"]


def push_rights(options: "Settings", sap: int, config: "Settings", version: int) -> None:
    """A Push setup reads with the rights of its client, which from version 1 on can be written."""
    receivers = {
        entry["client"]: (entry["role"], bool((entry["ciphering"] or 0) & _AUTHENTICATED))
        for entry in config["associations"]
        if entry["sap"] == sap
    }
    if version:
        options["receivers"] = receivers
    elif options.get("client", 16) in receivers:
        options["role"], options["authenticated"] = receivers[options.get("client", 16)]


def clock_time(written: object, values: "dict[int, bytes]", options: "Settings") -> None:
    """A time given as text is shown in full. One given in hex keeps its unspecified fields."""
    raw = options["time"] = options["time"][2:]
    try:
        octets(12)(written)
    except ConfigError:
        return
    hundredths, deviation, status = struct.unpack(">BhB", raw[8:])
    unspecified = deviation == -0x8000
    summer = status & 0x80 and _SAVINGS_ENABLED in values and values[_SAVINGS_ENABLED][1]
    if summer and status != 0xFF:
        status &= 0x7F  # the rules set this bit from now on
    options["style"] = (0xFF * (raw[4] == 0xFF), hundredths, deviation * unspecified, status)
    if not unspecified and _TIME_ZONE not in values:
        saving = decode(values.get(_SAVINGS_DEVIATION) or encode(I8, 60)) if summer else 0
        values[_TIME_ZONE] = encode(I16, max(-0x7FFF, min(deviation + saving, 0x7FFF)))
