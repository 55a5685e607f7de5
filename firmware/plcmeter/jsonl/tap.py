"""Watches the APDUs that enter and leave a server whose trace has a Tap as its sink."""

import sys

from micropython import const

from ..codec.axdr import Reader
from ..dlms.server import Channel
from ..trace import Drop
from .secrets import cut
from .view import View

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..trace import Record

_GENERAL_BLOCK = const(0xE0)
_LAST = const(0x80)
_MOST_JOINED = 0xFFFF if sys.maxsize >> 32 else 4096  # A board has little room.


class Tap:
    def __init__(self) -> None:
        self.links = 0

    def write(self, record: "Record") -> None:
        raise NotImplementedError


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

    def note(self, tap: Tap, view: View, event: str, apdu: bytes, remark: str) -> None:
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

    def _whole(self, tap: Tap, view: View, event: str, apdu: bytes, remark: str) -> None:
        if event == "rx":
            record = view.request(apdu)
            self.secret = view.secret or (self.secret and view.replying)
        else:
            record = view.reply(apdu, self.secret)
        self._write(tap, view, event, remark, record)

    def _write(self, tap: Tap, view: View, event: str, remark: str, record: "Record") -> None:
        text = "client %(client)d to device %(sap)d"
        if event == "tx":
            text = "device %(sap)d to client %(client)d"
        record.update(self.names)
        record.update(time=view.time, layer="apdu", event=event, text=text % record + remark)
        tap.write(record)


def _note(
    channel: "Any", names: "Any", event: str, apdu: bytes, view: View | None = None
) -> View | None:
    # `names` are the client, the SAP and whether it is a broadcast.
    tap = channel.server.trace.sink
    if not isinstance(tap, Tap):
        return None
    try:
        if getattr(channel, "tapped", (None,))[0] is not tap:
            tap.links += 1
            channel.tapped = tap, tap.links, {}
        _, link, talks = channel.tapped
        view = view or View(channel, *names)
        talk = talks.get(names) or _Talk(link, names[0], names[1])
        if view.device:
            talks[names] = talk
        talk.note(tap, view, event, bytes(apdu), ", broadcast" * names[2])
    except Exception as error:  # For want of memory, say. The meter goes on.
        try:  # noqa: SIM105
            channel.server.trace.info("apdu", "not traced: %s", type(error).__name__)
        except Exception:
            pass
    return view


# The methods are replaced on the class. So a trace can begin on channels that are already open,
# and a meter that never imports this module pays nothing.
_receive, _pending, _notification = Channel.receive, Channel.pending, Channel.notification


def receive(
    self: Channel, client: int, sap: int, apdu: bytes, broadcast: bool = False
) -> bytes | None:
    # The view keeps the keys of this moment, as a key transfer is answered under the old ones.
    view = _note(self, (client, sap, broadcast), "rx", apdu)
    reply = _receive(self, client, sap, apdu, broadcast)
    if reply and view:
        _note(self, (client, sap, broadcast), "tx", reply, view)
    return reply


def pending(self: Channel, client: int, sap: int) -> bytes | None:
    block = _pending(self, client, sap)
    if block:
        _note(self, (client, sap, False), "tx", block)
    return block


def notification(self: Channel) -> "tuple[int, int, bytes] | None":
    found = _notification(self)
    if found:
        _note(self, (found[0], found[1], False), "tx", found[2])
    return found


Channel.receive = receive  # type: ignore[method-assign]
Channel.pending = pending  # type: ignore[method-assign]
Channel.notification = notification  # type: ignore[method-assign]
