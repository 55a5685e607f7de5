"""A push that needs no open association: to a dialled destination, or on a customer port."""

from micropython import const

from ..trace import Drop
from . import notifications
from .association import Association
from .server import Channel

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.interfaces import Encoded
    from ..cosem.push import PushSetup
    from .interfaces import Tap
    from .server import Server

_CONFIRMED = const(0x40000000)  # in long-invoke-id-and-priority
_CONFIRM = const(0x10)  # data-notification-confirm, of later editions of IEC 62056-5-3
_GENERAL_GLO = const(0xDB)


class Push:
    """One DataNotification, as if its client had a pre-established association.

    Raises Drop if it cannot be made.
    """

    def __init__(
        self, server: "Server", setup: "PushSetup", kind: int, body: "Encoded", confirmed: bool
    ) -> None:
        self.setup = setup
        self.client, self.sap = setup.client, setup.device.sap
        self.confirmed = confirmed
        account = server.account(self.client, self.sap)
        if not account:
            raise Drop("no association is configured with device %d" % self.sap)
        self._who = Association(Channel(server, 0), account, account.contexts[-1])
        self._kind = kind
        self._data = notifications.join(body, server.max_transfer)
        setup.sent = setup.sent + 1 & 0xFFFFFF
        number = setup.sent | _CONFIRMED if confirmed else setup.sent
        self._body = notifications.data_notification(server, account, number, kind, self._data)

    def apdus(self) -> "list[bytes]":
        """What is sent. Only this spends a frame counter."""
        who = self._who
        apdus = list(notifications.prepare(who, notifications.DATA_NOTIFICATION, self._body))
        tap: Tap | None = getattr(who.server.trace.sink, "apdu_tap", None)
        for apdu in apdus if tap else ():
            tap.note(who.channel, "tx", self.client, self.sap, apdu, False)  # type: ignore[union-attr]
        return apdus

    def may_confirm(self, client: int, sap: int, apdu: bytes) -> bool:
        tag = _GENERAL_GLO if self._who.account.policy else _CONFIRM
        return self.confirmed and (client, sap, apdu[:1]) == (self.client, self.sap, bytes((tag,)))

    def check_confirmation(self, apdu: bytes) -> None:
        """Raises Drop or Refusal unless it confirms this push."""
        if apdu[0] == _GENERAL_GLO:
            apdu, _ = self._who.ciphering().decipher(self._who, apdu)
        if apdu[0] != _CONFIRM or apdu[2:5] != self._body[1:4]:
            raise Drop("it does not confirm push %d" % int.from_bytes(self._body[1:4], "big"))

    def queue(self) -> None:
        """Leave it for the associations of its client instead."""
        self._who.server.notify(self.client, self.sap, self._kind, self._data)
