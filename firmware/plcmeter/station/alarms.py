"""Raising alarms, and the ClearAlarm service (IEC 62056-8-3 10.6)."""

from micropython import const

from ..codec.axdr import Reader
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .ciase import Ciase


def add(ciase: "Ciase", descriptor: int) -> None:
    if type(descriptor) is not int or not 0 <= descriptor <= 255:
        raise ValueError("an alarm descriptor is a whole number from 0 to 255")
    if descriptor not in ciase.alarms:
        ciase.change(alarms=ciase.alarms + [descriptor])


def clear(ciase: "Ciase", title: bytes, pdu: bytes) -> None:
    reader = Reader(pdu[1:])
    choice = reader.u8()
    if choice == 0:
        named = reader.take(1)
    elif choice == 1:
        named = reader.take(reader.length())
    elif choice == 2:
        titles = [reader.take(len(title)) for _ in range(reader.length())]
        named = reader.take(reader.length())
        if title not in titles:
            named = b""
    elif choice == 3:
        pairs = [(reader.take(len(title)), reader.u8()) for _ in range(reader.length())]
        named = bytes([alarm for server, alarm in pairs if server == title])
    else:
        raise Drop("ClearAlarm has no choice %d" % choice)
    reader.end()
    left = [alarm for alarm in ciase.alarms if alarm not in list(named)]
    if left == ciase.alarms:
        raise Drop("ClearAlarm: it names no alarm of ours")
    ciase.change(alarms=left)
