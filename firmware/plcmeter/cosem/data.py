"""Data (class 1) and Register (class 3)."""

from micropython import const

from ..codec.axdr import ANY, ENUM, I8, decode, encode
from .model import READ, READ_WRITE, TYPE_UNMATCHED, AccessError, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MAX_SIZE = const(2048)  # of a written value, which stays in RAM


class Data(CosemObject):
    class_id = 1
    ATTRIBUTES: "tuple[Any, ...]" = (("value", ANY, READ_WRITE, b"\0"),)

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        # A value keeps its type, unless it has none yet.
        if who and self.read(who, attribute)[0] not in (0, encoded[0]):
            raise AccessError(TYPE_UNMATCHED, "it has another type")
        ensure(len(encoded) <= _MAX_SIZE, "too long")
        self.put(attribute, encoded)


class Register(Data):
    class_id = 3
    ATTRIBUTES: "tuple[Any, ...]" = (
        ("value", ANY, READ, b"\x06\0\0\0\0"),
        ("scaler_unit", (I8, ENUM), READ, b"\x02\x02\x0f\x00\x16\xff"),
    )
    METHODS: "tuple[Any, ...]" = (("reset", I8),)
    METHOD_OFFSET = 0x28

    def reset(self, who: "Any", _: int) -> None:
        old = self.read(who, 2)
        ensure(isinstance(decode(old), (int, float)), "not a number")
        self.write(who, 2, encode(old[0], 0))
