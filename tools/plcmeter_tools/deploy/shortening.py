"""Gives the private names and the arguments in joined packages the same few short names.

MicroPython keeps each distinct name in RAM, in pools that double in size. Public names stay.
"""

import ast
import builtins
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

from . import scopes

# Where a node holds a name.
_FIELDS = {ast.Name: "id", ast.Attribute: "attr", ast.FunctionDef: "name", ast.arg: "arg"}


def _places(tree: ast.AST, *kinds: type[ast.AST]) -> Iterator[tuple[ast.AST, str, str]]:
    for node in ast.walk(tree):
        if field := _FIELDS.get(type(node)) if isinstance(node, kinds or ast.AST) else None:
            yield node, field, getattr(node, field)


def _rename(tree: ast.AST, names: dict[str, str], *kinds: type[ast.AST]) -> None:
    for node, field, name in _places(tree, *kinds):
        setattr(node, field, names.get(name, name))


def _spelt_out(trees: Iterable[ast.AST]) -> Iterator[str]:
    """The names that stand where renaming would not reach."""
    for node in itertools.chain.from_iterable(map(ast.walk, trees)):
        match node:
            case ast.keyword(arg=str(name)):
                yield name
            case ast.ClassDef(name=name) | ast.ExceptHandler(name=str(name)):
                yield name
            case ast.alias():
                yield from (node.name, node.asname or "")
            case ast.Global(names=names) | ast.Nonlocal(names=names):
                yield from names


def shorten(
    packages: dict[str, ast.Module],
    others: list[ast.Module],
    public: set[ast.AST],
    functions: bool,
) -> None:
    """`others` stay as they are, and so do the arguments within the statements in `public`.

    Private functions keep their names too, unless `functions` is set.
    """
    fixed = set(_spelt_out([*packages.values(), *others]))
    for tree in packages.values():
        _arguments(tree, public, {*fixed, *dir(builtins), *scopes.bindings(tree, ""), "self"})
    for tree in *packages.values(), *others:
        fixed.update(str(node.value) for node in ast.walk(tree) if isinstance(node, ast.Constant))
    for tree in others:
        if packages.keys() & _parents(tree):
            fixed.update(name for _, _, name in _places(tree))
    if not functions:
        for tree in packages.values():
            fixed.update(name for _, _, name in _places(tree, ast.FunctionDef))
    # Two names may share a short one unless they meet: as globals of one package, or as
    # attributes in one package or in a class and its base.
    places: dict[str, set[tuple[str, bool]]] = defaultdict(set)
    for package, tree in packages.items():
        for name, is_attribute in _uses(tree):
            if name[:1] == "_" and name[1:2].isalpha() and name not in fixed:
                places[name].add((package, is_attribute))
    kin = {(child, parent) for child in packages for parent in _parents(packages[child])}
    kin |= {(child, top) for child, parent in kin for middle, top in kin if middle == parent}
    kin |= {pair[::-1] for pair in kin}
    taken: dict[tuple[str, bool], set[int]] = defaultdict(set)
    short = {}
    for name, own in places.items():
        met = own | {(other, True) for package, other in kin if (package, True) in own}
        number = next(n for n in itertools.count() if all(n not in taken[p] for p in met))
        short[name] = f"_{number}"
        for place in own:
            taken[place].add(number)
    for tree in packages.values():
        _rename(tree, short)


def _uses(tree: ast.Module) -> Iterator[tuple[str, bool]]:
    """Each name, and whether it is an attribute's. In the body of a class it may be either."""
    for place, _, name in _places(tree, ast.Name, ast.Attribute, ast.arg):
        yield name, isinstance(place, ast.Attribute)
    for scope in ast.walk(tree):
        if isinstance(scope, ast.Module | ast.ClassDef | ast.FunctionDef):
            is_class = isinstance(scope, ast.ClassDef)
            for node in scopes.within(scope):
                if isinstance(node, ast.FunctionDef):
                    yield node.name, is_class
                    heads = [*node.decorator_list, node.args] if is_class else []
                    for head in heads:
                        yield from ((name, True) for _, _, name in _places(head, ast.Name))
                elif is_class and isinstance(node, ast.Name):
                    yield node.id, True


def _parents(tree: ast.Module) -> Iterator[str]:
    """The packages that this one's classes have bases in."""
    imported = scopes.bindings(tree, "")
    for node in ast.walk(tree):
        for base in node.bases if isinstance(node, ast.ClassDef) else ():
            if symbol := imported.get(ast.unparse(base).partition(".")[0]):
                yield symbol.module


def _arguments(tree: ast.Module, public: set[ast.AST], fixed: set[str]) -> None:
    for statement in tree.body:
        inner = statement.body if isinstance(statement, ast.ClassDef) else [statement]
        for function in () if statement in public else inner:
            if isinstance(function, ast.FunctionDef) and not _is_assembler(function):
                nested = {name for _, _, name in _places(function, ast.FunctionDef)}
                given = dict.fromkeys(name for _, _, name in _places(function, ast.arg))
                names = [name for name in given if name not in fixed and name not in nested]
                short = {name: f"_{i}a" for i, name in enumerate(names)}
                _rename(function, short, ast.Name, ast.arg)


def _is_assembler(function: ast.FunctionDef) -> bool:
    return any("asm" in ast.unparse(each) for each in function.decorator_list)
