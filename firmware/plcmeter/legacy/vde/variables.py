"""Read, Write and UnconfirmedWrite, and the values of an InformationReport (10.4 to 10.7)."""

from micropython import const

from ...codec.axdr import OCTETS, Reader, length
from ...cosem import model
from ...cosem.model import AccessError
from ...dlms import sn, transfer
from ...dlms.errors import Refusal
from ...trace import Drop
from . import terms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .context import Context
    from .vaa import Vaa

    # A variable's name, its detailed access or None, and the list that it came from or None.
    Item = tuple[int, Any, int | None]

MAX_ITEMS = const(64)  # in a request, counting the members of its lists
_MAX_VALUE = const(4096)  # of which a part can be replaced
# The choices of Variable Access Specification.
_NAME = const(2)
_DETAILED = const(3)


def count_of(reader: Reader) -> int:
    count = reader.length()
    if not 0 < count <= MAX_ITEMS:
        raise Refusal(terms.PDU_SIZE, "a list has 1 to %d items, not %d" % (MAX_ITEMS, count))
    return count


def make_room(context: "Context", count: int) -> None:
    """Refuse before anything changes if `count` results might not fit into the reply."""
    if 3 + 2 * count > context.size():
        raise Refusal(terms.PDU_SIZE, "the results might not fit into the PDU size")


def _expand(vaa: "Vaa", name: int) -> "list[Item]":
    # Access to a list is access to each of its members (10.1.1.4).
    members = vaa.vde.members(name)
    return [(member, None, name) for member in members] if members else [(name, None, None)]


def _items(context: "Context", reader: Reader) -> "list[Item]":
    items: list[Item] = []
    parser = None
    count = count_of(reader)
    for _ in range(count):
        choice, name = reader.u8(), reader.u16()
        if choice == _DETAILED:
            from .detailed import Parser

            parser = parser or Parser(reader)
            items.append((name, parser.access(), None))
        elif choice == _NAME:
            items += _expand(context.vaa, name)
        else:
            raise Drop("variable access %d does not belong here" % choice)
        if count > 1 or name & 7 == terms.LIST:
            context.require(terms.MULTIPLE)
        if len(items) > MAX_ITEMS:
            raise Refusal(terms.PDU_SIZE, "more than %d variables" % MAX_ITEMS)
    levels = (context.conformance & terms.DETAILED) >> 2
    if context.vde.settings["detailed_access_bits"] == "low_first":
        levels = levels >> 1 | (levels & 1) << 1
    if parser and min(parser.levels, 3) > levels:
        raise Refusal(terms.UNSUPPORTED, "detailed access so deep is not negotiated")
    return items


def _find(vaa: "Vaa", item: "Item") -> "Any":
    name, access, through = item
    if through is not None:
        vaa.check_scope(through)
    found = vaa.find(name)
    if access and name & 7:
        raise AccessError(model.OBJECT_CLASS_INCONSISTENT, "a message box has no detailed access")
    return found


def read(vaa: "Vaa", item: "Item", room: int, taken: "list[Any]") -> bytes:
    """One encoded value. A message box enters itself in `taken`, to give up its message later."""
    obj, index, _ = _find(vaa, item)
    name, access, _ = item
    if name & 7:
        vaa.device.require(vaa, obj, index, model.READ)
        taken.append(obj)
        value = obj.peek(taken.count(obj) - 1)
    elif access:
        from .detailed import pick

        value = pick(lambda: sn._read_one(vaa, name, None, None), access, room)  # type: ignore[arg-type]
    else:
        value = sn._read_one(vaa, name, None, None)  # type: ignore[arg-type]
    stream = transfer.Stream([value])  # The Read code may give it in pieces.
    if room < 1 or stream.longer(room):
        raise Refusal(terms.PDU_SIZE, "the value is too long")
    return stream.take(room)


def _read(context: "Context", reader: Reader) -> bytes:
    items = _items(context, reader)
    reader.end()
    vaa = context.vaa
    reply = length(len(items))
    taken: list[Any] = []
    for item in items:
        try:
            reply += b"\0" + read(vaa, item, context.size() - 2 - len(reply), taken)
        except Refusal:
            raise
        except Exception as error:
            reply += vaa.failed(error)
    if len(reply) >= context.size():
        raise Refusal(terms.PDU_SIZE, "the reply is longer than the PDU size")
    # Only now, so that no message is lost with a reply that cannot be sent.
    if taken:
        vaa.vde.model.change(lambda: [box.pop() for box in taken])
    return reply


def snapshot(vaa: "Vaa", names: "list[int]") -> "list[tuple[int, bytes]]":
    """The names and values of those variables that can be read and fit into one PDU's size."""
    room = vaa.vde.max_pdu
    values = []
    for name in names:
        for item in _expand(vaa, name):
            try:
                # A report may be lost, so a box keeps its message.
                value = read(vaa, item, room, [])
            except (AccessError, Refusal) as error:
                vaa.failed(error)
            else:
                values.append((item[0], value))
                room -= len(value)
    return values


def _write(context: "Context", reader: Reader, confirmed: bool = True) -> bytes:
    items = _items(context, reader)
    values = transfer.values(reader, len(items))
    if confirmed:
        make_room(context, len(items))
    vaa = context.vaa
    reply = length(len(items))
    for item, value in zip(items, values):
        try:
            obj, index, is_method = _find(vaa, item)
            name, access, _ = item
            if access:
                from .detailed import replace

                if not is_method:
                    vaa.device.require(vaa, obj, index, model.WRITE)
                old = read(vaa, (name, None, None), _MAX_VALUE, [])
                value = replace(old, access, value)
            if name & 7:
                if value[0] == OCTETS:  # the two counts may be left out (10.1.3.4)
                    value = b"\2\3" + value + b"\x11\0\x12\0\0"
                vaa.device.write(vaa, obj, index, value)
            else:
                sn._write_one(vaa, value, name)
            reply += b"\0"
        except Exception as error:
            reply += vaa.failed(error)
    return reply


def _unconfirmed_write(context: "Context", reader: Reader) -> bytes:
    return _write(context, reader, False)


SERVICES = (
    (4, "attributes", terms.GET_VARIABLE_ATTRIBUTE, terms.NOCHANGE),
    (5, _read, terms.READ, terms.NOCHANGE),
    (6, _write, terms.WRITE, terms.READY),
    (22, _unconfirmed_write, terms.UNCONFIRMED_WRITE, terms.READY),
)
