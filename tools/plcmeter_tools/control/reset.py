"""What a meter without a state directory remembers through a reset."""

from plcmeter.environment import MemoryStore
from plcmeter.interfaces import Store

# The records that count the frames which a meter sends (docs/storage.md).
_COUNTING = "security", "security.dase"


def fresh_store(old: Store, counters: bool) -> Store:
    """Unless `counters` are to start over, it knows which have been sent, and under which keys.

    With GCM, a counter that comes twice under one key gives the authentication key away.
    """
    store = MemoryStore()
    for name in () if counters else _COUNTING:
        if record := old.get(name):
            kept = {key: value for key, value in record.items() if key != "master"}
            store.update({name: kept | {"keys": [None] * 3, "received": {}, "retired": -1}})
    return store
