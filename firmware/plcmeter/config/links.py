"""Settings of the modem, the MAC, the LLCs and the CIASE."""

from micropython import const

from ..phy import HIGHEST_HZ, LOWEST_HZ, least_sample_rate
from .fields import ConfigError, boolean, choice, integer, list_of, optional, section

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings
    from ..phy.interfaces import Tuning

MAX_SAMPLE_RATE = const(500000)

_ALWAYS = const(
    (
        "phy.modem",
        "phy.modulator",
        "phy.mains",
        "station.powerline",
        "station.alarms",
        "station.power_failure",
        "station.repeater_call",
        "station.status",
    )
)

_TONE = integer(LOWEST_HZ, HIGHEST_HZ)
_BYTE = integer(0, 255)

LINE = section(
    {
        "mark_hz": (63300, _TONE),
        "space_hz": (74000, _TONE),
        "baud": (2400, choice(300, 600, 1200, 2400, 360, 720, 1440, 2880)),
        "sample_rate": (192000, integer(48000, MAX_SAMPLE_RATE)),
        "dbuv_per_count": (55, integer(0, 120)),
    }
)

_SECONDS = integer(0, 65535)
_CONTROL = integer(0x80, 0xFF)

# Unconfirmed: IEC 61334-4-32 was not at hand, so these may not be what other equipment uses.
_DL_REPLY = section(
    {
        "request": (0xB0, _CONTROL),
        "mask": (0xF0, _CONTROL),
        "response": (0xA0, _CONTROL),
        "no_data": (0xA1, _CONTROL),
        "keep_fetched": (True, boolean),
    }
)
_DL_BROADCAST = section({"code": (None, optional(_CONTROL)), "mask": (0xF0, _CONTROL)})


def _ns_codes(value: object) -> "list[int]":
    codes: list[int] = list_of(_BYTE, 7)(value)
    # The MAC corrects three wrong bits in the two copies of a code.
    apart = [bin(a ^ b).count("1") >= 4 for i, a in enumerate(codes) for b in codes[:i]]
    if len(codes) < 7 or not all(apart):
        raise ConfigError("expected 7 bytes, of which any two differ in at least 4 bits")
    return codes


_DIALECT = section(
    {
        "fcs_covers_credits": (True, boolean),
        "ns_codes": (None, optional(_ns_codes)),
        "later_indicator": (None, optional(integer(0, 0xFFFF))),
    }
)

_MAC = section(
    {
        "address": (None, optional(integer(0x001, 0xBFF))),
        "groups": ((), list_of(integer(0xE00, 0xFFB), 16)),
        "repeater": ("dynamic", choice("never", "always", "dynamic")),
        "repeater_status": (False, boolean),
        "repeat_own_frames": (True, boolean),
        "frame_indicator": (0, integer(0, 0xFFFF)),
        "dialect": (None, optional(_DIALECT)),
        "synchronization_locked": (False, boolean),
        "confirmation_timeout": (30, _SECONDS),
        "frame_not_ok_timeout": (40, _SECONDS),
        "not_addressed_timeout": (360, integer(0, 65535)),  # minutes
        "addressed_by_broadcasts": (False, boolean),
        "max_frame_length": (242, integer(26, 242)),
        "dl_reply": ({}, _DL_REPLY),
        "dl_broadcast": ({}, _DL_BROADCAST),
        "objects": (True, boolean),
    }
)

_CIASE = section(
    {
        "alarms": ((), list_of(_BYTE, 16)),
        "new_alarm": (None, optional(_BYTE)),
        "report_to_all": (False, boolean),
        "report_subframes": (1, integer(1, 7)),
        "first_report_slot": (0, _BYTE),
        "report_slot_width": (1, integer(1, 56)),  # up to 7 subframes, sent 8 times
        "pattern_percent": (200, integer(100, 1000)),
        "equal_credit": ("initial", choice("initial", "used")),
        "search_timeout": (0, _SECONDS),
        "search_confirmation_timeout": (4, integer(1, 65535)),
        "search_threshold": (98, _BYTE),
        "keep_associations": (True, boolean),
    }
)

_HDLC = section(
    {
        "address": (17, integer(16, 0x3FFD)),
        "max_info_transmit": (128, integer(32, 2030)),
        "max_info_receive": (128, integer(32, 2030)),
        "window_transmit": (7, integer(1, 7)),
        "window_receive": (7, integer(1, 7)),
        "inactivity_timeout": (120, integer(0, 65535)),
        "inter_octet_timeout": (200, integer(20, 6000)),
    }
)

FIELDS: "Settings" = {
    "line": ({}, LINE),
    "mac": ({}, _MAC),
    "llc": (("connectionless", "hdlc"), list_of(choice("connectionless", "hdlc"), 2)),
    "ciase": ({}, _CIASE),
    "hdlc": ({}, _HDLC),
}


def check_line(line: "Tuning") -> None:
    apart, least = 2 * line["baud"], least_sample_rate(line)
    if abs(line["mark_hz"] - line["space_hz"]) < apart:
        raise ConfigError("the tones must be at least %d Hz apart" % apart, "line.space_hz")
    if line["sample_rate"] < least:
        raise ConfigError("these tones need at least %d Hz" % least, "line.sample_rate")


def check(config: "Settings") -> None:
    check_line(config["line"])
    reply, code = config["mac"]["dl_reply"], config["mac"]["dl_broadcast"]["code"]
    if len({reply["request"], reply["response"], reply["no_data"], 0x90}) < 4:
        raise ConfigError("the codes must differ from each other and from 0x90", "mac.dl_reply")
    if code and (code == 0x90 or not (code ^ reply["request"]) & reply["mask"]):
        reason = "it must differ from 0x90 and, within mac.dl_reply.mask, from DL-Reply's request"
        raise ConfigError(reason, "mac.dl_broadcast.code")


def modules(config: "Settings") -> "list[str]":
    """The modules of the lower layers that a meter with this configuration may load, besides
    those that they import at their top.

    The receiver's kernels, and the links of serial and IP ports, depend on the board instead.
    """
    if not config["llc"]:
        return []
    names = list(_ALWAYS)
    objects = config["mac"]["objects"]
    if "connectionless" in config["llc"]:
        names += ["link.connectionless", "link.dl_reply"]
    if "hdlc" in config["llc"]:
        names.append("link.hdlc_llc")
    if config["mac"]["dialect"]:
        names.append("link.dialect")
    if config["ciase"]["report_to_all"]:
        names.append("station.reporting")
    if objects:
        names += ["station.sfsk", "station.sfsk_access"]
    # Through the objects, a client can switch these on.
    if objects or config["ciase"]["search_timeout"]:
        names.append("station.search")
    if objects or config["mac"]["repeater"] != "never":
        names.append("phy.repeater_call")
    return sorted(["plcmeter." + name for name in names])
