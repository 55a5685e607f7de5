"""SAP assignment (class 17) and IEC HDLC setup (class 23)."""

from micropython import const

from ..codec.axdr import ENUM, OCTETS, U8, U16, encode
from .model import READ, READ_WRITE, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_DEVICE_NAME = const(b"\0\0\x2a\0\0\xff")
# From attribute 3 on: the key in config["hdlc"], and the least and the greatest value.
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
    class_id = 17
    ATTRIBUTES = (("sap_assignment_list", [(U16, OCTETS)], READ, None),)
    METHODS = (None,)  # connect_logical_device: the devices are fixed
    METHOD_OFFSET = 0x20

    def read(self, who: "Any", attribute: int) -> bytes:
        entries = []
        for sap, device in sorted(self.model.devices.items()):
            obj = device.find(_DEVICE_NAME)
            name = b""
            if obj and obj.class_id == 1 and device.rights(who, obj, 2) in (READ, READ_WRITE):
                encoded = obj.read(who, 2)
                name = encoded[2:] if encoded[0] in (9, 10) and encoded[1] < 0x80 else b""
            entries.append((sap, name))
        return encode(self.ATTRIBUTES[0][1], entries)


class HdlcSetup(CosemObject):
    """Shows and changes the settings that the HDLC layer takes at each SNRM."""

    class_id = 23
    version = 1
    ATTRIBUTES = (("comm_speed", ENUM, READ, b"\x16\x05"),) + tuple(
        (row[0], U8 if row[2] == 7 else U16, READ_WRITE, None) for row in _HDLC
    )

    def start(self) -> None:
        for attribute, row in enumerate(_HDLC, 3):
            if self.values.get(attribute):
                self.model.hdlc[row[0]] = int.from_bytes(self.values[attribute][1:], "big")

    def read(self, who: "Any", attribute: int) -> "Any":
        if attribute == 2:
            return super().read(who, attribute)
        name, shape, _, _ = self.ATTRIBUTES[attribute - 2]
        return encode(shape, self.model.hdlc[name])

    def check(self, who: "Any", attribute: int, value: int) -> None:
        _, low, high = _HDLC[attribute - 3] if attribute > 2 else ("", 0, 9)
        ensure(low <= value <= high, "it must be %d to %d" % (low, high))

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.after.append(self.start)
