"""Quirks in what makes a request a confirmed one: its own bit, or the frame that carries it."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.association import Association
    from ..dlms.server import Channel
    from . import Faults
    from .kind import Kind

_AARQ = const(b"\x60")


def kinds() -> "list[Kind]":
    from .kind import DLMS, HDLC_CARRIERS, Kind, association

    return [
        Kind("unconfirmed_in_i_frames", association, (DLMS,), HDLC_CARRIERS, always=True),
        Kind("answers_unconfirmed", association, (DLMS,), always=True),
    ]


class Hooks:
    _confirming = False  # as the link had it

    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        faults.hooks["dlms"].before.insert(0, self._overrule)  # A later one may raise.
        faults.hooks["dlms"].after.append(self._restore)

    def _overrule(self, channel: "Channel", who: "Association | None", apdu: bytes) -> None:
        fire, self._confirming = self._faults.fire, channel.confirming
        if channel.confirming:
            channel.confirming = not fire("unconfirmed_in_i_frames", "its bit decides on a reply")
        elif apdu[:1] != _AARQ:
            channel.confirming = bool(fire("answers_unconfirmed", "its bit does not count"))

    def _restore(
        self, channel: "Channel", who: "Association | None", reply: bytes | None
    ) -> bytes | None:
        channel.confirming = self._confirming
        return reply
