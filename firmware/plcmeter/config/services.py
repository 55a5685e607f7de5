"""Settings of the services."""

FIELDS: "dict[str, object]" = {}


def check(config: "dict[str, object]") -> None:
    pass
