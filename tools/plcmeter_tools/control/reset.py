"""What a meter without a state directory remembers through a reset."""

from plcmeter.environment import MemoryStore
from plcmeter.interfaces import Store

# The records that count the frames which a meter sends. dlms/keys.py explains their fields.
_COUNTING = "security", "security.dase"
_NEAR_END = 0xFFF00000
# It knows no key, so a client may count from 1 under any. But a full list of dedicated keys says
# that any key may have been used, so the meter's own count goes on under all of them.
_NO_KEY_KNOWN = {"seen": "0", "dedicated": "0" * 256}


def fresh_store(old: Store, counters: bool) -> Store:
    """Unless `counters` are to start over, it knows how far those sent have come.

    With GCM, a counter that comes twice under one key lets anyone forge tags.
    """
    store = MemoryStore()
    for name in () if counters else _COUNTING:
        if record := old.get(name):
            kept = record | {"keys": [None] * 3, "received": {}, "retired": -1}
            kept.pop("master", None)
            # Near the end, a key that it does not know would begin the count again.
            ending = "spent" in record or record["highest"] >= _NEAR_END
            store.update({name: kept if ending else kept | _NO_KEY_KNOWN})
    return store
