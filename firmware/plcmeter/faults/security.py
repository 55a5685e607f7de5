"""Faults of frame counters and tags, and quirks of ciphering and HLS."""

import hashlib

from micropython import const

from ..dlms.conformance import GENERAL_PROTECTION
from ..dlms.transfer import Stream
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from ..cosem.model import CosemObject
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
    """For its meter's server, this also stands in for the module `ciphering`."""

    _closing = False

    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        server = faults.meter.server
        self._keys, self._ciphering = server.keys, server.ciphering
        if server.keys:
            self._last = server.keys._sent
            self._next_counter = server.keys.next_counter
            server.keys.next_counter = self.next_counter
        if server.ciphering:
            server.ciphering = self
            faults.hooks["dlms"].after.append(self._close)
        if server.hls:
            self._mechanism_2 = server.hls.mechanism_2
            server.hls.mechanism_2 = self.mechanism_2

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._ciphering, name)

    def next_counter(self, key: bytes) -> "Any":
        keys, fire = self._keys, self._faults.fire
        if self._last > 0 and fire("security.repeat", "the last frame counter is used again"):
            return self._last
        # The real counter moves, and is stored as ever: a jump leads to no repeat later.
        for entry in fire("security.jump", "the frame counter jumps"):
            step = max(0, min(entry["by"], _MAX_COUNTER - 1 - keys._highest))
            keys._sent += step
            keys._highest += step
        self._last = self._next_counter(key)
        return self._last

    def mechanism_2(self, challenge: bytes, secret: bytes) -> "Any":
        if self._faults.fire("makers_hls", "SHA-256 instead of AES"):
            return hashlib.sha256(secret + challenge).digest()[:16]
        return self._mechanism_2(challenge, secret)

    def decipher(self, who: "Any", apdu: bytes) -> "Any":
        try:
            plain, protection = self._ciphering.decipher(who, apdu)
        except Drop as refusal:
            if "frame counter" in str(refusal):
                self._closing = bool(self._faults.fire("old_counter_closes", "no reply"))
            raise
        return plain, self._adopt(protection)

    def open_release(self, who: "Any", information: bytes) -> "Any":
        return self._adopt(self._ciphering.open_release(who, information))

    def protect_unsolicited(self, who: "Any", apdu: bytes) -> "Any":
        faults = self._faults
        if apdu[0] == _DATA_NOTIFICATION and faults.fire("push_encrypted_segments", "no tag"):
            who.require(GENERAL_PROTECTION)
            return self._ciphering.Protection(who, _ENCRYPTED, True, False).apply(apdu)
        faults.objects = ()
        return self._break_tag(self._ciphering.protect_unsolicited(who, apdu), who.account.policy)

    def _adopt(self, protection: "Any") -> "Any":
        seal = protection.apply

        def apply(apdu: "Any") -> "Any":
            wording = self._faults.hooks.get("wording")
            if wording and isinstance(apdu, bytes):
                apdu = wording.block(protection.who, apdu)
            sealed = seal(apdu)
            return sealed if sealed is apdu else self._break_tag(sealed, protection.control)

        protection.apply = apply
        return protection

    def _break_tag(self, sealed: "Any", control: int) -> "Any":
        if control & _AUTHENTICATED and self._faults.fire("security.tag", "a bit is flipped"):
            return _flip(sealed) if isinstance(sealed, bytes) else Stream([(_flip_end(sealed),)])
        return sealed

    def _close(self, channel: "Any", who: "Any", reply: "Any") -> "Any":
        if not self._closing:
            return reply
        self._closing = False
        self._faults.hang_up = True
        channel.close()
        return None


def _flip(data: bytes) -> bytes:
    return data[:-1] + bytes((data[-1] ^ 1,))


def _flip_end(stream: Stream) -> "Iterator[bytes]":
    while stream.longer(256):
        yield stream.take(256)
    yield _flip(stream.take(256))
