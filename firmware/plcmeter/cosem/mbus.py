"""M-Bus client (class 72), master port setup (74) and diagnostic (77). The slave is imagined."""

from micropython import const

from ..codec.axdr import ANY, ENUM, I8, OBIS, OCTETS, U8, U16, U32, UNSPECIFIED, decode
from .class_ids import MBUS_CLIENT
from .dates import period_end
from .model import READ, READ_WRITE, TYPE_UNMATCHED, VALUE, AccessError, CosemObject, ensure
from .references import EMPTY
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Data, Who

# Attributes of the client,
_DEFINITION = const(3)
_PERIOD = const(4)
_ADDRESS = const(5)
_ACCESS_NUMBER = const(10)
_ALARM = const(12)
_KEY_STATUS = const(14)
# and of the diagnostic.
_BROADCASTS = const(5)
_TRANSMISSIONS = const(6)
_RECEIVED = const(7)
_FAILED = const(8)
_CAPTURE_TIME = const(9)

# encryption_key_status. The first two add up.
_KEY_SET = const(1)
_KEY_TRANSFERRED = const(2)
_KEY_IN_USE = const(4)
_LAST_ADDRESS = const(250)
_MAX_VALUES = const(16)
_PLAIN_DATE_TIME = const(25)
_NEVER = UNSPECIFIED[2:]


class MbusClient(Timed):
    """A slave is installed if the primary address is not 0. Its channel is the code's B field."""

    class_id = MBUS_CLIENT
    version = 1
    ATTRIBUTES = (
        ("mbus_port_reference", OBIS, READ, b"\x09\x06\0\0\x18\6\0\xff"),
        ("capture_definition", [(OCTETS, OCTETS)], READ_WRITE, EMPTY),
        ("capture_period", U32, READ_WRITE, 0),
        ("primary_address", U8, READ_WRITE, 0),
        ("identification_number", U32, READ_WRITE, 0),
        ("manufacturer_id", U16, READ_WRITE, 0),
        ("version", U8, READ_WRITE, 0),
        ("device_type", U8, READ_WRITE, 0),
        ("access_number", U8, READ, 0),
        ("status", U8, READ, 0),
        ("alarm", U8, READ, 0),
        ("configuration", U16, READ, 0),
        ("encryption_key_status", ENUM, READ, 0),
    )
    # Clients send the first two an integer or an unsigned.
    METHODS = (
        ("slave_install", ANY),
        ("slave_deinstall", ANY),
        ("capture", I8),
        ("reset_alarm", I8),
        ("synchronize_clock", I8),
        ("data_send", [(OCTETS, OCTETS, ANY)]),
        ("set_encryption_key", OCTETS),
        ("transfer_key", OCTETS),
    )
    METHOD_OFFSET = 0x70

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        if attribute == _DEFINITION:
            # A DIB and a VIB have up to 11 bytes each (EN 13757-3).
            fits = all(len(dib) <= 11 and len(vib) <= 11 for dib, vib in value)
            ensure(fits and len(value) <= _MAX_VALUES, "up to 16 pairs of up to 11 bytes")
        ensure(attribute != _ADDRESS or value <= _LAST_ADDRESS, "an address is 0 to 250")
        ensure(attribute != _KEY_STATUS or value <= _KEY_IN_USE, "a key status is 0 to 4")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.replan()

    def _of_channel(self, c: int, d: int) -> "list[CosemObject]":
        start = self.logical_name[:2] + bytes((c, d))
        return [obj for obj in self.device.objects if obj.logical_name[:4] == start]

    def _exchange(self) -> None:
        ensure(self.get(_ADDRESS), "no slave is installed")
        self.set(_ACCESS_NUMBER, self.get(_ACCESS_NUMBER) + 1 & 0xFF)
        for obj in self._of_channel(24, 9):
            if isinstance(obj, MbusDiagnostic):
                obj.count()

    def slave_install(self, who: "Who", encoded: bytes) -> None:
        address = decode(encoded) or self.logical_name[1] or 1
        if type(address) is not int:
            raise AccessError(TYPE_UNMATCHED, "an address is a number")
        ensure(0 < address <= _LAST_ADDRESS, "an address is 0 to 250")
        ensure(not self.get(_ADDRESS), "a slave is installed already")
        self.set(_ADDRESS, address)
        self._exchange()
        self.model.replan()

    def slave_deinstall(self, who: "Who", _: bytes) -> None:
        self.set(_ADDRESS, 0)
        self.set(_KEY_STATUS, 0)
        self.model.replan()

    def capture(self, who: "Who", _: int) -> None:
        self._exchange()
        for obj in self._of_channel(24, 2):
            # Writing an Extended register stamps it. One that is computed keeps its own time.
            if type(obj).class_id == 4 and obj.ATTRIBUTES[0][3] is not None:
                obj.write(None, VALUE, obj.read(None, VALUE))  # type: ignore[arg-type]

    def reset_alarm(self, who: "Who", _: int) -> None:
        self._exchange()
        self.set(_ALARM, 0)

    def synchronize_clock(self, who: "Who", _: int) -> None:
        self._exchange()

    def data_send(self, who: "Who", records: "Data") -> None:
        self._exchange()

    def set_encryption_key(self, who: "Who", key: bytes) -> None:
        # No slave would use the key, so only its status is kept.
        ensure(len(key) in (0, 16), "a key has 16 bytes, or none")
        self.set(_KEY_STATUS, self._key_status() | _KEY_SET if key else 0)

    def transfer_key(self, who: "Who", wrapped: bytes) -> None:
        ensure(wrapped, "the key is missing")
        self._exchange()
        self.set(_KEY_STATUS, self._key_status() | _KEY_TRANSFERRED)

    def _key_status(self) -> int:
        return self.get(_KEY_STATUS) & ~_KEY_IN_USE  # type: ignore[no-any-return]

    def next_time(self, after: int) -> int | None:
        period = self.get(_ADDRESS) and self.get(_PERIOD)
        return period_end(self.model.clock, after, period) if period else None

    def fire(self, time: int) -> bool:
        self.capture(None, 0)
        return False


