"""Watches the APDUs that enter and leave a server whose trace is in JSON Lines."""

import sys

from micropython import const

from ..codec.axdr import Reader
from ..trace import Drop
from .secrets import cut
from .view import View

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..dlms.server import Channel
    from ..trace import Record

_GENERAL_BLOCK = const(0xE0)
_LAST = const(0x80)
_MOST_JOINED = 0xFFFF if sys.maxsize >> 32 else 4096  # A board has little room.


class _Blocks:
    """The general blocks of one APDU from number `first` on. They may come in any order."""

    def __init__(self, first: int = 1) -> None:
        self.first = first
        self._pieces: dict[int, bytes] = {}
        self._size = self._last = 0

    def add(self, control: int, number: int, data: bytes) -> bytes | None:
        """The APDU, when its last missing block comes."""
        pieces = self._pieces
        if number < self.first or self._size > _MOST_JOINED:
            return None
        if number not in pieces:
            self._size += len(data)
            pieces[number] = data
        # A block that is sent again may be marked last although others follow it (Figure 33).
        if control & _LAST and number == max(pieces):
            self._last = number
        whole = None
        if self._size <= _MOST_JOINED:
            if len(pieces) != self._last + 1 - self.first or max(pieces) != self._last:
                return None
            whole = b"".join([pieces[n] for n in sorted(pieces)])
        self._pieces, self._size = {}, _MOST_JOINED + 1  # It takes no more.
        return whole


class _Talk:
    """What the tap remembers of one client and one logical device on one channel."""

    def __init__(self, link: int, client: int, sap: int) -> None:
        self.names = {"link": link, "client": client, "sap": sap}
        self.secret = False  # whether replies may answer a challenge
        self.requests, self.replies = _Blocks(), _Blocks()

    def note(self, tap: "Tap", view: View, event: str, apdu: bytes, remark: str) -> None:
        if apdu[:1] != b"\xe0":
            self._whole(tap, view, event, apdu, remark)
            return
        reader = Reader(apdu)
        try:
            _, control, number, _ = reader.u8(), reader.u8(), reader.u16(), reader.u16()
            data = reader.take(reader.length())
            reader.end()
        except Drop:
            self._write(tap, view, event, remark, {"wire": cut(apdu, 1)})
            return
        # Until a request is whole, there is no telling what it holds.
        shown = len(apdu) - len(data) * (event == "rx" or self.secret)
        self._write(tap, view, event, remark, {"wire": cut(apdu, shown)})
        if not data:
            if event == "tx":  # Our acknowledgements are numbered along with the reply.
                self.replies = _Blocks(number + 1)
            return
        if event == "rx":
            self.secret = True
            if not view.collecting:
                self.requests, self.replies = _Blocks(), _Blocks()
            whole = self.requests.add(control, number, data)
        else:
            if number == 1:
                self.replies = _Blocks()
            whole = self.replies.add(control, number, data)
        if whole and whole[0] != _GENERAL_BLOCK:
            self._whole(tap, view, event, whole, ", joined from general blocks")

    def _whole(self, tap: "Tap", view: View, event: str, apdu: bytes, remark: str) -> None:
        if event == "rx":
            record = view.request(apdu)
            self.secret = view.secret or (self.secret and view.replying)
        else:
            record = view.reply(apdu, self.secret)
        self._write(tap, view, event, remark, record)

    def _write(self, tap: "Tap", view: View, event: str, remark: str, record: "Record") -> None:
        text = "client %(client)d to device %(sap)d"
        if event == "tx":
            text = "device %(sap)d to client %(client)d"
        record.update(self.names)
        record.update(time=view.time, layer="apdu", event=event, text=text % record + remark)
        tap.write(record)


class Tap:
    """Gives `write` a record of each APDU that a channel shows it."""

    def __init__(self, write: "Callable[[Record], None]") -> None:
        self.write = write
        self._links = 0

    def note(
        self,
        channel: "Channel",
        event: str,
        client: int,
        sap: int,
        apdu: bytes,
        broadcast: int,
        request: object = None,
    ) -> object:
        # A view keeps the keys of its moment, as a key transfer is answered under the old ones.
        view = request if isinstance(request, View) else None
        try:
            link = channel.tapped
            if not isinstance(link, _Link) or link.tap is not self:
                self._links += 1
                link = channel.tapped = _Link(self, self._links)
            view = view or View(channel, client, sap, broadcast)
            talk = link.talks.get((client, sap, broadcast)) or _Talk(link.number, client, sap)
            if view.device:
                link.talks[client, sap, broadcast] = talk
            talk.note(self, view, event, bytes(apdu), ", broadcast" if broadcast else "")
        except Exception as error:  # For want of memory, say. The meter goes on.
            try:  # noqa: SIM105
                channel.server.trace.info("apdu", "not traced: %s", type(error).__name__)
            except Exception:
                pass
        return view


class _Link:
    """What a tap remembers of one channel."""

    def __init__(self, tap: Tap, number: int) -> None:
        self.tap = tap
        self.number = number
        self.talks: dict[tuple[int, int, int], _Talk] = {}
