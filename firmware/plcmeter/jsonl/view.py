"""One APDU as it was on the wire and, if it is ciphered, in plain. Both without secrets."""

from micropython import const

from ..codec.axdr import Reader
from ..dlms import acse
from ..trace import Drop
from .secrets import Request, answer, cut

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..dlms.server import Channel
    from ..interfaces import Json
    from ..trace import Record

_AUTHENTICATED = const(0x10)
_ENCRYPTED = const(0x20)
_BROADCAST_KEY = const(0x40)
_TAG_SIZE = const(12)
_GENERAL_GLO = const(0xDB)
_GENERAL_DED = const(0xDC)
_CALLING_TITLE = const(0xA6)
_PASSWORD = const(0xAC)
_USER_INFORMATION = const(0xBE)
# Text that cannot be deciphered may not be ciphered at all. It is shown only in an
# InitiateRequest or a GET that has no room for anything more.
_ROOM = {0x21: 15, 0xC8: 13, 0xD0: 13}


def _harmless(tag: int, value: bytes) -> bool:
    """Whether a field of an AARQ or RLRQ is a flag, a number, a title or an object identifier."""
    if tag in (0xA2, _CALLING_TITLE):
        return value[:2] in (b"\4\6", b"\4\x08") and len(value) == 2 + value[1]
    if tag in (0xA1, 0x8B):
        return value[:-1] in (b"\6\7" + acse.CONTEXT, acse.MECHANISM)
    return tag in (0x80, 0x8A, 0xA3, 0xA4, 0xA5, 0xA7, 0xA8, 0xA9) and len(value) <= 3


class View:
    """It holds the keys and titles of the moment at which it was made."""

    def __init__(self, channel: "Channel", client: int, sap: int, broadcast: int) -> None:
        server = channel.server
        who, account = channel.find(client, sap, broadcast), server.account(client, sap)
        general = who.general if who else None
        self.time = server.trace.time
        self.device = account.device if account else None
        self.collecting = bool(general and not general.stream)
        self.replying = bool(who and (any(who.transfers) or (general and general.stream)))
        self.secret = False  # whether the request may hold a secret
        self._ours = server.title
        self._theirs = (
            (who and who.title) or (account and account.title) or channel.initiator_title
        )
        keys = (account or server).keys
        self._keys: list[Json] = list(keys.values) if keys else [None, None, b""]
        self._dedicated_key = who.dedicated_key if who else None
        self._former = who.former if who else None
        self._sending = self._answering = False
        self._record: Record = {}

    def request(self, apdu: bytes) -> "Record":
        self._sending, self.secret = False, True
        return self._show(apdu)

    def reply(self, apdu: bytes, secret: bool) -> "Record":
        self._sending, self._answering = True, secret
        return self._show(apdu)

    def _show(self, apdu: bytes) -> "Record":
        record = self._record = {}
        record["wire"] = self._acse(apdu) if b"\x60" <= apdu < b"\x64" else self._xdlms(apdu)
        return record

    def _acse(self, apdu: bytes) -> str:
        reader, text = Reader(apdu), cut(apdu[:1], 1)
        try:
            reader.u8()
            if reader.length() == 0 == len(apdu) - reader.position:
                text = cut(apdu, len(apdu))
            while reader.position < len(apdu):
                tag = reader.u8()
                value = reader.take(reader.length())
                if tag == _USER_INFORMATION:
                    inner = acse.unwrap(value, 4)
                    rest = self._xdlms(inner)
                elif self._sending or _harmless(tag, value):
                    rest = ""
                    if tag == _CALLING_TITLE and not self._sending:
                        self._theirs = value[2:]
                elif tag == _PASSWORD:  # A client may send one where a challenge belongs.
                    rest = cut(acse.unwrap(value, 0x80), 0)
                elif tag in (0x9D, 0xA2, 0xA3, 0xA6, 0xA7):
                    rest = cut(value, 0)
                else:
                    break
                head = apdu[len(text) // 2 : reader.position - len(rest) // 2]
                text += cut(head, len(head)) + rest
        except Drop:
            pass
        return (text + "XX" * len(apdu))[: 2 * len(apdu)]

    def _plain(self, apdu: bytes) -> "tuple[str, bool]":
        """The APDU in hex, and whether it makes sense."""
        if self._sending:
            return answer(apdu) if self._answering else cut(apdu, len(apdu)), True
        request = Request(apdu, self.device)
        self.secret = request.secret
        return request.text, request.sound

    def _xdlms(self, apdu: bytes) -> str:
        tag = apdu[0] if apdu else 0
        if not (0x20 < tag < 0x60 or 0xC8 <= tag < 0xD8 or tag in (_GENERAL_GLO, _GENERAL_DED)):
            return self._plain(apdu)[0]
        reader = Reader(apdu)
        try:
            reader.u8()
            given = reader.take(reader.length()) if tag >= _GENERAL_GLO else b""
            content = reader.take(reader.length())
            reader.end()
        except Drop:
            content = b""
        control = content[0] if content else 0
        end = len(content) - (_TAG_SIZE if control & _AUTHENTICATED else 0)
        if control & 0x8F or not control & 0x30 or end <= 5 or len(given) not in (0, 6, 8):
            return cut(apdu, len(apdu) if self._sending else 1)
        title = given or (self._ours if self._sending else self._theirs)
        if title:
            title = (title + b"\0\0")[:8]
            self._record["sender"] = cut(title, 8)
        start = len(apdu) - len(content) + 5
        if not control & _ENCRYPTED:
            text = self._record["plain"] = self._plain(content[5:end])[0]
            # The tag would let anyone with the keys try out passwords.
            tail = cut(content[end:], 0 if "X" in text else _TAG_SIZE)
            return cut(apdu[:start], start) + text + tail
        for plain in self._deciphered(tag, title, content, end) if title else ():
            text, sound = self._plain(plain)
            if sound or control & _AUTHENTICATED:
                self._record["plain"] = text
                return cut(apdu, len(apdu))
        self.secret = True
        return cut(apdu, len(apdu) if self._sending or end - 5 <= _ROOM.get(tag, 0) else start)

    def _deciphered(self, tag: int, title: bytes, content: bytes, end: int) -> "Iterator[bytes]":
        """The text under each key that may be the right one. No counter is checked or moved."""
        control = content[0]
        unicast, broadcast, authentication = self._keys
        dedicated = tag == _GENERAL_DED or 0x40 < tag < 0x60 or 0xD0 <= tag < 0xD8
        key = (
            self._dedicated_key
            if dedicated
            else broadcast
            if control & _BROADCAST_KEY
            else unicast
        )
        step = (8 if tag >= 0xC0 else 32) << dedicated
        for pair in (key, authentication), self._former:
            if pair and pair[0]:
                from ..codec.gcm import Gcm

                gcm = Gcm(pair[0], title + content[1:5], content[:1] + pair[1])
                plain = gcm.decrypt(content[5:end])
                if control & _AUTHENTICATED:
                    if gcm.tag() == content[end:]:
                        yield plain
                elif tag >= _GENERAL_GLO or plain[0] + step == tag:
                    yield plain
