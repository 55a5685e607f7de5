"""The numbers of IEC 61334-4-41: tags, object classes, conformance bits and service errors."""

import struct

from micropython import const

from ...codec.axdr import length
from ...cosem.model import AccessError
from ...dlms.errors import explain

# Tags of DLMSpdu (A.3).
CONFIRMED_SERVICE_REQUEST = const(0)
INITIATE_REQUEST = const(1)
GET_STATUS_REQUEST = const(2)
GET_NAME_LIST_REQUEST = const(3)
GET_VARIABLE_ATTRIBUTE_REQUEST = const(4)
READ_REQUEST = const(5)
WRITE_REQUEST = const(6)
READ_RESPONSE = const(12)
WRITE_RESPONSE = const(13)
CONFIRMED_SERVICE_ERROR = const(14)
UNCONFIRMED_SERVICE_REQUEST = const(20)
ABORT_REQUEST = const(21)
UNCONFIRMED_WRITE_REQUEST = const(22)
# Those within a ConfirmedServiceRequest (A.4) carry on from 7 to 19.
GET_DATA_SET_ATTRIBUTE_REQUEST = const(7)
GET_TI_ATTRIBUTE_REQUEST = const(8)
CHANGE_SCOPE_REQUEST = const(9)
START_REQUEST = const(10)
STOP_REQUEST = const(11)
RESUME_REQUEST = const(12)
MAKE_USABLE_REQUEST = const(13)
INITIATE_LOAD_REQUEST = const(14)
LOAD_SEGMENT_REQUEST = const(15)
TERMINATE_LOAD_REQUEST = const(16)
INITIATE_UPLOAD_REQUEST = const(17)
UPLOAD_SEGMENT_REQUEST = const(18)
TERMINATE_UPLOAD_REQUEST = const(19)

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


def reason(error: Exception) -> str:
    return error.reason if isinstance(error, AccessError) else explain(error)


def u16(number: int) -> bytes:
    return struct.pack(">H", number)


def string(raw: bytes) -> bytes:
    return length(len(raw)) + raw


def name_list(names: "list[int]") -> bytes:
    """SEQUENCE OF ObjectName."""
    return length(len(names)) + b"".join([u16(name) for name in names])
