"""The original DLMS, IEC 61334-4-41. docs/legacy-vde.md describes it."""

from micropython import const

from .context import reveals_key
from .handler import Handler

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...cosem.model import Model
    from ...dlms.interfaces import Channel
    from ...interfaces import Settings
    from .context import Context


class Profile:
    """Holds the VDE, and serves it to clients whose DLMS PDUs come bare on a link."""

    def __init__(self, model: "Model", settings: "Settings") -> None:
        self.vde = Handler(model.devices[settings["sap"]], settings)
        self.max_request: int = settings["max_pdu"]

    def exposed(self) -> "list[str]":
        return self.vde.exposed(self.vde.settings["routes"])

    def open(self, channel: "Channel", client: int) -> "_Bare":
        # An address proves nothing, so the caller is not authenticated.
        return _Bare(self.vde.open(self.vde.vaa_for(client)), channel, client)


class _Bare:
    def __init__(self, context: "Context", channel: "Channel", client: int) -> None:
        self._context = context
        self._channel = channel
        self._client = client

    def receive(self, lsdu: bytes, broadcast: int) -> bytes | None:
        self._context.limit = self._channel.max_apdu
        self._log("rx", None if reveals_key(lsdu) else lsdu)
        reply = self._context.receive(lsdu, bool(broadcast))
        return self._log("tx", reply) if reply else None

    def pending(self) -> None:
        return None

    def notification(self) -> bytes | None:
        self._context.limit = self._channel.max_apdu
        report = self._context.notification()
        return self._log("tx", report) if report else None

    def close(self) -> None:
        self._context.close()

    def _log(self, event: str, pdu: bytes | None) -> bytes | None:
        self._context.vde.trace.log("vde", event, pdu, "client %d", self._client)
        return pdu
