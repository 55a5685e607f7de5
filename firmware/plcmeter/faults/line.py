"""Faults on the power line: of the MAC, both LLCs and the CIASE."""

from micropython import const

from ..link.mac_frame import SUBFRAME_SIZE
from ..phy import PSDU_SIZE, SLOT_BITS
from ..station import ci_pdu as ci

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..cosem.model import CosemObject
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


class Hooks:
    """They stand beside the way from a request to the objects, so they take none of its stack."""

    _objects: "Any" = ()  # of the last frame that was queued
    _pdu: str | None = None  # the CI-PDU being served
    _delay = 0  # ms, for all the frames of one reply
    _heard = 0  # when the last frame for us came

    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        line: Any = faults.meter.line
        self._line, mac, ciase = line, line.mac, line.ciase
        self.sent_objects: Any = ()  # of the last burst
        self._take, self._send, self._transmit = mac.take, mac.send, mac.transmit
        self._receive = ciase.receive
        mac.take, mac.send, mac.transmit = self.take, self.send, self.transmit
        ciase.receive = self.receive

    def take(self, slot: int, psdu: "Any") -> "Any":
        faults = self._faults
        data = None if faults.dark else self._take(slot, psdu)
        if not data:
            return None
        faults.begin()
        self._delay, self._heard = 0, self._line.env.now
        sdu = data[7 : -3 - data[6]]
        # An RR asks for more of the last reply.
        if 8 < len(sdu) < 13 and sdu[0] == 0x7E and sdu[-4] & 3 == 1:
            faults.objects = self._objects
        if faults.deaf and (
            faults.ignores("mac") or (sdu and faults.ignores("llc" if sdu[0] >> 7 else "hdlc"))
        ):
            return None
        return data

    def receive(self, frame: "Any", lsap: int, pdu: bytes, wrap: "Any") -> None:
        self._pdu = _PDUS.get(pdu[0])
        try:
            if not (self._pdu and self._faults.ignores("ciase", self._pdu)):
                self._receive(frame, lsap, pdu, wrap)
        finally:
            self._pdu = None

    def send(self, destination: int, sdu: bytes, ic: int, dc: int = 0, wait: int = 0) -> None:
        faults, line = self._faults, self._line
        unsolicited = line._later is None
        if unsolicited:
            faults.begin()
            self._delay = 0
        self._objects = faults.objects
        sdus: list[bytes] = []
        for _ in range(faults.copies("ciase", self._pdu) if self._pdu else 1):
            sdus += [sdu] * faults.copies("llc") if sdu[0] >> 7 else faults.hdlc_frames(sdu)
        for each in sdus:
            copies = faults.copies("mac")
            self._delay, faults.delay = max(self._delay, faults.delay), 0
            # `wait` counts from the last frame, which for a notification is some time ago.
            since = 1000 * (line.env.now - self._heard) if unsolicited and self._delay else 0
            slots = -(-(self._delay + since) * line.meter.config["line"]["baud"] // 1000)
            for _ in range(copies):
                self._send(destination, each, ic, dc, wait - (-slots // SLOT_BITS))
                self._mark()
        if "phy" in faults.hooks:
            faults.hooks["phy"].plan()

    def _mark(self) -> None:
        # The pause before a slot has no time for deciding, so the queue's entry says what to do.
        faults, queue = self._faults, self._line.mac._queue
        for i, entry in enumerate(queue):
            if len(entry) == 2:
                corrupt = faults.fire("mac.corrupt", "a bit of the FCS is flipped")
                queue[i] = entry + (corrupt, faults.objects)

    def next_objects(self) -> "Any":
        """What the next burst concerns."""
        mac = self._line.mac
        own = mac._queue and not mac._repeat and len(mac._queue[0]) > 2
        return mac._queue[0][3] if own else ()

    def transmit(self, slot: int) -> "Any":
        mac = self._line.mac
        sent, entry = mac.frames_sent, mac._queue and mac._queue[0]
        burst = self._transmit(slot)
        own = mac.frames_sent != sent and len(entry) > 2
        self.sent_objects = entry[3] if own else ()
        return _spoil(burst, len(entry[1])) if own and entry[2] else burst


def _spoil(burst: bytes, frame_size: int) -> bytes:
    # The MAC makes an FCS for each copy as it sends them.
    size = frame_size // SUBFRAME_SIZE * PSDU_SIZE
    spoiled = bytearray(burst)
    end = len(burst)
    while end:
        spoiled[end - 1] ^= 1
        end -= size
    return bytes(spoiled)
