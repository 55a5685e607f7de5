"""Other readings of the MAC frame, whose standard (IEC 61334-5-1) was not at hand.

PSDUs are translated as they enter and leave, so all else sees frames in the default form, and
only a station that needs this pays for it.
"""

from micropython import const

from ..codec.checksums import fcs24
from ..phy import PSDU_SIZE
from .mac import Mac
from .mac_frame import NS_CODES, SUBFRAME_SIZE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..interfaces import Settings
    from ..trace import Trace

# Places in a first PSDU.
_CODE = const(2)
_CREDITS = const(4)


class Translator:
    """One direction of one station. Bits that came wrong stay wrong, for the MAC to judge."""

    def __init__(self, settings: "Settings", outward: bool) -> None:
        """`settings` are those of the MAC."""
        dialect = settings["dialect"]
        codes = dialect["ns_codes"] or NS_CODES
        self._codes = list(zip(NS_CODES, codes) if outward else zip(codes, NS_CODES))
        later = dialect["later_indicator"]
        self._indicator: int = 0 if later is None else later ^ settings["frame_indicator"]
        self._fcs_differs = not dialect["fcs_covers_credits"]
        self._next = self._until = 0  # the slots of the next subframe, and after the last
        self._fcs = 0

    def translate(self, slot: int, psdus: bytes | bytearray) -> bytes:
        """The PSDUs of consecutive slots, from `slot` on."""
        data = bytearray(psdus)
        for at in range(0, len(data), PSDU_SIZE):
            if slot == self._next < self._until:
                _flip(data, at, 2, self._indicator)
            else:
                self._until = slot + self._begin(data, at)
            slot = self._next = slot + 1
            if slot == self._until:
                _flip(data, at + PSDU_SIZE - 3, 3, self._fcs)
        return bytes(data)

    def _begin(self, data: bytearray, at: int) -> int:
        """Translate a first subframe. Returns the number of subframes, or 0 for a bad NS."""
        found = data[at + _CODE] << 8 | data[at + _CODE + 1]
        for i, (old, new) in enumerate(self._codes):
            if bin(found ^ old * 0x101).count("1") <= 3:
                _flip(data, at + _CODE, 2, (old ^ new) * 0x101)
                if self._fcs_differs:  # The FCS is linear, so this is the credits' share of it.
                    alone = bytearray((i + 1) * SUBFRAME_SIZE - 5)
                    alone[0] = data[at + _CREDITS]
                    self._fcs = fcs24(alone, 0, len(alone))
                return i + 1
        _flip(data, at + _CODE, 2, found)  # It must not pass for one of the other side's codes.
        return 0


def translation(settings: "Settings", outward: bool) -> "Callable[[int, bytes], bytes]":
    """As `Translator.translate`, also for a MAC that has no dialect."""
    return Translator(settings, outward).translate if settings["dialect"] else lambda _, data: data


def _flip(data: bytearray, at: int, size: int, bits: int) -> None:
    for i in range(size):
        data[at + i] ^= bits >> 8 * (size - 1 - i) & 255


class DialectMac(Mac):
    def __init__(self, config: "Settings", trace: "Trace") -> None:
        super().__init__(config, trace)
        self._inward = Translator(config, False)
        self._outward = Translator(config, True)

    def take(self, slot: int, psdu: bytes | bytearray) -> bytes | None:
        return Mac.take(self, slot, self._inward.translate(slot, psdu))

    def transmit(self, slot: int) -> bytes | None:
        burst = Mac.transmit(self, slot)
        return burst and self._outward.translate(slot, burst)
