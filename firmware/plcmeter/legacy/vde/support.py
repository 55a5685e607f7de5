"""GetStatus and GetNameList (clause 6), and ChangeScope (8.2)."""

from micropython import const

from ...codec.axdr import Reader, length
from ...cosem import model
from ...cosem.model import AccessError
from ...dlms.errors import Refusal
from ...trace import Drop
from . import terms
from .variables import count_of, make_room

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .context import Context, Service
    from .objects import Vaa

_VDE_ONLY = const(1)
# By Object Class Selection, after ALL.
_CLASSES = const(b"\0\1\2\3\4\7")


def _get_status(context: "Context", reader: Reader) -> bytes:
    identify = reader.u8()
    reader.end()
    vde = context.vde
    settings = vde.settings
    reply = terms.u16(settings["type"] & 0xFFFF) + terms.string(vde.serial_number)
    reply += bytes((vde.status,)) + terms.name_list(vde.created()) + bytes((identify != 0,))
    if identify:
        for key in "resources", "vendor_name", "model":
            reply += terms.string(settings[key].encode())
        reply += bytes((settings["version_number"],))
    return reply


def _enumerated(reader: Reader, most: int) -> int | None:
    value = reader.u8() if reader.u8() else None
    if value and value > most:
        raise Drop("no selection has the number %d" % value)
    return value


def _get_name_list(context: "Context", reader: Reader) -> bytes:
    lifetime, kind, specific = (
        _enumerated(reader, 2),
        _enumerated(reader, 6),
        _enumerated(reader, 1),
    )
    owner = reader.u16() if reader.u8() else None
    after = reader.u16() if reader.u8() else None
    reader.end()
    vde = context.vde
    if (lifetime, kind, specific, owner) != (None, None, None, None):
        context.require(terms.SELECTION)
    if after is not None and not vde.exists(after):
        raise Refusal(terms.UNDEFINED, "there is no object %04X to continue after" % after)
    if not specific:
        owner = None
    elif owner is None:
        owner = context.name
    most = (context.size() - 5) // 2
    found, more = b"", False
    # Names are no secret: anyone may list them all (8.1.1).
    for name in vde.names():
        if (
            (after is None or name > after)
            and (not lifetime or vde.in_data_set(name) != (lifetime == _VDE_ONLY))
            and (not kind or name & 7 == _CLASSES[kind - 1])
            and (specific is None or vde.owner(name) == owner)
        ):
            more = len(found) == 2 * most
            if more:
                break
            found += terms.u16(name)
    return bytes((more,)) + length(len(found) // 2) + found


def _change_scope(context: "Context", reader: Reader) -> bytes:
    vde, vaa = context.vde, context.vaa
    release = bool(reader.u8()) == (vde.settings["new_scope_true"] == "vde")
    owner = reader.u16() if reader.u8() else vaa.name
    names: list[int | None] = [None]  # which stands for the Executive VAA
    if reader.u8():
        names = [reader.u16() for _ in range(count_of(reader))]
    reader.end()
    if not release and owner not in vde.created():
        raise Refusal(terms.UNDEFINED, "there is no VAA %04X" % owner)
    make_room(context, len(names))
    reply = length(len(names))
    for name in names:
        try:
            _change_one(vaa, name, None if release else owner)
            reply += b"\0"
        except AccessError as error:
            reply += vaa.failed(error)
    return reply


def _change_one(vaa: "Vaa", name: int | None, new: int | None) -> None:
    vde = vaa.vde
    if not (vde.data_set or vde.tasks if name is None else vde.exists(name)):
        raise AccessError(model.OBJECT_UNDEFINED, "no such object")
    name = terms.DATA_SET if name is None else name
    if name & 7 == terms.VAA:
        raise AccessError(model.OBJECT_CLASS_INCONSISTENT, "a VAA is always VDE-specific")
    vaa.check_scope(name)
    if vde.owner(name) == new:
        return
    # 8.2.1 allows stricter rules. Without this one, anybody could lock everybody else out.
    if vde.owner(name) is None and vaa.role != "manager":
        raise AccessError(model.READ_WRITE_DENIED, "only a manager may take an object")
    if name & 7 in (terms.TASK, terms.DATA_SET):
        if vde.data_set and vde.data_set.segments is not None:
            raise AccessError(model.TEMPORARY_FAILURE, "the data set is being loaded")
        vde.executive = new
    elif new is None:
        del vde.scopes[name]
    else:
        vde.scopes[name] = new


SERVICES: "dict[int, Service]" = {
    terms.GET_STATUS_REQUEST: _get_status,
    terms.GET_NAME_LIST_REQUEST: _get_name_list,
    terms.CHANGE_SCOPE_REQUEST: _change_scope,
}
