"""The types of the object model. Only annotations name these, so no board has this module.

An object is a `model.CosemObject`.
"""

from collections.abc import Iterator
from typing import Protocol

from ..codec.axdr import Data as Data
from ..codec.axdr import Shape as Shape

# An encoded Data, in pieces if it is long.
Encoded = bytes | Iterator[bytes]
# Name, shape, the manager's access_mode, and the default; None if the class computes the value.
Attribute = tuple[str, Shape, int, Data]
# Name and shape of the parameter; None if the method is not offered.
Method = tuple[str, Shape] | None
# capture_object_definition: class, logical name, attribute, and element (0 for all of it).
Reference = tuple[int, bytes, int, int]


class Client(Protocol):
    """On whose behalf an object is accessed: an association, or a push to one."""

    client: int
    role: str
    authenticated: bool


# Who is asking. None is the meter's owner, who may do anything.
Who = Client | None


class Log(Protocol):
    """What takes the meter's events: its first event log, or `events.Router`."""

    def record(self, code: int) -> None: ...
