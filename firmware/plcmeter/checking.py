"""Checking what users give: in the configuration, and at the REPL, which has no room for config/.

A checker takes a JSON value and returns it in the form that the meter uses, or raises
ConfigError. Each enclosing checker adds its key to the error on the way out.
"""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import TypeVar

    from .interfaces import Json

    Checker = Callable[[Json], Json]
    T = TypeVar("T")


class ConfigError(ValueError):
    """A mistake in the configuration. `key` is the path to it, such as `line.baud`."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(key + ": " + problem if key else problem)
        self.problem = problem
        self.key = key

    def within(self, parent: str) -> "ConfigError":
        joint = "." if self.key and self.key[0] != "[" else ""
        return ConfigError(self.problem, parent + joint + self.key)


def expected(what: str, value: object) -> ConfigError:
    shown = "null" if value is None else repr(value)
    if "{" in shown and not isinstance(value, str):  # an object may hold a key or a password
        shown = "an object" if isinstance(value, dict) else "a list"
    return ConfigError("expected %s, got %s%s" % (what, shown[:40], "..." * (len(shown) > 40)))


def integer(low: int, high: int) -> "Checker":
    """A whole number, also as a string such as "0xC00": JSON has no hex of its own."""

    def check(value: "Json") -> int:
        whole = value
        if isinstance(value, (str, float)):
            try:
                decimal = not isinstance(value, str) or value.strip(" +-").isdigit()
                whole = int(value) if decimal else int(str(value), 0)
            except (ValueError, OverflowError):
                whole = None
        exact = not isinstance(value, float) or whole == value
        if type(whole) is not int or not exact or not low <= whole <= high:
            raise expected("a whole number from %d to %d" % (low, high), value)
        return whole

    return check


def number(low: float, high: int) -> "Checker":
    def check(value: "Json") -> float:
        try:
            result = float(value) if isinstance(value, str) else value
        except ValueError:
            result = None
        if isinstance(result, bool) or not (
            isinstance(result, (int, float)) and low <= result <= high
        ):
            raise expected("a number from %g to %d" % (low, high), value)
        return result

    return check


def choice(*options: object) -> "Checker":
    def check(value: object) -> object:
        if isinstance(value, str) and value not in options:
            # In any case, and a number also as a string.
            for option in options:
                if str(option).lower() == value.strip().lower():
                    return option
        if isinstance(value, bool) or value not in options:
            raise expected("one of " + ", ".join(str(option) for option in options), value)
        return options[options.index(value)]

    return check


def within(key: str, checker: "Callable[..., T]", *args: object) -> "T":
    """Call `checker`, and put `key` before the path of any mistake that it finds."""
    try:
        return checker(*args)
    except ConfigError as error:
        raise error.within(key)


def nearest(word: str, known: "Iterable[str]") -> str | None:
    """The known word that this may be a slip for, a part of, or share a dotted part with."""
    word = word.lower()[:64]
    found = []
    for each in known:
        slips = _slips(word, each)
        part = min(len(word), len(each)) > 2 and (word in each or each in word)
        kin = "." in word and set(word.split(".")) & set(each.split("."))
        if part or kin or slips <= (len(word) + 1) // 4:
            found.append((slips, each))
    return min(found)[1] if found else None


def _slips(typed: str, word: str) -> int:
    # How many letters were added, left out, changed or swapped.
    before = row = list(range(len(word) + 1))
    for i, letter in enumerate(typed):
        new = [i + 1]
        for j, wanted in enumerate(word):
            cost = min(row[j] + (letter != wanted), row[j + 1] + 1, new[j] + 1)
            if i and j and letter == word[j - 1] and wanted == typed[i - 1]:
                cost = min(cost, before[j - 1] + 1)
            new.append(cost)
        before, row = row, new
    return row[-1]


def named(path: str) -> object:
    """What a user's "module.Class" stands for."""
    module, _, name = path.rpartition(".")
    try:
        return getattr(__import__(module, None, None, [name]), name)
    except Exception as error:  # a user's module can fail in any way
        raise ConfigError("cannot import %s from %s: %s" % (name, module, error))


def user_class(path: str, base: "type[T]") -> "type[T]":
    cls, name = named(path), path.rpartition(".")[2]
    if not isinstance(cls, type) or not issubclass(cls, base):
        raise ConfigError("%s is not a subclass of %s" % (name, base.__name__))
    return cls
