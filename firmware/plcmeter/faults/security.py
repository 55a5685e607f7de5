"""Faults of frame counters and tags, and quirks of ciphering and HLS."""

import hashlib

from micropython import const

from ..dlms.conformance import GENERAL_PROTECTION
from ..dlms.errors import Refusal
from ..dlms.transfer import Stream

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..cosem.interfaces import Data
    from ..cosem.model import CosemObject
    from ..dlms.association import Association
    from ..dlms.interfaces import Sealer
    from ..dlms.server import Channel
    from . import Faults, Subject
    from .kind import Kind

_AUTHENTICATED = const(0x10)
_ENCRYPTED = const(0x20)
_DATA_NOTIFICATION = const(0x0F)
_HLS = const(2)  # the mechanism
_MAX_COUNTER = 0xFFFFFFFF


def kinds() -> "list[Kind]":
    from ..checking import integer
    from .kind import DLMS, SOCKETS, Kind

    def counters(meter: "Subject", objects: "list[CosemObject]") -> str:
        return "" if meter.server.keys else "an association with ciphering or hls_gmac"

    def ciphering(meter: "Subject", objects: "list[CosemObject]") -> str:
        return "" if meter.server.ciphering else "an association with ciphering"

    def hls(meter: "Subject", objects: "list[CosemObject]") -> str:
        found = [each for each in meter.server.accounts if each.mechanism == _HLS]
        return "" if found else "an association with hls"

    by = 1000, integer(1, _MAX_COUNTER)
    return [
        Kind("security.jump", counters, (DLMS,), per_object=True, keys={"by": by}),
        Kind("security.repeat", counters, (DLMS,), per_object=True),
        Kind("security.tag", ciphering, (DLMS,), per_object=True),
        Kind("old_counter_closes", ciphering, (SOCKETS, DLMS)),
        Kind("makers_hls", hls, (DLMS,), always=True),
    ]


class Hooks:
    """This wraps its server's `counters`, `ciphering` and HLS mechanism 2."""

    _closing = False

    def __init__(self, faults: "Faults") -> None:
        self.faults = faults
        server = faults.meter.server
        self._keys, self._ciphering = server.keys, server.ciphering
        if server.keys:
            self._last = server.keys.sent
            server.counters = self
        if server.ciphering:
            server.ciphering = self
            faults.hooks["dlms"].after.append(self._close)
        if server.hls:
            self._mechanism_2 = server.hls.mechanism_2
            server.hls.mechanism_2 = self.mechanism_2

    def next_counter(self, key: bytes) -> int:
        keys, fire = self._keys, self.faults.fire
        if self._last > 0 and fire("security.repeat", "the last frame counter is used again"):
            return self._last
        # The real counter moves, and is stored as ever: a jump leads to no repeat later.
        for entry in fire("security.jump", "the frame counter jumps"):
            step = max(0, min(entry["by"], _MAX_COUNTER - 1 - max(keys.sent, keys.highest)))
            keys.sent += step
            keys.highest += step
        self._last = keys.next_counter(key)
        return self._last

    def mechanism_2(self, challenge: bytes, secret: bytes) -> bytes:
        if self.faults.fire("makers_hls", "SHA-256 instead of AES"):
            return hashlib.sha256(secret + challenge).digest()[:16]
        return self._mechanism_2(challenge, secret)

    def decipher(self, who: "Association", apdu: bytes) -> "tuple[bytes, Sealer]":
        try:
            plain, protection = self._ciphering.decipher(who, apdu)
        except Refusal as refusal:
            from ..dlms.keys import OldCounter  # A meter with only HLS lacks the module.

            if isinstance(refusal.cause, OldCounter):
                self._closing = bool(self.faults.fire("old_counter_closes", "no reply"))
            raise
        return plain, _Sealer(self, who, protection)

    def open_release(self, who: "Association", information: bytes) -> "Sealer":
        return _Sealer(self, who, self._ciphering.open_release(who, information))

    def protect_unsolicited(self, who: "Association", apdu: bytes) -> bytes:
        faults = self.faults
        if apdu[0] == _DATA_NOTIFICATION and faults.fire("push_encrypted_segments", "no tag"):
            from ..dlms.ciphering import Protection

            who.require(GENERAL_PROTECTION)
            sealer: Sealer = Protection(who, _ENCRYPTED, True, False)
            return sealer.apply(apdu)
        faults.objects = ()
        sealed = self._ciphering.protect_unsolicited(who, apdu)
        return _flip(sealed) if self.breaks_tag(who.account.policy) else sealed

    def breaks_tag(self, control: int) -> bool:
        return bool(
            control & _AUTHENTICATED and self.faults.fire("security.tag", "a bit is flipped")
        )

    def _close(
        self, channel: "Channel", who: "Association | None", reply: bytes | None
    ) -> bytes | None:
        if not self._closing:
            return reply
        self._closing = False
        self.faults.hang_up = True
        channel.close()
        return None


class _Sealer:
    """Wraps the protection of one request."""

    def __init__(self, hooks: Hooks, who: "Association", inner: "Sealer") -> None:
        self._hooks = hooks
        self._who = who
        self._inner = inner
        self.control, self.broadcast = inner.control, inner.broadcast

    def room(self, size: int) -> int:
        return self._inner.room(size)

    def ready(self) -> bool:
        return self._inner.ready()

    def draw(self, renewed: bool) -> None:
        self._inner.draw(renewed)

    def apply(self, apdu: "Data") -> "Data":
        wording = self._hooks.faults.hooks.get("wording")
        if wording and isinstance(apdu, bytes):
            apdu = wording.block(self._who, apdu)
        sealed = self._inner.apply(apdu)
        if sealed is apdu or not self._hooks.breaks_tag(self.control):
            return sealed
        return _flip(sealed) if isinstance(sealed, bytes) else Stream([(_flip_end(sealed), None)])


def _flip(data: bytes) -> bytes:
    return data[:-1] + bytes((data[-1] ^ 1,))


def _flip_end(stream: Stream) -> "Iterator[bytes]":
    while stream.longer(256):
        yield stream.take(256)
    yield _flip(stream.take(256))
