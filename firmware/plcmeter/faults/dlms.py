"""Faults of the application layer. The server asks these hooks at each step of a request."""

from micropython import const

from ..cosem.model import AccessError
from ..dlms.control import Rejection
from ..dlms.errors import NO_ASSOCIATION, SILENCE, Refusal
from ..dlms.transfer import Upload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..cosem.model import CosemObject
    from ..dlms.association import Association
    from ..dlms.interfaces import Device
    from ..dlms.server import Channel
    from . import Faults
    from .kind import Kind

    Before = Callable[[Channel, Association | None, bytes], None]
    After = Callable[[Channel, Association | None, bytes | None], bytes | None]

_AARQ = const(b"\x60")
_RLRQ = const(b"\x62")
_LONG_GET_ABORTED = const(15)  # and long-action-aborted
_GENERAL_BLOCK = const(0xE0)
_GENERAL_ABORT = const(b"\xe0\x80\0\0\0\0\0")
# Data-Access-Result
_RESULTS = const(b"\1\2\3\4\x09\x0b\x0c\x0d\x0e\xfa")
_RESULT_NAMES = const(
    "hardware-fault temporary-failure read-write-denied object-undefined "
    "object-class-inconsistent object-unavailable type-unmatched scope-of-access-violated "
    "data-block-unavailable other-reason"
)


def kinds() -> "list[Kind]":
    from ..checking import choice, integer
    from .kind import Kind, aarq, association, blocks, layer

    def result(value: object) -> object:
        names = dict(zip(_RESULT_NAMES.split(), _RESULTS))
        if isinstance(value, str) and value[:1].isalpha():
            return names[choice(*_RESULT_NAMES.split())(value.replace("_", "-"))]
        return integer(1, 255)(value)

    block = 2, integer(2, 65535)
    return layer("dlms", association) + [
        Kind("dlms.abort", blocks, per_object=True, keys={"block": block}),
        Kind("dlms.error", association, per_object=True, keys={"result": (250, result)}),
        Kind("dlms.refuse", aarq, keys={"diagnostic": (1, integer(1, 14))}),
        Kind("service_not_allowed", aarq, chance=0.5),
        Kind("transfer_aborts", blocks, per_object=True, keys={"block": block}),
    ]


class Hooks:
    """Other modules add to `before` (channel, who, APDU) and `after` (channel, who, reply)."""

    _fresh = False  # until the request has named its first object

    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        self.before: list[Before] = []
        self.after: list[After] = []
        faults.meter.server.hooks = self

    def receive(self, channel: "Channel", who: "Association | None", apdu: bytes) -> None:
        faults, tag = self._faults, apdu[:1]
        channel.again = None
        # The later blocks of a transfer name no object.
        running = who and tag not in (_AARQ, _RLRQ) and (who.general or any(who.transfers))
        faults.objects = who.named or () if who and running else ()
        self._fresh = True
        for hook in self.before:
            hook(channel, who, apdu)
        if faults.ignores("dlms"):
            raise Refusal(SILENCE, "ignored on request")
        if tag == _AARQ and faults.fire("service_not_allowed", "the AARQ gets an exception"):
            raise Refusal(NO_ASSOCIATION, "refused on request")
        for transfer in who.transfers if who and running else ():
            if isinstance(transfer, Upload) and self._aborts(transfer.number + 1):
                transfer.aborted = True  # The service ends it in its own words.

    def admit(self, who: "Association") -> None:
        for entry in self._faults.fire("dlms.refuse", "a good AARQ is refused"):
            raise Rejection(entry["diagnostic"], "on request")

    def access(self, who: "Association", obj: "CosemObject", verb: str) -> "Device":
        if self._fresh or who.named is None:
            self._fresh, who.named = False, set()
        who.named.add(obj.logical_name)
        # Of a list, only the items that name the object fail. HLS is left to finish.
        self._faults.objects = (obj.logical_name,)
        errors = () if who.challenges else self._faults.fire("dlms.error", "an access fails")
        self._faults.objects = who.named
        for entry in errors:
            raise AccessError(entry["result"], "on request")
        view, device = self._faults.hooks.get("view"), who.account.device
        return view.device(device, obj, verb) if view else device

    def block(self, number: int) -> None:
        if self._aborts(number):
            raise AccessError(_LONG_GET_ABORTED, "aborted on request")

    def answer(
        self, channel: "Channel", who: "Association | None", reply: bytes | None
    ) -> bytes | None:
        for hook in self.after:
            reply = hook(channel, who, reply)
        if not reply:
            return None
        # If it is dropped, the rest of a burst of general blocks goes on.
        return self._send(channel, who, reply) or self.pending(channel, who)

    def pending(self, channel: "Channel", who: "Association | None") -> bytes | None:
        block, channel.again = channel.again, None
        while not block and who and who.general:
            block = who.general.next_block()
            if not block:
                break
            self._faults.objects = who.named or ()
            block = self._send(channel, who, block)
        return block

    def _aborts(self, block: int) -> bool:
        fire, effect = self._faults.fire, "the transfer ends at block %d" % block
        return bool(
            fire("dlms.abort", effect, "block", block)
            + fire("transfer_aborts", effect, "block", block)
        )

    def _send(self, channel: "Channel", who: "Association | None", reply: bytes) -> bytes | None:
        if who and reply[0] == _GENERAL_BLOCK and self._aborts(reply[2] << 8 | reply[3]):
            who.general, reply = None, _GENERAL_ABORT
        copies = self._faults.copies("dlms")
        channel.again = reply if copies > 1 else None
        return reply if copies else None
