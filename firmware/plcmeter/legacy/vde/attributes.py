"""GetVariableAttribute (10.8), and the description of a type (10.2.1)."""

from micropython import const

from ...codec.axdr import ANY, ARRAY, STRUCTURE, Reader, header
from ...cosem import model
from ...cosem.model import AccessError
from . import terms
from .detailed import split

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...codec.axdr import Shape
    from ...cosem.model import CosemObject
    from ...dlms.transfer import Stream
    from .context import Context
    from .objects import Vaa

    Value = bytes | Stream | None

_COMPACT = const(19)
_DONT_CARE = const(255)


def _describe(shape: "Shape", value: "Value") -> bytes:
    """The TypeDescription of a value or, where there is none, of a shape."""
    description = b""
    left = [(shape, value)]  # a loop, as a board has little stack
    while left:
        shape, value = left.pop()
        # The declared types of its parts, which stand in where an array has no element.
        parts: Shape = () if isinstance(shape, int) else shape
        elements: Iterator[bytes] = iter(())
        if value:
            tag, count, elements = split(value)
        elif isinstance(shape, int):
            tag, count = _DONT_CARE if shape == ANY else shape & 0xFF, 0
        else:
            tag, count = (ARRAY, 0) if isinstance(shape, list) else (STRUCTURE, len(shape))
        if tag == ARRAY:
            description += bytes((ARRAY, min(count, 255)))
            left.append((parts[0] if parts else ANY, next(elements) if count else None))
        elif tag == STRUCTURE:
            description += header(STRUCTURE, count)
            values: list[Value] = list(elements) or [None] * count
            left += list(zip(parts if len(parts) == count else [ANY] * count, values))[::-1]
        else:
            description += bytes((_DONT_CARE if tag == _COMPACT else tag,))
    return description


def _may(vaa: "Vaa", obj: "CosemObject", index: int, need: int) -> bool:
    try:
        vaa.device.require(vaa, obj, index, need)
    except AccessError:
        return False
    return True


def get_variable_attribute(context: "Context", reader: Reader) -> bytes:
    name = reader.u16()
    reader.end()
    vde, vaa = context.vde, context.vaa
    vde.reach(vaa, name, terms.VARIABLE, terms.LIST, terms.BOX)
    # The choices of the response are in the order of the object classes.
    reply = bytes((name & 7,)) + vde.scope(name) + bytes((not vde.in_data_set(name),))
    if name & 7 == terms.LIST:
        return reply + terms.name_list(vde.members(name) or [])
    variable = obj, index, is_method = vaa.find(name)
    writable = _may(vaa, obj, index, model.INVOKE if is_method else model.WRITE)
    readable = not is_method and _may(vaa, obj, index, model.READ)
    if not (readable or writable):
        raise AccessError(model.READ_WRITE_DENIED, "no right to %04X" % name)
    available = True
    if name & 7 == terms.VARIABLE:
        row = obj.METHODS[index - 1] if is_method else index > 1 and obj.ATTRIBUTES[index - 2]
        try:
            value = vaa.value(variable) if readable else None
        except AccessError:
            value, available = None, False
        reply += _describe(row[model.SHAPE] if row else ANY, value)
    return reply + bytes((writable, available))
