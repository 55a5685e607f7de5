"""What the firmware's modules import, read from their source."""

import ast
import functools
import importlib.util
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ..runtime import FIRMWARE

# A wheel keeps what only boards run inside this package. A checkout has it at its top.
_PACKAGED = Path(__file__).parents[1] / "on_board"
ROOT = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3]

_FOLDERS = {"plcmeter": FIRMWARE.parent, "boards": ROOT, "meter": ROOT / "firmware"}


@functools.cache
def source_of(module: str) -> Path | None:
    """The file of one of the firmware's modules, or None for any other name."""
    parts = module.split(".")
    if parts[0] not in _FOLDERS:
        return None
    path = _FOLDERS[parts[0]].joinpath(*parts)
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    # A file system that ignores case would take the class Meter for the module meter.
    return path if path.is_file() and parts[-1].islower() else None


def package_of(module: str) -> str:
    path = source_of(module)
    return module if path and path.stem == "__init__" else module.rpartition(".")[0]


def base_of(node: ast.ImportFrom, module: str) -> str:
    """The absolute name of the module that this statement of `module` imports from."""
    return importlib.util.resolve_name("." * node.level + (node.module or ""), package_of(module))


def imported(module: str, statements: Iterable[ast.AST]) -> Iterator[str]:
    """The firmware's modules that these statements of `module` name."""
    for node in statements:
        if isinstance(node, ast.ImportFrom):
            base = base_of(node, module)
            yield from filter(source_of, (base, *(f"{base}.{a.name}" for a in node.names)))
        elif isinstance(node, ast.Import):
            yield from filter(source_of, (alias.name for alias in node.names))


@functools.cache
def _needs(module: str) -> list[str]:
    path = source_of(module)
    statements = ast.parse(path.read_bytes()).body if path else []
    return [*filter(source_of, [module.rpartition(".")[0]]), *imported(module, statements)]


def closure(modules: Iterable[str]) -> list[str]:
    """The modules and all that they import at their top, each after those that it imports."""
    return _ordered(sorted(modules), _needs)


def joined_order(modules: Iterable[str], packages: dict[str, str]) -> list[str]:
    """The same order once modules are joined into `packages`.

    A Pico has room for the bytecode of one package at a time, so none may bring in another.
    """
    needs: dict[str, list[str]] = {}
    for name in modules:
        others = [packages.get(other, other) for other in _needs(name)]
        needs.setdefault(packages.get(name, name), []).extend(others)
    return _ordered(needs, needs.__getitem__)


def _ordered(modules: Iterable[str], needs: Callable[[str], list[str]]) -> list[str]:
    order: dict[str, None] = {}
    begun: set[str] = set()  # A package's __init__ may import modules that import from it.

    def visit(name: str) -> None:
        if name not in begun:
            begun.add(name)
            for other in needs(name):
                visit(other)
            order[name] = None

    for name in modules:
        visit(name)
    return list(order)
