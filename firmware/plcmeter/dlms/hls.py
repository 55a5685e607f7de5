"""High level security: the challenge and passes 3 and 4 (IEC 62056-5-3, 5.3.4 and 5.4.8.4)."""

import hashlib
import struct

from cryptolib import aes
from micropython import const

from ..codec import equal
from ..codec.axdr import OCTETS, encode
from ..cosem.model import READ_WRITE_DENIED, AccessError
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .association import Association

_MD5 = const(3)
_SHA1 = const(4)
_GMAC = const(5)
_SHA256 = const(6)


def aes_ecb(challenge: bytes, secret: bytes) -> bytes:
    """The usual choice for mechanism 2: AES-128 of the challenge, both padded with zeros."""
    key = (secret + bytes(16))[:16]
    return aes(key, 1).encrypt(challenge + bytes(-len(challenge) % 16))


class Hls:
    """`mechanism_2` is the maker's own function(challenge, secret). Assign another at will."""

    def __init__(self, random: "Callable[[int], bytes]", size: int) -> None:
        self._random = random
        self._size = size
        self.mechanism_2: Callable[[bytes, bytes], bytes] = aes_ecb

    def challenge(self, theirs: bytes) -> bytes:
        ours = bytes(self._random(self._size))
        return ours if ours != theirs else bytes((ours[0] ^ 1,)) + ours[1:]

    def complete(self, who: "Association", response: bytes) -> bytes:
        """f(CtoS) as Data, if `response` is f(StoC). There is one try."""
        # After a failure `challenges` stays set, which bars the rest of the same request.
        if not who.challenges or who not in who.channel.associations:
            raise AccessError(READ_WRITE_DENIED, "HLS has failed")
        ctos, stoc = who.challenges
        try:
            answer = self._answer(who, ctos, stoc, response)
        except Drop as error:
            who.channel.remove(who)
            raise AccessError(READ_WRITE_DENIED, str(error))
        who.challenges = None
        who.prove()
        who.channel.changed(who, "is associated")
        return encode(OCTETS, answer)

    def _answer(self, who: "Association", ctos: bytes, stoc: bytes, response: bytes) -> bytes:
        mechanism, secret = who.account.mechanism, who.account.secret
        if mechanism == _GMAC:
            return _complete_gmac(who, ctos, stoc, response)
        if mechanism == _SHA256:
            # Each side hashes both titles, its own first, and both challenges, the other's first.
            theirs, ours = who.title or b"", who.server.title
            stoc, ctos = theirs + ours + stoc + ctos, ours + theirs + ctos + stoc
        if not equal(response, self._function(mechanism, stoc, secret)):
            raise Drop("wrong answer to the challenge")
        return self._function(mechanism, ctos, secret)

    def _function(self, mechanism: int, challenge: bytes, secret: bytes) -> bytes:
        if mechanism == _MD5:
            return hashlib.md5(challenge + secret).digest()
        if mechanism == _SHA1:
            return hashlib.sha1(challenge + secret).digest()
        if mechanism == _SHA256:
            return hashlib.sha256(secret + challenge).digest()
        return self.mechanism_2(challenge, secret)


def _complete_gmac(who: "Association", ctos: bytes, stoc: bytes, response: bytes) -> bytes:
    from ..codec.gcm import Gcm
    from .keys import sender_title

    server = who.server
    key, _, authentication_key = who.account.keys.values
    # The fresh challenge rules out a replay, so any counter will do. Clients differ: some use
    # that of the APDU around it, some the one before.
    if len(response) != 17 or response[0] != 0x10:
        raise Drop("the answer is not 10, a counter and a tag")
    associated = b"\x10" + authentication_key
    tag = Gcm(key, sender_title(who) + response[1:5], associated + stoc).tag()
    if not equal(response[5:], tag):
        raise Drop("wrong answer to the challenge")
    header = struct.pack(">BI", 0x10, server.counters.next_counter(key))
    return header + Gcm(key, server.title + header[1:], associated + ctos).tag()
