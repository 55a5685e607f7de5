"""Register monitor (class 21) and Limiter (class 71): scripts that a value's crossings run.

The scripts run with the owner's rights. So a client that writes any attribute needs the right
to them, and to read the value, which the thresholds would otherwise give away.
"""

from micropython import const

from ..codec.axdr import ANY, BOOLEAN, DATE_TIME, I8, OBIS, U16, U32, UNSPECIFIED, decode, encode
from .class_ids import LIMITER, REGISTER_MONITOR
from .clock_setting import parse
from .model import READ, READ_WRITE, STATE, TYPE_UNMATCHED, AccessError, ensure
from .references import EMPTY, check_references, value_of
from .scripts import permit_script, run_script
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .interfaces import Data, Encoded, Who

    Script = tuple[bytes, int]

# Attributes of a Register monitor,
_THRESHOLDS = const(2)
_ACTION_SETS = const(4)
# and of a Limiter.
_ACTIVE = const(3)
_NORMAL = const(4)
_EMERGENCY = const(5)
_MIN_OVER = const(6)
_MIN_UNDER = const(7)
_PROFILE = const(8)
_GROUPS = const(9)
_IN_EMERGENCY = const(10)
_ACTIONS = const(11)

_MONITORED = ("monitored_value", (U16, OBIS, I8), READ_WRITE, (0, bytes(6), 0))
_UP_AND_DOWN = ((OBIS, U16), (OBIS, U16))
_NO_SCRIPT = (bytes(6), 0)
_MAX_ITEMS = const(16)
_STORE_EVERY = const(900)  # seconds: a value that swings must not wear out the flash


def _number(encoded: bytes) -> float | None:
    value = decode(encoded)
    return value if isinstance(value, (int, float)) else None


def _check_threshold(encoded: bytes) -> None:
    if _number(encoded) is None:
        raise AccessError(TYPE_UNMATCHED, "a threshold is a number")


class Watcher(Timed):
    """Looks at a value every `period` seconds, once it has one to look at and a script to run."""

    MONITORED = 0
    ACTIONS = 0
    period = 1
    _stored: int | None = None

    def scripts(self, actions: "Data") -> "Sequence[Script]":
        return actions  # type: ignore[no-any-return]

    def crossed(self, value: float, time: int) -> "Sequence[Script]":
        """Take a sample. Gives the scripts to run."""
        raise NotImplementedError

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        ensure(not isinstance(value, list) or len(value) <= _MAX_ITEMS, "more than 16 items")
        # A configuration is checked one attribute at a time, and each answers for its own fault.
        if who or attribute == self.MONITORED:
            monitored = value if attribute == self.MONITORED else self.get(self.MONITORED)
            if monitored[0]:
                check_references(self.device, who, [monitored + (0,)])
        if who or attribute == self.ACTIONS:
            actions = value if attribute == self.ACTIONS else self.get(self.ACTIONS)
            for table, identifier in self.scripts(actions):
                permit_script(self.device, who, table, identifier)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        super().write(who, attribute, encoded)
        self.model.replan()

    def resumes(self, after: int) -> int:
        return after  # it also watches while the clock repeats itself

    def next_time(self, after: int) -> int | None:
        if self.values.get(self.MONITORED) and self.values.get(self.ACTIONS):
            return after + self.period - after % self.period
        return None

    def fire(self, time: int) -> bool:
        value = _number(value_of(self.device, None, self.get(self.MONITORED) + (0,)))
        scripts = () if value is None else self.crossed(value, time)
        for script in scripts:
            self.model.steps.append((run_script, self.device) + script)
        now = self.model.env.now
        if not scripts or self._stored is not None and now < self._stored + _STORE_EVERY:
            return False
        self._stored = now
        return True


class RegisterMonitor(Watcher):
    """Its state has a bit for each threshold that the value is above."""

    class_id = REGISTER_MONITOR
    ATTRIBUTES = (
        ("thresholds", [ANY], READ_WRITE, EMPTY),
        _MONITORED,
        ("actions", [_UP_AND_DOWN], READ_WRITE, EMPTY),
    )
    MONITORED = 3
    ACTIONS = _ACTION_SETS

    def scripts(self, actions: "Data") -> "Sequence[Script]":
        return [script for pair in actions for script in pair]

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        super().check(who, attribute, value)
        for threshold in value if attribute == _THRESHOLDS else ():
            _check_threshold(threshold)

    def crossed(self, value: float, time: int) -> "Sequence[Script]":
        before = above = self.values.get(STATE) or 0
        rising, falling = [], []
        for i, (encoded, pair) in enumerate(zip(self.get(_THRESHOLDS), self.get(_ACTION_SETS))):
            threshold = decode(encoded)
            if (value > threshold) != bool(above >> i & 1):
                above ^= 1 << i
                if value > threshold:
                    rising.append((threshold, pair[0]))
                else:
                    falling.append((-threshold, pair[1]))
        if above != before:
            self.put(STATE, above)
        # In the order in which the value passed them.
        return [script for _, script in sorted(falling) + sorted(rising)]


class Limiter(Watcher):
    """Its state is whether it last acted on a value over the threshold."""

    class_id = LIMITER
    ATTRIBUTES = (
        _MONITORED,
        ("threshold_active", ANY, READ_WRITE, None),
        ("threshold_normal", ANY, READ_WRITE, encode(U32, 0x3FFFFFFF)),
        ("threshold_emergency", ANY, READ_WRITE, encode(U32, 0x3FFFFFFF)),
        ("min_over_threshold_duration", U32, READ_WRITE, 0),
        ("min_under_threshold_duration", U32, READ_WRITE, 0),
        ("emergency_profile", (U16, DATE_TIME, U32), READ_WRITE, (0, UNSPECIFIED[2:], 0)),
        ("emergency_profile_group_id_list", [U16], READ_WRITE, EMPTY),
        ("emergency_profile_active", BOOLEAN, READ, None),
        ("actions", _UP_AND_DOWN, READ_WRITE, (_NO_SCRIPT, _NO_SCRIPT)),
    )
    MONITORED = 2
    ACTIONS = _ACTIONS
    _since: int | None = None  # from when the value has been on the other side

    def _begins(self, raw: bytes) -> int | None:
        return None if raw[:2] == b"\xff\xff" else parse(self.model.clock, raw)

    def _in_force(self) -> int:
        group, raw, duration = self.get(_PROFILE)
        start = self._begins(raw) if group in self.get(_GROUPS) else None
        urgent = start is not None and 0 <= self.model.clock.now() - start < duration
        return _EMERGENCY if urgent else _NORMAL

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute == _IN_EMERGENCY:
            return encode(BOOLEAN, self._in_force() == _EMERGENCY)
        return super().read(who, self._in_force() if attribute == _ACTIVE else attribute)

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        super().check(who, attribute, value)
        if _ACTIVE <= attribute <= _EMERGENCY:
            _check_threshold(value)
        elif attribute == _PROFILE:
            self._begins(value[1])

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        super().write(who, self._in_force() if attribute == _ACTIVE else attribute, encoded)

    def leave(self, now: int, time: int) -> None:
        if self._since is not None:
            self._since += time - now

    def crossed(self, value: float, time: int) -> "Sequence[Script]":
        over = value > decode(self.get(self._in_force()))
        if over == bool(self.values.get(STATE)):
            self._since = None
            return ()
        if self._since is None:
            self._since = time
        if time - self._since < self.get(_MIN_OVER if over else _MIN_UNDER):
            return ()
        self._since = None
        self.put(STATE, over)
        return [self.get(_ACTIONS)[not over]]
