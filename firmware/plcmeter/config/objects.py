"""Settings of the objects."""

FIELDS: "dict[str, object]" = {}


def check(config: "dict[str, object]") -> None:
    pass
