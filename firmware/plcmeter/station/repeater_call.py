"""The RepeaterCall service (IEC 62056-8-3 10.5)."""

from micropython import const

from ..codec.axdr import Reader
from ..link.mac_frame import NEW
from ..phy import SUB_SLOTS
from ..trace import Drop
from .sync import CONFIRMED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Line, Registration
    from .sync import Sync

_THRESHOLD = const(104)


class Call:
    """Lasts `slots` from `first_slot`. `position` is our sub-slot, if we have one."""

    def __init__(
        self,
        line: "Line",
        ciase: "Registration",
        first_slot: int,
        slots: int,
        position: int | None,
        threshold: int,
    ) -> None:
        self.first_slot = first_slot
        self.slots = slots
        self.position = position
        self.threshold = threshold
        self.percent: int = line.config["ciase"]["pattern_percent"]
        self._line = line
        self._ciase = ciase
        self._heard = False

    def hear(self, level: int) -> None:
        """A pattern was heard before our turn, at `level` dBuV."""
        if level > self.threshold:
            self._heard = True

    def turn(self) -> bool:
        """Our sub-slot has come: settle the repeater status, and say whether to send."""
        line = self._line
        if self.position is None:
            return False
        if line.config["mac"]["repeater"] == "dynamic":
            repeating = not self._heard
            if repeating != line.mac.repeating:
                # Ciase.change would take longer than the few bits that are left.
                self._ciase.state = dict(self._ciase.state, repeating=repeating)
                line.mac.repeating = repeating
                line.unsaved = True
            if line.env.trace.sink:
                line.env.trace.info("ciase", "RepeaterCall: the repeater status is %s", repeating)
        return line.mac.repeating


def begin(line: "Line", sync: "Sync", ciase: "Registration", first_slot: int, pdu: bytes) -> None:
    reader = Reader(pdu[1:])
    highest, for_new = reader.u16(), reader.u8()
    threshold = reader.u8() if reader.u8() else _THRESHOLD
    reader.end()
    if highest > 0xFFF:
        raise Drop("max-addr-mac is %d, above 4095" % highest)
    if sync.state != CONFIRMED:
        raise Drop("RepeaterCall: not synchronised")
    mac = line.mac
    slots = highest // SUB_SLOTS + 1 + for_new
    # Even a server that takes no part sends no frame into the call, and expects none.
    mac.free = max(mac.free, first_slot + slots)
    sync.keep(first_slot - 1)
    line.call = None
    if line.config["mac"]["repeater"] == "never":
        raise Drop("RepeaterCall: never a repeater")
    position = None
    if mac.address != NEW:
        position = mac.address if mac.address <= highest else None
    elif for_new:
        position = highest + 1 + line.env.below(for_new * SUB_SLOTS)
    line.call = Call(line, ciase, first_slot, slots, position, threshold)
    line.env.trace.info("ciase", "RepeaterCall: %d slots, our sub-slot is %s", slots, position)
