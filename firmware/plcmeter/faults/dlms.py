"""Faults of the application layer. A channel calls these hooks before and after each request."""

from micropython import const

from ..cosem.model import AccessError
from ..dlms.control import _Rejection
from ..dlms.errors import NO_ASSOCIATION, SILENCE, Refusal
from ..dlms.transfer import Stream

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from . import Faults
    from .kind import Kind

_AARQ = const(b"\x60")
_RLRQ = const(b"\x62")
_LONG_GET_ABORTED = const(15)  # and long-action-aborted
_GENERAL_BLOCK = const(0xE0)
_GENERAL_ABORT = const(b"\xe0\x80\0\0\0\0\0")


def kinds() -> "list[Kind]":
    from ..checking import integer
    from .kind import Kind, aarq, association, blocks, layer

    block = 2, integer(2, 65535)
    return layer("dlms", association) + [
        Kind("dlms.abort", blocks, per_object=True, keys={"block": block}),
        Kind("dlms.refuse", aarq, keys={"diagnostic": (1, integer(1, 14))}),
        Kind("service_not_allowed", aarq, chance=0.5),
        Kind("transfer_aborts", blocks, per_object=True, keys={"block": block}),
    ]


class Hooks:
    """Other modules add to `before` (channel, who, APDU) and `after` (channel, who, reply)."""

    epoch = 0  # how often the power has come back
    _fresh = False  # until the request has named its first object

    def __init__(self, faults: "Any") -> None:
        self._faults: Faults = faults
        self.before: list[Any] = []
        self.after: list[Any] = []
        faults.receive, faults.answer = self.receive, self.answer

    def receive(self, channel: "Any", who: "Any", apdu: bytes) -> None:
        faults, tag = self._faults, apdu[:1]
        if not hasattr(channel, "again"):
            self._adopt_channel(channel)
        channel.again = None
        if who and not hasattr(who, "named"):
            self._adopt(who)
        # The later blocks of a transfer name no object.
        running = who and tag not in (_AARQ, _RLRQ) and (who.general or any(who.transfers))
        faults.objects = who.named if running else ()
        self._fresh = True
        for hook in self.before:
            hook(channel, who, apdu)
        if faults.ignores("dlms"):
            raise Refusal(SILENCE, "ignored on request")
        if tag == _AARQ and faults.fire("service_not_allowed", "the AARQ gets an exception"):
            raise Refusal(NO_ASSOCIATION, "refused on request")
        for transfer in who.transfers if running else ():
            if isinstance(transfer, Stream):
                self._adopt_stream(transfer)
            elif transfer and self._aborts(transfer.number + 1):
                # No block follows this one, so the service ends the upload in its own words.
                transfer.number = -2

    def answer(self, channel: "Any", who: "Any", reply: "Any") -> "Any":
        for hook in self.after:
            reply = hook(channel, who, reply)
        if not reply:
            return None
        reply = self._send(channel, who, reply)
        if who and not reply:  # The rest of a burst of general blocks goes on.
            return channel.pending(who.client, who.account.device.sap)
        return reply

    def _aborts(self, block: int) -> bool:
        fire, effect = self._faults.fire, "the transfer ends at block %d" % block
        return bool(
            fire("dlms.abort", effect, "block", block)
            + fire("transfer_aborts", effect, "block", block)
        )

    def _send(self, channel: "Any", who: "Any", reply: bytes) -> bytes | None:
        if reply[0] == _GENERAL_BLOCK and self._aborts(reply[2] << 8 | reply[3]):
            who.general, reply = None, _GENERAL_ABORT
        copies = self._faults.copies("dlms")
        channel.again = reply if copies > 1 else None
        return reply if copies else None

    def _adopt_channel(self, channel: "Any") -> None:
        # The class's methods are looked up late, since a trace may replace them.
        def add(who: "Any") -> None:
            for entry in self._faults.fire("dlms.refuse", "a good AARQ is refused"):
                raise _Rejection(entry["diagnostic"], "on request")
            who.epoch = self.epoch
            type(channel).add(channel, who)

        def pending(client: int, sap: int) -> "Any":
            block, channel.again = channel.again, None
            while not block:
                block = type(channel).pending(channel, client, sap)
                who = channel.find(client, sap, False)
                if not (block and who):
                    break
                self._faults.objects = getattr(who, "named", ())
                block = self._send(channel, who, block)
            return block

        channel.add, channel.pending = add, pending

    def _adopt_stream(self, stream: "Any") -> None:
        def take(size: int) -> bytes:
            if self._aborts(stream.number + 1):
                raise AccessError(_LONG_GET_ABORTED, "aborted on request")
            return Stream.take(stream, size)

        stream.take = take

    def _adopt(self, who: "Any") -> None:
        def enter(obj: "Any", index: int, verb: str, value: bytes | None = None) -> "Any":
            if self._fresh:
                self._fresh, who.named = False, set()
            who.named.add(obj.logical_name)
            self._faults.objects = who.named
            device = type(who).enter(who, obj, index, verb, value)
            view = self._faults.hooks.get("view")
            return view.device(device, obj, verb) if view else device

        who.named, who.enter = (), enter
