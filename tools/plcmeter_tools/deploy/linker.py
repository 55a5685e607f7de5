"""Joins the modules of each package into one, and puts constants in place of their names.

On a board every module costs a table of names, a dictionary and its path, and every constant an
entry and a name. The source stays in small files, and the board gets one for each layer.

- A joined module leaves a small one in its place, which gives its names to users' own code.
- Public functions and classes keep their names for tracebacks, with a "_" added if two clash.
- Line 3012 of a joined package is line 12 of its third module. `Linker.index` lists them.
"""

import ast
import builtins
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from . import scopes
from .imports import package_of
from .scopes import Symbol
from .shortening import shorten

_LINES = 1000
# Users' own code calls into these, perhaps with keywords.
_PUBLIC = (
    *("plcmeter.codec.axdr", "plcmeter.cosem.model", "plcmeter.cosem.timetable"),
    *("plcmeter.dlms.server", "plcmeter.ports.sockets", "plcmeter.station.powerline"),
)
# These are not joined, but have their names shortened as if they were.
_INNER = "plcmeter.board.", "boards."


class _Scope(NamedTuple):
    names: dict[str, Symbol | None]
    is_class: bool = False


class Linker:
    """`sources` has the text of each module. Those in `joined` come in an order fit to import."""

    def __init__(self, sources: dict[str, str], joined: Sequence[str]) -> None:
        self._trees = {module: scopes.parse(text) for module, text in sources.items()}
        self.globals = {name: scopes.bindings(tree, name) for name, tree in self._trees.items()}
        self.constants: dict[Symbol, object] = {}
        for module in self._trees:
            self._find_constants(module)
        whole = self._used_whole()
        self.package_of = {name: package_of(name) for name in joined if name not in whole}
        # A first pass, over copies, learns which names each symbol may not take.
        self.names: dict[Symbol, str] = {}
        self.hidden_by: dict[Symbol, set[str]] = defaultdict(set)
        self.free = set(dir(builtins))
        self.exported: set[Symbol] = set()  # what is used outside its package
        for module, text in sources.items():
            _Rewriter(self, module, set()).visit(scopes.parse(text))

    def link(self, numbered: bool = False) -> dict[str, str]:
        """The new text of each module. It can be asked for once.

        If tracebacks will be `numbered` by line, they can do without private functions' names.
        """
        self._choose_names(set(self._internal()) if numbered else set())
        packages = {package: ast.Module([], []) for package in self.package_of.values()}
        imported: dict[str, set[Symbol]] = defaultdict(set)
        public: set[ast.AST] = set()
        for package, number, module in self._members():
            tree = _Rewriter(self, module, imported[package]).visit(self._trees[module])
            for node in ast.walk(tree):
                if isinstance(node, ast.stmt):
                    node.lineno += number * _LINES
            packages[package].body += tree.body
            public.update(tree.body if module in _PUBLIC else ())
        others = {
            module: _Rewriter(self, module, set()).visit(tree)
            for module, tree in self._trees.items()
            if module not in self.package_of
        }
        short = packages | {name: others[name] for name in others if name.startswith(_INNER)}
        shorten(short, [others[name] for name in others if name not in short], public, numbered)
        texts = {module: self._stand_in(module) for module in self.package_of}
        return texts | {name: scopes.unparse(tree) for name, tree in (packages | others).items()}

    def index(self) -> str:
        return "".join(
            f"{package}, line {number * _LINES} + n: line n of {module}\n"
            for package, number, module in sorted(self._members())
        )

    def resolve(self, symbol: Symbol) -> Symbol:
        """Where it is defined, if its module only passes it on."""
        origin = self.globals.get(symbol.module, {}).get(symbol.name or "")
        return self.resolve(origin) if origin else symbol

    def _members(self) -> Iterator[tuple[str, int, str]]:
        counts: dict[str, int] = defaultdict(int)
        for module, package in self.package_of.items():
            counts[package] += 1
            yield package, counts[package], module

    def _find_constants(self, module: str) -> None:
        values: dict[str, object] = {}
        for name, expression in filter(None, map(scopes.constant_of, self._trees[module].body)):
            values[name] = value = eval(ast.unparse(expression), {}, values)
            # Any other object stays one object, which `is` may compare.
            if isinstance(value, int) or name.startswith("_"):
                self.constants[Symbol(module, name)] = value

    def _used_whole(self) -> set[str]:
        """The modules that are passed round as objects, rather than asked for a name."""
        found = set()
        for module, tree in self._trees.items():
            nodes = list(ast.walk(tree))
            asked = {node.value for node in nodes if isinstance(node, ast.Attribute)}
            for scope in (tree, *(node for node in nodes if isinstance(node, ast.FunctionDef))):
                bound = scopes.bindings(scope, module)
                for node in scopes.within(scope):
                    if isinstance(node, ast.Name) and node not in asked:
                        symbol = bound.get(node.id, self.globals[module].get(node.id))
                        if symbol and not symbol.name:
                            found.add(symbol.module)
        return found

    def _internal(self) -> Iterator[Symbol]:
        """The functions and tables that only their own package uses, by plain syntax."""
        nodes = [node for tree in self._trees.values() for node in ast.walk(tree)]
        kept = {node.name for node in nodes if isinstance(node, ast.ClassDef)}
        kept.update(str(node.value) for node in nodes if isinstance(node, ast.Constant))
        for module, package in self.package_of.items():
            for name, origin in self.globals[module].items():
                symbol = Symbol(module, name)
                if not (
                    origin
                    or module in (package, *_PUBLIC)
                    or name in kept
                    or symbol in self.exported
                ):
                    yield symbol

    def _choose_names(self, internal: set[Symbol]) -> None:
        # Importing a module of a package sets an attribute of that name in the package.
        children = {tuple(module.rsplit(".", 1)) for module in self._trees}
        taken: dict[str, dict[str, Symbol]] = defaultdict(dict)
        packages = set(self.package_of.values())
        # A package's own names come first, since they have no stand-in.
        for symbol in sorted(self.hidden_by, key=lambda symbol: symbol.module not in packages):
            users = {name[1:] for name in self.hidden_by[symbol] if name.startswith("@")}
            name = symbol.name or symbol.module.rpartition(".")[2]
            if symbol in internal:
                name = "_" + name.lstrip("_")
            while (
                name in self.free
                or name in self.hidden_by[symbol]
                or any(name in taken[user] for user in users)
                or any((u, name) in children and symbol != Symbol(f"{u}.{name}") for u in users)
            ):
                name += "_"
            self.names[symbol] = name
            for user in users:
                taken[user][name] = symbol

    def _stand_in(self, module: str) -> str:
        lines = []
        for name, origin in self.globals[module].items():
            symbol = Symbol(module, name)
            if origin or name.startswith("_") or name == "TYPE_CHECKING":
                continue
            if symbol in self.constants:
                lines.append(f"{name} = {self.constants[symbol]!r}\n")
            elif not self.names[symbol].startswith("_"):
                package = self.package_of[module]
                lines.append(f"from {package} import {self.names[symbol]} as {name}\n")
        return "".join(lines)


