"""Faults on the power line: of the MAC, both LLCs and the CIASE."""

from micropython import const

from ..link.mac_frame import payload
from ..phy import SLOT_BITS
from ..station import ci_pdu as ci

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Container, Iterator

    from ..cosem.model import CosemObject
    from ..link.mac_frame import MacFrame
    from . import Faults, Subject
    from .kind import Kind

_PDUS = {
    ci.DISCOVER: "discover",
    ci.REGISTER: "register",
    ci.PING_REQUEST: "ping",
    ci.REPEATER_CALL: "repeater_call",
    ci.CLEAR_ALARM: "clear_alarm",
}


def kinds() -> "list[Kind]":
    from ..checking import ConfigError, choice
    from .kind import Kind, layer, power_line

    def connectionless(meter: "Subject", objects: "list[CosemObject]") -> str:
        return "" if "connectionless" in meter.config["llc"] else "the connectionless LLC"

    def answered(value: object) -> object:
        pdu = any_pdu(value)
        if pdu not in ("discover", "ping"):
            raise ConfigError("only discover and ping have a reply")
        return pdu

    on = ("line",)
    any_pdu = choice("discover", "ping", "register", "repeater_call", "clear_alarm")
    return (
        layer("mac", power_line, carriers=on)
        + [Kind("mac.corrupt", power_line, carriers=on, per_object=True)]
        + layer("llc", connectionless, carriers=on)
        + layer("ciase", power_line, (), on, {"pdu": (None, answered)}, {"pdu": (None, any_pdu)})
    )


class _Note:
    """Of a frame in the MAC's queue."""

    def __init__(self, corrupt: bool, objects: "Container[bytes]") -> None:
        self.corrupt = corrupt
        self.objects = objects


def concerned(note: object) -> "Container[bytes]":
    """The objects that a burst concerns."""
    return note.objects if isinstance(note, _Note) else ()


class Hooks:
    """A MacInjector. It is not on the way from a request to the objects, nor on its stack."""

    sent: object = None  # the note on the last burst
    queued: "Callable[[], None] | None" = None  # told when frames have been queued
    _objects: "Container[bytes]" = ()  # of the last frame that was queued
    _frame: "MacFrame | None" = None  # that of the last CI-PDU
    _pdu: str | None = None
    _delay = 0  # ms, for all the frames of one reply
    _heard = 0  # when the last frame for us came

    def __init__(self, faults: "Faults") -> None:
        line = faults.meter.line
        assert line
        self._faults = faults
        self._line = line
        line.mac.injector = self
        line.ciase.screen = self._screen

    def hears(self) -> bool:
        return not self._faults.dark

    def accepts(self, frame: bytes) -> bool:
        faults = self._faults
        faults.begin()
        self._delay, self._heard = 0, self._line.env.now
        sdu = payload(frame)
        # An RR asks for more of the last reply.
        if 8 < len(sdu) < 13 and sdu[0] == 0x7E and sdu[-4] & 3 == 1:
            faults.objects = self._objects
        return not faults.deaf or not (
            faults.ignores("mac") or (sdu and faults.ignores("llc" if sdu[0] >> 7 else "hdlc"))
        )

    def _screen(self, frame: "MacFrame", pdu: bytes) -> bool:
        self._frame, self._pdu = frame, _PDUS.get(pdu[0])
        return not (self._pdu and self._faults.ignores("ciase", self._pdu))

    def sending(self, sdu: bytes) -> "Iterator[tuple[bytes, int]]":
        faults, line = self._faults, self._line
        unsolicited = not line.serving
        if unsolicited:
            faults.begin()
            self._delay = 0
        self._objects = faults.objects
        pdu = self._pdu if line.serving is self._frame else None
        sdus: list[bytes] = []
        for _ in range(faults.copies("ciase", pdu) if pdu else 1):
            sdus += [sdu] * faults.copies("llc") if sdu[0] >> 7 else faults.hdlc_frames(sdu)
        for each in sdus:
            copies = faults.copies("mac")
            self._delay, faults.delay = max(self._delay, faults.delay), 0
            # The MAC counts from the last frame, which for a notification is some time ago.
            since = 1000 * (line.env.now - self._heard) if unsolicited and self._delay else 0
            bits = -(-(self._delay + since) * line.config["line"]["baud"] // 1000)
            for _ in range(copies):
                yield each, -(-bits // SLOT_BITS)
        if self.queued:
            self.queued()

    def note(self) -> _Note:
        corrupt = self._faults.fire("mac.corrupt", "a bit of the FCS is flipped")
        return _Note(bool(corrupt), self._faults.objects)

    def transmit(self, burst: bytearray, size: int, note: object) -> None:
        self.sent = note
        if isinstance(note, _Note) and note.corrupt:
            # The MAC has made an FCS for each copy.
            for end in range(size, len(burst) + 1, size):
                burst[end - 1] ^= 1
