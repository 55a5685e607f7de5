"""A server's synchronisation: found by a subframe, confirmed by a good frame, and lost."""

from micropython import const

from ..link.mac_frame import FIRST_INITIATOR, LAST_INITIATOR, NEW, NO_BODY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .powerline import PowerLine

_FOUND = const(1)
CONFIRMED = const(2)

# Why it is lost, in the order of desynchronization_listing.
_PHYSICAL = const(0)
NOT_ADDRESSED = const(1)
_FRAME_NOT_OK = const(2)
WRITE_REQUEST = const(3)
_WRONG_INITIATOR = const(4)
CAUSES = const("physical_layer not_addressed frame_not_ok write_request wrong_initiator")

_SLOT_BITS = const(360)
_WHILE_SEARCHING = const(4)  # seconds to confirm in; IEC 62056-8-3 10.7.2.3 asks for 3 to 5


class Sync:
    # Sees the initiator and the destination of each frame let in, before it confirms.
    observer: "Callable[[int, int], None] | None" = None

    def __init__(self, line: "PowerLine") -> None:
        self.state = 0
        self.losses = [0] * 5
        self._since = 0  # when the timer of this state started
        self._line = line
        line.mac.screen = self._screen

    def find(self) -> None:
        self.state = _FOUND
        self._since = self._line.env.now

    def keep(self, slot: int) -> None:
        """Restart time_out_frame_not_OK, from when the line is free again."""
        line = self._line
        busy = (line.mac.free - slot - 1) * _SLOT_BITS // line.meter.config["line"]["baud"]
        if line.env.now + busy > self._since:
            self._since = line.env.now + busy

    def lose(self, cause: int) -> None:
        line = self._line
        self.state = 0
        self.losses[cause] += 1
        line.hold_grid = False
        line.call = None
        if cause != WRITE_REQUEST:  # whose reply is still to be sent
            line.mac.forget()
        if line.env.trace.sink:
            line.env.trace.info("mac", "synchronisation is lost: %s", CAUSES.split()[cause])

    def poll(self) -> None:
        line = self._line
        config = line.meter.config["mac"]
        if self.state == CONFIRMED:
            cause, timeout = _FRAME_NOT_OK, config["frame_not_ok_timeout"]
        elif line.ciase.search and not line.ciase.locked_to:
            cause, timeout = _PHYSICAL, _WHILE_SEARCHING
        else:
            cause, timeout = _PHYSICAL, config["confirmation_timeout"]
        if self.state and 0 < timeout <= line.env.now - self._since:
            self.lose(cause)

    def _screen(self, slot: int, source: int, destination: int) -> bool:
        line = self._line
        ciase = line.ciase
        initiator = NO_BODY
        if FIRST_INITIATOR <= source <= LAST_INITIATOR:
            initiator = source
        elif FIRST_INITIATOR <= destination <= LAST_INITIATOR:
            initiator = destination
        if ciase.search and not ciase.search.admits(initiator, line.level):
            self.lose(_PHYSICAL)
            return False
        if initiator and ciase.locked_to and initiator != ciase.locked_to:
            line.env.trace.drop("mac", "locked to %03X, not to %03X", ciase.locked_to, initiator)
            self.lose(_WRONG_INITIATOR)
            return False
        if self.observer:
            self.observer(initiator, destination)
        self.state = CONFIRMED
        line.hold_grid = ciase.locked_to != NO_BODY
        self.keep(slot)
        if destination == line.mac.address != NEW:
            ciase.addressed = line.env.now
        return True
