"""The connectionless LLC of IEC 61334-4-32: control, destination L-SAP, source L-SAP."""

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..dlms.server import Channel
    from ..station.powerline import PowerLine
    from .dl_reply import Replies
    from .mac_frame import MacFrame

DL_DATA = const(0x90)

# IEC 62056-8-3 Tables 8 and 11.
CIASE_LSAP = const(0x00)
REPORT_LSAP = const(0xFD)
ALL_LSAP = const(0xFF)

_MAX_INITIATORS = const(4)


class ConnectionlessLlc:
    replies: "Replies | None" = None

    def __init__(self, line: "PowerLine") -> None:
        self._line = line
        # An association is named by both MAC addresses and both L-SAPs (IEC 62056-8-3 Table 12).
        self._channels: list[tuple[int, Channel]] = []

    def receive(self, frame: "MacFrame") -> None:
        line = self._line
        if frame.sdu[0] == line.meter.config["mac"]["dl_reply"]["request"]:
            line.admit(frame)
            self.channel(frame.source)
            self.poll()
            self._replies().serve(frame)
            return
        if len(frame.sdu) < 4:
            raise Drop("%d bytes are too few for an LLC header and a PDU" % len(frame.sdu))
        control, sap, client = frame.sdu[:3]
        pdu = frame.sdu[3:]
        if control != DL_DATA:
            raise Drop("LLC control byte %02X is not DL-Data" % control)
        line.env.trace.frame("llc", "rx", frame.sdu, "DL-Data, L-SAP %02X to %02X", client, sap)

        if sap in (CIASE_LSAP, REPORT_LSAP):

            def wrap(reply: bytes, report: bool) -> bytes:
                return self._wrap(REPORT_LSAP if report else client, CIASE_LSAP, reply)

            line.ciase.receive(frame, client, pdu, wrap)
            return

        line.admit(frame)
        channel = self.channel(frame.source)
        if sap == ALL_LSAP or frame.destination != line.mac.address:
            for device in line.saps if sap == ALL_LSAP else (sap,):
                channel.receive(client, device, pdu, True)
            return
        reply = channel.receive(client, sap, pdu)
        while reply:
            line.mac.reply(frame, self._wrap(client, sap, reply))
            reply = channel.pending(client, sap)

    def update_reply(self, sap: int, apdu: bytes) -> None:
        """DL-Update-Reply: what DL-Reply gives from now on. An empty APDU clears it (12.6)."""
        self._replies().update(sap, apdu)

    def poll(self) -> None:
        for _, channel in self._channels:
            while not (self.replies and self.replies.full()):
                found = channel.notification()
                if not found:
                    break
                self._replies().add(found[1], found[2])

    def reset(self) -> None:
        self.replies = None
        while self._channels:
            self._channels.pop()[1].close()

    def channels(self) -> "list[tuple[Any, Channel]]":
        """Each channel, after the JSON value from which `channel` opens it again."""
        return self._channels

    def channel(self, initiator: int) -> "Channel":
        size = self._line.meter.config["mac"]["max_frame_length"] - 3
        for address, channel in self._channels:
            if address == initiator:
                channel.resize(size)
                return channel
        if len(self._channels) >= _MAX_INITIATORS:
            address, channel = self._channels.pop(0)
            self._line.env.trace.info("llc", "too many initiators: %03X is forgotten", address)
            channel.close()
        channel = self._line.open_channel(size)
        self._channels.append((initiator, channel))
        return channel

    def _replies(self) -> "Replies":
        if not self.replies:
            from . import dl_reply

            self.replies = dl_reply.Replies(self._line)
        return self.replies

    def _wrap(self, destination: int, source: int, pdu: bytes) -> bytes:
        sdu = bytes((DL_DATA, destination, source)) + pdu
        text = "DL-Data, L-SAP %02X to %02X"
        self._line.env.trace.frame("llc", "tx", sdu, text, source, destination)
        return sdu
