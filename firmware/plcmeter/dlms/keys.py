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
MASTER = const(3)  # from version 1 of the Security setup

_VERSION = const(1)
_MAX_COUNTER = 0xFFFFFFFF
_NEAR_END = 0xFFF00000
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


class Exhausted(Drop):
    """The meter has no frame counter left for a key."""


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


def _mark(key: bytes | None) -> str:
    return fingerprint(key)[:4].hex() if key else ""


def _among(key: bytes | None, seen: str, listed: str) -> bool:
    """Whether a key is in a filter of global keys, or in a list of dedicated ones."""
    return not _marks(key) & ~int(seen, 16) or _mark(key) in listed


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
        if "master" in state:
            self.master = bytes.fromhex(state["master"])
        self.resume()
        # The configuration may have changed a key. That is stored when a counter is first used.
        marks = [_mark(key) for key in self.values[:AUTHENTICATION]]
        former = state.get("marks", marks)
        changed = {i: self.values[i] for i in (UNICAST, BROADCAST) if marks[i] != former[i]}
        self.stored, _ = self._renewed(changed)
        self.stored["marks"] = marks
        self.resume()

    def resume(self) -> None:
        """Go on from the stored ceilings, as after a power cut."""
        self.sent: int = self.stored["sent"]
        self.highest: int = self.stored["highest"]
        self._received: dict[str, int] = dict(self.stored["received"])
        # The same, but never a ceiling: what is known to have been accepted.
        self._heard: dict[str, int] = {}

    def _seen(self) -> str:
        unicast, broadcast, _ = self.values
        return "%x" % (int(self.stored["seen"], 16) | _marks(unicast) | _marks(broadcast))

    def _save(self, state: "Json") -> None:
        state["seen"] = self._seen()
        self._store.update({self._record: state})
        self.stored = state

    def _ceiling(self, counter: int) -> int:
        # Near the end, a restart costs an eighth of what is left.
        return counter + min(self._reserve - 1, _MAX_COUNTER - counter >> 3)

    def is_new(self, key: bytes | None) -> bool:
        return not _among(key, self._seen(), self.stored["dedicated"])

    def _is_spent(self, key: bytes) -> bool:
        return "spent" in self.stored and _among(key, *self.stored["spent"])

    def _start_over(self, state: "Json", seen: str) -> None:
        # For a new key. Near the end it must not go on from `highest`, so that begins again, and
        # the keys known so far are spent. Only the unicast key in force keeps its own count.
        if self.highest >= _NEAR_END:
            state["highest"], state["spent"] = 0, [seen, self.stored["dedicated"]]

    def declare(self, key: bytes | None, renews: bool) -> None:
        """Another set has this key, and draws its counters here. It is stored with the next."""
        state: Json = dict(self.stored, sent=self.sent, highest=self.highest)
        if renews and self.is_new(key):
            self._start_over(state, self._seen())
        state["seen"] = "%x" % (int(state["seen"], 16) | _marks(key))
        self.stored, self.highest = state, state["highest"]

    def reserve(self, key: bytes, count: int) -> "tuple[int, int, int]":
        """Make sure of `count` more counters. Gives the last, and then `sent` and `highest`."""
        # Any key but the unicast key, such as a dedicated one, may have been used before.
        # The two counts move as one until a new unicast key sets the first back.
        sent, highest = self.sent, self.highest
        unicast, spent = key == self.values[UNICAST], self._is_spent(key)
        if unicast or sent == highest:
            counter = sent = sent + count
        else:
            counter = highest + count
        if counter > _MAX_COUNTER or (spent and not unicast):
            raise Exhausted("the frame counter has run out")
        if not spent:
            highest = max(highest, counter)
        if sent > self.stored["sent"] or highest > self.stored["highest"]:
            self._save(dict(self.stored, sent=self._ceiling(sent), highest=self._ceiling(highest)))
        return counter, sent, highest

    def next_counter(self, key: bytes) -> int:
        """A frame counter that the meter has never used with `key`."""
        counter, self.sent, self.highest = self.reserve(key, 1)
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
            state: Json = dict(self.stored, received=ceilings)
            if dedicated and _mark(key) not in state["dedicated"]:
                state["dedicated"] = (state["dedicated"] + _mark(key))[-_LISTED:]
                if self.is_new(key):
                    self._start_over(state, self._seen())
            self._save(state)
            self._adopt(received)
        self._received[name] = self._heard[name] = counter

    def _adopt(self, received: "dict[str, int]") -> None:
        # Follow a state that has just been stored.
        self._received = received
        self._heard = {name: n for name, n in self._heard.items() if name in received}
        self.highest = min(self.highest, self.stored["highest"])

    def last_accepted(self) -> int:
        """Any client may go on with the counter above this one, under the unicast key."""
        return max([0] + [n for name, n in self._received.items() if name[0] in "uU"])

    # After a power cut, the counters from the last one noted up to the ceiling are in doubt. They
    # serve only to open an association, which shows where the client's count stands.

    def notes(self) -> "Json":
        """For `recall`. Store it after each ciphered AARQ and RLRQ, so that none is in doubt."""
        heard = {name: n for name, n in self._heard.items() if name[0] not in "dD"}
        return [self.stored["marks"], heard]

    def recall(self, notes: "Json") -> None:
        for name, counter in notes[1].items() if notes[0] == self.stored["marks"] else ():
            if name in self._received:
                raised_at = self._received[name] - self._reserve + 1
                self._heard[name] = max(counter, raised_at, self._received.get(name[0], -1))

    def accept_in_doubt(self, name: str, counter: int) -> bool:
        """Take a counter if it is in doubt. `name` is a letter and a sender, as for `accept`."""
        tagged = name[0].lower() + name[1:]
        last = max(self._heard.get(name, _MAX_COUNTER), self._heard.get(tagged, -1))
        if not last < counter <= self._received[name]:
            return False
        self._heard[name] = counter
        return True

    def settle(self, name: str) -> None:
        """The sender's last frame was no replay, so every higher counter is unused."""
        if name in self._heard:
            self._received[name] = self._heard[name]

    def _renewed(self, keys: "dict[int, bytes]") -> "tuple[Json, dict[str, int]]":
        # The state and the received counters once these encryption keys replace others.
        ceilings, received = dict(self.stored["received"]), dict(self._received)
        state: Json = dict(self.stored, received=ceilings, sent=self.sent)
        for i, key in keys.items():
            for name in [name for name in received if name[0] in _LETTERS[i]]:
                state["retired"] = max(state["retired"], received.pop(name))
                del ceilings[name]
            known = _among(key, state["seen"], state["dedicated"])
            if known:
                ceilings[_LETTERS[i][0]] = received[_LETTERS[i][0]] = state["retired"]
            if i == UNICAST:
                if not known:
                    self._start_over(state, state["seen"])
                # Once the list is full, any key may be one that it has lost.
                used = known or len(state["dedicated"]) == _LISTED
                state["sent"] = min(self.highest, state["highest"]) if used else 0
                if self._is_spent(key):
                    state["sent"] = _MAX_COUNTER
        return state, received

    def replace(self, keys: "dict[int, bytes]") -> None:
        """Install keys by id, all or none. The counters of a key never seen before start anew."""
        state, received = self._renewed(
            {i: key for i, key in keys.items() if i < AUTHENTICATION and key != self.values[i]}
        )
        state["keys"], values = list(state["keys"]), list(self.values)
        for i, key in keys.items():
            if i == MASTER:
                state["master"] = key.hex()
            else:
                values[i], state["keys"][i] = key, key.hex()
        state["marks"] = [_mark(key) for key in values[:AUTHENTICATION]]
        self._save(state)
        self.values, self.sent = values, state["sent"]
        self.master = keys.get(MASTER, self.master)
        self._adopt(received)
