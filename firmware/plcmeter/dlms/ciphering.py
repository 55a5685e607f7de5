"""Global, dedicated and general ciphering of xDLMS APDUs (IEC 62056-5-3, 5.4.6 and 5.4.8)."""

import struct

from micropython import const

from ..codec import equal
from ..codec.axdr import Reader, length
from ..codec.gcm import Gcm
from ..trace import Drop
from . import acse, errors
from .conformance import GENERAL_PROTECTION
from .keys import (
    AUTHENTICATION,
    BROADCAST,
    UNICAST,
    Exhausted,
    OldCounter,
    fingerprint,
    sender_title,
)
from .transfer import Stream, fit

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..cosem.interfaces import Data
    from .association import Association

    Former = tuple[bytes, bytes, int] | None  # as Association.former

_AUTHENTICATED = const(0x10)
_ENCRYPTED = const(0x20)
_BOTH = const(0x30)
_BROADCAST_KEY = const(0x40)
_GENERAL_GLO = const(0xDB)
_GENERAL_DED = const(0xDC)
_DATA_NOTIFICATION = const(0x0F)
_EXCEPTION_RESPONSE = const(0xD8)
_GMAC = const(5)
_TAG_SIZE = const(12)
_OBJECT = const(1)  # its place in an Access
_PIECE = const(256)
_MAX_COUNTED = const(65536)


def _ciphered_tag(tag: int, dedicated: bool) -> int:
    return tag + ((8 if tag >= 0xC0 else 32) << dedicated)


class Protection:
    """How a request was protected, and so how its reply will be.

    It keeps the keys of that moment: a key transfer is answered under the old ones.
    """

    counter: int | None = None  # the reply's, if it was drawn early

    def __init__(self, who: "Association", control: int, general: bool, dedicated: bool) -> None:
        self.who = who
        self.control = control & _BOTH
        self.broadcast = control & _BROADCAST_KEY
        self.general = general
        self.dedicated = dedicated
        values = who.account.keys.values
        self.key: bytes = who.dedicated_key if dedicated else values[UNICAST]  # type: ignore[assignment]
        self.authentication_key = values[AUTHENTICATION]

    def room(self, size: int) -> int:
        """The longest APDU that is at most `size` bytes once protected."""
        return fit(size - (10 if self.general else 1)) - self._overhead()

    def ready(self) -> bool:
        """Whether there is a counter for the reply, and one for the f(CtoS) that it may hold."""
        who = self.who
        gmac = who.challenges and who.account.mechanism == _GMAC and not self.dedicated
        try:
            who.server.keys.reserve(self.key, 2 if gmac else 1)
        except Exhausted:
            return False
        return True

    def draw(self, renewed: bool) -> None:
        """Take the reply's counter now: before the keys change, or once they are `renewed`."""
        server = self.who.server
        if renewed:
            self.key, _, self.authentication_key = self.who.account.keys.values
            self.dedicated, self.counter = False, None
        if self.counter is None and self.ready():
            self.counter = server.counters.next_counter(self.key)

    def _overhead(self) -> int:
        return 5 + _TAG_SIZE if self.control & _AUTHENTICATED else 5

    def apply(self, apdu: "Data") -> "Data":
        """Protect bytes, or a Stream without holding it whole."""
        if isinstance(apdu, bytes):
            # An ExceptionResponse has no ciphered tag of its own.
            if apdu[0] == _EXCEPTION_RESPONSE:
                if not self.who.conformance & GENERAL_PROTECTION:
                    return apdu
                self.general = True
            return b"".join(list(self._seal(len(apdu), apdu, None)))
        # The length goes in front, so a long value is produced twice: first only to count it.
        size = counted = 0
        for part in apdu.parts:
            if not isinstance(part, tuple):
                size += len(part)
                continue
            if counted > _MAX_COUNTED:
                reason = "a ciphered list has over %d bytes to count first" % _MAX_COUNTED
                raise errors.Refusal(errors.TOO_LONG, reason)
            read, access = part[1]
            pieces, times = iter(read(*access)), 1
            even = getattr(access[_OBJECT], "EVEN_ROWS", False)
            if even:  # An array's header and then rows of one length, so the first will do.
                head = next(pieces)
                size += len(head)
                times = Reader(head[1:]).length()
            for piece in pieces:
                size += times * len(piece)
                counted += len(piece)
                if even:
                    break
        return Stream([(self._seal(size, apdu.take(_PIECE), apdu), None)])

    def _seal(self, size: int, piece: bytes, rest: Stream | None) -> "Iterator[bytes]":
        server, control = self.who.server, self.control
        if self.general:
            yield bytes((_GENERAL_GLO + self.dedicated, 8)) + server.title
        else:
            yield bytes((_ciphered_tag(piece[0], self.dedicated),))
        counter, self.counter = self.counter, None
        if counter is None:
            counter = server.counters.next_counter(self.key)
        header = struct.pack(">BI", control, counter)
        gcm = Gcm(self.key, server.title + header[1:], header[:1] + self.authentication_key)
        yield length(size + self._overhead()) + header
        while piece:
            size -= len(piece)
            if control & _ENCRYPTED:
                yield gcm.encrypt(piece)
            else:
                gcm.associate(piece)
                yield piece
            piece = rest.take(_PIECE) if rest else b""
        if size:
            raise Drop("the value changed its length while it was sent")
        if control & _AUTHENTICATED:
            yield gcm.tag()


