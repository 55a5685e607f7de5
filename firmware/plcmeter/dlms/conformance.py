"""The bits of the conformance block (7.3.1). Bit 0 is the top bit of the first of three bytes."""

from micropython import const

GENERAL_PROTECTION = const(1 << 22)
GENERAL_BLOCKS = const(1 << 21)
READ = const(1 << 20)
WRITE = const(1 << 19)
UNCONFIRMED_WRITE = const(1 << 18)
SET_ATTRIBUTE_0 = const(1 << 15)
PRIORITY = const(1 << 14)
GET_ATTRIBUTE_0 = const(1 << 13)
GET_BLOCKS = const(1 << 12)
SET_BLOCKS = const(1 << 11)
ACTION_BLOCKS = const(1 << 10)
LISTS = const(1 << 9)
INFORMATION_REPORT = const(1 << 8)
DATA_NOTIFICATION = const(1 << 7)
PARAMETERIZED = const(1 << 5)
GET = const(1 << 4)
SET = const(1 << 3)
SELECTIVE = const(1 << 2)
EVENT_NOTIFICATION = const(1 << 1)
ACTION = const(1)

_EITHER = const(GENERAL_PROTECTION | GENERAL_BLOCKS | GET_BLOCKS | SET_BLOCKS | LISTS)
_LN_SERVICES = const(GET | SET | ACTION | EVENT_NOTIFICATION | DATA_NOTIFICATION)
_LN_OPTIONS = const(SET_ATTRIBUTE_0 | PRIORITY | GET_ATTRIBUTE_0 | ACTION_BLOCKS | SELECTIVE)
_SN_SERVICES = const(READ | WRITE | UNCONFIRMED_WRITE | INFORMATION_REPORT | DATA_NOTIFICATION)

ALL_LN = const(_EITHER | _LN_SERVICES | _LN_OPTIONS)
ALL_SN = const(_EITHER | _SN_SERVICES | PARAMETERIZED)
SERVICES = const(_LN_SERVICES | _SN_SERVICES)
