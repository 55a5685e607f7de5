"""The S-FSK interface classes 50, 51, 52, 53, 55 and 56, as live views of the station.

Reading and writing them is in sfsk_access.py, which is imported on first use.
"""

from micropython import const

from ..codec.axdr import BOOLEAN, ENUM, I8, OCTETS, U8, U16, U32
from ..cosem.model import READ, READ_WRITE, CosemObject
from ..link.mac_frame import ALL_PHYSICAL
from .sync import CONFIRMED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .powerline import PowerLine

MAX_INITIATORS = const(8)  # in each list of counters
_BY_INITIATOR = [(U16, U32)]


def add_objects(line: "PowerLine") -> None:
    """They join the management logical device, or else the first."""
    device = line.saps[1 if 1 in line.saps else min(line.saps)]
    for cls in PhyMacSetup, ActiveInitiator, Timeouts, MacCounters, LlcSetup, ReportingSystemList:
        number = cls.class_id - 50
        obj = cls(bytes((0, 0, 26, number, 0, 255)), 0xE000 + 0x100 * number)
        if not device.find(obj.logical_name):
            obj.line = line
            device.add(obj)
            obj.start()


def _access() -> "Any":
    from . import sfsk_access

    return sfsk_access


class SfskObject(CosemObject):
    line: "PowerLine"

    def start(self) -> None:
        if self.values:
            _access().restore(self)

    def read(self, who: "Any", attribute: int) -> "Any":
        return _access().read(self, attribute)

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        _access().check(self, attribute, value)

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        _access().write(self, attribute, encoded)

    def invoke(self, who: "Any", method: int, encoded: bytes | None) -> None:
        _access().reset(self, self.parameter(method, encoded))


class PhyMacSetup(SfskObject):
    class_id = 50
    version = 1
    ATTRIBUTES = (
        ("initiator_electrical_phase", ENUM, READ_WRITE, b"\x16\0"),
        ("delta_electrical_phase", ENUM, READ, None),
        ("max_receiving_gain", U8, READ_WRITE, b"\x11\0"),
        ("max_transmitting_gain", U8, READ_WRITE, b"\x11\0"),
        ("search_initiator_threshold", U8, READ_WRITE, None),
        ("frequencies", (U32, U32), READ_WRITE, None),
        ("mac_address", U16, READ_WRITE, None),
        ("mac_group_addresses", [U16], READ_WRITE, None),
        ("repeater", ENUM, READ_WRITE, None),
        ("repeater_status", BOOLEAN, READ, None),
        ("min_delta_credit", U8, READ_WRITE, None),
        ("initiator_mac_address", U16, READ_WRITE, None),
        ("synchronization_locked", BOOLEAN, READ_WRITE, None),
        ("transmission_speed", ENUM, READ_WRITE, None),
    )


class ActiveInitiator(SfskObject):
    class_id = 51
    ATTRIBUTES = (("active_initiator", (OCTETS, U16, U8), READ, None),)
    METHODS = (("reset_new_not_synchronized", U16),)
    METHOD_OFFSET = 0x10


class Timeouts(SfskObject):
    class_id = 52
    ATTRIBUTES = (
        ("search_initiator_timeout", U16, READ_WRITE, None),
        ("synchronization_confirmation_timeout", U16, READ_WRITE, None),
        ("time_out_not_addressed", U16, READ_WRITE, None),
        ("time_out_frame_not_ok", U16, READ_WRITE, None),
    )


class MacCounters(SfskObject):
    """The counts are in RAM, and start again at each power-up."""

    class_id = 53
    ATTRIBUTES = (
        ("synchronization_register", _BY_INITIATOR, READ_WRITE, None),
        ("desynchronization_listing", (U32, U32, U32, U32, U32), READ_WRITE, None),
        ("broadcast_frames_counter", _BY_INITIATOR, READ_WRITE, None),
        ("repetitions_counter", U32, READ_WRITE, None),
        ("transmissions_counter", U32, READ_WRITE, None),
        ("crc_ok_frames_counter", U32, READ_WRITE, None),
        ("crc_nok_frames_counter", U32, READ_WRITE, None),
    )
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x50

    def start(self) -> None:
        self.by_initiator: dict[int, dict[int, int]] = {2: {}, 4: {}}  # by attribute
        self.line.sync.observer = self._observe

    def _observe(self, initiator: int, destination: int) -> None:
        if self.line.sync.state != CONFIRMED:
            _count(self.by_initiator[2], initiator)
        if destination == ALL_PHYSICAL and initiator:
            _count(self.by_initiator[4], initiator)


def _count(counts: "dict[int, int]", initiator: int) -> None:
    if initiator not in counts and len(counts) >= MAX_INITIATORS:
        del counts[min(counts, key=counts.get)]  # type: ignore[arg-type]
    counts[initiator] = counts.get(initiator, 0) + 1


class LlcSetup(SfskObject):
    class_id = 55
    version = 1
    ATTRIBUTES = (
        ("max_frame_length", U16, READ_WRITE, None),
        ("reply_status_list", [(U8, U8)], READ, None),
    )


class ReportingSystemList(SfskObject):
    class_id = 56
    ATTRIBUTES = (("reporting_system_list", [OCTETS], READ, None),)
