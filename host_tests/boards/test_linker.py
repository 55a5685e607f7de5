"""The firmware as a board gets it, with each layer joined into one module."""

import ast
import json
import re
import subprocess
import sys

import mpy_cross
import pytest

from plcmeter.meter import Meter
from plcmeter_tools.deploy import scopes
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.deploy.imports import ROOT, source_of
from plcmeter_tools.deploy.linker import Linker
from support.real_micropython import run_micropython

EVERYTHING = {
    "board": {"wifi": {"ssid": "x"}, "zero_cross_pin": 17},
    "ciase": {"report_to_all": True},
    "legacy": {"vde": {}, "dase": {}, "plus": {}},
}


def test_rewriting_alone_makes_no_compiled_code_longer(tmp_path):
    def compiled(text):
        (tmp_path / "m.py").write_text(text, "utf-8")
        command = [mpy_cross.mpy_cross, "-march=armv6m", "-O3", "-s", "m", tmp_path / "m.py"]
        subprocess.run(command, check=True)
        return (tmp_path / "m.mpy").read_bytes()

    for path in [*ROOT.glob("firmware/**/*.py"), *ROOT.glob("boards/pico/*.py")]:
        text = path.read_text("utf-8")
        ours, theirs = compiled(scopes.unparse(scopes.parse(text))), compiled(text)
        assert len(ours) <= len(theirs), path


@pytest.fixture(scope="module", params=["pico", "esp32"])
def linked(request, tmp_path_factory):
    """The linked source in a folder, and the linker."""
    settings = EVERYTHING | {"board": {}} if request.param == "esp32" else EVERYTHING
    bundle = Bundle(request.param, settings)
    texts, linker = bundle.linked()
    folder = tmp_path_factory.mktemp("linked")
    for name, text in texts.items():
        inner = "/__init__" if any(other.startswith(name + ".") for other in texts) else ""
        path = folder / f"{name.replace('.', '/')}{inner}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    return folder, linker, texts


def test_no_name_is_left_without_its_definition(linked):
    folder, _, _ = linked
    command = ["ruff", "check", "--isolated", "--select=F821", "--output-format=json", folder]
    found = json.loads(
        subprocess.run([sys.executable, "-m", *command], capture_output=True).stdout
    )
    undefined = {
        re.search("`(.*)`", each["message"])[1]
        for each in found
        if "kernels" not in each["filename"]
    }
    assert undefined <= {"ptr8", "ptr16", "ptr32", "uint", "out", "pins"}


def test_every_import_finds_its_name(linked):
    _, _, texts = linked
    trees = {name: ast.parse(text) for name, text in texts.items()}
    defined = {name: scopes.bindings(tree, name) for name, tree in trees.items()}
    asked = [
        (node.module, alias.name)
        for tree in trees.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module in trees
        for alias in node.names
        if alias.name != "*"
    ]
    assert len(asked) > 300
    assert [(m, n) for m, n in asked if n not in defined[m] and not source_of(f"{m}.{n}")] == []


READ_ALL = """
import json, sys
sys.path[:] = [sys.argv[1]]
import meter_checked
from plcmeter.meter import Meter
from plcmeter.environment import Environment
env = Environment(random=lambda n: bytes(n))
settings = json.loads(sys.argv[2]) if sys.argv[2] else meter_checked.config()
meter = Meter(settings, env, checked=not sys.argv[2])
meter.poll(5000)
print(json.dumps([repr(meter.model.get(obis, index)) for obis, index in json.loads(sys.argv[3])]))
"""


@pytest.mark.parametrize("checked", [True, False], ids=["checked by flash", "on the board"])
def test_the_linked_meter_has_the_values_of_the_source(linked, checked):
    names = [("1-0:1.8.0.255", 2), ("0-0:1.0.0.255", 2), ("1-0:99.1.0.255", 7)]
    names += [("0-0:96.14.0.255", 2)]
    settings = {key: EVERYTHING[key] for key in ("ciase", "legacy")}
    given = "" if checked else json.dumps(settings)
    meter = Meter(settings)
    meter.poll(5000)
    printed = run_micropython(READ_ALL, linked[0], given, json.dumps(names))
    assert json.loads(printed) == [repr(meter.model.get(*name)) for name in names]


def test_a_users_class_imports_by_the_released_paths(linked):
    source = """
import sys
sys.path[:] = [sys.argv[1]]
from plcmeter.cosem.model import READ_WRITE, CosemObject, ensure
from plcmeter.cosem.timetable import Timed
from plcmeter.dlms.axdr import U8, encode
print(READ_WRITE, issubclass(Timed, CosemObject), encode(U8, 7).hex())
"""
    assert run_micropython(source, linked[0]).split() == ["3", "True", "1107"]


def test_a_traceback_leads_to_the_line_in_the_source(linked):
    source = """
import sys
sys.path[:] = [sys.argv[1]]
from plcmeter.link.mac_frame import unpack
try:
    unpack(None)
except TypeError as error:
    sys.print_exception(error)
"""
    folder, linker, _ = linked
    *_, (line, function) = re.findall(r"line (\d+), in (\w+)", run_micropython(source, folder))
    thousands, number = divmod(int(line), 1000)
    module = re.search(rf"plcmeter.link, line {thousands}000 .* of (.*)", linker.index())[1]
    assert (module, function) == ("plcmeter.link.mac_frame", "unpack")
    tree = ast.parse((ROOT / "firmware/plcmeter/link/mac_frame.py").read_text())
    (unpack,) = [node for node in tree.body if getattr(node, "name", "") == "unpack"]
    assert unpack.lineno < number <= unpack.end_lineno


def test_names_that_clash_or_are_hidden_are_told_apart():
    sources = {
        "plcmeter.link.mac": "_N = const(2)\nsize = 1\ndef f(x): return size + x * _N\n",
        "plcmeter.link.hdlc": (
            "from . import mac\nfrom .mac import f as g\nsize = 10\n_N = const(-3)\n"
            "def len(x): return 0\nclass C:\n    size = size\n"
            "def f(size_): return [mac.size, size, C.size, size_, g(_N**2), [f for f in 'a']]\n"
        ),
        "plcmeter.link.wrapper": "from .hdlc import f\nresult = f(100) + [len('ab')]\n",
    }
    names = {}
    exec(Linker(sources, list(sources)).link()["plcmeter.link"], names)
    assert names["result"] == [1, 10, 10, 100, 19, ["a"], 2]
