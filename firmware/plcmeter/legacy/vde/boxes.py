"""The message box (10.1.3)."""

from micropython import const

from ...codec.axdr import OCTETS, U8, U16, decode, encode
from ...cosem.model import READ, READ_WRITE, TEMPORARY_FAILURE, VALUE, AccessError
from .stored import Stored

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...cosem.interfaces import Who
    from ...cosem.model import LogicalDevice
    from ...interfaces import Settings

_SHAPE = (OCTETS, U8, U16)
_MAX_MESSAGES = const(16)


class MessageBox(Stored):
    """The handler passes what is written straight on to the read queue, for any client to read."""

    ATTRIBUTES = (("queue", _SHAPE, READ_WRITE, None),)

    def __init__(self, device: "LogicalDevice", settings: "Settings") -> None:
        super().__init__(device, "box.%04X" % settings["name"], {"messages": settings["messages"]})
        self.public = settings["public"]
        self.overrides = {"manager": {VALUE: READ_WRITE if settings["writable"] else READ}}
        self._size: int = settings["size"]

    def _free(self, messages: "list[str]") -> int:
        used = sum([len(message) for message in messages]) // 2
        return max(self._size - used, 0) if len(messages) < _MAX_MESSAGES else 0

    def peek(self, skip: int) -> bytes:
        """What a Read gives once `skip` messages have been taken."""
        messages = self.state("messages")[skip:]
        first = bytes.fromhex(messages[0]) if messages else b""
        return encode(_SHAPE, (first, len(messages), self._free(messages[1:])))

    def pop(self) -> None:
        self.keep(messages=self.state("messages")[1:])

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        message, _, _ = decode(encoded)
        messages = self.state("messages")
        if max(len(message), 1) > self._free(messages):
            raise AccessError(TEMPORARY_FAILURE, "the message box is full")
        self.keep(messages=messages + [message.hex()])