def decipher(
    who: "Association", apdu: bytes, former: "Former" = None
) -> "tuple[bytes, Protection]":
    """The plain APDU and its protection, if it is authentic and no replay."""
    if apdu[0] >= _GENERAL_GLO:
        who.require(GENERAL_PROTECTION)
    try:
        return _decipher(who, Reader(apdu), former)
    except errors.Refusal:
        raise
    except (Drop, OSError) as error:
        raise errors.Refusal(errors.DECIPHERING, "not deciphered: " + errors.explain(error), error)


def _decipher(who: "Association", reader: Reader, former: "Former") -> "tuple[bytes, Protection]":
    keys = who.account.keys
    tag = reader.u8()
    general = tag >= _GENERAL_GLO
    dedicated = tag == _GENERAL_DED or 0x40 < tag < 0x60 or 0xD0 <= tag < 0xD8
    title = sender_title(who, reader.take(reader.length()) if general else b"")
    content = reader.take(reader.length())
    reader.end()
    control = content[0] if content else 0
    if control & 0x8F or not control & _BOTH or (dedicated and control & _BROADCAST_KEY):
        raise Drop("security control %02X" % control)
    # Before all else: a frame without a tag must not get as far as the counters or the store.
    who.check_policy(control)
    protection = Protection(who, control, general, dedicated)
    last = who.dedicated_counter if dedicated else -1
    if former:
        # Its own counter would let through what the keys in force have refused as a replay.
        if protection.broadcast or former[:2] == (protection.key, protection.authentication_key):
            raise Drop("it is old or wrong under the keys in force")
        protection.key, protection.authentication_key, last = former
    key = keys.values[BROADCAST] if protection.broadcast else protection.key
    if not key:
        raise Drop("there is no %s key" % ("dedicated" if dedicated else "broadcast"))
    end = len(content) - (_TAG_SIZE if control & _AUTHENTICATED else 0)
    if end <= 5:
        raise Drop("cut short")
    gcm = Gcm(key, title + content[1:5], content[:1] + protection.authentication_key)
    plain = content[5:end]
    if control & _ENCRYPTED:
        plain = gcm.decrypt(plain)
    else:
        gcm.associate(plain)
    if control & _AUTHENTICATED and not equal(content[end:], gcm.tag()):
        raise Drop("wrong authentication tag: the keys or the system title differ")
    if not general and tag != _ciphered_tag(plain[0], dedicated):
        raise Drop("tag %02X holds another kind of APDU" % tag)
    counter = int.from_bytes(content[1:5], "big")
    if counter <= last:
        raise OldCounter("frame counter %d is old" % counter)
    if not former:
        letter = "d" if dedicated else "b" if protection.broadcast else "u"
        sender = fingerprint(key + title) if dedicated else title
        letter = letter if control & _AUTHENTICATED else letter.upper()
        name, sap = letter + sender.hex(), who.account.device.sap
        # The logical devices share the counters, and a broadcast is one frame for them all.
        takers = who.server.takers
        if dedicated:
            keys = who.server.keys  # They count what is sent under it, so they must know it.
        shared = (keys, name, counter) in takers and sap not in takers
        if not (shared or (who.unproven is not None and keys.accept_in_doubt(name, counter))):
            keys.accept(letter, name[1:], counter, key)
        if who.server.broadcast:
            who.server.takers = takers + ((keys, name, counter), sap)
        if who.unproven is not None and not dedicated:
            who.unproven = name
    if dedicated:
        who.dedicated_counter = counter
    return plain, protection


def open_release(who: "Association", information: bytes) -> Protection:
    """Check the InitiateRequest of an RLRQ; return the protection for the RLRE."""
    try:
        plain, protection = decipher(who, information)
    except Drop:
        # Common clients go on with the keys that they have just replaced. They may, to release.
        if not who.former:
            raise
        plain, protection = decipher(who, information, who.former)
    acse.initiate_request(plain)
    if who.opening:
        protection.control = who.opening.control | who.account.policy
    return protection


def protect_unsolicited(who: "Association", apdu: bytes) -> bytes:
    general = apdu[0] == _DATA_NOTIFICATION  # It has no ciphered tag of its own.
    if general:
        who.require(GENERAL_PROTECTION)
    return Protection(who, who.account.policy, general, False).apply(apdu)  # type: ignore[no-any-return]
