"""The default meter's objects, written as a configuration would write them."""

from micropython import const

from .. import __version__
from ..cosem.class_ids import CLOCK, DATA, DISCONNECT_CONTROL, PUSH_SETUP, REGISTER
from ..cosem.model import VALUE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings

_CLOCK = const("0-0:1.0.0.255")
_NAME = const("0-0:42.0.0.255")
_ENERGY = const("1-0:1.8.0.255")
_TARIFF_1 = const("1-0:1.8.1.255")
_TARIFF_2 = const("1-0:1.8.2.255")
_TARIFF = const("0-0:96.14.0.255")
_EVENT_CODE = const("0-0:96.11.0.255")
_DISCONNECTOR = const("0-0:96.3.10.255")
_PUSH = const("0-0:25.9.0.255")
_TARIFF_SCRIPTS = const("0-0:10.0.100.255")
_DISCONNECT_SCRIPTS = const("0-0:10.0.106.255")
_PUSH_SCRIPTS = const("0-0:10.0.108.255")
# The services of a script
_WRITE = const(1)
_INVOKE = const(2)
_READ_ONLY = {"manager": {"value": "read"}}


def _value(class_id: int, code: str) -> "tuple[int, str, int, int]":
    return class_id, code, VALUE, 0


def identities() -> "list[Json]":
    """These come after a configuration's own objects, whose short names they so never move."""
    return [
        {"class": "data", "obis": code, "identifier": text, "access": _READ_ONLY}
        for code, text in (
            ("0-0:96.1.0.255", "{serial}"),
            ("1-0:0.2.0.255", "plcmeter " + __version__),
        )
    ]


def default_objects() -> "list[Json]":
    time, energy = _value(CLOCK, _CLOCK), _value(REGISTER, _ENERGY)
    nothing = {"integer": 0}
    standard = b"standard"
    registers: list[Json] = [
        {"class": "load_register", "obis": code, "quantity": quantity}
        for code, quantity in (
            (_ENERGY, "energy"),
            (_TARIFF_1, "tariff_1"),
            (_TARIFF_2, "tariff_2"),
            ("1-0:1.8.3.255", "tariff_3"),
            ("1-0:1.8.4.255", "tariff_4"),
            ("1-0:1.7.0.255", "power"),
            ("1-0:32.7.0.255", "voltage"),
            ("1-0:31.7.0.255", "current"),
        )
    ]
    calendar: Settings = {"class": "activity_calendar", "obis": "0-0:13.0.0.255"}
    for side in "_active", "_passive":
        calendar["calendar_name" + side] = standard
        calendar["season_profile" + side] = [(b"\1", "*-01-01 00:00", b"\1")]
        calendar["week_profile_table" + side] = [(b"\1", 1, 1, 1, 1, 1, 1, 1)]
        calendar["day_profile_table" + side] = [
            (
                1,
                [
                    ("00:00", _TARIFF_SCRIPTS, 2),
                    ("07:00", _TARIFF_SCRIPTS, 1),
                    ("22:00", _TARIFF_SCRIPTS, 2),
                ],
            ),
            (2, [("00:00", _TARIFF_SCRIPTS, 2)]),
        ]
    return (
        [
            {"class": "clock", "obis": _CLOCK, "short_name": 0x1C80},
            {
                "class": "data",
                "obis": _NAME,
                "public": True,
                "identifier": "{maker}{serial}",
                "access": _READ_ONLY,
            },
            {"class": "data", "obis": "0-0:96.13.0.255", "value": b""},
        ]
        + registers
        + [
            {"class": "billing_register", "obis": "1-0:1.8.0.101"},
            {"class": "demand_register", "obis": "1-0:1.4.0.255"},
            {"class": "tariff", "obis": _TARIFF},
            {
                "class": "load_profile",
                "obis": "1-0:99.1.0.255",
                "capture_objects": [
                    time,
                    energy,
                    _value(REGISTER, _TARIFF_1),
                    _value(REGISTER, _TARIFF_2),
                ],
                "sort_object": time,
            },
            {"class": "data", "obis": _EVENT_CODE, "value": {"unsigned": 0}, "access": _READ_ONLY},
            {
                "class": "event_log",
                "obis": "0-0:99.98.0.255",
                "capture_objects": [time, _value(DATA, _EVENT_CODE)],
                "sort_object": time,
            },
            {"class": "disconnect_control", "obis": _DISCONNECTOR},
            {
                "class": "script_table",
                "obis": _TARIFF_SCRIPTS,
                "scripts": [
                    (n, [(_WRITE, DATA, _TARIFF, VALUE, {"unsigned": n})]) for n in (1, 2, 3, 4)
                ],
            },
            {
                "class": "script_table",
                "obis": _DISCONNECT_SCRIPTS,
                "scripts": [
                    (n, [(_INVOKE, DISCONNECT_CONTROL, _DISCONNECTOR, n, nothing)]) for n in (1, 2)
                ],
            },
            {
                "class": "script_table",
                "obis": _PUSH_SCRIPTS,
                "scripts": [(1, [(_INVOKE, PUSH_SETUP, _PUSH, 1, nothing)])],
            },
            {"class": "special_days", "obis": "0-0:11.0.0.255"},
            calendar,
            {
                "class": "single_action_schedule",
                "obis": "0-0:15.0.1.255",
                "executed_script": (_DISCONNECT_SCRIPTS, 1),
            },
            {
                "class": "single_action_schedule",
                "obis": "0-0:15.0.4.255",
                "executed_script": (_PUSH_SCRIPTS, 1),
            },
            {
                "class": "push_setup",
                "obis": _PUSH,
                "client": 32,
                "push_object_list": [_value(DATA, _NAME), time, energy],
            },
            {"class": "sap_assignment", "obis": "0-0:41.0.0.255"},
            {"class": "hdlc_setup", "obis": "0-0:22.0.0.255"},
            {"class": "image_transfer", "obis": "0-0:44.0.0.255"},
        ]
    )
