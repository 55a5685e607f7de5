"""The station at a glance, for the REPL."""

from micropython import const

from ..link.mac_frame import NEW
from .sync import CAUSES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .powerline import PowerLine

_COUNTERS = const("frames_ok frames_bad frames_sent repetitions")


def describe(line: "PowerLine") -> "dict[str, Any]":
    mac, ciase = line.mac, line.ciase
    title, initiator, _ = ciase.initiator
    state = "NEW" if mac.address == NEW else "REGISTERED"
    search = None
    if ciase.search:
        search = "check" if ciase.locked_to else "search"
    return {
        "state": state + (" and LOCKED" if ciase.locked_to else " and UNLOCKED"),
        "synchronisation": ("none", "found", "confirmed")[line.sync.state],
        "search_phase": search,
        "initiators_heard": dict(ciase.search.heard) if ciase.search else {},
        "address": mac.address,
        "groups": list(mac.groups),
        "initiator": initiator,
        "initiator_title": title.hex().upper() if title else None,
        "repeater": line.meter.config["mac"]["repeater"],
        "repeater_status": mac.repeating,
        "alarms": list(ciase.alarms),
        "level": line.level,
        "counters": {name: getattr(mac, name) for name in _COUNTERS.split()},
        "desynchronisations": {name: line.sync.losses[i] for i, name in enumerate(CAUSES.split())},
    }
