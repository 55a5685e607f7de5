"""Which bytes of a plain APDU a trace may show. The others become XX.

A byte is shown only if it is known to be harmless. So a request that is malformed, or names an
object that does not exist, is cut at the last field that made sense.
"""

from micropython import const

from ..codec.axdr import OCTETS, Reader
from ..dlms import acse
from ..dlms.association import SECRETIVE
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.model import CosemObject, LogicalDevice

_LISTS = const((2, 3))  # The attributes of an Association that are read with a selector.
_INITIATE = const(1)
_READ = const(5)
_WRITES = const((6, 22))
_GET = const(0xC0)
_SET = const(0xC1)
_ACTION = const(0xC3)
# What follows the invoke id, by form: one descriptor, a list of them, values, an optional
# parameter, a block, or a block's number.
_FORMS = {
    _GET: ("o", "n", "l"),
    _SET: ("ov", "ob", "b", "lv", "lb"),
    _ACTION: ("op", "n", "lv", "ob", "lb", "b"),
}


def cut(apdu: bytes, shown: int) -> str:
    """The first bytes in hex, and XX for each of the rest."""
    return apdu[:shown].hex().upper() + "XX" * (len(apdu) - shown)


class Request:
    """`text` is the request in hex. It is `sound` if well formed, and `secret` if cut."""

    def __init__(self, apdu: bytes, device: "LogicalDevice | None") -> None:
        self._reader = reader = Reader(apdu)
        self._device = device
        self._sure = 1  # the bytes that may be shown even if the rest is malformed
        self._most = len(apdu)  # those that may be shown if it is not
        self.sound = False
        try:
            tag = reader.u8()
            if tag == _INITIATE:
                key = acse.initiate_request(apdu)[0] or b""
                end = 3 + len(key) + (apdu[2] & 7 if key and apdu[2] > 0x7F else 0)
                self.text = cut(apdu[:end], end - len(key)) + cut(apdu[end:], len(apdu))
                self.sound, self.secret = True, bool(key)
                return
            if tag in _FORMS:
                self._by_logical_name(tag)
            elif tag == _READ or tag in _WRITES:
                self._by_short_name(tag)
            else:
                raise Drop("no request")
            reader.end()
            self.sound = True
        except Drop:
            self._most = min(self._most, self._sure)
        self.text = cut(apdu, self._most)
        self.secret = self._most < len(apdu) or not self.sound

    def _hide_the_rest(self) -> None:
        self._most = min(self._most, self._reader.position)

    def _named(self, obj: "CosemObject | None") -> bool:
        """Whether the object that was just named takes no secrets."""
        if obj and self._sure + 10 >= self._reader.position:  # with no value in between
            self._sure = self._reader.position
        return obj is not None and obj.class_id not in SECRETIVE

    def _by_logical_name(self, tag: int) -> None:
        reader = self._reader
        form = reader.u8()
        if not 0 < form <= len(_FORMS[tag]):
            raise Drop("no such form")
        parts = _FORMS[tag][form - 1]
        reader.u8()
        self._sure = 3
        harmless = True
        count = reader.length() if "l" in parts else int("o" in parts)
        for _ in range(count):
            class_id, name, index = reader.u16(), reader.take(6), reader.u8()
            obj = self._device.find(name, class_id) if self._device else None
            harmless &= self._named(obj)
            if tag != _ACTION and reader.u8():
                reader.u8()
                if not harmless and not (tag == _GET and obj and index in _LISTS):
                    self._hide_the_rest()
                reader.data()
        if "n" in parts:
            reader.u32()
        elif "b" in parts:
            reader.take(5)
            self._block()
        elif "v" in parts or ("p" in parts and reader.u8()):
            self._values(harmless, count if "l" in parts else None)

    def _by_short_name(self, tag: int) -> None:
        reader = self._reader
        count = reader.length()
        harmless = True
        for _ in range(count):
            choice = reader.u8()
            if count == 1 and choice in ((5, 6) if tag == _READ else (7,)):
                reader.take(2 if choice == 5 else 3)
                if choice == 7 and reader.take(2) != bytes((1, OCTETS)):
                    raise Drop("no octet string")
                if choice != 5:
                    self._block()
                return
            if choice not in (2, 4):
                raise Drop("no variable")
            name = reader.u16()
            found = self._device and self._device.find_short(name)
            obj, index, is_method = found or (None, 0, True)
            innocent = self._named(obj) or (tag == _READ and not is_method and index in _LISTS)
            harmless &= innocent
            if choice == 4:
                reader.u8()
                if not innocent:
                    self._hide_the_rest()
                reader.data()
        if tag != _READ:
            self._values(harmless, count)

    def _block(self) -> None:
        # A block may belong to any request. The whole value is traced when it is written.
        size = self._reader.length()
        self._hide_the_rest()
        self._reader.take(size)

    def _values(self, harmless: bool, count: int | None) -> None:
        if count is not None and (self._reader.length() != count or not count):
            raise Drop("the lists differ in length")
        if not harmless:
            self._hide_the_rest()
        for _ in range(count or 1):
            self._reader.data()


def answer(apdu: bytes) -> str:
    """A reply in hex, less whatever a method returned: that may be the answer to a challenge."""
    shown = len(apdu)
    if apdu[:1] == b"\x0c" and shown > 5:
        shown = 3
    elif apdu[:1] == b"\xc7":
        shown = {b"\1": 6, b"\2": 8, b"\3": 4}.get(apdu[1:2], shown)
    return cut(apdu, min(shown, len(apdu)))
