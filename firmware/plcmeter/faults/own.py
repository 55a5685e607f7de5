"""Faults that users write. docs/faults.md has an example."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from . import Faults
    from .active import Active, Entry
    from .kind import Kind

_TAKEN = const(("fault", "quirk", "chance", "nth", "seed", "object", "seen", "fired"))


class Fault:
    """Changes the meter's replies. One is made for each entry, which `keys` holds."""

    KEYS: "dict[str, tuple[int, int, int]]" = {}  # noqa: RUF012 (default, least and greatest)

    def __init__(self, keys: "Entry") -> None:
        self.keys = keys

    def concerns(self, apdu: bytes) -> bool:
        """Whether this reply is an occasion."""
        return True

    def reply(self, apdu: bytes) -> bytes | None:
        """What is sent instead, when the fault fires."""
        raise NotImplementedError


_classes: "dict[str, type[Fault]]" = {}  # those that have been checked, by name


def kind(name: str) -> "Kind":
    from ..checking import ConfigError, integer, user_class
    from .kind import DLMS, Kind, association

    cls = _classes[name] = user_class(name, Fault)
    if cls.reply is Fault.reply:
        raise ConfigError("%s has no method reply" % name)
    made = Kind(name, association, (DLMS,), per_object=True)
    for key, row in cls.KEYS.items():
        if key in _TAKEN:
            raise ConfigError("%s cannot have a key of its own named %s" % (name, key))
        if not isinstance(row, tuple) or [type(each) for each in row] != [int] * 3:
            raise ConfigError(
                "%s: %s needs a default, a least and a greatest whole number" % (name, key)
            )
        default, least, greatest = row
        made.keys[key] = default, integer(least, greatest)
    return made


class Hooks:
    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        self._made: dict[Active, Fault] = {}
        faults.observers.append(self._changed)
        faults.hooks["dlms"].after.append(self._after)

    def _changed(self) -> None:
        self._made = {
            active: self._made.get(active) or _classes[active.name](active.entry)
            for active in self._faults.active
            if active.name in _classes
        }

    def _after(self, channel: object, who: object, reply: bytes | None) -> bytes | None:
        faults = self._faults
        for active in faults.active:
            fault = self._made.get(active)
            if (
                reply
                and fault
                and fault.concerns(reply)
                and faults.count(active, "the reply is changed")
            ):
                reply = fault.reply(reply)
        return reply
