"""Both sub-layers on one link connection, and the unsolicited services of Table 12."""

from micropython import const

from ...trace import Drop
from . import apdu
from .controller import IDLE, LOCKED, Controller
from .transport import DTSAP, HEADER, NORMAL, URGENT, Transport

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    from ...codec.axdr import Data
    from ...dlms.interfaces import Channel
    from ..vde.context import Context
    from ..vde.objects import Vaa
    from .controller import Application

    class Server(Application, Protocol):
        """What all link connections share."""

        links: "list[Link]"
        vaas: list[Vaa]
        dtsap: int  # of the meter's VDE
        serial_number: bytes


# Of an unsolicitedRequest: its tag, the client type, and two lengths.
_OVERHEAD = const(9)


class Link:
    """The entity that the router feeds."""

    def __init__(self, profile: "Server", channel: "Channel", client: int) -> None:
        self.profile = profile
        self._channel = channel
        self._trace = profile.trace
        self.transport = Transport(profile.trace, profile.settings["buffer_pool"], self._aborted)
        self.controllers: dict[int, Controller] = {}  # by transport connection: eight at most
        # The client's physical address: its SAP, until an association has named another.
        self.address = client.to_bytes(2 if client > 0xFF else 1, "big")

    def receive(self, lsdu: bytes, broadcast: int) -> bytes | None:
        if broadcast:
            self._trace.drop("plus", "a broadcast: there are no unconfirmed services (4.8)")
            return None
        found = self.transport.receive(lsdu)
        if found:
            try:
                # The row is called from here, since the VDE needs most of a Pico's stack.
                row, fields = self._dispatch(*found)
                row(*fields)
            except Drop as reason:
                self._trace.drop("plus", "%s", reason)
        return self.pending()

    def pending(self) -> bytes | None:
        return self.transport.segment(NORMAL, self._max_packet())

    def notification(self) -> bytes | None:
        # One report at a time: the others wait in the VDE and take no room in the pool.
        for vaa in self.profile.vaas:
            if vaa.reports and not self.transport.sending(URGENT):
                self._unsolicited(vaa)
        return self.transport.segment(URGENT, self._max_packet())

    def close(self) -> None:
        self.profile.links.remove(self)
        self.transport.link_aborted(0)

    def send(self, connection: int, priority: int, tag: int, fields: "tuple[Data, ...]") -> None:
        if self.transport.send(connection, priority, apdu.emit(tag, fields)):
            self._trace.log("plus", "tx", None, "%s", apdu.name(tag))

    def _dispatch(self, connection: int, tsdu: bytes) -> "tuple[Callable[..., None], list[Data]]":
        if connection & DTSAP not in self.profile.vdes:
            raise Drop("EA-3: there is no DTSAP %d" % (connection & DTSAP))
        try:
            tag, fields = apdu.parse(tsdu)
        except Drop as reason:
            raise Drop("EA-1: %s" % reason)
        self._trace.log("plus", "rx", None, "%s", apdu.name(tag))
        if connection not in self.controllers:
            self.controllers[connection] = Controller(self.profile, self, connection)
        return self.controllers[connection].row(tag), fields

    def _max_packet(self) -> int:
        most: int = self.profile.settings["max_packet"] or 0xFFFF
        limit = self._channel.max_apdu
        return max(1, min(most, limit - HEADER)) if limit else most

    def _aborted(self, error: int) -> None:
        """T_ABORT.ind: store_error() and $purge(). The end of a link has no number (Table B.1)."""
        if error:
            self.profile.management.fatal_error = error
        for connection in self.controllers:
            self.controllers[connection].lock()

    def _hang_up(self) -> None:
        self._trace.info("plus", "T_ABORT.req, Strong=0")
        self.transport.abort(False)
        self._aborted(0)

    def _idle(self, client_type: int | None = None) -> int | None:
        """A connection that is Idle with the meter's VDE, for this client type or for any."""
        for connection in self.controllers:
            controller = self.controllers[connection]
            ready = controller.state == IDLE and controller.dtsap == self.profile.dtsap
            if ready and (client_type is None or controller.client_type == client_type):
                return connection
        return None

    def _unsolicited(self, vaa: "Vaa") -> None:
        """Table 12. Each link takes the reports that are its own, and leaves the others."""
        profile = self.profile
        addresses = profile.management.alarm_addresses.get(vaa.name, ())
        # check_client(): the addressee itself, or else a client at one of its addresses.
        connection = self._idle(vaa.name)
        if connection is not None:
            context = self.controllers[connection].context
            assert context  # as it is Idle
            self._report(connection, context)
            return
        for link in profile.links:
            if link._idle(vaa.name) is not None:
                return
        if self.address in addresses:
            self._alarm(vaa)
            return
        for link in profile.links:
            if link.address in addresses:
                return
        if addresses:
            # The server frees the line to call the addressee. But it cannot dial.
            for link in profile.links:
                if link._idle() is not None:
                    link._hang_up()
            vaa.reports.pop(0)
            self._trace.drop("plus", "client type %04X: InformationNotReported", vaa.name)

    def _alarm(self, vaa: "Vaa") -> None:
        """To a client that has no association of its own: the rows of Idle, Connect and Alarm."""
        profile, connection = self.profile, self._idle()
        context = profile.vdes[profile.dtsap].open(vaa.name, 0, True)
        self._report(profile.dtsap if connection is None else connection, context)
        context.close(True)
        last = all(controller.state == LOCKED for controller in self.controllers.values())
        if last and not vaa.reports:  # Dis
            self._hang_up()

    def _report(self, connection: int, context: "Context") -> None:
        profile, usual = self.profile, context.limit
        context.limit = profile.settings["buffer_pool"] - _OVERHEAD - len(profile.serial_number)
        pdu = context.notification(False)
        context.limit = usual
        if pdu:
            profile.log("tx", pdu)
            fields = profile.serial_number, context.name, pdu
            self.send(connection, URGENT, apdu.UNSOLICITED_REQUEST, fields)
        if self.transport.sending(URGENT):
            self._trace.info("plus", "client type %04X: InformationReported", context.name)
