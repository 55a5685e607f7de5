"""A customer port: HDLC that also sends, with no client, the pushes by HDLC and by M-Bus."""

from micropython import const

from ..cosem.push import DESTINATION
from ..dlms.errors import explain
from ..dlms.pushing import Push
from ..link.hdlc_frame import join_address
from .hdlc import HdlcLink

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.interfaces import Encoded
    from ..cosem.push import PushSetup
    from .interfaces import Pushing

# Transport services
_HDLC = const(5)
_MBUS = const(6)
# A long frame (EN 13757-2) from the master to all, as IEC 62056-7-3 fills it.
_SND_UD = const(0x53)
_BROADCAST = const(0xFF)
_FINAL = const(0x10)  # in the CI field, whose low bits count the segments


class CustomerLink(HdlcLink):
    def __init__(self, meter: "Pushing") -> None:
        super().__init__(meter.config["hdlc"], meter.env, meter.server)
        self._meter = meter
        self._waiting: list[tuple[int, Push]] = []
        meter.model.couriers += (self.carry,)

    def carry(self, setup: "PushSetup", kind: int, body: "Encoded") -> bool:
        service, _, _ = setup.get(DESTINATION)
        if service not in (_HDLC, _MBUS):
            return False
        push = Push(self._meter.server, setup, kind, body, False)
        kept = [entry for entry in self._waiting if entry[1].setup is not setup]
        if len(kept) < len(self._waiting):
            self._meter.env.trace.drop("push", "the last push has not left yet, and is replaced")
        self._waiting = kept + [(service, push)]
        return True

    def output(self) -> bytes | None:
        answer = super().output()
        if answer or not self._waiting:
            return answer
        frames: list[bytes] = []
        while self._waiting:
            service, push = self._waiting.pop(0)
            try:
                for apdu in push.apdus():
                    frames += self._mbus(push, apdu) if service == _MBUS else self._ui(push, apdu)
            except Exception as error:
                self._meter.env.trace.drop("push", "not sent: %s", explain(error))
        return b"".join(frames) or None

    def _ui(self, push: Push, apdu: bytes) -> "list[bytes]":
        settings = self._meter.config["hdlc"]
        source = join_address(push.sap, settings["address"])
        return self.station.unsolicited(push.client, apdu, source, settings["max_info_transmit"])

    def _mbus(self, push: Push, apdu: bytes) -> "list[bytes]":
        size, injector = self._meter.config["serial"]["mbus_segment"], self.station.injector
        frames = []
        for start in range(0, len(apdu), size):
            number = start // size
            control = number & 15 | (_FINAL if start + size >= len(apdu) else 0)
            body = bytes((_SND_UD, _BROADCAST, control, push.sap & 255, push.client))
            body += apdu[start : start + size]
            frame = (
                bytes((0x68, len(body), len(body), 0x68)) + body + bytes((sum(body) & 255, 0x16))
            )
            self._meter.env.trace.frame("mbus", "tx", frame, "segment %d of a push", number)
            frames.append(injector.emitted(frame) if injector else frame)
        return frames
