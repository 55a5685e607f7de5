"""What every layer may be given. Only annotations name these, so no board has this module."""

from typing import Any, Protocol

# What JSON can hold, and a section of the configuration.
Json = Any
Settings = dict[str, Json]


class Store(Protocol):
    """Holds JSON values by key."""

    def get(self, key: str, default: Json = None) -> Json: ...

    def update(self, values: dict[str, Json]) -> None:
        """Store all of `values` or, raising OSError, none of them."""
