"""Keeps the code of seldom used classes out of a board's RAM.

Imported bytecode stays in RAM, and most of the default meter's runs a few times a day. page_out
takes the functions out of those classes and leaves their tables. A call then imports the module
afresh and puts them back, and the next poll takes them out again.
"""

import sys

from micropython import const

from .model import reserve_stack

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .model import Model

_PACKAGE = const("plcmeter.cosem")
_PAGED = const(
    "calendar clock_setting disconnect image load_periods load_profile notation profile push "
    "references scripts setup timetable dates"
)
# What a module imports. Loading that first keeps imports from nesting, which takes much stack.
_FIRST = {
    "calendar": "dates clock_setting references timetable scripts",
    "load_periods": "dates",
    "load_profile": "dates clock_setting references timetable profile",
    "profile": "dates clock_setting references timetable",
    "push": "dates references timetable",
    "scripts": "dates references timetable",
}
_filled: "dict[Any, Any]" = {}  # class: [(name of a function, its stub or None), ...]
_stubs: "dict[str, Any]" = {}


def _note(cls: "Any", source: "Any") -> None:
    # Give `cls` the functions of `source`, and note what will take their place.
    _filled[cls] = names = []
    for name, value in source.__dict__.items():
        if callable(value) and name != "__getattr__":
            setattr(cls, name, value)
            # A name that is simply missing reaches __getattr__, unless a base class has it too.
            stub = None
            if hasattr(source.__bases__[0], name):
                stub = _stubs.setdefault(name, _stub(name))
            names.append((name, stub))


def _page_in(obj: "Any", name: str) -> "Any":
    cls = type(obj)
    if cls in _filled:
        raise AttributeError(name)
    reserve_stack()
    while cls not in _filled and hasattr(cls, "__getattr__"):
        for module in _FIRST.get(cls.__module__[len(_PACKAGE) + 1 :], "").split():
            __import__(_PACKAGE + "." + module)
        __import__(cls.__module__)
        _note(cls, getattr(sys.modules[cls.__module__], cls.__name__))
        cls = cls.__bases__[0]
    return getattr(obj, name)


def _stub(name: str) -> "Any":
    return lambda obj, *args: _page_in(obj, name)(*args)


def page_out(model: "Model") -> None:
    """Call once, with the meter built. It leaves a meter with classes of the user's own alone."""
    objects = [obj for device in model.devices.values() for obj in device.objects]
    own = all(type(obj).__module__.startswith(_PACKAGE) for obj in objects)
    # CPython has RAM to spare, and its super() would refuse the old objects.
    if not own or sys.implementation.name != "micropython":
        return
    modules = [(name, _PACKAGE + "." + name) for name in _PAGED.split()]
    for _, module in modules:
        for cls in sys.modules[module].__dict__.values() if module in sys.modules else ():
            if isinstance(cls, type) and cls.__module__ == module:
                _note(cls, cls)
                cls.__getattr__ = _page_in  # type: ignore[attr-defined]
    package = sys.modules[_PACKAGE]

    def release() -> None:
        for cls in _filled:
            for name, stub in _filled[cls]:
                setattr(cls, name, stub)  # deleting alone would leave the function reachable
                if not stub:
                    delattr(cls, name)
        _filled.clear()
        for name, module in modules:
            # With daylight saving, each look at the clock needs `dates`.
            needed = name == "dates" and model.clock and model.clock.read(None, 8)[1]
            # The package names a module only once its import is over.
            if hasattr(package, name) and not needed:
                sys.modules.pop(module, None)
                delattr(package, name)

    model.release = release
    release()