class MbusMasterPort(CosemObject):
    class_id = 74
    ATTRIBUTES = (("comm_speed", ENUM, READ_WRITE, 3),)  # 2400 baud

    def check(self, who: "Who", attribute: int, value: int) -> None:
        ensure(value <= 7, "a speed is 0 to 7")


class MbusDiagnostic(CosemObject):
    class_id = 77
    ATTRIBUTES = (
        ("received_signal_strength", U8, READ, 0),
        ("channel_id", U8, READ, 0),
        ("link_status", ENUM, READ, 0),
        ("broadcast_frames_counter", [(U8, U32, _PLAIN_DATE_TIME)], READ, EMPTY),
        ("transmissions_counter", U32, READ, 0),
        ("fcs_ok_frames_counter", U32, READ, 0),
        ("fcs_nok_frames_counter", U32, READ, 0),
        ("capture_time", (U8, _PLAIN_DATE_TIME), READ, (0, _NEVER)),
    )
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x48

    def _stamp(self, attribute: int) -> None:
        clock = self.model.clock
        self.set(_CAPTURE_TIME, (attribute, clock.format(clock.now())[2:] if clock else _NEVER))

    def count(self) -> None:
        """A frame has gone to the slave, and its answer has come."""
        for attribute in _TRANSMISSIONS, _RECEIVED:
            self.set(attribute, (self.get(attribute) + 1) % (1 << 32))
        self._stamp(_RECEIVED)

    def reset(self, who: "Who", _: int) -> None:
        self.put(_BROADCASTS, EMPTY)
        for attribute in _TRANSMISSIONS, _RECEIVED, _FAILED:
            self.set(attribute, 0)
        self._stamp(0)
