"""Image transfer (class 18). An image is stored and verified, and never executed."""

import hashlib

from micropython import const

from ..codec.axdr import BITS, BOOLEAN, ENUM, I8, OCTETS, U32, encode, header
from .class_ids import IMAGE_TRANSFER
from .model import (
    READ,
    READ_WRITE,
    STATE,
    TEMPORARY_FAILURE,
    AccessError,
    CosemObject,
    ensure,
    reserve_stack,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Data, Encoded, Who

# Attributes
_BLOCK_SIZE = const(2)
_BLOCKS_STATUS = const(3)
_FIRST_MISSING = const(4)
_ENABLED = const(5)
_STATUS = const(6)
_TO_ACTIVATE = const(7)
# image_transfer_status
_INITIATED = const(1)
_VERIFIED = const(3)
_VERIFICATION_FAILED = const(4)
_ACTIVATED = const(6)
# Event codes
_READY_EVENT = const(17)
_ACTIVATED_EVENT = const(18)
_FAILED_EVENT = const(51)

_PAGE = const(1024)  # the most that is in RAM, and in one file
_MAX_BLOCKS = const(8192)
_MAX_IDENTIFIER = const(64)


class ImageTransfer(CosemObject):
    """Its state is [the identifier, the size, the block size, a bit for each block], in hex."""

    class_id = IMAGE_TRANSFER
    ATTRIBUTES = (
        ("image_block_size", U32, READ, 128),
        ("image_transferred_blocks_status", BITS, READ, None),
        ("image_first_not_transferred_block_number", U32, READ, None),
        ("image_transfer_enabled", BOOLEAN, READ_WRITE, True),
        ("image_transfer_status", ENUM, READ, 0),
        ("image_to_activate_info", [(U32, OCTETS, OCTETS)], READ, []),
    )
    METHODS = (
        ("image_transfer_initiate", (OCTETS, U32)),
        ("image_block_transfer", (U32, OCTETS)),
        ("image_verify", I8),
        ("image_activate", I8),
    )
    METHOD_OFFSET = 0x40
    max_size = 131072
    sha256: bytes | None = None  # of the only image that verifies

    def _state(self) -> "tuple[str, int, int, bytes]":
        identifier, size, block_size, bits = self.values.get(STATE) or ("", 0, 1, "")
        return identifier, size, block_size, bytes.fromhex(bits)

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute not in (_BLOCKS_STATUS, _FIRST_MISSING):
            return super().read(who, attribute)
        _, size, block_size, bits = self._state()
        if attribute == _BLOCKS_STATUS:
            return header(BITS, -(-size // block_size)) + bits
        number = 8 * (len(bits) - len(bits.lstrip(b"\xff")))
        while number < 8 * len(bits) and bits[number >> 3] & 0x80 >> number % 8:
            number += 1
        return encode(U32, number)

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        ensure(
            attribute != _BLOCK_SIZE or 16 <= value <= _PAGE, "a block is 16 to %d bytes" % _PAGE
        )

    def invoke(self, who: "Who", method: int, encoded: bytes | None) -> bytes | None:
        if not self.get(_ENABLED):
            raise AccessError(TEMPORARY_FAILURE, "image transfer is disabled")
        return super().invoke(who, method, encoded)

    def image_transfer_initiate(self, who: "Who", request: "tuple[bytes, int]") -> None:
        identifier, size = request
        block_size = self.get(_BLOCK_SIZE)
        most = min(self.max_size, _MAX_BLOCKS * block_size)
        ensure(0 < size <= most, "an image is 1 to %d bytes" % most)
        ensure(len(identifier) <= _MAX_IDENTIFIER, "the identifier is too long")
        state = identifier.hex(), size, block_size
        # The same image again resumes its transfer.
        if self.get(_STATUS) != _INITIATED or self._state()[:3] != state:
            self.put(STATE, list(state) + ["00" * -(-size // (8 * block_size))])
        self.set(_STATUS, _INITIATED)
        self.set(_TO_ACTIVATE, [])

    def _page(self, number: int) -> "tuple[str, bytes]":
        reserve_stack(5)
        key = "bulk-%d-%s-%d" % (self.device.sap, self.logical_name.hex(), number)
        return key, bytes.fromhex(self.model.env.store.get(key, ""))

    def image_block_transfer(self, who: "Who", request: "tuple[int, bytes]") -> None:
        number, block = request
        identifier, size, block_size, bits = self._state()
        ensure(self.get(_STATUS) in (_INITIATED, _VERIFICATION_FAILED), "no transfer is under way")
        expected = min(size - number * block_size, block_size)
        ensure(block and len(block) == expected, "the block's number or size is wrong")
        page_number, place = divmod(number, _PAGE // block_size)
        key, old = self._page(page_number)
        place *= block_size
        page = (old + bytes(place))[:place] + block + old[place + block_size :]
        # The block comes first: until its bit is stored too, it does not count.
        self.model.env.store.update({key: page.hex()})
        marked = bytearray(bits)
        marked[number >> 3] |= 0x80 >> number % 8
        self.put(STATE, [identifier, size, block_size, marked.hex()])

    def image_verify(self, who: "Who", _: int) -> None:
        status = self.get(_STATUS)
        ensure(status, "no transfer is under way")
        if status in (_VERIFIED, _ACTIVATED):
            return
        identifier, size, block_size, _bits = self._state()
        digest = None
        if self.get(_FIRST_MISSING) * block_size >= size:
            hashed = hashlib.sha256()
            step = _PAGE // block_size * block_size
            for start in range(0, size, step):
                hashed.update(self._page(start // step)[1][: min(step, size - start)])
            digest = hashed.digest()
        if digest and self.sha256 in (None, digest):
            self.set(_STATUS, _VERIFIED)
            self.set(_TO_ACTIVATE, [(size, bytes.fromhex(identifier), digest)])
            self.model.event(_READY_EVENT)
        else:
            self.set(_STATUS, _VERIFICATION_FAILED)
            self.model.event(_FAILED_EVENT)
            # The failure is stored and reported before the client is refused. A script is undone.
            if self.model.depth > 1:
                _refuse()
            self.model.steps.append((self.model.after.append, _refuse))

    def image_activate(self, who: "Who", _: int) -> None:
        self.image_verify(who, 0)
        if self.get(_STATUS) == _VERIFIED:
            self.set(_STATUS, _ACTIVATED)
            self.model.event(_ACTIVATED_EVENT)


def _refuse() -> None:
    ensure(False, "the image is incomplete or wrong")
