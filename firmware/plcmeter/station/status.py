"""The station at a glance, for the REPL."""

from micropython import const

from ..link.mac_frame import NEW
from .sync import CAUSES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json
    from .ciase import Ciase


def describe(ciase: "Ciase") -> "dict[str, Json]":
    line, sync, title = ciase.line, ciase.sync, ciase.initiator_title
    mac = line.mac
    state = "NEW" if mac.address == NEW else "REGISTERED"
    search = None
    if ciase.search:
        search = "check" if ciase.locked_to else "search"
    return {
        "state": state + (" and LOCKED" if ciase.locked_to else " and UNLOCKED"),
        "synchronisation": ("none", "found", "confirmed")[sync.state],
        "search_phase": search,
        "initiators_heard": dict(ciase.search.heard) if ciase.search else {},
        "address": mac.address,
        "groups": list(mac.groups),
        "initiator": ciase.initiator,
        "initiator_title": title.hex().upper() if title else None,
        "repeater": line.config["mac"]["repeater"],
        "repeater_status": mac.repeating,
        "alarms": list(ciase.alarms),
        "level": line.level,
        "counters": {
            "frames_ok": mac.frames_ok,
            "frames_bad": mac.frames_bad,
            "frames_sent": mac.frames_sent,
            "repetitions": mac.repetitions,
        },
        "desynchronisations": dict(zip(CAUSES, sync.losses)),
    }
