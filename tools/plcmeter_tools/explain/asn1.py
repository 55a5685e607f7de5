"""The ASN.1 constructs in A-XDR (IEC 61334-6), from which the tables of PDUs are built.

A type is a function that reads one value and adds it to the tree under the name it is given.
"""

from collections.abc import Callable, Mapping

from .cursor import Cursor, Malformed
from .words import count, named, text_or_size

Type = Callable[[Cursor, str], None]
Alternatives = Mapping[int, tuple[str, Type]]


def numbered(names: str, first: int = 0) -> dict[int, str]:
    """Names with consecutive numbers."""
    return dict(enumerate(names.split(), first))


def null(cursor: Cursor, name: str) -> None:
    cursor.add(name)


def boolean(cursor: Cursor, name: str) -> None:
    value = cursor.number(1, name) != 0
    cursor.add(name, str(value).lower(), value)


def integer(
    size: int, describe: Callable[[int], str] = str, signed: bool = False, most: int | None = None
) -> Type:
    def read(cursor: Cursor, name: str) -> None:
        value = cursor.number(size, name, signed)
        if most is not None and value > most:
            cursor.complain(cursor.position - size, f"{name} is {value}, above {most}")
            cursor.add(name, f"{value}, ABOVE {most}", value)
        else:
            cursor.add(name, describe(value), value)

    return read


def enumerated(names: Mapping[int, str]) -> Type:
    """A value without a name is not malformed: later editions add some."""
    return integer(1, lambda value: named(value, names))


def octets(describe: Callable[[bytes], str] = text_or_size, size: int | None = None) -> Type:
    """Only a string without a fixed size has a length in front."""

    def read(cursor: Cursor, name: str) -> None:
        value = cursor.take(cursor.length(name) if size is None else size, name)
        cursor.add(name, describe(value), value)

    return read


def optional(present: Type, default: object = None) -> Type:
    """OPTIONAL, or DEFAULT if a default is given."""

    def read(cursor: Cursor, name: str) -> None:
        if cursor.number(1, name):
            present(cursor, name)
        else:
            shown = "absent" if default is None else f"{str(default).lower()} (default)"
            cursor.add(name, shown, default)

    return read


def sequence(*parts: Mapping[str, Type]) -> Type:
    """The members of all the parts, in order."""

    def read(cursor: Cursor, name: str) -> None:
        with cursor.group(name):
            for part in parts:
                for member, read_member in part.items():
                    read_member(cursor, member)

    return read


def sequence_of(item: Type, item_name: str = "") -> Type:
    def read(cursor: Cursor, name: str) -> None:
        total = cursor.length(name)
        with cursor.group(name, count(total, "item"), total):
            for index in range(total):
                cursor.label = f"[{index + 1}]"
                item(cursor, item_name)

    return read


def choice(what: str, alternatives: Alternatives, bare: bool = False) -> Type:
    """Shown as `member.alternative`, or as the alternative alone if `bare` or in a list."""

    def read(cursor: Cursor, name: str) -> None:
        tag = cursor.number(1, what)
        if tag not in alternatives:
            raise Malformed(cursor.position - 1, f"{what} has no choice {tag} (hex {tag:02X})")
        chosen, read_chosen = alternatives[tag]
        read_chosen(cursor, f"{name}.{chosen}" if name and not bare else chosen)

    return read


U8 = integer(1)
U16 = integer(2)
U32 = integer(4)
I8 = integer(1, signed=True)
