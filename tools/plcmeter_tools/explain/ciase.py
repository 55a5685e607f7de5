"""The CI-PDUs, laid out like the ASN.1 of IEC 62056-8-3 clause 14."""

from functools import partial

from plcmeter.station import ci_pdu as pdu

from . import words
from .asn1 import U8, Type, choice, integer, octets, optional, sequence, sequence_of
from .cursor import Cursor

TITLE_SIZES = 8, 6

_MAC_ADDRESS = integer(2, words.mac_address, most=0xFFF)
_ALARM = integer(1, lambda value: f"{value} (hex {value:02X})")
_ALARMS = sequence_of(_ALARM, "alarm-descriptor")


def _pdus(title_size: int) -> dict[int, tuple[str, Type]]:
    title = octets(words.system_title, title_size)
    titles = sequence_of(title, "system-title")
    ping = sequence({"system-title-server": title})
    correspondence = sequence({"new-system-title": title, "mac-address": _MAC_ADDRESS})
    register = {
        "active-initiator-system-title": title,
        "list-of-correspondence": sequence_of(correspondence, "correspondence"),
    }
    discover = {
        "response-probability": integer(1, "{} %".format, most=100),
        "allowed-time-slots": integer(2, most=32767),
        "DiscoverReport-initial-credit": integer(1, most=7),
        "ICEqualCredit": integer(1, most=1),
    }
    report = {"system-title-list": titles, "alarm-descriptor": optional(_ALARM)}
    repeater_call = {
        "max-addr-mac": integer(2, lambda value: f"{value} (hex {value:03X})", most=0xFFF),
        "nb-Tslot-for-new": U8,
        "reception-threshold": optional(U8, default=104),
    }
    common_alarms = sequence({"server-id-list": titles, "alarm-descriptor-list": _ALARMS})
    server_alarm = sequence({"server-id": title, "alarm-descriptor": _ALARM})
    alarms = choice(
        "ClearAlarmPDU",
        {
            0: ("alarm-descriptor", _ALARM),
            1: ("alarm-descriptor-list", _ALARMS),
            2: ("alarm-descriptor-list-and-server-list", common_alarms),
            3: ("alarm-descriptor-by-server-list", sequence_of(server_alarm, "server")),
        },
    )
    return {
        pdu.PING_REQUEST: ("pingRequestPDU", ping),
        pdu.PING_RESPONSE: ("pingResponsePDU", ping),
        pdu.REGISTER: ("registerPDU", sequence(register)),
        pdu.DISCOVER: ("discoverPDU", sequence(discover)),
        pdu.DISCOVER_REPORT: ("discoverReportPDU", sequence(report)),
        pdu.REPEATER_CALL: ("repeaterCallPDU", sequence(repeater_call)),
        pdu.CLEAR_ALARM: ("clearAlarmPDU", sequence({"": alarms})),
    }


_PDUS = {size: _pdus(size) for size in TITLE_SIZES}
TAGS = frozenset(_PDUS[8])


def _read(size: int, cursor: Cursor) -> None:
    choice("CI-PDU", _PDUS[size])(cursor, "")


def ci_pdu(cursor: Cursor) -> None:
    """Nothing in a PDU gives the size of its titles, so the one that fits best is taken."""
    if cursor.title_size:
        _read(cursor.title_size, cursor)
        return
    faults = {size: cursor.attempt(partial(_read, size), keep=False) for size in TITLE_SIZES}
    reach = {size: fault.offset if fault else cursor.end + 1 for size, fault in faults.items()}
    size = max(TITLE_SIZES, key=reach.__getitem__)
    _read(size, cursor)
    field = cursor.fields[-1]
    if not any(faults.values()) and any("system-title" in inner.name for inner in field.walk()):
        field.meaning = "titles of 8 bytes assumed; 6 would fit too"
