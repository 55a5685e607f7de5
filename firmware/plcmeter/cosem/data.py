"""Data (class 1) and Register (class 3)."""

from micropython import const

from ..codec.axdr import ANY, ENUM, I8, NULL, U32, decode, encode
from .class_ids import DATA, REGISTER
from .model import READ, READ_WRITE, TYPE_UNMATCHED, VALUE, AccessError, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Attribute, Method, Who

_NO_UNIT = const(255)
_MAX_SIZE = const(2048)  # of a written value, which stays in RAM


class Data(CosemObject):
    class_id = DATA
    ATTRIBUTES: "tuple[Attribute, ...]" = (("value", ANY, READ_WRITE, encode(NULL, None)),)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        # A value keeps its type, unless it has none yet.
        if who and self.read(who, attribute)[0] not in (NULL, encoded[0]):  # type: ignore[index]
            raise AccessError(TYPE_UNMATCHED, "it has another type")
        ensure(len(encoded) <= _MAX_SIZE, "too long")
        self.put(attribute, encoded)


class Register(Data):
    class_id = REGISTER
    ATTRIBUTES: "tuple[Attribute, ...]" = (
        ("value", ANY, READ, encode(U32, 0)),
        ("scaler_unit", (I8, ENUM), READ, (0, _NO_UNIT)),
    )
    METHODS: "tuple[Method, ...]" = (("reset", I8),)
    METHOD_OFFSET = 0x28

    def reset(self, who: "Who", _: int) -> None:
        old: bytes = self.read(who, VALUE)  # type: ignore[assignment]
        ensure(isinstance(decode(old), (int, float)), "not a number")
        self.write(who, VALUE, encode(old[0], 0))
