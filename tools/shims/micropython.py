"""CPython's stand-in for the `micropython` module and for viper's built-in types.

Pointers are unsigned views. Storing a value that does not fit raises an error here, where
viper would truncate it, so a kernel that passes on CPython needs no particular word size.
"""

import builtins
import functools
from array import array
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

_T = TypeVar("_T")
_F = TypeVar("_F", bound=Callable[..., Any])

_CODES: dict[object, str] = {}  # of each kind of pointer, as `array` names it


def const(value: _T) -> _T:
    return value


def stack_use() -> int:
    """CPython's calls take none of the C stack that this measures."""
    return 0


def native(function: _F) -> _F:
    return function


def viper(function: _F) -> _F:
    """Cast the arguments that are annotated as pointers, as the viper emitter does."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    codes = [_CODES.get(function.__annotations__.get(name)) for name in names]
    if not any(codes):
        return function
    # The slicer makes several calls a bit, and a loop over the arguments would double its time.
    arguments = (
        f"{name} if type({name}) is _array and {name}.typecode == {code!r} "
        f"else _view({name}, {code!r})"
        if code
        else name
        for name, code in zip(names, codes, strict=True)
    )
    source = f"lambda {', '.join(names)}: _function({', '.join(arguments)})"
    call = eval(source, {"_function": function, "_array": array, "_view": _view})
    return cast(_F, functools.wraps(function)(call))


def _view(buffer: Any, code: str) -> Any:
    return memoryview(buffer).cast("B").cast(code)  # type: ignore[call-overload]


def _pointer(code: str) -> Callable[[Any], Any]:
    def view(buffer: Any) -> Any:
        # An array is indexed faster than a view of it.
        return buffer if type(buffer) is array and buffer.typecode == code else _view(buffer, code)

    _CODES[view] = code
    return view


if TYPE_CHECKING:
    # Viper uses each name both as an annotation and as a cast.
    ptr8 = Any
    ptr16 = Any
    ptr32 = Any
    uint = int
else:
    ptr8, ptr16, ptr32 = _pointer("B"), _pointer("H"), _pointer("I")

    def uint(value: int) -> int:
        return value & 0xFFFFFFFF

    vars(builtins).update(ptr8=ptr8, ptr16=ptr16, ptr32=ptr32, uint=uint)
