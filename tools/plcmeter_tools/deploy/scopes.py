"""Reading and writing the firmware's source, and what each name in it stands for."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

from .imports import base_of, source_of

# The tests that a board always answers alike.
_DECIDED = {
    "TYPE_CHECKING": False,
    "sys.implementation.name == 'micropython'": True,
    "sys.implementation.name != 'micropython'": False,
    "TYPE_CHECKING or sys.implementation.name != 'micropython'": False,
}
_FUNCTIONS = ast.FunctionDef, ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp


@dataclass(frozen=True)
class Symbol:
    """A global of a module, or with no `name` the module itself."""

    module: str
    name: str | None = None


class _Decide(ast.NodeTransformer):
    def visit_If(self, node: ast.If) -> ast.stmt | list[ast.stmt]:
        self.generic_visit(node)
        outcome = _DECIDED.get(ast.unparse(node.test))
        if outcome is None:
            return node
        return (node.body if outcome else node.orelse) or ast.copy_location(ast.Pass(), node)

    def visit_Expr(self, node: ast.Expr) -> ast.stmt:
        is_docstring = isinstance(node.value, ast.Constant)
        return ast.copy_location(ast.Pass(), node) if is_docstring else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        plain = ast.Assign([node.target], node.value) if node.value else ast.Pass()
        return ast.copy_location(plain, node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        if "micropython.viper" not in map(ast.unparse, node.decorator_list):
            node.returns = None
            for argument in ast.walk(node.args):
                if isinstance(argument, ast.arg):
                    argument.annotation = None
        return self.generic_visit(node)


def parse(text: str) -> ast.Module:
    """The source without what a board never runs, and with only viper's annotations."""
    tree: ast.Module = _Decide().visit(ast.parse(text))
    return tree


def within(scope: ast.AST) -> Iterator[ast.AST]:
    """The nodes of a scope, without the insides of the scopes in it."""
    for node in ast.iter_child_nodes(scope):
        yield node
        if not isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
            yield from within(node)


def imports(node: ast.Import | ast.ImportFrom, module: str) -> Iterator[tuple[str, Symbol]]:
    """Each name that this statement of `module` binds, and to what."""
    for alias in node.names:
        if isinstance(node, ast.Import):
            yield alias.asname or alias.name, Symbol(alias.name)
        elif source_of(inner := f"{base_of(node, module)}.{alias.name}"):
            yield alias.asname or alias.name, Symbol(inner)
        else:
            yield alias.asname or alias.name, Symbol(base_of(node, module), alias.name)


def bindings(scope: ast.AST, module: str) -> dict[str, Symbol | None]:
    """The names that a scope binds: to what it imports, or to None for a value of its own."""
    found: dict[str, Symbol | None] = {}
    outer: list[str] = []
    for node in within(scope):
        bound: list[tuple[str, Symbol | None]] = []
        if isinstance(node, ast.Import | ast.ImportFrom):
            bound += imports(node, module)
        elif isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            bound.append((node.id, None))
        elif isinstance(node, ast.arg):
            bound.append((node.arg, None))
        elif isinstance(node, ast.FunctionDef | ast.ClassDef | ast.ExceptHandler) and node.name:
            bound.append((node.name, None))
        elif isinstance(node, ast.Global | ast.Nonlocal):
            outer += node.names
        for name, symbol in bound:
            # Only what may be joined is renamed.
            if found.setdefault(name, symbol) != symbol and module.startswith("plcmeter"):
                raise ValueError(f"{module}: {name} is imported, and also bound to something else")
    return {name: symbol for name, symbol in found.items() if name not in outer}


def constant_of(node: ast.AST) -> tuple[str, ast.expr] | None:
    """The name and the expression, if this is `NAME = const(...)`."""
    match node:
        case ast.Assign(
            targets=[ast.Name(id=name)], value=ast.Call(func=ast.Name(id="const"), args=[value])
        ):
            return name, value
    return None


def unparse(tree: ast.Module) -> str:
    """The text of a tree from `parse`, with each statement on its old line where that can be."""
    lines = [line for line in ast.unparse(tree).split("\n") if line]
    old, new = (
        [node for node in ast.walk(each) if isinstance(node, ast.stmt)]
        for each in (tree, ast.parse("\n".join(lines)))
    )
    wanted = {after.lineno: before.lineno for before, after in zip(old, new, strict=True)}
    for node in new:
        match node:
            # MicroPython builds no tuple for `a, b = c, d`, but only without the brackets.
            case ast.Assign(targets=[ast.Tuple() as left], value=ast.Tuple() as right):
                sides = (ast.unparse(side)[1:-1] for side in (left, right))
                lines[node.lineno - 1] = " " * node.col_offset + " = ".join(sides)
    spaced: list[str] = []
    for number, line in enumerate(lines, 1):
        spaced += [""] * (wanted.get(number, 0) - 1 - len(spaced)) + [line]
    return "\n".join(spaced) + "\n"
