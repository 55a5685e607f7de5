"""The numbers of IEC 61334-4-41: object classes, conformance bits and service errors."""

import struct

from micropython import const

from ...codec.axdr import length

# The last three bits of an object name (4.4.6).
VARIABLE = const(0)
LIST = const(1)
BOX = const(2)
TASK = const(3)
DATA_SET = const(4)
VAA = const(7)

# The conformance block (Table 2), whose first row is the most significant bit.
GET_DATA_SET_ATTRIBUTE = const(0x8000)
GET_TI_ATTRIBUTE = const(0x4000)
GET_VARIABLE_ATTRIBUTE = const(0x2000)
READ = const(0x1000)
WRITE = const(0x0800)
UNCONFIRMED_WRITE = const(0x0400)
CHANGE_SCOPE = const(0x0200)
START = const(0x0100)
STOP_RESUME = const(0x0080)
MAKE_USABLE = const(0x0040)
LOAD = const(0x0020)
SELECTION = const(0x0010)
DETAILED = const(0x000C)
MULTIPLE = const(0x0002)
UPLOAD = const(0x0001)

# The status of a VDE (6.1.1.2).
READY = const(0)
NOCHANGE = const(1)
INOPERABLE = const(2)

# ServiceError: its choice and its code, as IEC 62056-5-3 clause 8 keeps them.
NO_MEMORY = const(b"\1\1")
NO_CONTEXT = const(b"\2\1")
LOADING_DATA_SET = const(b"\2\2")
OTHER = const(b"\3\0")
PDU_SIZE = const(b"\3\1")
UNSUPPORTED = const(b"\3\2")
UNDEFINED = const(b"\4\1")
WRONG_CLASS = const(b"\4\2")
INCONSISTENT = const(b"\4\3")
NOT_AUTHORISED = const(b"\5\1")
HARDWARE_FAULT = const(b"\5\3")
UNAVAILABLE = const(b"\5\4")


def u16(number: int) -> bytes:
    return struct.pack(">H", number)


def string(raw: bytes) -> bytes:
    return length(len(raw)) + raw


def name_list(names: "list[int]") -> bytes:
    """SEQUENCE OF ObjectName."""
    return length(len(names)) + b"".join([u16(name) for name in names])
