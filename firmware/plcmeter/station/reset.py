"""The ways back to the NEW state (IEC 62056-8-3 10.8)."""

from micropython import const

from ..link.mac_frame import NEW, NO_BODY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .powerline import PowerLine


def new_state(line: "PowerLine", initiator: int) -> "dict[str, object]":
    """What changes to be NEW and UNLOCKED or, given an `initiator`, NEW and LOCKED."""
    config = line.meter.config
    changes: dict[str, object] = {"address": NEW, "title": "", "initiator": initiator, "lsap": 0}
    if line.mac.address != NEW:
        changes["groups"] = []
    if config["ciase"]["search_timeout"] and not initiator:
        changes["locked"] = config["mac"]["synchronization_locked"]  # the search had set it
    return changes


def stop(line: "PowerLine", cause: int, initiator: int) -> None:
    """Stop all timers, and put the new state into force."""
    ciase = line.ciase
    ciase.addressed = ciase.search = None
    line.sync.lose(cause)
    ciase.apply()
    line.env.trace.info("ciase", "NEW again, with initiator %03X", initiator)


def become_new(line: "PowerLine", cause: int, initiator: int = NO_BODY) -> None:
    line.ciase.change(**new_state(line, initiator))
    line.later(lambda: stop(line, cause, initiator))
