"""SAP assignment (class 17) and IEC HDLC setup (class 23)."""

from micropython import const

from ..codec.axdr import ENUM, OCTETS, U8, U16, VISIBLE, encode
from .class_ids import DATA, SAP_ASSIGNMENT
from .model import READ, READ_WRITE, SHAPE, VALUE, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Data, Encoded, Who

_DEVICE_NAME = const(b"\0\0\x2a\0\0\xff")
_COMM_SPEED = const(2)
_9600_BAUD = const(5)
# The attributes after that: the key in config["hdlc"], and the least and the greatest value.
_HDLC = (
    ("window_transmit", 1, 7),
    ("window_receive", 1, 7),
    ("max_info_transmit", 32, 2030),
    ("max_info_receive", 32, 2030),
    ("inter_octet_timeout", 20, 6000),
    ("inactivity_timeout", 0, 65535),
    ("address", 16, 0x3FFD),
)


class SapAssignment(CosemObject):
    class_id = SAP_ASSIGNMENT
    ATTRIBUTES = (("sap_assignment_list", [(U16, OCTETS)], READ, None),)
    METHODS = (None,)  # connect_logical_device: the devices are fixed
    METHOD_OFFSET = 0x20

    def read(self, who: "Who", attribute: int) -> bytes:
        entries = []
        for sap, device in sorted(self.model.devices.items()):
            obj = device.find(_DEVICE_NAME)
            name = b""
            if (
                obj
                and obj.class_id == DATA
                and device.rights(who, obj, VALUE) in (READ, READ_WRITE)
            ):
                encoded: Data = obj.read(who, VALUE)
                name = (
                    encoded[2:] if encoded[0] in (OCTETS, VISIBLE) and encoded[1] < 0x80 else b""
                )
            entries.append((sap, name))
        return encode(self.ATTRIBUTES[0][SHAPE], entries)


class HdlcSetup(CosemObject):
    """Shows and changes the settings that the HDLC layer takes at each SNRM."""

    class_id = 23
    version = 1
    ATTRIBUTES = (("comm_speed", ENUM, READ, _9600_BAUD),) + tuple(
        (name, U8 if most == 7 else U16, READ_WRITE, None) for name, _, most in _HDLC
    )

    def start(self) -> None:
        for attribute, (name, _, _) in enumerate(_HDLC, _COMM_SPEED + 1):
            if self.values.get(attribute):
                self.model.hdlc[name] = int.from_bytes(self.values[attribute][1:], "big")

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute == _COMM_SPEED:
            return super().read(who, attribute)
        name, shape, _, _ = self.ATTRIBUTES[attribute - 2]
        return encode(shape, self.model.hdlc[name])

    def check(self, who: "Who", attribute: int, value: int) -> None:
        _, low, high = (
            _HDLC[attribute - _COMM_SPEED - 1] if attribute > _COMM_SPEED else ("", 0, 9)
        )
        ensure(low <= value <= high, "it must be %d to %d" % (low, high))

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.after.append(self.start)
