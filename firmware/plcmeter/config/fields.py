"""Checkers for configuration values."""

import sys

from micropython import const

from ..checking import ConfigError as ConfigError
from ..checking import choice as choice
from ..checking import expected as expected
from ..checking import integer as integer
from ..checking import nearest
from ..checking import within as within
from ..codec.hex import unhex

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..checking import Checker as Checker
    from ..interfaces import Json, Settings

    Fields = dict[str, tuple[Json, Checker]]  # each key's default (or REQUIRED) and checker

REQUIRED = object()


def boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise expected("true or false", value)
    return value


def text(value: object) -> str:
    if not isinstance(value, str):
        raise expected("a string", value)
    return value


def octets(*sizes: int) -> "Checker":
    """Hex of one of these lengths in bytes, or of any length. Errors never show it: keys."""

    def check(value: object) -> bytes:
        try:
            data = unhex(value) if isinstance(value, str) else None
        except ValueError:
            data = None
        if data is None or (sizes and len(data) not in sizes):
            size = " or ".join(str(n) for n in sizes)
            raise ConfigError("expected a string of %shex bytes" % (size and size + " "))
        return data

    return check


def optional(checker: "Checker") -> "Checker":
    return lambda value: None if value is None else checker(value)


def list_of(checker: "Checker", most: int) -> "Checker":
    def check(value: object) -> "list[Json]":
        if not isinstance(value, (list, tuple)):
            raise expected("a list of at most %d items" % most, value)
        if len(value) > most:
            raise ConfigError("expected a list of at most %d items, got %d" % (most, len(value)))
        return [within("[%d]" % i, checker, item) for i, item in enumerate(value)]

    return check


def _hint(key: str, fields: "Fields") -> str:
    # It may belong one level down, where the defaults show which keys there are.
    homes = []
    for name, (default, checker) in fields.items():
        if isinstance(default, (dict, tuple)) and default != ():
            try:
                inner = checker(default)
            except ConfigError:
                continue
            inner = inner[0] if isinstance(inner, list) and inner else inner
            if isinstance(inner, dict) and key in inner:
                homes.append(name)
    if homes:
        return "it belongs in '%s'" % "' or '".join(sorted(homes))
    near = nearest(key, fields)
    return "the nearest is '%s'" % near if near else "the keys are " + ", ".join(sorted(fields))


def section(fields: "Fields") -> "Checker":
    """An object with these keys."""

    def check(value: object) -> "Settings":
        if not isinstance(value, dict):
            raise ConfigError("expected an object in braces")  # `value` may be a misplaced key
        for key in value:
            if key not in fields:
                raise ConfigError("unknown key; " + _hint(str(key), fields), str(key))
        result = {}
        for key, (default, checker) in fields.items():
            item = value.get(key, default)
            if item is REQUIRED:
                raise ConfigError("this key is required", key)
            result[key] = within(key, checker, item)
        return result

    if sys.implementation.name != "micropython":
        check.fields = fields  # type: ignore[attr-defined]  # for `plcmeter config`
    return check
