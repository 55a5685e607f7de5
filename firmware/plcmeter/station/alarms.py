"""Raising alarms, and the ClearAlarm service (IEC 62056-8-3 10.6)."""

from ..codec.axdr import Reader
from ..trace import Drop


def add(alarms: "list[int]", descriptor: int) -> "list[int]":
    if type(descriptor) is not int or not 0 <= descriptor <= 255:
        raise ValueError("an alarm descriptor is a whole number from 0 to 255")
    return alarms if descriptor in alarms else alarms + [descriptor]


def clear(alarms: "list[int]", title: bytes, pdu: bytes) -> "list[int]":
    """The alarms that are left."""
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
    left = [alarm for alarm in alarms if alarm not in list(named)]
    if left == alarms:
        raise Drop("ClearAlarm: it names no alarm of ours")
    return left
