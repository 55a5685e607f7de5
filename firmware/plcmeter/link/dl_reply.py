"""DL-Update-Reply and DL-Reply, which carry unsolicited APDUs (IEC 62056-8-3 12.6).

The control codes are unconfirmed. Their one table is the setting mac.dl_reply.
"""

from micropython import const

from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Collection

    from ..interfaces import Settings
    from ..trace import Trace
    from .mac import Mac
    from .mac_frame import MacFrame

_MAX_WAITING = const(4)
_MAX_LEFT = const(8)  # more, of associations that end: as many as the server queues


class Replies:
    """Each L-SAP offers one APDU to any client. The next takes its place once it was fetched."""

    def __init__(
        self, settings: "Settings", trace: "Trace", mac: "Mac", saps: "Collection[int]"
    ) -> None:
        self._settings = settings
        self._trace = trace
        self._mac = mac
        self._saps = saps
        self._waiting: list[tuple[int, bytes]] = []
        self._fetched: dict[int, bytes] = {}

    def full(self, ending: bool) -> bool:
        return len(self._waiting) >= _MAX_WAITING + _MAX_LEFT * ending

    def add(self, sap: int, apdu: bytes) -> None:
        self._waiting.append((sap, apdu))

    def update(self, sap: int, apdu: bytes) -> None:
        most = self._settings["max_frame_length"] - 3
        if sap not in self._saps:
            raise ValueError("there is no logical device %r" % sap)
        if len(apdu) > most:
            raise ValueError("an APDU of %d bytes exceeds the LLC's %d" % (len(apdu), most))
        self._waiting = [(other, kept) for other, kept in self._waiting if other != sap]
        self._fetched.pop(sap, None)
        if apdu:
            self.add(sap, bytes(apdu))

    def offered(self) -> "dict[int, bytes]":
        """What a DL-Reply would get now, by L-SAP."""
        offered = dict(self._fetched)
        for sap, apdu in reversed(self._waiting):
            offered[sap] = apdu
        return offered

    def serve(self, request: "MacFrame") -> None:
        if len(request.sdu) < 3:
            raise Drop("a DL-Reply request has 3 bytes, not %d" % len(request.sdu))
        _, sap, client = request.sdu[:3]
        if request.destination != self._mac.address or sap not in self._saps:
            raise Drop("DL-Reply: not for one logical device of ours alone")
        self._trace.frame("llc", "rx", request.sdu, "DL-Reply, L-SAP %02X to %02X", client, sap)
        apdu = self.offered().get(sap, b"")
        if (sap, apdu) in self._waiting:
            self._waiting.remove((sap, apdu))
            if self._settings["dl_reply"]["keep_fetched"]:
                self._fetched[sap] = apdu
        control = self._settings["dl_reply"]["response" if apdu else "no_data"]
        sdu = bytes((control, client, sap)) + apdu
        self._trace.frame("llc", "tx", sdu, "DL-Reply, L-SAP %02X to %02X", sap, client)
        self._mac.reply(request, sdu)
