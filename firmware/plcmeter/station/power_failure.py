"""What outlasts a power failure: the state and the open associations (IEC 62056-8-3 10.8)."""

from micropython import const

from ..link.mac_frame import NEW
from ..trace import Drop
from .ciase import STORE_KEY, STORE_VERSION

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.interfaces import Channel
    from ..interfaces import Json
    from .interfaces import Line, Marks, State

    Used = list[tuple[int, Json, Channel]]

_KEY = const("line.associations")
_VERSION = const(1)


def _used(line: "Line") -> "Used":
    """(LLC, key, channel) of each channel that has had an association."""
    if not line.config["ciase"]["keep_associations"]:
        return []
    return [
        (i, key, channel)
        for i, llc in enumerate(line.llcs)
        for key, channel in (llc.channels() if llc else ())
        if channel.changes
    ]


def _marks(used: "Used") -> "Marks":
    return [(channel, channel.changes) for _, _, channel in used]


def save(line: "Line", state: "State") -> None:
    """Store what differs from `line.saved`. After a failure, the next change tries again."""
    line.unsaved = False
    saved_state, saved_marks = line.saved or ({}, [])
    try:
        used = _used(line)
        marks = _marks(used)
        if state != saved_state or marks != saved_marks:
            values = {STORE_KEY: dict(state, version=STORE_VERSION)}
            if marks != saved_marks:
                channels = [[i, key, channel.snapshot()] for i, key, channel in used]
                values[_KEY] = record = {"version": _VERSION, "channels": channels}
                if line.server.keys:
                    record["counters"] = line.server.keys.notes()
            line.env.store.update(values)
            line.saved = state, marks
    except (MemoryError, OSError) as error:
        line.env.trace.drop("ciase", "the state is not stored: %r", error)


def restore(line: "Line", state: "State") -> None:
    record = line.env.store.get(_KEY)
    if record and record["version"] != _VERSION:
        raise ValueError("the stored %s needs a newer plcmeter" % _KEY)
    channels = record["channels"] if record else ()
    keep = line.config["ciase"]["keep_associations"]
    if keep and line.server.keys and record and "counters" in record:
        line.server.keys.recall(record["counters"])
    if line.mac.address != NEW and keep:
        for i, key, snapshot in channels:
            try:
                llc = line.llcs[i]
                if not llc:
                    raise Drop("its LLC is not configured")
                llc.channel(key).restore(snapshot)
            except Drop as reason:
                line.env.trace.drop("ciase", "an association does not come back: %s", reason)
    # What did not come back now must not come back after a later power failure.
    marks = _marks(_used(line))
    line.unsaved = len(marks) != len(channels)
    line.saved = state, None if line.unsaved else marks