class _Rewriter(ast.NodeTransformer):
    """Rewrites one module. `imported` is what its package has imported at the top so far."""

    def __init__(self, linker: Linker, module: str, imported: set[Symbol]) -> None:
        self._linker = linker
        self._module = module
        self._package = linker.package_of.get(module)  # None unless it is joined
        self._imported = imported
        self._scopes: list[_Scope] = []

    def _lookup(self, name: str) -> tuple[Symbol | None, bool]:
        """What it stands for, unless it is a plain local or built in, and whether it is global."""
        for scope in self._visible():
            if name in scope.names:
                symbol = scope.names[name]
                return symbol and self._linker.resolve(symbol), False
        if name in self._linker.globals[self._module]:
            return self._linker.resolve(Symbol(self._module, name)), True
        self._linker.free.add(name)
        return None, True

    def _visible(self) -> list[_Scope]:
        """Innermost first. A class's names are hidden from the scopes inside it."""
        return [s for i, s in enumerate(reversed(self._scopes)) if not (i and s.is_class)]

    def _is_ours(self, symbol: Symbol) -> bool:
        return bool(self._package) and self._linker.package_of.get(symbol.module) == self._package

    def _moved(self, symbol: Symbol) -> Symbol:
        """A joined module has become its package."""
        package = self._linker.package_of.get(symbol.module)
        return Symbol(package) if package and not symbol.name else symbol

    def _global(self, symbol: Symbol) -> str:
        """Its name among the globals of our package."""
        symbol = self._moved(symbol)
        hiding = self._linker.hidden_by[symbol]
        hiding.add(f"@{self._package}")
        for scope in self._visible():
            hiding.update(n for n, s in scope.names.items() if not (s and self._is_ours(s)))
        return self._linker.names.get(symbol, "")

    def _renamed(self, name: str) -> str:
        symbol, is_global = self._lookup(name)
        if symbol and self._package and (is_global or self._is_ours(symbol)):
            return self._global(symbol)
        return name

    def visit_Name(self, node: ast.Name) -> ast.expr:
        symbol, _ = self._lookup(node.id)
        if symbol in self._linker.constants and isinstance(node.ctx, ast.Load):
            return ast.parse(repr(self._linker.constants[symbol]), mode="eval").body
        return ast.Name(self._renamed(node.id), node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        module = self._lookup(node.value.id)[0] if isinstance(node.value, ast.Name) else None
        if module and not module.name:
            linker = self._linker
            symbol = linker.resolve(Symbol(module.module, node.attr))
            if symbol in linker.constants:
                return ast.parse(repr(linker.constants[symbol]), mode="eval").body
            if module.module in linker.package_of:
                if linker.package_of.get(symbol.module) != linker.package_of[module.module]:
                    raise ValueError(f"{self._module}: take {node.attr} from {symbol.module}")
                if self._is_ours(symbol):
                    return ast.Name(self._global(symbol), node.ctx)
                linker.exported.add(symbol)
                node.attr = linker.names.get(symbol, "")
        return self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        constant = None if self._scopes else scopes.constant_of(node)
        if constant:
            name, node.value = constant
            private = self._package or name.startswith("_") or name == "TYPE_CHECKING"
            if private and Symbol(self._module, name) in self._linker.constants:
                return None
        if self._scopes and self._scopes[-1].is_class:
            # Until it is assigned, a name in a class is the global one.
            node.value = self.visit(node.value)
            self._scopes[-1].names.update(scopes.bindings(ast.Module([node], []), self._module))
            return node
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """A module that was joined with this one is loaded, though sys.modules lacks it."""
        asks = isinstance(node.left, ast.Constant) and ast.unparse(node).endswith("in sys.modules")
        if asks and self._is_ours(Symbol(ast.literal_eval(node.left))):
            return ast.Constant(isinstance(node.ops[0], ast.In))
        return self.generic_visit(node)

    def visit_Global(self, node: ast.Global) -> ast.AST:
        node.names = [self._renamed(name) for name in node.names]
        return node

    def visit_ImportFrom(self, node: ast.Import | ast.ImportFrom) -> ast.stmt | list[ast.stmt]:
        linker = self._linker
        statements: list[ast.stmt] = []
        for name, given in scopes.imports(node, self._module):
            symbol = linker.resolve(given)
            if symbol in linker.constants or self._is_ours(symbol) or name == "const":
                continue
            if self._package and not self._scopes:
                name = self._global(symbol)
                if self._moved(symbol) in self._imported:
                    continue
                self._imported.add(self._moved(symbol))
            if "." in name:  # It finds the module's stand-in.
                statements.append(ast.Import([ast.alias(name)]))
                continue
            if name == "*":
                statements.append(ast.ImportFrom(symbol.module, [ast.alias(name)], 0))
                continue
            if not symbol.name:
                module, _, original = self._moved(symbol).module.rpartition(".")
            elif symbol.module in linker.package_of:
                linker.exported.add(symbol)
                module, original = linker.package_of[symbol.module], linker.names.get(symbol, "")
            else:
                module, original = symbol.module, symbol.name
            alias = [ast.alias(original, None if name == original else name)]
            last = statements[-1] if statements else None
            if isinstance(last, ast.ImportFrom) and last.module == module:
                last.names += alias
            else:
                statements.append(
                    ast.ImportFrom(module, alias, 0) if module else ast.Import(alias)
                )
        return [ast.copy_location(each, node) for each in statements or [ast.Pass()]]

    visit_Import = visit_ImportFrom

    def _define(self, node: ast.FunctionDef | ast.ClassDef) -> None:
        node.decorator_list = [self.visit(each) for each in node.decorator_list]
        if self._scopes and self._scopes[-1].is_class:
            self._scopes[-1].names[node.name] = None
        node.name = self._renamed(node.name)

    def _enter(self, node: ast.AST, scope: _Scope, *outside: str) -> ast.AST:
        """Visit a scope, but for those of its fields that were visited outside it."""
        done = {key: getattr(node, key) for key in outside}
        vars(node).update({key: [] for key in outside})
        self._scopes.append(scope)
        self.generic_visit(node)
        self._scopes.pop()
        vars(node).update(done)
        return node

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        node.bases = [self.visit(base) for base in node.bases]
        self._define(node)
        return self._enter(node, _Scope({}, True), "bases", "decorator_list")

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.Lambda) -> ast.AST:
        scope = _Scope(scopes.bindings(node, self._module))
        self.generic_visit(node.args)
        if isinstance(node, ast.Lambda):
            return self._enter(node, scope, "args")
        self._define(node)
        return self._enter(node, scope, "args", "decorator_list")

    visit_Lambda = visit_FunctionDef

    def visit_ListComp(self, node: ast.ListComp) -> ast.AST:
        first = node.generators[0]
        outermost, first.iter = self.visit(first.iter), ast.Constant(None)
        self._enter(node, _Scope(scopes.bindings(node, self._module)))
        first.iter = outermost
        return node

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp  # type: ignore[assignment]
