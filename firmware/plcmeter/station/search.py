"""The Intelligent Search Initiator process (IEC 62056-8-3 10.7)."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..environment import Environment
    from ..interfaces import Settings
    from .interfaces import Registration

_MAX_HEARD = const(8)


class Search:
    """Exists while the server is NEW: in the Search phase until it is locked, then in Check."""

    def __init__(self, settings: "Settings", env: "Environment", ciase: "Registration") -> None:
        self.heard: dict[int, int] = {}  # the best level of each initiator
        self._config = settings
        self._env = env
        self._ciase = ciase
        # When search_initiator_time_out started, if it runs.
        self._since = env.now if ciase.locked_to else None

    def admits(self, initiator: int, level: int) -> bool:
        """Whether a good frame, from or to `initiator` or else NO-BODY, is to be acted on."""
        env, ciase, heard = self._env, self._ciase, self.heard
        if ciase.locked_to:
            if initiator == ciase.locked_to:
                self._since = env.now
            return True
        if not initiator:
            env.trace.drop("ciase", "searching: the frame names no initiator")
            return False
        if level > self._config["search_threshold"]:
            self._lock(initiator, env.now)
            return True
        if not heard:
            self._since = env.now
        heard[initiator] = max(level, heard.get(initiator, level))
        if len(heard) > _MAX_HEARD:
            del heard[self._ranking()[0]]
        env.trace.drop("ciase", "searching: %03X is heard at %d dBuV", initiator, level)
        return False

    def poll(self) -> None:
        env, ciase = self._env, self._ciase
        timeout = self._config["search_timeout"]
        # A loop, since time may have jumped past both phases.
        while self._since is not None and env.now >= self._since + timeout:
            expired, self._since = self._since + timeout, None
            if ciase.locked_to:
                ciase.become_new()
            elif self.heard:
                self._lock(self._ranking()[-1], expired)

    def _ranking(self) -> "list[int]":
        """The initiators heard, the weakest first."""
        return sorted(self.heard, key=lambda initiator: (self.heard[initiator], initiator))

    def _lock(self, initiator: int, now: int) -> None:
        ciase = self._ciase
        self.heard.clear()
        ciase.change(locked=True, initiator=initiator)
        self._since = ciase.addressed = now
        self._env.trace.info("ciase", "locked to %03X", initiator)
