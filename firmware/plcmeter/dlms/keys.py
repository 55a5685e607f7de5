"""The global keys and their frame counters, safe against a power cut at any moment.

The store holds a *ceiling* for each counter, some way ahead of it. A counter is used or accepted
only up to its stored ceiling, and starts from there after a restart. So no value comes twice, and
the flash is written once in `counter_reserve` frames.
"""

import hashlib

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings, Store
    from .association import Association

# The key ids of global_key_transfer.
UNICAST = const(0)
BROADCAST = const(1)
AUTHENTICATION = const(2)

_VERSION = const(1)
_MAX_COUNTER = 0xFFFFFFFF
_MAX_DEDICATED = const(8)
# Dedicated keys are too many for the filter. The last 32 are listed, by 4 bytes of fingerprint.
_LISTED = const(32 * 8)
# A received counter is filed under a letter and its sender: u for the unicast key, b for the
# broadcast key, d for a dedicated key. Frames without a tag, which anyone can forge, go under
# the capital, so that they cannot lock out a real client. The letter alone stands for every
# sender that has no entry.
_LETTERS = const(("uUdD", "bB"))


class OldCounter(Drop):
    """A frame counter that has been used: a replay, or a client that has lost count."""


def fingerprint(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()[:8]


def sender_title(who: "Association", given: bytes = b"") -> bytes:
    """The client's half of an IV: the title `given` with the APDU, or one known before."""
    known = who.title or who.account.title or who.channel.initiator_title or given
    title = (known + b"\0\0")[:8]
    if len(known) not in (6, 8):
        raise Drop("the client's system title is not known")
    if given and given != title and given + b"\0\0" != title:
        raise Drop("the system title is not this client's")
    return title


def _marks(key: bytes | None) -> int:
    # Four of the 1024 bits of a Bloom filter, which never forgets a key.
    marks = 0
    if key:
        digest = fingerprint(key)
        for i in range(4):
            marks |= 1 << (digest[i] << 2 | digest[i + 4] & 3)
    return marks


class Keys:
    """`values` holds the keys by id. A null authentication key is empty.

    `sent` and `highest` are the last counters sent under the unicast key and under any.
    """

    def __init__(self, settings: "Settings", store: "Store", record: str = "security") -> None:
        self._store = store
        self._record = record
        self._reserve: int = settings["counter_reserve"]
        self._max_senders: int = settings["max_senders"]
        self.master: bytes = settings["master_key"]
        self.values = [
            settings["encryption_key"],
            settings["broadcast_key"],
            settings["authentication_key"] or b"",
        ]
        before = settings["first_counter"] - 1
        self.stored = state = store.get(record) or {
            "version": _VERSION,
            "keys": [None, None, None],  # those that were transferred
            "seen": "0",  # the filter of every encryption key ever used
            "sent": before,  # under the unicast key
            "highest": before,  # sent under any key
            "received": {},
            "retired": -1,  # the highest received under any key that was replaced
        }
        if state["version"] != _VERSION:
            raise ValueError("the stored keys and counters need a newer plcmeter")
        if "dedicated" not in state:
            # A store may be older than the list. Its dedicated keys then count as lost.
            used = [name for name in state["received"] if name[0] in "dD"]
            self.stored = dict(state, dedicated="0" * _LISTED if used else "")
        for i, key in enumerate(state["keys"]):
            if key is not None:
                self.values[i] = bytes.fromhex(key)
        self.resume()

    def resume(self) -> None:
        """Go on from the stored ceilings, as after a power cut."""
        self.sent: int = self.stored["sent"]
        self.highest: int = self.stored["highest"]
        self._received: dict[str, int] = dict(self.stored["received"])

    def _save(self, **changes: "Json") -> None:
        state = dict(self.stored)
        state.update(changes)
        seen = (
            int(state["seen"], 16) | _marks(self.values[UNICAST]) | _marks(self.values[BROADCAST])
        )
        state["seen"] = "%x" % seen
        self._store.update({self._record: state})
        self.stored = state

    def _ceiling(self, counter: int) -> int:
        return min(counter + self._reserve - 1, _MAX_COUNTER)

    def next_counter(self, key: bytes) -> int:
        """A frame counter that the meter has never used with `key`."""
        # Any key but the unicast key, such as a dedicated one, may have been used before.
        # The two counts move as one until a new unicast key sets the first back.
        sent = self.sent
        if key == self.values[UNICAST] or sent == self.highest:
            counter = sent = sent + 1
        else:
            counter = self.highest + 1
        if counter > _MAX_COUNTER:
            raise Drop("the frame counter has run out")
        highest = max(self.highest, counter)
        if sent > self.stored["sent"] or highest > self.stored["highest"]:
            self._save(sent=self._ceiling(sent), highest=self._ceiling(highest))
        self.sent, self.highest = sent, highest
        return counter

    def last(self, letter: str, sender: str) -> int:
        return self._received.get(letter + sender, self._received.get(letter, -1))

    def accept(self, letter: str, sender: str, counter: int, key: bytes = b"") -> None:
        """Note the counter of a frame that has been verified, or raise Drop if it is old."""
        last = max(self.last(letter, sender), self.last(letter.lower(), sender))
        if counter <= last:
            raise OldCounter("frame counter %d is not above %d" % (counter, last))
        name = letter + sender
        if counter > self.stored["received"].get(name, -1):
            ceilings, received = dict(self.stored["received"]), dict(self._received)
            others = [(n, other) for other, n in received.items() if other[0] == letter != other]
            dedicated = letter in "dD"
            most = _MAX_DEDICATED if dedicated else self._max_senders
            if name not in received and len(others) >= most:
                lowest, oldest = min(others)
                del ceilings[oldest], received[oldest]
                if not dedicated:
                    ceilings[letter] = received[letter] = max(lowest, received.get(letter, -1))
            ceilings[name] = self._ceiling(counter)
            listed = self.stored["dedicated"]
            if dedicated:
                mark = fingerprint(key)[:4].hex()
                listed = listed if mark in listed else (listed + mark)[-_LISTED:]
            self._save(received=ceilings, dedicated=listed)
            self._received = received
        self._received[name] = counter

    def last_accepted(self) -> int:
        """Any client may go on with the counter above this one."""
        return max([0] + [n for name, n in self._received.items() if name[0] in _LETTERS[UNICAST]])

    def replace(self, keys: "dict[int, bytes]") -> None:
        """Install keys by id, all or none. The counters of a key never seen before start anew."""
        state = self.stored
        stored, values = list(state["keys"]), list(self.values)
        ceilings, received = dict(state["received"]), dict(self._received)
        retired, sent, listed = state["retired"], self.sent, state["dedicated"]
        for i, key in keys.items():
            if i != AUTHENTICATION and key != values[i]:
                for name in [name for name in received if name[0] in _LETTERS[i]]:
                    retired = max(retired, received.pop(name))
                    del ceilings[name]
                known = not _marks(key) & ~int(state["seen"], 16)
                known = known or fingerprint(key)[:4].hex() in listed
                if known:
                    ceilings[_LETTERS[i][0]] = received[_LETTERS[i][0]] = retired
                if i == UNICAST:
                    # Once the list is full, any key may be one that it has lost.
                    sent = self.highest if known or len(listed) == _LISTED else 0
            values[i], stored[i] = key, key.hex()
        self._save(keys=stored, received=ceilings, retired=retired, sent=sent)
        self.values, self._received, self.sent = values, received, sent
