"""All that the meter takes from outside, so that a run can be repeated from a seed."""

import os

from micropython import const

from .trace import Trace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .interfaces import Json, Store


class MemoryStore:
    """Holds JSON values by key for as long as the process lives."""

    def __init__(self) -> None:
        self._values: dict[str, Json] = {}

    def get(self, key: str, default: "Json" = None) -> "Json":
        return self._values.get(key, default)

    def update(self, values: "dict[str, Json]") -> None:
        """Store all of `values` or, raising OSError, none of them."""
        self._values.update(values)


class Environment:
    """`random(n)` gives n bytes. `utc` is the time at start, in seconds since 2000, if known."""

    def __init__(
        self,
        trace: Trace | None = None,
        random: "Callable[[int], bytes] | None" = None,
        store: "Store | None" = None,
        utc: int | None = None,
    ) -> None:
        self.trace = trace or Trace()
        self.random = random or os.urandom
        self.store: Store = store or MemoryStore()
        self.utc = utc
        # Whole seconds since start, set by Meter.poll. They stay a small int for 34 years.
        self.now = 0

    def below(self, limit: int) -> int:
        """A random number from 0 to limit - 1, for limits up to 65,536."""
        return int.from_bytes(self.random(3), "big") % limit
