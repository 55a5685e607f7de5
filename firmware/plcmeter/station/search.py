"""The Intelligent Search Initiator process (IEC 62056-8-3 10.7)."""

from micropython import const

from .reset import become_new
from .sync import NOT_ADDRESSED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .powerline import PowerLine

_MAX_HEARD = const(8)


class Search:
    """Exists while the server is NEW: in the Search phase until it is locked, then in Check."""

    def __init__(self, line: "PowerLine") -> None:
        self.heard: dict[int, int] = {}  # the best level of each initiator
        self._line = line
        self._config = line.meter.config["ciase"]
        # When search_initiator_time_out started, if it runs.
        self._since = line.env.now if line.ciase.locked_to else None

    def admits(self, initiator: int, level: int) -> bool:
        """Whether a good frame, from or to `initiator` or else NO-BODY, is to be acted on."""
        line, heard = self._line, self.heard
        if line.ciase.locked_to:
            if initiator == line.ciase.locked_to:
                self._since = line.env.now
            return True
        if not initiator:
            line.env.trace.drop("ciase", "searching: the frame names no initiator")
            return False
        if level > self._config["search_threshold"]:
            self._lock(initiator, line.env.now)
            return True
        if not heard:
            self._since = line.env.now
        heard[initiator] = max(level, heard.get(initiator, level))
        if len(heard) > _MAX_HEARD:
            del heard[self._ranking()[0][1]]
        line.env.trace.drop("ciase", "searching: %03X is heard at %d dBuV", initiator, level)
        return False

    def poll(self) -> None:
        line = self._line
        timeout = self._config["search_timeout"]
        # A loop, since time may have jumped past both phases.
        while self._since is not None and line.env.now >= self._since + timeout:
            expired, self._since = self._since + timeout, None
            if line.ciase.locked_to:
                become_new(line, NOT_ADDRESSED)
            elif self.heard:
                self._lock(self._ranking()[-1][1], expired)

    def _ranking(self) -> "list[tuple[int, int]]":
        return sorted([(level, initiator) for initiator, level in self.heard.items()])

    def _lock(self, initiator: int, now: int) -> None:
        ciase = self._line.ciase
        self.heard.clear()
        ciase.change(locked=True, initiator=initiator)
        self._since = ciase.addressed = now
        self._line.env.trace.info("ciase", "locked to %03X", initiator)
