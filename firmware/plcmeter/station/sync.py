"""A server's synchronisation: found by a subframe, confirmed by a good frame, and lost."""

from micropython import const

from ..link.mac_frame import ALL_PHYSICAL
from ..phy import SLOT_BITS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Line

LOST = const(0)
_FOUND = const(1)
CONFIRMED = const(2)

# Why it is lost, in the order of desynchronization_listing.
PHYSICAL = const(0)
NOT_ADDRESSED = const(1)
_FRAME_NOT_OK = const(2)
WRITE_REQUEST = const(3)
WRONG_INITIATOR = const(4)
CAUSES = const(
    ("physical_layer", "not_addressed", "frame_not_ok", "write_request", "wrong_initiator")
)

MAX_INITIATORS = const(8)  # in each list of counters


class Sync:
    def __init__(self, line: "Line") -> None:
        self.state = LOST
        self.losses = [0] * len(CAUSES)
        # By initiator: how often it was confirmed, and the frames to all stations.
        self.confirmations: dict[int, int] = {}
        self.broadcasts: dict[int, int] = {}
        self.since = 0  # when the timer of this state started
        self._line = line

    def find(self) -> None:
        self.state = _FOUND
        self.since = self._line.env.now

    def confirm(self, slot: int, initiator: int, destination: int) -> None:
        if self.state != CONFIRMED:
            _count(self.confirmations, initiator)
        if destination == ALL_PHYSICAL and initiator:
            _count(self.broadcasts, initiator)
        self.state = CONFIRMED
        self.keep(slot)

    def keep(self, slot: int) -> None:
        """Restart time_out_frame_not_OK, from when the line is free again."""
        line = self._line
        busy = (line.mac.free - slot - 1) * SLOT_BITS // line.config["line"]["baud"]
        if line.env.now + busy > self.since:
            self.since = line.env.now + busy

    def lose(self, cause: int) -> None:
        line = self._line
        self.state = LOST
        self.losses[cause] += 1
        line.hold_grid = False
        line.call = None
        if cause != WRITE_REQUEST:  # whose reply is still to be sent
            line.mac.forget()
        if line.env.trace.sink:
            line.env.trace.info("mac", "synchronisation is lost: %s", CAUSES[cause])

    def poll(self, searching: bool) -> None:
        line = self._line
        config = line.config["mac"]
        if self.state == CONFIRMED:
            cause, timeout = _FRAME_NOT_OK, config["frame_not_ok_timeout"]
        elif searching:  # IEC 62056-8-3 10.7.2.3 asks for 3 to 5 s.
            cause, timeout = PHYSICAL, line.config["ciase"]["search_confirmation_timeout"]
        else:
            cause, timeout = PHYSICAL, config["confirmation_timeout"]
        if self.state and 0 < timeout <= line.env.now - self.since:
            self.lose(cause)


def _count(counts: "dict[int, int]", initiator: int) -> None:
    if initiator not in counts and len(counts) >= MAX_INITIATORS:
        del counts[min(counts, key=counts.get)]  # type: ignore[arg-type]
    counts[initiator] = counts.get(initiator, 0) + 1
