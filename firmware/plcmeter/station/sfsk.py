"""The S-FSK interface classes 50, 51, 52, 53, 55 and 56, as live views of the station.

Reading and writing them is in sfsk_access.py, which is imported on first use.
"""

from micropython import const

from ..codec.axdr import BOOLEAN, ENUM, I8, OCTETS, U8, U16, U32
from ..cosem.model import READ, READ_WRITE, CosemObject

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.interfaces import Data, Who
    from ..cosem.model import LogicalDevice
    from .ciase import Ciase

_BY_INITIATOR = [(U16, U32)]


def add_objects(devices: "dict[int, LogicalDevice]", ciase: "Ciase") -> None:
    """They join the management logical device, or else the first."""
    device = devices[1 if 1 in devices else min(devices)]
    for cls in PhyMacSetup, ActiveInitiator, Timeouts, MacCounters, LlcSetup, ReportingSystemList:
        number = cls.class_id - PhyMacSetup.class_id
        obj = cls(bytes((0, 0, 26, number, 0, 255)), 0xE000 + 0x100 * number)
        if not device.find(obj.logical_name):
            obj.ciase = ciase
            device.add(obj)
            if obj.values:
                from . import sfsk_access

                sfsk_access.restore(ciase, obj)


class SfskObject(CosemObject):
    ciase: "Ciase"

    def read(self, who: "Who", attribute: int) -> bytes:
        from . import sfsk_access

        return sfsk_access.read(self.ciase, self, attribute)

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        from . import sfsk_access

        sfsk_access.check(self.ciase, self, attribute, value)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        from . import sfsk_access

        sfsk_access.write(self.ciase, self, attribute, encoded)

    def invoke(self, who: "Who", method: int, encoded: bytes | None) -> None:
        from . import sfsk_access

        sfsk_access.reset(self.ciase, self, self.parameter(method, encoded))


class PhyMacSetup(SfskObject):
    class_id = 50
    version = 1
    ATTRIBUTES = (
        ("initiator_electrical_phase", ENUM, READ_WRITE, 0),
        ("delta_electrical_phase", ENUM, READ, None),
        ("max_receiving_gain", U8, READ_WRITE, 0),
        ("max_transmitting_gain", U8, READ_WRITE, 0),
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
