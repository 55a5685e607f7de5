"""The connectionless LLC of IEC 61334-4-32: control, destination L-SAP, source L-SAP."""

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.interfaces import Application, Channel
    from ..interfaces import Settings
    from ..trace import Trace
    from .dl_reply import Replies
    from .interfaces import Management
    from .mac import Mac
    from .mac_frame import MacFrame

DL_DATA = const(0x90)
COMMAND_BITS = const(0xF0)  # The others are a qualifier (IEC 62056-8-3 Figure 3).

# IEC 62056-8-3 Tables 8 and 11.
CIASE_LSAP = const(0x00)
REPORT_LSAP = const(0xFD)
ALL_LSAP = const(0xFF)

_MAX_INITIATORS = const(4)
_RLRQ = const(b"\x62")


def _matches(control: int, code: int | None, mask: int) -> bool:
    """Whether a control byte is a configured command. No mask takes in plain DL-Data."""
    return code is not None and control != DL_DATA and not (control ^ code) & mask


class ConnectionlessLlc:
    replies: "Replies | None" = None

    def __init__(
        self,
        settings: "Settings",
        trace: "Trace",
        mac: "Mac",
        ciase: "Management",
        server: "Application",
    ) -> None:
        """`settings` are those of the MAC."""
        self._settings = settings
        self._trace = trace
        self._mac = mac
        self._ciase = ciase
        self._server = server
        # An association is named by both MAC addresses and both L-SAPs (IEC 62056-8-3 Table 12).
        self._channels: list[tuple[int, Channel]] = []

    def receive(self, frame: "MacFrame") -> None:
        control = frame.sdu[0]
        fetch, to_all = self._settings["dl_reply"], self._settings["dl_broadcast"]
        if _matches(control, fetch["request"], fetch["mask"]):
            self._ciase.admit(frame)
            self.channel(frame.source)
            self.poll()
            self._replies().serve(frame)
            return
        if len(frame.sdu) < 4:
            raise Drop("%d bytes are too few for an LLC header and a PDU" % len(frame.sdu))
        sap, client = frame.sdu[1:3]
        pdu = frame.sdu[3:]
        broadcast = _matches(control, to_all["code"], to_all["mask"])
        if not broadcast and control & COMMAND_BITS != DL_DATA:
            raise Drop("LLC control byte %02X is not DL-Data" % control)
        self._trace.frame("llc", "rx", frame.sdu, "DL-Data, L-SAP %02X to %02X", client, sap)

        if sap in (CIASE_LSAP, REPORT_LSAP):

            def wrap(reply: bytes, report: bool) -> bytes:
                return self._wrap(REPORT_LSAP if report else client, CIASE_LSAP, reply)

            self._ciase.receive(frame, client, pdu, wrap)
            return

        self._ciase.admit(frame)
        channel = self.channel(frame.source)
        # What was raised in an association outlasts it (12.6), and this PDU may end one.
        self._collect(channel, pdu[:1] == _RLRQ)
        address = frame.broadcast() or broadcast or sap == ALL_LSAP
        if address:
            for device in self._server.saps if sap == ALL_LSAP else (sap,):
                channel.receive(client, device, pdu, address)
            return
        reply = channel.receive(client, sap, pdu)
        while reply:
            self._mac.reply(frame, self._wrap(client, sap, reply))
            reply = channel.pending(client, sap)

    def update_reply(self, sap: int, apdu: bytes) -> None:
        """DL-Update-Reply: what DL-Reply gives from now on. An empty APDU clears it (12.6)."""
        self._replies().update(sap, apdu)

    def poll(self) -> bool:
        for _, channel in self._channels:
            self._collect(channel, False)
        return False

    def reset(self) -> None:
        self.replies = None
        while self._channels:
            _, channel = self._channels.pop()
            channel.close()

    def channels(self) -> "list[tuple[int, Channel]]":
        return self._channels

    def channel(self, initiator: int) -> "Channel":
        size = self._settings["max_frame_length"] - 3
        for address, channel in self._channels:
            if address == initiator:
                channel.resize(size)
                return channel
        if len(self._channels) >= _MAX_INITIATORS:
            address, channel = self._channels.pop(0)
            self._trace.info("llc", "too many initiators: %03X is forgotten", address)
            self._collect(channel, True)
            channel.close()
        channel = self._server.open_channel(size)
        channel.initiator_title = self._ciase.initiator_title
        self._channels.append((initiator, channel))
        return channel

    def _collect(self, channel: "Channel", ending: bool) -> None:
        """Take its notifications, for DL-Reply."""
        while not (self.replies and self.replies.full(ending)):
            found = channel.notification()
            if not found:
                break
            _, sap, apdu = found
            self._replies().add(sap, apdu)

    def _replies(self) -> "Replies":
        if not self.replies:
            from . import dl_reply

            self.replies = dl_reply.Replies(
                self._settings, self._trace, self._mac, self._server.saps
            )
        return self.replies

    def _wrap(self, destination: int, source: int, pdu: bytes) -> bytes:
        sdu = bytes((DL_DATA, destination, source)) + pdu
        text = "DL-Data, L-SAP %02X to %02X"
        self._trace.frame("llc", "tx", sdu, text, source, destination)
        return sdu
