"""The interface classes that other code asks for by number (IEC 62056-6-2)."""

from micropython import const

DATA = const(1)
REGISTER = const(3)
PROFILE_GENERIC = const(7)
CLOCK = const(8)
SCRIPT_TABLE = const(9)
SPECIAL_DAYS = const(11)
ASSOCIATION_SN = const(12)
ASSOCIATION_LN = const(15)
SAP_ASSIGNMENT = const(17)
IMAGE_TRANSFER = const(18)
LOCAL_PORT_SETUP = const(19)
ACTIVITY_CALENDAR = const(20)
REGISTER_MONITOR = const(21)
SINGLE_ACTION_SCHEDULE = const(22)
PUSH_SETUP = const(40)
GPRS_SETUP = const(45)
SECURITY_SETUP = const(64)
DISCONNECT_CONTROL = const(70)
LIMITER = const(71)
MBUS_CLIENT = const(72)
