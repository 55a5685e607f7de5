"""The built-in ciphering algorithm. The standard names none (IEC 61334-4-42 7.2.6).

A ciphered string is the sender's title, its counter, the cipher text and a tag. Title and counter
are the nonce, and also the standard's one-time copy-check field.
"""

import hashlib

from micropython import const

from ...codec import equal
from ...codec.gcm import Gcm
from ...dlms.keys import Keys
from ...trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Host

_STORE_KEY = const("security.dase")
_NONCE = const(12)
_TAG = const(12)


class AesGcm:
    """One counter serves every key, so it does not matter if a client gives a key twice."""

    OVERHEAD = _NONCE + _TAG

    def __init__(self, meter: "Host") -> None:
        self._title = meter.server.title
        # Only the counters of `Keys` are used, so it gets no key.
        settings = dict(meter.config["security"])
        for name in ("encryption", "broadcast", "authentication", "master"):
            settings[name + "_key"] = None
        self._counters = Keys(settings, meter.env.store, _STORE_KEY)

    @staticmethod
    def accepts(key: bytes) -> bool:
        return 8 <= len(key) <= 32

    def encipher(self, key: bytes, text: bytes) -> bytes:
        nonce = self._title + self._counters.next_counter(key).to_bytes(4, "big")
        gcm = _gcm(key, nonce)
        return nonce + gcm.encrypt(text) + gcm.tag()

    def decipher(self, key: bytes, ciphered: bytes) -> bytes:
        if len(ciphered) < _NONCE + _TAG:
            raise Drop("%d bytes are too few for a nonce and a tag" % len(ciphered))
        sender = ciphered[:8]
        if sender == self._title:
            raise Drop("it bears the meter's own title")
        gcm = _gcm(key, ciphered[:_NONCE])
        text = gcm.decrypt(ciphered[_NONCE:-_TAG])
        if not equal(ciphered[-_TAG:], gcm.tag()):
            raise Drop("wrong authentication tag: the keys differ, or bytes were altered")
        self._counters.accept("u", sender.hex(), int.from_bytes(ciphered[8:_NONCE], "big"))
        return text


def _gcm(key: bytes, nonce: bytes) -> Gcm:
    # COSEM builds the same nonces from counters of its own, and may have been given the same key.
    return Gcm(hashlib.sha256(b"DASE" + key).digest()[:16], nonce)
