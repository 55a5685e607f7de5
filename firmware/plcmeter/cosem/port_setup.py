"""The setup of the optical port (class 19), TCP-UDP (41), IPv4 (42) and a GSM modem (45, 47).

Their values are checked and stored, but move no port: a client could cut itself off, or make a
host listen elsewhere.
"""

from micropython import const

from ..codec.axdr import (
    BOOLEAN,
    ENUM,
    I8,
    OBIS,
    OCTETS,
    U8,
    U16,
    U32,
    UNSPECIFIED,
    VISIBLE,
    encode,
)
from .class_ids import GPRS_SETUP, LOCAL_PORT_SETUP
from .model import READ, READ_WRITE, WRITE, CosemObject, ensure
from .references import EMPTY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Attribute, Data, Who

_MULTICAST = const(4)  # of IPv4 setup
_CAPTURE_TIME = const(8)  # of GSM diagnostic
_PLAIN_DATE_TIME = const(25)
_MAX_SIZE = const(256)
_NO_OCTETS = const(b"\x09\0")
_QUALITY = (U8, U8, U8, U8, U8)


class Setup(CosemObject):
    LIMITS: "tuple[tuple[int, int, int], ...]" = ()  # attribute, least and greatest value

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        size = len(encode(self.ATTRIBUTES[attribute - 2][1], value))
        ensure(size <= _MAX_SIZE, "longer than %d bytes" % _MAX_SIZE)
        for index, low, high in self.LIMITS:
            ensure(index != attribute or low <= value <= high, "it must be %d to %d" % (low, high))


class LocalPortSetup(Setup):
    class_id = LOCAL_PORT_SETUP
    version = 1
    ATTRIBUTES = (
        ("default_mode", ENUM, READ_WRITE, 0),  # IEC 62056-21
        ("default_baud", ENUM, READ_WRITE, 0),  # 300
        ("prop_baud", ENUM, READ_WRITE, 5),  # 9600
        ("response_time", ENUM, READ_WRITE, 1),  # 200 ms
        ("device_addr", OCTETS, READ_WRITE, _NO_OCTETS),
        ("pass_p1", OCTETS, WRITE, _NO_OCTETS),
        ("pass_p2", OCTETS, WRITE, _NO_OCTETS),
        ("pass_w5", OCTETS, WRITE, _NO_OCTETS),
    )
    LIMITS = ((2, 0, 2), (3, 0, 9), (4, 0, 9), (5, 0, 1))


class TcpUdpSetup(Setup):
    class_id = 41
    ATTRIBUTES = (
        ("tcp_udp_port", U16, READ_WRITE, 4059),
        ("ip_reference", OBIS, READ_WRITE, b"\x09\x06\0\0\x19\1\0\xff"),
        ("mss", U16, READ_WRITE, 576),
        ("nb_of_sim_conn", U8, READ_WRITE, 1),
        ("inactivity_time_out", U16, READ_WRITE, 180),
    )
    LIMITS = ((4, 40, 65535), (5, 1, 255))


class Ipv4Setup(Setup):
    class_id = 42
    ATTRIBUTES = (
        ("dl_reference", OBIS, READ_WRITE, b"\x09\x06\0\0\x19\4\0\xff"),
        ("ip_address", U32, READ_WRITE, 0),
        ("multicast_ip_address", [U32], READ_WRITE, EMPTY),
        ("ip_options", [(U8, U8, OCTETS)], READ_WRITE, EMPTY),
        ("subnet_mask", U32, READ_WRITE, 0),
        ("gateway_ip_address", U32, READ_WRITE, 0),
        ("use_dhcp_flag", BOOLEAN, READ_WRITE, True),
        ("primary_dns_address", U32, READ_WRITE, 0),
        ("secondary_dns_address", U32, READ_WRITE, 0),
    )
    METHODS = (
        ("add_mc_ip_address", U32),
        ("delete_mc_ip_address", U32),
        ("get_nbof_mc_ip_addresses", I8),
    )
    METHOD_OFFSET = 0x60

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        super().check(who, attribute, value)
        for address in value if attribute == _MULTICAST else ():
            ensure(address >> 28 == 14, "a multicast address is in 224.0.0.0/4")

    def add_mc_ip_address(self, who: "Who", address: int) -> None:
        addresses = self.get(_MULTICAST)
        if address not in addresses:
            self.check(who, _MULTICAST, addresses + [address])
            self.set(_MULTICAST, addresses + [address])

    def delete_mc_ip_address(self, who: "Who", address: int) -> None:
        addresses = self.get(_MULTICAST)
        ensure(address in addresses, "that address is not listed")
        self.set(_MULTICAST, [each for each in addresses if each != address])

    def get_nbof_mc_ip_addresses(self, who: "Who", _: int) -> bytes:
        return encode(U8, len(self.get(_MULTICAST)))


class GprsSetup(Setup):
    class_id = GPRS_SETUP
    ATTRIBUTES = (
        ("apn", OCTETS, READ_WRITE, _NO_OCTETS),
        ("pin_code", U16, READ_WRITE, 0),
        ("quality_of_service", (_QUALITY, _QUALITY), READ_WRITE, ((0,) * 5,) * 2),
    )


def _gsm(cell: "tuple[int, ...]", default: "tuple[int, ...]") -> "tuple[Attribute, ...]":
    return (
        ("operator", VISIBLE, READ, b"\x0a\4Test"),
        ("status", ENUM, READ, 1),  # registered, home network
        ("cs_attachment", ENUM, READ, 0),
        ("ps_status", ENUM, READ, 1),  # GPRS
        ("cell_info", cell, READ, default),
        ("adjacent_cells", [(cell[0], U8)], READ, EMPTY),
        ("capture_time", _PLAIN_DATE_TIME, READ, b"\x19" + UNSPECIFIED[2:]),
    )


class GsmDiagnostic(Setup):
    """The owner plays the modem: setting an attribute stamps `capture_time`."""

    class_id = 47
    version = 1
    # Cell, location, signal quality, bit error rate, and the test network 001-01 with a channel.
    ATTRIBUTES = _gsm((U32, U16, U8, U8, U16, U16, U32), (1, 1, 20, 0, 1, 1, 1))

    def start(self) -> None:
        if not self.values.get(_CAPTURE_TIME):
            self._stamp()

    def _stamp(self) -> None:
        clock = self.model.clock
        if clock:
            self.set(_CAPTURE_TIME, clock.format(clock.now())[2:])

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        self._stamp()
        self.put(attribute, encoded)


class GsmDiagnostic0(GsmDiagnostic):
    version = 0
    ATTRIBUTES = _gsm((U16, U16, U8, U8), (1, 1, 20, 0))
