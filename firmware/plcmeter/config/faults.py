"""The configuration's "faults" and "quirks". Only a meter knows all its objects, so it checks
the entries as it is built."""

from micropython import const

from ..faults.active import MAX_FAULTS
from .fields import list_of

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Json, Settings


def load(value: object, config: "Settings") -> "list[Json]":
    entries: list[Json] = list_of(lambda item: item, MAX_FAULTS - len(config.get("quirks", ())))(
        value
    )
    return entries


def modules(config: "Settings") -> "list[str]":
    """All of ours, so that the REPL can switch any on, and those of the user's that are set."""
    from ..faults.check import names_a_class
    from ..faults.names import MODULES

    names = [
        each["fault"] if isinstance(each, dict) else each for each in config.get("faults", ())
    ]
    theirs = [name.rpartition(".")[0] for name in names if names_a_class(name)]
    return sorted(list(MODULES) + theirs + ["plcmeter.config.faults", "plcmeter.config.quirks"])
