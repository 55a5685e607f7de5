"""The firmware's layers import one way, and meet only at their seams (docs/architecture.md)."""

import ast
import re
from pathlib import Path

import pytest

from plcmeter_tools.deploy.imports import ROOT, base_of, imported
from plcmeter_tools.runtime import FIRMWARE

# From the bottom. A part imports only from itself and from the parts before it.
ORDER = (
    *("interfaces", "trace", "environment", "store", "unloading", "checking"),
    *("codec", "phy", "cosem", "dlms", "link", "station", "initiator"),
    *("legacy", "jsonl", "ports", "faults", "verbs", "board", "config", "meter"),
)
# These build from a configuration, so they stand above all the rest.
BUILDERS = ("plcmeter.board.startup", "plcmeter.board.selftest")
BUILT_IN = ("_machine",)  # of sys.implementation


def name_of(path):
    parts = path.relative_to(FIRMWARE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


MODULES = {name_of(path): ast.parse(path.read_text()) for path in sorted(FIRMWARE.rglob("*.py"))}
BOARDS = {
    str(path.relative_to(ROOT)): ast.parse(path.read_text())
    for path in [*sorted(ROOT.glob("boards/**/*.py")), *sorted(ROOT.glob("firmware/*.py"))]
}


def rank(module):
    part = module.split(".")[1:2]
    return len(ORDER) if module in BUILDERS else ORDER.index(part[0]) if part else -1


def upward_imports(module, tree):
    """Those in functions and for annotations too, and names given to `__import__`."""
    names = set(imported(module, ast.walk(tree)))
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
            names.update(re.findall(r"^plcmeter\.[a-z_.]+$", str(node.args[0].value)))
    for name in sorted(names):
        if rank(name) > rank(module):
            yield f"imports {name}"


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name != "_"


def is_own(node):
    """Whether an expression is `self`, `cls` or `super()`."""
    return ast.unparse(node) in ("self", "cls", "super()")


def private_members(module, tree):
    """A private name may be used only in the module that binds it."""
    bound = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            bound.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                bound.add(node.id)
            elif isinstance(node, ast.Attribute) and is_own(node.value):
                bound.add(node.attr)
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.ImportFrom):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.Attribute) and node.attr not in bound:
            names = [node.attr]
        elif isinstance(node, ast.Call) and re.fullmatch("(get|set|has)attr", called(node)):
            names = [a.value for a in node.args[1:2] if isinstance(a, ast.Constant)]
        yield from (
            f"touches {name}" for name in names if is_private(name) and name not in BUILT_IN
        )


def called(node):
    return node.func.id if isinstance(node.func, ast.Name) else getattr(node.func, "attr", "")


def members(trees):
    """The names of all classes, and those of methods that no class has as an attribute."""
    classes, methods, attributes = set(), set(), set()
    for tree in trees:
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                classes.add(node.name)
                for item in node.body:
                    if isinstance(item, ast.FunctionDef):
                        (attributes if item.decorator_list else methods).add(item.name)
                    elif isinstance(item, ast.Assign | ast.AnnAssign):
                        attributes.update(n.id for n in targets(item) if isinstance(n, ast.Name))
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                attributes.update([node.attr] * is_own(node.value))
    return classes, methods - attributes


def targets(node):
    for target in getattr(node, "targets", None) or [node.target]:
        yield from target.elts if isinstance(target, ast.Tuple) else [target]


CLASSES, METHODS = members([*MODULES.values(), *BOARDS.values()])


def patches(module, tree):
    """Assignments to a method, to a class or to a module. A seam is a declared attribute."""
    modules = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules.update(alias.asname or alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and module in MODULES:
            base = base_of(node, module)
            modules.update(a.asname or a.name for a in node.names if f"{base}.{a.name}" in MODULES)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load):
            owner, name = node.value, node.attr
        elif isinstance(node, ast.Call) and called(node) == "setattr":
            owner, name = node.args[0], getattr(node.args[1], "value", None)
        else:
            continue
        of_a_class = isinstance(owner, ast.Call) and called(owner) == "type"
        if of_a_class or ast.unparse(owner) in CLASSES | modules or name in METHODS:
            yield f"replaces {ast.unparse(owner)}.{name}"


def error_texts(module, tree):
    """Comparisons with the words of an exception that was caught, and searches in them."""
    caught = {node.name for node in ast.walk(tree) if isinstance(node, ast.ExceptHandler)}
    words = rf"(str|repr|explain)\(({'|'.join(filter(None, caught))})\)"
    words += rf"|\b({'|'.join(filter(None, caught))})\.(args|reason|problem)\b"
    for node in ast.walk(tree) if any(caught) else ():
        searches = isinstance(node, ast.Call) and called(node) in SEARCHES
        if (searches or isinstance(node, ast.Compare)) and re.search(words, ast.unparse(node)):
            texts = [n for n in ast.walk(node) if isinstance(getattr(n, "value", None), str)]
            if searches or texts:
                yield f"matches {ast.unparse(node)}"


SEARCHES = ("startswith", "endswith", "find", "index", "count", "match", "search")
RULES = upward_imports, private_members, patches, error_texts


def findings(rule):
    trees = MODULES if rule is upward_imports else MODULES | BOARDS
    return sorted({f"{name} {text}" for name, tree in trees.items() for text in rule(name, tree)})


@pytest.mark.parametrize("rule", RULES)
def test_the_firmware_keeps_the_rule(rule):
    assert list(findings(rule)) == []


@pytest.mark.parametrize(
    ("rule", "source"),
    [
        (upward_imports, "from ..dlms import server"),
        (upward_imports, "def late():\n from .. import meter"),
        (upward_imports, "if TYPE_CHECKING:\n from ..meter import Meter"),
        (upward_imports, "__import__('plcmeter.link.mac')"),
        (private_members, "from .profile import _split"),
        (private_members, "model._unsaved.clear()"),
        (private_members, "other._unsaved = set()"),
        (private_members, "getattr(model, '_unsaved')"),
        (patches, "model.replan = print"),
        (patches, "setattr(model, 'replan', print)"),
        (patches, "Model.clock = None"),
        (patches, "type(model).clock = None"),
        (patches, "from . import dates\ndates.utc = print"),
        (error_texts, "try: act()\nexcept Drop as drop: 'counter' in str(drop)"),
        (error_texts, "try: act()\nexcept Drop as drop: drop.reason.startswith(OLD)"),
    ],
)
def test_the_rule_finds_a_planted_breach(rule, source):
    assert list(rule("plcmeter.cosem.data", ast.parse(source)))


def test_the_page_names_each_part_in_this_order():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text()
    table = page.partition("## Layers")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    assert tuple(re.findall(r"`(\w+)(?:/|\.py)`", " ".join(cells))) == ORDER[::-1]
