"""CPython's stand-in for the `micropython` module and for viper's built-in types.

Pointers are unsigned views. Storing a value that does not fit raises an error here, where
viper would truncate it, so a kernel that passes on CPython needs no particular word size.
"""

import builtins
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

_T = TypeVar("_T")
_F = TypeVar("_F", bound=Callable[..., Any])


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
    kinds = [function.__annotations__.get(name) for name in names]
    casts = [kind if kind in (ptr8, ptr16, ptr32) else None for kind in kinds]

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return function(*[c(a) if c else a for c, a in zip(casts, args, strict=True)])

    return cast(_F, call)


def _pointer(code: str) -> Callable[[Any], Any]:
    def view(buffer: Any) -> Any:
        if getattr(buffer, "typecode", None) == code:
            return buffer  # An array is indexed faster than a view of it.
        return memoryview(buffer).cast("B").cast(code)  # type: ignore[call-overload]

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
